"""Guessing which further paths a lane needs. A wrong guess costs another run, never exactness."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jqram.kernels import bits, ragged
from jqram.program.tables import BACKGROUND, BITS, Program


class Detours(NamedTuple):
    """Paths that are to hang from another."""

    layers: Array  # where they leave it
    guess: Array  # the turns of the top one. The others turn left all the way down

    def turns(self, parent_turns: Array, layer: Array) -> Array:
        """Of the one that leaves at `layer`."""
        return jnp.where(self.layers < 2 * layer, self.guess, (parent_turns ^ layer) & -layer)


def _later_bits(program: Program, bit: Array, steps: Array) -> Array:
    """The address bits that have still to pass the router of layer `bit` after so many steps.

    If it strays then, these steer below it as usual. The layers of the others turn left.
    """
    n, layer = program.layers, program.layers - 1 - bits.top_index(bit)
    return (1 << n - jnp.clip(steps - layer >> 1, layer + 1, n)) - 1 & ~1


def after_escape(program: Program, turns: Array, bit: Array, address: Array, steps: Array) -> Array:
    """Where a copy with an `address` went, that left a path at layer `bit` after so many steps."""
    # Straying left again from a detour means that the address bits never came.
    gets_none = (turns != address & ~1) & (turns & bit != 0) | (address == BACKGROUND)
    return (turns ^ bit) & -bit | bits.where_set(
        ~gets_none, address & _later_bits(program, bit, steps)
    )


def foreseen(
    program: Program, address: Array, anchor: Array, step: Array, kind: Array, excites_to: Array
) -> Detours:
    """What one spot, which sends an idle qudit to level `excites_to`, means for a branch below it.

    A shifted router points across in one copy or the other, and the layers below it miss their
    bits. A flipped data qubit may be an address bit on its way to a router.
    """
    bit, on_router = 1 << (kind >> 1), kind & 1 == 0
    carried = ragged.gather(program.sites.carried.ravel(), step * BITS + (kind >> 1))
    strays = jnp.where(on_router, bit, carried) & ~1
    later = jnp.where(on_router, _later_bits(program, bit, step), strays - 1 & ~1)
    missed = bits.where_set(on_router, bits.top_bit(address & later))
    if program.qutrit:  # otherwise it is the background that strays, and it has no address
        later = bits.where_set(~on_router | ((excites_to == 2) == (address & bit != 0)), later)
    layers, guess = strays | missed, (address ^ strays) & -strays | address & later
    if not program.qutrit:
        aside = leaves_at(address, anchor & anchor - 1, bit)
        layers = jnp.where(aside, aside, layers)
        guess = jnp.where(aside, (address ^ aside) & -aside, guess)
    return Detours(bits.where_set(excites_to, layers), guess)


def leaves_at(turns: Array, address: Array, bit: Array) -> Array:
    """Where the way to an address's node in layer `bit` leaves a path, or 0 if it never does."""
    return bits.top_bit((turns ^ address) & -2 * bit)
