"""Where the infidelity comes from, site by site."""

from dataclasses import dataclass

import numpy as np

from jqram.aliases import Json
from jqram.arguments.json_types import as_json
from jqram.runtime.tally import Estimate


@dataclass(frozen=True)
class Sensitivity:
    """How much of the infidelity each site is to blame for, as `Response.sensitivity` returns it.

    A site *owes* ε·∂(1 − F)/∂ε, summed over its rates ε that are below 1. Under weak noise these
    parts add up to 1 − F. A design has the index of a register in place of [layer, qudit], and
    for its gate errors that of a size of gate in place of the layer.

    Attributes:
        infidelity: what the channels owe, indexed by [step − 1, layer, qudit]. Routers are qudit 0.
        stderr: the standard error of each entry.
        start: what the channels on `"start"` sites owe, indexed by [layer, qudit].
        start_stderr: the standard error of each entry.
        gates: what the gate errors owe, indexed by [step − 1, layer].
        gates_stderr: the standard error of each entry.
        registers: for a design, the names of its registers, in that order.
        gate_sizes: for a design, the numbers of qubits that its gate errors have.
        readout: for a design, what its readout errors owe, indexed by [step − 1].
        readout_stderr: the standard error of each entry.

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
    registers: tuple[str, ...] = ()
    gate_sizes: tuple[int, ...] = ()
    readout: np.ndarray | None = None
    readout_stderr: np.ndarray | None = None

    def interval(self, confidence: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Give a confidence interval for each entry of `infidelity`, which is the normal one.

        Args:
            confidence: how often such an interval should hold the true value.

        Returns:
            The lower and the upper ends.

        Raises:
            ValueError: if `confidence` is not between 0 and 1.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> f = jqram.response(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
            >>> f.sensitivity().interval()[0].shape
            (13, 2, 2)
        """
        return Estimate(self.infidelity, self.stderr).interval(confidence)

    def to_dict(self) -> Json:
        """Write the sensitivity in JSON's types.

        Returns:
            A dict of its attributes, with nested lists in place of arrays.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0, 1, 1])
            >>> f = jqram.response(qram, jqram.State.uniform(qram), jqram.Noise(1e-3))
            >>> f.sensitivity().to_dict()["start"]
            [[0.0, 0.0], [0.0, 0.0]]
        """
        return as_json(vars(self))
