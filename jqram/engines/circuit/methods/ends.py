"""Taking the gates that branch off the two ends of address and bus.

Those at the start act on the input state instead. Those at the end act alike on the noisy and on
the ideal output, so they are left out of both. Channels among them are turned to match.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from jqram.arguments import checks
from jqram.arrays import host, rounding
from jqram.circuits import operations, relabelling
from jqram.circuits.channels import QubitChannel
from jqram.circuits.operations import Disturb, Gate, Instruction, Relabel
from jqram.circuits.registers import Layout
from jqram.model.state import State


class Ends(NamedTuple):
    """A design in three parts. Bit j of address·2ᵏ + bus is *wire* j."""

    unitaries: dict[int, np.ndarray]  # what the first gates of some wires come to
    before: dict[int, list[Disturb]]  # the channels among those gates, by wire
    middle: list[Instruction]
    after: dict[int, list[Disturb]]
    last_unitaries: dict[int, np.ndarray]
    relabelling: list[Instruction]  # perfect swaps, which give the qubits their last names

    def merged(self) -> "Ends":
        """With at most one channel at each end of a wire."""
        before, after = (
            {wire: _as_one(sites) for wire, sites in end.items() if sites}
            for end in (self.before, self.after)
        )
        return self._replace(before=before, after=after)

    @property
    def instructions(self) -> list[Instruction]:
        """All that is left to simulate."""
        return [*self.first_noise, *self.middle, *self.last_steps]

    @property
    def first_noise(self) -> list[Disturb]:
        """What comes before the middle."""
        return [*chain(*self.before.values())]

    @property
    def last_steps(self) -> list[Instruction]:
        """What comes after it."""
        return [*chain(*self.after.values()), *self.relabelling]


def _as_one(sites: list[Disturb]) -> list[Disturb]:
    return [sites[0]._replace(channel=reduce(QubitChannel.then, (x.channel for x in sites)))]


def split(
    instructions: list[Instruction], relabels: list[Relabel], qubits: Sequence[int], layout: Layout
) -> Ends:
    """Take from each wire as little as leaves none of its outermost gates branching.

    Wire j starts on `qubits[j]`. It ends on whichever qubit has that name after the `relabels`.
    """
    holders = relabelling.holders_after(relabels, layout.qubits)
    starting = {qubit: wire for wire, qubit in enumerate(qubits)}
    ending = {holders[qubit]: wire for wire, qubit in enumerate(qubits)}
    first, rest = _outermost(instructions, starting)
    last, rest = _outermost(rest[::-1], ending)
    found = Ends({}, {}, rest[::-1], {}, {}, list(operations.simple(relabels)))
    for qubit, steps in first.items():
        unitary, sites = noise_then_gates(steps)
        wire = starting[qubit]
        found.unitaries[wire] = unitary
        found.before[wire] = [x._replace(channel=x.channel.turned(unitary)) for x in sites]
    for qubit, steps in last.items():
        unitary, sites = noise_then_gates(steps[::-1])
        wire = ending[qubit]
        found.last_unitaries[wire] = unitary
        found.after[wire] = sites
    return found


def with_ends_apart(
    instructions: list[Instruction], qubits: Sequence[int], state: State, bus_bits: int
) -> tuple[list[Instruction], State]:
    """The same circuit and input, with what branches at the ends of the wires at its very ends.

    All that lies between is then one stretch for the sparse kernel. First gates with no noise among
    them act on the input instead.
    """
    first, rest = _outermost(instructions, qubits)
    last, rest = _outermost(rest[::-1], qubits)
    noisy: list[Instruction] = []
    unitaries = {}
    for qubit, steps in first.items():
        unitary, sites = noise_then_gates(steps)
        if sites:
            noisy += steps
        else:
            unitaries[qubits.index(qubit)] = unitary
    circuit = [*noisy, *reversed([*chain(*last.values()), *rest])]
    return circuit, prepared(state, unitaries, bus_bits) if unitaries else state


def _outermost(
    instructions: list[Instruction], qubits: Iterable[int]
) -> tuple[dict[int, list[Instruction]], list[Instruction]]:
    """What acts on each of some qubits alone, up to the last of it that branches; and all else."""
    alone: dict[int, list[int]] = {qubit: [] for qubit in qubits}
    indices = dict(alone)
    counts = dict[int, int]()
    for index, step in enumerate(instructions):
        involved = operations.qubits_of(step)
        is_single = len(involved) == 1 and not operations.is_collapse(step)
        for qubit in alone.keys() & involved:
            if not (is_single and isinstance(step, Gate | Disturb)):
                del alone[qubit]
                continue
            alone[qubit].append(index)
            if operations.branches(step):
                counts[qubit] = len(alone[qubit])
        if not alone:
            break
    taken = {qubit: indices[qubit][:count] for qubit, count in counts.items()}
    gone = set(chain(*taken.values()))
    rest = [step for index, step in enumerate(instructions) if index not in gone]
    return {qubit: [instructions[i] for i in own] for qubit, own in taken.items()}, rest


def noise_then_gates(steps: list[Instruction]) -> tuple[np.ndarray, list[Disturb]]:
    """Channels and then one unitary, which do what some gates and channels on a qubit do."""
    unitary = np.eye(2, dtype=complex)
    sites = []
    for step in steps:
        if isinstance(step, Disturb):
            sites.append(step._replace(channel=step.channel.turned(unitary.conj().T)))
        elif isinstance(step, Gate):
            unitary = np.reshape(step.matrices[0], (2, 2)) @ unitary
    return unitary, sites


def prepared(state: State, unitaries: dict[int, np.ndarray], bus_bits: int) -> State:
    """The state after a unitary on each of some wires."""
    (live,) = state.amplitudes.nonzero()
    value = ((state.addresses << bus_bits) | state.data)[live]
    amplitude = state.amplitudes[live]
    # A wire that is alike in all branches is sure to double them, so the worst is refused at once.
    varying = int(np.bitwise_or.reduce(value ^ value[0]))
    doublings = sum(
        np.abs(matrix).min() > 1e-7 and not (varying >> wire) & 1
        for wire, matrix in unitaries.items()
    )
    _check_size(len(np.unique(value & ~sum(1 << wire for wire in unitaries))) << int(doublings))
    for wire, matrix in unitaries.items():
        rest, group = np.unique(value & ~(1 << wire), return_inverse=True)
        _check_size(2 * len(rest))
        terms = matrix[:, (value >> wire) & 1] * amplitude
        amplitude, size = (
            np.concatenate([host.sum_by(group, row, len(rest)) for row in rows])
            for rows in (terms, np.abs(terms))
        )
        is_left = np.abs(amplitude) > rounding.DOUBLE_SUM * size
        value = np.append(rest, rest | (1 << wire))[is_left]
        amplitude = amplitude[is_left]
    return State(value >> bus_bits, value & ((1 << bus_bits) - 1), amplitude)


def _check_size(branches: int) -> None:
    advice = "give fewer branches, or put fewer Hadamards on the bus"
    checks.listable("the state after the first gates", branches, advice)


def source_of(value: int, state: State, unitaries: dict[int, np.ndarray], bus_bits: int) -> int:
    """The index of the branch of `state` that adds most to one branch of the prepared state."""
    own = (state.addresses << bus_bits) | state.data
    share = np.abs(state.amplitudes) * (
        ((own ^ value) & ~sum(1 << wire for wire in unitaries)) == 0
    )
    for wire, matrix in unitaries.items():
        share = share * np.abs(matrix[(value >> wire) & 1, (own >> wire) & 1])
    return int(share.argmax())
