"""What a sweep queries: trees, the usual architectures, or users' own circuits."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar

from jqram import architectures
from jqram.aliases import Json
from jqram.arguments import checks
from jqram.circuits.circuit import Circuit
from jqram.files.circuit import load_circuit
from jqram.model.qram import QRAM
from jqram.model.state import bits_of
from jqram.names import ARCHITECTURES, UNCOMPUTE
from jqram.studies import identity
from jqram.studies.grid import axis

Builder = str | Callable[[QRAM], Circuit]  # an architecture, which makes a design of any QRAM

_WITH_ROUTERS = "bucket_brigade", "hybrid"
_WITH_BITS = "select_swap", "hybrid"
_WITH_ANDS = "qrom", "select_swap"
_MEASURE = ":measure"


@dataclass(frozen=True, eq=False)
class NamedTree:
    """A QRAM that is simulated as the paper's tree. It has the attributes of a `NamedDesign`."""

    qram: QRAM
    registers: ClassVar[tuple[str, ...]] = ()

    @property
    def subject(self) -> QRAM:
        """What is queried."""
        return self.qram

    @cached_property
    def parameters(self) -> Json:
        """Those of a point that are the QRAM's."""
        return {
            "address_bits": self.qram.address_bits,
            "data_bits": self.qram.data_bits,
            "routers": self.qram.routers,
            "memory": identity.memory_id(self.qram),
        }


@dataclass(frozen=True, eq=False)
class NamedDesign:
    """A circuit, what it is called, and any QRAM that it was built for."""

    name: str
    circuit: Circuit
    qram: QRAM | None = None

    @property
    def subject(self) -> Circuit:
        """What is queried."""
        return self.circuit

    @property
    def registers(self) -> tuple[str, ...]:
        """The names that rates may use."""
        return tuple(self.circuit.widths)

    @cached_property
    def parameters(self) -> Json:
        """Those of a point that are the design's."""
        n, k = bits_of(self.circuit)
        resources = self.circuit.resources()
        stem = self.name.partition(":")[0]
        has_routers = self.qram and (stem in _WITH_ROUTERS or stem not in ARCHITECTURES)
        return {
            "address_bits": n,
            "data_bits": k,
            "routers": self.qram.routers if self.qram and has_routers else None,
            "memory": self.qram and identity.memory_id(self.qram),
            "architecture": self.name,
            "circuit": identity.circuit_id(self.circuit),
            "qubits": resources.qubits,
            "steps": resources.steps,
            "toffolis": resources.toffolis,
            "gate_counts": resources.gates,
        }


def built(architecture: Builder, qram: QRAM) -> NamedDesign:
    """The design of a name such as `"qrom:measure"` or `"hybrid:2"`, or of a function."""
    if not callable(architecture):
        name, _, bits = str(architecture).removesuffix(_MEASURE).partition(":")
        build = getattr(architectures, checks.one_of("architecture", name, ARCHITECTURES))
        if str(architecture).endswith(_MEASURE):
            checks.one_of("an architecture that can measure its ANDs", name, _WITH_ANDS)
            build = partial(build, uncompute="measure")
        if bits and not (name in _WITH_BITS and bits.isdecimal()):
            raise ValueError(
                f"only select_swap and hybrid take a number, as in 'hybrid:2'; got {architecture!r}"
            )
        return NamedDesign(architecture, build(qram, int(bits)) if bits else build(qram), qram)
    circuit = checks.instance("what an architecture returns", architecture(qram), Circuit)
    return NamedDesign(_name(architecture), circuit, qram)


def with_uncompute(listed: list[Builder], uncompute: object) -> list[Builder]:
    """A sweep's architectures, with each name that has ANDs once for each way to undo them."""
    if uncompute is None:
        return listed
    ways = [checks.one_of("uncompute", way, UNCOMPUTE) for way in axis("uncompute", uncompute)]
    found: list[Builder] = []
    for one in listed:
        if isinstance(one, str) and one.partition(":")[0] in _WITH_ANDS:
            found += [one.removesuffix(_MEASURE) + _MEASURE * (way == "measure") for way in ways]
        else:
            found.append(one)
    if not any(str(one).partition(":")[0] in _WITH_ANDS for one in found):
        raise ValueError('uncompute needs architecture="qrom" or "select_swap"')
    return found


def _name(function: Callable) -> str:
    if isinstance(function, partial):
        return ":".join([_name(function.func), *map(str, function.keywords.values())])
    return getattr(function, "__name__", type(function).__name__)


def sorted_out(architecture: object, circuit: object) -> tuple[list[Any], list[NamedDesign]]:
    """A sweep's two arguments, as what must be built for each QRAM and what is ready."""
    is_single = isinstance(architecture, Circuit)
    listed = [architecture] if is_single else axis("architecture", architecture)
    ready = [x for x in listed if isinstance(x, Circuit)]
    to_build = [x for x in listed if x not in ready and architecture is not None]
    sources = (x for x in (ready or None, circuit) if x is not None)
    return to_build, [design for source in sources for design in _given(source)]


def _given(circuits: object) -> Iterator[NamedDesign]:
    """A user's circuits or OpenQASM files: one, a list, or a dict by name."""
    listed: list[Any]
    if not isinstance(circuits, Mapping):
        listed = [circuits] if isinstance(circuits, Circuit) else axis("circuit", circuits)
        names = (Path(x).name if _is_path(x) else f"circuit {i}" for i, x in enumerate(listed))
    else:
        listed = axis("circuit", list(circuits.values()))
        names = (str(x) for x in circuits)
    for name, one in zip(names, listed, strict=True):
        circuit = (
            load_circuit(one) if _is_path(one) else checks.instance("each circuit", one, Circuit)
        )
        yield NamedDesign(name or "circuit", circuit)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)
