"""The step in which each gate of a circuit runs."""

from collections.abc import Sequence

from jqram.circuits.operations import Barrier, Instruction, Mark, Noisy, Tick, qubits_of


def timeline(instructions: Sequence[Instruction], qubits: int) -> tuple[list[int], int]:
    """The step of each instruction, counted from 1, and how many steps there are.

    Noise takes no step. Between ticks it gets the step that it stands in, and otherwise 0.
    """
    if any(isinstance(instruction, Tick) for instruction in instructions):
        return _by_ticks(instructions)
    return _as_early_as_possible(instructions, qubits)


def _by_ticks(instructions: Sequence[Instruction]) -> tuple[list[int], int]:
    steps, step, total = [], 1, 0
    for instruction in instructions:
        steps.append(step)
        if not isinstance(instruction, Noisy | Barrier):
            total = step
        step += isinstance(instruction, Tick)
    return steps, total


def _as_early_as_possible(
    instructions: Sequence[Instruction], qubits: int
) -> tuple[list[int], int]:
    steps, busy_until = [], [0] * qubits
    for instruction in instructions:
        if isinstance(instruction, Noisy):
            steps.append(0)
            continue
        involved = qubits_of(instruction)
        step = max([busy_until[qubit] for qubit in involved]) + (not isinstance(instruction, Mark))
        for qubit in involved:
            busy_until[qubit] = step
        steps.append(step)
    return steps, max(busy_until)
