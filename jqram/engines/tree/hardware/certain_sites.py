"""Rates of exactly 1, such as that of a dead router.

A certain site is a spot in every shot, so it is listed and not drawn. The spots of an anchor, or of
a tree, are numbered. The first numbers go to the certain sites, one each, and the rest are drawn.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arrays import bits, host, ragged
from jqram.arrays.kinds import Flags, Ints
from jqram.engines.tree.noise.hazards import Hazards
from jqram.engines.tree.program import Program
from jqram.engines.tree.sites import KINDS


def tables(hazards: Hazards, classes: int) -> np.ndarray:
    """Prefix sums of the certain sites on one anchor, as [class, kind]."""
    return host.padded(hazards.certain.cumsum(axis=1), classes, np.int32)


def count(program: Program, anchor_class: Array) -> Ints:
    """How many an anchor of each class has."""
    table = program.certain_sites
    return 0 if table is None else ragged.gather(table[:, -1], anchor_class)


def first_on_anchor(
    program: Program, anchor_class: Array, number: Array, kind: Array, which_step: Array
) -> tuple[Array, Array]:
    """Replace the drawn kind and step of those spots whose numbers belong to certain sites."""
    if program.certain_sites is None:
        return kind, which_step
    ends = program.certain_sites.ravel()
    start = anchor_class * KINDS
    found = ragged.count_below([ends], [number + 1], start, start + KINDS, KINDS)
    passed = bits.where_set(found - start, ragged.gather(ends, found - 1))
    certain = jnp.stack([found - start, number - passed])
    kind, which_step = jnp.where(found < start + KINDS, certain, jnp.stack([kind, which_step]))
    return kind, which_step


def first_in_tree(
    program: Program, number: Array, where: Array, position: Array
) -> tuple[Array, Array, Flags]:
    """The same for the anchors of a tree's spots. Also says which of them remain as drawn.

    The certain spots of a layer go to each of its anchors in turn, round and round.
    """
    if program.certain_sites is None:
        return where, position, True
    listed, rank, is_certain = ragged.members(program.odds.certain, number)
    return jnp.where(is_certain, listed, where), jnp.where(is_certain, rank, position), ~is_certain
