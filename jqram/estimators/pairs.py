"""The method "pairs": sample two branches, and only the noise that can reach them.

F is a double sum over branches. A sample is one lane, whose copies are the bra and the ket of
|i⟩⟨j|. Its cost depends on neither 2ⁿ nor the number of branches.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
from jaxtyping import Array

from jqram.kernels import bits, branches, lanes, loops, no_jump, path_spots, random, tilt
from jqram.kernels.block import Inputs, Queue
from jqram.kernels.elementary import expm1
from jqram.kernels.lanes import Run, Trouble
from jqram.program.tables import Program

Results = TypeVar("Results")

ROUNDING = 1e-6  # of a perfect score, what single precision leaves of a loss that is exactly 0


def losses(program: Program, stream: Array, shots: Array) -> tuple[tuple[Array, ...], Trouble]:
    """An unbiased estimate of (1 − F) / `Program.unit` from each of the first shots of a stream."""

    def record(run: Run, loss: Array) -> Array:
        return run.store(loss, score(run))

    unknown = jnp.full(program.shapes.outputs, jnp.nan, jnp.float32)
    loss, trouble = settle(program, stream, shots, record, unknown)
    return (loss,), trouble


def settle(
    program: Program,
    stream: Array,
    shots: Array,
    record: Callable[[Run, Results], Results],
    results: Results,
) -> tuple[Results, Trouble]:
    """Draw two branches for each shot, and run them as a lane."""

    def inputs_of(shot: Array) -> Inputs:
        key = random.shot_keys(stream, shot)
        return Inputs(*tilt.draw_pair(program, key), key)

    source = path_spots.PathSpots(program)
    return lanes.settle(program, Queue(shots), inputs_of, source, record, (results, Trouble.none()))


def overlaps(
    program: Program, address: Array, bus: Array, error: Array, word: Array
) -> tuple[Array, Array]:
    """Each branch's amplitude times that of the ideal output, over its chance of being drawn: first
    had nothing gone wrong, and then with an error on its bus."""
    buses = jnp.stack(jnp.broadcast_arrays(bus, bus ^ error))
    own, wanted = loops.stored(
        branches.working_amplitude(program, jnp.broadcast_to(address, buses.shape), buses)
    )
    is_any_bus, weight = program.branches.state.is_before_hadamards, bits.squared(own)
    chance, perfect = jnp.where(is_any_bus, 1, weight), jnp.where(is_any_bus, weight, 1)
    if not program.qutrit:
        wanted = jnp.where(bits.is_odd(error & word), -wanted, wanted)
    return perfect, jnp.where(error != 0, own * wanted.conj() * (1 / chance), perfect)


def shortfall(perfect: Array, kept: Array, phase: Array) -> Array:
    """perfect − Re(kept·exp(i·phase)), in a form that keeps the digits of a small phase."""
    missing = perfect - kept.real
    missing = bits.where_set(jnp.abs(missing) > ROUNDING * perfect, missing)
    return missing + 2 * kept.real * jnp.sin(phase / 2) ** 2 + kept.imag * jnp.sin(phase)


def conditioned(hazard: Array, struck: Array, perfect: Array, phase: Array) -> Array:
    """The loss given a spot, and that of the no-jump `phase` given none, each by its chance."""
    return -expm1(-hazard) * struck + jnp.exp(-hazard) * perfect * 2 * jnp.sin(phase / 2) ** 2


def is_lost(run: Run) -> Array:
    """Was each lane annihilated, or do its trees tell the copies apart?"""
    return run.is_dead | (run.block.total("min", -run.final.differs) != 0)


def struck_loss(run: Run, is_rejected: Any = False) -> tuple[Array, Array]:
    """What each lane lacks of its perfect score, and that score, whose mean is 1."""
    program, (address, bus, *_), final = run.program, run.inputs, run.final
    perfect, (bra, ket) = loops.stored(overlaps(program, address, bus, final.bus_error, final.word))
    kept = bits.where_set(~(is_lost(run) | is_rejected), bra.conj() * ket)
    phase = run.factor().size_and_phase(program)[1]
    return shortfall(perfect[0] * perfect[1], kept, phase), perfect[0] * perfect[1]


def score(run: Run) -> Array:
    """The loss of each lane, which estimates 1 − F."""
    program, (address, bus, *_) = run.program, run.inputs
    bra, ket = no_jump.log_factor(program, address, bus, run.final.word).imag
    loss = conditioned(path_spots.hazard(program, address), *struck_loss(run), ket - bra)
    return loss * tilt.weight(program, address)
