"""The points of a sweep that are designs: the usual architectures, or users' own circuits."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from jqram import architectures
from jqram.arguments import checks
from jqram.circuits.circuit import Circuit
from jqram.circuits.methods import choice
from jqram.circuits.methods.design import Design, selected
from jqram.circuits.methods.pairs import PairProgram
from jqram.files.circuit import load_circuit
from jqram.filtering import designs as filtered
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State, bits_of
from jqram.names import ARCHITECTURES
from jqram.runtime import devices
from jqram.runtime.batches import Budget
from jqram.runtime.sampling import ShotSource
from jqram.runtime.streams import Stream
from jqram.studies import identity
from jqram.studies.grid import axis

_WITH_ROUTERS = "bucket_brigade", "hybrid"
_WITH_BITS = "select_swap", "hybrid"


@dataclass(frozen=True, eq=False)
class NamedDesign:
    """A circuit, what it is called, and any QRAM that it was built for."""

    name: str
    circuit: Circuit
    qram: QRAM | None = None

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """Those of a point that are the design's."""
        (n, k), resources = bits_of(self.circuit), self.circuit.resources()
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


def built(architecture: Any, qram: QRAM) -> NamedDesign:
    """The design of a name such as `"qrom"` or `"hybrid:2"`, or of a function of the QRAM."""
    if not callable(architecture):
        name, _, bits = str(architecture).partition(":")
        build = getattr(architectures, checks.one_of("architecture", name, ARCHITECTURES))
        if bits and not (name in _WITH_BITS and bits.isdecimal()):
            raise ValueError(
                f"only select_swap and hybrid take a number, as in 'hybrid:2'; got {architecture!r}"
            )
        return NamedDesign(architecture, build(qram, int(bits)) if bits else build(qram), qram)
    circuit = checks.instance("what an architecture returns", architecture(qram), Circuit)
    return NamedDesign(_name(architecture), circuit, qram)


def _name(function: Callable) -> str:
    if isinstance(function, partial):
        return ":".join([_name(function.func), *map(str, function.keywords.values())])
    return getattr(function, "__name__", type(function).__name__)


def sorted_out(architecture: Any, circuit: Any) -> tuple[list[Any], list[NamedDesign]]:
    """A sweep's two arguments, as what must be built for each QRAM and what is ready."""
    is_single = isinstance(architecture, Circuit)
    listed = [architecture] if is_single else axis("architecture", architecture)
    ready = [x for x in listed if isinstance(x, Circuit)]
    to_build = [x for x in listed if x not in ready and architecture is not None]
    sources = (x for x in (ready or None, circuit) if x is not None)
    return to_build, [design for source in sources for design in _given(source)]


def _given(circuits: Any) -> Iterator[NamedDesign]:
    """A user's circuits or OpenQASM files: one, a list, or a dict by name."""
    listed: list[Any]
    if not isinstance(circuits, Mapping):
        listed = [circuits] if isinstance(circuits, Circuit) else axis("circuit", circuits)
        names = (Path(x).name if _is_path(x) else f"circuit {i}" for i, x in enumerate(listed))
    else:
        listed, names = axis("circuit", list(circuits.values())), (str(x) for x in circuits)
    for name, one in zip(names, listed, strict=True):
        circuit = (
            load_circuit(one) if _is_path(one) else checks.instance("each circuit", one, Circuit)
        )
        yield NamedDesign(name or "circuit", circuit)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


@dataclass(frozen=True)
class DesignTask:
    """One point to be measured, as in `grid.Task`.

    A noise may name `other_registers`, which only other designs of the sweep have.
    """

    design: NamedDesign
    noise: Noise
    postselect: Any
    state: State
    ancilla: State | None
    level: int | None
    method: str
    other_registers: tuple[str, ...]
    budget: Budget

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """What makes it this point and no other."""
        postselect = list(selected(self.design.circuit, self.postselect)) or 0
        rest = self.noise, postselect, self.level, self.method, self.state, self.ancilla
        return self.design.parameters | identity.run_parameters(*rest)

    def chosen(self) -> "DesignTask":
        """With the method that `"auto"` stands for."""
        if self.level is not None:
            checks.one_of("for the filtration of a design, method", self.method, filtered.METHODS)
            return replace(self, method="full")
        return replace(self, method="pairs" if isinstance(self._program(), PairProgram) else "full")

    def check(self, budget: Budget) -> None:
        """Raise now whatever running the point would raise. `chosen` has done so for a fidelity."""
        if self.level is not None:
            self.sampler(Stream(0), budget)

    def sampler(self, stream: Stream, budget: Budget) -> ShotSource:
        """The sampler that `fidelity` or `filtration` would use."""
        if self.level is None:
            return choice.losses_of(self._program(), stream, budget)
        design = Design(self.design.circuit, self.state, self.noise, 0, self.other_registers)
        ancilla = self.ancilla or self.state
        return filtered.DesignFiltration(design, ancilla, self.level, stream, budget)

    def _program(self) -> choice.DesignProgram:
        asked = self.design.circuit, self.state, self.noise, self.postselect, self.method
        return choice.prepare(*asked, devices.platform(), self.budget, self.other_registers)
