"""What a spot does: draw a Kraus operator from the levels of its qudit, and apply it."""

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import loops, ragged
from jqram.arrays.bits import where_set
from jqram.engines.tree.lanes import gates
from jqram.engines.tree.lanes.gates import Paths, Qudits
from jqram.engines.tree.operators import Operators
from jqram.engines.tree.sites import Spots
from jqram.model.rates import DATA


def strike(
    operators: Operators, qudits: Qudits, paths: Paths, path: Array, spots: Spots, is_held: Array
) -> tuple[Qudits, Array]:
    """Apply spots at different sites of some paths, and return the outcome of each.

    A spot whose node the lane does not hold finds its qudit idle, and changes nothing here.
    """
    both = gates.both_copies(paths, path)
    router = paths.router
    on_data = spots.site.qudit == DATA
    bit = where_set(is_held, 1 << spots.site.height).astype(paths.turns.dtype)
    turns = ragged.gather(paths.turns, path)

    along, across, data = (ragged.gather(word, both) & bit for word in qudits[:3])
    left, right = (word != 0 for word in gates.turned(along, across, turns))
    before = loops.stored(jnp.int32(jnp.where(on_data, data != 0, router.level(left, right))))
    operator = loops.stored(operators.draw(spots.row, spots.choice, before))
    after = operators.target(spots.row, operator, before)

    def as_words(level: Array) -> tuple[Array, ...]:
        left, right = (where_set(~on_data & (level == x), bit) for x in (router.left, router.right))
        return *gates.turned(left, right, turns), where_set(on_data * level, bit)

    changes = zip(qudits[:3], as_words(before), as_words(after), strict=True)
    changed = (gates.add_at(word, both, new - old) for word, old, new in changes)
    return Qudits._make((*changed, *qudits[3:])), operators.outcome(spots.row, before, operator)
