"""The pytree of tables that the device reads. Sizes, rates, memories and states are its leaves.

Tables are padded to a few fixed shapes, so that one compiled program serves many QRAMs. A set of
layers is one word, as `nodes` explains.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jqram.arguments.functions import FrozenFunction
from jqram.arrays import bits, loops
from jqram.arrays.distributions import Distributions
from jqram.arrays.kinds import Carry, Table
from jqram.engines.shared.tables import Branches, MemoryTables
from jqram.engines.tree.operators import Operators
from jqram.engines.tree.shapes import Shapes
from jqram.model.router_types import RouterType

MAX_STEPS = 256

Value = TypeVar("Value", Array, int)


class GateMasks(NamedTuple):
    """For each step, the layers, address bits or bus bits that each gate acts on."""

    inject: Table
    internal_swap: Table
    routing: Table
    bus_out: Table
    bus_in: Table
    fetch: Table
    linking: Table  # the layers whose routers steer a gate onto a child


class Timing(NamedTuple):
    """All that the device knows of the schedule."""

    last_step: Table
    gates: Table  # [field of `GateMasks`, step]
    routing_rank: Table  # [height]: an order in which layers that route together are neighbours
    routed: Table  # [step, start or stop]: the range of those ranks that Routing acts on
    last_step_within: Table  # [depth]: up to it, gates touch only so many of the top layers
    steps_of_kind: Table  # [kind]: at how many steps there is such a site
    step_of_kind: Table  # [kind, number]: those steps
    # The last three describe a faultless query.
    is_empty: Table  # [qudit, step]: the layers where that qudit is idle in every branch
    carried: Table  # [step, height]: the address bit that the data takes to its router, or 0
    still_to_pass: Table  # [step, height]: the address bits that have yet to go on to the children


class SpotOdds(NamedTuple):
    """How many spots fall, and where. A spot is counted on the anchor of its node."""

    hazard: Table  # [class]: the mean number on an anchor, in `Program.unit`s
    chance: Table  # [class]: of at least one, out of `CHOICES`
    on_anchor: Distributions  # [class]: how many are drawn, given that the anchor has any spot
    kind: Distributions  # [class]
    row: Table  # [class, kind]
    # The rest is for spots all over a tree: a trajectory's, or those that post-selection looks for.
    in_tree: Distributions  # how many are drawn; row 1 is given that there is at least one
    where: Distributions  # one of the `HEIGHTS` layers, or after those one of the special anchors
    certain: Table  # prefix sums of the spots that each of those has for certain


class Counters(NamedTuple):
    """What to count for the no-jump operators. Each counter stands for one factor."""

    used: Table  # how many counters there are
    layers: Table  # [counter, step, router at L or router at R or data at 1]


class NoJump(NamedTuple):
    """What operator 0 does at every site."""

    counters: Counters
    log_factor: Table  # [counter]
    by_byte: Table  # [address or bus in or bus out, byte, value]: the logarithm for a whole branch
    constant: Table  # is added to those, and has `log_scale` taken out
    log_scale: Table  # taking it out makes the state's norm 1, and its overlap real
    overlap: Table  # of the state after a faultless query with the ideal output
    loss: Table  # 1 − overlap²


class Options(NamedTuple):
    """Switches that need no compilation of their own."""

    is_guided: Table  # copy 0 is a branch, and not the background
    prunes: Table
    drops_annihilated: Table  # a lane that is annihilated is not followed to its end
    first_step: Table  # 1, or 0 if spots may fall at the start
    first_depth: Table  # how many layers a lane simulates at its first run
    gives_up: Table  # stop at the first lane that does not fit, since the host will start again
    shots_per_list: Table  # how many shots to draw the spots of at once


class FiltrationTables(NamedTuple):
    """What filtration adds. Input i has memory i, ψ = state 2i and φ = state 2i + 1."""

    level: Table
    inputs: Table  # how many there are
    sibling_bits: Table  # no address of a φ has more than 2^this bus values
    log_scale: Table  # [input]: these three are as in `NoJump`, for ψ
    overlap: Table
    loss: Table


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Program:
    """A QRAM, its noise and its input, as tables."""

    layers: Table
    unit: Table  # losses of pairs are in this unit, which is 1 unless they would underflow
    timing: Timing
    odds: SpotOdds
    operators: Operators
    no_jump: NoJump
    memory: MemoryTables
    branches: Branches
    options: Options
    router: RouterType
    memory_function: FrozenFunction | None = field(metadata={"static": True})
    shapes: Shapes = field(metadata={"static": True})

    # Each of these belongs to the file of its name in `hardware`, and is None for plain noise.
    certain_sites: Any = None
    gate_errors: Any = None
    node_rates: Any = None
    postselection: Any = None
    importance: Any = None
    filtration: Any = None  # the `FiltrationTables`, if there is any

    def anchors_along(self, turns: Array) -> Array:
        """The layers in which a path's node is an anchor. See `anchors.reach`."""
        every = (1 << self.layers) - 1
        return jnp.full_like(turns, every) if self.router.waits else (turns | (every + 1)) >> 1

    def with_fetch_sign(self, value: Value, bus: Array, word: Array) -> Array | Value:
        """`value` times the sign that fetching `word` gives a branch with that bus."""
        if not self.router.fetches_signs:
            return value
        return jnp.where(bits.is_odd(bus & word), -value, value)

    def over_layers(self, visit: Callable[[Array, Carry], Carry], start: Carry) -> Carry:
        """Fold `visit(height, value)` over the layers. Heights above the root must do no harm."""
        return loops.accumulate(0, self.shapes.bound(self.layers, self.shapes.layers), visit, start)
