"""A memory and an input state, as the tables that a device reads."""

from typing import NamedTuple

from jqram.arrays.kinds import Table


class MemoryTables(NamedTuple):
    """Listed words, or the starts of SplitMix64 sequences. See also `HasWords`."""

    words: Table  # of all inputs, end to end
    first: Table  # [input]: where its words begin
    is_listed: Table  # [input]
    start: Table  # [input, high or low word]
    data_bits: Table


class Buckets(NamedTuple):
    """Where each value of the top bits of some sorted keys ends, so that a search is short."""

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
    is_before_hadamards: Table  # it is listed as given, and put into the working basis when read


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
