"""The method "pairs": sample two branches, and only the noise that can reach them.

F is a double sum over branches. A sample is one lane, whose copies are the bra and the ket of
|i⟩⟨j|. Its cost depends on neither 2ⁿ nor the number of branches.
"""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jaxtyping import Array

from jqram.kernels import bits, branches, lanes, loops, no_jump, path_spots, random
from jqram.kernels.block import Inputs, Queue
from jqram.kernels.lanes import Run, Trouble
from jqram.kernels.random import Use
from jqram.program.tables import Program

Results = TypeVar("Results")

_ROUNDING = 1e-6  # of a perfect score, what single precision leaves of a loss that is exactly 0


def losses(program: Program, stream: Array, shots: Array) -> tuple[Array, Trouble]:
    """An unbiased estimate of (1 − F) / `Program.unit` from each of the first shots of a stream."""

    def record(run: Run, loss: Array) -> Array:
        return run.store(loss, score(run))

    return settle(
        program, stream, shots, record, jnp.full(program.shapes.outputs, jnp.nan, jnp.float32)
    )


def settle(
    program: Program,
    stream: Array,
    shots: Array,
    record: Callable[[Run, Results], Results],
    results: Results,
) -> tuple[Results, Trouble]:
    """Draw two branches for each shot, by their weights, and run them as a lane."""

    def inputs_of(shot: Array) -> Inputs:
        key, copy = random.shot_keys(stream, shot), jnp.arange(2)[:, None]
        rank = branches.draw(program, random.words(key, Use.BRANCH, copy))
        address, bus, _ = branches.ranked(program, rank)
        if not program.qutrit:
            # Where the Hadamards are still to come, every bus value is as likely as any other.
            any_bus = random.word(key, Use.BUS, copy) >> 32 - program.memory.data_bits
            bus = jnp.where(program.branches.is_before_hadamards, any_bus, bus)
        return Inputs(address, bus, key)

    source = path_spots.PathSpots(program)
    return lanes.settle(program, Queue(shots), inputs_of, source, record, (results, Trouble.none()))


def _overlaps(run: Run) -> tuple[Array, Array]:
    """Each copy's amplitude times that of the ideal output, over its chance of being drawn: first
    had nothing gone wrong, and then at the bus value that it ended with."""
    program, (address, bus, *_), final = run.program, run.inputs, run.final
    buses = bus ^ final.bus_error * jnp.arange(2, dtype=jnp.uint32)[:, None, None]
    look_up = branches.amplitude if program.qutrit else branches.transformed_amplitude
    own, wanted = loops.stored(look_up(program, jnp.broadcast_to(address, buses.shape), buses))
    weight = own.real**2 + own.imag**2
    chance = jnp.where(program.branches.is_before_hadamards, 1, weight)
    perfect = jnp.where(program.branches.is_before_hadamards, weight, 1)
    if not program.qutrit:
        wanted = jnp.where(bits.is_odd(final.bus_error & final.word), -wanted, wanted)
    return perfect, jnp.where(final.bus_error != 0, own * wanted.conj() * (1 / chance), perfect)


def score(run: Run) -> Array:
    """The loss of each lane with a spot on its paths, and that with none, each by its chance.

    A perfect score has mean 1, so its excess over the true score estimates 1 − F.
    """
    program, inputs, factor = run.program, run.inputs, run.factor()
    perfect, (bra, ket) = loops.stored(_overlaps(run))
    perfect = perfect[0] * perfect[1]
    is_lost = factor.is_zero | (run.block.total("min", -run.final.differs) != 0)
    kept, phase = bits.where_set(~is_lost, bra.conj() * ket), factor.size_and_phase(program)[1]
    # perfect − Re(kept·exp(i·phase)), in a form that keeps the digits of a small phase.
    missing = bits.where_set(
        jnp.abs(perfect - kept.real) > _ROUNDING * perfect, perfect - kept.real
    )
    struck = missing + 2 * kept.real * jnp.sin(phase / 2) ** 2 + kept.imag * jnp.sin(phase)

    hazard = path_spots.hazard(program, inputs.address)
    bra, ket = no_jump.log_factor(program, inputs.address, inputs.bus, run.final.word).imag
    spared = perfect * 2 * jnp.sin((ket - bra) / 2) ** 2
    return -jnp.expm1(-hazard) * struck + jnp.exp(-hazard) * spared
