"""Spot sampling and subtree masks, against counting by hand."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32

import jqram
from jqram.engine import pruning
from jqram.engine.dice import Dice, Use, threefry
from jqram.engine.spots import Spots, TreeSampler


def test_every_site_is_a_spot_independently_with_its_own_chance():
    chance, shots = np.array([[0.3, 0.0], [0.01, 1.0], [0.1, 0.6]]), 20_000
    noisy = np.array([[1, 0, 0], [1, 1, 0], [1, 1, 1]], bool)
    spots = TreeSampler(chance, noisy)(Dice(0), np.arange(shots))
    hits = np.zeros((shots, 3, 3, 2, 4))
    np.add.at(hits, (spots.shot, spots.step - 1, spots.layer, spots.qudit, spots.position), 1)
    exists = np.arange(4) < 2 ** np.arange(3)[:, None, None]
    p = noisy[:, :, None, None] * chance[:, :, None] * exists
    assert hits.max() == 1
    assert (np.abs(hits.mean(axis=0) - p) <= 4 * np.sqrt(p * (1 - p) / shots)).all()
    assert hits.sum(axis=(1, 2, 3, 4)).var() == pytest.approx((p * (1 - p)).sum(), rel=0.04)


def test_the_unrolled_threefry_is_that_of_jax():
    words = np.random.default_rng(0).integers(2**32, size=(4, 50), dtype=np.uint32)
    expected = jax.vmap(threefry_2x32, in_axes=1, out_axes=1)(words[:2], words[2:])
    np.testing.assert_array_equal(threefry(words), expected)


def test_shot_numbers_do_not_wrap_at_32_bits():
    low, high = Dice(0).uniform(Use.GAP, np.array([5, 5 + 2**32]))
    assert low != high


nodes = st.integers(0, 4).flatmap(
    lambda layer: st.tuples(st.just(layer), st.integers(0, 2**layer - 1))
)


@given(st.sampled_from(["qutrit", "qubit"]), st.lists(st.tuples(st.integers(0, 2), nodes)))
def test_unreliable_addresses_are_the_union_of_subtrees(routers, faults):
    expected = np.zeros((3, 32), bool)
    for shot, (layer, position) in faults:
        while routers == "qubit" and layer and position % 2 == 0:
            layer, position = layer - 1, position // 2
        expected[shot] |= np.arange(32) >> (5 - layer) == position
    rows = np.array([(shot, 1, *node, 0, 0) for shot, node in faults], int).reshape(-1, 6)
    ranges = pruning.unreliable(jqram.QRAM.random(5, routers=routers), Spots(*rows.T))
    np.testing.assert_array_equal(ranges.cover(*np.indices((3, 32))), expected)
    np.testing.assert_array_equal(pruning.members(ranges), np.nonzero(expected))
    np.testing.assert_array_equal(pruning.members(ranges.gaps(3, 32)), np.nonzero(~expected))
