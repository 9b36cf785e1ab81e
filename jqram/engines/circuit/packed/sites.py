"""From the noise of a circuit to tables of how often it strikes, and of what it then does.

A channel is written as: do nothing with probability 1 − `chance`, and otherwise draw an *outcome*.
An outcome has two bits for each qubit. For a whole trajectory they are the powers of X and of Z.
For a pair they flip its two copies, and the odds depend on the levels that those are at.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from jqram.arrays import distributions, host, rounding
from jqram.arrays.distributions import TAIL_MARGIN, TAIL_SIGMAS
from jqram.arrays.kinds import Table
from jqram.circuits.channels import QubitChannel, WideChannel, by_paulis
from jqram.circuits.operations import Disturb
from jqram.engines.circuit.packed.packing import Packed
from jqram.engines.circuit.packed.tables import GATE_ERROR, SIZE_UNIT, TURN, SiteRows, Sites

MAX_SPOTS = 1 << 20  # in one shot, on average
_NEARLY_CERTAIN = 0.9  # past this, a site would draw several spots in most shots
_LEAST_TABLE_ROWS = 1 << 10
_MAX_TABLE_ENTRIES = 1 << 26  # they take 1 GiB


class Outcomes(NamedTuple):
    """What one channel does."""

    chance: float
    odds: np.ndarray  # [levels, outcome]; what a row lacks of 1 annihilates a pair
    factors: np.ndarray  # [levels, outcome]: what it multiplies the amplitude by
    no_jump: complex = 1  # what a trajectory's level 1 is multiplied by afterwards, struck or not

    @property
    def square_of_weight(self) -> float:
        """Its mean in one spot, if all levels are equally likely."""
        return float((self.odds * np.abs(self.factors) ** 2).sum(axis=1).mean())


@lru_cache(maxsize=4096)
def for_trajectories(channel: QubitChannel) -> Outcomes:
    """A mixture of Paulis, or a channel on one qubit that does not branch.

    The odds go by the level of the shot's guide, and the factors by that of each basis state.
    """
    if (odds := channel.pauli_odds) is not None:
        chance = _raised(odds.sum())
        odds = np.tile(np.append(max(chance - odds.sum(), 0), odds) / (chance or 1), (2, 1))
        return Outcomes(chance, odds, np.ones(odds.shape))
    # Two operators keep the level, and two flip it. They take the places of 1, X, Z and XZ.
    (stays, turns), (first, second) = (channel.operators_that_flip(x) for x in (False, True))
    operators = np.stack([stays, first, turns, second], axis=1)
    odds = np.abs(operators) ** 2
    chance = _raised(odds[:, 1:].sum(axis=1).max())
    odds[:, 0] = np.maximum(chance - odds[:, 1:].sum(axis=1), 0)
    later = stays if chance < 1 else np.ones(2)
    factors = operators / later[[[0, 1, 0, 1], [1, 0, 1, 0]]] * [[1, 1, 1, 1], [1, 1, -1, -1]]
    factors /= np.abs(factors).max(axis=0).clip(rounding.TINY)
    return Outcomes(chance, odds / (chance or 1), factors, later[1] / later[0])


def by_outcome(superoperator: Table) -> Table:
    """Its entries as [..., the levels of a pair, outcome]. Each qubit has a bit for each copy."""
    code = np.arange(superoperator.shape[-1])
    qubits = len(code).bit_length() >> 1
    ket, bra = (
        sum(((code >> (2 * j + copy)) & 1) << j for j in range(qubits)) for copy in range(2)
    )
    entry = np.asarray((ket << qubits) + bra)
    return superoperator[..., entry[code[:, None] ^ code], entry[:, None]]


def in_rows(channel: QubitChannel, superoperator: np.ndarray) -> np.ndarray:
    """A superoperator on the qubits of a channel, laid out as that channel's table is."""
    is_wide = isinstance(channel, WideChannel)
    return by_paulis(superoperator) if is_wide else np.asarray(by_outcome(superoperator))


def given_a_spot(channel: QubitChannel, chance: float) -> np.ndarray:
    """R = 1 + C/p, for the change C and the chance p of a spot, laid out as its table is."""
    return in_rows(channel, np.eye(len(channel.change)) + channel.change / (chance or 1))


