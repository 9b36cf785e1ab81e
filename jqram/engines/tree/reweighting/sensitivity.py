"""What each site of a tree owes, from the pair samples of a response.

A site with the rates ε owes ε·∂(1 − F)/∂ε = ⟨L·ε·∂ log p/∂ε⟩, where L is the loss of a sample and p
the chance of what that site did in it. A *cell* is a step and a kind of site. In one sample, a cell
gets the term

    L·(Σ over its sites of the slope when quiet + Σ over its spots of the change from that slope).

The first part, the `usual` one, is the same at every step at which there is such a site.
"""

from typing import NamedTuple

import numpy as np

from jqram.arrays import host
from jqram.engines.tree import sites
from jqram.engines.tree.reweighting.likelihood import LogOdds
from jqram.engines.tree.reweighting.samples import Samples
from jqram.engines.tree.sites import KINDS, Site
from jqram.model.schedule import Activity
from jqram.results.sensitivity import Sensitivity

_SAMPLES_AT_ONCE = 1 << 13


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


def sensitivity(
    slopes: LogOdds,
    rows: np.ndarray,
    activities: np.ndarray,
    samples: Samples,
    shots: int,
    scale: float,
) -> Sensitivity:
    """From the slopes of the log-odds. `rows` is [class, kind], and −1 where there is no site."""
    quiet = np.asarray(slopes.quiet, float)
    outcome = np.asarray(slopes.outcome, float)
    steps = activities.shape[1]
    on_anchor = _quiet_slopes(quiet, rows)
    total, squares = _sums(on_anchor, _at_spots(quiet, outcome, samples, steps), samples, steps)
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


def _sums(
    on_anchor: np.ndarray, at_spots: _AtSpots, samples: Samples, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Σ term and Σ term² over the samples, as [step, kind]. (a + b)² is a² + b·(b + 2a)."""
    total = np.zeros((steps, KINDS))
    squares = np.zeros((steps, KINDS))
    for first in range(0, len(samples.failures.loss), _SAMPLES_AT_ONCE):
        some = slice(first, first + _SAMPLES_AT_ONCE)
        usual = _usual_terms(on_anchor, samples, some)
        own = slice(*np.searchsorted(at_spots.sample, [some.start, some.stop]))
        sample, cell, extra = host.take(at_spots, own)
        extra_square = extra * (extra + 2 * usual[sample - first, cell % KINDS])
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
