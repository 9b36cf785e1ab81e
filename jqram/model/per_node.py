"""A rate that sets some nodes of the tree apart. `rates.per_node` checks and makes one."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import jax

Node = tuple[int, int]  # a layer, and a position in it

_NODES_SHOWN = 8


@jax.tree_util.register_static
@dataclass(frozen=True, repr=False)
class PerNode:
    """What `per_node` returns. To JAX it is a constant."""

    nodes: tuple[tuple[Node, float], ...]  # in order
    default: float | tuple[float, ...]

    @cached_property
    def digest(self) -> str:
        """A hash of the nodes and their values."""
        return "sha256:" + hashlib.sha256(repr(self.nodes).encode()).hexdigest()[:16]

    def __repr__(self) -> str:
        is_short = len(self.nodes) <= _NODES_SHOWN
        nodes = dict(self.nodes) if is_short else f"<{len(self.nodes):,} nodes, {self.digest}>"
        return f"per_node({nodes}, default={self.default})"
