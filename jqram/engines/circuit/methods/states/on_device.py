"""From the slots of the sparse kernel to the rows of a `Batch`."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits, groups, ragged
from jqram.engines.circuit.methods import trajectories
from jqram.engines.circuit.methods.trajectories import Scoring
from jqram.engines.circuit.sparse.terms import Terms, name_of
from jqram.results.batch import Batch


@jax.tree_util.register_static
@dataclass(frozen=True)
class RowShapes:
    """The static side of `rows`."""

    shots: int
    width: int  # branches in a row
    is_compacted: bool  # live slots move to the front. Otherwise each stays where it is
    is_selected: bool


def rows(terms: Terms, scoring: Scoring, shapes: RowShapes) -> Batch:
    """The first shots of some terms. No shot may have more live slots than a row is wide."""
    is_live = terms.amplitudes != 0
    work = terms.keys & scoring.work[:, None]
    name = name_of(work)
    leader = groups.first_equal(terms.shot, name, is_live)
    rejected, wrong = trajectories.losses(terms, scoring, leader)[:, : shapes.shots]

    first_slot = terms.shot << terms.depth
    column = terms.slot - first_slot
    if shapes.is_compacted:
        ends = ragged.running_count(is_live)
        column = ends - 1 - ragged.before(ends, first_slot)
    idle = name_of(0 * work[:, :2])
    is_idle = (name[0] == idle[0][0]) & (name[1] == idle[1][0])
    tree_id = bits.where_set(is_live & ~is_idle, 1 + ragged.gather(column, leader))
    is_shown = (is_live | (not shapes.is_compacted)) & (column < shapes.width)

    def in_rows(values: Array) -> Array:
        empty = jnp.zeros(shapes.shots * shapes.width, values.dtype)
        place = terms.shot * shapes.width + column
        return ragged.scatter("set", empty, place, values, is_shown).reshape(shapes.shots, -1)

    success = jnp.where(rejected < 1, jnp.exp(terms.log_weight[: shapes.shots]), 0)
    return Batch(
        addresses=in_rows(scoring.address.read(terms.keys).astype(jnp.int32)),
        data=in_rows(scoring.bus.read(terms.keys)),
        amplitudes=in_rows(terms.amplitudes),
        tree_ids=in_rows(tree_id),
        fidelity=bits.where_set(success > 0, 1 - wrong / success),
        bus_basis="z",
        success=success if shapes.is_selected else None,
    )


@partial(jax.jit, static_argnums=(1, 2))
def joined(parts: list[Batch], counts: tuple[int, ...], shots: int) -> Batch:
    """So many rows of each part, padded to the widest part and to so many shots."""
    width = max(part.data.shape[1] for part in parts)

    def join(*arrays: Array) -> Array:
        used = [array[:count] for array, count in zip(arrays, counts, strict=True)]
        if used[0].ndim > 1:
            used = [jnp.pad(x, [(0, 0), (0, width - x.shape[1])]) for x in used]
        spare = jnp.zeros((shots - sum(counts), *used[0].shape[1:]), used[0].dtype)
        return jnp.concatenate([*used, spare])

    return jax.tree.map(join, *parts)
