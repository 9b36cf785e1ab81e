"""The noisy query as a gate. Measuring the used tree is how it is traced out.

The basis states go through the programs of `NoisyQuery`, and never leave the device.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex64, Float32, Int32, UInt32

from jqram.arrays import bits, loops, ragged, random
from jqram.circuits.operations import NoisyQRAM
from jqram.engines import cache
from jqram.engines.circuit.sparse.draws import guides
from jqram.engines.circuit.sparse.oracles import Operands, routes, xor
from jqram.engines.circuit.sparse.terms import SPARSE, Terms, norms
from jqram.engines.shared import memory
from jqram.engines.tree.faults import drawing
from jqram.engines.tree.faults.tree_spots import SpotList
from jqram.engines.tree.methods import effects
from jqram.engines.tree.methods.effects import Effects, Request
from jqram.engines.tree.methods.noisy_query import NoisyQuery
from jqram.engines.tree.nodes import BACKGROUND
from jqram.engines.tree.noise import no_jump
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.program import Program
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.executables import call
from jqram.runtime.streams import Stream


class _Queried(NamedTuple):
    """What each slot sends into the tree, and the slot whose final tree is the one measured."""

    address: Int32[Array, " slots"]
    bus: UInt32[Array, " slots"]
    is_live: Bool[Array, " slots"]
    guide: Int32[Array, " shots"]
    depth: Int32[Array, ""]


class _SlotEnds(NamedTuple):
    """What came out for each slot."""

    change: UInt32[Array, " slots"]  # of the bus
    size: Float32[Array, " slots"]  # the logarithm of the factor
    phasor: Complex64[Array, " slots"]
    tree: UInt32[Array, "slots 2"]


def tables_of(source: NoisyQRAM) -> NoisyQuery:
    """The tree's programs for a noisy QRAM, which are kept for as long as a circuit has it."""

    def build() -> NoisyQuery:
        return NoisyQuery(NoisyTree(source.qram, source.noise), MemoryLimit())

    return cache.kept(source, NoisyQuery, build, room=1)


def query(terms: Terms, on: Operands, source: NoisyQRAM, stream: Stream, shots: range) -> Terms:
    """Run a query in the working basis, on a batch with the given shots of a stream."""
    noisy = tables_of(source)

    def check(bad_address: Array | None) -> None:
        if bad_address is not None and bad_address >= 0:
            noisy.qram.read([int(bad_address)])  # raises, with the word

    position = stream.starting_at(shots.start), np.int32(len(shots))
    if noisy.no_jump.is_trivial and noisy.on_device(_has_no_spots, *position):
        terms, bad_address = noisy.on_device(_faultless, terms, on)
        check(bad_address)
        return terms

    queried, ends = call(_prepare, terms, on, stream.child(0).starting_at(shots.start))
    depth = int(queried.depth)
    done = 0
    while done < len(shots):
        listed, inputs = noisy.spots(stream, shots[done:])
        count = int(listed.shots)
        background = None
        if noisy.noisy_tree.is_guided:
            inputs, request = noisy.on_device(_guides, queried, np.int32(done), listed)
        part = noisy.with_guides(listed, *inputs)
        if noisy.noisy_tree.is_guided:
            background = noisy.on_device(effects.apply, part, request)
        start = done << depth
        stop = (done + count) << depth
        while start < stop:
            window = np.array([done, start, stop], np.int32)
            request = noisy.on_device(_request, queried, window)
            found = noisy.on_device(effects.apply, part, request)
            ends, bad_address = noisy.on_device(_absorb, ends, queried, window, found, background)
            check(bad_address)
            start += len(request.shot)
        done += count
    return call(_finish, terms, on, ends, queried.guide)


def _words(program: Program, address: Array, is_live: Array) -> tuple[Array, Array | None]:
    """The memory at each address, and for a function an address where it is out of range, or −1."""
    word, is_bad = loops.stored(memory.read(program, address))
    return word, jnp.where(is_bad & is_live, address, -1).max() if program.memory_function else None


def _has_no_spots(program: Program, stream: Array, shots: Array) -> tuple[Array, None]:
    """Counting the spots is much quicker than listing them."""
    shot = ragged.slots(program.shapes.shots)
    count = drawing.count_in_tree(program, random.shot_keys(stream, shot))
    return (shots <= len(shot)) & ((count == 0) | (shot >= shots)).all(), None


def _faultless(
    program: Program, terms: Terms, on: Operands
) -> tuple[tuple[Terms, Array | None], None]:
    """What the rest of this file does to a shot without spots, to the last bit."""
    is_live = (terms.amplitudes != 0) & ~terms.has_failed
    word, bad_address = _words(program, on.x.read(terms.keys).astype(jnp.int32), is_live)
    if not program.router.fetches_signs:
        return (xor(terms, on, word), bad_address), None
    sign = program.with_fetch_sign(1, on.y.read(terms.keys), word)
    return (terms._replace(amplitudes=sign * terms.amplitudes), bad_address), None


