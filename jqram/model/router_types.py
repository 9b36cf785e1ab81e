"""All that the simulators know about the two types of router."""

from dataclasses import dataclass
from typing import Any

import jax


@jax.tree_util.register_static
@dataclass(frozen=True)
class RouterType:
    """The levels of a router, and how the last layer reads the memory. Level 0 is the idle one."""

    levels: int
    left: int  # the level that points to the left child
    right: int
    # Either a fetch XORs the memory into the data, or it flips the sign of the branch. In the
    # second case the bus needs a Hadamard on each bit, before the query and after it.
    fetches_signs: bool

    @property
    def waits(self) -> bool:
        """Does an idle router point to neither child? Otherwise it points to the left."""
        return self.left != 0

    @property
    def qudit_levels(self) -> tuple[int, int]:
        """How many levels the router of a node has, and how many its data qubit."""
        return self.levels, 2

    def level(self, points_left: Any, points_right: Any) -> Any:
        """The level of routers, from arrays that say where they point."""
        return self.left * points_left + self.right * points_right

    def ideal_bus(self, bus: Any, word: Any) -> Any:
        """The bus that a faultless tree gives back, before any closing Hadamards."""
        return bus if self.fetches_signs else bus ^ word


ROUTER_TYPES = {
    "qutrit": RouterType(levels=3, left=1, right=2, fetches_signs=False),
    "qubit": RouterType(levels=2, left=0, right=1, fetches_signs=True),
}
# Tables have room for this many levels of every qudit, so that all rows have one shape.
MAX_LEVELS = max(router.levels for router in ROUTER_TYPES.values())
