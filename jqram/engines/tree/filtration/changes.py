"""What faults did to the memory's state in each call of filtration.

Call c takes ψ to s_c·r + d_c. Here r is ψ after a query in which every branch is reliable, s_c is a
number, and d_c has a few terms, the *changes*. Small losses are then sums of small terms.
"""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int32

from jqram.arrays import bits, loops, ragged, rounding
from jqram.arrays.bits import squared
from jqram.arrays.ragged import Rows
from jqram.engines.shared import branches, memory
from jqram.engines.tree.faults.pruning import BranchLanes, LaneEnds
from jqram.engines.tree.noise import no_jump
from jqram.engines.tree.program import Program


class Change(NamedTuple):
    """One term of a d_c."""

    call: Array  # run·M + c, where M is the number of calls
    address: Array
    bus: Array
    real: Array
    imaginary: Array
    norm: Array  # what it adds to ‖s_c·r + d_c‖²


class Changes(NamedTuple):
    """A list of the terms of every d_c."""

    rows: Rows
    length: Int32[Array, ""]  # may be more than there is room for

    @classmethod
    def none(cls, program: Program) -> Self:
        """Before the first call."""
        size = program.shapes.changes + 2 * program.shapes.lanes  # `after` writes past the end
        whole = jnp.zeros(size, jnp.int32)
        real = jnp.zeros(size, jnp.float32)
        empty = Change(whole, whole, jnp.zeros(size, jnp.uint32), real, real, real)
        return cls(Rows.of(empty), jnp.int32(0))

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

        A lane's branch α·|i, j⟩ came out with a factor f and an error e on its bus, where s·r has
        it with the factor u. So d gains α·(f·|i, j ⊕ e⟩ − u·|i, j⟩), which is up to two terms.

        `shared` is the logarithm of a reliable branch's factor, apart from its own no-jump factor.
        `ends.size` is −∞ for a branch that left another tree than the guide did.
        """
        error = ends.bus_error
        word, _ = memory.read(program, jnp.maximum(lanes.address, 0), which)
        usual = exp(shared + no_jump.log_factor(program, lanes.address, lanes.bus, word))
        factor = program.with_fetch_sign(exp(lax.complex(ends.size, ends.phase)), error, word)
        factor, usual = loops.stored((factor, usual))

        # From here on, arrays are [on the branch's own bus or on the wrong one, lane].
        bus = jnp.stack([lanes.bus, lanes.bus ^ error])
        before = jnp.stack([usual, 0 * usual])
        on_its_own_bus = bits.where_set(error == 0, factor) - usual
        change = jnp.stack([on_its_own_bus, bits.where_set(error, factor)])
        is_listed = (lanes.weight != 0) & (squared(change) > rounding.PRODUCT**2 * squared(before))
        norm = lanes.weight * (2 * (before.conj() * change).real + squared(change))
        psi = branches.of_state(program, 2 * which)
        term = branches.ranked_amplitude(psi, lanes.rank) * branches.unit(psi) * change

        columns = jnp.broadcast_arrays(call, lanes.address, bus, term.real, term.imag, norm)
        index, count = ragged.true_slots(is_listed.ravel())
        new = ragged.gather(Rows.of(Change(*map(jnp.ravel, columns))), index)
        append = partial(lax.dynamic_update_slice, start_indices=(self.length, 0))
        rows = jax.tree.map(append, self.rows, new)
        return Changes(rows, jnp.minimum(self.length + count, program.shapes.changes + 1))


def exp(log: Array) -> Array:
    """A complex exponential that is 0 at −∞, whatever the phase."""
    return bits.where_set(log.real > -jnp.inf, jnp.exp(log))
