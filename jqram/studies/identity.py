"""Names for memories, states and points that depend on their content alone."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from jqram.model.channels import BUILT_IN, Branching, Channel, tabulate
from jqram.model.checks import MAX_BRANCHES
from jqram.model.decomposition import is_monomial
from jqram.model.hardware import StandardChannel
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.rates import PerNode
from jqram.model.state import State, UniformState
from jqram.studies.rows import SINCE_FORMAT_2

_PROBES = 1 << 20
_NODES_LISTED = 64


def _digest(parts: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        # Rounding hides the last bits, which differ between machines; + 0 hides the sign of 0.
        exact = part.astype("<i8") if part.dtype.kind == "i" else part.round(12).astype("<c16") + 0
        digest.update(exact.tobytes())
    return "sha256:" + digest.hexdigest()[:16]


def memory_id(qram: QRAM) -> str:
    """A hash of the words. Past 2²⁴ of them, it covers 2²⁰ scattered addresses."""
    count = qram.size if qram.size <= MAX_BRANCHES else _PROBES
    addresses = np.arange(count) * (1 if count == qram.size else 0x9E3779B1) % qram.size
    return _digest(qram.lookup(part) for part in np.split(addresses, -(-count // _PROBES)))


def state_id(state: State) -> str:
    """`uniform`, or a hash of the branches in sorted order."""
    if isinstance(state, UniformState):
        return "uniform"
    return _digest(state.ranked(np.arange(len(state))))


def _channel(channel: Channel) -> dict[str, Any]:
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
    return {"name": channel.name, "rate": channel.rate, "kraus": _digest(fields)} | sites


def _as_json(value: Any) -> Any:
    """An infinite time is null. Many nodes would overflow a cell, and so are counted and hashed."""
    if isinstance(value, PerNode):
        listed = [(*node, own) for node, own in value.nodes]
        nodes = listed if len(listed) <= _NODES_LISTED else f"{len(listed)}, {value.digest}"
        return _as_json({"default": value.default, "nodes": nodes})
    if isinstance(value, dict):
        return {key: _as_json(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(part) for part in value]
    return None if value == np.inf else value


def noise_parameters(noise: Noise) -> dict[str, Any]:
    """The noise as JSON types."""
    gates = noise.gates if noise.gates != 0 else None
    rates = {name: getattr(noise, name) for name in BUILT_IN} | {"gates": gates}
    channels = [_channel(channel) for channel in noise.channels]
    return _as_json(rates | {"sites": noise.sites, "channels": channels})


def point_id(parameters: dict[str, Any]) -> str:
    """Starts with a letter, so that no spreadsheet takes it for a number.

    Parameters that format 1 lacks count only where they are used, so its points keep their ids.
    """
    used = {
        name: value for name, value in parameters.items() if value or name not in SINCE_FORMAT_2
    }
    return "p" + hashlib.sha256(json.dumps(used, sort_keys=True).encode()).hexdigest()[:16]
