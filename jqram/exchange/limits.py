"""How large an imported circuit may be, and errors that say where in it they arose.

A few lines of loops or of nested definitions can stand for more gates than any memory holds. Each
reader therefore counts what it can before it writes anything out.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from jqram.circuits.operations import MAX_GATES

MAX_NESTING = 200
_FRAMES_PER_LEVEL = 10  # of Python's stack, which no reader exceeds
WHOLE_GATE_QUBITS = 3  # a larger gate is taken apart by its toolkit, if that can
MAX_MATRIX_QUBITS = 6
MAX_CHANNEL_QUBITS = 3

NO_WHILE = "while is not supported, since its number of turns is not fixed"
_TOO_DEEP = f"it is nested too deeply; the limit is {MAX_NESTING} levels"


def check_size(operations: int) -> None:
    """Refuse a circuit that comes to at least so many operations, if those are too many."""
    if operations > MAX_GATES:
        count = f"{operations:,}" if operations < 10**18 else "10**18"
        raise ValueError(
            f"written out, the circuit has at least {count} operations, past the limit of 2**22"
        )


def check_nesting(depth: int) -> None:
    """Refuse a definition that lies within so many others, if those are too many."""
    if depth > MAX_NESTING:
        raise ValueError(_TOO_DEEP)


class PlacedError(ValueError):
    """A refusal, with the places that lead to it, from the outermost inwards."""

    def __init__(self, places: tuple[str, ...], cause: str) -> None:
        self.places = places
        self.cause = cause
        shown = places if len(places) <= 3 else (places[0], "…", places[-1])
        super().__init__(": ".join([*shown, cause]))


def placed(place: str, error: ValueError) -> PlacedError:
    """The same error, as seen from one level further out."""
    if isinstance(error, PlacedError):
        return PlacedError((place, *error.places), error.cause)
    return PlacedError((place,), str(error))


@contextmanager
def refusals(opening: str) -> Iterator[None]:
    """Let every refusal out as a plain `ValueError`. Those with a place get an `opening`.

    Meanwhile Python's stack has room for the deepest nesting that is allowed.
    """
    usual_depth = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual_depth, 1000 + _FRAMES_PER_LEVEL * MAX_NESTING))
    try:
        yield
    except PlacedError as error:
        raise ValueError(f"{opening}{error}") from None
    except RecursionError:  # a toolkit or a parser has gone deeper than Python can
        raise ValueError(f"{opening}the circuit: {_TOO_DEEP}" if opening else _TOO_DEEP) from None
    finally:
        sys.setrecursionlimit(usual_depth)
