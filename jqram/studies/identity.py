"""Names for memories, states and points that depend on their content alone."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from jqram.model.channels import BUILT_IN, Channel, tabulate
from jqram.model.checks import MAX_BRANCHES
from jqram.model.decomposition import is_monomial
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State, UniformState

_PROBES = 1 << 20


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
    sets = (
        given if is_monomial(given) else channel._operators[levels]
        for levels, given in sorted(channel._given.items())
    )
    kraus = _digest(field for one in sets for field in tabulate(one, has_rate=channel._has_rate))
    return {"name": channel.name, "rate": channel.rate, "kraus": kraus}


def noise_parameters(noise: Noise) -> dict[str, Any]:
    """The noise as JSON types."""
    rates = {name: getattr(noise, name) for name in BUILT_IN}
    described = rates | {"sites": noise.sites, "channels": [_channel(c) for c in noise.channels]}
    return json.loads(json.dumps(described))


def point_id(parameters: dict[str, Any]) -> str:
    """Starts with a letter, so that no spreadsheet takes it for a number."""
    return "p" + hashlib.sha256(json.dumps(parameters, sort_keys=True).encode()).hexdigest()[:16]
