"""From a design and the name of a method to its program."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from jqram.arguments import checks
from jqram.arguments.warning import warn
from jqram.circuits.circuit import Circuit
from jqram.circuits.methods.design import Design, selected
from jqram.circuits.methods.ideal import ideal_output
from jqram.circuits.methods.pairs import NoPairsError, PairLosses, PairProgram
from jqram.circuits.methods.trajectories import TrajectoryLosses, TrajectoryProgram
from jqram.model.noise import Noise
from jqram.model.state import State, checked_state
from jqram.runtime.batches import Budget
from jqram.runtime.streams import Stream

METHODS = "auto", "pairs", "full"

DesignProgram = PairProgram | TrajectoryProgram


class _Prepared(NamedTuple):
    """A program, with what was asked for, the methods that it serves, and its warnings."""

    asked: tuple
    methods: tuple[str, ...]
    program: DesignProgram
    cautions: list[str]


# A circuit keeps the program of its last call, since packing it takes longer than a short run.
_last: WeakKeyDictionary[Circuit, _Prepared] = WeakKeyDictionary()


def prepare(
    circuit: Circuit,
    state: State,
    noise: Noise,
    postselect: Any,
    method: str,
    platform: str,
    budget: Budget,
    other_registers: tuple[str, ...] = (),
) -> DesignProgram:
    """The program of a method. `"auto"` takes pairs unless something branches in the middle."""
    checks.one_of("for a Circuit, method", method, METHODS)
    state = checked_state("state", state)
    noise = checks.instance("noise", noise, Noise)._snapshot()
    # Operations are only ever added to a circuit, so their number tells its versions apart.
    asked = (
        len(circuit._operations),
        state,
        noise,
        selected(circuit, postselect),
        platform,
        other_registers,
    )
    known = _last.get(circuit)
    if known is not None and known.asked == asked and method in known.methods:
        for caution in known.cautions:
            warn(caution)
        return known.program
    design = Design(circuit, state, noise, postselect, other_registers)
    program = _program(design, method, platform, budget)
    methods = ("auto", "pairs") if isinstance(program, PairProgram) else (method, "full")
    _last[circuit] = _Prepared(asked, methods, program, design.cautions)
    return program


def _program(design: Design, method: str, platform: str, budget: Budget) -> DesignProgram:
    if method != "full":
        try:
            return PairProgram(design, platform, budget)
        except NoPairsError:
            if method == "pairs":
                raise
    ideal = ideal_output(design, budget)
    return TrajectoryProgram.of(design, design.ends.merged().instructions, ideal, design.selected)


def losses_of(program: DesignProgram, stream: Stream, budget: Budget) -> Any:
    """The `ShotSource` of a program."""
    if isinstance(program, PairProgram):
        return PairLosses(program, stream, budget)
    return TrajectoryLosses(program, stream, budget)
