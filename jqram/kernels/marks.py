"""Drawing where a point falls: on which anchor, and on which of the sites that are anchored there.

A node is named by the middle of its address range, which is its alone: the first address below
it, plus its layer's bit.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int32, UInt32

from jqram.kernels import bits, ragged, random
from jqram.kernels.bits import Wide
from jqram.kernels.random import Use
from jqram.model.schedule import Phase
from jqram.program.rules import CHOICES
from jqram.program.tables import BITS, KINDS, MAX_STEPS, QUDIT_KINDS, Program

ROUNDS = 3  # of a step's spots: two for gate errors, of which a node may have two, then channels


class Marks(NamedTuple):
    """What a spot has, besides its anchor."""

    step: Int32[Array, " spots"]
    kind: Int32[Array, " spots"]
    row: Int32[Array, " spots"]
    choice: UInt32[Array, " spots"]  # 31 random bits, which will pick its operator

    @property
    def layer(self) -> Int32[Array, " spots"]:
        """The number of its layer's bit."""
        return self.kind >> 1 & BITS - 1

    @property
    def is_gate(self) -> Array:
        """Is it a gate error?"""
        return self.kind >= int(Phase.SWAP) * QUDIT_KINDS

    @property
    def round(self) -> Int32[Array, " spots"]:
        """When it acts within its step."""
        return (ROUNDS - 1) * ~self.is_gate + (self.kind >= int(Phase.RIGHT) * QUDIT_KINDS)

    def finds_empty(self, program: Program) -> Array:
        """Is its qudit then idle in every faultless branch?"""
        layers = ragged.gather(program.sites.is_empty, (self.kind & 1, self.step)).astype(jnp.int32)
        return layers >> self.layer & 1 == 1


def pauli_choice(shift: Any, phase: Any) -> Any:
    """The choice that draws X^shift·Z^phase from one of the `PAULI_ROWS`."""
    return (6 * shift + 2 * phase + 1) * (CHOICES // 18)


def part_of(marks: Marks, anchor: Any, part: Any, qutrit: bool) -> tuple[Marks, Any, Any]:
    """A gate error as a Pauli error on its router (part 0), its data (1) or the child's data (2).

    Any other spot is its own part 0. Also returns the first address below the part's node, and
    whether there is such a part. The arrays may be NumPy's.
    """
    is_gate, phase, d = marks.is_gate, marks.kind >> 6, 3 if qutrit else 2
    is_routing, on_router, on_child = phase >= int(Phase.LEFT), part == 0, part == 2
    errors = (d * d * (4 + 12 * is_routing) - 1).astype(np.uint32)
    error = bits.high_product(marks.choice << 1, errors).astype(np.int32) + 1
    data = error // (d * d) >> 2 * on_child
    choice = on_router * pauli_choice(error // d % d, error % d)
    choice += ~on_router * pauli_choice(data >> 1 & 1, data & 1)
    own = Marks(
        marks.step,
        marks.kind + is_gate * (1 * ~on_router - 2 * on_child),
        marks.row * ~is_gate + (is_gate & ~on_router),
        marks.choice * ~is_gate + choice.astype(np.uint32) * is_gate,
    )
    first = anchor & anchor - 1 | (on_child & (phase == int(Phase.RIGHT))) * (1 << marks.layer)
    return own, first, on_router | is_gate & (is_routing | ~on_child)


def node_of(turns: Array, bit: Array) -> Array:
    """The node of a path in the layer of `bit`."""
    return turns & -bit | bit


def class_of(program: Program, node: Array, layer: Array | None = None) -> Array:
    """The class of each anchor. `layer` is the number of its bit, if that is known."""
    layer = bits.top_index(bits.lowest_bit(node)) if layer is None else layer
    if (tables := program.sites.hardware) is None:
        return layer
    is_possible = jnp.ndim(layer) > 0 or tables.special_layers >> layer & 1
    longest = ragged.Longest(tables.specials * is_possible, len(tables.special))
    at = ragged.count_below(program.shapes, [tables.special], [node], 0, tables.specials, longest)
    special, own = ragged.gather((tables.special, tables.of_special), at)
    return jnp.where(special == node, own, layer)


def count_points(program: Program, key: Wide, row: Any = 0) -> Array:
    """How many points of `Anchors` each shot has."""
    anchors = program.sites.anchors
    count = random.outcome(program.shapes, anchors.drawn, row, random.words(key, Use.COUNT))
    return count + anchors.certain[-1]


def draw_anchor(program: Program, key: Wide, number: Array) -> tuple[Array, Any, Any]:
    """The anchor of one of those, whether the point counts, and whether it was drawn."""
    shapes, anchors, n = program.shapes, program.sites.anchors, program.layers
    uses = np.array([[Use.ANCHOR], [Use.POSITION]])
    high, low = random.words(key, uses, 0, number)
    outcome = random.outcome(shapes, anchors.which, 0, (high[0], low[0]))
    position, tables = high[1].astype(jnp.int32), program.sites.hardware
    if tables is not None:
        listed, place, is_certain = ragged.members(shapes, anchors.certain, number)
        outcome = jnp.where(is_certain, listed, outcome)
        position = jnp.where(is_certain, place, position)  # each anchor in turn, round and round
    bit = 1 << n - 1 - outcome
    node = 2 * bit * (position if program.qutrit else 2 * position + 1) & (1 << n) - 1 | bit
    if tables is None:
        return node, True, True
    counts = (outcome >= BITS) | (class_of(program, node) < BITS)
    node = jnp.where(outcome < BITS, node, ragged.gather(tables.special, outcome - BITS))
    return node, counts, ~is_certain


def draw_marks(program: Program, key: Wide, node: Array, number: Array) -> Marks:
    """Put point `number` of a node on one of its sites, in proportion to their hazards.

    The first points go to the sites of chance 1, if there are any, one to each.
    """
    sites, shapes, own = program.sites, program.shapes, class_of(program, node)
    high, low = random.words(key, np.array([[Use.SITE], [Use.CHOICE]]), node, number)
    kind, start = random.outcome(shapes, sites.kind, own, (high[0], low[0])), own * KINDS
    wait = bits.high_product(low[1], ragged.gather(sites.steps, kind >> 1).astype(jnp.uint32))
    wait = wait.astype(jnp.int32)
    if sites.hardware is not None:
        ends, longest = sites.hardware.certain.ravel(), ragged.Longest(jnp.int32(KINDS), KINDS)
        listed = ragged.count_below(shapes, [ends], [number + 1], start, start + KINDS, longest)
        passed = bits.where_set(listed - start, ragged.gather(ends, listed - 1))
        certain = jnp.stack([listed - start, number - passed])
        kind, wait = jnp.where(listed < start + KINDS, certain, jnp.stack([kind, wait]))
    step = ragged.gather(sites.step_of, (kind >> 1) * MAX_STEPS + wait).astype(jnp.int32)
    return Marks(step, kind, ragged.gather(sites.row.ravel(), start + kind), high[1] >> 1)
