"""Final states on the device, in single precision, as arrays [shot, branch].

The kernels that do the physics have the same few shapes for every state. Only the last two steps
here, which write the changes into the arrays and fill in the rest, compile for each width.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from jqram.arrays import bits, groups, logarithms, loops, ragged
from jqram.arrays.kinds import Table
from jqram.arrays.ragged import Rows
from jqram.engines.tree.faults.pruning import LaneEnds
from jqram.engines.tree.methods import trajectories
from jqram.engines.tree.nodes import BACKGROUND
from jqram.engines.tree.program import Program
from jqram.engines.tree.states.changes import ChangedBranches, ShotLanes, StateQuery
from jqram.runtime.streams import Stream

_RELIABLE = -1  # in place of a tree's number, until the reliable branches are filled in


class ByBranch(NamedTuple):
    """What became of some branches that had lanes."""

    factor: Array  # against copy 0
    bus_error: Array
    tree: Array  # 0 for the background's, or else 1 + the rank of the first branch to leave it


class ByShot(NamedTuple):
    """What all branches of a shot share."""

    usual_size: Array  # the logarithm of the size of the background's factor
    usual_phasor: Array
    phasor: Array  # that of copy 0
    fidelity: Array


class FaultlessBranches(NamedTuple):
    """What a query with no jump does to each branch of the input, in the order of the output."""

    address: Table
    bus: Table
    amplitude: Table  # with the signs of the fetches
    no_jump_size: Table  # the logarithm of the size of its factor
    no_jump_phasor: Table
    place: Table  # of the branch of each rank

    @classmethod
    def of(cls, query: StateQuery) -> "FaultlessBranches":
        """Work them out in double precision, and round."""
        log = query.no_jump
        amplitude = query.amplitude * query.sign
        columns = query.address, query.right_bus, amplitude, log.real, np.exp(1j * log.imag)
        types = np.int32, np.uint32, np.complex64, np.float32, np.complex64, np.int32
        return cls._make(x.astype(t) for x, t in zip((*columns, query.place), types, strict=True))


def _summarise(program: Program, changes: ChangedBranches) -> tuple[tuple[ByBranch, ByShot], None]:
    """Turn the integers of the lanes into factors, numbers of trees, and fidelities."""
    _, ends, has_reliable, chosen = changes.lanes
    effects = changes.effects
    size, phase = loops.stored(effects.factor.size_and_phase(program))
    size = bits.where_set(effects.has_run, size)
    name = effects.tree[:, 0], effects.tree[:, 1]
    ended = Rows.of(LaneEnds(size, phase, effects.bus_error, name))
    (loss,) = trajectories.score(program, ends, has_reliable, chosen, ended)

    first_lane = ragged.before(ends, ragged.slots(len(ends)))
    usual = jax.tree.map(partial(bits.where_set, program.options.is_guided), ended[first_lane])
    usual_name = ragged.gather(usual.tree, chosen.shot)
    is_apart = effects.has_run & ((name[0] != usual_name[0]) | (name[1] != usual_name[1]))
    leader = groups.first_equal(chosen.shot, name, is_apart)
    tree = bits.where_set(is_apart, 1 + ragged.gather(chosen.rank, leader))
    by_branch = ByBranch(jnp.exp(lax.complex(size, phase)), effects.bus_error, tree)
    own_phase = logarithms.size_and_phase(changes.phase)[1]
    by_shot = ByShot(usual.size, jnp.exp(1j * usual.phase), jnp.exp(1j * own_phase), 1 - loss)
    return (by_branch, by_shot), None


@partial(jax.jit, static_argnums=(0, 1))
def _unchanged(shots: int, branches: int) -> tuple[ByBranch, ByShot]:
    zeros = partial(jnp.zeros, shots * branches)
    by_branch = ByBranch(zeros(jnp.complex64), zeros(jnp.uint32), zeros(jnp.int32) + _RELIABLE)
    real, phasor = (jnp.ones(shots, kind) for kind in (jnp.float32, jnp.complex64))
    return by_branch, ByShot(real, phasor, phasor, real)


@partial(jax.jit, donate_argnums=0)
def _write(batch: PyTree, found: PyTree, lanes: ShotLanes, place: Array, first: Array) -> PyTree:
    """Write what was found for some shots into a batch, from its row `first` on."""
    chosen = lanes.chosen
    shot = ragged.slots(len(lanes.ends))
    entry = (first + chosen.shot) * len(place) + ragged.gather(place, chosen.rank)
    is_branch = (chosen.address != BACKGROUND) & (chosen.shot < lanes.shots)
    return (
        ragged.scatter("set", batch[0], entry, found[0], is_branch),
        ragged.scatter("set", batch[1], first + shot, found[1], shot < lanes.shots),
    )


@jax.jit
def _fill_in(batch: PyTree, faultless: FaultlessBranches) -> tuple[Array, Array, Array, Array]:
    """Give the reliable branches their amplitudes, and normalise each shot."""
    factor, error, tree = (x.reshape(-1, len(faultless.bus)) for x in batch[0])
    size, usual_phasor, phasor, fidelity = (x[:, None] for x in batch[1])
    usual = jnp.exp(size + faultless.no_jump_size) * usual_phasor * faultless.no_jump_phasor
    amplitudes = faultless.amplitude * jnp.where(tree == _RELIABLE, usual, factor)
    amplitudes = bits.where_set(faultless.amplitude != 0, amplitudes)
    norm = jnp.sqrt(bits.squared(amplitudes).sum(axis=1, keepdims=True))
    return faultless.bus ^ error, amplitudes * (phasor / norm), jnp.maximum(tree, 0), fidelity[:, 0]


def final_states(
    query: StateQuery, faultless: FaultlessBranches, stream: Stream, shots: range, rows: int
) -> tuple[Array, Array, Array, Array]:
    """The bus values, amplitudes, trees and fidelities of some shots, padded to so many rows."""
    batch = _unchanged(rows, len(faultless.bus))
    done = 0
    while done < len(shots):
        changes = query.changes(query.noisy.spots(stream, shots[done:]))
        found = query.noisy.on_device(_summarise, changes)
        batch = _write(batch, found, changes.lanes, faultless.place, np.int32(done))
        done += int(changes.lanes.shots)
    return _fill_in(batch, faultless)
