"""Sorting the wires of another toolkit into registers.

Every list of wires has the most significant first.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

Wire = Hashable  # whatever the toolkit calls a qubit by
WireControls = tuple[tuple[Wire, int], ...]  # wires, and the bits that they must hold
Registers = dict[str, list[Wire]]


def listed(value: object) -> list[Wire]:
    """Several wires, or a single one, as a list."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        value = [value]
    wires = [wire.item() if isinstance(wire, np.generic) else wire for wire in value]
    for wire in wires:
        if not isinstance(wire, Hashable):
            raise ValueError(f"a register must be a flat list of wires, but one holds {wire!r}")
    return wires


def check_named(named: Mapping[str, Sequence[Wire]], wires: Iterable[Wire]) -> None:
    """Refuse registers that overlap, or that name a wire which is not among `wires`."""
    known = set(wires)
    taken = set()
    for name, own in named.items():
        for wire in own:
            if wire not in known:
                raise ValueError(
                    f"{name} names the wire {wire!r}, which the circuit does not have; if it is "
                    "meant to stay idle, put an identity gate on it"
                )
            if wire in taken:
                raise ValueError(f"the wire {wire!r} is named more than once")
            taken.add(wire)


def with_work(named: Mapping[str, Sequence[Wire]], wires: Iterable[Wire]) -> Registers:
    """The registers that are named, and `"work"` for all other `wires`."""
    registers = {name: list(own) for name, own in named.items()}
    taken = {wire for own in registers.values() for wire in own}
    rest = [wire for wire in dict.fromkeys(wires) if wire not in taken]
    if rest:
        registers["work"] = rest + registers.get("work", [])
    return registers
