"""Named registers, and their place in a basis state of any width."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jqram.arguments import checks

MAX_QUBITS = 4096

# A register's name, one qubit of `circuit[name]`, or a list of those, most significant first.
Qubits = Any


class Register(tuple[int, ...]):
    """Qubit numbers, least significant first. A slice of a register is a register."""

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return Register(part) if isinstance(index, slice) else part


class Layout:
    """Qubit q is bit q of the dense index. The first register is the most significant."""

    def __init__(self, widths: Mapping[str, int]) -> None:
        self.widths = {
            name: checks.integer(f"the width of register {name!r}", width, 1, MAX_QUBITS)
            for name, width in widths.items()
        }
        self.qubits = checks.integer("the qubit count", sum(self.widths.values()), 1, MAX_QUBITS)
        self.words = -(-self.qubits // 32)
        self._registers, top = {}, self.qubits
        for name, width in self.widths.items():
            self._registers[name] = Register(range(top - width, top))
            top -= width

    def __call__(self, qubits: Qubits) -> Register:
        """Resolve a user's way of naming qubits."""
        if isinstance(qubits, str):
            return self._registers[checks.one_of("the register", qubits, self._registers)]
        if isinstance(qubits, Iterable) and not isinstance(qubits, Register):
            qubits = Register(q for part in reversed(list(qubits)) for q in self(part))
        listed = qubits if isinstance(qubits, Register) else [qubits]
        found = Register(checks.integer("a qubit", q, 0, self.qubits - 1) for q in listed)
        if not found or len(set(found)) < len(found):
            raise ValueError(f"expected one or more distinct qubits, got {list(found)}")
        return found


def mask(qubits: Iterable[int], words: int) -> np.ndarray:
    """Some distinct qubits as so many uint32 words."""
    return np.frombuffer(sum(1 << q for q in qubits).to_bytes(4 * words, "little"), "<u4")


def read(keys: np.ndarray, qubits: Register) -> np.ndarray:
    """The value of some qubits in keys [word, ...]: int64, or Python integers past 63 bits."""
    kind = np.int64 if len(qubits) < 64 else object
    value = np.zeros(keys.shape[1:], kind)
    for i, qubit in enumerate(qubits):
        value |= (keys[qubit >> 5] >> (qubit & 31) & 1).astype(kind) << i
    return value


def flip(keys: np.ndarray, qubits: Register, value: np.ndarray) -> None:
    """XOR `value` into some qubits of keys [word, ...]."""
    for i, qubit in enumerate(qubits):
        keys[qubit >> 5] ^= (value >> i & 1).astype(np.uint32) << (qubit & 31)
