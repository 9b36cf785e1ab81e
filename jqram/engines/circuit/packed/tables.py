"""The tables that the packed kernel reads, and the sizes of its arrays.

The state is `uint32[rows, words]`. A *row* holds one qubit of 32 × `words` basis states, one in
each bit. The qubits' rows come after some spare ones: a row of signs for each gate of a moment, a
few for working out controls, and one that is always 0.

A *moment* is some sites and then some gates, all of which can act at once.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax

from jqram.arrays.distributions import Aliases, Distributions
from jqram.arrays.kinds import Ints, Table

SCRATCH_ROWS = 15
INVERTS_Y, INVERTS_CONTROL, SWAPS, MULTIPLIES = range(4)  # the bits of `GateRows.flags`
GATE_ERROR = -1  # as `SiteRows.table`
MAX_TABLE_QUBITS = 3
SIZE_UNIT = 2.0**-24  # of the logarithm of a factor
TURN = 1 << 32  # a phase of 2π

_BYTES_PER_WORD = 12
_BYTES_PER_LANE = 200
_BYTES_PER_SPOT = 64
_LEAST_WORDS = 4


class GateRows(NamedTuple):
    """The columns of the table of gates. See `kernel.apply_gates` for what they do."""

    x: Table
    y: Table
    control: Table
    flags: Table
    phase: Table  # of the factor that it multiplies by, in 1/`TURN` of a turn
    size: Table  # the logarithm of that factor's size, as the bits of a float


class MomentRows(NamedTuple):
    """The columns of the table of moments."""

    first_gate: Table
    gates: Table
    sites_end: Table  # how many sites lie in it or before it
    has_factors: Table


class Moments(NamedTuple):
    """A circuit's gates, in the order of their moments."""

    gates: Table  # [gate, column]
    moments: Table  # [moment, column]
    count: Table


class SiteRows(NamedTuple):
    """The columns of the table of sites."""

    number: Table  # its place in the circuit as written, which no shape changes
    first: Table  # in `Sites.rows`
    size: Table  # how many qubits it has
    table: Table  # its first row in `Sites.thresholds`, or `GATE_ERROR`


class Sites(NamedTuple):
    """Where noise may strike, in the order of the moments, and what it then does."""

    sites: Table  # [site, column]
    rows: Table  # those of all sites' qubits, end to end
    count: Table
    spots: Distributions  # how many fall at random in one shot
    where: Aliases  # on which site each of those falls
    certain: Table  # the sites that have a spot in every shot
    certain_count: Table
    thresholds: Table  # [row, outcome]: cumulative odds out of 2³¹
    factors: Table  # [row and outcome, log of size or phase or is annihilated]


@jax.tree_util.register_static
@dataclass(frozen=True)
class PackedShapes:
    """The static side of a packed program. No shape changes an answer."""

    rows: int  # for qubits, with the fresh ones of measurements
    words: int
    gates: int  # in a moment
    spots: int = 0  # in a call
    least_spots: int = 0  # what a single shot may need
    chunk: int = 0  # spots that strike at once
    site_qubits: int = 1  # the most that a site has
    turns: int | None = None  # on an accelerator, the fixed length of the loop. See `loops`
    has_conditions: bool = False  # each site has a control, after its qubits in `Sites.rows`

    @property
    def spare(self) -> int:
        """How many rows come before those of the qubits."""
        return spare_rows(self.gates)

    @property
    def skips(self) -> bool:
        """Do loops stop when their work is done?"""
        return self.turns is None

    def bound(self, needed: Ints, most: int) -> Ints:
        """How often a loop turns, if turns past those that are `needed` change nothing."""
        return needed if self.skips else most

    @property
    def bytes(self) -> int:
        """About the working memory of one call."""
        per_word = _BYTES_PER_WORD * (self.spare + self.rows) + 16 * _BYTES_PER_LANE
        return per_word * self.words + _BYTES_PER_SPOT * self.spots

    def without_noise(self) -> Self:
        """Those of a run that no spot strikes."""
        return replace(self, spots=0, least_spots=0, chunk=0, site_qubits=1, has_conditions=False)

    def smaller(self) -> Self:
        """Half as many shots at once."""
        spots = max(self.spots // 2, self.least_spots)
        return replace(self, words=max(self.words // 2, _LEAST_WORDS), spots=spots)


def spare_rows(gates: int) -> int:
    """Those of signs, the scratch rows and the row of zeros, for so many gates in a moment."""
    return gates + SCRATCH_ROWS + 1
