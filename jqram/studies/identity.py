"""Names for memories, states and points that depend on their content alone."""

import hashlib
import json
from collections.abc import Iterable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jqram.aliases import Json
from jqram.arguments import checks
from jqram.arguments.checks import MAX_BRANCHES
from jqram.arguments.functions import FrozenFunction
from jqram.arrays.bits import is_wider
from jqram.arrays.groups import SALTS, scramble
from jqram.circuits import operations, records
from jqram.circuits.channels import QubitChannel
from jqram.circuits.chip import Chip
from jqram.circuits.circuit import Circuit
from jqram.circuits.functions import Function
from jqram.circuits.steps import Timeline
from jqram.engines.shared import memory
from jqram.model.channels import BUILT_IN, Branching, Channel, tabulate
from jqram.model.decomposition import is_monomial
from jqram.model.noise import Noise
from jqram.model.per_node import PerNode
from jqram.model.qram import QRAM
from jqram.model.standard_channels import StandardChannel
from jqram.model.state import State, UniformState
from jqram.model.task import Task
from jqram.model.words import RandomWords
from jqram.runtime import workers
from jqram.runtime.batches import MemoryLimit
from jqram.studies.rows import READOUT, SINCE_FORMAT_2

_WORDS_AT_ONCE = 1 << 20
_NODES_LISTED = 64
# Stored files rely on these, whatever the classes come to be called.
_LETTERS = {
    operations.Gate: "g",
    operations.Swap: "s",
    operations.Composite: "c",
    operations.Xor: "x",
    operations.Rotation: "r",
    operations.Query: "q",
    operations.Call: "d",
    operations.Disturb: "n",
    operations.GateError: "e",
    operations.Tick: "t",
    operations.Barrier: "b",
    operations.Wait: "b",  # it does nothing else to noise that acts by steps
    operations.Virtual: "v",
    operations.Relabel: "l",
}
_WEAK = 1e-9  # the chance of a jump, below which rounding to 12 places would hide its digits