def drawn_by_size(
    channel: QubitChannel, chance: float, entries: np.ndarray, sizes: np.ndarray
) -> Outcomes:
    """Entries of R with odds in proportion to some sizes, and the factors that make up for those.

    The rows of a wide channel are not given by the levels. One more row draws which it is.
    """
    phases = entries / np.where(sizes > 0, sizes, 1)
    by_row = sizes.sum(axis=1, keepdims=True)
    if not isinstance(channel, WideChannel):
        excess = np.maximum(by_row, 1)
        return Outcomes(chance, sizes / excess, excess * phases)
    total = by_row.sum()
    odds = np.vstack([sizes / np.where(by_row > 0, by_row, 1), by_row.T / total])
    return Outcomes(chance, odds, total * np.vstack([phases, np.ones(len(sizes))]))


def for_pairs(channel: QubitChannel) -> Outcomes:
    """Any channel, by the entries of its superoperator.

    Unless the channel branches, the sizes in a row add up to at most 1, and the rest annihilates
    the pair. If they add up to more, the pair carries the excess as a weight.
    """
    if isinstance(channel, WideChannel):
        sizes = np.abs(by_paulis(channel.change))
        chance = _raised(max(sizes[0, 0], sizes.sum() - sizes[0, 0]))
        entries = given_a_spot(channel, chance)
        return drawn_by_size(channel, chance, entries, np.abs(entries))
    change = by_outcome(channel.change)
    lost = -change[:, 0]
    moved = np.abs(change[:, 1:]).sum(axis=1)
    chance = max(np.abs(lost).max(), moved.max())
    if not channel.branches and (is_turned := np.abs(lost.imag) > 1e-9 * chance).any():
        # A phase needs a larger chance for the sizes to fit: |chance − lost| ≤ chance − moved.
        needed = np.abs(lost) ** 2 - moved**2
        room = 2 * (lost.real - moved)
        chance = max(chance, (needed / np.maximum(room, needed + 1e-300))[is_turned].max())
    chance = _raised(chance)
    entries = given_a_spot(channel, chance)
    return drawn_by_size(channel, chance, entries, np.abs(entries))


def _raised(chance: float) -> float:
    return 1.0 if chance > _NEARLY_CERTAIN else float(chance)


class Tabulated(NamedTuple):
    """The tables of a circuit's noise, with what the host must know of them."""

    sites: Sites
    chance: float  # of any spot in a shot, if every shot was drawn with one; or else 1
    mean_spots: float  # in a shot, as drawn
    most_spots: int
    site_qubits: int
    chances: np.ndarray  # of a spot at each site, in the order written
    first_rows: dict[QubitChannel, int]  # of each channel, in `Sites.thresholds`
    has_conditions: bool
    log_square_of_weight: float  # of its mean over all shots, if none were annihilated at the end

    def shots_that_fit(self, spots: int) -> int:
        """How many shots almost surely have no more than so many spots in all.

        Their mean number m must have m + sigmas·√m + margin ≤ spots, which is a quadratic in √m.
        """
        root = (np.sqrt(TAIL_SIGMAS**2 + 4 * max(spots - TAIL_MARGIN, 0)) - TAIL_SIGMAS) / 2
        room = root**2
        return max(min(int(room / max(self.mean_spots, 1)), self.most_shots), 1)

    @property
    def most_shots(self) -> int:
        """In one call, since a site and a shot are sorted as one word."""
        return 1 << min(32 - int(self.sites.count).bit_length(), 30)


