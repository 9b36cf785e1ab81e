"""Guessing which further paths a lane needs. A wrong guess costs another run, never exactness.

A lane *escapes* when a gate links it to a node that it does not hold. It then gets a *detour*, a
new path through that node, and runs again. Where the detour should turn below that node is a guess.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arrays import bits, ragged
from jqram.engines.tree.nodes import BACKGROUND, HEIGHTS, first_address, leaves_at
from jqram.engines.tree.program import Program
from jqram.engines.tree.sites import Site
from jqram.model.rates import ROUTER


class Detours(NamedTuple):
    """Paths that are to hang from another."""

    layers: Array  # where they leave it
    guess: Array  # the turns of the top one. The others turn left all the way down

    def turns(self, parent_turns: Array, bit: Array) -> Array:
        """Those of the detour that leaves in the layer of `bit`."""
        return jnp.where(self.layers < 2 * bit, self.guess, (parent_turns ^ bit) & -bit)


def _address_bits(table: Array, step: Array, height: Array) -> Array:
    """An entry of `Timing`. The last address bit is dropped, since it steers into no node."""
    return ragged.gather(table.ravel(), step * HEIGHTS + height) & ~1


def after_escape(program: Program, turns: Array, bit: Array, address: Array, step: Array) -> Array:
    """Guess where a copy went, that left a path in the layer of `bit` after some `step`.

    The address bits that had still to pass there follow it, and steer as usual. The other layers
    get no bit, and so turn left. They all do in the background, and if the copy leaves a detour to
    the left, which shows that no address bits came that way.
    """
    gets_none = ((turns != (address & ~1)) & ((turns & bit) != 0)) | (address == BACKGROUND)
    later = _address_bits(program.timing.still_to_pass, step, bits.top_index(bit))
    return ((turns ^ bit) & -bit) | bits.where_set(~gets_none, address & later)


def foreseen(
    program: Program, address: Array, anchor: Array, step: Array, kind: Array, wakes_to: Array
) -> Detours:
    """The detours that one spot will probably cause for a branch below it.

    The spot would send an idle qudit to the level `wakes_to`. A shifted router points across in one
    of the copies, and the layers below it then miss their address bits. A flipped data qubit may
    hold an address bit, which then turns the router that it is going to.
    """
    _, height, qudit = Site.of(kind)
    bit = 1 << height
    on_router = qudit == ROUTER
    router = program.router
    strays = jnp.where(on_router, bit & ~1, _address_bits(program.timing.carried, step, height))
    later = _address_bits(program.timing.still_to_pass, step, height)
    later = jnp.where(on_router, later, (strays - 1) & ~1)
    layers = strays | bits.where_set(on_router, bits.top_bit(address & later))
    if router.waits:  # if the background's router now points across, it strays with no address
        is_along = (wakes_to == router.right) == ((address & bit) != 0)
        later = bits.where_set(~on_router | is_along, later)
    guess = ((address ^ strays) & -strays) | (address & later)
    if not router.waits:  # the spot may lie off the path, down a chain of left children
        fork = leaves_at(address, first_address(anchor), bit)
        layers = jnp.where(fork, fork, layers)
        guess = jnp.where(fork, (address ^ fork) & -fork, guess)
    return Detours(bits.where_set(wakes_to, layers), guess)