def _digest(parts: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        # Rounding hides the last bits, which differ between machines; + 0 hides the sign of 0.
        exact = part.astype("<i8") if part.dtype.kind == "i" else part.round(12).astype("<c16") + 0
        digest.update(exact.tobytes())
    return "sha256:" + digest.hexdigest()[:16]


def memory_id(qram: QRAM) -> str:
    """A hash of all words. Stored files rely on these staying as they are."""
    starts = range(0, qram.size, _WORDS_AT_ONCE)
    if qram.size <= MAX_BRANCHES:
        return _digest(
            qram.lookup(np.arange(i, min(i + _WORDS_AT_ONCE, qram.size))) for i in starts
        )
    if isinstance(qram._source, RandomWords):  # any two of those differ nearly everywhere
        return _digest([qram.lookup(np.arange(_WORDS_AT_ONCE) * 0x9E3779B1 % qram.size)])
    sum_up = jax.jit(partial(_checksum, memory.tables(qram)[1], qram.data_bits))

    def checksum(start: int) -> np.ndarray:
        listed = None if callable(qram._source) else qram._source[start : start + _WORDS_AT_ONCE]
        sums, is_valid = sum_up(np.uint32(start), listed if listed is None else np.uint32(listed))
        if not is_valid:
            qram.lookup(start + np.arange(_WORDS_AT_ONCE))  # raises, with the word
        return np.asarray(sums, np.int64)

    return _digest(workers.in_parallel(checksum, starts, MemoryLimit().workers))


def _checksum(
    function: FrozenFunction | None, data_bits: int, start: Array, listed: Array | None
) -> tuple[Array, Array]:
    """A 64-bit sum over some words, which any one of them changes, and whether all are valid."""
    address = start + jnp.arange(_WORDS_AT_ONCE, dtype=jnp.uint32)
    if function is None:
        words = jnp.asarray(listed)
        is_invalid = jnp.bool_(False)
    else:
        words, is_invalid = function(address)
    terms = (scramble(words ^ scramble(address ^ jnp.uint32(salt))) for salt in SALTS)
    return jnp.stack([x.sum() for x in terms]), ~(is_invalid | is_wider(words, data_bits)).any()


def state_id(state: State) -> str:
    """`uniform`, or a hash of the branches in sorted order."""
    if isinstance(state, UniformState):
        return "uniform"
    return _digest(state.ranked(np.arange(len(state))))


def _channel(channel: Channel) -> Json:
    """Stored ids name a channel by its operators as they were given, if those are monomial."""
    sites = {"sites": channel.sites} if channel.sites else {}
    if isinstance(channel, StandardChannel):
        return {"name": channel.name, **channel.settings, "twirled": channel.is_twirled} | sites
    fields: list[np.ndarray] = []
    for levels, given in sorted(channel._given.items()):
        if isinstance(
            operators := given if is_monomial(given) else channel._operators[levels], Branching
        ):
            fields.append(given)
        else:
            fields += tabulate(operators, has_rate=channel._has_rate)
            jumps = tabulate(operators, has_rate=False).base[1:]
            if 0 < jumps.sum(axis=0).max() < _WEAK:
                fields.append(np.log(jumps[jumps > 1e-3 * jumps.max()]).round(3))
    return {"name": channel.name, "rate": channel.rate, "kraus": _digest(fields)} | sites


def _as_json(value: Any) -> Any:
    """An infinite time is null. Many nodes would overflow a cell, and so are counted and hashed."""
    if isinstance(value, PerNode):
        listed = [(*node, own) for node, own in value.nodes]
        nodes = listed if len(listed) <= _NODES_LISTED else f"{len(listed)}, {value.digest}"
        return _as_json({"default": value.default, "nodes": nodes})
    if isinstance(value, dict):
        return {str(key): _as_json(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(part) for part in value]
    return None if value == np.inf else value


def noise_parameters(noise: Noise) -> Json:
    """The noise as JSON types."""
    gates = noise.gates if noise.gates != 0 else None
    rates = {name: getattr(noise, name) for name in BUILT_IN} | {"gates": gates}
    rates |= {} if noise.readout is None else {READOUT: noise.readout}
    channels = [_channel(channel) for channel in noise.channels]
    return _as_json(rates | {"sites": noise.sites, "channels": channels})


def _chip_parameters(task: Task) -> Json:
    """A calibration may be any code, so it is known by the errors that it gives this design."""
    chip = task.noise.calibration
    if not (isinstance(chip, Chip) and isinstance(task.subject, Circuit)):
        return {}
    layout = task.subject._layout
    errors = chip.errors_of(Timeline(task.subject._operations, layout.qubits).instructions, layout)
    channel_id = cache(_channel_id)
    digest = hashlib.sha256()
    for index, own in sorted(errors.after.items()):
        listed = [(x.qubits, x.record is None, channel_id(x.channel)) for x in own]
        digest.update(json.dumps([index, listed]).encode())
    errors_id = "sha256:" + digest.hexdigest()[:16]
    return {"calibration": chip.name, "errors": errors_id, "scale": task.noise.scale}


def _channel_id(channel: QubitChannel) -> tuple[str, str]:
    scale = np.abs(channel.change).max() or 1
    return f"{scale:.9e}", _digest([channel.change / scale])


def run_parameters(task: Task) -> Json:
    """The parameters of a point, but for its method and those of its QRAM or its design."""
    postselect = task.postselect
    filtration = task.filtration
    return (
        noise_parameters(task.noise)
        | _chip_parameters(task)
        | {
            "postselect": (list(postselect) or 0) if isinstance(postselect, tuple) else postselect,
            "level": None if filtration is None else filtration.level,
            "method": None,
            "state": state_id(task.state),
            "ancilla": None if filtration is None else state_id(filtration.inputs.ancillas[0]),
        }
    )


def circuit_id(circuit: Circuit) -> str:
    """A hash of the registers and of all operations."""

    @cache
    def content(part: object, inputs: int = 0) -> object:
        if isinstance(part, QubitChannel):
            return _channel_id(part)
        if isinstance(part, operations.NoisyQRAM):
            return content(part.qram), part.qram.routers, noise_parameters(part.noise)
        if isinstance(part, operations.NoisyDesign):
            return hashed(part.work, part.instructions)
        if isinstance(part, Function):
            checks.listable(
                "a function of the circuit", 1 << inputs, "it cannot be told from others"
            )
            return _digest([part.frozen.evaluate(np.arange(1 << inputs))[0] + 0.0])
        return memory_id(part) if isinstance(part, QRAM) else _digest([np.array(part, complex)])

    distinct = operations.written_out(circuit._operations, once=True)
    reads_records = any(map(records.is_needed_by, distinct))

    def hashed(header: object, steps: Iterable[operations.Instruction]) -> str:
        digest = hashlib.sha256(json.dumps(header).encode())
        for step in steps:
            for part in (step, *getattr(step, "gates", ())):
                digest.update(json.dumps(described(part)).encode())
        return "sha256:" + digest.hexdigest()[:16]

    def described(part: operations.Instruction) -> list[object]:
        fields = part._asdict()
        if isinstance(part, operations.Noisy) and not part.controls:
            del fields["controls"]
        own = [fields.get(name) for name in ("qubit", "qubits", "x", "y", "controls", "rate")]
        tables = [fields[x] for x in ("matrices", "axis", "channel", "source") if x in fields]
        own += [content(table, len(fields.get("x", ()))) for table in tables]
        own += ["inverse"] * fields.get("is_inverse", False)
        if reads_records:  # in any other circuit, the keys make no difference
            own += [fields.get(name) for name in ("key", "bit", "when", "record")]
        return [_LETTERS[type(part)], int(fields.get("kind", 0)), own]

    return hashed(circuit.widths, operations.written_out(circuit._operations))


def point_id(parameters: Json) -> str:
    """Starts with a letter, so that no spreadsheet takes it for a number.

    Parameters that format 1 lacks count only where they are used, so its points keep their ids.
    """
    later = *SINCE_FORMAT_2, READOUT
    used = {name: value for name, value in parameters.items() if value or name not in later}
    return "p" + hashlib.sha256(json.dumps(used, sort_keys=True).encode()).hexdigest()[:16]
