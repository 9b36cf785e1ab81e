"""Qualtran's bloqs. Qualtran turns them into operations of Cirq, which take automatic steps."""

from collections.abc import Mapping

import cirq
import numpy as np
import qualtran

from jqram.arguments import checks
from jqram.circuits.circuit import Circuit
from jqram.exchange import limits
from jqram.exchange.assembly import Assembly
from jqram.exchange.from_cirq import CirqReader
from jqram.exchange.wires import Registers, Wire, check_named, listed

_LOOK_UP = {"address": "selection", "bus": "target0_"}


def convert(bloq: qualtran.Bloq, given: Mapping[str, object]) -> Circuit:
    """A register that the bloq only gives out starts at 0."""
    inputs = {register.name: _qubits_of(register) for register in bloq.signature.lefts()}
    manager = cirq.GreedyQubitManager("work", maximize_reuse=True)
    circuit, outputs = _outermost(bloq).to_cirq_circuit_and_quregs(manager, **inputs)
    starts = {name: np.ravel(own).tolist() for name, own in (outputs | inputs).items()}
    ends: dict[Wire, Wire] = {}
    for name in inputs.keys() & outputs.keys():
        ends.update(zip(starts[name], np.ravel(outputs[name]).tolist(), strict=False))
    named = _named(starts, given)
    check_named(named, [wire for own in starts.values() for wire in own])

    into = Assembly()
    reader = CirqReader(into)
    for operation in circuit.all_operations():
        try:
            reader.outermost(operation, is_noise=False)
        except ValueError as error:
            raise limits.placed(str(operation.gate), error) from None
    return into.finished(named, [], ends)


def _qubits_of(register: qualtran.Register) -> np.ndarray:
    if qualtran.symbolics.is_symbolic(register.bitsize, *register.shape_symbolic):
        raise ValueError(f"the register {register.name!r} has a symbol for its size")
    qubits = cirq.NamedQubit.range(register.total_bits(), prefix=f"{register.name} ")
    return np.reshape(qubits, (*register.shape, register.bitsize))


def _outermost(bloq: qualtran.Bloq) -> qualtran.CompositeBloq:
    """As one operation, a bloq that makes a register would end by swapping that into place."""
    if all(register.side == qualtran.Side.THRU for register in bloq.signature):
        return bloq.as_composite_bloq()
    try:
        return bloq.decompose_bloq()
    except (qualtran.DecomposeTypeError, qualtran.DecomposeNotImplementedError, ValueError):
        return bloq.as_composite_bloq()


def _named(own: Registers, given: Mapping[str, object]) -> Registers:
    """Keywords name the bloq's registers, and the others keep their names."""
    if not given and set(_LOOK_UP.values()) <= set(own):
        given = _LOOK_UP
    parts = {
        name: [checks.one_of(f"the register for {name}", one, own) for one in listed(value)]
        for name, value in given.items()
    }
    used = {one for names in parts.values() for one in names}
    named = {name: [wire for one in names for wire in own[one]] for name, names in parts.items()}
    return named | {name: wires for name, wires in own.items() if name not in {*used, *named}}
