"""What `to_qasm` says beyond OpenQASM: its comments, and the gates whose names begin `jqram_`.

docs/imports.md describes the format.
"""

import json
import re
from dataclasses import dataclass, field

import numpy as np

from jqram.arguments import checks
from jqram.circuits import noise, operations
from jqram.circuits.channels import QubitChannel
from jqram.circuits.operations import Disturb, Instruction

_FORMATS = 1, 2
_SINCE_FORMAT_2 = {"readout", "reuses_keys"}
_OPENING = "// jqram "
_OWN_GATE = re.compile(r"jqram_(unitary|xor|rotate|virtual|relabel|c(?:c*|\d+)(?:x|swap))_\d+")
_STAND_IN = re.compile(r"jqram_(?:noise|postselect)_\d+")


def comment(**fields: object) -> str:
    """One of the comments, in the oldest format that can hold it."""
    format_ = 2 if _SINCE_FORMAT_2 & fields.keys() else 1
    return _OPENING + json.dumps({"format": format_, **fields})


def kind_of_own_gate(name: str) -> str | None:
    """For a gate whose whole body is one operation of jqram's, the kind of that operation."""
    found = _OWN_GATE.fullmatch(name)
    return found[1] if found else None


@dataclass(frozen=True)
class StandIn:
    """What an empty gate stands for. One of the first three is given."""

    postselect: int | None = None
    gate_error: float | None = None
    channel: QubitChannel | None = None
    is_readout: bool = False

    def on(self, qubits: int) -> Instruction:
        """The instruction on the qubits 0, 1, …, of which 0 is the gate's first."""
        if self.gate_error is not None:
            return noise.gate_error(self.gate_error, tuple(range(qubits)))
        wanted = 1 if self.channel is None else self.channel.qubits
        if qubits != wanted:
            raise ValueError(f"its comment is for {wanted} qubit(s), but the gate has {qubits}")
        if self.channel is not None:
            record = ("", 0) if self.is_readout else None  # the assembly finds which it is
            return Disturb(self.channel, tuple(range(qubits)), record=record)
        return operations.projection(0, self.postselect or 0)


@dataclass
class Notes:
    """All that the comments of a program say.

    Attributes:
        names: the true name of each register that OpenQASM would not allow.
        has_ticks: whether each barrier ends a step.
        reuses_keys: whether a bit that is measured again keeps its key.
        stand_ins: what some empty gates stand for, by their names.
    """

    names: dict[str, str] = field(default_factory=dict)
    has_ticks: bool = False
    reuses_keys: bool = False
    stand_ins: dict[str, StandIn] = field(default_factory=dict)

    def read(self, source: str) -> None:
        """Add what the comments of a file say."""
        for number, line in enumerate(map(str.strip, source.split("\n")), start=1):
            if not line.startswith(_OPENING + "{"):
                continue
            try:
                self._add(json.loads(line.removeprefix(_OPENING)))
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                cause = f"jqram's own comment is damaged: {error}"
                raise ValueError(f"line {number}: {cause}") from None

    def check_defined(self, gate: str) -> None:
        """Refuse a stand-in that has lost its comment, since it would silently do nothing."""
        if _STAND_IN.fullmatch(gate) and gate not in self.stand_ins:
            raise ValueError(f"the comment that says what {gate} stands for is missing")

    def _add(self, note: dict) -> None:
        if note["format"] not in _FORMATS:
            raise ValueError(f"it has format {note['format']!r}; upgrade jqram")
        self.names |= {str(own): str(name) for own, name in note.get("names", {}).items()}
        self.has_ticks |= bool(note.get("ticks"))
        self.reuses_keys |= bool(note.get("reuses_keys"))
        if "gate" in note:
            self.stand_ins[note["gate"]] = _stand_in(note)


def _stand_in(note: dict) -> StandIn:
    if "postselect" in note:
        return StandIn(postselect=checks.integer("postselect", note["postselect"], 0, 1))
    if "gate_error" in note:
        return StandIn(gate_error=checks.real("gate_error", note["gate_error"], 0, 1))
    if "readout" in note:
        of_0, of_1 = (checks.real("readout", chance, 0, 1) for chance in note["readout"])
        return StandIn(channel=noise.readout_channel(of_0, of_1), is_readout=True)
    kraus = np.array(note["kraus"], float) @ [1, 1j]
    return StandIn(channel=noise.channel_of(kraus, str(note["name"])))
