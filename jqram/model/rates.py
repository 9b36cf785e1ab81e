"""Noise rates: one number, one per layer or per node, or those by qudit, register or gate."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jqram.aliases import Foreign, TimeLike
from jqram.arguments import annotated, checks
from jqram.model.per_node import Node, PerNode
from jqram.names import GATES

QUDITS = ("router", "data")
ROUTER, DATA = range(2)
OTHERS = "*"  # in a dict by register, all registers that it does not name
MAX_NODES = 1 << 16

Rate = Any  # a number, a sequence of them, a `PerNode`, or a dict of those
Check = Callable[[str, object], float]

probability: Check = partial(checks.real, low=0, high=1)


class Parts(NamedTuple):
    """The parts of a QRAM that can each have a rate of their own."""

    keys: range | list[str] | list[int]  # layers, registers or sizes of gate
    exposure: int  # about how many sites can harm one branch

    def as_rate(self, values: jax.Array | np.ndarray) -> Rate:
        """From a value for each."""
        return values if isinstance(self.keys, range) else dict(zip(self.keys, values, strict=True))


def time_or_number(name: str, value: object) -> float:
    """A number from 0 to infinity. If it has a unit of time, the result is in `Microseconds`."""
    annotated.refuse_masked(name, value)
    time = annotated.as_time(value)
    number = checks.real(name, value if time is None else float(time), 0, np.inf)
    return number if time is None else time


def per_node(values: Mapping[Node, TimeLike] | Foreign, default: TimeLike = 0.0) -> PerNode:
    """Make a rate, or a lifetime, that sets some nodes of the tree apart.

    Args:
        values: a dict from (layer, position) to the value at that node, for up to 65,536 nodes. It
            may be a pandas series with such an index.
        default: the value at all other nodes, as a number or a list with one for each layer. A
            lifetime that names every node needs none.

    Returns:
        An object that goes wherever a rate, `t1` or `t2` goes.

    Raises:
        ValueError: if a node is outside any tree, or has no value.

    Examples:
        >>> import jqram
        >>> jqram.per_node({(2, 1): 1.0}, default=1e-4)
        per_node({(2, 1): 1.0}, default=0.0001)
    """
    values = annotated.by_label("values", values, ())
    if not isinstance(values, Mapping):
        raise ValueError(f"per_node takes a dict from (layer, position) to a value, got {values!r}")
    checks.integer("the number of nodes in per_node", len(values), 0, MAX_NODES)
    if lacking := [node for node, value in values.items() if annotated.is_missing(value)]:
        raise ValueError(
            f"{len(lacking):,} of the {len(values):,} nodes have no value (None, NaN or masked), "
            f"such as node {lacking[0]}; leave them out, and give per_node a default"
        )
    nodes = {
        checked_node(key): time_or_number(f"the value of node {key}", value)
        for key, value in values.items()
    }
    if is_traced(default):
        raise ValueError("a per_node rate is held fixed, so JAX cannot trace its default")
    return PerNode(tuple(sorted(nodes.items())), _per_layer("default", default, time_or_number))


def checked_node(node: object, layers: int = checks.MAX_ADDRESS_BITS) -> Node:
    """A node of a tree with so many layers."""
    if not isinstance(node, tuple) or len(node) != 2:
        raise ValueError(f"a node is a pair (layer, position), got {node!r}")
    layer, position = (checks.integer(f"node {node}", x, -(1 << 62), 1 << 62) for x in node)
    if not 0 <= layer < layers:
        where = f"which has layers 0 to {layers - 1}"
    elif not 0 <= position < (1 << layer):
        where = f"whose layer {layer} has positions 0 to {(1 << layer) - 1}"
    else:
        return layer, position
    raise ValueError(f"node {layer, position} is outside the tree, {where}")


def is_traced(rate: Rate) -> bool:
    """Is this rate being traced by JAX, so that it has no value yet?"""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(rate))


def checked(
    name: str,
    rate: Rate,
    keys: Sequence[str] = QUDITS,
    check: Check = probability,
    missing: float = 0.0,
) -> Rate:
    """Return the rate as floats, tuples and dicts. Traced values pass unchecked.

    A dict for a tree gets all `keys`. Any other is for a circuit: it names registers, or sizes of
    gates, and stays as it is.
    """
    if type(rate) is float:  # the usual case, which a large circuit may meet at every gate
        return check(name, rate)
    if not isinstance(rate := annotated.by_label(name, rate, keys), Mapping):
        return _per_place(name, rate, check)
    for key in rate:
        if isinstance(key, tuple):
            raise ValueError(f"{name} names the node {key}; wrap such a dict in jqram.per_node")
    if set(rate) <= set(keys):
        return {key: _per_place(f"{name}[{key!r}]", rate.get(key, missing), check) for key in keys}
    key_of = _gate_size if keys == GATES else _register_name
    return {
        key_of(name, key): value if is_traced(value) else check(f"{name}[{key!r}]", value)
        for key, value in rate.items()
    }


def _gate_size(name: str, key: object) -> int:
    """JSON writes the number as text."""
    if isinstance(key, str) and not key.isdecimal():
        raise ValueError(
            f"a key of {name} must be one of 'routing', 'internal_swap' for a QRAM, or a number "
            f"of qubits for a Circuit; got {key!r}"
        )
    return checks.integer(f"a key of {name}", int(key) if isinstance(key, str) else key, 1, 1 << 30)


def _register_name(name: str, key: object) -> str:
    if not isinstance(key, str):
        raise ValueError(
            f"a key of {name} must be one of 'router', 'data' for a QRAM, or the name of a "
            f"register for a Circuit; got {key!r}"
        )
    return key


def _per_place(name: str, rate: Rate, check: Check) -> Rate:
    if not isinstance(rate, PerNode):
        return _per_layer(name, rate, check)
    _per_layer(f"the default of {name}", rate.default, check)
    for value, node in {value: node for node, value in rate.nodes}.items():
        check(f"{name} at node {node}", value)
    return rate


def _per_layer(name: str, rate: Rate, check: Check) -> Rate:
    if is_traced(rate):
        return rate
    if annotated.is_table(rate):
        raise ValueError(f"{name} must be a number or one for each layer, got a table")
    if isinstance(rate, list | tuple | range) or getattr(rate, "shape", ()) != ():
        annotated.refuse_masked(name, rate)
        rate = annotated.in_label_order(name, rate, "layer", is_strict=True)
        rate = getattr(rate, "quantity", rate) if annotated.has_units(rate) else rate
        return tuple(check(f"{name}[{i}]", value) for i, value in enumerate(rate))
    return check(name, rate)


def parts(rate: Rate) -> list[Rate]:
    """The values of a dict, or else the rate itself."""
    return list(rate.values()) if isinstance(rate, Mapping) else [rate]


def singled_out(rates: Iterable[Rate]) -> list[Node]:
    """The nodes that any of some rates name, in order."""
    listed = (part for rate in rates for part in parts(rate) if isinstance(part, PerNode))
    return sorted({node for part in listed for node, _ in part.nodes})


def of_key(name: str, rate: Rate, key: str) -> Rate:
    """The part of a rate that is for one of a tree's qudits or gates."""
    if not isinstance(rate, Mapping):
        return rate
    for own in rate:
        checks.one_of(f"for a QRAM, a key of {name}", own, GATES if key in GATES else QUDITS)
    return rate[key]


