"""Where the infidelity comes from, site by site."""

from dataclasses import dataclass

import numpy as np

from jqram.arrays import host
from jqram.design.likelihood import LogOdds
from jqram.design.samples import Samples
from jqram.model.schedule import Activity
from jqram.tree import sites
from jqram.tree.sites import KINDS, Site

_SAMPLES_AT_ONCE = 1 << 13


@dataclass(frozen=True)
class Sensitivity:
    """How much of the infidelity each site is to blame for, as `Response.sensitivity` returns it.

    A site *owes* ε·∂(1 − F)/∂ε, summed over its rates ε that are below 1. Under weak noise these
    parts add up to 1 − F.

    Attributes:
        infidelity: what the channels owe, indexed by [step − 1, layer, qudit]. Routers are qudit 0.
        stderr: the standard error of each entry.
        start: what the channels on `"start"` sites owe, indexed by [layer, qudit].
        start_stderr: the standard error of each entry.
        gates: what the gate errors owe, indexed by [step − 1, layer].
        gates_stderr: the standard error of each entry.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> f = jqram.response(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
        >>> round(float(f.sensitivity().infidelity.sum()), 2)
        0.02
    """

    infidelity: np.ndarray
    stderr: np.ndarray
    start: np.ndarray = None  # type: ignore[assignment]
    start_stderr: np.ndarray = None  # type: ignore[assignment]
    gates: np.ndarray = None  # type: ignore[assignment]
    gates_stderr: np.ndarray = None  # type: ignore[assignment]


def sensitivity(
    slopes: LogOdds,
    rows: np.ndarray,
    activities: np.ndarray,
    samples: Samples,
    shots: int,
    scale: float,
) -> Sensitivity:
    """From the slopes of the log-odds. `rows` is [class, kind], and −1 where there is no site.

    Each sample scores every site as quiet, and then corrects the score at its spots.
    """
    quiet, outcome = (np.asarray(slope, float) for slope in slopes)
    (_, loss, anchors), draws, specials = samples
    # The two errors of a Routing are one cell of the result, so they count as one kind here.
    on_anchor = sites.by_field(np.append(quiet, 0)[rows])
    on_anchor[:, Activity.LEFT] += on_anchor[:, Activity.RIGHT]
    on_anchor[:, Activity.RIGHT] = 0
    on_anchor = on_anchor.reshape(-1, KINDS)
    activity, height, qudit = Site.of(draws.kind)
    kind = Site(np.minimum(activity, Activity.LEFT), height, qudit).kind

    steps = activities.shape[1]
    keys, group = np.unique((draws.shot * steps + draws.step) * KINDS + kind, return_inverse=True)
    shot, cell = np.divmod(keys, steps * KINDS)
    change = outcome[draws.row, draws.outcome] - quiet[draws.row]
    extra = loss[shot] * host.sum_by(group, change, len(keys))
    first, second = np.zeros((2, steps, KINDS))
    for start in range(0, len(loss), _SAMPLES_AT_ONCE):
        some = slice(start, start + _SAMPLES_AT_ONCE)
        usual = anchors[:, some].T @ on_anchor[: len(anchors)]
        own = slice(*np.searchsorted(specials.shot, [some.start, some.stop]))
        np.add.at(usual, specials.shot[own] - start, on_anchor[specials.of_class[own]])
        usual *= loss[some, None]
        own = slice(*np.searchsorted(shot, [some.start, some.stop]))
        both = extra[own] * (extra[own] + 2 * usual[shot[own] - start, cell[own] % KINDS])
        first += usual.sum(0) + host.sum_by(cell[own], extra[own], first.size).reshape(steps, -1)
        second += (usual**2).sum(0) + host.sum_by(cell[own], both, first.size).reshape(steps, -1)
    spread = np.sqrt(np.maximum(second - first**2 / shots, 0))
    spread = np.maximum(spread, scale * on_anchor.any(axis=0))

    def parts(table: np.ndarray) -> tuple[np.ndarray, ...]:
        by_layer = sites.by_field(table)[:, :, activities.shape[2] - 1 :: -1]
        due = by_layer.swapaxes(0, 1) * activities[..., None] / shots
        channels = due[: Activity.SWAP].sum(axis=0)
        return channels[1:], channels[0], due[Activity.SWAP :, 1:, :, 0].sum(axis=0)

    return Sensitivity(*(x for both in zip(parts(first), parts(spread), strict=True) for x in both))
