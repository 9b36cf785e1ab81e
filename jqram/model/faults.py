"""What went wrong in a shot."""

from dataclasses import dataclass

from jqram.arguments import checks
from jqram.model import schedule
from jqram.model.qram import QRAM
from jqram.model.rates import QUDITS
from jqram.model.router_types import MAX_LEVELS

_LARGE = 1 << 30


@dataclass(frozen=True)
class Fault:
    """A Pauli error X^shift·Z^phase on one qudit of the tree. Z acts first.

    Args:
        step: the error strikes after the gates of this step. Step 0 is the start.
        layer: the layer of the node, where the root has 0.
        position: the place of the node in its layer, from 0 on the left.
        qudit: `"router"` or `"data"`.
        shift: by how many levels the error raises the qudit.
        phase: the power of Z.

    Raises:
        ValueError: if a field is out of range for every QRAM.

    Examples:
        >>> import jqram
        >>> jqram.Fault(step=7, layer=1, position=0, qudit="data", shift=1)
        Fault(step=7, layer=1, position=0, qudit='data', shift=1, phase=0)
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
        """Check that this fault can happen in a QRAM.

        Args:
            qram: the QRAM.

        Raises:
            ValueError: if it has no such step, node or level.

        Examples:
            >>> import jqram
            >>> jqram.Fault(3, 0, 0, "router", shift=2).check_fits(jqram.QRAM([0, 1]))
        """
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
    """An error that is no Pauli error, such as a decay. `Shot.faults` lists these too.

    Attributes:
        step: the error struck after the gates of this step.
        layer: the layer of the node, where the root has 0.
        position: the place of the node in its layer, from 0 on the left.
        qudit: `"router"` or `"data"`.
        channel: the name of the channel that caused it.
        targets: the level that it sent each level to, or None for a level that it annihilated.

    Examples:
        >>> import jqram
        >>> qram, noise = jqram.QRAM([1, 1]), jqram.Noise(damping={"router": 0.99})
        >>> next(jqram.query(qram, jqram.State([0], [0], [1]), noise)).faults[0].targets
        (None, 0, None)
    """

    step: int
    layer: int
    position: int
    qudit: str
    channel: str
    targets: tuple[int | None, ...]


@dataclass(frozen=True)
class QubitFault:
    """A Pauli error X^shift·Z^phase on one qubit of a design. Z acts first.

    Args:
        step: the error strikes after the gates of this step. Step 0 is the start.
        register: the register of the qubit. After a `relabel`, a qubit keeps its first name here.
        index: its place in that register, from 0 for the least significant.
        shift: 1 to flip the qubit.
        phase: the power of Z.
        after: for an error in the middle of a step, how many of the qubit's gates in that step come
            before it.

    Raises:
        ValueError: if a field is out of range for every design.

    Examples:
        >>> import jqram
        >>> jqram.QubitFault(step=7, register="work", index=2, shift=1)
        QubitFault(step=7, register='work', index=2, shift=1, phase=0)
    """

    step: int
    register: str
    index: int
    shift: int = 0
    phase: int = 0
    after: int | None = None

    def __post_init__(self) -> None:
        _check_qubit_fault(self)

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"QubitFault({', '.join(given)})"


@dataclass(frozen=True)
class QubitJump:
    """An error in a design that is no Pauli error, such as a decay. `Shot.faults` lists these too.

    The channels that a qubit meets between two gates act as one, so a jump is one of that channel,
    and its step is any of those steps. A jump on several qubits is listed for each of them.

    Attributes:
        step: the error struck after the gates of this step.
        register: the register of the qubit.
        index: its place in that register.
        channel: the name of the channel that caused it.
        operator: its Kraus operator, by rows, scaled so that the largest entry is 1.

    Examples:
        >>> import jqram
        >>> design = jqram.Circuit(address=1, bus=1).cnot("address", "bus")
        >>> noise = jqram.Noise(damping={"bus": 1.0})
        >>> (jump,) = next(jqram.query(design, jqram.State([1], [0], [1]), noise)).faults
        >>> jump.register, jump.channel, abs(jump.operator[0][1])
        ('bus', 'damping', 1.0)
    """

    step: int
    register: str
    index: int
    channel: str
    operator: tuple[tuple[complex, ...], ...]


@dataclass(frozen=True)
class ReadoutFault:
    """A measurement in a design that records the wrong bit, and leaves its qubit as it was found.

    Args:
        step: that of the measurement.
        register: the register of the qubit.
        index: its place in that register.
        after: if the qubit has later gates in that step, how many it has up to the measurement,
            with that one.

    Raises:
        ValueError: if a field is out of range for every design.

    Examples:
        >>> import jqram
        >>> design = jqram.Circuit(address=1, bus=1, work=1).measure("work")
        >>> fault = jqram.ReadoutFault(step=1, register="work", index=0)
        >>> jqram.replay(design, jqram.State.uniform(design), [fault]).records
        {'work': 1}
    """

    step: int
    register: str
    index: int
    after: int | None = None

    def __post_init__(self) -> None:
        _check_qubit_fault(self)


def _check_qubit_fault(fault: QubitFault | ReadoutFault) -> None:
    checks.instance("the fault's register", fault.register, str)
    limits = {"step": _LARGE, "index": _LARGE, "shift": 1, "phase": 1, "after": _LARGE}
    for name, value in vars(fault).items():
        if name in limits and (value is not None or name != "after"):
            vars(fault)[name] = checks.integer(f"the fault's {name}", value, 0, limits[name])


AnyFault = Fault | Jump | QubitFault | QubitJump | ReadoutFault
