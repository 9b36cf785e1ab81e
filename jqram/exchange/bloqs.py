"""Which of Qualtran's bloqs stay one gate, when they turn up in a circuit of Cirq."""

import sys
from functools import lru_cache
from typing import TYPE_CHECKING

import cirq

if TYPE_CHECKING:
    from qualtran import Bloq

# Each is a Toffoli or a controlled swap, up to phases.
_WHOLE = "And", "CSwapApprox", "Toffoli", "TwoBitCSwap"


def _bloq_of(gate: object) -> "Bloq | None":
    """Qualtran's classes exist only if it has been imported."""
    if (qualtran := sys.modules.get("qualtran")) is None:
        return None
    bloq = gate if isinstance(gate, qualtran.Bloq) else getattr(gate, "bloq", None)
    return bloq if isinstance(bloq, qualtran.Bloq) else None


def _is_qualtrans(bloq: "Bloq", *names: str) -> bool:
    return type(bloq).__name__ in names and type(bloq).__module__.startswith("qualtran.")


def is_bloq(gate: cirq.Gate | None) -> bool:
    """Is it one, or Cirq's wrapper around one?"""
    return _bloq_of(gate) is not None


def is_compound(gate: cirq.Gate | None) -> bool:
    """Is it a bloq that is made of others? Its matrix would hide how they are undone."""
    bloq = _bloq_of(gate)
    return bloq is not None and not _is_qualtrans(bloq, *_WHOLE) and _has_parts(bloq)


@lru_cache(maxsize=1024)
def _has_parts(bloq: "Bloq") -> bool:
    qualtran = sys.modules["qualtran"]
    try:
        bloq.decompose_bloq()
    except (qualtran.DecomposeTypeError, qualtran.DecomposeNotImplementedError):
        return False
    return True


def parts_of(operation: cirq.Operation) -> list[cirq.Operation] | None:
    """A `CSwapApprox` of two registers, as one for each pair of qubits. None for any other.

    Qualtran would interleave their Hadamards and T gates, and pairs could not follow those.
    """
    bloq = _bloq_of(operation.gate)
    if bloq is None or not _is_qualtrans(bloq, "CSwapApprox") or len(operation.qubits) == 3:
        return None
    control, *both = operation.qubits
    single = type(bloq)(1)
    pairs = zip(both[: len(both) // 2], both[len(both) // 2 :], strict=True)
    return [single.on(control, x, y) for x, y in pairs]
