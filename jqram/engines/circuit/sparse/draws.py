"""The random choices of a batch. None depends on the slots that the basis states are in."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float32, Int32

from jqram.arrays import bits, loops, ragged, random
from jqram.arrays.bits import Wide
from jqram.arrays.elementary import log1p
from jqram.arrays.random import Use
from jqram.engines.circuit.sparse.terms import Terms, name_of, weights


def next_keys(terms: Terms, stream: Array) -> tuple[Terms, Wide]:
    """Two fresh random words for each shot, and the terms with that draw counted."""
    key = random.shot_keys(stream, ragged.slots(len(terms.log_weight)))
    return terms._replace(draws=terms.draws + 1), random.words(key, Use.OUTCOME, terms.draws)


def pick(odds: Float32[Array, "shots choices"], word: Wide) -> Int32[Array, " shots"]:
    """A column of each row, in proportion to `odds`.

    The likeliest takes what the others leave, so that small odds meet small, precise fractions.
    """
    columns = list(odds.T)
    point = _fraction(word) * sum(columns)
    likeliest = lax.argmax(odds, 1, jnp.int32)
    drawn = likeliest
    passed = jnp.zeros_like(point)
    for index, column in enumerate(columns):
        start = passed
        passed = passed + bits.where_set(likeliest != index, column)
        drawn = jnp.where((start <= point) & (point < passed), index, drawn)
    return drawn


def guides(terms: Terms, key: Wide) -> Int32[Array, " shots"]:
    """One slot of each shot, drawn by its weight.

    Each basis state draws an exponential waiting time from its own hash, and the shortest wins.
    """
    shots = len(terms.log_weight)
    shot = terms.shot
    weight = weights(terms.amplitudes)
    word = loops.stored(random.threefry(ragged.gather(key, shot), name_of(terms.keys)))
    wait = -log1p(-jnp.minimum(_fraction(word), 1 - 2.0**-24))
    score = jnp.log(wait) - jnp.log(weight)
    is_ahead = weight > 0
    for rank in loops.stored((score, (word[1] >> 8).astype(jnp.float32))):
        best = ragged.scatter("min", jnp.full(shots, jnp.inf, jnp.float32), shot, rank, is_ahead)
        is_ahead &= rank == ragged.gather(best, shot)
    return ragged.scatter("set", ragged.slots(shots) << terms.depth, shot, terms.slot, is_ahead)


def _fraction(word: Wide) -> Array:
    return (word[0].astype(jnp.float32) + random.fraction(word[1])) * 2.0**-32
