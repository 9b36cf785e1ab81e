"""What a circuit keeps of a design that it calls."""

from jqram.circuits import operations, records
from jqram.circuits.noise import NoisyCircuit
from jqram.circuits.operations import Gate, Instruction, Noisy, NoisyDesign, Query, Wires
from jqram.circuits.registers import Layout


def callable_form(design: NoisyCircuit, layout: Layout, wires: Wires) -> NoisyDesign:
    """From a design with its noise written in, and the qubits of its bus and its address."""
    listed, layout = records.lowered([*design.instructions, *design.relabels], layout)
    work = [qubit for qubit in range(layout.qubits) if qubit not in wires]
    number = {qubit: index for index, qubit in enumerate([*wires, *work])}
    steps = [_unrecorded(operations.moved(step, number)) for step in operations.simple(listed)]
    is_noisy = any(isinstance(step, Noisy | Query) for step in steps)
    return NoisyDesign(tuple(steps), len(work), is_noisy)


def _unrecorded(step: Instruction) -> Instruction:
    return step._replace(key=None) if isinstance(step, Gate) and step.key else step
