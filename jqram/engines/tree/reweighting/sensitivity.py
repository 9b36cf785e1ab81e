"""What each site of a tree owes, from the pair samples of a response.

A site with the rates ε owes ε·∂(1 − F)/∂ε = ⟨L·ε·∂ log p/∂ε⟩, where L is the loss of a sample and p
the chance of what that site did in it. A *cell* is a step and a kind of site. In one sample, a cell
gets the term

    L·(Σ over its sites of the slope when quiet + Σ over its spots of the change from that slope).

The first part, the `usual` one, is the same at every step at which there is such a site.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jqram.arrays import host
from jqram.engines.tree import sites
from jqram.engines.tree.reweighting.likelihood import LogOdds
from jqram.engines.tree.reweighting.samples import Samples
from jqram.engines.tree.sites import KINDS, Site
from jqram.model.schedule import Activity
from jqram.results.error_budget import ErrorBudget
from jqram.results.fidelity import FidelityResult
from jqram.results.sensitivity import Sensitivity
from jqram.runtime.tally import Estimate, Tally

_SAMPLES_AT_ONCE = 1 << 13
_OWNERS = 4


class _AtSpots(NamedTuple):
    """The second part of the term, for each sample and cell that has a spot, sorted by sample."""

    sample: np.ndarray
    cell: np.ndarray  # step·KINDS + kind
    term: np.ndarray


class _Parts(NamedTuple):
    """A table of cells, as the three arrays of a `Sensitivity`."""

    channels: np.ndarray
    start: np.ndarray
    gates: np.ndarray


class SiteTerms:
    """The two parts of the term, from the slopes of the log-odds."""

    def __init__(
        self, slopes: LogOdds, rows: np.ndarray, activities: np.ndarray, samples: Samples
    ) -> None:
        """`rows` is [class, kind], and −1 where there is no site."""
        quiet = np.asarray(slopes.quiet, float)
        outcome = np.asarray(slopes.outcome, float)
        self.activities = activities
        self.samples = samples
        self.steps = activities.shape[1]
        self.on_anchor = _quiet_slopes(quiet, rows)
        self._at_spots = _at_spots(quiet, outcome, samples, self.steps)

    def __iter__(self) -> Iterator[tuple[np.ndarray, _AtSpots]]:
        """Both parts for some samples at a time, which are numbered from 0."""
        for first in range(0, len(self.samples.failures.loss), _SAMPLES_AT_ONCE):
            some = slice(first, first + _SAMPLES_AT_ONCE)
            own = slice(*np.searchsorted(self._at_spots.sample, [some.start, some.stop]))
            at_spots = host.take(self._at_spots, own)
            usual = _usual_terms(self.on_anchor, self.samples, some)
            yield usual, at_spots._replace(sample=at_spots.sample - first)


def error_budget(terms: SiteTerms, shots: int, scale: float) -> ErrorBudget:
    """The terms of a sample add up by *owner*: routers, data qubits, the two gates, and steps."""
    site = sites.EVERY_SITE
    owner = np.where(site.is_gate, 2 + (site.activity > Activity.SWAP), site.qudit)
    is_due = sites.by_kind(terms.activities.swapaxes(1, 2))  # [kind, step]
    as_owner = np.eye(_OWNERS)[owner] * is_due.sum(axis=1, keepdims=True)
    counts = np.hstack([as_owner, is_due])  # of a kind's cells, for each owner and then each step
    total = np.zeros(counts.shape[1])
    squares = np.zeros(counts.shape[1])
    for usual, (sample, cell, extra) in terms:
        owed = usual @ counts
        np.add.at(owed, (sample, owner[cell % KINDS]), extra)
        np.add.at(owed, (sample, _OWNERS + cell // KINDS), extra)
        total += owed.sum(axis=0)
        squares += (owed**2).sum(axis=0)
    spread = np.sqrt(np.maximum(squares - total**2 / shots, 0))
    is_noisy = terms.on_anchor.any(axis=0) @ counts > 0
    value = total / shots
    stderr = np.maximum(spread, scale * is_noisy) / shots
    router, data, swap, routing = map(Estimate, value[:_OWNERS].tolist(), stderr.tolist())
    loss = terms.samples.failures.loss.astype(float)
    tally = Tally(shots, np.array([loss.sum()]), np.array([[loss @ loss]]))
    return ErrorBudget(
        total=FidelityResult.from_tally(tally, "pairs", scale),
        registers={"router": router, "data": data},
        gates={size: share for size, share in {2: swap, 3: routing}.items() if share.stderr},
        steps=Estimate(value[_OWNERS:], stderr[_OWNERS:]),
    )


def sensitivity(terms: SiteTerms, shots: int, scale: float) -> Sensitivity:
    """What each cell owes."""
    activities = terms.activities
    on_anchor = terms.on_anchor
    total, squares = _sums(terms)
    spread = np.sqrt(np.maximum(squares - total**2 / shots, 0))
    one_unseen_sample = scale * on_anchor.any(axis=0)
    value = _parts(total / shots, activities)
    stderr = _parts(np.maximum(spread, one_unseen_sample) / shots, activities)
    return Sensitivity(
        infidelity=value.channels,
        stderr=stderr.channels,
        start=value.start,
        start_stderr=stderr.start,
        gates=value.gates,
        gates_stderr=stderr.gates,
    )


def _quiet_slopes(quiet: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The slope of one quiet site, as [class of its anchor, kind].

    The two errors of a Routing are one cell of the result, so they count as one kind here.
    """
    by_field = sites.by_field(np.append(quiet, 0)[rows])
    by_field[:, Activity.LEFT] += by_field[:, Activity.RIGHT]
    by_field[:, Activity.RIGHT] = 0
    return by_field.reshape(-1, KINDS)


