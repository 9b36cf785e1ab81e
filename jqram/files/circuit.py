"""`load_circuit`: a circuit from OpenQASM 2 or 3, through Qiskit's parsers."""

import importlib
import json
import re
from collections.abc import Sequence
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from jqram.arguments import checks
from jqram.circuits import noise, operations
from jqram.circuits.circuit import Circuit
from jqram.circuits.exchange import from_qiskit, qasm
from jqram.circuits.exchange.assembly import Assembly, Wire
from jqram.circuits.exchange.from_qiskit import Replacement
from jqram.circuits.registers import MAX_QUBITS
from jqram.files import text
from jqram.typing import OneOrMany, PathLike

_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_VERSION = re.compile(r"\s*OPENQASM\s+(\d+)")
_WIDTH = re.compile(r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[\s*(\d{1,99})\s*\]")
_STAND_IN = re.compile(r"\bgate\s+(jqram_(?:noise|postselect)_\d+)")


def load_circuit(path: PathLike, /, **registers: OneOrMany[int | str]) -> Circuit:
    """Read an OpenQASM 2 or 3 file. It needs Qiskit's parsers: `pip install "jqram[qasm]"`.

    Gates take automatic steps, and none crosses a barrier. A file from `to_qasm` gets back its
    ticks, its noise and its post-selection.

    Args:
        path: the file.
        **registers: as in `as_circuit`. Each is the name of one of the file's registers, or a list
            of qubits, the most significant first. Qubits are numbered from 0 in the order in which
            the file declares them. With none given, the file's registers keep their names.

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
        source = text.decode(text.read_bytes(path))
        code = _COMMENT.sub(" ", source)
        names, replacements = _notes(source, code)
        parsed = _parsed(source, code, Path(path).parent)
        return from_qiskit.convert(parsed, registers, replacements, names)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _parsed(source: str, code: str, folder: Path) -> Any:
    """The program as a Qiskit circuit. `code` is the `source` less its comments."""
    if not code.strip():
        raise ValueError("it holds no OpenQASM program")
    for width in _WIDTH.findall(code):
        checks.integer("the width of a register", int(width), 0, MAX_QUBITS)
    declared = _VERSION.match(code)
    version = declared[1] if declared else "2" if "qelib1.inc" in code else "3"
    if version not in ("2", "3"):
        raise ValueError(f"it is OpenQASM {version}, and only versions 2 and 3 can be read")
    try:
        parser = importlib.import_module(
            "qiskit.qasm2" if version == "2" else "qiskit_qasm3_import"
        )
    except ImportError as error:
        raise ImportError(f'{error}; reading OpenQASM needs pip install "jqram[qasm]"') from None
    said = StringIO()
    try:
        if version == "2":
            gates = parser.LEGACY_CUSTOM_INSTRUCTIONS  # those of the longer qelib1.inc, like cswap
            return parser.loads(source, include_path=[folder], custom_instructions=gates)
        with redirect_stderr(said):
            return parser.parse(source)
    except Exception as error:  # the parsers raise many kinds, and some only print their cause
        cause = said.getvalue().strip().partition("\n")[0] or _cause(error)
        raise ValueError(f"it is not OpenQASM {version} that can be read: {cause}") from None


def _cause(error: BaseException) -> str:
    """A syntax error has no text, but is raised from one that knows the token."""
    reasons = getattr(error.__cause__, "args", ())
    if token := next(filter(None, (getattr(x, "offendingToken", None) for x in reasons)), None):
        return f"line {token.line}, column {token.column + 1}: unexpected {token.text!r}"
    return str(getattr(error, "message", error)) or type(error).__name__


def _notes(source: str, code: str) -> tuple[dict[str, str], dict[str, Replacement]]:
    """What the comments of `to_qasm` say: the names of registers, and what gates stand for."""
    names, replacements = dict[str, str](), dict[str, Replacement]()
    for number, line in enumerate(map(str.strip, source.splitlines()), start=1):
        if not line.startswith(qasm.NOTE + "{"):
            continue
        try:
            note = json.loads(line.removeprefix(qasm.NOTE))
            if note["format"] != qasm.FORMAT:
                raise ValueError(f"it has format {note['format']!r}; upgrade jqram")
            names |= {str(own): str(name) for own, name in note.get("names", {}).items()}
            if note.get("ticks"):
                replacements["barrier"] = lambda into, _: into.tick()
            if "gate" in note:
                replacements[note["gate"]] = _replacement(note)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"line {number}: jqram's own comment is damaged: {error}") from None
    if lost := [name for name in _STAND_IN.findall(code) if name not in replacements]:
        raise ValueError(f"the comment that says what {lost[0]} stands for is missing")
    return names, replacements


def _replacement(note: dict[str, Any]) -> Replacement:
    if "postselect" in note:
        projection = operations.projection(
            0, checks.integer("postselect", note["postselect"], 0, 1)
        )
        return lambda into, wires: into.add([projection], wires)
    if "gate_error" in note:
        rate = checks.real("gate_error", note["gate_error"], 0, 1)
        return lambda into, on: into.add([noise.gate_error(rate, tuple(range(len(on))))], on)
    kraus, name = np.array(note["kraus"], float) @ [1, 1j], note["name"]

    def channel(into: Assembly, wires: Sequence[Wire]) -> None:
        into.channel(note["gate"], lambda: kraus, name, wires)

    return channel
