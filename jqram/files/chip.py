"""The calibration of a chip as a file of JSON. docs/chips.md describes its format."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from jqram.aliases import Json, PathLike
from jqram.arguments import checks
from jqram.circuits.channels import QubitChannel, by_paulis
from jqram.exchange.chip_table import ChipTables, Error, Lifetime, Place, TableChip
from jqram.model.noise import Noise

Key = TypeVar("Key")
Value = TypeVar("Value")

FORMAT = "jqram-calibration-1"
_ROUNDING = 1e-9
_MAX_WIRE = 1 << 30


def save_calibration(noise: Noise, path: PathLike) -> None:
    """Write the calibration of a chip to a file, which `load_noise` and `--noise` read.

    Args:
        noise: what `as_noise` made of a backend, a `Target` or an Aer `NoiseModel`. Its `scale` is
            kept too.
        path: the file, which is replaced if it exists.

    Raises:
        ValueError: if the noise has no such calibration or has rates of its own, or the file cannot
            be written.

    Examples:
        >>> import pathlib, tempfile, jqram
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> noise = jqram.as_noise(GenericBackendV2(2, seed=0), scale=0.1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     jqram.save_calibration(noise, path := pathlib.Path(folder, "chip.json"))
        ...     jqram.load_noise(path).scale
        0.1
    """
    chip = checks.instance("noise", noise, Noise).calibration
    if not isinstance(chip, TableChip):
        raise ValueError(
            "only a calibration from Qiskit or Aer can be saved. A model of Cirq is code; write it "
            "into the design with with_noise, and save that with to_qasm"
        )
    if noise != Noise(calibration=chip, scale=noise.scale):
        raise ValueError("the file holds only a calibration, but this noise has rates of its own")
    content = json.dumps({"format": FORMAT, "scale": noise.scale} | _described(chip))
    partial = Path(f"{path}.{os.getpid()}.partial")
    try:
        partial.write_text(content + "\n", "utf-8")
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise ValueError(f"cannot write {path}: {error.strerror}") from None


def _described(chip: TableChip) -> Json:
    tables = chip.tables

    def change_of(key: tuple[str, Place]) -> list | None:
        channel = chip.channel_of(key)
        if channel is None:
            return None
        return np.stack([channel.change.real, channel.change.imag], axis=-1).tolist()

    def finite(time: float) -> float | None:
        return time if time < np.inf else None

    return {
        "name": chip.name,
        "dt": tables.dt,
        "complete": tables.is_complete,
        "lifetimes": [
            {"qubit": wire, "t1": finite(t1), "t2": finite(t2), "excited": excited}
            for wire, (t1, t2, excited) in tables.lifetimes.items()
        ],
        "readout": [{"qubits": place, "errors": own} for place, own in tables.readout.items()],
        "gates": [{"name": x[0], "qubits": x[1], "change": change_of(x)} for x in tables.errors],
    }


def noise_of(document: object, changes: Json) -> Noise:
    """That of a file's content. `changes` are further arguments of `Noise`."""
    found = document.get("format") if isinstance(document, dict) else None
    if found != FORMAT:
        raise ValueError(f"its format is {found!r}, but this jqram reads {FORMAT!r}")
    keys = "format", "scale", "name", "dt", "complete", "lifetimes", "readout", "gates"
    top = _fields("the file", document, *keys)
    tables = ChipTables(
        errors=_by_key("gates", top["gates"], _gate),
        readout=_by_key("readout", top["readout"], _readout),
        lifetimes=_by_key("lifetimes", top["lifetimes"], _lifetime),
        dt=None if top["dt"] is None else _time("dt", top["dt"]),
        is_complete=checks.instance("complete", top["complete"], bool),
    )
    chip = TableChip(checks.instance("name", top["name"], str), tables)
    return Noise(**{"scale": top["scale"]} | changes, calibration=chip)


def _fields(where: str, given: object, *keys: str) -> Json:
    if not isinstance(given, dict) or set(given) != set(keys):
        raise ValueError(f"{where} must be an object with just the keys {', '.join(keys)}")
    return given


def _by_key(
    name: str, given: object, read: Callable[[object], tuple[Key, Value]]
) -> dict[Key, Value]:
    found = {}
    for index, entry in enumerate(checks.instance(name, given, list)):
        try:
            key, value = read(entry)
            if key in found:
                raise ValueError("it repeats an earlier entry")
        except ValueError as error:
            raise ValueError(f"{name}[{index}]: {error}") from None
        found[key] = value
    return found


def _time(name: str, given: object) -> float:
    return np.inf if given is None else checks.real(name, given, 0, np.inf, closed=False)


def _place(given: object) -> Place:
    if given is None:
        return None
    wires = checks.instance("qubits", given, list)
    return tuple(checks.integer("a qubit", wire, 0, _MAX_WIRE) for wire in wires)


def _lifetime(given: object) -> tuple[int, Lifetime]:
    entry = _fields("it", given, "qubit", "t1", "t2", "excited")
    t1, t2 = (_time(name, entry[name]) for name in ("t1", "t2"))
    if t2 > 2 * t1:
        raise ValueError("t2 is longer than 2·t1")
    excited = checks.real("excited", entry["excited"], 0, 1)
    return checks.integer("qubit", entry["qubit"], 0, _MAX_WIRE), Lifetime(t1, t2, excited)


def _readout(given: object) -> tuple[Place, tuple[float, float]]:
    entry = _fields("it", given, "qubits", "errors")
    if len(checks.instance("errors", entry["errors"], list)) != 2:
        raise ValueError("errors must be the pair [p(read 1 | 0), p(read 0 | 1)]")
    of_0, of_1 = (checks.real("each of errors", chance, 0, 1) for chance in entry["errors"])
    return _place(entry["qubits"]), (of_0, of_1)


def _gate(given: object) -> tuple[tuple[str, Place], Error]:
    entry = _fields("it", given, "name", "qubits", "change")
    key = checks.instance("name", entry["name"], str), _place(entry["qubits"])
    if entry["change"] is None:
        return key, None
    try:
        parts = np.array(entry["change"], float)
    except (TypeError, ValueError, OverflowError):
        parts = np.zeros(0)
    if parts.shape not in [(size, size, 2) for size in (4, 16, 64)] or not np.isfinite(parts).all():
        raise ValueError("change must be a 4, 16 or 64 square matrix of [real, imaginary]")
    channel = QubitChannel(parts[..., 0] + 1j * parts[..., 1], key[0])
    weights = by_paulis(channel.change + np.eye(len(parts)))
    is_hermitian = np.abs(weights - weights.conj().T).max() < _ROUNDING
    keeps_trace = np.abs(np.eye(channel.levels).ravel() @ channel.change).max() < _ROUNDING
    if not (is_hermitian and keeps_trace and np.linalg.eigvalsh(weights)[0] > -_ROUNDING):
        raise ValueError("change is not that of a channel")
    return key, channel
