"""A device file: the noise of a chip in TOML, in physical units. docs/hardware.md describes it."""

import difflib
import re
import tomllib
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from jqram.aliases import Json, PathLike
from jqram.arguments import checks
from jqram.circuits.circuit import Circuit
from jqram.circuits.noise import throughout
from jqram.files import chip, text
from jqram.model import rates, standard_channels
from jqram.model import readout as readouts
from jqram.model.channels import Channel
from jqram.model.noise import Noise
from jqram.model.per_node import Node
from jqram.model.qram import QRAM
from jqram.model.rates import OTHERS, QUDITS, Rate
from jqram.names import GATES, RATES, SITES

FORMAT = 1
_MAX_BYTES = 1 << 26
_MICROSECONDS = {"ps": -6, "ns": -3, "us": 0, "µs": 0, "μs": 0, "ms": 3, "s": 6}  # powers of ten
_TIME = re.compile(rf"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{{1,3}})?)\s*({'|'.join(_MICROSECONDS)})")
_TIMES = ("t1", "t2")
_FLIPS = ("bit_flip", "dephasing")
_OF_QUDITS = *_TIMES, *RATES, *_FLIPS, "initialisation"
_SITED = "default", "thermal_relaxation", *RATES, *_FLIPS
_TOP = (
    "format",
    "step_time",
    "cap_t2",
    "sites",
    *_OF_QUDITS,
    *QUDITS,
    "gates",
    "node",
    "channel",
    "register",
    "readout",
)
_OF_REGISTERS = *_OF_QUDITS, "readout"
_OF_NODES = "layer", "position", "qudit", "dead", *_OF_QUDITS, *GATES
_OF_CHANNELS = "name", "qubit", "qutrit", "rate", "qudit", "sites", "twirled"


def load_noise(path: PathLike, qram: QRAM | Circuit | None = None) -> Noise:
    """Read the noise of a device from a TOML file, or a file from `save_calibration`.

    docs/hardware.md lists the keys of the first.

    Args:
        path: the file.
        qram: what the noise is for. With a `QRAM`, a node outside its tree is refused now, and not
            when the noise is first used. With a `Circuit`, the values at the top of the file are
            for all its qubits.

    Returns:
        A `Noise`, whose times are in microseconds.

    Raises:
        ValueError: if the file cannot be read, or has an unknown key or an impossible value.

    Examples:
        >>> import pathlib, tempfile, jqram
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "chip.toml")
        ...     _ = path.write_text("depolarizing = 1e-4")
        ...     jqram.load_noise(path).depolarizing
        0.0001
    """
    if isinstance(qram, Circuit):
        noise = load_changed(path, None, [{}], is_design=True)[0]
        try:
            gates = [] if noise.calibration is None else qram._operations
            throughout(
                gates, qram._layout, noise
            )  # it refuses a noise that does not fit the design
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        return noise
    return load_changed(path, qram, [{}])[0]


def load_changed(
    path: PathLike,
    qram: QRAM | None,
    changes: Sequence[Json],
    *,
    is_design: bool = False,
) -> list[Noise]:
    """The same for each of `changes`: arguments of `Noise` that replace the file's values."""
    layers = None if qram is None else checks.instance("qram", qram, QRAM).address_bits
    try:
        with text.opened(path) as file:
            if len(content := file.read(_MAX_BYTES + 1)) > _MAX_BYTES:
                raise ValueError("it is larger than 64 MiB, the limit for a device file")
        source = text.decode(content)
        if source.lstrip().startswith("{"):
            return [chip.noise_of(text.parse_json(source), own) for own in changes]
        if any("scale" in own for own in changes):
            raise ValueError("a scale needs the calibration of a chip, and this is a device file")
        try:
            document = tomllib.loads(source)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ValueError(f"invalid TOML: {error}") from None
        return list(map(_Calibration(document, layers, is_design).noise, changes))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _table(where: str, given: object, keys: Collection[str]) -> Json:
    if not isinstance(given, dict):
        raise ValueError(f"{where} must be a table, got {given!r}")
    for key in given.keys() - set(keys):
        close = difflib.get_close_matches(key.lower(), keys, 1)
        advice = f"did you mean {close[0]!r}?" if close else f"it takes {', '.join(keys)}"
        raise ValueError(f"unknown key {key!r} in {where}; {advice}")
    return given


