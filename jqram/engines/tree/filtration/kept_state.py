"""The scores of a whole trajectory of filtration, from the `changes` of its calls.

Call c takes ψ to K_c ψ = s_c·r + d_c, with ‖r‖ = 1 and ⟨ψ|r⟩ = o. In the history that skips call c,
the ancilla gives its outcome with the amplitude A_c. So, up to a factor, the kept state is

    Σ_c A_c·K_c ψ = U·r + D,    with  u_c = A_c·s_c,  U = Σ_c u_c  and  D = Σ_c A_c·d_c.

With M calls, and n_c = ‖K_c ψ‖² − |s_c|², the scores are these, each divided by `whole`:

    whole       = M·Σ_c |A_c|²·‖K_c ψ‖² = |U|² + M·(spread + norm)
    1 − F₀      = M·Σ_c |A_c|²·(‖K_c ψ‖² − |⟨ψ|K_c ψ⟩|²)
    1 − P       = whole − ‖U·r + D‖² = M·spread + (M·norm − 2·Re Ū⟨r|D⟩ − ‖D‖²)
    P·(1 − F_T) = ‖U·r + D‖² − |o·U + ⟨ψ|D⟩|² = |U|²·(1 − o²) + (2·Re Ū⟨skew|D⟩ + ‖D‖² − |⟨ψ|D⟩|²)

Here spread = Σ_c |u_c − U/M|², norm = Σ_c |A_c|²·n_c, and skew = r − o·ψ.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jqram.arrays import bits, groups, loops, ragged, rounding
from jqram.arrays.bits import squared
from jqram.arrays.rounding import cancelled
from jqram.engines.shared import branches, memory
from jqram.engines.tree.filtration.changes import Change, Changes
from jqram.engines.tree.noise import no_jump
from jqram.engines.tree.program import Program


class _Terms(NamedTuple):
    """For each change, which is a term x of some d_c."""

    change: Change
    is_live: Array
    call: Array  # run·M + c, or `NOWHERE` past the end of the list
    along_psi: Array  # ⟨ψ|x⟩
    in_kept_state: Array  # the amplitude of A_c·x
    along_skew: Array  # ⟨skew|A_c·x⟩


class _SumsOverCalls(NamedTuple):
    """For each run."""

    total: Array  # U
    spread: Array
    norm: Array
    lost: Array  # Σ_c |A_c|²·(‖K_c ψ‖² − |⟨ψ|K_c ψ⟩|²)
    along_psi: Array  # ⟨ψ|D⟩


def scores(program: Program, which: Array, changes: Changes, ancilla: Array, rest: Array) -> Array:
    """(1 − F₀, 1 − P, P·(1 − F_T)) of each run.

    `ancilla` is A_c and `rest` is s_c, both as [run·M + c].
    """
    calls = 1 << program.filtration.level
    overlap, loss = ragged.gather((program.filtration.overlap, program.filtration.loss), which)
    terms = _terms(program, which, changes, ancilla, overlap)
    sums = _over_calls(program, terms, ancilla, rest, overlap, loss)
    length, along_skew = _of_all_changes(program, terms, len(which))

    skewed = 2 * (sums.total.conj() * along_skew).real  # 2·Re Ū⟨skew|D⟩
    linear = skewed + 2 * overlap * (sums.total.conj() * sums.along_psi).real  # 2·Re Ū⟨r|D⟩
    whole = jnp.maximum(squared(sums.total) + calls * (sums.spread + sums.norm), rounding.TINY)
    unfiltered = calls * sums.lost
    rejected = calls * sums.spread + cancelled(calls * sums.norm, -linear, -length)
    wrong = squared(sums.total) * loss + cancelled(skewed, length, -squared(sums.along_psi))
    return (jnp.stack([unfiltered, rejected, wrong]) / whole).clip(0, 1)


def _most_terms(program: Program) -> Array:
    """Of one d_c. The bound ignores the batch, so that the rounding of sums does too."""
    return 2 * program.branches.state.total[::2].max()


def _terms(
    program: Program, which: Array, changes: Changes, ancilla: Array, overlap: Array
) -> _Terms:
    change = Change(*(column[: program.shapes.changes] for column in changes.rows.columns()))
    is_live = ragged.slots(len(change.call)) < changes.length
    call = jnp.where(is_live, change.call, ragged.NOWHERE)
    run = call >> program.filtration.level
    own_input = ragged.gather(which, run)

    psi = branches.of_state(program, 2 * own_input)
    psi_there = (branches.amplitude(psi, change.address, change.bus) * branches.unit(psi)).conj()
    # r is ψ times the no-jump factor of each branch, so the skew is 0 if those factors are trivial.
    word, _ = memory.read(program, change.address, own_input)
    log_factor = no_jump.log_factor(program, change.address, change.bus, word)
    r_over_psi = jnp.exp(log_factor - ragged.gather(program.filtration.log_scale, own_input)).conj()
    skew_over_psi = r_over_psi - ragged.gather(overlap, run)

    amplitude = lax.complex(change.real, change.imaginary)
    along_psi, in_kept_state = loops.stored(
        (psi_there * amplitude, ragged.gather(ancilla, call) * amplitude)
    )
    along_skew = bits.where_set(psi_there != 0, skew_over_psi * psi_there * in_kept_state)
    return _Terms(change, is_live, call, along_psi, in_kept_state, along_skew)


def _over_calls(
    program: Program, terms: _Terms, ancilla: Array, rest: Array, overlap: Array, loss: Array
) -> _SumsOverCalls:
    """Measuring the control would leave one call, an unfiltered query. So these also give F₀."""
    calls = 1 << program.filtration.level
    run = ragged.slots(len(ancilla)) >> program.filtration.level

    def summed(*columns: Array) -> list[Array]:
        return groups.sum_by(run, list(loops.stored(columns)), len(overlap), calls)

    # For each call: n_c, ⟨ψ|d_c⟩, and ‖K_c ψ‖² − |o·s_c + ⟨ψ|d_c⟩|².
    columns = [terms.change.norm, terms.along_psi.real, terms.along_psi.imag]
    norm, real, imaginary = groups.sum_by(terms.call, columns, len(ancilla), _most_terms(program))
    along_psi = lax.complex(real, imaginary)
    linear = 2 * ragged.gather(overlap, run) * (rest.conj() * along_psi).real
    lost_by_changes = cancelled(norm, -linear, -squared(along_psi))
    lost = squared(rest) * ragged.gather(loss, run) + lost_by_changes

    share = ancilla * rest  # u_c
    total = lax.complex(*summed(share.real, share.imag))
    deviation = squared(share - ragged.gather(total, run) * (1 / calls))
    weight = squared(ancilla)
    weighted_along = along_psi * ancilla
    spread, all_norm, all_lost, all_real, all_imaginary = summed(
        deviation, weight * norm, weight * lost, weighted_along.real, weighted_along.imag
    )
    return _SumsOverCalls(total, spread, all_norm, all_lost, lax.complex(all_real, all_imaginary))


def _of_all_changes(program: Program, terms: _Terms, runs: int) -> tuple[Array, Array]:
    """‖D‖² and ⟨skew|D⟩ of each run. Terms of different calls interfere on one basis state."""
    level = program.filtration.level
    run = terms.call >> level
    basis_state = terms.change.address.astype(jnp.uint32), terms.change.bus
    group = groups.first_equal(run, basis_state, terms.is_live)
    parts = [terms.in_kept_state.real, terms.in_kept_state.imag]
    real, imaginary = groups.sum_by(group, parts, len(group), 2 << level)
    columns = loops.stored([real**2 + imaginary**2, terms.along_skew.real, terms.along_skew.imag])
    length, skew_real, skew_imaginary = groups.sum_by(
        run, columns, runs, _most_terms(program) << level
    )
    return length, lax.complex(skew_real, skew_imaginary)
