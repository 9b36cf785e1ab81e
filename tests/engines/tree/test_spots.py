"""Spot sampling and subtree masks, against counting by hand."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32

import jqram
from jqram.arrays.random import shot_keys, threefry
from jqram.engines.tree.methods.fault_lists import spots_of
from jqram.engines.tree.methods.noisy_query import NoisyQuery
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.streams import Stream


@pytest.mark.parametrize("routers", ["qutrit", "qubit"])
def test_every_site_is_a_spot_independently_with_its_own_chance(routers):
    chance, shots, steps = np.array([[0.3, 0.0], [0.01, 1.0], [0.1, 0.6]]), 4000, 19
    noise = jqram.Noise({"router": chance[:, 0], "data": chance[:, 1]})
    query = NoisyQuery(NoisyTree(jqram.QRAM.random(3, routers=routers), noise), MemoryLimit())
    record, hits = query.draw(Stream(0), range(shots)), np.zeros((shots, steps, 3, 2, 4), bool)
    for part, first in zip(record.parts, record.edges, strict=False):
        listed = jax.tree.map(lambda x: x[: part.listed.ends[-1]], part.listed[2:])  # noqa: B023
        (shot, anchor, spots), (_, height, qudit) = listed, listed[2].site
        position = (anchor & anchor - 1) >> height + 1
        hits[first + shot, spots.step - 1, 2 - height, qudit, position] = True
    t, layer = np.ogrid[1 : steps + 1, :3]
    noisy = (3 * layer + 3 <= t) & (t <= steps - 3 * layer - 2)
    exists = np.arange(4) < 2 ** np.arange(3)[:, None, None]
    p = noisy[:, :, None, None] * chance[:, :, None] * exists
    assert (np.abs(hits.mean(axis=0) - p) <= 4 * np.sqrt(p * (1 - p) / shots)).all()
    assert hits.sum(axis=(1, 2, 3, 4)).var() == pytest.approx((p * (1 - p)).sum(), rel=0.07)


def test_the_unrolled_threefry_is_that_of_jax():
    words = np.random.default_rng(0).integers(2**32, size=(4, 50), dtype=np.uint32)
    expected = jax.vmap(threefry_2x32, in_axes=1, out_axes=1)(words[:2], words[2:])
    np.testing.assert_array_equal(threefry(tuple(words[:2]), tuple(words[2:])), expected)


def test_shot_numbers_do_not_wrap_at_32_bits():
    def keys(first):
        return shot_keys(Stream(0).starting_at(first), np.arange(4))[0].tolist()

    assert keys(2**32 - 2)[2:] == keys(2**32)[:2]
    assert not set(keys(2**32 - 2)) & set(keys(0))


nodes = st.integers(0, 4).flatmap(
    lambda layer: st.tuples(st.just(layer), st.integers(0, 2**layer - 1))
)


@given(st.sampled_from(["qutrit", "qubit"]), st.lists(nodes, max_size=31))
def test_unreliable_addresses_are_the_union_of_subtrees(routers, struck):
    expected = np.zeros(32, bool)
    for layer, position in struck:
        while routers == "qubit" and layer and position % 2 == 0:
            layer, position = layer - 1, position // 2
        expected |= np.arange(32) >> (5 - layer) == position
    qram = jqram.QRAM.random(5, routers=routers)
    faults = [jqram.Fault(1 + i, *node, "data", shift=1) for i, node in enumerate(struck)]
    query = NoisyQuery(NoisyTree(qram, jqram.Noise()), MemoryLimit())
    record = query.given(*spots_of(qram, faults)[:2])
    (part,) = record.parts
    tops = part.listed.anchor[part.subtrees.is_top].tolist()
    listed = [a for node in tops for a in range(node - (node & -node), node + (node & -node))]
    assert listed == np.flatnonzero(expected).tolist()
    zero = np.zeros(32, int)
    ((_, found),) = query.run(record, zero, (np.arange(32), zero), prune=True)
    np.testing.assert_array_equal(found.has_run[:32], expected)