def _tables(document: dict, name: str, keys: Collection[str]) -> Iterator[tuple[str, dict]]:
    if not isinstance(listed := document.get(name, []), list):
        raise ValueError(f"write each {name} as [[{name}]], with double brackets")
    for number, given in enumerate(listed, start=1):
        yield (where := f"[[{name}]] number {number}"), _table(where, given, keys)


def _number(name: str, given: object, *, is_time: bool) -> float:
    if is_time and str(given).strip().lower() == "inf":
        return np.inf
    if is_time and isinstance(given, str) and (match := _TIME.fullmatch(given.strip())):
        return float(Decimal(match[1]).scaleb(_MICROSECONDS[match[2]]))
    if is_time:
        raise ValueError(f'{name} must be a time with its unit, such as "65 us", got {given!r}')
    return rates.probability(name, str(given) if isinstance(given, bool) else given)


def _readout(given: object) -> Rate:
    """One probability, or the pair [p(read 1 | 0), p(read 0 | 1)]."""
    if isinstance(given, list):
        return readouts.checked([_number("readout", one, is_time=False) for one in given])
    return _number("readout", given, is_time=False)


def _choice(name: str, given: object, options: Collection[str]) -> str:
    """One of some words, in any case and with any spaces around it."""
    return checks.one_of(name, given.strip().lower() if isinstance(given, str) else given, options)


def _flag(name: str, given: object) -> bool:
    if not isinstance(given, bool):
        raise ValueError(f"{name} must be true or false, got {given!r}")
    return given


