"""The step in which each gate of a circuit runs."""

from collections.abc import Sequence

from jqram.circuits.operations import (
    Barrier,
    Instruction,
    Mark,
    Noisy,
    Operation,
    Tick,
    check_size,
    qubits_of,
    written_out,
)


def timeline(instructions: Sequence[Instruction], qubits: int) -> tuple[list[int], int]:
    """The step of each instruction, counted from 1, and how many steps there are.

    Noise takes no step. Between ticks it gets the step that it stands in, and otherwise 0.
    """
    if any(isinstance(instruction, Tick) for instruction in instructions):
        return _by_ticks(instructions)
    return _as_early_as_possible(instructions, qubits)


def by_step(circuit: Sequence[Operation], qubits: int) -> list[list[Instruction]]:
    """The gates and the noise of each step. Noise joins the last gate before it on its qubits."""
    check_size(circuit)
    instructions, reached = list(written_out(circuit)), [1] * qubits
    steps, total = timeline(instructions, qubits)
    found: list[list[Instruction]] = [[] for _ in range(max(total, bool(instructions)))]
    for instruction, step in zip(instructions, steps, strict=True):
        if isinstance(instruction, Mark):
            continue
        involved = qubits_of(instruction)
        latest = max(reached[qubit] for qubit in involved)
        if 0 < step < latest:
            raise ValueError("noise on several qubits lies across the automatic steps; add ticks")
        for qubit in involved:
            reached[qubit] = step or latest
        found[min(step or latest, len(found)) - 1].append(instruction)
    return found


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
