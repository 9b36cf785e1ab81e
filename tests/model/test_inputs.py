"""What the constructors accept, and what they refuse with a reason."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jqram
from jqram import QRAM, Channel, Noise, State

HALF = 0.5**0.5


def run(qram=None, state=None, noise=None):
    qram = qram or QRAM([0, 1, 1, 0])
    return jqram.fidelity(qram, state or State.uniform(qram), noise or Noise(), shots=1)


def sampled(kraus):
    return run(QRAM.random(3), noise=Noise(channels=[Channel(kraus, qudit="data")]))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: QRAM([0, 1, 0]), "power of two"),
        (lambda: QRAM([1]), "power of two"),
        (lambda: QRAM([]), "power of two"),
        (lambda: QRAM([0, -1]), r"memory\[1\] = -1 is negative.*two's complement"),
        (lambda: QRAM([0, 0.5]), r"whole.*scale and round"),
        (lambda: QRAM(np.full((8, 8), 200)), r"np\.ravel"),
        (lambda: QRAM(np.ones((64, 64))), r"np\.ravel"),
        (lambda: QRAM([0, np.nan]), "whole"),
        (lambda: QRAM([0, "1"]), r"memory\[1\].*whole"),
        (lambda: QRAM([0, 1j]), "whole"),
        (lambda: QRAM([0, 2], data_bits=1), "too wide"),
        (lambda: QRAM([0, 2**32], data_bits=32), "too wide"),
        (lambda: QRAM([0, 2**64 + 1], data_bits=1), "too wide"),
        (lambda: QRAM(np.array([0, 2**63 + 1], np.uint64), data_bits=1), "too wide"),
        (lambda: QRAM([[0, 1], [2, 0]]), r"memory\[1\] = \[2, 0\] is not 2 bits"),
        (lambda: QRAM([[0, 1], [1]]), "one length"),
        (lambda: QRAM(["01", "1"]), r"memory\[1\] = '1' is not 2 bits"),
        (lambda: QRAM(["01", "12"]), r"memory\[1\] = '12'"),
        (lambda: QRAM(["01", "10"], data_bits=1), "too wide"),
        (lambda: QRAM(["0" * 33] * 2), "limit of 32"),
        (lambda: QRAM(np.zeros((2, 2, 2))), "flat"),
        (lambda: QRAM([6, 1, 4], 3, pad=8), "pad"),
        (lambda: QRAM([6, 1, 4], address_bits=30, pad=0), "limit"),
        (lambda: QRAM([6, 1, 4], address_bits=1, pad=0), "3 words"),
        (lambda: QRAM(lambda a: a & 1, 1, address_bits=2, pad=0), "no pad"),
        (lambda: QRAM([0, 1], data_bits=0), "data_bits"),
        (lambda: QRAM([0, 1], data_bits=33), "limit of 32"),
        (lambda: QRAM([0, 1], routers="ququart"), "routers"),
        (lambda: QRAM.random(31), "limit of 30"),
        (lambda: QRAM.random(0), "address_bits"),
        (lambda: QRAM.random(30).memory, "limit"),
        (lambda: QRAM(lambda a: a), "address_bits and data_bits"),
        (lambda: QRAM(lambda a: a, 1, address_bits=2), "too wide"),
        (lambda: QRAM(lambda a: a / 2, 1, address_bits=2), "one integer"),
        (lambda: QRAM(lambda a: [0, 1][a], 1, address_bits=1), "JAX can trace"),
        (lambda: QRAM(lambda a: jnp.where(a == 2, -1, 0), 1, address_bits=2).memory, "address 2"),
        (lambda: State([0, 0], [1, 1], [1, 1]), r"\(0, 1\) is repeated"),
        (lambda: State([0, 1], [0, 0], [0, 0]), "zero"),
        (lambda: State([], [], []), "zero"),
        (lambda: State([0], [0], [np.inf]), "finite"),
        (lambda: State([0, 1], [0], [1, 1]), "length"),
        (lambda: State([-1], [0], [1]), "negative"),
        (lambda: State([2**32], [0], [1]), "too wide"),
        (lambda: State.random(QRAM([0, 1]), branches=5), "branches"),
        (lambda: run(state=State([4], [0], [1])), "address 4 is out of range"),
        (lambda: run(state=State([0], [2], [1])), "too wide"),
        (lambda: run(state=[1, 0]), "must be a jqram.State"),
        (lambda: Noise(depolarizing=1.1), "depolarizing"),
        (lambda: Noise(damping=-1e-9), "damping"),
        (lambda: Noise(heating=np.nan), "heating"),
        (lambda: Noise(heating="0.1"), "heating"),
        (lambda: Noise(damping=[0.1, 2]), r"damping\[1\]"),
        (lambda: Noise(damping={"bus": 0.1}).stages(1, 0, 2), "router"),
        (lambda: Noise(sites="outer"), "sites"),
        (lambda: Noise(channels=[np.eye(2)]), "Channel"),
        (lambda: run(noise=Noise([0.1, 0.1, 0.1])), "2 layers"),
        (lambda: sampled([[[HALF, HALF], [HALF, -HALF]]]), "superposition"),
        (lambda: sampled([[[HALF, HALF], [0, 0]], [[0, 0], [HALF, -HALF]]]), "two levels"),
        (lambda: Channel([0.9 * np.eye(2)]), "trace"),
        (lambda: Channel([np.eye(5)]), "2 × 2 or 3 × 3"),
        (lambda: Channel(np.eye(2)), "list of square matrices"),
        (lambda: run(noise=Noise(channels=[Channel([np.eye(2)])])), "no 3 × 3"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


@pytest.mark.parametrize("kind", [list, np.float32, np.uint8, np.int8, jnp.array])
def test_memories_of_any_numeric_type(kind):
    assert QRAM(kind([3, 0, 100, 1]), data_bits=32).memory.tolist() == [3, 0, 100, 1]


BITS = [[0, 0, 1], [1, 0, 0], [0, 1, 1], [0, 0, 0]]
STRINGS = ["001", "100", "011", "000"]


@pytest.mark.parametrize(
    "memory",
    [
        STRINGS,
        tuple(STRINGS),
        np.array(STRINGS),
        np.array(STRINGS, "S"),
        np.array(STRINGS, "U8"),
        pd.Series(STRINGS),
        [list(word) for word in STRINGS],
        BITS,
        np.array(BITS, bool),
        np.array(BITS, float),
        jnp.array(BITS),
        np.array([[1], [4], [3], [0]]),
    ],
)
def test_bit_strings_and_rows_of_bits(memory):
    qram = QRAM(memory)
    assert (qram.memory.tolist(), qram.data_bits) == ([1, 4, 3, 0], 3)


def test_leading_zeros_count_as_data_bits_and_a_pad_fills_up():
    assert (QRAM(["0001", "0000"]).data_bits, QRAM(STRINGS, 5).data_bits) == (4, 5)
    assert QRAM([6, 1, 4], pad=0).memory.tolist() == [6, 1, 4, 0]
    assert QRAM([1], pad=2, address_bits=2).memory.tolist() == [1, 2, 2, 2]
    assert QRAM(["1"], pad=2).data_bits == 2


def test_a_memory_is_copied_and_frozen():
    words = np.array([0, 1])
    qram = QRAM(words)
    words[0] = 7
    assert qram.memory.tolist() == [0, 1]
    assert not qram.memory.flags.writeable


def test_random_words_are_balanced_and_follow_the_seed():
    words = QRAM.random(14, 32, seed=1).memory
    ones = (words[:, None] >> np.arange(32) & 1).mean(axis=0)
    assert np.abs(ones - 0.5).max() < 4 * 0.5 / 2**7
    assert words[:3].tolist() == QRAM.random(14, 32, seed=1).read([0, 1, 2]).tolist()
    assert (words != QRAM.random(14, 32, seed=2).memory).all()


@given(st.integers(1, 5), st.integers(1, 3), st.integers(0, 99), st.integers(-300, 300))
def test_states_are_normalised_and_survive_a_dense_round_trip(n, k, seed, exponent):
    qram = QRAM.random(n, k)
    first = State.random(qram, 4, seed)
    scaled = State(first.addresses, first.data, first.amplitudes * 10.0**exponent)
    again = State.from_dense(qram, scaled.to_dense(qram))
    assert np.linalg.norm(again.amplitudes) == pytest.approx(1)
    np.testing.assert_allclose(again.amplitude(first.addresses, first.data), first.amplitudes)
