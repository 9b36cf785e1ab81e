"""Pairs on compiled circuits, with each error where it really strikes."""

import jax
import numpy as np
import pytest
import qiskit
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group

import jqram
from jqram import Circuit, Noise, State, architectures
from jqram.circuits import matrices
from jqram.circuits.channels import WideChannel
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.frames import factors, monomials
from jqram.engines.circuit.methods.pairs import sizing
from jqram.engines.circuit.methods.pairs.monomial import monomial
from jqram.model.task import Task
from tests.cases import assert_agree, assert_agree_closely, assert_suits_an_accelerator, designs
from tests.circuits import dense
from tests.exchange.chips import BUCKET_BRIGADE, QROM, compile_for, line
from tests.exchange.unitaries import assert_same_but_for_a_phase, unitary_of

BASES = {
    "Clifford+T": ["cx", "h", "s", "sdg", "t", "tdg", "x", "z"],
    "CZ": ["cz", "sx", "rz", "x"],
    "ECR": ["ecr", "sx", "rz", "x"],
    "RXX": ["rxx", "rx", "ry", "rz"],
    "iSWAP": ["iswap", "sx", "rz", "x"],
}
MIXED = Noise(damping=3e-4, heating=1e-4, gates={1: 2e-4, 2: 2e-3}, sites="all")


def assert_pairs_are_exact(design, noise, state=None, **options):
    inputs = design, state or State.uniform(design), noise
    wanted = jqram.fidelity(*inputs, method="exact", **options)
    found = jqram.fidelity(*inputs, shots=200_000, method="pairs", **options)
    assert_agree_closely(found.infidelity, wanted.infidelity, found.stderr)


@pytest.mark.parametrize("case", [x for x in designs("dynamic") if x["style"] == "compiled"])
def test_reference(case):
    inputs = dense.inputs_of(case)
    assert jqram.fidelity(*inputs).fidelity == pytest.approx(case["fidelity"], abs=1e-9)
    found = jqram.fidelity(*inputs, shots=400_000, method="pairs")
    assert found.relative_error < 0.003
    assert_agree(found.fidelity, case["fidelity"], found.stderr)


@pytest.mark.parametrize("level", [0, 3])
@pytest.mark.parametrize("basis", BASES)
def test_each_set_of_native_gates(basis, level):
    edges = qiskit.transpiler.CouplingMap.from_grid(3, 3) if level else None
    options = {"basis_gates": BASES[basis], "coupling_map": edges, "optimization_level": level}
    _, design = compile_for(BUCKET_BRIGADE, **options)
    assert_pairs_are_exact(design, MIXED, State.random(design, 6, seed=level))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "czs", "rate", "wanted", "stderr"),
    [
        (4, 691, 1e-4, 0.03806, 6e-5),
        (6, 3246, 1e-4, 0.10299, 2.3e-4),
        (8, 13638, 1e-5, 0.02333, 8e-5),
    ],
)
def test_the_papers_query_at_size(n, czs, rate, wanted, stderr):
    """The values are from a separate program, whose query has a CZ for each word that is 1."""
    qram = jqram.QRAM(np.random.default_rng(n).integers(2, size=1 << n), routers="qubit")
    ours = jqram.to_qiskit(architectures.bucket_brigade(qram))
    theirs = ours.copy_empty_like()
    router, data = (next(x for x in ours.qregs if x.name == name) for name in ("router", "data"))
    for instruction in ours.data:
        for value in (0, 1) if instruction.name == "z" else ():
            node = data.index(instruction.qubits[0])
            theirs.cz(router[node], data[node], ctrl_state=value)
        if instruction.name != "z":
            theirs.append(instruction)
    compiled = qiskit.transpile(theirs, basis_gates=BASES["CZ"], optimization_level=0)
    assert compiled.count_ops()["cz"] == czs
    found = jqram.fidelity(
        jqram.as_circuit(compiled), State.uniform(qram), Noise(gates=rate), 500_000
    )
    assert found.method == "pairs"
    assert_agree_closely(found.infidelity, wanted, found.stderr, stderr)


def toffolis_that_trade_targets():
    """Two Toffolis in native gates, whose targets are swapped and swapped back half way."""
    design = Circuit(address=3, bus=2, work=1).x("work")
    controls = [design["address"][:2], [design["address"][2], design["work"][0]]]
    first, second = design["bus"]

    def quarter(angle, control):
        for own, target in zip(controls, design["bus"], strict=True):
            design.ry(angle, target).cnot(own[control], target)

    quarter(np.pi / 4, 0), quarter(np.pi / 4, 1)
    for _ in range(2):
        design.cnot(first, second).cnot(second, first).cnot(first, second)
        design.swap(design["address"][0], design["address"][2])
    quarter(-np.pi / 4, 0)
    return design.ry(-np.pi / 4, "bus")


def test_an_error_within_two_toffolis_at_once():
    design = toffolis_that_trade_targets()
    state = State.random(design, 20, seed=1)
    noise = Noise(damping={"bus": 0.01}, gates=0.01)
    steps = monomial(Design(Task.checked(design, state, noise))).steps
    assert any(isinstance(getattr(step, "channel", None), WideChannel) for step in steps)
    assert_pairs_are_exact(design, noise, state)


