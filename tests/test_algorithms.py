"""The QFT, functions of registers and blocks against Cirq, and state preparation."""

import pickle

import cirq
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jqram
from jqram import Circuit, Noise, SparseState
from tests.cases import assert_agree

WIDTHS = {"c": 1, "x": 3, "y": 3}
C, X, Y = (cirq.LineQubit.range(*ends) for ends in ((0, 1), (1, 4), (4, 7)))


def assert_acts_as(ours, operations, seed=0, branches=128):
    rng, start = np.random.default_rng(seed), np.zeros(128, complex)
    start[rng.permutation(128)[:branches]] = rng.normal(size=2 * branches).view(complex)
    (state,) = ours.run(initial=SparseState.from_dense(WIDTHS, start)).states()
    wanted = cirq.Circuit(operations).unitary(C + X + Y) @ start / np.linalg.norm(start)
    np.testing.assert_allclose(state.to_dense(), wanted, atol=3e-6)


def by_value(operations_at):
    return [
        operation.controlled_by(*X, control_values=cirq.big_endian_int_to_bits(x, bit_count=3))
        for x in range(8)
        for operation in operations_at(x)
    ]


def looked_up(words):
    return by_value(lambda x: [cirq.X(Y[2 - i]) for i in range(3) if words[x] >> i & 1])


def square(x):
    return (x * x + 3) % 8


def angle(x):
    return 0.7 * x - 0.05 * x * x - 1


@pytest.mark.parametrize("inverse", [False, True])
def test_qft(inverse):
    ours = Circuit(**WIDTHS).qft(["x", "y"], inverse=inverse).qft("y", where={"c": 0})
    controlled = cirq.qft(*Y).controlled_by(*C, control_values=[0])
    assert_acts_as(ours, [cirq.qft(*X, *Y, inverse=inverse), controlled])


def blocks(rng):
    """One operation on x and y for jqram, and the same for Cirq."""
    ours, axis, words = Circuit(**WIDTHS), rng.choice(list("xyz")), rng.integers(8, size=8)
    where = {"c": 1} if rng.random() < 0.4 else None
    match rng.integers(7):
        case 0:
            ours, theirs = ours.xor(square, "x", "y", where), looked_up(square(np.arange(8)))
        case 1:
            ours.rotate(angle, "x", ours["y"][:2], axis, where)
            theirs = by_value(lambda x: getattr(cirq, "r" + axis)(angle(x)).on_each(Y[1:]))
        case 2:
            return ours.query(jqram.QRAM(words, 3), "x", "y"), looked_up(words)
        case 3:
            ours, theirs = ours.qft("x", where), [cirq.qft(*X)]
        case 4:
            ours, theirs = ours.h("y", where), cirq.H.on_each(Y)
        case 5:
            ours, theirs = ours.cnot("y", "x", where), list(map(cirq.CNOT, Y, X))
        case _:
            return ours.h("c").t("c"), [cirq.H(*C), cirq.T(*C)]
    return ours, [gate.controlled_by(*C) for gate in theirs] if where else theirs


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from([1, 5, 128]))
def test_random_blocks_appended_repeated_and_inverted(seed, branches):
    rng, ours, theirs = np.random.default_rng(seed), Circuit(**WIDTHS), []
    for _ in range(6):
        (block, operations), times = blocks(rng), int(rng.integers(3))
        if rng.random() < 0.4:
            ours.append(block.repeat(times).inverse())
            theirs += list(cirq.inverse(operations)) * times
        else:
            ours.append(block.repeat(times))
            theirs += list(operations) * times
    assert_acts_as(ours, theirs, seed, branches)


def test_a_block_goes_onto_other_qubits():
    block = Circuit(p=3, q=3, c=1).h("q", where={"c": 1}).xor(square, "p", "q").repeat(1)
    ours = Circuit(**WIDTHS).append(block, {"p": "x", "q": "y"})
    hadamards = [gate.controlled_by(*C) for gate in cirq.H.on_each(Y)]
    assert_acts_as(ours, hadamards + looked_up(square(np.arange(8))))


