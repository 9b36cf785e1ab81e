"""Writing results in the types that JSON has."""

from collections.abc import Mapping

import numpy as np

from jqram.aliases import Json


def as_json(fields: Mapping[str, object] | Mapping[int, object]) -> Json:
    """Arrays become nested lists, complex numbers `[real, imaginary]`, and NaN becomes None."""
    return {str(name): _plain(value) for name, value in fields.items()}


def _plain(value: object) -> object:
    if (to_dict := getattr(value, "to_dict", None)) is not None:
        return to_dict()
    if isinstance(value, Mapping):
        return as_json(value)
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, complex):
        value = value.real, value.imag
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not np.isfinite(value) else value
