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
from jqram.circuits.channels import QubitChannel
from jqram.circuits.operations import Disturb
from jqram.engines.circuit.packed.packing import Packed
from jqram.engines.circuit.packed.tables import GATE_ERROR, SIZE_UNIT, TURN, SiteRows, Sites

MAX_SPOTS = 1 << 20  # in one shot, on average
_NEARLY_CERTAIN = 0.9  # past this, a site would draw several spots in most shots
_LEAST_TABLE_ROWS = 1 << 10


class Outcomes(NamedTuple):
    """What one channel does."""

    chance: float
    odds: np.ndarray  # [levels, outcome]; what a row lacks of 1 annihilates a pair
    factors: np.ndarray  # [levels, outcome]: what it multiplies the amplitude by
    no_jump: complex = 1  # what a trajectory's level 1 is multiplied by afterwards, struck or not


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


def for_pairs(channel: QubitChannel) -> Outcomes:
    """Any channel, by the entries of its superoperator.

    Unless the channel branches, the sizes in a row add up to at most 1, and the rest annihilates
    the pair. If they add up to more, the pair carries the excess as a weight.
    """
    code = np.arange(len(channel.change))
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
    entries = change / (chance or 1) + (code == 0)
    excess = np.maximum(np.abs(entries).sum(axis=1, keepdims=True), 1)
    return Outcomes(chance, np.abs(entries) / excess, excess * np.exp(1j * np.angle(entries)))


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
    outcomes = [outcomes_of(channel) for channel in channels]
    starts = np.cumsum([0, *(len(x.odds) for x in outcomes)]).tolist()
    known = {x: (y.chance, start) for x, y, start in zip(channels, outcomes, starts, strict=False)}
    listed = (known[x.channel] if isinstance(x, Disturb) else (x.rate, GATE_ERROR) for x in noise)
    chance, table = np.fromiter(chain.from_iterable(listed), float).reshape(-1, 2).T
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
        *_outcome_tables(outcomes, starts),
    )
    any_spot = float(-np.expm1(-total)) if is_conditioned else 1.0
    most = int(spots.least[0] + spots.length) + len(certain)
    widest = 1 if size.max(initial=1) == 1 else host.next_capacity(size.max(), 3, 4)
    first_rows = dict(zip(channels, starts, strict=False))
    mean_spots = total / any_spot + len(certain)
    has_conditions = bool(packed.controls)
    return Tabulated(sites, any_spot, mean_spots, most, widest, chance, first_rows, has_conditions)


def _outcome_tables(outcomes: list[Outcomes], starts: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """`Sites.thresholds` and `Sites.factors`. An outcome past the last one is annihilation."""
    width = host.next_capacity(max((x.odds.shape[1] for x in outcomes), default=0), 4, 16)
    odds = np.zeros((host.next_capacity(starts[-1], _LEAST_TABLE_ROWS), width))
    factors = np.zeros((len(odds), width + 1), complex)
    for own, start in zip(outcomes, starts, strict=False):
        place = np.s_[start : start + len(own.odds), : own.odds.shape[1]]
        odds[place] = own.odds
        factors[place] = own.factors
    thresholds = np.rint(np.cumsum(odds, axis=1).clip(0, 1) * 2**31).astype(np.uint32)
    log = np.log(np.where(factors, factors, 1)).ravel()
    columns = (
        np.rint(log.real / SIZE_UNIT),
        np.rint(log.imag / np.pi * TURN / 2),
        factors.ravel() == 0,
    )
    return thresholds, np.stack(columns, axis=1).astype(np.int64).astype(np.int32)
