"""Errors after Routing and Internal-SWAP.

A gate error is drawn as one spot, on the gate's node. A lane splits it into *parts*: a Pauli error
on the router (part 0), one on the data (1), and after a Routing one on the child's data (2). Each
part takes a row in the block's list of spots. Any other spot is its own part 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arrays import bits, host, loops, ragged
from jqram.arrays.kinds import Flags, Ints, Table
from jqram.engines.tree.hardware.node_rates import class_of
from jqram.engines.tree.nodes import first_address
from jqram.engines.tree.noise.hazards import GATE_PARTS, Hazards
from jqram.engines.tree.noise.kraus import pauli_choice
from jqram.engines.tree.program import Program
from jqram.engines.tree.sites import EVERY_SITE, Site, Spots
from jqram.model.schedule import Activity

# A Routing can strike a node twice, once with each child. The two act one after the other, and the
# channels act after both. So the spots of a step take three passes.
_PASSES = 3


class GateErrors(NamedTuple):
    """What a program needs to make room for parts."""

    parts: Table  # `GATE_PARTS` if any gate has errors, or else 1
    unsplit: Table  # [class]: so many of an anchor's first spots are known to be no gate errors


def tables(hazards: Hazards, classes: int) -> GateErrors:
    """For so many classes of anchor."""
    unsplit = hazards.certain[:, ~EVERY_SITE.is_gate].sum(axis=1)
    return GateErrors(np.int32(hazards.parts), host.padded(unsplit, classes, np.int32))


def most_parts(program: Program) -> int:
    """How many parts a spot can have in this program."""
    return 1 if program.gate_errors is None else GATE_PARTS


def passes(program: Program) -> int:
    """In how many passes this program applies the spots of a step. The last is for channels."""
    return 1 if program.gate_errors is None else _PASSES


def pass_of(program: Program, site: Site) -> Ints:
    """The pass that applies each spot."""
    if program.gate_errors is None:
        return 0 * site.height
    return (_PASSES - 1) * ~site.is_gate + (site.activity == int(Activity.RIGHT))


def are_present(program: Program) -> Flags:
    """Does any gate have errors? The answer is known only on the device, if they are possible."""
    return program.gate_errors is not None and program.gate_errors.parts > 1


def rows_needed(program: Program, anchor: Array, count: Array) -> tuple[Array, Array | None]:
    """How many rows `count` spots on each anchor may take, and how many spots take only one."""
    if program.gate_errors is None:
        return count, None
    unsplit = ragged.gather(program.gate_errors.unsplit, class_of(program, anchor))
    return unsplit + (count - unsplit) * program.gate_errors.parts, unsplit


def spot_and_part(program: Program, row: Array, unsplit: Array | None) -> tuple[Array, Ints]:
    """Which spot of an anchor, and which part of it, each of those rows is for."""
    if unsplit is None:
        return row, 0
    later, part = jnp.divmod(jnp.maximum(row - unsplit, 0), program.gate_errors.parts)
    return loops.stored((jnp.minimum(row, unsplit) + later, part))


def part_of(
    program: Program, spots: Spots, anchor: Table, part: Table
) -> tuple[Spots, Table, Table]:
    """A part of each spot, the first address below its node, and whether the part exists.

    The arrays may be NumPy's.
    """
    if program.gate_errors is None:
        return spots, first_address(anchor), True
    activity, height, qudit = spots.site
    is_gate = spots.site.is_gate
    is_routing = activity >= int(Activity.LEFT)
    on_router = part == 0
    on_child = part == 2
    # The choice picks one of the products of Pauli errors, leaving out the identity. Its digits are
    # the router's phase and shift, and then those of each data qubit.
    d = program.router.levels
    products = (d * d * (4 + 12 * is_routing) - 1).astype(np.uint32)
    error = bits.high_product(spots.choice << 1, products).astype(np.int32) + 1
    on_data = (error // (d * d)) >> (2 * on_child)
    choice = on_router * pauli_choice(error // d % d, error % d)
    choice += ~on_router * pauli_choice((on_data >> 1) & 1, on_data & 1)
    site = Site(
        activity, height - (is_gate & on_child & is_routing), qudit | (is_gate & ~on_router)
    )
    row = spots.row * ~is_gate + site.qudit * is_gate  # the Pauli errors of a qudit are in its row
    choice = spots.choice * ~is_gate + choice.astype(np.uint32) * is_gate
    to_right = (on_child & (activity == int(Activity.RIGHT))) * (1 << height)
    exists = on_router | (is_gate & (is_routing | ~on_child))
    return Spots(spots.step, site.kind, row, choice), first_address(anchor) | to_right, exists
