"""Qiskit's circuits mean here what they mean to Qiskit, compiled or not."""

import numpy as np
import pytest
import qiskit.circuit.library as library
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Gate, Parameter
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import CouplingMap
from scipy.linalg import expm

import jqram
from jqram import Noise, State, as_circuit
from tests.exchange.unitaries import assert_same_but_for_a_phase, final_values, unitary_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ODD_NAMES = ["save_address", "delay", "barrier", "reset", "measure", "kraus", "cx", "u", "box"]
STANDARD = [x for x in library.get_standard_gate_name_mapping().values() if isinstance(x, Gate)]
BASIS = ["cz", "rz", "sx", "x"]


def random_gate(rng, most_qubits, depth):
    """A standard gate, or a sub-circuit with an odd name, under some modifiers."""
    if depth and rng.random() < 0.5:
        block = random_circuit(rng, rng.integers(1, most_qubits + 1), depth - 1)
        block.name = rng.choice(ODD_NAMES)
        gate = Gate(block.name, block.num_qubits, [])
        gate.definition = block
    else:
        fitting = [x for x in STANDARD if 0 < x.num_qubits <= most_qubits]
        kind = fitting[rng.integers(len(fitting))]
        gate = kind.base_class(*rng.uniform(-4, 4, len(kind.params)))
    for modifier in rng.choice(["control", "inverse", "power"], rng.integers(4)):
        if modifier == "inverse":
            gate = gate.inverse(annotated=True)
        elif modifier == "power":
            gate = gate.power(rng.choice([2, 3, -1]), annotated=True)
        elif gate.num_qubits < most_qubits:
            gate = gate.control(1, ctrl_state=int(rng.integers(2)), annotated=True)
    return gate


def random_circuit(rng, qubits, depth):
    circuit = QuantumCircuit(qubits, global_phase=rng.uniform(0, 6))
    for _ in range(rng.integers(1, 5)):
        gate = random_gate(rng, qubits, depth)
        circuit.append(gate, rng.permutation(qubits)[: gate.num_qubits].tolist())
    return circuit


@given(st.integers(0, 1 << 32))
@settings(max_examples=150)
def test_random_circuits_have_qiskits_unitary(seed):
    theirs = random_circuit(np.random.default_rng(seed), 4, depth=2)
    assert_same_but_for_a_phase(unitary_of(as_circuit(theirs)), Operator(theirs).data)


def small_design(rng):
    address, bus = QuantumRegister(2, "address"), QuantumRegister(2, "bus")
    theirs = QuantumCircuit(bus, address)
    theirs.h(range(4))
    for name in rng.choice(["cx", "swap", "ccx", "cswap", "t"], 6):
        size = {"t": 1, "cx": 2, "swap": 2}.get(name, 3)
        getattr(theirs, name)(*rng.permutation(4)[:size].tolist())
    return theirs


@given(st.integers(0, 1 << 32), st.integers(0, 3), st.booleans())
@settings(max_examples=60)
def test_compiled_circuits_have_the_unitary_of_their_original(seed, level, on_a_chip):
    theirs = small_design(np.random.default_rng(seed))
    chip = {"coupling_map": CouplingMap.from_line(6), "basis_gates": BASIS} if on_a_chip else {}
    compiled = transpile(theirs, optimization_level=level, seed_transpiler=seed % 99, **chip)
    bus, address = theirs.qregs
    for keywords in {"address": "address", "bus": bus}, {"address": address[::-1], "bus": "bus"}:
        design = as_circuit(compiled, **keywords)
        work = 1 << design.widths.get("work", 0)
        found = unitary_of(design)[::work, ::work]  # the chip's other qubits start and end at 0
        assert_same_but_for_a_phase(found, Operator(theirs).data, atol=1e-7)


def moving_a_one():
    theirs = QuantumCircuit(QuantumRegister(1, "address"), QuantumRegister(1, "bus"))
    theirs.x(0)
    theirs.swap(0, 1)
    return theirs


def test_a_swap_that_the_compiler_removes_is_a_relabelling():
    design = as_circuit(transpile(moving_a_one()))
    assert final_values(design) == {"address": 0, "bus": 1}
    assert design.resources().gates == {"x": 1}


def on_a_line(layout, qubits=8):
    theirs = QuantumCircuit(QuantumRegister(1, "address"), QuantumRegister(1, "bus"))
    theirs.x(0)
    theirs.cx(0, 1)
    line = CouplingMap.from_line(qubits)
    options = {"initial_layout": layout, "optimization_level": 0, "seed_transpiler": 1}
    return transpile(theirs, coupling_map=line, **options)


def test_a_chips_idle_qubits_are_left_out_only_if_registers_are_followed():
    compiled = on_a_line([2, 4])
    compiled.barrier()
    design = as_circuit(compiled, address="address", bus="bus")
    assert final_values(design) == {"address": 1, "bus": 1, "work": 0}
    assert design.widths["work"] == 1
    assert as_circuit(compiled).widths == {"q": 8}
    assert as_circuit(on_a_line([2, 3]), address=[2], bus=[3]).widths["work"] == 6


