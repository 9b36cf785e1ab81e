"""Named registers, and their place in a basis state of any width."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jqram.aliases import Qubits
from jqram.arguments import checks

MAX_QUBITS = 1 << 17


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
        self._registers = {}
        top = self.qubits
        for name, width in self.widths.items():
            self._registers[name] = Register(range(top - width, top))
            top -= width
        self._names = list(reversed(self.widths))
        self._bottoms = [self._registers[name][0] for name in self._names]

    def __call__(self, qubits: Qubits) -> Register:
        """Resolve a user's way of naming qubits."""
        if type(qubits) is int and 0 <= qubits < self.qubits:  # large circuits ask this very often
            return Register((qubits,))
        if isinstance(qubits, str):
            return self._registers[checks.one_of("the register", qubits, self._registers)]
        if isinstance(qubits, Iterable) and not isinstance(qubits, Register):
            qubits = Register(q for part in reversed(list(qubits)) for q in self(part))
        listed = qubits if isinstance(qubits, Register) else [qubits]
        found = Register(map(self._checked, listed))
        if not found or len(set(found)) < len(found):
            raise ValueError(f"expected one or more distinct qubits, got {list(found)}")
        return found

    def _checked(self, qubit: object) -> int:
        if type(qubit) is int and 0 <= qubit < self.qubits:
            return qubit
        return checks.integer("a qubit", qubit, 0, self.qubits - 1)

    def with_hidden(self, name: str, width: int) -> "Layout":
        """With one more register, which leaves the numbers of all other qubits as they are."""
        return Layout({name: width} | self.widths) if width else self

    def place(self, qubit: int) -> tuple[str, int]:
        """The register of a qubit, and its index there."""
        name = self._names[bisect_right(self._bottoms, qubit) - 1]
        return name, qubit - self._registers[name][0]

    def name(self, qubit: int) -> str:
        """A qubit as in `work[3]`."""
        return "{}[{}]".format(*self.place(qubit))


def mask(qubits: Iterable[int], words: int) -> np.ndarray:
    """Some distinct qubits as so many uint32 words."""
    found = [0] * words
    for qubit in qubits:
        found[qubit >> 5] |= 1 << (qubit & 31)
    return np.array(found, np.uint32)


def read(keys: np.ndarray, qubits: Register) -> np.ndarray:
    """The value of some qubits in keys [word, ...]: int64, or Python integers past 63 bits."""
    kind = np.int64 if len(qubits) < 64 else object
    value = np.zeros(keys.shape[1:], kind)
    for i, qubit in enumerate(qubits):
        value |= ((keys[qubit >> 5] >> (qubit & 31)) & 1).astype(kind) << i
    return value


def flip(keys: np.ndarray, qubits: Register, value: np.ndarray) -> None:
    """XOR `value` into some qubits of keys [word, ...]."""
    for i, qubit in enumerate(qubits):
        keys[qubit >> 5] ^= ((value >> i) & 1).astype(np.uint32) << (qubit & 31)