def _prepare(terms: Terms, on: Operands, stream: Array) -> tuple[_Queried, _SlotEnds]:
    """Read the inputs of the slots, and draw each shot's guide."""
    guide = guides(terms, random.shot_keys(stream, ragged.slots(len(terms.log_weight))))
    address = on.x.read(terms.keys).astype(jnp.int32)
    bus = on.y.read(terms.keys)
    ends = _SlotEnds(
        bus, terms.amplitudes.real, terms.amplitudes, jnp.zeros((len(bus), 2), jnp.uint32)
    )
    is_live = (terms.amplitudes != 0) & ~terms.has_failed
    return _Queried(address, bus, is_live, guide, terms.depth), jax.tree.map(jnp.zeros_like, ends)


def _guides(
    program: Program, queried: _Queried, first: Array, listed: SpotList
) -> tuple[tuple[tuple[Array, Array], Request], None]:
    """Copy 0 of each listed shot, and a request for its background."""
    guide = ragged.gather(queried.guide, first + ragged.slots(len(listed.ends)))
    shot = ragged.slots(program.shapes.lanes)
    inputs = jnp.full_like(shot, BACKGROUND), jnp.zeros_like(shot, jnp.uint32)
    request = Request(shot, *inputs, listed.shots, jnp.bool_(True), jnp.bool_(False))
    return (ragged.gather((queried.address, queried.bus), guide), request), None


def _request(program: Program, queried: _Queried, window: Array) -> tuple[Request, None]:
    """Lanes for the next slots. An empty one is put in a shot without spots, and is pruned."""
    first, start, stop = window
    slot = start + ragged.slots(program.shapes.lanes)
    address, bus, is_live = ragged.gather(queried[:3], slot)
    shot = jnp.where(is_live, (slot >> queried.depth) - first, ragged.NOWHERE)
    return Request(shot, address, bus, stop - start, jnp.bool_(True), jnp.bool_(False)), None


def _absorb(
    program: Program,
    ends: _SlotEnds,
    queried: _Queried,
    window: Array,
    found: Effects,
    background: Effects | None,
) -> tuple[tuple[_SlotEnds, Array | None], None]:
    """Add the faultless query. A reliable branch has the background's tree and factor."""
    first, start, stop = window
    lane = ragged.slots(min(len(found.has_run), len(queried.bus)))
    slot = start + lane
    has_run = found.has_run[: len(lane)]
    address, bus, is_live = ragged.gather(queried[:3], slot)
    word, bad_address = _words(program, address, is_live)

    def read(of: Effects, lane: Array) -> tuple[Array, Array, Array]:
        factor, tree = ragged.gather((of.factor, of.tree), lane)
        return *factor.size_and_phase(program), tree

    size, phase, tree = read(found, lane)
    usual = no_jump.log_factor(program, address, bus, word)
    shared = 0.0, 0.0, jnp.uint32(0)
    if background is not None:
        shared = read(background, (slot >> queried.depth) - first)  # type: ignore[assignment]
    size = jnp.where(has_run, size, shared[0] + usual.real)
    phase = loops.stored(jnp.where(has_run, phase, shared[1] + usual.imag))
    change = program.router.ideal_bus(bits.where_set(has_run, found.bus_error[: len(lane)]), word)
    phasor = program.with_fetch_sign(jnp.exp(1j * phase), bus, word)
    new = _SlotEnds(change, size, phasor, jnp.where(has_run[:, None], tree, shared[2]))
    return (ragged.scatter("set", ends, slot, new, slot < stop), bad_address), None


def _finish(terms: Terms, on: Operands, ends: _SlotEnds, guide: Array) -> Terms:
    """Keep the basis states that left the tree as the guide did.

    No two that survive end alike. So a dense bus moves their amplitudes, and stays dense.
    """
    size, tree = ragged.gather(ragged.gather((ends.size, ends.tree), guide), terms.shot)
    is_kept = (ends.tree == tree).all(axis=1) & (terms.amplitudes != 0)
    factor = jnp.exp(ends.size - size) * ends.phasor
    amplitudes = loops.stored(bits.where_set(is_kept, terms.amplitudes * factor))
    is_resized = (terms.amplitudes != 0) & (~is_kept | (ends.size != size))
    is_resized = ragged.scatter("set", jnp.zeros(len(guide), bool), terms.shot, True, is_resized)
    norm = jnp.where(is_resized, norms(amplitudes, terms.shot, len(guide)), 1)
    amplitudes *= ragged.gather(bits.where_set(norm > 0, 1 / norm), terms.shot)
    _, target, is_sparse = routes(terms, on.y, ends.change)
    target = jnp.where(is_sparse, terms.slot, target)
    is_live = amplitudes != 0
    return terms._replace(
        keys=on.y.flip(terms.keys, bits.where_set(is_sparse, ends.change)),
        amplitudes=ragged.scatter("set", jnp.zeros_like(amplitudes), target, amplitudes, is_live),
        dense=jnp.where(is_sparse, SPARSE, terms.dense),
    )
