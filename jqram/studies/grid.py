"""The axes of a sweep."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jqram.arguments import annotated
from jqram.model.rates import QUDITS
from jqram.model.state import HasBits, State
from jqram.names import GATES
from jqram.typing import StateSource


def axis(name: str, values: Any) -> list[Any]:
    """One value or several, as a list. Rates that are labelled by qudit or by gate are one."""
    annotated.refuse_masked(name, values)
    keys = GATES if name == "gates" else QUDITS
    is_labelled = annotated.is_table(values) or annotated.has_label(values, keys)
    values = annotated.by_label(name, values, keys) if is_labelled else values
    is_many = np.iterable(values) and not isinstance(values, str | Mapping)
    listed: list[Any] = list(values) if is_many else [values]
    if not listed:
        raise ValueError(f"{name} is an empty list")
    return listed


def state_for(qram: HasBits, source: StateSource) -> State | None:
    """A state as given, or as a function makes it for this QRAM or circuit."""
    return source(qram) if callable(source) else source
