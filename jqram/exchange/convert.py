"""`as_circuit`: a circuit of another toolkit as one of ours."""

import os
import sys
from collections.abc import Mapping

from jqram.aliases import Foreign, OneOrMany
from jqram.circuits.circuit import Circuit
from jqram.exchange import limits


def as_circuit(foreign: Foreign, /, **registers: OneOrMany[int | str | Foreign]) -> Circuit:
    """Import a circuit of Qiskit, Cirq, PennyLane or Qualtran, with its channels and conditions.

    Controlled gates, such as Toffolis and controlled swaps, stay whole. Larger blocks are taken
    apart by their own toolkit. Cirq's moments become steps. The gates of the others take automatic
    steps, and none crosses a barrier. A global phase is dropped.

    Args:
        foreign: a Qiskit `QuantumCircuit`, a `cirq.Circuit`, a bloq of Qualtran, or a PennyLane
            template, tape, QNode or quantum function. A function is called with no arguments.
        **registers: each makes a register of the toolkit's own wires, the most significant first.
            All other wires are `"work"`. A whole Qiskit register, or its name, keeps Qiskit's
            order. If Qiskit has compiled the circuit, name the registers or the qubits of the
            original, and they are followed through layout and routing. Integers name the compiled
            circuit's own wires, at its start and at its end. With no keyword, registers keep their
            names: those of Qiskit, Cirq's qubits `bus0`, `bus1`, …, or the address and the bus of
            the look-ups of PennyLane and Qualtran. For a bloq, keywords name its own registers.

    Returns:
        A new `Circuit`.

    Raises:
        ValueError: for anything that cannot be imported, with the gate and its place. Also for a
            circuit of over 2²² gates, or with definitions that are nested over 200 deep.

    Examples:
        >>> import cirq, jqram
        >>> a, b = cirq.LineQubit.range(2)
        >>> jqram.as_circuit(cirq.Circuit(cirq.CNOT(a, b)), address=[a], bus=[b]).widths
        {'address': 1, 'bus': 1}
    """
    if isinstance(foreign, Circuit) and not registers:
        return foreign
    with limits.refusals("cannot import "):
        return _converted(foreign, registers)


def _converted(foreign: object, registers: Mapping[str, object]) -> Circuit:
    """Each reader imports its toolkit, so it is itself imported only for that toolkit's objects."""
    if hasattr(foreign, "qregs") and hasattr(foreign, "data"):
        from jqram.exchange import from_qiskit

        return from_qiskit.convert(foreign, registers)
    if hasattr(foreign, "all_qubits") and hasattr(foreign, "moments"):
        from jqram.exchange import from_cirq

        return from_cirq.convert(foreign, registers)
    if "qualtran" in sys.modules and isinstance(foreign, sys.modules["qualtran"].Bloq):
        from jqram.exchange import from_qualtran

        return from_qualtran.convert(foreign, registers)
    if "pennylane" in sys.modules and _may_be_pennylanes(foreign):
        from jqram.exchange import from_pennylane

        return from_pennylane.convert(foreign, registers)
    advice = "; load_circuit reads OpenQASM files" if isinstance(foreign, str | os.PathLike) else ""
    raise ValueError(
        "as_circuit takes a circuit of Qiskit or Cirq, a bloq, or a template, tape or function "
        f"of PennyLane; got {type(foreign).__name__}{advice}"
    )


def _may_be_pennylanes(foreign: object) -> bool:
    """Is it a function, something with wires, or a list of such things?"""
    if callable(foreign) and not isinstance(foreign, type):
        return True
    parts = foreign if isinstance(foreign, list | tuple) and foreign else [foreign]
    return all(hasattr(part, "wires") and not isinstance(part, type) for part in parts)