class _Calibration:
    """The values of a document, by key and part: the usual one, and those of some nodes."""

    def __init__(self, document: Json, layers: int | None, is_design: bool) -> None:
        if (format_ := document.get("format", FORMAT)) != FORMAT:
            raise ValueError(
                f"the format is {format_!r}, but this jqram reads only format = {FORMAT}"
            )
        self._document = _table("the file", document, _TOP)
        self._layers = layers
        if not document.keys() - {"format", "sites", "step_time", "cap_t2"}:
            raise ValueError("it describes no noise")
        sites = document.get("sites", {})
        sites = _table("sites", {"default": sites} if isinstance(sites, str) else sites, _SITED)
        self._sites = {key: _choice("sites", value, SITES) for key, value in sites.items()}

        self._usual: dict[tuple[str, str], Rate] = {}
        self._own: defaultdict[tuple[str, str], dict[Node, float]] = defaultdict(dict)
        gates = document.get("gates", {})
        parts = self._sections(is_design)
        sizes = [key for key in gates if key.isdecimal()] if isinstance(gates, dict) else []
        self._parts = list(parts)
        self._gates = sizes or GATES
        for part, own in parts.items():
            given = document | own
            self._usual |= {
                (k, part): self._by_layer(k, given[k]) for k in _OF_QUDITS if k in given
            }
            if "readout" in given:
                self._usual["readout", part] = _readout(given["readout"])
        gates = gates if isinstance(gates, dict) else dict.fromkeys(GATES, gates)
        for gate, rate in _table("[gates]", gates, self._gates).items():
            self._usual["gates", gate] = self._by_layer(
                f"{gate} in [gates]" if sizes else gate, rate
            )
        for where, given in _tables(document, "node", _OF_NODES):
            self._add_nodes(where, given)

    def _sections(self, is_design: bool) -> dict[str, Json]:
        """The values of each qudit of a tree, or of each register of a design and of all others."""
        document = self._document
        found = {name: _table(f"[{name}]", document.get(name, {}), _OF_QUDITS) for name in QUDITS}
        if not (is_design or "register" in document or "readout" in document):
            return found
        if "node" in document or self._layers:
            raise ValueError("a design has no [[node]], and a QRAM has no [register] or readout")
        if not isinstance(registers := document.get("register", {}), dict):
            raise ValueError("write each register as [register.NAME]")
        found = {name: own for name, own in found.items() if own}
        for name, own in registers.items():
            if found.setdefault(name, own) != _table(f"[register.{name}]", own, _OF_REGISTERS):
                raise ValueError(f"[{name}] and [register.{name}] are the same register")
        return {OTHERS: {}} | found

    def _by_layer(self, key: str, given: object) -> Rate:
        if not isinstance(given, list):
            return _number(key, given, is_time=key in _TIMES)
        if not given or self._layers not in (None, len(given)):
            raise ValueError(f"{key} lists {len(given)} values, and needs one for each layer")
        return [_number(f"{key}[{i}]", x, is_time=key in _TIMES) for i, x in enumerate(given)]

    def _add_nodes(self, where: str, given: Json) -> None:
        for key in {"layer", "position"} - given.keys():
            raise ValueError(f"{where} has no {key}")
        qudits = [_choice("qudit", given["qudit"], QUDITS)] if "qudit" in given else QUDITS
        values = {
            ("gates", g): _number(f"{g} in {where}", given[g], is_time=False)
            for g in GATES
            if g in given
        }
        for key in (key for key in _OF_QUDITS if key in given):
            value = _number(f"{key} in {where}", given[key], is_time=key in _TIMES)
            values |= {(key, qudit): value for qudit in qudits}
        if _flag(f"dead in {where}", given.get("dead", False)):
            values["dead", qudits[0]] = 1.0
        if not values and "dead" not in given:
            raise ValueError(f"{where} sets nothing")
        positions = given["position"]
        for position in positions if isinstance(positions, list) else [positions]:
            node = rates.checked_node(
                (given["layer"], position), self._layers or checks.MAX_ADDRESS_BITS
            )
            for (key, part), value in values.items():
                if self._own[key, part].setdefault(node, value) != value:
                    raise ValueError(f"node {node} is given two values of {key}")

    def _rate(self, key: str, parts: Collection[str] = (), missing: float = 0.0) -> Rate:
        """None if the document has no such key. What is the same for all parts is given once."""
        parts = parts or self._parts
        if not any((key, part) in self._usual or (key, part) in self._own for part in parts):
            return None
        found = {part: self._usual.get((key, part), missing) for part in parts}
        for part in (part for part in parts if (key, part) in self._own):
            found[part] = rates.per_node(self._own[key, part], found[part])
        first, *others = found.values()
        is_by_size = key == "gates" and parts != GATES
        return first if all(other == first for other in others) and not is_by_size else found

    def noise(self, changed: Json) -> Noise:
        """The built-in rates stay those of the `Noise`, unless one has sites of its own."""
        sites = self._sites
        built_in = {k: r for k in RATES if (r := changed.get(k, self._rate(k))) is not None}
        channels: list[Channel] = []
        if sites.keys() & built_in.keys():
            channels = [
                getattr(standard_channels, k)(rate, sites.get(k)) for k, rate in built_in.items()
            ]
            built_in = {}
        if self._rate("t1") is not None or self._rate("t2") is not None:
            channels.append(self._relaxation())
        for key in (key for key in _FLIPS if self._rate(key) is not None):
            channels.append(getattr(standard_channels, key)(self._rate(key), sites.get(key)))
        channels += (_channel(*one) for one in _tables(self._document, "channel", _OF_CHANNELS))
        for key, channel, where in (
            ("initialisation", standard_channels.heating, "start"),
            ("dead", standard_channels.damping, "all"),
        ):
            if (rate := self._rate(key)) is not None:
                channels.append(channel(rate, where))
        gates = changed.get("gates", self._rate("gates", self._gates))
        default = changed.get("sites", sites.get("default", "active"))
        readout = changed.get("readout", self._rate("readout"))
        return Noise(**built_in, sites=default, channels=channels, gates=gates, readout=readout)

    def _relaxation(self) -> Channel:
        t1, t2 = (self._rate(key, missing=np.inf) for key in _TIMES)
        if "step_time" not in self._document:
            raise ValueError('t1 and t2 need the length of a step, such as step_time = "100 ns"')
        time = _number("step_time", self._document["step_time"], is_time=True)
        sites = self._sites.get("thermal_relaxation")
        cap_t2 = _flag("cap_t2", self._document.get("cap_t2", False))
        t1 = np.inf if t1 is None else t1
        return standard_channels.thermal_relaxation(t1, t2, time, sites, cap_t2=cap_t2)


def _channel(where: str, given: Json) -> Channel:
    """Kraus matrices, whose entries are numbers or text such as "0.6+0.8j"."""
    options: Any = {key: given[key] for key in ("name", "rate") if key in given}
    try:
        for key, words in ("qudit", QUDITS), ("sites", SITES):
            options |= {key: _choice(key, given[key], words)} if key in given else {}
        channel = Channel(*(given[key] for key in ("qubit", "qutrit") if key in given), **options)
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    return (
        channel.twirled() if _flag(f"twirled in {where}", given.get("twirled", False)) else channel
    )
