"""From a design and the name of a method to its program."""

from typing import Any
from weakref import WeakKeyDictionary

from jqram.arguments import checks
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

# A circuit keeps the program of its last call, since packing it takes longer than a short run.
_last: WeakKeyDictionary[Circuit, tuple[tuple, tuple, DesignProgram]] = WeakKeyDictionary()


def prepare(
    circuit: Circuit,
    state: State,
    noise: Noise,
    postselect: Any,
    method: str,
    platform: str,
    other_registers: tuple[str, ...] = (),
) -> DesignProgram:
    """The program of a method. `"auto"` takes pairs unless something branches in the middle."""
    checks.one_of("for a Circuit, method", method, METHODS)
    state, noise = checked_state("state", state), checks.instance("noise", noise, Noise)
    # Operations are only ever added to a circuit, so their number tells its versions apart.
    asked = (
        len(circuit._operations),
        state,
        noise,
        selected(circuit, postselect),
        platform,
        other_registers,
    )
    if (known := _last.get(circuit)) is None or known[0] != asked or method not in known[1]:
        design = Design(circuit, state, noise, postselect, other_registers)
        program = _program(design, method, platform)
        methods = ("auto", "pairs") if isinstance(program, PairProgram) else (method, "full")
        known = _last[circuit] = asked, methods, program
    return known[2]


def _program(design: Design, method: str, platform: str) -> DesignProgram:
    if method != "full":
        try:
            return PairProgram(design, platform)
        except NoPairsError:
            if method == "pairs":
                raise
    ideal = ideal_output(design, Budget())
    return TrajectoryProgram.of(design, design.ends.merged().instructions, ideal, design.selected)


def losses_of(program: DesignProgram, stream: Stream, budget: Budget) -> Any:
    """The `ShotSource` of a program."""
    if isinstance(program, PairProgram):
        return PairLosses(program, stream, budget)
    return TrajectoryLosses(program, stream, budget)
