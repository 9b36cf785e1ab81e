"""A design as a *monomial* circuit, whose gates only permute basis states and give them phases."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from jqram.circuits import operations, synthesis
from jqram.circuits.operations import (
    Disturb,
    Gate,
    Instruction,
    Kind,
    Query,
    Rotation,
    Swap,
    Xor,
)
from jqram.engines.circuit.methods import ends
from jqram.engines.circuit.methods.deferred import Toss
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.frames.search import in_frames
from jqram.engines.circuit.methods.frames.tracking import StaysOpenError


class NoPairsError(ValueError):
    """Pairs cannot follow a circuit."""

    def __init__(self, cause: str) -> None:
        self.cause = cause
        super().__init__(
            f'{cause}. method="pairs" takes gates that permute basis states or give them phases, '
            "and such gates as a compiler writes them. It takes others only on single qubits, "
            'before a measurement or at the two ends of address and bus; use method="full"'
        )

    def __reduce__(self) -> tuple:
        return type(self), (self.cause,)


class NoFramesError(NoPairsError):
    """The cause is a stretch of gates that branch, and do not come back."""


class SelectedFramesError(NoPairsError):
    """The cause is post-selection of a compiled circuit."""


class Monomial(NamedTuple):
    """A design as pairs see it.

    Attributes:
        design: with the `ends` that belong to these steps.
        steps: all that is left to simulate. There is no look-up, and no gate that branches.
        is_in_frames: whether they were found within a compiled circuit. Channels may then branch.
    """

    design: Design
    steps: list[Instruction | Toss]
    is_in_frames: bool = False


def takes_pairs(design: Design) -> bool:
    """Can they follow all that lies between the ends of its wires?"""
    try:
        monomial(design)
    except NoPairsError:
        return False
    return True


def monomial(design: Design, *, joins_noise: bool = True) -> Monomial:
    """Unless it `joins_noise`, each site keeps its own channel and its origin."""
    try:
        found = _as_written(design, joins_noise)
    except NoPairsError as error:
        if not any(isinstance(x, Gate) and operations.branches(x) for x in design.ends.middle):
            raise
        found = _compiled(design, joins_noise, error.cause)
    if design.is_selected and any(isinstance(step, Toss) for step in found.steps):
        _check_nothing_merges(found.steps, design)
    return found


def _as_written(design: Design, joins_noise: bool) -> Monomial:
    design = copy.copy(design)
    design.ends = parts = design.ends.merged() if joins_noise else design.ends
    middle = _with_tosses(_without_look_ups(parts.middle), design)
    return Monomial(design, [*parts.first_noise, *middle, *parts.last_steps])


def _compiled(design: Design, joins_noise: bool, cause: str) -> Monomial:
    happening = design.instructions[: len(design.instructions) - len(design.ends.relabelling)]
    try:
        parts, steps = in_frames(design, _without_look_ups(happening), joins_noise=joins_noise)
    except StaysOpenError as error:
        qubits = ", ".join(map(design.layout.name, error.qubits))
        raise NoFramesError(
            f"{cause}, and from about gate {error.gates_before + 1:,} on, the gates on {qubits} do "
            "not come back to a permutation of basis states"
        ) from None
    if design.is_selected and any(isinstance(x, Disturb) and x.channel.branches for x in steps):
        raise SelectedFramesError(
            "the design is post-selected, and has noise within a gate that branches"
        )
    return Monomial(design.with_ends(parts), steps, is_in_frames=True)


def _without_look_ups(steps: Iterable[Instruction]) -> Iterator[Instruction]:
    for step in steps:
        if isinstance(step, Query):
            raise NoPairsError("the circuit has a noisy query")
        if not isinstance(step, Xor | Rotation):
            yield step
            continue
        try:
            gates = synthesis.look_up_gates(step)
        except ValueError as error:
            raise NoPairsError(f"a look-up cannot be written as gates: {error}") from None
        yield from gates


def _with_tosses(steps: Iterable[Instruction], design: Design) -> Iterator[Instruction | Toss]:
    """Once a qubit branches, it must meet no other until it is measured or reset."""
    waiting: dict[int, list[Instruction]] = {}
    for step in steps:
        if not waiting and not operations.branches(step):
            yield step
            continue
        involved = operations.qubits_of(step)
        held = [qubit for qubit in involved if qubit in waiting]
        if not held and not operations.branches(step):
            yield step
        elif len(involved) > 1 or (isinstance(step, Gate) and step.kind == Kind.PROJECTS):
            raise _branches(waiting[held[0]][0] if held else step, design)
        elif isinstance(step, Gate) and step.kind == Kind.COLLAPSES:
            yield from _tossed(waiting.pop(step.qubit), step, design)
        else:
            waiting.setdefault(involved[0], []).append(step)
    for own in waiting.values():
        raise _branches(own[0], design)


def _tossed(steps: list[Instruction], collapse: Gate, design: Design) -> list[Instruction | Toss]:
    """What does not branch commutes with a measurement, so the coin may fall before all that."""
    count = 1 + max(index for index, step in enumerate(steps) if operations.branches(step))
    unitary, sites = ends.noise_then_gates(steps[:count])
    for site in filter(operations.branches, sites):
        raise _branches(site, design)
    gate = operations.unitary(unitary, collapse.qubit)
    toss = Toss(gate.matrices[0], gate.qubit, collapse.key) if operations.branches(gate) else gate
    return [*sites, toss, *steps[count:], collapse]


def _branches(step: Instruction, design: Design) -> NoPairsError:
    what = f"channel {step.channel.name!r}" if isinstance(step, Disturb) else "a gate"
    return NoPairsError(f"{what} on {design.layout.name(operations.qubits_of(step)[0])} branches")


def _check_nothing_merges(steps: Sequence[Instruction | Toss], design: Design) -> None:
    """Success is found from populations alone, so no toss may merge two different inputs.

    None can if no wire is erased, and if the wires have an order in which each is changed only by
    earlier ones. The first wire on which two inputs differ then differs until the end.
    """
    wires = {*design.address, *design.bus}
    carries: dict[int, set[int]] = defaultdict(set, {wire: {wire} for wire in wires})
    changed_by: dict[int, set[int]] = defaultdict(set)
    refusal = NoPairsError("under post-selection, a measurement could erase a part of the input")
    for step in steps:
        if isinstance(step, Toss) or (isinstance(step, Gate) and operations.is_collapse(step)):
            if step.qubit in wires or getattr(step, "kind", None) == Kind.PROJECTS:
                raise refusal
            carries[step.qubit] = set()
            continue
        targets: Sequence[int] = ()
        sources = [qubit for qubit, _ in getattr(step, "controls", ())]
        if isinstance(step, Gate) and not step.matrices[0][0]:
            targets = (step.qubit,)
        elif isinstance(step, Swap | Disturb) and len(step.qubits) > 1:
            targets = step.qubits
            sources += step.qubits
        carried = set().union(*(carries[source] for source in sources))
        for target in targets:
            carries[target] |= carried
            changed_by[target] |= carried
    try:
        TopologicalSorter({wire: changed_by[wire] for wire in wires}).prepare()
    except CycleError:
        raise refusal from None
