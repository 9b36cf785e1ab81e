"""The coins of a design's `Toss`es: drawing them, and checking that Ψ does not depend on them."""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jqram.arrays import bits, host, loops, ragged, random
from jqram.arrays.bits import Wide
from jqram.arrays.kinds import Table
from jqram.arrays.random import Use
from jqram.engines.circuit.methods.deferred import Deferred
from jqram.engines.circuit.methods.design import depends_on_outcome
from jqram.engines.circuit.methods.pairs.monomial import NoPairsError
from jqram.engines.circuit.methods.pairs.wiring import SELECTED, Values, Wiring
from jqram.engines.circuit.packed import kernel
from jqram.engines.circuit.packed.kernel import Rows
from jqram.engines.circuit.packed.tables import Moments, PackedShapes
from jqram.runtime import workers
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.executables import call

_LEAST_COINS = 64
_LARGEST_SQUARE_OF_WEIGHT = 16  # on average, which unfair measurements raise
_TRIED_BRANCHES = 1 << 12  # a smaller state is tried again, with other outcomes
_MOST_ROUNDS = 4
_SAME_PHASE = 1 << 12  # in 1/`TURN` of a turn
_SAME_SIZE = 1e-5


class Coins(NamedTuple):
    """The rows that start at random, and alike in both copies of a pair."""

    rows: Table  # [block, coin of 32], or `NOWHERE`
    blocks: Table  # how many are in use
    is_unfair: Table | None  # an empty array if any factor has a size, so that fair ones need none

    @classmethod
    def of(cls, deferred: Deferred, shapes: PackedShapes) -> Self | None:
        """None if there are none."""
        if not deferred.coins:
            return None
        chances = np.abs([toss.matrix[0] for toss in deferred.coins.values()]) ** 2
        log_square = np.log(2 * (chances**2 + (1 - chances) ** 2)).sum()
        if log_square > np.log(_LARGEST_SQUARE_OF_WEIGHT):
            raise NoPairsError("too many measurements follow a gate that favours one outcome")
        count = len(deferred.coins)
        room = host.next_capacity(count, _LEAST_COINS, 4)
        rows = host.padded(
            shapes.spare + np.array([*deferred.coins]), room, np.int32, ragged.NOWHERE
        )
        is_unfair = np.zeros(0, bool) if np.abs(chances - 0.5).max() > 1e-12 else None
        return cls(rows.reshape(-1, 32), np.int32(-(-count // 32)), is_unfair)

    def tossed(self, rows: Rows, key: Wide, shapes: PackedShapes) -> Rows:
        """Each shot draws a word for each block of 32 coins. All its basis states share that."""

        def add_block(block: Array, rows: Rows) -> Rows:
            word = random.word(key, Use.CHOICE, block)
            by_state = jnp.tile(word, 32 * shapes.words // len(word)).reshape(32, shapes.words)
            own = ragged.gather(self.rows, block)
            return ragged.scatter("set", rows, own, kernel.transposed(by_state))

        return loops.repeat(0, shapes.bound(self.blocks, len(self.rows)), add_block, rows)


class _Trial(NamedTuple):
    """What 32 sets of outcomes did to some branches."""

    differs: Table  # some output is not that of the first set
    is_rejected: Table  # post-selection finds a 1


def check_outcomes(
    circuit: Moments,
    wiring: Wiring,
    shapes: PackedShapes,
    coins: Coins,
    deferred: Deferred,
    inputs: np.ndarray,
    memory_limit: MemoryLimit,
) -> None:
    """Run every branch under 31 or more random sets of outcomes, and compare with all at 0."""
    tosses = list(deferred.coins.values())
    count = inputs.shape[1]
    others = shapes.words - 1  # each launch has branch 0 too, whose phase the others are held to
    chance = np.random.default_rng(0)

    def trial(outcomes: np.ndarray, first: int) -> _Trial:
        branches = np.append(0, np.minimum(first + np.arange(others), count - 1))
        values = inputs[:, branches].astype(np.uint32)
        found = call(_trial, circuit, wiring, shapes.without_noise(), coins.rows, outcomes, values)
        return jax.device_get(found)

    for _ in range(np.clip(_TRIED_BRANCHES // max(count, others), 1, _MOST_ROUNDS)):
        outcomes = 2 * chance.integers(1 << 31, size=coins.rows.size, dtype=np.uint32)
        firsts = range(1, max(count, 2), others)
        trials = workers.in_parallel(partial(trial, outcomes), firsts, memory_limit.workers)
        for first, found in zip(firsts, trials, strict=True):
            if found.differs:
                culprit = _first_that_matters(partial(trial, first=first), outcomes, len(tosses))
                raise depends_on_outcome(deferred.name(tosses[culprit].qubit), tosses[culprit].key)
            if found.is_rejected:
                raise NoPairsError("post-selection rejects some outcomes even without noise")


def _first_that_matters(trial: partial[_Trial], outcomes: np.ndarray, count: int) -> int:
    """Bisect for the fewest coins that spoil the output, if all later ones are at 0."""
    harmless = 0
    harmful = count
    while harmful - harmless > 1:
        middle = (harmless + harmful) // 2
        some = outcomes * (np.arange(len(outcomes)) < middle)
        if workers.on_a_worker(partial(trial, some)).differs:
            harmful = middle
        else:
            harmless = middle
    return harmless


def _trial(
    circuit: Moments,
    wiring: Wiring,
    shapes: PackedShapes,
    coin_rows: Array,
    outcomes: Array,
    values: Values,
) -> _Trial:
    """Word w is branch w, and its bit b has the set of outcomes b."""
    start = wiring.packed(jnp.tile(values, 32))
    by_word = jnp.broadcast_to(outcomes[:, None], (len(outcomes), shapes.words))
    rows = ragged.scatter("set", start.rows, coin_rows.ravel(), by_word)
    size = jnp.zeros(start.phase.shape, jnp.float32)
    end = kernel.run(circuit, shapes, start._replace(rows=rows, size=size))
    assert end.size is not None

    def relative(table: Array) -> Array:
        return jnp.abs((table - table[:, :1]) - (table[:1] - table[:1, :1]))

    found = wiring.values(end.rows).reshape(2, 32, -1)
    is_other = (found != found[:, :1]).any(axis=0)
    is_other |= relative(end.phase).astype(jnp.uint32) > _SAME_PHASE
    is_other |= relative(end.size) > _SAME_SIZE
    garbage = bits.where_set(wiring.roles[:, None], end.rows ^ end.rows[:, :1])
    rejected = wiring.with_role(SELECTED, end.rows)
    differs = is_other.any() | (lax.reduce_or(kernel.in_any(garbage), [0]) != 0)
    return _Trial(differs, lax.reduce_or(kernel.in_any(rejected), [0]) != 0)
