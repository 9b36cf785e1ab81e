"""Writing a circuit as OpenQASM and reading it back keeps its gates, its steps and its noise."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import qasm3
from qiskit.quantum_info import Operator
from scipy.stats import unitary_group

import jqram
from jqram import Circuit, Noise, load_circuit, to_qasm
from jqram.circuits import operations, synthesis
from tests.exchange.unitaries import assert_same_but_for_a_phase, unitary_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

NAMES = ["address", "bus", "Work", "x", "if", "my register", "pi", "jqram_q0", "θ"]
NOISE = Noise(1e-3, 2e-3, gates={1: 1e-4, 2: 2e-4, 3: 3e-4, 4: 4e-4, 5: 5e-4})


@pytest.fixture(scope="module")
def round_trip(tmp_path_factory):
    path = tmp_path_factory.mktemp("qasm") / "circuit.qasm"

    def there_and_back(circuit):
        path.write_text(to_qasm(circuit), "utf-8")
        return load_circuit(path)

    return there_and_back


def add_a_gate(circuit, rng):
    a, b, c, *spare = rng.permutation(5).tolist()
    where = {qubit: int(rng.integers(2)) for qubit in spare if rng.random() < 0.4}
    toffoli_with_phases = np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]] * np.exp(1j * np.arange(8))
    angle = rng.normal(0, 5)
    choices = [
        lambda: getattr(circuit, rng.choice(list("xyzhst")))(a, where),
        lambda: getattr(circuit, rng.choice(["rx", "ry", "rz", "phase"]))(angle, a, where),
        lambda: circuit.unitary(unitary_group.rvs(2, random_state=rng), a, where),
        lambda: circuit.unitary([[0, 1j], [-1, 0]], a, where),
        lambda: circuit.negate({a: 0, **where}),
        lambda: circuit.swap(a, b, where),
        lambda: circuit.relabel(a, b),
        lambda: circuit._add([synthesis.gate_of(unitary_group.rvs(4, random_state=rng), (a, b))]),
        lambda: circuit._add([synthesis.gate_of(toffoli_with_phases, (a, b, c))]),
        lambda: circuit._add([operations.Virtual((operations.flip(a),), (a,))]),
        lambda: circuit._add([operations.Barrier((a, b))]),
    ]
    choices[rng.integers(len(choices))]()


def random_circuit(rng):
    first, second = rng.choice(NAMES, 2, replace=False).tolist()
    circuit = Circuit(**{first: 3, second: 2})
    has_ticks = rng.random() < 0.5
    for _ in range(rng.integers(1, 12)):
        add_a_gate(circuit, rng)
        while has_ticks and rng.random() < 0.4:
            circuit.tick()
    return circuit


def noise_of(circuit):
    """Each piece of noise that a model writes in, with its qubits, its steps and its strength."""
    written = operations.written_out(circuit.with_noise(NOISE)._operations)
    return [
        (sorted(x.qubits), x.origin, getattr(x, "rate", 0) or x.channel.change.round(13).tolist())
        for x in written
        if isinstance(x, operations.Noisy)
    ]


@given(st.integers(0, 1 << 32))
@settings(max_examples=80)
def test_gates_steps_and_noise_are_kept(round_trip, seed):
    circuit = random_circuit(np.random.default_rng(seed))
    loaded = round_trip(circuit)
    assert list(loaded.widths.items()) == list(circuit.widths.items())
    assert_same_but_for_a_phase(unitary_of(loaded), unitary_of(circuit))
    assert loaded.resources() == circuit.resources()
    assert sorted(noise_of(loaded), key=repr) == sorted(noise_of(circuit), key=repr)


@given(st.integers(0, 1 << 32))
@settings(max_examples=10)
def test_qiskit_reads_the_same_unitary(seed):
    circuit = random_circuit(np.random.default_rng(seed))
    theirs = Operator(qasm3.loads(to_qasm(circuit))).data.reshape(4, 8, 4, 8)
    wanted = theirs.transpose(1, 0, 3, 2).reshape(32, 32)  # its first register is the lowest
    assert_same_but_for_a_phase(unitary_of(circuit), wanted)


def test_look_ups_and_waits_come_back_as_they_were(round_trip):
    circuit = Circuit(x=2, y=2).query(jqram.QRAM([3, 1, 0, 2]), "x", "y")
    circuit.xor(lambda x: 0 * x, "x", "y").rotate(lambda x: x / 3, "x", 0, where={1: 0})
    waits = [operations.Wait((0, 2), 1.5e-7, "s"), operations.Wait((1,), None, "s")]
    loaded = round_trip(circuit._add(waits))
    assert loaded.resources() == circuit.resources()
    assert loaded.resources().gates == {"rotate": 1, "xor": 2}
    assert [(set(x.qubits), x.duration) for x in loaded._operations[3:]] == [
        ({0, 2}, 1.5e-7),
        ({1}, None),
    ]


def test_a_file_with_comments_of_format_1():
    """Release 0.3.0 wrote it from this circuit."""
    circuit = Circuit(address=1, bus=1, **{"my flag": 1}).negate({"address": 0, "bus": 0}).tick()
    circuit.cnot("address", "bus").postselect("my flag", 0).tick()
    circuit = circuit.with_noise(Noise(damping={"bus": 0.125}, gates=0.25))
    loaded = load_circuit(Path(__file__).with_name("format_1.qasm"))
    assert (loaded.widths, loaded.resources()) == (circuit.widths, circuit.resources())
    for found, wanted in zip(loaded._operations, circuit._operations, strict=True):
        assert type(found) is type(wanted)
        if isinstance(wanted, operations.Disturb):
            np.testing.assert_allclose(found.channel.change, wanted.channel.change, atol=1e-14)
        elif isinstance(wanted, operations.Gate):
            np.testing.assert_allclose(found.matrices, wanted.matrices, atol=1e-15)
        elif isinstance(wanted, operations.GateError):
            assert found.rate == wanted.rate
