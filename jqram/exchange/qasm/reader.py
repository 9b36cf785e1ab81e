"""From an OpenQASM program, and the files that it includes, to a `Circuit`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from jqram.circuits.circuit import Circuit
from jqram.exchange import limits
from jqram.exchange.qasm import syntax, version_2
from jqram.exchange.qasm.interpreter import EndError, Interpreter
from jqram.exchange.qasm.notes import Notes
from jqram.exchange.qasm.values import QubitList
from jqram.exchange.wires import Registers, Wire, check_named, listed

_MAX_INCLUDES = 1000


def read(path: Path, text_of: Callable[[Path], str], given: Mapping[str, object]) -> Circuit:
    """The circuit of the program in a file, with the registers that a user's keywords ask for."""
    try:
        with limits.refusals(""):
            return _Reader(path, text_of).circuit(given)
    except ValueError as error:
        raise ValueError(version_2.unescaped(str(error))) from None


class _Reader:
    def __init__(self, path: Path, text_of: Callable[[Path], str]) -> None:
        self._text_of = text_of
        self._folder = path.parent
        self._open = [path.resolve()]
        self._includes = 0
        self._notes = Notes()

        declared, code = self._code(path)
        if declared is None and not code.strip():
            raise ValueError("it holds no OpenQASM program")
        self._version = declared or (2 if "qelib1.inc" in code else 3)
        self._program = Interpreter(self._version, self._notes, self._include)
        with suppress(EndError):
            self._run(code)

    def circuit(self, given: Mapping[str, object]) -> Circuit:
        """In OpenQASM, qubit 0 of a register is the least significant."""
        every_wire = range(self._program.qubits)[::-1]
        named: Registers = {name: self._wires_of(value) for name, value in given.items()}
        if not named:
            declared = self._program.registers.items()
            named = {name: list(wires[::-1]) for name, wires in declared if wires}
        check_named(named, every_wire)
        return self._program.into.finished(named, every_wire)

    def _wires_of(self, value: object) -> list[Wire]:
        """Those of a register or an alias, or else the numbers of some qubits."""
        if not isinstance(value, str):
            return listed(value)
        if value in self._program.registers:
            return list(self._program.registers[value][::-1])
        alias = self._program.scope.find(value)
        if alias is not None and isinstance(alias.value, QubitList):
            return list(alias.value.wires[::-1])
        known = ", ".join(map(repr, self._program.registers)) or "none"
        raise ValueError(f"the program has no register {value!r}; it has {known}")

    def _code(self, path: Path) -> tuple[int | None, str]:
        """The version that a file declares, and its code. Its comments are noted."""
        source = self._text_of(path)
        self._notes.read(source)
        return syntax.split_version(syntax.without_comments(source))

    def _run(self, code: str) -> None:
        if self._version == 2:
            code, opaque = version_2.translated(code)
            self._program.gates.opaque |= opaque
        self._program.run(syntax.statements(code), self._program.scope)

    def _include(self, name: str) -> None:
        """A file is looked for beside the program."""
        path = self._folder / name
        self._includes += 1
        if self._includes > _MAX_INCLUDES:
            raise ValueError(f"the program is past the limit of {_MAX_INCLUDES} includes")
        if path.resolve() in self._open:
            raise ValueError(f"{name!r} includes itself")
        if not path.is_file():
            raise ValueError(f"the included file {name!r} is not beside the program")
        self._open.append(path.resolve())
        try:
            self._run(self._code(path)[1])
        except ValueError as error:
            raise limits.placed(f"in {name!r}", error) from None
        self._open.pop()