def test_the_indices_of_the_original_circuit_get_a_warning():
    with pytest.warns(RuntimeWarning) as caught:
        as_circuit(on_a_line([5, 6]), address=[0], bus=[1])
    said = " ".join(str(one.message) for one in caught)
    assert "no gate touches address" in said
    assert "no gate touches bus" in said
    assert "the layout puts no qubit" in said
    with pytest.warns(RuntimeWarning, match="routing moves it"):
        as_circuit(on_a_line([2, 5]), address=[2], bus=[5])


def test_an_unknown_register_is_named():
    with pytest.raises(ValueError, match=r"no register 'data'; it has .*'address'"):
        as_circuit(on_a_line([2, 3]), address="address", bus="data")


@pytest.mark.parametrize("name", ODD_NAMES)
def test_a_sub_circuit_may_have_any_name(name):
    block = QuantumCircuit(2, name=name)
    block.cx(0, 1)
    theirs = QuantumCircuit(2)
    theirs.x(0)
    theirs.append(block, [0, 1])
    assert final_values(as_circuit(theirs)) == {"q": 3}


def test_bits_outside_a_register_are_recorded_apart():
    theirs = QuantumCircuit(2, 1)
    theirs.add_bits([Clbit()])
    theirs.x([0, 1])
    theirs.measure([0, 1], [0, 1])
    found = as_circuit(theirs).run().measurements
    assert {key: value.tolist() for key, value in found.items()} == {"c": [1], "c_[1]": [1]}


def test_a_gate_that_is_bound_after_its_control():
    angle = Parameter("angle")
    block = QuantumCircuit(3)
    block.rx(angle, 0)
    block.ccx(0, 1, 2)
    theirs = QuantumCircuit(5)
    theirs.append(block.to_gate().control(2, ctrl_state=1, annotated=False), range(5))
    bound = theirs.assign_parameters([0.7])
    assert_same_but_for_a_phase(unitary_of(as_circuit(bound)), Operator(bound).data)


def test_a_fractional_power_between_controls():
    gate = library.SwapGate().control(1, annotated=True).power(0.3, annotated=True)
    theirs = QuantumCircuit(4)
    theirs.append(gate.inverse(annotated=True).control(1, ctrl_state=0, annotated=True), range(4))
    assert_same_but_for_a_phase(unitary_of(as_circuit(theirs)), Operator(theirs).data)


def evolution(*labels):
    hamiltonian = SparsePauliOp(list(labels), np.arange(1, len(labels) + 1))
    theirs = QuantumCircuit(hamiltonian.num_qubits)
    theirs.append(library.PauliEvolutionGate(hamiltonian, 0.4), theirs.qubits)
    return theirs, expm(-0.4j * hamiltonian.to_matrix())


@pytest.mark.parametrize("labels", [("XI", "ZZ"), ("XIII", "ZYIZ"), ("ZZIIIII", "IIIIIXX")])
def test_an_evolution_is_exact(labels):
    theirs, wanted = evolution(*labels)
    assert_same_but_for_a_phase(unitary_of(as_circuit(theirs)), wanted)


def test_a_wide_evolution_is_not_approximated_in_silence():
    with pytest.raises(ValueError, match=r"'PauliEvolution'.*approximation"):
        as_circuit(evolution("XIIIIII", "ZIIIIIZ")[0])


def test_a_toffoli_up_to_phases_counts_as_one():
    theirs = QuantumCircuit(4)
    theirs.rccx(0, 1, 2)
    theirs.rcccx(0, 1, 2, 3)
    theirs.iswap(0, 1)
    theirs.append(library.QFTGate(3), range(3))
    found = as_circuit(theirs).resources()
    assert found.gates == {"c3x": 1, "ccx": 1, "unitary": 2}
    assert (found.toffolis, found.matrices) == (1 + 3, {2: 1, 3: 1})


def test_noise_by_steps_warns_of_a_delay():
    theirs = moving_a_one()
    theirs.delay(1000, 1, unit="us")
    design = as_circuit(theirs)
    assert design.resources().steps == 2
    decay = Noise(channels=[jqram.thermal_relaxation(100, None, 0.1)])
    for _ in range(2):  # the second call finds its tables ready
        with pytest.warns(RuntimeWarning, match=r"delay of 0.001 s on bus\[0\]"):
            jqram.fidelity(design, State.uniform(design), decay, 10)
    design.with_noise(Noise(gates=1e-3))  # this noise has nothing to do with time


def nested(levels, calls):
    gate = library.XGate()
    for level in range(levels):
        definition = QuantumCircuit(1)
        for _ in range(calls):
            definition.append(gate, [0], copy=False)
        gate = Gate(f"level_{level}", 1, [])
        gate.definition = definition
    return gate.definition


def test_what_is_past_the_limits_is_refused_before_it_is_written_out():
    looped = QuantumCircuit(1)
    with looped.for_loop(range(10**9)):
        looped.x(0)
    for theirs in looped, nested(40, calls=2):
        with pytest.raises(ValueError, match=r"limit of 2\*\*22"):
            as_circuit(theirs)
    with pytest.raises(ValueError, match="nested too deeply"):
        as_circuit(nested(300, calls=1))
    assert final_values(as_circuit(nested(150, calls=1))) == {"q": 1}
