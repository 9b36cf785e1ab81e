"""The shots of a design as one pure function, for `sampler`. The host takes no part in it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float32

from jqram.arrays import loops, ragged
from jqram.circuits.methods import pair_kernel, trajectories
from jqram.circuits.methods.pair_kernel import PairTables
from jqram.circuits.methods.pairs import PairProgram
from jqram.circuits.methods.trajectories import TrajectoryLosses, TrajectoryProgram
from jqram.circuits.operations import Disturb
from jqram.circuits.sparse import batch, interpreter, kraus, pages, stretches
from jqram.circuits.sparse.kraus import KrausTables
from jqram.circuits.sparse.plan import PageRows
from jqram.circuits.sparse.stretches import Stretch
from jqram.circuits.sparse.terms import Terms
from jqram.runtime import sampling
from jqram.runtime.batches import Budget
from jqram.runtime.streams import Stream
from jqram.tree.inputs import memory

_MAX_LAUNCHES = 256
_TRIAL_SHOTS = 256  # they find how many slots a shot needs


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DesignShots:
    """`batch(tables, stream, count)` gives the losses of `per_batch` shots at a time."""

    tables: Any
    per_batch: Any
    batch: Callable[[Any, Array, Array], Array] = field(metadata={"static": True})
    batches: int = field(metadata={"static": True})
    shots: int = field(metadata={"static": True})

    def losses(self, stream: Array) -> Float32[Array, " shots"]:
        """Those of the first shots of a stream that starts at shot 0."""

        def of_batch(index: Array) -> Array:
            first = (index * self.per_batch).astype(jnp.uint32)
            return self.batch(self.tables, stream.at[3].set(first), self.per_batch)

        found, shot = lax.map(of_batch, ragged.slots(self.batches)), ragged.slots(self.shots)
        return ragged.gather(found, (shot // self.per_batch, shot % self.per_batch))


def design_shots(program: PairProgram | TrajectoryProgram, shots: int) -> DesignShots:
    """So many shots of a program."""
    if program.is_selected:
        raise ValueError(
            "a circuit that post-selects has a fidelity that is a ratio, and no mean; use fidelity"
        )
    tables: Any
    run: Callable
    if isinstance(program, PairProgram):
        size = min(program.tables.shots, program.noise.shots_that_fit(program.tables.shapes.spots))
        tables, run = (program.tables, np.float32(program.noise.chance)), _pairs
    else:
        (tables, size), run = _trajectory_tables(program), _trajectories
    return DesignShots(tables, np.int32(size), run, -(-shots // size), shots)


def _pairs(tables: tuple[PairTables, Array], stream: Array, count: Array) -> Array:
    (loss,), done = pair_kernel.losses(tables[0], stream, count)
    return jnp.where(ragged.slots(len(loss)) < done, tables[1] * loss, jnp.nan)


def _trajectory_tables(program: TrajectoryProgram) -> tuple[Any, int]:
    """The first terms, the tables of each launch and the scoring; and the shots in a batch."""
    launches, plan = list[Any](), program.plan
    for launch in plan:
        if len(launches) == _MAX_LAUNCHES:
            raise ValueError(
                'the circuit is too long for a sampler of whole trajectories; use method="pairs", '
                "or fidelity"
            )
        if isinstance(launch, PageRows):
            page = pages.page(launch.rows, program.start.layout.words, plan.operators)
            launches.append((page, np.int32(len(launch.rows)), memory.tables(launch.qram)[0]))
        elif isinstance(launch, Stretch | Disturb):
            launches.append(
                launch.tables if isinstance(launch, Stretch) else KrausTables.of(launch)
            )
        else:
            raise ValueError(
                "a sampler of whole trajectories takes no function or noisy query; use fidelity"
            )
    trial = TrajectoryLosses(program, Stream(0), Budget())
    list(sampling.sample(trial, range(_TRIAL_SHOTS)))
    sizes = trial.capacity.sizes
    sizes = replace(sizes, depth=sizes.depth + 1)
    return (
        batch.first_terms(program.start, sizes, sizes.shots),
        launches,
        program.scoring,
    ), sizes.shots


def _trajectories(tables: tuple[Terms, list[Any], Any], stream: Array, count: Array) -> Array:
    terms, launches, scoring = loops.stored(tables)
    for launch in launches:
        if isinstance(launch, stretches.StretchTables):
            terms = stretches.apply(terms, launch, stream, count)
        elif isinstance(launch, KrausTables):
            terms = kraus.apply(terms, launch, stream)
        else:
            page, rows, words = launch
            terms, _ = interpreter.run(terms, page, rows, words, stream)
    return jnp.where(terms.has_failed, jnp.nan, trajectories.losses(terms, scoring)[1])
