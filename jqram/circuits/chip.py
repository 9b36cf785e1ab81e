"""The errors of a chip, which go by the names and the wires that a toolkit gave its gates."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

from jqram.circuits import operations
from jqram.circuits.channels import QubitChannel
from jqram.circuits.operations import Disturb, Instruction, Mark, Native, Origin, Stepless, Wait
from jqram.circuits.registers import Layout
from jqram.circuits.resources import kind_of
from jqram.model.calibration import Calibration

PART = "calibration"  # as `Origin.part`
_MOST_NAMED = 5


class ChipErrors:
    """Those of one circuit, at full strength.

    Attributes:
        after: for the index of an instruction, the errors that follow it. The start is −1.
    """

    def __init__(self) -> None:
        self.after: dict[int, list[Disturb]] = defaultdict(list)
        self._doubts: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, index: int, error: Disturb, gate_size: int = 0) -> None:
        """With a size it counts as the error of a gate, and otherwise as that of its qubits."""
        self.after[index].append(error._replace(origin=Origin(gate_size=gate_size, part=PART)))

    def doubt(self, what: str, gate: Native) -> None:
        """Note a gate that the user should hear of. `what` has {} in the place of such gates."""
        self._doubts[what][described(gate)] = None

    @property
    def cautions(self) -> list[str]:
        """One warning for each kind of doubt."""
        found = []
        for what, gates in self._doubts.items():
            more = len(gates) - _MOST_NAMED
            named = ", ".join(list(gates)[:_MOST_NAMED])
            found.append(what.format(f"{named} and {more:,} more" if more > 0 else named))
        return found


class Chip(Calibration, ABC):
    """A calibration that can list the errors of a circuit."""

    @property
    @abstractmethod
    def couplings(self) -> tuple[tuple[Hashable, Hashable], ...]:
        """The pairs of wires on which it knows a gate."""

    @abstractmethod
    def errors_of(self, instructions: Sequence[Instruction], layout: Layout) -> ChipErrors:
        """A `ValueError` names any gate that the chip cannot run."""


def described(gate: Native) -> str:
    """Such as "'cz' on (3, 4)"."""
    return f"{gate.label or gate.name!r} on ({', '.join(map(str, gate.wires))})"


def checked_native(instruction: Instruction, layout: Layout) -> Native | None:
    """What a toolkit called an instruction. It is None only for one that a chip does not run."""
    native = operations.native_of(instruction)
    is_wait = isinstance(instruction, Wait)
    if native is not None or (isinstance(instruction, Stepless | Mark) and not is_wait):
        return native
    where = ", ".join(map(layout.name, operations.qubits_of(instruction)))
    if is_wait:
        raise ValueError(
            f"a calibration cannot time the wait on {where}, since it is that of a box or lies "
            "under a condition"
        )
    raise ValueError(
        f"a calibration knows gates by their names on a chip, but {kind_of(instruction)!r} on "
        f"{where} has none. Compile the design, as with to_qiskit and qiskit.transpile, and import "
        "that with as_circuit"
    )


def wires_of(instructions: Iterable[Instruction]) -> dict[int, Hashable]:
    """The toolkit's wire of each qubit, as far as the gates tell."""
    wires: dict[int, Hashable] = {}
    for native in filter(None, map(operations.native_of, instructions)):
        wires.update(zip(native.qubits, native.wires, strict=False))
    return wires


def scaled(channel: QubitChannel, scale: float) -> QubitChannel:
    """(1 − s)·identity + s·E."""
    return channel if scale == 1 else QubitChannel(scale * channel.change, channel.name)
