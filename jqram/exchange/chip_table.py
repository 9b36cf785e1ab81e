"""A calibration as tables, which is how Qiskit and Aer give it. Its wires are numbers."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from jqram.aliases import Foreign
from jqram.arguments import foreign
from jqram.circuits import chip, operations
from jqram.circuits.channels import QubitChannel
from jqram.circuits.chip import Chip, ChipErrors
from jqram.circuits.noise import readout_channel
from jqram.circuits.operations import Disturb, Instruction, Native, Wait
from jqram.circuits.registers import Layout
from jqram.exchange import limits

Place = tuple[int, ...] | None  # some wires in a gate's own order, or all that have no entry
Error = QubitChannel | Foreign | None  # one of Aer's is converted when it is first needed

_BROKEN = 0.3  # the process fidelity of a gate that forgets its input is at most 0.25
_IS_BROKEN = "the calibration marks {} as broken; compile the circuit to avoid that"
_HAS_NO_ERROR = "the noise model does not know {}, and so gives no error there"


class Lifetime(NamedTuple):
    """T1 and T2 of a qubit, in seconds, and the share of level 1 to which it relaxes."""

    t1: float
    t2: float
    excited: float = 0.0

    def over(self, seconds: float) -> QubitChannel:
        """Populations relax by 1 − exp(−t/T1), and coherences by 1 − exp(−t/T2)."""
        relaxed = -np.expm1(-seconds / self.t1)
        dephased = -np.expm1(-seconds / self.t2)
        up = relaxed * self.excited
        down = relaxed - up
        change = np.diag([-up, -dephased, -dephased, -down]).astype(complex)
        change[3, 0] = up
        change[0, 3] = down
        return QubitChannel(change, "relaxation")


@dataclass(frozen=True)
class ChipTables:
    """What is known of a chip.

    Attributes:
        errors: by the name of a gate and its place. None is for a perfect gate. The first wire is
            the least significant qubit of a channel, as it is in Qiskit.
        readout: p(read 1 | 0) and p(read 0 | 1), by place.
        lifetimes: for the wires that relax during a delay.
        dt: the period of the chip's clock, in seconds.
        is_complete: whether the chip can run nothing but what `errors` lists. Otherwise any other
            gate is perfect.
    """

    errors: Mapping[tuple[str, Place], Error]
    readout: Mapping[Place, tuple[float, float]] = field(default_factory=dict)
    lifetimes: Mapping[int, Lifetime] = field(default_factory=dict)
    dt: float | None = None
    is_complete: bool = False


class TableChip(Chip):
    """An error follows its gate, and comes before a measurement. That is how Aer places it."""

    def __init__(self, name: str, tables: ChipTables) -> None:
        super().__init__(name, _digest_of(tables))
        self.tables = tables
        self._converted: dict[tuple[str, Place], QubitChannel] = {}

    @property
    def couplings(self) -> tuple[tuple[int, int], ...]:
        """See `Chip.couplings`."""
        places = (place for _, place in self.tables.errors if place and len(place) == 2)
        return tuple(sorted({(min(place), max(place)) for place in places}))

    def channel_of(self, key: tuple[str, Place]) -> QubitChannel | None:
        """The error of one entry of the table."""
        error = self.tables.errors[key]
        if error is None or isinstance(error, QubitChannel):
            return error
        if key not in self._converted:
            if getattr(error, "num_qubits", 0) > limits.MAX_CHANNEL_QUBITS:
                raise ValueError(f"the error of {key[0]!r} is on over three qubits")
            self._converted[key] = QubitChannel.of_kraus(np.array(foreign.kraus(error)), key[0])
        return self._converted[key]

    def errors_of(self, instructions: Sequence[Instruction], layout: Layout) -> ChipErrors:
        """See `Chip.errors_of`."""
        found = ChipErrors()
        relaxation = cache(Lifetime.over)
        checked = cache(lambda gate, is_whole: self._error_of(gate, is_whole, found))
        is_whole = True  # the toolkit's gate is one instruction
        for index, step in enumerate(instructions):
            if (gate := chip.checked_native(step, layout)) is None:
                continue
            if not gate.qubits:
                is_whole = False
                continue
            record = operations.record_of(step)
            if (channel := checked(gate, is_whole)) is not None:
                error = Disturb(channel, gate.qubits, when=operations.condition_of(step))
                size = (
                    0 if isinstance(step, Wait) or operations.is_collapse(step) else channel.qubits
                )
                found.add(index if record is None else index - 1, error, size)
            if record is not None and any(chances := self._readout_of(gate)):
                found.add(index, Disturb(readout_channel(*chances), gate.qubits, record=record))
            if isinstance(step, Wait):
                for qubit, wire in zip(gate.qubits, gate.wires, strict=True):
                    lifetime = self.tables.lifetimes.get(cast(int, wire))
                    if lifetime is not None and (seconds := self._seconds_of(step, gate)):
                        found.add(index, Disturb(relaxation(lifetime, seconds), (qubit,)))
            is_whole = True
        return found

    def _error_of(self, gate: Native, is_whole: bool, found: ChipErrors) -> QubitChannel | None:
        if not all(isinstance(wire, int) for wire in gate.wires):
            raise ValueError(
                f"this calibration is for Qiskit's qubits, and not for {chip.described(gate)}"
            )
        errors = self.tables.errors
        name = gate.label or gate.name
        keys = (key for key in [(name, cast(Place, gate.wires)), (name, None)] if key in errors)
        if (key := next(keys, None)) is None:
            self._note_unknown(gate, is_whole, found)
            return None
        channel = self.channel_of(key)
        if channel is not None and channel.qubits != len(gate.qubits):
            raise ValueError(f"{chip.described(gate)} has an error on {channel.qubits} qubit(s)")
        if channel is not None and 1 + channel.change.trace().real / len(channel.change) < _BROKEN:
            found.doubt(_IS_BROKEN, gate)
        return channel

    def _note_unknown(self, gate: Native, is_whole: bool, found: ChipErrors) -> None:
        """Aer looks for an error under the label of a gate that has one, and not under its name."""
        errors = self.tables.errors
        is_known = (gate.name, gate.wires) in errors or (gate.name, None) in errors
        if not is_known and gate.name != "delay" and (self.tables.is_complete or not is_whole):
            raise ValueError(
                f"the calibration {self.name!r} does not know {chip.described(gate)}; compile the "
                "circuit for that chip"
            )
        if gate.name not in ("delay", "measure", "reset"):
            found.doubt(_HAS_NO_ERROR, gate)

    def _readout_of(self, gate: Native) -> tuple[float, float]:
        readout = self.tables.readout
        return readout.get(cast(Place, gate.wires), readout.get(None, (0.0, 0.0)))

    def _seconds_of(self, wait: Wait, gate: Native) -> float:
        if wait.duration is None:
            raise ValueError(f"{chip.described(gate)} has no fixed length; schedule the circuit")
        if wait.unit == "s":
            return wait.duration
        if self.tables.dt is None:
            raise ValueError(f"{chip.described(gate)} is in dt, but the calibration has no dt")
        return wait.duration * self.tables.dt


def _digest_of(tables: ChipTables) -> str:
    """Each of Aer's errors has an id of its own, and never changes."""
    digest = hashlib.sha256(repr((tables.readout, tables.lifetimes, tables.dt)).encode())
    for key, error in tables.errors.items():
        digest.update(repr((key, getattr(error, "id", None), tables.is_complete)).encode())
        if isinstance(error, QubitChannel):
            digest.update(error.change.tobytes())
    return digest.hexdigest()
