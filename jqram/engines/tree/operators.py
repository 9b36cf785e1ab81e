"""The table of Kraus operators that a program reads, and how a spot draws one of them.

The odds of an operator depend on the level of the qudit in both copies of a lane. The *outcome* of
a spot is the flat index of [row, level in copy 0, level in copy 1, operator].
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays.kinds import Ints, Table
from jqram.arrays.ragged import gather
from jqram.model.router_types import MAX_LEVELS

CHOICES = 1 << 31  # a choice is below this, so that a uint32 threshold can mean "never"
_IDLE = 0, 0


class Operators(NamedTuple):
    """Each row is the Kraus set of some sites, padded to one width."""

    thresholds: Table  # [outcome]: a choice draws the first operator whose threshold exceeds it
    log_factor: Table  # [outcome]: what copy 1 gains over copy 0, as in `logarithms`
    is_fatal: Table  # [outcome]: it annihilates the lane
    targets: Table  # [row, operator, level]: the level that it leaves the qudit in
    is_harmless: Table  # [row, operator]: on an idle qudit, it leaves every branch reliable

    @property
    def width(self) -> int:
        """How many operators a row has room for. It is a power of two."""
        return self.targets.shape[1]

    def outcome(self, row: Array, levels: Sequence[Ints] | Array, operator: Ints) -> Array:
        """Pack outcomes. `levels` has one entry for each copy."""
        return ((row * MAX_LEVELS + levels[0]) * MAX_LEVELS + levels[1]) * self.width + operator

    def levels_and_operator(self, outcome: Table) -> tuple[tuple[Table, Table], Table]:
        """Unpack them."""
        rest, operator = divmod(outcome, self.width)
        return (rest // MAX_LEVELS % MAX_LEVELS, rest % MAX_LEVELS), operator

    def row(self, outcome: Array) -> Array:
        """The row of each outcome."""
        return outcome // (MAX_LEVELS * MAX_LEVELS * self.width)

    def draw(self, row: Array, choice: Array, levels: Sequence[Ints] | Array = _IDLE) -> Array:
        """Bisect for the operator that each choice picks."""
        first = self.outcome(row, levels, 0)
        operator = jnp.zeros_like(row)
        for power in reversed(range(self.width.bit_length() - 1)):
            bound = gather(self.thresholds, first + operator + (1 << power) - 1)
            operator += (bound <= choice).astype(jnp.int32) << power
        return operator

    def target(self, row: Array, operator: Array, level: Ints = 0) -> Array:
        """The level that an operator sends a level to."""
        return gather(self.targets.ravel(), (row * self.width + operator) * MAX_LEVELS + level)
