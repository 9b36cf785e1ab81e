"""From the text of a program to its statements, by OpenQASM's reference parser.

That parser takes about a millisecond for a line. A compiler's output is nearly all plain calls of
gates, so those are split off first, and each distinct gate is parsed only once.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NoReturn, cast

from antlr4 import CommonTokenStream, InputStream, PredictionMode
from antlr4.error.ErrorListener import ErrorListener
from antlr4.error.Errors import ParseCancellationException
from antlr4.error.ErrorStrategy import BailErrorStrategy
from openqasm3 import ast, parser

from jqram.exchange.qasm.words import KEYWORDS

Statement = ast.Statement | ast.Pragma

_STRING = r""" "[^"\n]*" | '[^'\n]*' """
_DIRECTIVE = r"^[ \t]*(?:\#?pragma\b|@\w)[^\n]*"  # it runs to the end of its line
_COMMENT_OR_STRING = re.compile(rf"{_STRING} | //[^\n]* | /\*.*?(?:\*/|\Z)", re.X | re.DOTALL)
_PUNCTUATION = re.compile(rf"{_STRING} | {_DIRECTIVE} | [;{{}}]", re.X | re.MULTILINE)
_VERSION = re.compile(r"\s*OPENQASM\s+(\d+)(?:\.\d+)?\s*;")

_NAME = r"[A-Za-z_][A-Za-z0-9_]*+"
_OPERAND = rf"(?:{_NAME}(?:\[\d{{1,9}}\])?|\$\d{{1,9}})"
_PLAIN_CALL = re.compile(
    rf"""\s*+ (?P<gate> (?:(?:neg)?ctrl(?:\(\d+\))?\ @\ )* (?P<name>{_NAME}) )
    (?: \( (?P<arguments>[^;{{}}()\n]*) \) \s* | \s+ )
    (?P<operands> {_OPERAND} (?:\s*,\s*{_OPERAND})* ) \s*;""",
    re.X | re.ASCII,
)
_DECIMAL = re.compile(r"\s*-?\d+\.\d+(?:e[-+]?\d+)?\s*", re.ASCII)


def without_comments(source: str) -> str:
    """The code alone, with each statement still on its line."""

    def blank(found: re.Match[str]) -> str:
        text = found[0]
        if text.startswith("/*") and not text[2:].endswith("*/"):
            line = source.count("\n", 0, found.start()) + 1
            raise ValueError(f"line {line}: this comment is never closed")
        return " " + "\n" * text.count("\n") if text.startswith("/") else text

    return _COMMENT_OR_STRING.sub(blank, source)


def split_version(code: str) -> tuple[int | None, str]:
    """The major version that a program declares, and its code without that declaration."""
    declared = _VERSION.match(code)
    if declared is None:
        return None, code
    if declared[1] not in ("2", "3"):
        raise ValueError(f"it is OpenQASM {declared[1]}, and only versions 2 and 3 can be read")
    return int(declared[1]), "\n" * declared[0].count("\n") + code[declared.end() :]


def statements(code: str) -> Iterator[Statement]:
    """The outermost statements of some code without comments, as they are needed."""
    start = 0  # of the text that has not been given out
    line = 1  # on which that starts
    position = 0
    while position < len(code):
        call = _PLAIN_CALL.match(code, position)
        if call is None or (call["name"] in KEYWORDS and not _is_barrier(call)):
            position = _end_of_statement(code, position)
            continue
        if start < position:
            yield from _parsed(code[start:position], line)
        line += code.count("\n", start, call.start("gate"))
        yield _plain_call(call, line)
        line += code.count("\n", call.start("gate"), call.end())
        start = position = call.end()
    if code[start:].strip():
        yield from _parsed(code[start:], line)


def line_of(node: ast.QASMNode) -> int:
    """The line on which a statement starts."""
    return node.span.start_line if node.span else 0


