"""Drawing the two branches of a pair, one of which favours paths with defects."""

import jax.numpy as jnp
from jaxtyping import Array

from jqram.kernels import bits, branches, loops, ragged, random
from jqram.kernels.bits import Wide
from jqram.kernels.random import Use
from jqram.program.tables import Program, Tilt


def draw_pair(program: Program, key: Wide) -> tuple[Array, Array]:
    """The addresses and the buses of each shot's two copies, in the working basis."""
    copy, tilt = jnp.arange(2)[:, None], program.tilt
    word = random.words(key, Use.BRANCH, copy)
    if tilt is not None:
        choice = random.words(key, Use.PIECE)
        piece = random.outcome(program.shapes, tilt.which, 0, choice)  # it ignores the last bit
        start, length = loops.stored(ragged.gather((tilt.start, tilt.length), piece))
        high, low = bits.wide_sum(start, bits.wide_fraction(word, length))
        is_tilted = (choice[1] & 1).astype(jnp.int32) == copy
        word = loops.stored(
            (jnp.where(is_tilted, high, word[0]), jnp.where(is_tilted, low, word[1]))
        )
    return branches.working(program, word, key, copy)


def weight(program: Program, address: Array) -> Array | float:
    """The chance of each pair by |α|² alone, over that with which it is drawn. Its mean is 1."""
    tilt: Tilt | None = program.tilt
    if tilt is None:
        return 1.0
    longest = ragged.Longest(tilt.pieces, len(tilt.address))
    after = ragged.count_below(
        program.shapes, [tilt.address], [address + 1], 0, tilt.pieces, longest
    )
    ratio = ragged.gather(tilt.ratio, after - 1)
    return 2 / (ratio[0] + ratio[1])
