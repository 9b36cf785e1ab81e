"""How much of an infidelity each part of the noise is to blame for."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import islice

from jqram.aliases import Json
from jqram.arguments.json_types import as_json
from jqram.results.fidelity import FidelityResult
from jqram.runtime.tally import Estimate

GROUPS = 64  # of shots, whose spread gives the error bars
_SHOWN = 3  # of the qubits, and of the edges


@dataclass(frozen=True)
class ErrorBudget:
    """What `error_budget` returns. Each share is an `Estimate(value, stderr)`.

    A part *owes* its rate times the slope of the infidelity in that rate, so making it 1% better
    saves 1% of its share. Under weak noise the shares add up to the infidelity. Under strong noise
    they add up to less, since a query can fail only once.

    Attributes:
        total: the `FidelityResult` of the same shots.
        registers: for each register, what the channels on its qubits owe. A channel on several
            qubits is shared evenly among them.
        gates: for each number of qubits, what the errors of such gates owe.
        steps: arrays of what all noise of each step owes. Step 0 is the start.
        readout: what the readout errors owe.
        qubits: for a circuit from Qiskit, Cirq or OpenQASM, the same noise by the toolkit's own
            qubits, which for a compiled one are the chip's. This is what the errors on each single
            qubit owe, the largest first.
        edges: likewise for the errors on several qubits, by the sorted tuple of those.
        couplings: all edges of the chip, if the noise has a calibration.

    Examples:
        >>> import jqram
        >>> design = jqram.architectures.qrom(jqram.QRAM([1, 0, 1, 1]))
        >>> budget = jqram.error_budget(design, jqram.State.uniform(design), jqram.Noise(1e-4))
        >>> list(budget.registers)
        ['address', 'bus', 'work']
    """

    total: FidelityResult
    registers: dict[str, Estimate]
    gates: dict[int, Estimate]
    steps: Estimate
    readout: Estimate = Estimate(0.0, 0.0)  # noqa: RUF009
    qubits: dict[Hashable, Estimate] = field(default_factory=dict)
    edges: dict[tuple[Hashable, ...], Estimate] = field(default_factory=dict)
    couplings: tuple[tuple[Hashable, Hashable], ...] = field(default=(), repr=False)

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Give a confidence interval for the fidelity. Each share has an `interval` of its own.

        Args:
            confidence: how often such an interval should hold the true value.

        Returns:
            That of `total`.

        Raises:
            ValueError: if `confidence` is not between 0 and 1.

        Examples:
            >>> import jqram
            >>> design = jqram.architectures.qrom(jqram.QRAM([1, 0, 1, 1]))
            >>> jqram.error_budget(design, jqram.State.uniform(design), shots=64).interval()
            (1.0, 1.0)
        """
        return self.total.interval(confidence)

    def to_dict(self) -> Json:
        """Write the budget in JSON's types.

        Returns:
            A dict of its attributes. Each share has a `value` and a `stderr`.

        Examples:
            >>> import jqram
            >>> design = jqram.architectures.qrom(jqram.QRAM([1, 0, 1, 1]))
            >>> budget = jqram.error_budget(design, jqram.State.uniform(design), shots=64)
            >>> budget.to_dict()["registers"]["bus"]
            {'value': 0.0, 'stderr': 0.0}
        """
        couplings = [[x if isinstance(x, int) else str(x) for x in edge] for edge in self.couplings]
        edges = {_name_of(edge): share for edge, share in self.edges.items()}
        return as_json(vars(self) | {"edges": edges, "couplings": couplings})

    def __str__(self) -> str:
        shares = self.registers | {f"{size}-qubit gates": x for size, x in self.gates.items()}
        shares |= {"readout errors": self.readout} if self.readout.stderr else {}
        shares |= {f"qubit {wire}": x for wire, x in islice(self.qubits.items(), _SHOWN)}
        shares |= {f"edge {_name_of(edge)}": x for edge, x in islice(self.edges.items(), _SHOWN)}
        width = max(map(len, shares))
        return "\n".join([str(self.total), *(f"{x:{width}}  {own}" for x, own in shares.items())])


def _name_of(edge: tuple[Hashable, ...]) -> str:
    return "-".join(map(str, edge))
