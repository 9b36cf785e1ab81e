"""Noise that follows the model, but is unlikely to be what its author meant.

Each function gives the text of a warning, or None.
"""

from collections.abc import Mapping
from itertools import groupby

from jqram.circuits.operations import Stepless, Tick, Wait, is_collapse, qubits_of
from jqram.circuits.registers import Layout
from jqram.circuits.steps import Timeline, as_early_as_possible
from jqram.model.noise import Noise

# A step that was laid out on purpose may hold a few gates in a row, such as a controlled swap
# between two flips. It does not also hold a good part of the whole circuit.
_MOST_LAYERS_ON_PURPOSE = 6
_LARGEST_SHARE_ON_PURPOSE = 1 / 3


def lost_time(timeline: Timeline, layout: Layout) -> str | None:
    """Noise that acts after each step knows nothing of how long a wait is."""
    waits = [x for x in timeline.instructions if isinstance(x, Wait) and x.duration != 0]
    if not waits:
        return None
    first = waits[0]
    length = "open length" if first.duration is None else f"{first.duration:g} {first.unit}"
    return (
        f"this noise acts by steps, so it leaves out how long the circuit waits: there is a delay "
        f"of {length} on {layout.name(first.qubits[0])}, and {len(waits):,} in all. Use "
        "as_noise, or write the noise of each wait into the circuit as a channel"
    )


def stray_tick(timeline: Timeline, layout: Layout) -> str | None:
    """With any tick at all, a step lasts until the next tick, however many gates come before it."""
    if not timeline.has_ticks:
        return None
    layers, step = _deepest_step(timeline)
    ticks = sum(isinstance(x, Tick) for x in timeline.instructions)
    if layers <= (1 if ticks == 1 else _MOST_LAYERS_ON_PURPOSE):
        return None
    automatic = as_early_as_possible(timeline.instructions, layout.qubits)[1]
    if automatic <= timeline.total or layers < _LARGEST_SHARE_ON_PURPOSE * automatic:
        return None
    return (
        f"step {step} holds {layers:,} gates in a row, and noise acts only once after all of them. "
        f"The circuit's ticks give it {timeline.total:,} step(s), where it would have "
        f"{automatic:,} with no tick. End every step with tick(), or none"
    )


def _deepest_step(timeline: Timeline) -> tuple[int, int]:
    """The most gates in one step of which each waits for the one before, and that step."""
    most_layers = 0
    deepest = 1
    timed = zip(timeline.steps, timeline.instructions, strict=True)
    for step, members in groupby(timed, lambda pair: pair[0]):
        layer_of: dict[int, int] = {}
        for _, instruction in members:
            if isinstance(instruction, Stepless):
                continue
            involved = qubits_of(instruction)
            layer = 1 + max([layer_of.get(qubit, 0) for qubit in involved])
            for qubit in involved:
                layer_of[qubit] = layer
        layers = max(layer_of.values(), default=0)
        if layers > most_layers:
            most_layers = layers
            deepest = step
    return most_layers, deepest


def unnamed_gates(timeline: Timeline, noise: Noise) -> str | None:
    """A dict of gate errors gives none to the sizes of gate that it leaves out."""
    if not isinstance(noise.gates, Mapping) or not any(isinstance(x, int) for x in noise.gates):
        return None
    gates = (x for x in timeline.instructions if not isinstance(x, Stepless) and not is_collapse(x))
    sizes = [len(qubits_of(gate)) for gate in gates]
    left_out = sorted(set(sizes) - {1, *noise.gates})
    if not left_out:
        return None
    count = sum(map(sizes.count, left_out))
    return (
        f"gates={noise.gates} names no rate for gates on {' or '.join(map(str, left_out))} qubits, "
        f"so the circuit's {count:,} such gate(s) have no error. Add the key {left_out[0]}, with "
        "the rate 0 if that is meant"
    )


def missed_altogether(noise: Noise) -> str | None:
    """For noise of which nothing was written into the circuit."""
    if noise._is_silent():
        return None
    return (
        "none of this noise acts on the circuit. A number as gates= is only for gates on two or "
        'more qubits, and with sites="active" a qubit that no gate touches has no noise. Readout '
        "errors need a measure"
    )
