"""What a pair sample of filtration draws before its first call."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jqram.arrays import bits, loops, ragged, random
from jqram.arrays.bits import Wide
from jqram.arrays.random import Use
from jqram.engines.shared import branches, memory
from jqram.engines.tree.faults import pair_spots
from jqram.engines.tree.program import Program

_SPARSEST = 5  # where the bra's bus has a few other bits, each differs with a chance ≥ 2^−this


class Branch(NamedTuple):
    """A basis state, and the word that the memory has for it."""

    address: Array
    bus: Array
    word: Array


class Traced(NamedTuple):
    """A term |ket⟩⟨bra| of a register that is traced, so that both are at one address."""

    ket: Branch
    bra_bus: Array
    coefficient: Array  # over its chance of being drawn
    if_equal: Array  # 1 / the chance that the bra has the ket's bus if it does, or else 0


class Sample(NamedTuple):
    """The ket swaps at call `first`, and the bra at a later one, `last`."""

    key: Wide
    which: Array  # of the inputs
    first: Array
    last: Array
    memory: Traced
    bra: Branch  # of the memory, drawn on its own, for the overlap with the ideal output
    ancilla: Traced
    # The mean numbers of spots on the paths of the ancilla alone, and with each other branch.
    alone: Array
    with_ket: Array
    with_bra: Array
    with_any: Array  # a further branch of the memory, which is drawn only for this number


def draw(program: Program, stream: Array, which: Array) -> Sample:
    """A sample for each input that `which` names."""
    key = random.shot_keys(stream, ragged.slots(len(which)))
    calls = jnp.uint32(1) << program.filtration.level.astype(jnp.uint32)
    high, low = random.words(key, Use.CONTROL)
    one = bits.high_product(high, calls)
    other = bits.high_product(low, calls - 1)
    other += other >= one  # so that the two differ
    first = jnp.int32(jnp.minimum(one, other))
    last = jnp.int32(jnp.maximum(one, other))

    # The memory's ket, the ancilla's, the memory's bra and one more.
    number = jnp.arange(4)[:, None]
    states = branches.of_state(program, 2 * which + (number == 1))
    word = random.words(key, Use.BRANCH, number)
    address, bus = loops.stored(branches.draw_working(states, word, key, number))
    drawn = Branch(address, bus, loops.stored(memory.read(program, address, which)[0]))
    kets = Branch(*(x[:2] for x in drawn))
    traced = _traced(branches.of_state(program, 2 * which + number[:2]), key, kets, number[:2])
    own, ancilla = (ragged.gather(traced, jnp.int32(i)) for i in range(2))
    hazard = pair_spots.hazard(program, jnp.stack(jnp.broadcast_arrays(address[1], address)))
    bra = Branch(*(x[2] for x in drawn))
    hazards = hazard[1], hazard[0], hazard[2], hazard[3]
    return loops.stored(Sample(key, which, first, last, own, bra, ancilla, *hazards))


def _traced(program: Program, key: Wide, ket: Branch, number: Array) -> Traced:
    """Draw the bra's bus: the ket's own, one with a few other bits, or any at the address.

    Only a term whose buses end up equal survives the trace. A draw by weight alone would seldom
    find one, and its variance would grow as 2ᵏ.
    """
    k = program.memory.data_bits
    is_any_bus = program.branches.state.is_before_hadamards
    start, stop = branches.count_below(program, ket.address + jnp.arange(2)[:, None, None])
    siblings = jnp.where(is_any_bus, 2.0 ** jnp.float32(k), stop - start)
    high, low = random.words(key, Use.SIBLING, number, jnp.arange(4)[:, None, None])
    choice, word, *masks = *high, *low

    rank = start + bits.high_product(word, jnp.uint32(stop - start)).astype(jnp.int32)
    anywhere = jnp.where(is_any_bus, word >> (32 - k), branches.ranked(program, rank)[1])
    halvings = jnp.maximum(bits.top_index(k - 1) + 1, 1)
    offset = masks[0]
    for i in range(1, _SPARSEST):
        offset = jnp.where(i < halvings, offset & masks[i], offset)
    elsewhere = jnp.where(choice & 1, anywhere, ket.bus ^ (offset >> (32 - k)))
    bus = loops.stored(jnp.where(((choice & 2) == 0) | (siblings == 1), ket.bus, elsewhere))

    flips = jnp.float32(lax.population_count(bus ^ ket.bus))
    rate = 0.5 ** jnp.float32(halvings)
    chance = (flips == 0) / 2 + (rate**flips * (1 - rate) ** (k - flips) + 1 / siblings) / 4
    chance = jnp.where(siblings == 1, 1, chance)
    own, other = branches.working_amplitude(program, ket.address, jnp.stack([ket.bus, bus]))
    drawn = chance * jnp.where(is_any_bus, 1, bits.squared(own))
    return Traced(ket, bus, own * other.conj() * (1 / drawn), (flips == 0) / chance)