def tabulate(
    packed: Packed,
    length: int,
    outcomes_of: Callable[[QubitChannel], Outcomes],
    *,
    is_conditioned: bool = False,
) -> Tabulated:
    """Tables of `length` rows. If `is_conditioned`, shots are drawn given that they have a spot."""
    noise = packed.noise
    order = packed.site_order
    channels = dict.fromkeys(site.channel for site in noise if isinstance(site, Disturb))
    tables = _OutcomeTables()
    known = {channel: tables.add(channel, outcomes_of(channel)) for channel in channels}
    listed = (
        known[x.channel] if isinstance(x, Disturb) else (x.rate, GATE_ERROR, 1) for x in noise
    )
    chance, table, square = np.fromiter(chain.from_iterable(listed), float).reshape(-1, 3).T
    size = np.fromiter((len(site.qubits) for site in noise), np.int64)
    rows = packed.spare + np.fromiter(chain.from_iterable(site.qubits for site in noise), np.int64)
    first = np.cumsum(size) - size
    if packed.controls:
        always = 2 * (packed.spare - 1)  # the row of zeros
        controls = [packed.controls.get(index, always) for index in range(len(noise))]
        rows = np.insert(rows, first + size, controls)
        first += np.arange(len(noise))
    columns = SiteRows(np.arange(len(noise)), first, size, table)

    position = np.argsort(order)
    is_certain = chance == 1
    hazard = -np.log1p(-chance[~is_certain])
    certain = position[is_certain]
    if (total := float(hazard.sum())) + len(certain) > MAX_SPOTS:
        raise ValueError(
            f"the noise strikes about {total + len(certain):,.0f} times in a shot, past the limit "
            "of 2**20; lower the rates"
        )
    is_conditioned &= total > 0 and not len(certain)
    spots = distributions.poisson(np.array([total]), 1, int(is_conditioned))
    sites = Sites(
        host.padded(np.stack(columns, axis=1)[order], length, np.int32),
        host.padded(rows, length, np.int32),
        np.int32(len(noise)),
        spots,
        distributions.aliases(hazard, position[~is_certain], length),
        host.padded(certain, length, np.int32),
        np.int32(len(certain)),
        *tables.finished(),
    )
    any_spot = float(-np.expm1(-total)) if is_conditioned else 1.0
    most = int(spots.least[0] + spots.length) + len(certain)
    widest = 1 if size.max(initial=1) == 1 else host.next_capacity(size.max(), 3, 4)
    return Tabulated(
        sites=sites,
        chance=any_spot,
        mean_spots=total / any_spot + len(certain),
        most_spots=most,
        site_qubits=widest,
        chances=chance,
        first_rows={channel: first_row for channel, (_, first_row, _) in known.items()},
        has_conditions=bool(packed.controls),
        log_square_of_weight=float(np.log1p(chance * (np.maximum(square, 1) - 1)).sum()),
    )


class _OutcomeTables:
    """`Sites.thresholds` and `Sites.factors`. An outcome past the last one is annihilation."""

    def __init__(self) -> None:
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []
        self._rows = 0
        self._width = 4

    def add(self, channel: QubitChannel, outcomes: Outcomes) -> tuple[float, int, float]:
        """Returns its chance, its first row, and the mean square of its weight."""
        first_row = self._rows
        self._rows += len(outcomes.odds)
        self._width = host.next_capacity(outcomes.odds.shape[1], self._width, 16)
        if self._rows * self._width > _MAX_TABLE_ENTRIES:
            raise ValueError(
                "the circuit has so many different channels that their tables would take over "
                "1 GiB; use a smaller design, or noise that is alike on more qubits"
            )
        self._parts.append((as_thresholds(outcomes.odds), as_logarithms(outcomes.factors)))
        square = outcomes.square_of_weight
        if isinstance(channel, WideChannel):
            by_pauli = (np.abs(channel.paulis).sum(axis=1) ** 2).mean(axis=1)
            by_row = (outcomes.odds[:-1] * np.abs(outcomes.factors[:-1]) ** 2) @ by_pauli
            square = float(outcomes.odds[-1] @ (by_pauli * by_row))
        return outcomes.chance, first_row, square

    def finished(self) -> tuple[np.ndarray, np.ndarray]:
        """The two tables."""
        rows = host.next_capacity(self._rows, _LEAST_TABLE_ROWS)
        thresholds = host.aligned((rows, self._width), np.uint32)
        factors = host.aligned((rows, self._width + 1, 3), np.int32)
        start = 0
        for own_thresholds, own_factors in self._parts:
            own_rows, outcomes = own_thresholds.shape
            rows_of_own = slice(start, start + own_rows)
            thresholds[rows_of_own, :outcomes] = own_thresholds
            thresholds[rows_of_own, outcomes:] = own_thresholds[:, -1:]
            factors[rows_of_own, :outcomes] = own_factors
            factors[rows_of_own, outcomes:, 2] = 1
            start += own_rows
        return thresholds, factors.reshape(-1, 3)


def as_thresholds(odds: np.ndarray) -> np.ndarray:
    """Rows of `Sites.thresholds`."""
    return np.rint(np.cumsum(odds, axis=1).clip(0, 1) * 2**31).astype(np.uint32)


def as_logarithms(factors: np.ndarray) -> np.ndarray:
    """Rows of `Sites.factors`, along one more axis."""
    log = np.log(np.where(factors, factors, 1).astype(complex))
    columns = np.rint(log.real / SIZE_UNIT), np.rint(log.imag / np.pi * TURN / 2), factors == 0
    return np.stack(columns, axis=-1).astype(np.int64).astype(np.int32)
