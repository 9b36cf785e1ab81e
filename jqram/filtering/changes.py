"""What faults did to the memory's state in each call of filtration, and the scores that follow.

Call c takes ψ to s·r + d. Here r is ψ after a query in which every branch is reliable, s is a
number and d has a few terms, the *changes*. The kept state is the sum over c of that, times the
amplitude A with which the ancilla gave its outcome. Small losses are then sums of small terms.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int32

from jqram.arrays import bits, groups, loops, ragged, rounding
from jqram.arrays.bits import squared
from jqram.arrays.ragged import Rows
from jqram.arrays.rounding import cancelled
from jqram.tree.faults.pruning import BranchLanes, LaneEnds
from jqram.tree.inputs import branches, memory
from jqram.tree.noise import no_jump
from jqram.tree.program import Program


class _Change(NamedTuple):
    call: Array  # run·M + c
    address: Array
    bus: Array
    real: Array
    imaginary: Array
    norm: Array  # what it adds to that of the call's output


class Changes(NamedTuple):
    """A list of the terms of each d."""

    rows: Rows
    length: Int32[Array, ""]  # may be more than there is room for

    @classmethod
    def none(cls, program: Program) -> "Changes":
        """Before the first call."""
        types = jnp.int32, jnp.int32, jnp.uint32, *[jnp.float32] * 3
        size = program.shapes.changes + 2 * program.shapes.lanes  # `after` writes past the end
        zeros = (jnp.zeros(size, kind) for kind in types)
        return cls(Rows.of(_Change(*zeros)), jnp.int32(0))

    def after(
        self,
        program: Program,
        which: Array,
        call: Array,
        lanes: BranchLanes,
        ends: LaneEnds,
        shared: Array,
    ) -> "Changes":
        """Add the changes of some lanes.

        `shared` is the logarithm of a reliable branch's factor, apart from its own no-jump factor.
        `ends.size` is −∞ for a branch that left another tree than the guide did.
        """
        psi, error = branches.of_state(program, 2 * which), ends.bus_error
        word = memory.read(program, jnp.maximum(lanes.address, 0), which)[0]
        usual = exp(shared + no_jump.log_factor(program, lanes.address, lanes.bus, word))
        factor = program.with_fetch_sign(exp(lax.complex(ends.size, ends.phase)), error, word)
        factor, usual = loops.stored((factor, usual))
        stays, moves = bits.where_set(error == 0, factor) - usual, bits.where_set(error, factor)
        amplitude = branches.ranked_amplitude(psi, lanes.rank) * branches.unit(psi)

        change, before = jnp.stack([stays, moves]), jnp.stack([usual, 0 * usual])
        is_listed = (lanes.weight != 0) & (squared(change) > rounding.PRODUCT**2 * squared(before))
        norm = lanes.weight * (2 * (before.conj() * change).real + squared(change))
        change, bus = amplitude * change, jnp.stack([lanes.bus, lanes.bus ^ error])
        columns = jnp.broadcast_arrays(call, lanes.address, bus, change.real, change.imag, norm)
        index, count = ragged.true_slots(is_listed.ravel())
        new = ragged.gather(Rows.of(_Change(*map(jnp.ravel, columns))), index)
        append = partial(lax.dynamic_update_slice, start_indices=(self.length, 0))
        rows = jax.tree.map(append, self.rows, new)
        return Changes(rows, jnp.minimum(self.length + count, program.shapes.changes + 1))


def exp(log: Array) -> Array:
    """A complex exponential that is 0 at −∞, whatever the phase."""
    return bits.where_set(log.real > -jnp.inf, jnp.exp(log))


def scores(program: Program, which: Array, changes: Changes, ancilla: Array, rest: Array) -> Array:
    """(1 − F₀, 1 − P, P·(1 − F_T)) of each run, from each call's A and s, as [run·M + c]."""
    filtration = program.filtration
    level, runs = filtration.level, len(which)
    change = _Change(*(column[: program.shapes.changes] for column in changes.rows.columns()))
    calls, is_live = 1 << level, ragged.slots(len(change.call)) < changes.length
    call = jnp.where(is_live, change.call, ragged.NOWHERE)
    run, of_call = call >> level, ragged.slots(len(ancilla)) >> level
    overlap, loss = ragged.gather((filtration.overlap, filtration.loss), which)
    # This bound on the number of terms ignores the batch, so that the rounding does too.
    most = 2 * program.branches.state.total[::2].max()

    inputs = ragged.gather(which, run)
    psi = branches.of_state(program, 2 * inputs)
    ideal = (branches.amplitude(psi, change.address, change.bus) * branches.unit(psi)).conj()
    word = memory.read(program, change.address, inputs)[0]
    log = no_jump.log_factor(program, change.address, change.bus, word)
    skew = jnp.exp(log - ragged.gather(filtration.log_scale, inputs)).conj()
    skew -= ragged.gather(overlap, run)
    value = lax.complex(change.real, change.imaginary)
    along, term = loops.stored((ideal * value, ragged.gather(ancilla, call) * value))
    # ⟨r|d⟩ = overlap·⟨ψ|d⟩ + ⟨skew·ψ|d⟩, and the skew is 0 if the no-jump operators are trivial.
    skewed = bits.where_set(ideal != 0, skew * ideal * term)

    # Measuring the control would leave one call, an unfiltered query. These terms so give F₀.
    norm, *parts = groups.sum_by(call, [change.norm, along.real, along.imag], len(ancilla), most)
    along, weight, share = lax.complex(*parts), squared(ancilla), ancilla * rest
    linear = 2 * ragged.gather(overlap, of_call) * (rest.conj() * along).real
    lost = squared(rest) * ragged.gather(loss, of_call) + cancelled(norm, -linear, -squared(along))

    def over_calls(*columns: Array) -> list[Array]:
        return groups.sum_by(of_call, list(loops.stored(columns)), runs, calls)

    along *= ancilla
    total = lax.complex(*over_calls(share.real, share.imag))
    spread = squared(share - ragged.gather(total, of_call) * (1 / calls))
    norm, lost = weight * norm, weight * lost
    spread, norm, lost, *parts = over_calls(spread, norm, lost, along.real, along.imag)
    along = lax.complex(*parts)

    group = groups.first_equal(run, (change.address.astype(jnp.uint32), change.bus), is_live)
    real, imaginary = groups.sum_by(group, [term.real, term.imag], len(group), 2 * calls)
    columns = loops.stored([real**2 + imaginary**2, skewed.real, skewed.imag])
    length, *parts = groups.sum_by(run, columns, runs, most << level)
    skewed = 2 * (total.conj() * lax.complex(*parts)).real
    linear = skewed + 2 * overlap * (total.conj() * along).real

    whole = jnp.maximum(squared(total) + calls * (spread + norm), rounding.TINY)
    rejected = calls * spread + cancelled(calls * norm, -linear, -length)
    wrong = squared(total) * loss + cancelled(skewed, length, -squared(along))
    return (jnp.stack([calls * lost, rejected, wrong]) / whole).clip(0, 1)
