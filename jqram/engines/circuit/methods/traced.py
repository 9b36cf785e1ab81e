"""The shots of a design as one pure function, for `sampler`. The host takes no part in it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float32, PyTree

from jqram.arrays import loops, ragged
from jqram.arrays.kinds import Table
from jqram.circuits.operations import Disturb
from jqram.engines.circuit.methods import trajectories
from jqram.engines.circuit.methods.pairs import kernel as pair_kernel
from jqram.engines.circuit.methods.pairs.kernel import PairTables
from jqram.engines.circuit.methods.pairs.program import PairProgram
from jqram.engines.circuit.methods.trajectories import Scoring, TrajectoryLosses, TrajectoryProgram
from jqram.engines.circuit.sparse import batch, interpreter, kraus, pages, resets, stretches
from jqram.engines.circuit.sparse.interpreter import Page
from jqram.engines.circuit.sparse.kraus import KrausTables
from jqram.engines.circuit.sparse.plan import PageRows
from jqram.engines.circuit.sparse.resets import Resets
from jqram.engines.circuit.sparse.stretches import Stretch
from jqram.engines.circuit.sparse.terms import Terms
from jqram.engines.shared import memory
from jqram.engines.shared.tables import MemoryTables
from jqram.runtime import sampling
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.streams import Stream

# The tables of one launch. A page comes with its number of rows, and the words of its look-ups.
_Launch = stretches.StretchTables | KrausTables | Resets | tuple[Page, Table, MemoryTables]

_MAX_LAUNCHES = 256
_TRIAL_SHOTS = 256  # they find how many slots a shot needs


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DesignShots:
    """The `TracedShots` of a design.

    `batch(tables, stream, count)` gives the losses of `per_batch` shots at a time.
    """

    memory_function: ClassVar[None] = None

    tables: PyTree
    per_batch: Table
    batch: Callable[[PyTree, Array, Array], Array] = field(metadata={"static": True})
    batches: int = field(metadata={"static": True})
    shots: int = field(metadata={"static": True})

    def losses(self, stream: Array) -> Float32[Array, " shots"]:
        """Those of the first shots of a stream that starts at shot 0."""
        tables, per_batch = loops.stored((self.tables, self.per_batch))

        def of_batch(index: Array) -> Array:
            first = (index * per_batch).astype(jnp.uint32)
            return self.batch(tables, stream.at[3].set(first), per_batch)

        found = lax.map(of_batch, ragged.slots(self.batches))
        shot = ragged.slots(self.shots)
        return ragged.gather(found, (shot // per_batch, shot % per_batch))


def of_pairs(program: PairProgram, shots: int) -> DesignShots:
    """So many shots of pairs."""
    _refuse_selection(program.is_selected)
    size = min(program.tables.shots, program.noise.shots_that_fit(program.tables.shapes.spots))
    tables = program.tables, np.float32(program.noise.chance)
    return DesignShots(tables, np.int32(size), _pairs, -(-shots // size), shots)


def of_trajectories(program: TrajectoryProgram, shots: int) -> DesignShots:
    """So many shots of whole states."""
    _refuse_selection(program.is_selected)
    tables, size = _trajectory_tables(program)
    return DesignShots(tables, np.int32(size), _trajectories, -(-shots // size), shots)


def _refuse_selection(is_selected: bool) -> None:
    if is_selected:
        raise ValueError(
            "a circuit that post-selects has a fidelity that is a ratio, and no mean; use fidelity"
        )


def _pairs(tables: tuple[PairTables, Array], stream: Array, count: Array) -> Array:
    (loss,), done = pair_kernel.losses(tables[0], stream, count)
    return jnp.where(ragged.slots(len(loss)) < done, tables[1] * loss, jnp.nan)


def _trajectory_tables(
    program: TrajectoryProgram,
) -> tuple[tuple[Terms, list[_Launch], Scoring], int]:
    """The first terms, the tables of each launch and the scoring; and the shots in a batch."""
    launches = list[_Launch]()
    plan = program.plan
    for launch in plan:
        if len(launches) == _MAX_LAUNCHES:
            raise ValueError(
                'the circuit is too long for a sampler of whole trajectories; use method="pairs", '
                "or fidelity"
            )
        if isinstance(launch, PageRows):
            page = pages.page(launch.rows, program.start.layout.words, plan.operators)
            launches.append((page, np.int32(len(launch.rows)), memory.tables(launch.qram)[0]))
        elif isinstance(launch, Stretch):
            launches.append(launch.tables)
        elif isinstance(launch, Disturb):
            launches.append(KrausTables.of(launch, program.start.layout.words))
        elif isinstance(launch, Resets):
            launches.append(launch._replace(qubits=()))
        else:
            raise ValueError(
                "a sampler of whole trajectories takes no function or noisy query; use fidelity"
            )
    trial = TrajectoryLosses(program, Stream(0), MemoryLimit())
    list(sampling.sample(trial, range(_TRIAL_SHOTS)))
    sizes = trial.capacity.sizes
    sizes = replace(sizes, depth=sizes.depth + 1)
    return (
        batch.first_terms(program.start, sizes, sizes.shots),
        launches,
        program.scoring,
    ), sizes.shots


def _trajectories(
    tables: tuple[Terms, list[_Launch], Scoring], stream: Array, count: Array
) -> Array:
    terms, launches, scoring = loops.stored(tables)
    for launch in launches:
        if isinstance(launch, stretches.StretchTables):
            terms, _ = stretches.apply(terms, launch, stream, count)
        elif isinstance(launch, KrausTables):
            terms, _ = kraus.apply(terms, launch, stream)
        elif isinstance(launch, Resets):
            terms, _ = resets.apply(terms, launch.mask, stream)
        else:
            page, rows, words = launch
            terms, _ = interpreter.run(terms, page, rows, words, stream)
    return jnp.where(terms.has_failed, jnp.nan, trajectories.losses(terms, scoring)[1])
