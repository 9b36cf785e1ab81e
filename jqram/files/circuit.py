"""`load_circuit`: a circuit from a file of OpenQASM 2 or 3."""

from pathlib import Path

from jqram.aliases import OneOrMany, PathLike
from jqram.circuits.circuit import Circuit
from jqram.files import text

_HOW_TO_INSTALL = 'pip install "openqasm3[parser]", or pip install ".[qasm]" in a clone of jqram'


def load_circuit(path: PathLike, /, **registers: OneOrMany[int | str]) -> Circuit:
    """Read an OpenQASM 2 or 3 file. It needs `pip install "openqasm3[parser]"`.

    The program is run as the specification of its version says, with its constants, loops,
    subroutines and gates. What cannot be simulated is refused, with its name and its line.

    Gates take automatic steps, and none crosses a barrier. A file from `to_qasm` gets back its
    ticks, its noise and its post-selection.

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
        from jqram.exchange.qasm import reader  # it imports the parser, which is optional
    except ImportError as error:
        raise ImportError(f"{error}; reading OpenQASM needs {_HOW_TO_INSTALL}") from None
    try:
        return reader.read(Path(path), _text_of, registers)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _text_of(path: Path) -> str:
    with text.opened(path) as file:
        return "".join(text.pieces(file))