def column(name: str, rate: Rate, key: str, layers: int, nodes: Sequence[Node] = ()) -> Any:
    """The rate of one qudit or gate, in each layer and then at each of `nodes`.

    It is a JAX array if the rate is traced, and else a NumPy one.
    """
    rate = of_key(name, rate, key)
    xp = jnp if is_traced(rate) else np
    usual = xp.asarray(rate.default if isinstance(rate, PerNode) else rate)
    if usual.shape not in ((), (layers,)):
        raise ValueError(
            f"{name} has {usual.size} per-layer rates, but the QRAM has {layers} layers"
        )
    values = xp.broadcast_to(usual, (layers,))
    if nodes:
        values = values[np.array([*range(layers), *(layer for layer, _ in nodes)])]
    if nodes and isinstance(rate, PerNode):
        own = dict(rate.nodes)
        values[layers:] = [own.get(*pair) for pair in zip(nodes, values[layers:], strict=True)]
    return values


def of_register(
    name: str, rate: Rate, register: str, registers: Collection[str], missing: float = 0.0
) -> float:
    """The rate of the qubits of one of a circuit's `registers`. A dict may leave it `missing`."""
    if isinstance(rate, Mapping):
        for key, value in rate.items():
            is_filled_in = key in QUDITS and not is_traced(value) and value == missing
            if key != OTHERS and not is_filled_in:
                checks.one_of(f"for this circuit, a key of {name}", key, registers)
        rate = rate.get(register, rate.get(OTHERS, missing))
    if _is_by_place(rate):
        raise ValueError(
            f"{name} is given by layer or by node, which a Circuit does not have; give a number, "
            "or a dict by register"
        )
    return rate


def of_gate_size(rate: Rate | None, qubits: int) -> float:
    """The error rate of a circuit's gates on so many qubits."""
    if rate is None:
        return 0.0
    if isinstance(rate, Mapping) and not set(rate) & set(GATES):
        return rate.get(qubits, 0.0)
    if not isinstance(rate, Mapping) and not _is_by_place(rate):
        return rate if qubits > 1 else 0.0
    if not (is_traced(rate) or any(jax.tree.leaves(rate)) or singled_out([rate])):
        return 0.0
    raise ValueError(
        "for a Circuit, gates must be a number, or a dict by the number of qubits such as "
        f"{{2: 1e-3, 3: 5e-3}}; got {rate}"
    )


def _is_by_place(rate: Rate) -> bool:
    """Is it given by layer or by node?"""
    return isinstance(rate, list | tuple | PerNode) or getattr(rate, "shape", ()) != ()
