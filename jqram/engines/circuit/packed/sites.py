"""From the noise of a circuit to tables of how often it strikes, and of what it then does."""

from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import numpy as np

from jqram.arrays import distributions, host
from jqram.arrays.distributions import TAIL_MARGIN, TAIL_SIGMAS
from jqram.circuits.channels import QubitChannel, WideChannel
from jqram.circuits.operations import Disturb
from jqram.engines.circuit.packed.outcomes import Outcomes
from jqram.engines.circuit.packed.packing import Packed
from jqram.engines.circuit.packed.tables import GATE_ERROR, SIZE_UNIT, TURN, SiteRows, Sites

MAX_SPOTS = 1 << 20  # in one shot, on average
_LEAST_TABLE_ROWS = 1 << 10
_MAX_TABLE_ENTRIES = 1 << 26  # they take 1 GiB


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
