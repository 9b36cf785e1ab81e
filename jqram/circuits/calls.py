"""A design as one gate of another circuit.

Each call has fresh work qubits. A simulator gets the design's own gates on a hidden register, and a
reset of that register after them, so all calls can share it.
"""

from collections.abc import Sequence
from functools import cache

from jqram.circuits import operations
from jqram.circuits.operations import (
    Call,
    Instruction,
    Noisy,
    Operation,
    Origin,
    Repeat,
)
from jqram.circuits.registers import Layout

_HIDDEN = "the work qubits of a query"


def _in_step(instruction: Instruction, step: int) -> Instruction:
    """To the circuit around it, the noise of a call is written in, and lies in one step."""
    if not isinstance(instruction, Noisy):
        return instruction
    return instruction._replace(origin=Origin(step, step, instruction.origin.gate_size))


def inlined(circuit: Sequence[Operation], layout: Layout) -> tuple[Sequence[Operation], Layout]:
    """The circuit with each call written out, and its registers with the hidden one on top."""
    calls = [x for x in operations.written_out(circuit, once=True) if isinstance(x, Call)]
    if not calls:
        return circuit, layout
    hidden = range(layout.qubits, layout.qubits + max(call.source.work for call in calls))

    @cache
    def block_of(call: Call) -> Repeat:
        steps = call.source.instructions
        work = hidden[: call.source.work]
        to = [*call.y, *call.x, *work]
        in_order = operations.backwards(steps) if call.is_inverse else steps
        gates = (_in_step(operations.moved(step, to), call.step) for step in in_order)
        if call.when is not None:
            gates = (operations.conditioned(step, call.when) for step in gates)
        return Repeat((*gates, *map(operations.reset, work)), 1)

    def replaced(operation: Operation) -> Operation:
        if isinstance(operation, Repeat):
            return operation._replace(block=tuple(map(replaced, operation.block)))
        return block_of(operation) if isinstance(operation, Call) else operation

    return list(map(replaced, circuit)), layout.with_hidden(_HIDDEN, len(hidden))