@pytest.mark.slow
def test_wide_errors_and_coins_suit_an_accelerator(monkeypatch):
    monkeypatch.setattr(sizing, "_ACCELERATOR_WORDS", 1 << 7)  # a CPU would take long to fill one
    design = toffolis_that_trade_targets().h("work").measure("work")
    inputs = design, State.uniform(design), Noise(damping={"bus": 0.01}, gates=0.01)
    sample = jqram.sampler(*inputs, 2000, "pairs", "cuda")
    run = jax.jit(lambda sample, key: sample(key)).lower(sample, jax.random.key(4))
    assert_suits_an_accelerator(run.as_text())
    wanted = jqram.fidelity(*inputs, 2000, 4, "pairs").infidelity
    assert run.compile()(sample, jax.random.key(4)).mean() == pytest.approx(wanted, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("is_wide", [False, True])
def test_responses_and_budgets(is_wide):
    design = toffolis_that_trade_targets() if is_wide else compile_for(QROM, line(4))[1]
    state = State.uniform(design)

    def noise(damping=2e-3, gates=4e-3):
        return Noise(5e-4, {"bus": damping}, gates=gates)

    def exact(**rates):
        return jqram.fidelity(design, state, noise(**rates), method="exact").infidelity

    by_damping = (exact(damping=2.02e-3) - exact(damping=1.98e-3)) / 4e-5
    by_gates = (exact(gates=4.04e-3) - exact(gates=3.96e-3)) / 8e-5
    f = jqram.response(design, state, noise(), 1_000_000)
    slopes = jax.grad(f)(noise())
    assert (slopes.damping["bus"], slopes.gates) == pytest.approx((by_damping, by_gates), rel=0.05)
    other = {"damping": 3e-3, "gates": 2e-3}
    assert_agree_closely(f(noise(**other)), exact(**other), f.stderr(noise(**other)))
    owed = jqram.error_budget(design, state, noise(), 400_000).gates[2]
    assert_agree_closely(owed.value, 4e-3 * by_gates, owed.stderr)


@pytest.mark.parametrize("level", [0, 2])
def test_a_compiled_design_that_acts_on_its_measurements(level):
    original = architectures.qrom(jqram.QRAM([1, 0, 1, 1, 0, 1, 0, 0]), uncompute="measure")
    backend = line(6, ("ecr", "sx", "rz", "x", "id"))
    _, design = compile_for(original, backend, optimization_level=level)
    assert design.resources().measurements == 6
    assert_pairs_are_exact(design, Noise(damping=1e-4, gates={1: 2e-4, 2: 1e-3}, readout=0.01))


@pytest.mark.slow
def test_filtration_and_whole_states():
    _, design = compile_for(QROM, basis_gates=BASES["CZ"], optimization_level=1)
    inputs = design, State.uniform(design), MIXED
    wanted = jqram.filtration(*inputs, level=2, method="exact")
    found = jqram.filtration(*inputs, level=2, shots=200_000, method="pairs")
    assert_agree_closely(found.infidelity, wanted.infidelity, found.stderr)
    assert_agree(found.success, wanted.success, found.success_stderr)
    whole = jqram.fidelity(*inputs, shots=4000, method="full")
    assert_agree(whole.fidelity, wanted.base_fidelity, whole.stderr)


def test_gates_that_do_not_come_back_are_named():
    design = Circuit(address=1, bus=1, work=1).cnot("address", "work")
    design.ry(0.3, "bus", where={"work": 1}).cnot("address", "work")
    inputs = design, State.uniform(design), Noise(gates=0.01)
    cause = r"from about gate 2 on, the gates on .*bus\[0\].* do not come back"
    with pytest.raises(ValueError, match=cause):
        jqram.fidelity(*inputs, method="pairs")
    with pytest.warns(RuntimeWarning, match=f'"auto" is "full".*{cause}'):
        assert jqram.fidelity(*inputs, shots=100).method == "full"


def test_post_selection_is_left_to_another_method():
    _, design = compile_for(QROM, line(4))
    inputs = design, State.uniform(design), MIXED
    with pytest.raises(ValueError, match="post-selected, and has noise within a gate"):
        jqram.fidelity(*inputs, method="pairs", postselect="work")
    with pytest.warns(RuntimeWarning, match='"auto" is "exact"'):
        found = jqram.fidelity(*inputs, postselect="work")
    assert (found.method, 0.5 < found.success < 1) == ("exact", True)


def test_garbage_is_found_in_a_compiled_design():
    careless = Circuit(address=2, bus=1, work=1).x("work", where={"address": 3})
    _, design = compile_for(careless.cnot("work", "bus"), basis_gates=BASES["ECR"])
    with pytest.raises(ValueError, match=r"garbage in work\[0\].*address = "):
        jqram.fidelity(design, State.uniform(design), method="pairs")


@settings(max_examples=40)
@given(qubits=st.integers(1, 4), seed=st.integers(0, 10**6))
def test_any_monomial_is_found_behind_any_frames(qubits, seed):
    rng = np.random.default_rng(seed)
    hidden = np.eye(1 << qubits)[rng.permutation(1 << qubits)]
    matrix = hidden * np.exp(2j * np.pi * rng.integers(8, size=1 << qubits) / 8)
    for qubit in range(qubits):
        matrix = matrices.widened(unitary_group.rvs(2, random_state=rng), [qubit], qubits) @ matrix
    found = factors.factorised(matrix)
    assert sorted(found.frames) == [(qubit,) for qubit in range(qubits)]
    circuit = Circuit(q=qubits)._add(monomials.gates_of(found.monomial))
    for (qubit,), frame in found.frames.items():
        circuit.unitary(frame, qubit)
    assert_same_but_for_a_phase(unitary_of(circuit), matrix)
