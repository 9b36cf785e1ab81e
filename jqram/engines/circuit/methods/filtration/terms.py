"""One term of the kept state, on the device. docs/methods.md derives its scores.

The ket swaps at the call c, and the bra at a later call c′. Calls after c′ are traced out. All
shots make their call c′ in the last of M *rounds*, so one with a small c′ idles in the first.

The kets run forwards, from a branch i of ψ and a branch a of φ. Tracing the ancilla out makes its
bra end where its ket does, so the bras run backwards, to whichever branches they come from.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex64, Float32, Int32

from jqram.arrays import bits, ragged, random
from jqram.arrays.bits import Wide
from jqram.arrays.elementary import expm1, log1p
from jqram.arrays.kinds import Table
from jqram.arrays.random import Use
from jqram.engines.circuit.methods.filtration import calls
from jqram.engines.circuit.methods.filtration.calls import CallTables, Trace, Walk
from jqram.engines.circuit.methods.pairs.wiring import Searchable, Values
from jqram.engines.circuit.packed import kernel
from jqram.engines.circuit.packed.tables import SIZE_UNIT
from jqram.engines.shared import branches
from jqram.engines.shared.pair_scores import shortfall
from jqram.engines.shared.tables import Branches


class TermTables(NamedTuple):
    """A call, and the states ψ, φ and Ψ."""

    call: CallTables
    memory: Branches
    ancilla: Branches
    ideal: Branches
    hazard: Table  # a call is struck with the chance s = 1 − exp(−hazard)

    def amplitude(self, state: Branches, values: Values) -> Complex64[Array, " shots"]:
        """That of one of the three states, at some basis states."""
        searchable = Searchable(state, self.call.shapes)
        return branches.amplitude(searchable, values[0].astype(jnp.int32), values[1])


class Sample(NamedTuple):
    """What a shot draws before its first call."""

    key: Wide
    rounds: Int32[Array, ""]  # M
    ket_swaps: Int32[Array, " shots"]  # c
    bra_swaps: Int32[Array, " shots"]  # c′
    # Half of the shots are drawn given that any call is struck, and the others given that both
    # c and c′ are.
    wants_both: Bool[Array, " shots"]
    first_struck: Int32[Array, " shots"]
    memory: Values  # i
    ancilla: Values  # a
    probe: Values  # y, a branch of Ψ

    def call_in(self, number: Array) -> Array:
        """The call that each shot makes in a round. It is negative for a shot that idles."""
        return number - (self.rounds - 1 - self.bra_swaps)

    def is_struck(self, call: Array, hazard: Array) -> Array:
        """Has that call any spot?"""
        by_chance = _fraction(random.words(self.key, Use.STRUCK, call)) < -expm1(-hazard)
        given_both = by_chance | (call == self.ket_swaps) | (call == self.bra_swaps)
        given_any = (call == self.first_struck) | (by_chance & (call > self.first_struck))
        return (call >= 0) & jnp.where(self.wants_both, given_both, given_any)


class Kets(NamedTuple):
    """The kets, between two rounds."""

    memory: Walk
    ancilla: Walk


class Bras(NamedTuple):
    """The bras. That of the memory is found for three different values of its end."""

    ancilla: Walk
    at_ket: Walk  # x, where the memory's ket ends
    at_probe: Walk  # y
    at_ideal: Walk  # where the memory's ket would end after a faultless call


def _fraction(word: Wide) -> Array:
    """A number between 0 and 1, which has all its digits even if it is tiny."""
    return (word[0].astype(jnp.float32) + random.fraction(word[1])) * 2.0**-32


def drawn(tables: TermTables, stream: Array, rounds: Array) -> tuple[Sample, Kets]:
    """The samples of the first shots of a stream, and where their kets start."""
    key = random.shot_keys(stream, ragged.slots(tables.call.shots))

    def branch(state: Branches, number: int) -> Values:
        searchable = Searchable(state, tables.call.shapes)
        rank = branches.draw(searchable, random.words(key, Use.BRANCH, number))
        address, bus, _ = branches.ranked(searchable, rank)
        return jnp.stack([address.astype(jnp.uint32), bus])

    words = random.words(key, Use.CONTROL)
    one = bits.high_product(words[0], rounds.astype(jnp.uint32)).astype(jnp.int32)
    other = bits.high_product(words[1], rounds.astype(jnp.uint32) - 1).astype(jnp.int32)
    other += other >= one
    bra_swaps = jnp.maximum(one, other)
    words = random.words(key, Use.WAIT)
    any_struck = -expm1(-(bra_swaps + 1) * tables.hazard)
    wait = -log1p(-random.fraction(words[0]) * any_struck) / tables.hazard
    sample = Sample(
        key=key,
        rounds=rounds,
        ket_swaps=jnp.minimum(one, other),
        bra_swaps=bra_swaps,
        wants_both=(words[1] & 1) == 1,
        first_struck=jnp.minimum(wait.astype(jnp.int32), bra_swaps),
        memory=branch(tables.memory, 0),
        ancilla=branch(tables.ancilla, 1),
        probe=branch(tables.ideal, 2),
    )
    return sample, Kets(Walk.starting_at(sample.memory), Walk.starting_at(sample.ancilla))


def forwards(
    tables: TermTables, sample: Sample, kets: Kets, number: Array, shots: Array
) -> tuple[Kets, Trace, Array]:
    """One round of the kets. It also says which shots made a call."""
    call = sample.call_in(number)
    is_swapped = call == sample.ket_swaps
    key = random.words(sample.key, Use.CALL, call)
    on_wires = bits.choose(is_swapped, kets.memory, kets.ancilla)
    is_struck = sample.is_struck(call, tables.hazard)
    after, trace = calls.forwards(tables.call, on_wires, key, is_struck, shots)
    memory = bits.choose(is_swapped, after, kets.memory)
    ancilla = bits.choose((call >= 0) & ~is_swapped, after, kets.ancilla)
    return Kets(memory, ancilla), trace, call >= 0


def backwards(tables: CallTables, bra: Walk, trace: Trace, has_called: Array) -> Walk:
    """One round of a bra."""
    return bits.choose(has_called, calls.backwards(tables, bra, trace), bra)


def turned(tables: CallTables, sample: Sample, before_last: Kets, kets: Kets) -> tuple[Bras, Walk]:
    """Where the bras start, and the phase θ that noise gave the ancilla's ket in the call c′."""
    inputs = jnp.concatenate([sample.memory, before_last.ancilla.values], axis=1)
    shapes = replace(tables.shapes.without_noise(), words=2 * tables.shapes.words)
    end = kernel.run(tables.forwards, shapes, tables.wiring.packed(inputs))
    ideal = tables.wiring.values(end.rows)[:, : tables.shots]
    faultless_phase = before_last.ancilla.phase + end.phase.ravel()[tables.shots :]
    theta = Walk.starting_at(ideal)._replace(
        phase=kets.ancilla.phase - faultless_phase,
        noise_phase=kets.ancilla.noise_phase - before_last.ancilla.noise_phase,
    )
    starts = kets.ancilla.values, kets.memory.values, sample.probe, ideal
    return Bras._make(map(Walk.starting_at, starts)), theta


