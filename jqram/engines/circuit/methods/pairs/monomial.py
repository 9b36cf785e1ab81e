"""A design as a *monomial* circuit, whose gates only permute basis states and give them phases."""

from collections import deque
from collections.abc import Iterator, Sequence

from jqram.circuits import operations, synthesis
from jqram.circuits.operations import Disturb, Gate, Instruction, Query, Rotation, Xor
from jqram.engines.circuit.methods.design import Design


class NoPairsError(ValueError):
    """Pairs cannot follow a circuit."""

    def __init__(self, cause: str) -> None:
        self.cause = cause
        super().__init__(
            f'{cause}. method="pairs" takes gates that permute basis states or give them phases, '
            'and others only on single qubits at the two ends of address and bus; use method="full"'
        )

    def __reduce__(self) -> tuple:
        return NoPairsError, (self.cause,)


def takes_pairs(design: Design) -> bool:
    """Does nothing branch between the ends of its wires?"""
    try:
        deque(without_branching(design.ends.middle, design), maxlen=0)
    except NoPairsError:
        return False
    return True


def without_branching(steps: Sequence[Instruction], design: Design) -> Iterator[Instruction]:
    """The instructions with their look-ups written out, or a `NoPairsError`."""
    for step in steps:
        if isinstance(step, Query):
            raise NoPairsError("the circuit has a noisy query")
        if isinstance(step, Xor | Rotation):
            try:
                gates: list[Gate] = synthesis.look_up_gates(step)
            except ValueError as error:
                raise NoPairsError(f"a look-up cannot be written as gates: {error}") from None
            yield from without_branching(gates, design)
        elif operations.branches(step):
            what = f"channel {step.channel.name!r}" if isinstance(step, Disturb) else "a gate"
            where = design.layout.name(operations.qubits_of(step)[0])
            raise NoPairsError(f"{what} on {where} branches")
        else:
            yield step
