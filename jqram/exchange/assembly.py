"""Building a `Circuit` on the wires of another toolkit."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jqram.aliases import KrausLike
from jqram.arguments.warning import warn
from jqram.circuits import conditions, noise, operations, relabelling, synthesis
from jqram.circuits.channels import QubitChannel
from jqram.circuits.circuit import Circuit
from jqram.circuits.conditions import ALWAYS, RecordBit, Terms
from jqram.circuits.operations import (
    Barrier,
    Composite,
    Disturb,
    Gate,
    Instruction,
    Mark,
    Native,
    Noisy,
    Swap,
    Tick,
    Wait,
)
from jqram.exchange import limits
from jqram.exchange.wires import Wire, WireControls, with_work
from jqram.model.channels import unitary_matrix


class _Placed(NamedTuple):
    """An instruction on the qubits 0, 1, …, and the wire that each of those stands for.

    Its condition, and any record that it strikes, go by the numbers of measurements.
    """

    template: Instruction
    wires: tuple[Wire, ...]
    condition: Terms[int] | None
    misread: int | None


class Assembly:
    """A circuit under construction. Every list of wires has the most significant first.

    Wires get their places only at the end, since a toolkit may allocate more of them as it goes.

    Attributes:
        used: the wires of all instructions so far but marks, in the order of their first use.
        reuses_keys: whether a bit that is measured again keeps its key. Otherwise it gets another.
    """

    def __init__(self) -> None:
        self.used: dict[Wire, None] = {}
        self.reuses_keys = False
        self._condition: Terms[int] | None = None
        self._last_measurement: dict[Wire, int] = {}
        self._with_gates: set[Wire] = set()
        self._placed: list[_Placed] = []
        self._natives: dict[int, tuple[Native, bool]] = {}  # and whether it ends there
        self._gates = 0
        self._templates: dict[Hashable, Gate | Swap | Composite] = {}
        self._channels: dict[Hashable, QubitChannel] = {}
        self._records: dict[int, tuple[str, int]] = {}  # the key and the bit of each measurement

    def __len__(self) -> int:
        return len(self._placed)

    def add(self, template: Instruction, wires: Sequence[Wire]) -> None:
        """An instruction on the qubits 0, 1, …, of which 0 stands for the last wire."""
        if len(set(wires)) < len(wires):
            raise ValueError("it names one qubit twice")
        if isinstance(template, Wait) and not 0 <= (template.duration or 0) < np.inf:
            raise ValueError(f"a delay cannot last {template.duration:g} {template.unit}")
        misread = None
        if isinstance(template, Disturb) and template.record is not None:
            misread = self._last_measurement.get(wires[0])
            if misread is None:
                raise ValueError("it stands for a readout error, but its qubit was not measured")
        if self._condition is not None:
            operations.conditioned(template, ALWAYS)  # it raises if it cannot have a condition
        self._placed.append(_Placed(template, tuple(reversed(wires)), self._condition, misread))
        if isinstance(template, Mark):
            return
        self.used.update(dict.fromkeys(wires))
        if not isinstance(template, Noisy):
            self._with_gates.update(wires)
            self._gates += 1
            limits.check_size(self._gates)

    def gate(self, matrix: ArrayLike, wires: Sequence[Wire], controls: WireControls = ()) -> None:
        """A unitary. One on no wires is a global phase, which matters only under a control."""
        if found := self.as_gate(matrix, wires, controls):
            self.add(*found)

    def as_gate(
        self, matrix: ArrayLike, wires: Sequence[Wire], controls: WireControls = ()
    ) -> tuple[Gate | Swap | Composite, list[Wire]] | None:
        """The arguments of `add` for a unitary, or None if it does nothing that can be seen."""
        matrix = np.asarray(matrix, complex)
        size = 1 << len(wires)
        if matrix.size != size * size:
            raise ValueError(
                f"its matrix has the shape {matrix.shape}, so it is not one gate on "
                f"{len(wires)} qubit(s)"
            )
        if not wires:
            if not controls or matrix.item() == 1:
                return None
            wire, bit = controls[-1]
            phases = np.ones(2, complex)
            phases[int(bit)] = matrix.item()
            return self.as_gate(np.diag(phases), [wire], controls[:-1])
        bits = tuple(int(bit) for _, bit in reversed(controls))
        key = matrix.tobytes(), bits
        if key not in self._templates:
            checked = unitary_matrix("it", matrix.reshape(size, size))
            targets = tuple(range(len(wires)))
            own_controls = tuple(enumerate(bits, start=len(wires)))
            self._templates[key] = synthesis.gate_of(checked, targets, own_controls)
        return self._templates[key], [*(wire for wire, _ in controls), *wires]

    def channel(
        self, key: Hashable, kraus: Callable[[], KrausLike], name: str, wires: Sequence[Wire]
    ) -> None:
        """Noise. `kraus` gives its operators, and is called once for each `key`."""
        if len(wires) > limits.MAX_CHANNEL_QUBITS:
            raise ValueError(f"a channel may act on at most {limits.MAX_CHANNEL_QUBITS} qubits")
        if key not in self._channels:
            self._channels[key] = noise.channel_of(kraus(), name)
        channel = self._channels[key]
        if channel.qubits != len(wires):
            raise ValueError(f"it is a channel on {channel.qubits} qubit(s), not {len(wires)}")
        self.add(Disturb(channel, tuple(range(len(wires)))), wires)

    def measure(self, wire: Wire, key: str, bit: int = 0) -> int:
        """A measurement that gives one bit of the value of `key`. It returns its own number."""
        number = len(self._placed)
        self.add(operations.measurement(0, key), [wire])
        self.record(number, key, bit)
        self._last_measurement[wire] = number
        return number

    def record(self, measurement: int, key: str, bit: int) -> None:
        """Say where an earlier measurement is recorded."""
        self._records[measurement] = key, bit

    @contextmanager
    def when(self, condition: Terms[int]) -> Iterator[None]:
        """All that is added meanwhile has a condition on the numbers of some measurements."""
        around = self._condition
        if condition != ALWAYS:
            self._condition = conditions.both(ALWAYS if around is None else around, condition)
        try:
            yield
        finally:
            self._condition = around

    def reset(self, wire: Wire) -> None:
        """A reset to 0."""
        self.add(operations.reset(0), [wire])

    def barrier(self, wires: Sequence[Wire]) -> None:
        """No gate on these wires crosses it. With none given, it is on all."""
        self.add(Barrier(()), list(dict.fromkeys(wires)))

    def wait(self, wires: Sequence[Wire], duration: float | None, unit: str) -> None:
        """A delay, as in `Wait`. With no wires given, it is on all."""
        self.add(Wait((), duration, unit), wires)

    def tick(self) -> None:
        """The end of a step."""
        self.add(Tick(), [])

    def name_since(self, length: int, native: Native) -> None:
        """Say what the toolkit calls all that was added since the assembly had some length."""
        added = range(length, len(self._placed))
        numbers = [x for x in added if hasattr(self._placed[x].template, "native")]
        for number in numbers:
            self._natives[number] = native, number == numbers[-1]

    def wires_since(self, length: int) -> list[Wire]:
        """Those of all that was added since the assembly had some length."""
        return list(dict.fromkeys(wire for one in self._placed[length:] for wire in one.wires))

    def finished(
        self,
        named: Mapping[str, Sequence[Wire]],
        wires: Iterable[Wire],
        ends: Mapping[Wire, Wire] | None = None,
    ) -> Circuit:
        """The circuit.

        Args:
            named: the wires on which some registers start.
            wires: wires to keep even if nothing acts on them. Any that are not named, and all
                others that are used, make the register "work".
            ends: for wires whose content a compiler moves, the wire on which it ends.
        """
        ends = ends or {}
        registers = with_work(named, [*wires, *self.used])
        if not registers:
            raise ValueError("the circuit has no qubits")
        circuit = Circuit(**{name: len(own) for name, own in registers.items()})
        in_order = [wire for own in registers.values() for wire in own]
        qubit_of = {wire: qubit for qubit, wire in enumerate(reversed(in_order))}

        keys = self._keys()
        for key, bit in keys.values():
            circuit._keys[key] = max(circuit._keys.get(key, 0), bit + 1)
        for number, (template, own, condition, misread) in enumerate(self._placed):
            if number in keys:
                template = operations.measurement(0, *keys[number])
            if misread is not None:
                template = operations.changed(template, record=keys[misread])
            for step in _on_qubits(template, own, qubit_of):
                if number in self._natives:
                    step = _with_native(step, *self._natives[number], qubit_of)
                if condition is not None:
                    terms = (tuple((keys[bit], value) for bit, value in term) for term in condition)
                    step = operations.conditioned(step, tuple(terms))
                circuit._operations.append(step)
        moves = {qubit_of[start]: qubit_of[end] for start, end in ends.items()}
        circuit._add(relabelling.relabels_for(_completed(moves, len(qubit_of))))

        moved = {wire for wire, end in ends.items() if wire != end}
        _warn_of_idle_registers(registers, self._with_gates | moved)
        return circuit

    def _keys(self) -> dict[int, RecordBit]:
        """The record of each measurement. Bits that are not measured once each, in order, get keys
        of their own."""
        if self.reuses_keys:
            return self._records
        by_key = defaultdict(list)
        for number, (key, bit) in self._records.items():
            by_key[key].append((number, bit))
        keys = {}
        for key, measured in by_key.items():
            is_in_order = [bit for _, bit in measured] == list(range(len(measured)))
            times: Counter[int] = Counter()
            for number, bit in measured:
                times[bit] += 1
                repetition = f" #{times[bit]}" if times[bit] > 1 else ""
                keys[number] = (key, bit) if is_in_order else (f"{key}[{bit}]{repetition}", 0)
        return keys


def _on_qubits(
    template: Instruction, wires: Sequence[Wire], qubit_of: Mapping[Wire, int]
) -> list[Instruction]:
    """An instruction in its place. A mark loses the wires that were left out of the circuit."""
    if not isinstance(template, Barrier | Wait):
        return [operations.moved(template, [qubit_of[wire] for wire in wires])]
    marked = reversed(wires) if wires else qubit_of
    qubits = tuple(qubit_of[wire] for wire in marked if wire in qubit_of)
    return [template._replace(qubits=qubits)] if qubits else []


def _with_native(
    step: Instruction, native: Native, is_last: bool, qubit_of: Mapping[Wire, int]
) -> Instruction:
    """`native` is the last field of any instruction that has one."""
    if is_last:
        wires = tuple([wire for wire in native.wires if wire in qubit_of])
        qubits = tuple([qubit_of[wire] for wire in wires])
        native = Native(native.name, wires, qubits, native.label, native.source)
    kind: Callable[..., Instruction] = type(step)
    return kind(*step[:-1], native)


def _completed(moves: Mapping[int, int], qubits: int) -> list[int]:
    """A permutation that has these moves, and leaves as many other qubits as it can in place."""
    arrivals = set(moves.values())
    vacated = iter(sorted(set(moves) - arrivals))
    holders = []
    for qubit in range(qubits):
        if qubit in moves:
            holders.append(moves[qubit])
        else:
            holders.append(next(vacated) if qubit in arrivals else qubit)
    return holders


def _warn_of_idle_registers(registers: Mapping[str, Sequence[Wire]], touched: set[Wire]) -> None:
    for name in "address", "bus":
        if name in registers and touched.isdisjoint(registers[name]):
            warn(
                f"no gate touches {name}, which is on the wires {list(registers[name])}. Check "
                "that those are the wires that you mean"
            )