def _loss(ratio: Array, *walks: Walk) -> Float32[Array, " shots"]:
    """1 − Re(ratio × the factors of some walks)."""
    total = jax.tree.map(lambda *parts: sum(parts[1:], parts[0]), *walks)
    angle = kernel.radians(total.phase)
    factor = jnp.exp(total.size * SIZE_UNIT) * lax.complex(jnp.cos(angle), jnp.sin(angle))
    kept = bits.where_set(~total.is_lost, ratio * factor)
    return shortfall(jnp.float32(1), kept, kernel.radians(total.noise_phase))


def scores(
    tables: TermTables, sample: Sample, kets: Kets, bras: Bras, theta: Walk, ideal: Values
) -> Float32[Array, "2 shots"]:
    """w·(1 − kept)/s and w·(kept − good)/s², where w is the weight of a sample.

    Let h(z) be ψ* at the branch that the memory's bra comes from if it ends at z, times the factor
    of that way. Let A be φ*(where the ancilla's bra comes from) / φ*(a) / ψ*(i), times the factors
    of both kets and of that bra. With r(z) = h(z)/Ψ*(z),

        kept = A·h(x),    good = A·Ψ*(x)·r(y).

    kept − good has the mean 0 unless both c and c′ are struck. So has θ·(r(ideal) − r(y)) always,
    and taking that away leaves 0 wherever the spots of either call did no harm.
    """

    def conjugate(state: Branches, values: Values) -> Array:
        return tables.amplitude(state, values).conj()

    def h(bra: Walk) -> Array:
        return conjugate(tables.memory, bra.values)

    ancilla = conjugate(tables.ancilla, bras.ancilla.values)
    a = ancilla / conjugate(tables.ancilla, sample.ancilla)
    a /= conjugate(tables.memory, sample.memory)
    r_probe = h(bras.at_probe) / conjugate(tables.ideal, sample.probe)
    r_ideal = h(bras.at_ideal) / conjugate(tables.ideal, ideal)
    overlap = conjugate(tables.ideal, kets.memory.values)
    not_kept = _loss(a * h(bras.at_ket), *kets, bras.ancilla, bras.at_ket)
    not_good = _loss(a * overlap * r_probe, *kets, bras.ancilla, bras.at_probe)
    unbiased = _loss(r_ideal, theta, bras.at_ideal) - _loss(r_probe, theta, bras.at_probe)
    wrong = (not_good - not_kept) + unbiased

    # Of the n = c′ + 1 calls, any is struck with the chance g·s. A sample is twice as likely under
    # the mixture as under each half, so w = 2 / (1/(g·s) + both/s²).
    hazard = tables.hazard
    s = -expm1(-hazard)
    g = -expm1(-(sample.bra_swaps + 1) * hazard) / s
    both = sample.is_struck(sample.ket_swaps, hazard) & sample.is_struck(sample.bra_swaps, hazard)
    weight_of_any = jnp.where(both, 2 * g * s / (s + g), 2 * g)
    weight_of_both = bits.where_set(both, 2 * g / (s + g))
    return jnp.stack([weight_of_any * not_kept, weight_of_both * wrong])