def _at_spots(quiet: np.ndarray, outcome: np.ndarray, samples: Samples, steps: int) -> _AtSpots:
    draws = samples.draws
    activity, height, qudit = Site.of(draws.kind)
    kind = Site(np.minimum(activity, Activity.LEFT), height, qudit).kind
    keys, group = np.unique((draws.shot * steps + draws.step) * KINDS + kind, return_inverse=True)
    sample, cell = np.divmod(keys, steps * KINDS)
    change = outcome[draws.row, draws.outcome] - quiet[draws.row]
    term = samples.failures.loss[sample] * host.sum_by(group, change, len(keys))
    return _AtSpots(sample, cell, term)


def _usual_terms(on_anchor: np.ndarray, samples: Samples, some: slice) -> np.ndarray:
    """The first part of the term, for some samples, as [sample, kind]."""
    anchors = samples.failures.anchors
    slope = anchors[:, some].T @ on_anchor[: len(anchors)]
    specials = samples.specials
    own = slice(*np.searchsorted(specials.shot, [some.start, some.stop]))
    np.add.at(slope, specials.shot[own] - some.start, on_anchor[specials.of_class[own]])
    return slope * samples.failures.loss[some, None]


def _sums(terms: SiteTerms) -> tuple[np.ndarray, np.ndarray]:
    """Σ term and Σ term² over the samples, as [step, kind]. (a + b)² is a² + b·(b + 2a)."""
    steps = terms.steps
    total = np.zeros((steps, KINDS))
    squares = np.zeros((steps, KINDS))
    for usual, (sample, cell, extra) in terms:
        extra_square = extra * (extra + 2 * usual[sample, cell % KINDS])
        total += usual.sum(axis=0) + host.sum_by(cell, extra, total.size).reshape(steps, -1)
        squares += (usual**2).sum(axis=0)
        squares += host.sum_by(cell, extra_square, total.size).reshape(steps, -1)
    return total, squares


def _parts(cells: np.ndarray, activities: np.ndarray) -> _Parts:
    """Keep the cells in which the schedule has a site, and order the layers from the root down."""
    layers = activities.shape[2]
    by_layer = sites.by_field(cells)[:, :, layers - 1 :: -1]  # [step, activity, layer, qudit]
    due = by_layer.swapaxes(0, 1) * activities[..., None]
    channels = due[: Activity.SWAP].sum(axis=0)
    gates = due[Activity.SWAP :, 1:, :, 0].sum(axis=0)
    return _Parts(channels=channels[1:], start=channels[0], gates=gates)
