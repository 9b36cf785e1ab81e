"""Where the infidelity of a tree comes from, site by site."""

from dataclasses import dataclass

import numpy as np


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
