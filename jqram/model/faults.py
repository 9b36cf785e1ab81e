"""What went wrong in a shot."""

from dataclasses import dataclass

from jqram.arguments import checks
from jqram.model import schedule
from jqram.model.qram import QRAM
from jqram.model.rates import QUDITS
from jqram.model.router_types import MAX_LEVELS


@dataclass(frozen=True)
class Fault:
    """X^shift·Z^phase (Z first) on the `"router"` or `"data"` qudit of a node, after a step.

    Step 0 is the start.
    """

    step: int
    layer: int
    position: int
    qudit: str
    shift: int = 0
    phase: int = 0

    def __post_init__(self) -> None:
        checks.one_of("qudit", self.qudit, QUDITS)
        self._check(schedule.of_paper(checks.MAX_ADDRESS_BITS, checks.MAX_DATA_BITS), MAX_LEVELS)

    def check_fits(self, qram: QRAM) -> None:
        """Raise `ValueError` unless this fault can happen in `qram`."""
        self._check(schedule.of(qram), qram.router_levels)

    def _check(self, steps: schedule.Schedule, router_levels: int) -> None:
        def within(field: str, low: int, high: int) -> None:
            value = checks.integer(f"the fault's {field}", getattr(self, field), low, high)
            object.__setattr__(self, field, value)

        levels = router_levels if self.qudit == "router" else 2
        within("step", 0, steps.last_step)
        within("layer", 0, steps.layers - 1)
        within("position", 0, (1 << self.layer) - 1)
        within("shift", 0, levels - 1)
        within("phase", 0, levels - 1)


@dataclass(frozen=True)
class Jump:
    """A Kraus operator that is no Pauli fault, such as a decay.

    It sent level s to `targets[s]`, and annihilated the levels where that is `None`.
    """

    step: int
    layer: int
    position: int
    qudit: str
    channel: str
    targets: tuple[int | None, ...]