def test_repeating_and_inverting_leave_the_block_alone():
    block = Circuit(a=2).x("a")
    assert repr(block.repeat(10**9).inverse()).startswith("<Circuit of 2000000000 operations")
    assert next(block.run().states()).values("a").tolist() == [3]
    assert next(block.append(block).run().states()).values("a").tolist() == [0]


def test_a_function_need_only_be_in_range_where_it_acts():
    circuit = Circuit(x=2, y=1).h("x").postselect(2, 0).xor(lambda x: x, "x", "y")
    assert next(circuit.run().states()).values("y").tolist() == [0, 1]
    with pytest.raises(ValueError, match=r"gives 2 at 2, .* too wide for 1 bits"):
        Circuit(x=2, y=1).h("x").xor(lambda x: x, "x", "y").run()
    with pytest.raises(ValueError, match="gives nan at 2"):
        Circuit(x=2, y=1).h("x").rotate(jnp.arcsin, "x", "y").run()


@pytest.mark.parametrize("level", [0, 1])
def test_state_preparation_is_exact_without_noise(level):
    qram = jqram.QRAM.random(3, 4)
    run = pickle.loads(pickle.dumps(jqram.prepare_state(qram, Noise(), level))).run()
    assert run.fidelity("address", qram.memory).value == pytest.approx(1, abs=1e-6)
    assert run.success().value == pytest.approx(np.mean((qram.memory / 15) ** 2), rel=1e-5)


def test_filtration_purifies_a_prepared_state():
    qram = jqram.QRAM([1, 3, 2, 3])
    plain, filtered = (
        jqram.prepare_state(qram, Noise(4e-3), level).run(512).fidelity("address", qram.memory)
        for level in (0, 2)
    )
    assert filtered.value - plain.value > 4 * np.hypot(plain.stderr, filtered.stderr)


def test_the_inverse_of_a_noisy_query_is_another():
    qram, noise = jqram.QRAM([1, 0, 1, 1]), Noise(0.005)
    query = Circuit(address=2, bus=1).query(qram, "address", "bus", noise)
    run = Circuit(**query.widths).h("address").append(query.inverse()).run(4096)
    found = run.fidelity(["address", "bus"], [0, 1, 1, 0, 0, 1, 0, 1])
    assert_agree(found.value, 1 - 0.09463, found.stderr)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda c: c.xor(square, "x", "x"), "different qubits"),
        (lambda c: c.xor(angle, "x", "y"), "one integer"),
        (lambda c: c.xor(lambda x: [1, 2][x], "x", "y"), "JAX can trace"),
        (lambda c: c.xor(3, "x", "y"), "function"),
        (lambda c: Circuit(x=33, y=1).xor(square, "x", "y"), "width of x"),
        (lambda c: c.rotate(lambda x: 1j * x, "x", "y"), "real number"),
        (lambda c: c.rotate(angle, "x", "y", axis="w"), "axis"),
        (lambda c: c.qft("x", where={"x": 1}), "different qubits"),
        (lambda c: c.measure("x").inverse(), "no inverse"),
        (lambda c: c.noise(Noise(0.1), "x").repeat(2).inverse(), "no inverse"),
        (lambda c: c.repeat(-1), "times"),
        (lambda c: c.append(Circuit(z=1)), "register"),
        (lambda c: c.append(Circuit(x=2)), "'x' has 2 qubits"),
        (lambda c: c.append(Circuit(x=3, y=3), {"y": "x"}), "different qubits"),
        (lambda c: c.append(Circuit(x=3), {"w": "y"}), "key of onto"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(ValueError, match=cause):
        build(Circuit(**WIDTHS))


@pytest.mark.parametrize(("memory", "ancilla"), [("a", "spare"), (["a", "b"], "wide")])
def test_a_filtered_query_that_is_refused_adds_nothing(memory, ancilla):
    circuit = jqram.Circuit(a=1, b=1, spare=2, wide=3, control=1).x("a")
    with pytest.raises(ValueError, match="width"):
        jqram.filtered_query(circuit, jqram.QRAM([1, 0]), jqram.Noise(), memory, ancilla, "control")
    assert circuit.resources().gates == {"x": 1}
