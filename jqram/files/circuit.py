"""`load_circuit`: a circuit from a file of OpenQASM 2 or 3, or of Qiskit's QPY."""

from collections.abc import Mapping
from pathlib import Path

from jqram.aliases import OneOrMany, PathLike
from jqram.circuits.circuit import DESIGN_REGISTERS, Circuit
from jqram.exchange.convert import as_circuit
from jqram.files import text

_QPY = b"QISKIT"
_HOW_TO_INSTALL = 'pip install "openqasm3[parser]", or pip install ".[qasm]" in a clone of jqram'


def load_circuit(path: PathLike, /, **registers: OneOrMany[int | str]) -> Circuit:
    """Read a file of OpenQASM 2 or 3, which needs `pip install "openqasm3[parser]"`, or of QPY.

    The program is run as the specification of its version says, with its constants, loops,
    subroutines and gates. What cannot be simulated is refused, with its name and its line.

    Gates take automatic steps, and none crosses a barrier. A file from `to_qasm` gets back its
    ticks, its noise and its post-selection.

    A QPY file needs Qiskit, and is imported as by `as_circuit`. Unlike OpenQASM, it keeps the
    layout and the routing of a compiled circuit. Its registers `address` and `bus` are followed
    even with no keyword.

    Args:
        path: the file.
        **registers: as in `as_circuit`. Each is the name of one of the file's registers or aliases,
            or a list of qubits, the most significant first. Qubits are numbered from 0 in the order
            in which the file declares them. With none given, the file's registers keep their names.

    Returns:
        A `Circuit`.

    Raises:
        ValueError: if the file cannot be read, or has something that cannot be imported.

    Examples:
        >>> import pathlib, tempfile, jqram
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "copy.qasm")
        ...     _ = path.write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; cx q[0], q[1];')
        ...     jqram.load_circuit(path, address=[0], bus=[1]).widths
        {'address': 1, 'bus': 1, 'work': 1}
    """
    try:
        return _of_qpy(path, registers) if _is_qpy(path) else _of_qasm(path, registers)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _is_qpy(path: PathLike) -> bool:
    """A pipe can be read only once, so it is taken for OpenQASM."""
    if not Path(path).is_file():
        return False
    with text.opened(path) as file:
        return file.read(len(_QPY)) == _QPY


def _of_qpy(path: PathLike, registers: Mapping[str, OneOrMany[int | str]]) -> Circuit:
    try:
        from qiskit import qpy

        from jqram.exchange.qiskit_layout import original_registers
    except ImportError as error:
        raise ImportError(f"{error}; reading QPY needs pip install qiskit") from None
    with text.opened(path) as file:
        try:
            circuits = qpy.load(file)
        except BaseException as error:  # damage shows in many ways, even as a panic of Rust
            if isinstance(error, KeyboardInterrupt | SystemExit):
                raise
            raise ValueError(f"Qiskit cannot read it: {error}") from None
    if len(circuits) != 1:
        raise ValueError(f"it holds {len(circuits)} circuits, and not one")
    (theirs,) = circuits
    if not registers and {x.name for x in original_registers(theirs)} >= set(DESIGN_REGISTERS):
        registers = {name: name for name in DESIGN_REGISTERS}
    return as_circuit(theirs, **registers)


def _of_qasm(path: PathLike, registers: Mapping[str, object]) -> Circuit:
    try:
        from jqram.exchange.qasm import reader  # it imports the parser, which is optional
    except ImportError as error:
        raise ImportError(f"{error}; reading OpenQASM needs {_HOW_TO_INSTALL}") from None
    return reader.read(Path(path), _text_of, registers)


def _text_of(path: Path) -> str:
    with text.opened(path) as file:
        return "".join(text.pieces(file))
