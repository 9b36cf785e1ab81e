"""Writing a `Noise` into a circuit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple, cast

import numpy as np

from jqram.aliases import KrausLike
from jqram.arguments import checks, foreign
from jqram.circuits import cautions, chip, operations
from jqram.circuits.channels import QubitChannel, joined
from jqram.circuits.chip import Chip, ChipErrors
from jqram.circuits.operations import (
    Call,
    Disturb,
    GateError,
    Instruction,
    Mark,
    Noisy,
    Operation,
    Origin,
    Relabel,
    Stepless,
)
from jqram.circuits.registers import Layout, Register
from jqram.circuits.steps import Timeline
from jqram.model import readout
from jqram.model.channels import BUILT_IN, Channel, Stage
from jqram.model.noise import Noise, Placed
from jqram.model.rates import DATA, QUDITS

# The `sites` of the channels that act in each `Origin.part`.
SITES_WHILE = {"start": ("start",), "idle": ("all",), "active": ("all", "active")}


def once(noise: object, qubits: Register, layout: Layout) -> Iterator[Disturb]:
    """The channels of a `Noise`, or a single channel, acting one time on some qubits."""
    if not isinstance(noise, Noise):
        if not (isinstance(noise, Channel) or foreign.is_channel(noise)):
            raise ValueError(
                f"noise must be a jqram.Noise or a jqram.Channel, got {type(noise).__name__}"
            )
        noise = Noise(channels=[cast(Channel, noise)])
    noise = noise._snapshot()
    if noise.calibration is not None:
        raise ValueError("a calibration does not act once on some qubits; give it to with_noise")
    if noise.gates not in (None, 0) or noise.nodes() or noise._has_readout_errors():
        raise ValueError(
            "gate errors, readout errors and per_node rates do not act once on some qubits; give "
            "them to query, or the first two to with_noise"
        )
    size = max((channel._qubits for channel in noise.channels), default=1)
    if size > 1:
        yield from _jointly(noise, qubits, layout)
        return
    rates = [*noise.tree_flatten()[0], *(x for own in noise.channels for x in own._rates())]
    is_by_register = any(isinstance(rate, Mapping) and set(rate) - set(QUDITS) for rate in rates)

    @cache
    def channels_of(register: str | None) -> list[QubitChannel]:
        if register is None:
            return [_channel(stage) for stage in noise.stages(1, DATA, levels=2)]
        return [_channel(x.stage) for x in noise._on_register(register, layout.widths)]

    for qubit in qubits:
        for channel in channels_of(layout.place(qubit)[0] if is_by_register else None):
            yield Disturb(channel, (qubit,))


def channel_of(kraus: KrausLike, name: str) -> QubitChannel:
    """The channel on one to three qubits that has these Kraus operators."""
    channel = Channel(kraus, name=name)
    if channel._qubits > 1:
        return _joint_channel(channel)
    (stage,) = Noise(channels=[channel]).stages(1, DATA, levels=2)
    return _channel(stage)


def _jointly(noise: Noise, qubits: Register, layout: Layout) -> Iterator[Disturb]:
    """The same, if some of the channels act on several qubits at once."""
    yield from once(replace(noise, channels=()), qubits, layout)
    for channel in noise.channels:
        if (size := channel._qubits) == 1:
            yield from once(channel, qubits, layout)
            continue
        if size != len(qubits):
            raise ValueError(f"channel {channel.name!r} acts on {size} qubits, not {len(qubits)}")
        if not isinstance(channel.rate, float):
            raise ValueError(f"the rate of {channel.name!r}, on {size} qubits, must be one number")
        if channel.rate:
            yield Disturb(_joint_channel(channel), tuple(qubits))


@lru_cache(maxsize=256)
def _joint_channel(channel: Channel) -> QubitChannel:
    (kraus,) = channel._given.values()
    return QubitChannel.of_kraus(kraus, channel.name, cast(float, channel.rate))


class _SameStage:
    """A stage that is equal to any other with the same operators and rate."""

    def __init__(self, stage: Stage) -> None:
        parts = (np.asarray(part).tobytes() for part in (*stage.kraus, stage.rate))
        self.stage = stage
        self._content = (stage.name, *parts)

    def __eq__(self, other: Any) -> bool:
        return self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)


@lru_cache(maxsize=1024)
def _shared_channel(same: _SameStage) -> QubitChannel:
    return QubitChannel.of_stage(same.stage)


def _channel(stage: Stage) -> QubitChannel:
    """Noise that is written in many times is one object, and so needs one table."""
    return _shared_channel(_SameStage(stage))


class _Waiting:
    """What the steps do to the qubits of one register."""

    def __init__(self, placed: list[Placed]) -> None:
        self._channels = {
            part: joined([_channel(x.stage) for x in placed if x.sites in sites])
            for part, sites in SITES_WHILE.items()
        }
        self._times = cache(QubitChannel.times)
        self.is_by_steps = any(x.sites != "start" for x in placed)

    def noise(self, qubit: int, steps: range, active: range) -> Iterator[Disturb]:
        """That of some steps: at the start, and before, while and after the qubit is active."""
        bounds = 0, 1, active.start, active.stop, steps.stop
        parts = "start", "idle", "active", "idle"
        for part, start, stop in zip(parts, bounds, bounds[1:], strict=False):
            channel = self._channels[part]
            if channel and (start := max(start, steps.start)) < (stop := min(stop, steps.stop)):
                origin = Origin(start, stop - 1, 0, part)
                yield Disturb(self._times(channel, stop - start), (qubit,), origin)


class NoisyCircuit(NamedTuple):
    """A circuit with all of its noise written in.

    Attributes:
        instructions: gates, marks and noise. Each qubit goes by the name that it starts with.
        relabels: what gives the qubits their last names, after all of the `instructions`.
        steps: how many the circuit has.
        cautions: the warnings that the user should get.
    """

    instructions: list[Instruction]
    relabels: list[Relabel]
    steps: int
    cautions: list[str]


def throughout(
    circuit: Sequence[Operation], layout: Layout, noise: Noise, other_registers: Sequence[str] = ()
) -> NoisyCircuit:
    """The circuit with gate errors and with the channels of every step.

    Nothing looks at a qubit between two of its gates, so all its channels until then act as one.
    The result therefore grows with the gates, and not with steps × qubits. The noise may name
    `other_registers`, which the circuit lacks.
    """
    noise = checks.instance("noise", noise, Noise)._snapshot()
    waiting = _waiting(noise, layout, other_registers)
    error_rate = cache(noise._gate_error)
    error_rate(2)  # refuses the rates of a tree, even if the circuit has no such gate
    known = [*layout.widths, *other_registers]
    misreading = {name: noise._readout_of(name, known) for name in layout.widths}
    timeline = Timeline(circuit, layout.qubits)
    active = _active_steps(timeline, layout.qubits)
    due = [0] * layout.qubits  # the first step whose noise a qubit has not had; the start is 0
    noisy: list[Instruction] = []

    def catch_up(qubit: int, step: int) -> None:
        if due[qubit] < step:
            if (own := waiting[qubit]) is not None:
                noisy.extend(own.noise(qubit, range(due[qubit], step), active[qubit]))
            due[qubit] = step

    of_chip = ChipErrors()
    if noise.calibration is not None:
        of_chip = cast(Chip, noise.calibration).errors_of(timeline.instructions, layout)
    scaled = cache(partial(chip.scaled, scale=cast(float, noise.scale)))

    def add_errors_of_chip(index: int, step: int) -> None:
        for error in of_chip.after.get(index, ()) if noise.scale else ():
            for qubit in error.qubits:
                catch_up(qubit, max(step, 1))
            reached = min(max([due[qubit] for qubit in error.qubits]), timeline.total)
            register = layout.place(error.qubits[0])[0] if error.record else ""
            origin = Origin(
                reached, reached, error.origin.gate_size, chip.PART, register, error.qubits
            )
            noisy.append(error._replace(channel=scaled(error.channel), origin=origin))

    add_errors_of_chip(-1, 0)
    timed = zip(timeline.instructions, timeline.steps, strict=True)
    for index, (instruction, step) in enumerate(timed):
        involved = () if isinstance(instruction, Mark) else operations.qubits_of(instruction)
        for qubit in involved:
            catch_up(qubit, max(step, 1))
        if isinstance(instruction, Noisy):
            first, last, size, part, *_ = instruction.origin
            if not last and part != "start":
                first = last = min(max(due[qubit] for qubit in involved), timeline.total)
            steps = min(first, timeline.total), min(last, timeline.total)
            instruction = instruction._replace(origin=Origin(*steps, size))
        elif isinstance(instruction, Call):
            instruction = instruction._replace(step=step)
        noisy.append(instruction)
        is_gate = not (isinstance(instruction, Stepless) or operations.is_collapse(instruction))
        if is_gate and (rate := error_rate(len(involved))):
            error = gate_error(rate, involved, step)
            condition = operations.condition_of(instruction)
            noisy.append(error if condition is None else error._replace(when=condition))
        elif (record := operations.record_of(instruction)) is not None:
            register, _ = layout.place(involved[0])
            if any(chances := misreading[register]):
                origin = Origin(step, step, 0, readout.NAME, register, involved)
                noisy.append(Disturb(readout_channel(*chances), involved, origin, record=record))
        add_errors_of_chip(index, step if timeline.has_ticks else 0)
    for qubit in range(layout.qubits):
        catch_up(qubit, timeline.total + 1)

    found = [cautions.unnamed_gates(timeline, noise), *of_chip.cautions]
    if any(own.is_by_steps for own in set(waiting) if own is not None):
        found.append(cautions.lost_time(timeline, layout))
        found.append(cautions.stray_tick(timeline, layout))
    if len(noisy) == len(timeline.instructions) and not any(found):
        found.append(cautions.missed_altogether(noise))
    return NoisyCircuit(noisy, timeline.relabels, timeline.total, list(filter(None, found)))


def gate_error(rate: float, qubits: tuple[int, ...], step: int = 0) -> Noisy:
    """On one qubit it is a channel like any other."""
    origin = Origin(step, step, len(qubits), "gates")
    if len(qubits) == 1:
        return Disturb(_depolarizing(rate), qubits, origin)
    return GateError(rate, qubits, origin)


@lru_cache(maxsize=256)
def readout_channel(of_0: float, of_1: float) -> QubitChannel:
    """It flips a record with the chance p(read 1 | 0) or p(read 0 | 1).

    A record has no coherences, so what the channel does to those is chosen to be linear too.
    """
    change = np.diag([-of_0, *[-min(of_0 + of_1, 1)] * 2, -of_1]).astype(complex)
    change[3, 0] = of_0
    change[0, 3] = of_1
    return QubitChannel(change, readout.NAME)


@lru_cache(maxsize=256)
def _depolarizing(rate: float) -> QubitChannel:
    return _channel(Stage("gate error", BUILT_IN["depolarizing"][2], np.array([rate])))


def _waiting(noise: Noise, layout: Layout, other_registers: Sequence[str]) -> list[_Waiting | None]:
    """The `_Waiting` of each qubit, or None if it has no noise."""
    if "inner" in (noise.sites, *(channel.sites for channel in noise.channels)):
        raise ValueError(
            'sites="inner" needs the layers of a tree; a Circuit takes "active", "all" or "start"'
        )
    found = []
    shared = dict[tuple, _Waiting]()
    for register, width in reversed(layout.widths.items()):
        placed = noise._on_register(register, [*layout.widths, *other_registers])
        content = tuple((_channel(x.stage), x.sites) for x in placed)
        if placed and content not in shared:
            shared[content] = _Waiting(placed)
        found += [shared.get(content)] * width
    return found


def _active_steps(timeline: Timeline, qubits: int) -> list[range]:
    """For each qubit, the steps from that of its first gate to that of its last."""
    first = [timeline.total + 1] * qubits
    last = [timeline.total] * qubits
    for instruction, step in zip(timeline.instructions, timeline.steps, strict=True):
        if not isinstance(instruction, Stepless):
            for qubit in operations.qubits_of(instruction):
                first[qubit] = min(first[qubit], step)
                last[qubit] = step
    return [range(start, stop + 1) for start, stop in zip(first, last, strict=True)]
