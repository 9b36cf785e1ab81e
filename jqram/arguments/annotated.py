"""Values that carry more than their numbers: labels, masks or units.

NumPy would drop those in silence. They are known here by their attributes, so that no package is
imported: pandas, xarray and Polars for labels, and Pint, unyt, Astropy and Cirq for units.
"""

import datetime
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np

from jqram.arguments.warning import warn

_PLAIN = {bool, int, float, complex, str, bytes}


class Microseconds(float):
    """A time that was given with a unit. Bare numbers may be in any unit, so they cannot mix."""


def has_units(value: object) -> bool:
    """Is this a quantity or a duration, or an array of those?"""
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if isinstance(value, datetime.timedelta) or kind == "m" or hasattr(value, "total_micros"):
        return True
    # A pandas object would answer for a column that is called "units".
    is_pandas = hasattr(value, "iloc")
    return not is_pandas and any(getattr(value, x, None) is not None for x in ("units", "unit"))


def _in_unit(value: Any, unit: str) -> Any:
    """The magnitude of a quantity in a unit, or None if it is of another kind."""
    value = getattr(value, "quantity", value)  # of an Astropy column
    convert: Any = getattr(value, "to_value", None) or getattr(value, "m_as", None)
    try:
        return convert(unit)
    except Exception:  # each package has errors of its own
        return None


def without_units(name: str, value: Any, unit: str = "") -> Any:
    """`value` as a pure number, such as 0.01 for 1%, or in the `unit` that a bare number is in."""
    if not has_units(value):
        return value
    for wanted in unit, "":
        if (magnitude := _in_unit(value, wanted)) is not None:
            return magnitude
    kind = f"in {unit} or a unit like it" if unit else "a pure number"
    raise ValueError(f"{name} must be {kind}, got {value!r}")


def as_time(value: Any) -> Microseconds | None:
    """One duration in microseconds, or None if `value` is no duration."""
    if isinstance(value, Microseconds) or not has_units(value):
        return value if isinstance(value, Microseconds) else None
    found: Any
    if isinstance(value, datetime.timedelta):
        found = value / datetime.timedelta(microseconds=1)
    elif hasattr(value, "total_micros"):
        found = value.total_micros()
    elif getattr(value, "dtype", np.dtype(float)).kind == "m":
        is_bare = np.datetime_data(value.dtype)[0] == "generic"
        found = None if is_bare else value / np.timedelta64(1, "us")
    else:
        found = _in_unit(value, "us")
    # Converting leaves rounding behind, which would make 100 ns another noise than 0.1 µs.
    return None if found is None or np.ndim(found) else Microseconds(f"{float(found):.15g}")


def refuse_masked(name: str, value: object) -> None:
    """Whatever lies under a mask is no value, and must not be taken for one."""
    mask = getattr(value, "mask", None)
    if isinstance(mask, np.ndarray | np.bool_) and mask.dtype == bool and mask.any():
        what = f"has {mask.sum():,} masked of {mask.size:,} entries" if mask.ndim else "is masked"
        raise ValueError(f"{name} {what}; say what stands there, as with .filled(value)")


def is_missing(value: object) -> bool:
    """Is this how a table says that it has no value: None, NaN, pandas' NA or a masked entry?"""
    try:
        return value is None or value is np.ma.masked or bool(value != value)
    except TypeError:  # NA is neither true nor false
        return True
    except ValueError:  # an array
        return False


def bare(name: str, values: Any) -> Any:
    """Numbers in any nesting, once it is sure that turning them into an array loses nothing."""
    if isinstance(values, list | tuple) and not set(map(type, values)) <= _PLAIN:
        for index, value in enumerate(values):
            if type(value) not in _PLAIN and (pure := bare(name, value)) is not value:
                values = [*values[:index], pure, *(bare(name, x) for x in values[index + 1 :])]
                break
    refuse_masked(name, values)
    return without_units(name, values)


def _as_pandas(value: Any) -> Any:
    is_xarray = hasattr(value, "coords") and hasattr(value, "to_pandas")
    is_plain = is_xarray and not has_units(value) and not has_units(getattr(value, "data", None))
    return value.to_pandas() if is_plain and getattr(value, "ndim", 2) in (1, 2) else value


def _labels(value: Any) -> Any:
    """Those of the entries of a series, or of the rows of a table. None if it has none."""
    index = getattr(value, "index", None)
    return index if hasattr(index, "names") else None


def _columns(value: object) -> list[Hashable] | None:
    names = getattr(value, "columns", getattr(getattr(value, "dtype", None), "names", None))
    return None if names is None else list(names)


def is_table(value: object) -> bool:
    """Does it have named columns? Going through one would give their names, and no values."""
    return _columns(_as_pandas(value)) is not None


def has_label(value: Any, keys: Collection[str]) -> bool:
    """Is this a series, or a named tuple, with one of `keys` among its labels?"""
    labels = value._fields if hasattr(value, "_asdict") else _labels(_as_pandas(value))
    return labels is not None and any(label in keys for label in labels)


def by_label(name: str, value: Any, keys: Collection[str]) -> Any:
    """A dict, if `value` is a table or a series whose labels are names. Otherwise `value`."""
    value = _as_pandas(value)
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return value._asdict() if has_label(value, keys) else value
    rows = _labels(value)
    columns = _columns(value)
    if columns is None:
        is_named = rows is not None and any(isinstance(row, str | tuple) for row in rows)
        return _as_dict(name, list(rows), list(value)) if is_named else value
    if set(columns) <= set(keys):
        return _as_dict(name, columns, [value[column] for column in columns])
    if rows is not None and set(rows) <= set(keys):
        by_row = [
            value.iloc[i, 0] if len(columns) == 1 else value.iloc[i] for i in range(len(rows))
        ]
        return _as_dict(name, list(rows), by_row)
    raise ValueError(
        f"{name} is a table with the columns {columns}, which is ambiguous; label its columns "
        f"{' and '.join(map(repr, keys))} with a row for each layer, or give one column"
    )


def _as_dict(name: str, labels: list[Hashable], values: list[object]) -> Mapping[Hashable, object]:
    if len(found := dict(zip(labels, values, strict=True))) < len(labels):
        repeated = next(label for label in labels if labels.count(label) > 1)
        raise ValueError(f"{name} has the label {repeated!r} more than once")
    return found


def in_label_order(name: str, values: Any, noun: str, *, is_strict: bool) -> Any:
    """A series that is labelled by layer or by address, in the order 0, 1, … of its labels.

    Labels that are no such numbering are refused if `is_strict`, or if they are called `noun`.
    """
    series = _as_pandas(values)
    if (index := _labels(series)) is None:
        return values
    is_named = noun[:4] in str(index.name).lower()
    order = np.argsort(labels := np.asarray(index)) if index.dtype.kind in "iuf" else None
    if order is None or (labels[order] != np.arange(len(labels))).any():
        if not (is_strict or is_named):
            return values
        raise ValueError(
            f"{name} has the labels {list(index[:8])}, and needs one for each {noun} from 0 up; "
            "to go by position instead, pass its .to_numpy()"
        )
    if not is_named and (order != np.arange(len(order))).any():
        warn(
            f"{name} is read with its labels as the {noun} numbers, although they are out of "
            "order; pass its .sort_index() to confirm that, or its .to_numpy() to go by position"
        )
    return series.iloc[order]
