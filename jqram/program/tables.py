"""The pytree that every kernel reads. Sizes, rates, memories and states are its leaves.

Layer l is bit n − 1 − l of a word, so that an address is its own list of turns. Tables are indexed
by the number of that bit, and padded to fixed shapes. The *kind* of a site is
64·(its `Phase`) + 2·(the number of its layer's bit) + qudit. Its *row* says what spots do there.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax

from jqram.model.schedule import Phase
from jqram.program.shapes import Shapes

MAX_STEPS = 256
BITS = 32
QUDIT_KINDS = 2 * BITS  # in one phase
KINDS = len(Phase) * QUDIT_KINDS
GATE_PARTS = 3  # a gate error strikes so many qudits at most
BACKGROUND = -1  # as an address: the tree left alone with its faults, and never queried
# What a unit of each integer limb of a logarithm is worth. A million of them add up exactly.
LIMB_UNITS = 2.0**-10, 2.0**-22, 2.0**-34, 2.0**-46
SIXTHS = 6  # phases count sixths of a turn, so that those of Pauli errors are whole numbers

Table = Any  # a NumPy array on the host, and a JAX array on a device


class Steps(NamedTuple):
    """A row of the schedule: the layers, address bits or bus bits that one step acts on."""

    inject: Table
    internal_swap: Table
    routing: Table
    linking: Table  # layers that act on the child that they point to
    bus_out: Table
    bus_in: Table
    fetch: Table


class Distributions(NamedTuple):
    """Rows of cumulative probabilities, in units of 2⁻⁶⁴, over outcomes from `least` up."""

    high: Table  # [row, outcome]
    low: Table
    least: Table  # [row]
    length: Table  # how many outcomes the longest row has


class Anchors(NamedTuple):
    """Points all over a tree: the spots of a trajectory, or those that post-selection looks for.

    An outcome is one of the `BITS` layers, or after those one of the special anchors.
    """

    drawn: Distributions  # how many points are drawn; row 1 is given that there is some point
    which: Distributions  # the outcome of each
    certain: Table  # [outcome]: prefix sums of the points that are listed, and not drawn


class Hardware(NamedTuple):
    """What rates of 1, rates by node, gate errors and post-selection need. They share a program."""

    certain: Table  # [class, kind]: prefix sums of the sites of chance 1 on an anchor
    single: Table  # [class]: how many of those are no gates
    special: Table  # the anchors that are not in their layer's class, in order
    of_special: Table  # their classes
    specials: Table  # how many there are
    special_layers: Table  # the layers that have any
    parts: Table  # `GATE_PARTS` if there are gate errors, or else 1
    measured: Table  # the layers that post-selection looks at
    listed: Table  # pairs: those of them whose spots can wake a node, and so come from `Anchors`
    waking: Table  # pairs: the chance of any such point


class Sites(NamedTuple):
    """Where spots fall. A node's spots are those anchored on it. See `Classes`."""

    hazard: Table  # [class]: the mean number on a node, in `Program.unit`s
    chance: Table  # [class]: of at least one, in units of 2⁻³¹
    per_node: Distributions  # [class]: how many are drawn, given that the node has any spot
    kind: Distributions  # [class]
    row: Table  # [class, kind]
    anchors: Anchors
    hardware: Any  # a `Hardware`, or None
    steps: Table  # [kind // 2]: at how many steps there is such a site
    step_of: Table  # [kind // 2, number]: those steps
    is_empty: Table  # [qudit, step]: layers where no faultless branch excites the qudit
    carried: Table  # [step, bit]: the address bit that the data qubit takes to its router, or 0


class Operators(NamedTuple):
    """What spots do. An *outcome* is the flat index of [row, level 0, level 1, operator]."""

    thresholds: Table  # [outcome]: a 31-bit choice draws the first operator that exceeds it
    log_factor: Table  # [outcome, size or phase, limb]: gained by copy 1 over copy 0
    is_fatal: Table  # [outcome]
    targets: Table  # [row, operator]: two bits for each level
    is_harmless: Table  # [row, operator]: if drawn on a qudit that is idle