def _end_of_statement(code: str, position: int) -> int:
    """The place after the next semicolon that is outside all braces."""
    depth = 0
    for found in _PUNCTUATION.finditer(code, position):
        if found[0] == "{":
            depth += 1
        elif found[0] == "}":
            depth -= 1
        elif found[0] == ";" and depth <= 0:
            return found.end()
    return len(code)


def _is_barrier(call: re.Match[str]) -> bool:
    return call["gate"] == "barrier" and call["arguments"] is None


def _plain_call(call: re.Match[str], line: int) -> Statement:
    texts = call["arguments"].split(",") if call["arguments"] else []
    statement: Statement
    try:
        arguments = [_argument(text) for text in texts]
        operands = [_operand(text.strip()) for text in call["operands"].split(",")]
        if _is_barrier(call):
            statement = ast.QuantumBarrier(cast(list[ast.Expression], operands))
        else:
            gate = _gate(call["gate"])
            statement = ast.QuantumGate(gate.modifiers, gate.name, arguments, operands)
    except ValueError:  # the reference parser knows best what is wrong, or how else to read it
        (statement,) = _parsed(call[0].lstrip(), line)
    statement.span = ast.Span(line, 0, line, 0)
    return statement


@lru_cache(maxsize=4096)
def _gate(text: str) -> ast.QuantumGate:
    (statement,) = _parsed(f"{text} q;", 1)
    assert isinstance(statement, ast.QuantumGate)
    return statement


@lru_cache(maxsize=4096)
def _argument(text: str) -> ast.Expression:
    if _DECIMAL.fullmatch(text):
        return ast.FloatLiteral(float(text))
    arguments = _gate(f"g({text})").arguments
    if len(arguments) != 1:
        raise ValueError("it is no single argument")
    return arguments[0]


@lru_cache(maxsize=4096)
def _operand(text: str) -> ast.Identifier | ast.IndexedIdentifier:
    name, _, index = text.removesuffix("]").partition("[")
    if name in KEYWORDS:
        raise ValueError("it is no name")
    if not index:
        return ast.Identifier(name)
    return ast.IndexedIdentifier(ast.Identifier(name), [[ast.IntegerLiteral(int(index))]])


class _Refusal(ErrorListener):
    """It turns the first complaint of the lexer or the parser into an error."""

    def syntaxError(  # ANTLR fixes the name and the arguments
        self, recognizer: object, token: object, line: int, column: int, text: str, _: object
    ) -> NoReturn:
        found = getattr(token, "text", None)
        cause = text if found is None else f"unexpected {found!r}"
        raise ValueError(f"line {line}: this is not OpenQASM that can be read: {cause}")


def _parsed(code: str, line: int) -> list[Statement]:
    """The statements of some code that starts on this line."""
    try:
        # ANTLR's simpler way of looking ahead is ten times as fast. If it succeeds, it is right.
        quick = _parser(code, line)
        quick._errHandler = BailErrorStrategy()
        quick._interp.predictionMode = PredictionMode.SLL
        tree = quick.program()
    except ParseCancellationException:
        thorough = _parser(code, line)
        thorough.addErrorListener(_Refusal())
        tree = thorough.program()
    try:
        program = parser.QASMNodeVisitor().visitProgram(tree)
    except parser.QASM3ParsingError as error:
        raise ValueError(re.sub(r"^L(\d+):C\d+", r"line \1", str(error))) from None
    if program.version is not None:
        raise ValueError(f"line {line_of(program)}: the version must come first, as in OPENQASM 3;")
    return program.statements


def _parser(code: str, line: int) -> parser.qasm3Parser:
    lexer = parser.qasm3Lexer(InputStream(code))
    lexer.line = line
    lexer.removeErrorListeners()
    lexer.addErrorListener(_Refusal())
    made = parser.qasm3Parser(CommonTokenStream(lexer))
    made.removeErrorListeners()
    return made
