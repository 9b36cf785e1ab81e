"""What a spot does: draw a Kraus operator from the levels of its qudit, and apply it."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jqram.kernels import gates, loops, ragged
from jqram.kernels.bits import where_set
from jqram.kernels.gates import Tree, Words
from jqram.kernels.marks import Marks
from jqram.program.tables import Operators, Program


def first_outcome(operators: Operators, row: Array, levels: Any) -> Array:
    """The outcome of operator 0, where `levels` is 3·(level in copy 0) + (level in copy 1)."""
    return (9 * row + levels) * operators.targets.shape[1]


def draw_operator(operators: Operators, row: Array, levels: Any, choice: Array) -> Array:
    """Bisect for the operator that each choice picks."""
    first, operator = first_outcome(operators, row, levels), jnp.zeros_like(row)
    for power in reversed(range(operators.targets.shape[1].bit_length() - 1)):
        bound = ragged.gather(operators.thresholds, first + operator + (1 << power) - 1)
        operator += (bound <= choice).astype(jnp.int32) << power
    return operator


def strike(
    program: Program, tree: Tree, turns: Words, path: Array, marks: Marks, is_held: Array
) -> tuple[Tree, Array]:
    """Apply spots at different sites, and return the outcome of each.

    A spot that is not held finds its qudit idle, and changes nothing here.
    """
    both, shift, on_data = gates.both_copies(tree, path), marks.layer, marks.kind & 1 == 1
    bit = where_set(is_held, 1 << shift).astype(turns.dtype)
    turn = ragged.gather(turns, path)
    along, across, data = (ragged.gather(word, both) & bit for word in tree)
    left, right = (word != 0 for word in gates.turned(along, across, turn))
    router = left + 2 * right if program.qutrit else right
    level = loops.stored(jnp.where(on_data, data != 0, router).astype(jnp.int32))

    levels = 3 * level[0] + level[1]
    operator = loops.stored(draw_operator(program.operators, marks.row, levels, marks.choice))
    targets = ragged.gather(program.operators.targets, (marks.row, operator))
    new = targets.astype(jnp.int32) >> 2 * level & 3

    def words(level: Array) -> Tree:
        left, right = (level & 1, level >> 1) if program.qutrit else (level ^ 1, level)
        to_left, to_right = (where_set(~on_data * side, bit) for side in (left, right))
        return Tree(*gates.turned(to_left, to_right, turn), where_set(on_data * level, bit))

    changed = (
        gates.add_at(word, both, after - before)
        for word, before, after in zip(tree, words(level), words(new), strict=True)
    )
    return Tree(*changed), first_outcome(program.operators, marks.row, levels) + operator
