"""OpenQASM 2, in a spelling that the parser of version 3 takes. Every statement keeps its line.

What the two versions mean by the same text differs in two ways, which `Scope.version` tells the
interpreter: version 2 divides whole numbers as real ones, and its gates have no global phase.
"""

import re

from jqram.exchange.qasm.words import KEYWORDS, KEYWORDS_OF_VERSION_2

# A letter that version 3 allows in names, and version 2 does not. It is added to each name that has
# since become a keyword.
_ESCAPE = "\N{LATIN LETTER RETROFLEX CLICK}"
_NEW_KEYWORDS = "|".join(sorted(KEYWORDS - KEYWORDS_OF_VERSION_2))
_TO_CHANGE = re.compile(rf'"[^"\n]*"|\^|\b(?:{_NEW_KEYWORDS})\b')
_OPAQUE = re.compile(r"\bopaque(\s+(\w+)[^;{}]*);")


def translated(code: str) -> tuple[str, set[str]]:
    """The code, with an empty body for each opaque gate; and the names of those gates."""
    code = _TO_CHANGE.sub(_changed, code)
    opaque = {name for _, name in _OPAQUE.findall(code)}
    return _OPAQUE.sub(r"gate\1 { }", code), opaque


def _changed(found: re.Match[str]) -> str:
    if found[0] == "^":
        return "**"
    return found[0] if found[0].startswith('"') else escaped(found[0])


def escaped(name: str) -> str:
    """A name of version 2 as it is spelt in the translated code."""
    return name + _ESCAPE if name in KEYWORDS else name


def unescaped(text: str) -> str:
    """A name, or a message, with names as the user wrote them."""
    return text.replace(_ESCAPE, "")
