"""Building a `Circuit` on the wires of another toolkit."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from jqram.circuits import operations, synthesis
from jqram.circuits.circuit import Circuit
from jqram.circuits.operations import Barrier, Operation
from jqram.model.channels import Channel, unitary_matrix

WHOLE_GATE_QUBITS = 3  # a larger gate is taken apart by its toolkit, if that can
MAX_MATRIX_QUBITS = 6

Wire = Hashable
WireControls = tuple[tuple[Wire, int], ...]


@contextmanager
def importing(describe: Callable[[], str]) -> Iterator[None]:
    """Say in any error which gate it is about, and where that stands."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"cannot import {describe()}: {error}") from None


def with_work(
    given: Mapping[str, Any], wires: Sequence[Wire], wires_of: Callable[[Any], list[Wire]]
) -> dict[str, list[Wire]]:
    """The registers that a user asks for, and `"work"` for all other `wires`.

    `wires_of` turns a user's value into wires. Every list has the most significant first.
    """
    registers, rest = {name: wires_of(value) for name, value in given.items()}, dict.fromkeys(wires)
    known = set(rest)
    for name, own in registers.items():
        for wire in own:
            if wire not in known:
                raise ValueError(
                    f"{name} names the wire {wire!r}, which the circuit does not have; if it is "
                    "meant to stay idle, put an identity gate on it"
                )
            if wire not in rest:
                raise ValueError(f"the wire {wire!r} is named more than once")
            del rest[wire]
    return registers | ({"work": [*rest, *registers.get("work", [])]} if rest else {})


def listed(value: Any) -> list[Any]:
    """Several wires, or a single one, as a list."""
    is_single = isinstance(value, str) or not isinstance(value, Iterable)
    return [value] if is_single else [x.item() if isinstance(x, np.generic) else x for x in value]


class Assembly:
    """A circuit under construction. Every list of wires has the most significant first."""

    def __init__(self, registers: Mapping[str, Sequence[Wire]]) -> None:
        if not registers:
            raise ValueError("the circuit has no qubits")
        self._circuit = Circuit(**{name: len(wires) for name, wires in registers.items()})
        wires = [wire for own in registers.values() for wire in own]
        self._qubit = {wire: qubit for qubit, wire in enumerate(reversed(wires))}
        self._added: list[Any] = []
        self._templates: dict[Hashable, list[Operation]] = {}
        self._measured: dict[str, list[tuple[int, int]]] = defaultdict(list)

    def add(self, template: Iterable[Operation], wires: Sequence[Wire]) -> None:
        """Some operations on the qubits 0, 1, …, of which 0 stands for the last wire."""
        to = [self._qubit[wire] for wire in reversed(wires)]
        self._added += [operations.moved(operation, to) for operation in template]

    def gate(self, matrix: Any, wires: Sequence[Wire], controls: WireControls = ()) -> None:
        """A unitary. One on no wires is a global phase, which matters only under a control."""
        matrix = np.asarray(matrix, complex).reshape(1 << len(wires), -1)
        if not wires:
            if controls and matrix[0, 0] != 1:
                (wire, bit), phases = controls[-1], np.ones(2, complex)
                phases[int(bit)] = matrix[0, 0]
                self.gate(np.diag(phases), [wire], controls[:-1])
            return
        key = matrix.tobytes(), tuple(int(bit) for _, bit in reversed(controls))
        if key not in self._templates:
            own, by = tuple(range(len(wires))), tuple(enumerate(key[1], len(wires)))
            self._templates[key] = [synthesis.gate_of(unitary_matrix("it", matrix), own, by)]
        self.add(self._templates[key], [*(wire for wire, _ in controls), *wires])

    def channel(
        self, key: Hashable, kraus: Callable[[], Any], name: str, wires: Sequence[Wire]
    ) -> None:
        """Noise. `kraus` gives its operators, and is called once for each `key`."""
        if key not in self._templates:
            if len(wires) > 3:
                raise ValueError("a channel may act on at most 3 qubits")
            own = Circuit(own=len(wires)).noise(Channel(kraus(), name=name), "own")
            self._templates[key] = own._operations
        self.add(self._templates[key], wires)

    def measure(self, wire: Wire, key: str, bit: int = 0) -> None:
        """A measurement that gives one bit of the value of `key`."""
        self._measured[key].append((len(self._added), bit))
        self.add([operations.measurement(0, key)], [wire])

    def reset(self, wire: Wire) -> None:
        """A reset to 0."""
        self.add([operations.reset(0)], [wire])

    def barrier(self, wires: Sequence[Wire]) -> None:
        """No gate on these wires crosses it. With none given, it is on all."""
        qubits = tuple(self._qubit[wire] for wire in wires or self._qubit)
        self._added.append(Barrier(qubits))

    def tick(self) -> None:
        """The end of a step."""
        self._added.append(operations.Tick())

    def finished(self) -> Circuit:
        """The circuit. Bits that were not measured once each, in order, get keys of their own."""
        for key, measured in self._measured.items():
            if [bit for _, bit in measured] == list(range(len(measured))):
                self._circuit._keys.add(key)
                continue
            times: Counter[int] = Counter()
            for index, bit in measured:
                times[bit] += 1
                own = f"{key}[{bit}]" + f" #{times[bit]}" * (times[bit] > 1)
                self._added[index] = self._added[index]._replace(key=own)
                self._circuit._keys.add(own)
        return self._circuit._add(self._added)
