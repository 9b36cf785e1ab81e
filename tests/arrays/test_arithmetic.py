"""What the kernels do in 32 bits, against Python's integers and doubles."""

import math
from collections import defaultdict

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jqram
from jqram.arrays import bits, elementary, groups, ragged
from jqram.arrays.distributions import poisson
from jqram.engines.shared import memory
from tests.cases import program_of

words = st.integers(0, 2**32 - 1)
sum_by = jax.jit(groups.sum_by, static_argnums=2)


@given(words, words)
def test_high_product(a, b):
    assert int(jax.jit(bits.high_product)(np.uint32(a), np.uint32(b))) == a * b >> 32


@given(st.integers(0, 2**64 - 1), st.integers(0, 2**64 - 1))
def test_wide_fraction(a, b):
    high, low = jax.jit(bits.wide_fraction)(*(np.uint32(divmod(x, 2**32)) for x in (a, b)))
    assert 0 <= (a * b >> 64) - (int(high) << 32 | int(low)) <= 2


@given(st.integers(1, 2**30 - 1))
def test_nth_bit(word):
    expected = [1 << i for i in range(30) if word >> i & 1]
    found = jax.jit(bits.nth_bit)(np.full(30, word, np.int32), np.arange(30, dtype=np.int32))
    assert found[: len(expected)].tolist() == expected


@settings(max_examples=20)
@given(st.integers(1, 32), st.integers(0, 2**64 - 1))
def test_the_device_reads_the_words_of_a_random_memory(k, seed):
    qram = jqram.QRAM.random(30, k, seed)
    program = program_of(qram)
    address = np.random.default_rng(seed).integers(2**30, size=100, dtype=np.int32)
    np.testing.assert_array_equal(jax.jit(memory.read)(program, address)[0], qram.read(address))


def test_seeded_memories_and_states_keep_their_values():
    qram = jqram.QRAM.random(30, 32, seed=7)
    state = jqram.State.random(jqram.QRAM.random(5, 2), 3, seed=7)
    assert qram.read([0, 2**30 - 1]).tolist() == [2548785982, 3318891289]
    assert (state.addresses.tolist(), state.data.tolist()) == ([19, 21, 29], [3, 3, 3])
    assert state.amplitudes[0] == pytest.approx(
        (-0.139565257217935 - 0.4534057468572559j), abs=1e-15
    )


@pytest.mark.parametrize("scale", [1, 1e-12])
def test_a_million_terms_keep_their_digits_in_any_order(scale):
    rng, count = np.random.default_rng(0), 1 << 20
    group = (rng.random(count) < 1e-3).astype(np.int32)
    terms = np.where(group, rng.normal(size=count), 0.3).astype(np.float32) * np.float32(scale)
    (found,) = sum_by(group, [terms], 2, count)
    np.testing.assert_allclose(found, np.bincount(group, terms), rtol=3e-7)
    order = rng.permutation(count)
    np.testing.assert_array_equal(sum_by(group[order], [terms[order]], 2, count)[0], found)


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3, st.booleans()), min_size=40, max_size=40))
def test_lanes_are_led_by_the_first_of_their_shot_and_name(lanes):
    shot, high, low, is_live = np.array(lanes, np.uint32).T
    firsts = defaultdict(list)
    for i, lane in enumerate(lanes):
        firsts[lane].append(i)
    found = jax.jit(groups.first_equal)(shot.astype(np.int32), (high, low), is_live == 1)
    assert found.tolist() == [firsts[lane][0] if lane[3] else i for i, lane in enumerate(lanes)]


@pytest.mark.parametrize("mean", [1e-15, 0.3, 40.0, 1e6])
@pytest.mark.parametrize("at_least", [0, 1])
def test_poisson_tables(mean, at_least):
    table = poisson(np.array([mean]), 1, at_least)
    cumulative = (table.high[0] + table.low[0] * 2.0**-32)[: table.length] * 2.0**-32
    counts = (table.least[0] + np.arange(table.length)).tolist()
    odds = np.array([math.exp(c * math.log(mean) - mean - math.lgamma(c + 1)) for c in counts])
    odds /= -math.expm1(-mean) if at_least else 1
    np.testing.assert_allclose(np.diff(cumulative, prepend=0), odds, rtol=1e-7, atol=1e-13)


@pytest.mark.sharp
@pytest.mark.parametrize(("name", "least"), [("expm1", -200), ("log1p", -1)])
def test_elementary_functions_keep_all_their_digits(name, least):
    sizes = np.append(np.geomspace(1e-30, 80, 20_000), np.linspace(0, 2, 20_000))
    x = np.concatenate([sizes, -sizes, [least, least + 2.0**-24]]).astype(np.float32)
    x = x[x >= least]
    with np.errstate(divide="ignore"):
        wanted = getattr(np, name)(x.astype(float))
    np.testing.assert_allclose(getattr(elementary, name)(x), wanted, rtol=2.5e-7)
    slope = jax.grad(getattr(elementary, name))(np.float32(0.5))
    assert slope == pytest.approx(np.exp(0.5) if name == "expm1" else 1 / 1.5)


def test_a_prefix_sum_compiles_to_one_loop_under_a_users_own_jit():
    """As separate kernels, it would copy the array at each element."""
    counts = jax.device_put(np.ones(1 << 12, np.int32), jax.devices("cpu")[0])
    compiled = jax.jit(ragged.running_count).lower(counts).compile()
    assert "xla_cpu_small_call" in compiled.as_text()
    np.testing.assert_array_equal(compiled(counts), np.arange(1, 4097))