class NoJump(NamedTuple):
    """What operator 0 does at every site. There is a counter for each distinct factor."""

    counters: Table  # how many are in use
    counted: Table  # [counter, step, left or right or data]: the layers whose excitations count
    log_factor: Table  # [counter]
    by_byte: Table  # [address or bus in or bus out, byte, value]: of a faultless branch
    constant: Table  # added to those, less `log_scale`
    log_scale: Table  # taking it out makes the state's norm 1 and its overlap real
    overlap: Table  # of the state after a faultless query with the ideal output
    loss: Table  # 1 − overlap²


class NodeCounters(NamedTuple):
    """What some nodes add to `NoJump`. A counter is for one level of one kind of site."""

    counters: Table  # how many are in use
    counted: Table  # as in `NoJump`
    site: Table  # [counter, kind or level]
    log_factor: Table  # [3·row + level, size or phase, limb]


class Memory(NamedTuple):
    """Listed words, or the starts of SplitMix64 sequences. See also `Program.memory_function`."""

    words: Table  # of all inputs, end to end
    first: Table  # [input]: where its words begin
    is_listed: Table  # [input]
    start: Table  # [input, high or low word]
    data_bits: Table


class Buckets(NamedTuple):
    """The rank at which each value of a key's top bits ends, so that a search takes few turns."""

    ends: Table
    longest: Table  # the most keys in one bucket


class Listing(NamedTuple):
    """How one state is listed in `Branches`."""

    first: Table  # where its rows begin
    rows: Table  # how many it has, padding included. It has as many buckets
    total: Table  # how many branches there are
    weight_shift: Table  # from a key to its bucket
    address_shift: Table
    is_uniform: Table  # then only one weight is listed, and each address has 2^bus_bits branches
    bus_bits: Table
    is_before_hadamards: Table  # qubit routers: listed as given, and transformed at each look-up


class Branches(NamedTuple):
    """Input states end to end, each sorted by address and bus."""

    address: Table
    bus: Table
    amplitude: Table
    weight: Table
    cumulative: tuple[Table, Table]  # of the weights, as in `Distributions`
    by_weight: Buckets  # of those
    by_address: Buckets
    state: Listing  # numbers for one state, and vectors for several


class Tilt(NamedTuple):
    """Ranges of addresses, in order, each with the range of the random words that draw them."""

    pieces: Table  # how many there are
    address: Table  # [piece]: its first
    start: tuple[Table, Table]  # [piece]: of its words, as in `Distributions`
    length: tuple[Table, Table]
    ratio: Table  # [piece]: how often a tilted copy is drawn there, over its weight
    which: Distributions  # the piece of such a copy


class Protocol(NamedTuple):
    """Error filtration. Input i has memory i, ψ = state 2i and φ = state 2i + 1."""

    level: Table
    inputs: Table  # how many there are
    sibling_bits: Table  # no address of a φ has more than 2^this bus values
    log_scale: Table  # [input]: these three are as in `NoJump`, for ψ
    overlap: Table
    loss: Table


class Options(NamedTuple):
    """Switches that need no compilation of their own."""

    is_guided: Table  # copy 0 is a branch, and not the background
    prunes: Table
    drops_dead: Table  # a lane that is annihilated is not followed to its end
    first_step: Table  # 1, or 0 if spots may fall at the start
    first_view: Table  # how many layers a lane simulates at its first run
    gives_up: Table  # stop at the first lane that does not fit, since the host will start again
    stride: Table  # how many shots to draw the spots of at once


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Program:
    """A QRAM, its noise and its input, compiled."""

    layers: Table
    last_step: Table
    unit: Table  # losses of pairs are in this unit, which is 1 unless they would underflow
    schedule: Table  # [step, field of `Steps`]
    routed: Table  # [step, start or stop]: the ranks of the junctions that Routing crosses
    sites: Sites
    operators: Operators
    no_jump: NoJump
    by_node: Any  # `NodeCounters` under `Hardware`, or else None
    memory: Memory
    branches: Branches
    tilt: Any  # a `Tilt` for the pairs of a plain fidelity under `Hardware`, or else None
    options: Options
    protocol: Any  # a `Protocol`, or None without filtration

    qutrit: bool = field(metadata={"static": True})
    memory_function: Callable[[Any], Any] | None = field(metadata={"static": True})
    shapes: Shapes = field(metadata={"static": True})


def junction_rank(bit: Any) -> Any:
    """Order layers by parity, then by bit. The layers routed in one step are then one run."""
    return (bit & 1) << 4 | bit >> 1
