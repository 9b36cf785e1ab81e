"""Qubits that trade names.

Steps and noise belong to a qubit, whatever it is called. They are therefore worked out on a circuit
in which each qubit keeps its first name, and all trading of names is left to the very end.
"""

from collections.abc import Iterable, Sequence

from jqram.circuits.operations import Instruction, Relabel, moved


def postponed(
    instructions: Iterable[Instruction], qubits: int
) -> tuple[list[Instruction], list[Relabel]]:
    """The same circuit in two parts: all that happens to the qubits, and then their relabelling."""
    holders = list(range(qubits))
    happening: list[Instruction] = []
    for instruction in instructions:
        if isinstance(instruction, Relabel):
            _trade(holders, instruction)
        else:
            happening.append(moved(instruction, holders))
    return happening, relabels_for(holders)


def holders_after(relabels: Iterable[Relabel], qubits: int) -> list[int]:
    """For each name, the first name of the qubit that has it in the end."""
    holders = list(range(qubits))
    for relabel in relabels:
        _trade(holders, relabel)
    return holders


def relabels_for(holders: Sequence[int]) -> list[Relabel]:
    """The fewest trades of two names that give each name q to the qubit `holders[q]`."""
    relabels = []
    is_placed = [False] * len(holders)
    for start in range(len(holders)):
        # Go round one cycle of the permutation. Each trade gives one name to its last holder.
        name = start
        while not is_placed[name]:
            is_placed[name] = True
            if holders[name] != start:
                relabels.append(Relabel((name,), (holders[name],)))
            name = holders[name]
    return relabels


def _trade(holders: list[int], relabel: Relabel) -> None:
    for first, second in zip(relabel.x, relabel.y, strict=True):
        holders[first], holders[second] = holders[second], holders[first]
