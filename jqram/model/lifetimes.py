"""Checking T1, T2 and the length of a step, as calibrations give them."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator

import numpy as np

from jqram.arguments import annotated, checks
from jqram.arguments.annotated import Microseconds
from jqram.model import rates
from jqram.model.per_node import PerNode
from jqram.model.rates import OTHERS, QUDITS, Rate


def checked(t1: Rate, t2: Rate, time: Rate, cap_t2: bool) -> tuple[Rate, Rate, Rate]:
    """The three as plain floats in the forms of a rate. Those with units become microseconds."""
    if time is None:
        raise ValueError("thermal_relaxation needs time, the length of one step")
    given = {"t1": t1, "t2": np.inf if t2 is None else t2}
    found = {
        name: rates.checked(name, _with_defaults(name, value), check=_lifetime, missing=np.inf)
        for name, value in given.items()
    }
    found["time"] = rates.checked("time", time, check=_duration)
    if rates.is_traced(found):
        raise ValueError("t1, t2 and time are held fixed, so JAX cannot trace them")
    _check_units(found)
    t1, t2, time = (_mapped(float, value) for value in found.values())
    if not cap_t2:
        _check_t2(t1, t2)
    return t1, t2, time


def _lifetime(name: str, value: object) -> float:
    if not (value := rates.time_or_number(name, value)):
        raise ValueError(f"{name} must be above 0")
    return value


def _duration(name: str, value: object) -> float:
    value = rates.time_or_number(name, value)
    checks.real(name, float(value), 0, np.finfo(float).max)
    return value


def _with_defaults(name: str, lifetime: Rate) -> Rate:
    """A `per_node` that names all nodes of a tree needs no default, and fits only that tree."""
    lifetime = annotated.by_label(name, lifetime, QUDITS)
    if isinstance(lifetime, dict):
        return {
            key: _with_defaults(name, np.inf if x is None else x) for key, x in lifetime.items()
        }
    if not isinstance(lifetime, PerNode) or lifetime.default != 0:
        return lifetime
    layers = 1 + max((layer for (layer, _), _ in lifetime.nodes), default=0)
    if lacking := (1 << layers) - 1 - len(lifetime.nodes):
        raise ValueError(
            f"the default of {name} must be above 0, since {lacking:,} nodes of its {layers} "
            "layers have no value; give per_node a default, or name them all"
        )
    return PerNode(lifetime.nodes, tuple(x for (_, position), x in lifetime.nodes if not position))


def _mapped(change: Callable[[float], float], value: Rate) -> Rate:
    if isinstance(value, dict):
        return {key: _mapped(change, part) for key, part in value.items()}
    if isinstance(value, PerNode):
        nodes = tuple((node, change(x)) for node, x in value.nodes)
        return PerNode(nodes, _mapped(change, value.default))
    return tuple(map(change, value)) if isinstance(value, tuple) else change(value)


def _check_units(times: dict[str, Rate]) -> None:
    """Only 0 and infinity are the same in every unit."""
    owner: dict[bool, str] = {}  # of a number with a unit, and of one without
    for name, value in times.items():
        numbers: list[float] = []
        _mapped(lambda x, numbers=numbers: numbers.append(x) or x, value)  # type: ignore[misc]
        owner |= {isinstance(x, Microseconds): name for x in numbers if 0 < x < np.inf}
    if len(owner) > 1:
        raise ValueError(
            f"{owner[True]} has a time with a unit, but {owner[False]} has a bare number; give "
            "units to all of t1, t2 and time, or to none"
        )


def _too_long(t1: Rate, t2: Rate) -> Iterator[tuple[Hashable, int, str]]:
    """Each place where t2 > 2·t1, with how many nodes it has, and a description."""
    usual = [x.default if isinstance(x, PerNode) else x for x in rates.parts(t1) + rates.parts(t2)]
    if len(lengths := {len(x) for x in usual if isinstance(x, tuple)}) > 1:
        raise ValueError(f"t1 and t2 have values for {' and '.join(map(str, lengths))} layers")
    layers = max(lengths, default=checks.MAX_ADDRESS_BITS)
    nodes = [rates.checked_node(node, layers) for node in rates.singled_out([t1, t2])]
    named = Counter(layer for layer, _ in nodes)
    keys = [key for time in (t1, t2) if isinstance(time, dict) for key in time]
    for qudit in dict.fromkeys(keys or QUDITS):
        own = (
            time.get(qudit, time.get(OTHERS, np.inf)) if isinstance(time, dict) else time
            for time in (t1, t2)
        )
        first, second = (rates.column("t", time, qudit, layers, nodes) for time in own)
        for i in np.flatnonzero((second > 2 * first * (1 + 1e-12)) & (second < np.inf)).tolist():
            if i >= layers:
                count = 1
                where = f" at node {nodes[i - layers]}"
            elif lengths:
                count = (1 << i) - named[i]
                where = f" in layer {i}"
            else:  # the depth of the tree is not known yet
                count = -1
                where = ""
            where += f" for the {qudit}" * bool(keys)
            if count:
                yield i, count, f"t2 = {second[i]:g} is more than 2·t1 = {2 * first[i]:g}{where}"


def _check_t2(t1: Rate, t2: Rate) -> None:
    if not (found := list(_too_long(t1, t2))):
        return
    counts = {place: count for place, count, _ in found}.values()
    total = sum(count for count in counts if count > 0)
    affected = [f"{total:,} node{'s' * (total > 1)}"] * (total > 0)
    affected += ["every node that has the default"] * (min(counts) < 0)
    raise ValueError(
        f"{found[0][2]}, which no channel allows. That affects {' and '.join(affected)}. To use "
        "2·t1 there, pass cap_t2=True, or write cap_t2 = true in a device file"
    )
