"""Users' functions keep their values, and what JAX would let pass in silence is reported."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.experimental import checkify

import jqram
from jqram import QRAM, Circuit, Noise, State

pytestmark = [pytest.mark.sharp, pytest.mark.filterwarnings("error")]

TABLE = jnp.array([3, 1, 2, 0, 1])
LISTED, COMPUTED = 3, 17  # address bits: the words of a small memory are listed at once


def oracles(n, *marks):
    """QRAMs from one function, whose variable changes in between and afterwards."""
    qrams = []

    def oracle(a):
        return a == marked

    for marked in marks:  # noqa: B007
        qrams.append(QRAM(oracle, 1, address_bits=n))
    marked = 0
    return qrams


def test_grover_finds_the_word_that_was_marked_when_the_qram_was_made():
    for qram, marked in zip(oracles(3, 1, 6), (1, 6), strict=True):
        run = jqram.grover(qram, Noise(1e-4), 2).run(16)
        assert run.probabilities("address").value.argmax() == marked


@pytest.mark.parametrize("n", [LISTED, COMPUTED])
def test_each_qram_has_the_fidelity_of_its_own_words(n):
    state, noise, found = State([1, 1, 6], [0, 1, 0], [1, 2, 3]), Noise(0, 2e-2 / n**2), set()
    for qram, marked in zip(oracles(n, 1, 6), (1, 6), strict=True):
        assert qram.read(range(8)).tolist() == (np.arange(8) == marked).tolist()
        found.add(result := jqram.fidelity(qram, state, noise, 500, method="pairs"))
        if n == LISTED:
            listed = QRAM(np.arange(8) == marked)
            assert result == jqram.fidelity(listed, state, noise, 500, method="pairs")
    assert len(found) == 2


@pytest.mark.parametrize("n", [LISTED, COMPUTED])
def test_tables_are_copied_even_inside_loops_and_pickles(n):
    table = np.array([1, 2, 3, 0], np.int32)

    def word(a):
        return lax.fori_loop(0, 1, lambda _, total: total + jnp.asarray(table)[a % 4], 0)

    qram, circuit = QRAM(word, 2, address_bits=n), Circuit(x=1, y=2).xor(word, "x", "y")
    table[:] = 0
    twice = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(qram))))
    assert qram.read([0, 1, 6]).tolist() == twice.read([0, 1, 6]).tolist() == [1, 2, 3]
    for one in circuit, pickle.loads(pickle.dumps(circuit)):
        assert next(one.run().states()).values("y").tolist() == [1]
    assert QRAM(word, 2, address_bits=n).read([0]).tolist() == [0]


def test_a_circuit_keeps_each_use_of_a_function():
    circuit = Circuit(x=1, y=3)

    def word(x):
        return x + offset

    for offset in 1, 2, 4:  # noqa: B007
        circuit.xor(word, "x", "y")
    assert next(circuit.run().states()).values("y").tolist() == [7]


def repeated_square(a):
    return lax.fori_loop(0, 1, lambda _, x: lax.mul(x, x), jnp.uint32(a)) % jnp.uint32(251)


@pytest.mark.parametrize(
    ("function", "n", "address", "narrow", "wide"),
    [
        (lambda a: 7**a % 15, 4, 12, 13, 7**12 % 15),
        (lambda a: a * a % 251, 20, 65536, 0, 65536**2 % 251),
        (lambda a: (a - 1) % 7, 3, 0, 3, 6),
        (lambda a: (jnp.int32(a) + 50_000) ** 2 % 7, 2, 0, (50_000**2 - 2**32) % 7, 50_000**2 % 7),
        (lambda a: (a / 1).astype(jnp.uint32) % 2, 25, 2**24 + 1, 0, 1),
        (repeated_square, 30, 65536, 0, 65536**2 % 251),
    ],
)
def test_wrapping_is_reported_with_both_values(function, n, address, narrow, wide):
    said = f"gives {narrow} at address {address}, but {wide} .*wraps=True"
    with pytest.warns(RuntimeWarning, match=said) as caught:
        qram = QRAM(function, 8, address_bits=n)
    assert caught[0].filename == __file__
    on_purpose = QRAM(function, 8, address_bits=n, wraps=True)
    assert qram.read([address]) == on_purpose.read([address]) == narrow


def test_circuits_report_wrapping_too():
    with pytest.warns(RuntimeWarning, match=r"gives 1.28849e\+09 at x = 0, but -0.6 "):
        Circuit(x=2, y=1).rotate(lambda x: 0.3 * (x - 2), "x", "y")
    with pytest.warns(RuntimeWarning, match="gives 13 at x = 12, but 1 "):
        Circuit(x=4, y=4).xor(lambda x: 7**x % 15, "x", "y")
    Circuit(x=4, y=4).xor(lambda x: 7**x % 15, "x", "y", wraps=True)
    run = Circuit(x=2, y=1).rotate(lambda x: 0.3 * (x - 2.0), "x", "y").run()
    assert run.probabilities("y").value[1] == pytest.approx(np.sin(0.3) ** 2, rel=1e-5)


KEY = jax.random.key(0)
PADDED = [3, 1, 2, 0, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda a: a * a * 10**9 % 8, [0] * 8),  # it wraps, but 8 divides 2³²
        (lambda a: ~a & 7, [7, 6, 5, 4, 3, 2, 1, 0]),
        (lambda a: 32 - lax.clz(a), [0, 1, 2, 2, 3, 3, 3, 3]),
        (lambda a: jax.random.randint(jax.random.fold_in(KEY, a), (), 5, 6), [5] * 8),
        (lambda a: jnp.searchsorted(jnp.array([2, 5]), a), [0, 0, 0, 1, 1, 1, 2, 2]),
        (lambda a: jax.nn.relu(a - 4.0).astype(int), [0, 0, 0, 0, 0, 1, 2, 3]),
        (lambda a: 4, [4] * 8),
        (lambda a: jnp.where(a < 5, TABLE[a], 0), PADDED),
        (lambda a: (a < 5) * TABLE[a], PADDED),
        (lambda a: lax.cond(a < 5, lambda: TABLE[a], lambda: 0), PADDED),
        (lambda a: TABLE.at[a].get(mode="fill", fill_value=0), PADDED),
        (lambda a: TABLE.at[a].get(mode="clip"), [3, 1, 2, 0, 1, 1, 1, 1]),
        (
            lambda a: jnp.where((i := a + jnp.arange(2)) < 5, TABLE[i], 0).sum(),
            [4, 3, 2, 1, 1, 0, 0, 0],
        ),
    ],
)
def test_sound_functions_pass_in_silence(function, words):
    assert QRAM(function, 3, address_bits=3).memory.tolist() == words


@pytest.mark.parametrize(
    "function",
    [
        lambda a: TABLE[a],
        lambda a: TABLE[a] == 7,
        lambda a: jnp.take(TABLE, a) % 2,
        lambda a: TABLE[jnp.array([0, a])].min(),
        lambda a: jnp.eye(5, dtype=int)[0, a],
        lambda a: jax.jit(lambda i: TABLE[i])(a),
        lambda a: lax.fori_loop(0, 2, lambda _, x: x ^ TABLE[a], 0),
        lambda a: lax.while_loop(lambda x: x < TABLE[a], lambda x: x + 1, 0),
    ],
)
def test_an_index_out_of_range_is_an_error(function):
    with pytest.raises(ValueError, match="out of range at address 5"):
        QRAM(function, 2, address_bits=3, wraps=True)


def test_an_index_out_of_range_is_an_error_wherever_it_is_met():
    def word(a):
        return TABLE[9 * (a == 123_456)]

    qram = QRAM(word, 2, address_bits=30)
    with pytest.raises(ValueError, match="out of range at x = 123456"):
        Circuit(x=30, y=2).query(qram, "x", "y").run(
            initial=jqram.SparseState({"x": 30, "y": 2}, {"x": [123_456]}, [1])
        )
    circuit = Circuit(x=3, y=2).h(2).xor(lambda x: TABLE[x], "x", "y")
    assert next(circuit.run().states()).values("y").tolist() == [3, 1]
    with pytest.raises(ValueError, match="out of range at x = 5"):
        Circuit(x=3, y=2).h("x").xor(lambda x: TABLE[x], "x", "y").run()


def test_checkify_still_cannot_replace_the_interpreter():
    """If this fails, JAX can tell a masked look-up from a real one, and jqram should use that."""
    checked = checkify.checkify(lambda a: jnp.where(a < 5, TABLE[a], 0), checkify.index_checks)
    error, word = checked(jnp.uint32(6))
    assert word == 0
    assert "out-of-bounds" in error.get()
