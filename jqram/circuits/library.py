"""Circuits built gate by gate: the filtered query, and Grover search."""

from jqram.circuits.circuit import Circuit
from jqram.circuits.registers import Qubits
from jqram.filtering.filtration import MAX_LEVEL
from jqram.model import checks
from jqram.model.noise import Noise
from jqram.model.qram import QRAM


def filtered_query(
    circuit: Circuit, qram: QRAM, noise: Noise, memory: Qubits, ancilla: Qubits, control: Qubits
) -> Circuit:
    """Append error filtration, at a level equal to the width of `control`.

    `memory` and `ancilla` are each `[address, bus]`. `control` must hold 0, and does so again
    afterwards. The ancilla is left used: reset it or leave it alone.
    """
    level = checks.integer("the width of control", len(circuit[control]), 1, MAX_LEVEL)
    wires, bits = circuit[ancilla], qram.data_bits
    circuit.h(control)
    for call in range(1 << level):
        circuit.swap(memory, ancilla, where={circuit[control]: call})
        circuit.query(qram, wires[bits:], wires[:bits], noise)
        circuit.swap(memory, ancilla, where={circuit[control]: call})
    return circuit.h(control).postselect(control, 0)


def grover(qram: QRAM, noise: Noise, iterations: int, level: int = 0) -> Circuit:
    """Grover search, in register `"address"`, for the addresses whose word is odd.

    With `level` above 0, each query is filtered with an all-zero ancilla.

    >>> import jqram
    >>> search = grover(jqram.QRAM([0, 0, 1, 0]), jqram.Noise(), iterations=1)
    >>> search.run().probabilities("address").value.round(5)
    array([0., 0., 1., 0.])
    """
    n, k = checks.instance("qram", qram, QRAM).address_bits, qram.data_bits
    level = checks.integer("level", level, 0, MAX_LEVEL)
    spare = {"ancilla": n + k, "control": level} if level else {}
    circuit = Circuit(address=n, bus=k, **spare)
    # In |−⟩, bus bit 0 turns the lookup into a sign. In |+⟩, the other bits ignore it.
    circuit.h("address").x(circuit["bus"][0]).h("bus")
    for _ in range(checks.integer("iterations", iterations, 0, 1 << 20)):
        if level:
            filtered_query(circuit, qram, noise, ["address", "bus"], "ancilla", "control")
            circuit.reset("ancilla")
        else:
            circuit.query(qram, "address", "bus", noise)
        circuit.h("address").negate(where={"address": 0}).h("address")
    return circuit
