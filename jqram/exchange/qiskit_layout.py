"""Where the registers of a Qiskit circuit start, and where a compiler leaves them.

A wire is the index of a qubit in the circuit as it is given, which may be a compiled one.
"""

from collections.abc import Mapping
from typing import NamedTuple

from qiskit.circuit import QuantumCircuit, QuantumRegister, Qubit

from jqram.arguments.warning import warn
from jqram.exchange.wires import Registers, Wire, check_named, listed


class Placement(NamedTuple):
    """Where a circuit's registers are.

    Attributes:
        named: the wires on which each register starts.
        kept: the wires that stay in the circuit even if no gate touches them.
        ends: for some wires, the wire on which their content is read at the end.
    """

    named: Registers
    kept: list[Wire]
    ends: dict[Wire, Wire]


class _Compiled:
    """What a circuit knows of its compilation. One that was not compiled moves nothing.

    Attributes:
        is_on_chip: whether a layout has replaced the original's qubits by a chip's.
        original: the wire on which each qubit of the original starts.
        end: for each wire, the wire on which its content ends.
    """

    def __init__(self, circuit: QuantumCircuit) -> None:
        layout = circuit.layout
        self._own: dict[Wire, Wire] = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
        self._own_registers = {register.name: register for register in circuit.qregs}
        self.original = self._own
        self._original_registers = self._own_registers
        self.end: dict[Wire, Wire] = {wire: wire for wire in range(circuit.num_qubits)}
        self.is_on_chip = False
        if layout is None:
            return
        if layout.final_layout is not None:
            for qubit, wire in layout.final_layout.get_virtual_bits().items():
                self.end[self._own[qubit]] = wire
        starts = layout.initial_layout.get_virtual_bits()
        self.is_on_chip = any(self._own.get(qubit) != wire for qubit, wire in starts.items())
        self.is_on_chip |= bool(layout.initial_layout.get_registers())
        if self.is_on_chip:
            # The compiler adds qubits of its own until the circuit is as wide as the chip.
            occupied = set(layout.initial_index_layout(filter_ancillas=True))
            self.original = {qubit: wire for qubit, wire in starts.items() if wire in occupied}
            self._original_registers = {
                register.name: register
                for register in original_registers(circuit)
                if all(qubit in self.original for qubit in register)
            }

    def wires_of(self, value: object) -> tuple[list[Wire], list[Wire]]:
        """The wires on which a keyword starts, and those of them that it names only as wires."""
        name = value.name if isinstance(value, QuantumRegister) else value
        if isinstance(name, str):
            registers = self._own_registers | self._original_registers
            if name not in registers:
                known = ", ".join(map(repr, registers)) or "none"
                raise ValueError(f"the circuit has no register {name!r}; it has {known}")
            if isinstance(value, QuantumRegister) and value == self._own_registers.get(name):
                registers[name] = value
            value = list(registers[name])[::-1]
            if name not in self._original_registers:
                value = [self._own[qubit] for qubit in value]
        wires = []
        fixed = []
        for one in listed(value):
            if isinstance(one, Qubit) and one in self.original:
                wires.append(self.original[one])
            else:
                wires.append(self._own.get(one, one))
                fixed.append(wires[-1])
        return wires, fixed


def original_registers(circuit: QuantumCircuit) -> set[QuantumRegister]:
    """Those that a compiler has laid out. In a circuit from QPY, only their qubits know them."""
    if circuit.layout is None:
        return set()
    layout = circuit.layout.initial_layout
    of_qubits = {getattr(qubit, "_register", None) for qubit in layout.get_virtual_bits()}
    return layout.get_registers() or of_qubits - {None}


def placement(circuit: QuantumCircuit, given: Mapping[str, object]) -> Placement:
    """The registers that a user's keywords ask for."""
    compiled = _Compiled(circuit)
    every_wire: list[Wire] = list(reversed(range(circuit.num_qubits)))
    if not given:
        number: dict[Qubit, Wire] = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
        named: Registers = {
            register.name: [number[qubit] for qubit in register][::-1]
            for register in circuit.qregs
            if register.size
        }
        check_named(named, every_wire)
        return Placement(named, every_wire, {} if compiled.is_on_chip else compiled.end)

    found = {name: compiled.wires_of(value) for name, value in given.items()}
    named = {name: wires for name, (wires, _) in found.items()}
    check_named(named, every_wire)
    fixed = {wire: name for name, (_, wires) in found.items() for wire in wires}
    if not fixed:
        moves = {start: end for start, end in compiled.end.items() if start != end}
        if not compiled.is_on_chip:
            return Placement(named, every_wire, moves)
        return Placement(named, [wire for wire in every_wire if wire in moves], moves)

    _warn_of_indices(fixed, compiled)
    followed = [wire for wires in named.values() for wire in wires if wire not in fixed]
    ends = {wire: compiled.end[wire] for wire in followed}
    for end in ends.values():
        if end in fixed:
            raise ValueError(
                f"{fixed[end]} names the wire {end} by its index, but routing leaves another "
                "register there; name them all by the registers or the qubits of the original"
            )
    return Placement(named, every_wire, ends | {wire: wire for wire in fixed})


def _warn_of_indices(fixed: Mapping[Wire, str], compiled: _Compiled) -> None:
    """An index of the original circuit is easily taken for one of the compiled circuit."""
    advice = (
        "Integers name the compiled circuit's own wires, at its start and at its end. To follow "
        "the layout and the routing, give the registers or the qubits of the original circuit"
    )
    occupied = set(compiled.original.values())
    for wire, name in fixed.items():
        if compiled.end[wire] != wire:
            end = compiled.end[wire]
            warn(f"{name} names the wire {wire}, but routing moves it to the wire {end}. {advice}")
            return
        if wire not in occupied:
            warn(f"{name} names the wire {wire}, on which the layout puts no qubit. {advice}")
            return
