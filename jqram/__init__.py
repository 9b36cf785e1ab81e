"""jqram: an exact, fast simulator of noisy bucket-brigade QRAM and of error filtration."""

import importlib
from typing import TYPE_CHECKING, Any

from jqram import source  # noqa: F401  It must see the files before any of them can change.
from jqram.version import __version__

if TYPE_CHECKING:
    from jqram import plot
    from jqram.circuits.capacity import CapacityError
    from jqram.circuits.circuit import Circuit
    from jqram.circuits.library import filtered_query, grover, prepare_state
    from jqram.circuits.qasm import to_qasm
    from jqram.circuits.run import Estimate, Run
    from jqram.circuits.sparse_state import SparseState
    from jqram.design.budget import NoiseBudget, noise_budget
    from jqram.design.fit import Measurement, NoiseFit, fit_noise
    from jqram.design.response import Response, response
    from jqram.design.sensitivity import Sensitivity
    from jqram.estimators.fidelity import fidelity
    from jqram.estimators.result import FidelityResult
    from jqram.estimators.sampler import sampler
    from jqram.estimators.shot import Shot
    from jqram.estimators.states import query, replay
    from jqram.files.device import load_noise
    from jqram.files.memory import load_qram
    from jqram.files.state import load_state
    from jqram.filtering import theory
    from jqram.filtering.filtration import filter_operation, filtration
    from jqram.filtering.result import FiltrationResult
    from jqram.model.channels import Channel
    from jqram.model.faults import Fault, Jump
    from jqram.model.hardware import (
        bit_flip,
        damping,
        dephasing,
        depolarizing,
        heating,
        thermal_relaxation,
    )
    from jqram.model.noise import Noise
    from jqram.model.qram import QRAM
    from jqram.model.rates import per_node
    from jqram.model.state import State
    from jqram.studies.report import Point, report
    from jqram.studies.sweep import sweep

__all__ = [
    "QRAM",
    "CapacityError",
    "Channel",
    "Circuit",
    "Estimate",
    "Fault",
    "FidelityResult",
    "FiltrationResult",
    "Jump",
    "Measurement",
    "Noise",
    "NoiseBudget",
    "NoiseFit",
    "Point",
    "Response",
    "Run",
    "Sensitivity",
    "Shot",
    "SparseState",
    "State",
    "__version__",
    "bit_flip",
    "damping",
    "dephasing",
    "depolarizing",
    "fidelity",
    "filter_operation",
    "filtered_query",
    "filtration",
    "fit_noise",
    "grover",
    "heating",
    "load_noise",
    "load_qram",
    "load_state",
    "noise_budget",
    "per_node",
    "plot",
    "prepare_state",
    "query",
    "replay",
    "report",
    "response",
    "sampler",
    "sweep",
    "theory",
    "thermal_relaxation",
    "to_qasm",
]


_MODULES = {"plot": "plot", "theory": "filtering.theory"}
_NAMES = {
    "circuits.capacity": ("CapacityError",),
    "circuits.circuit": ("Circuit",),
    "circuits.library": ("filtered_query", "grover", "prepare_state"),
    "circuits.qasm": ("to_qasm",),
    "circuits.run": ("Estimate", "Run"),
    "circuits.sparse_state": ("SparseState",),
    "design.budget": ("NoiseBudget", "noise_budget"),
    "design.fit": ("Measurement", "NoiseFit", "fit_noise"),
    "design.response": ("Response", "response"),
    "design.sensitivity": ("Sensitivity",),
    "estimators.fidelity": ("fidelity",),
    "estimators.result": ("FidelityResult",),
    "estimators.sampler": ("sampler",),
    "estimators.shot": ("Shot",),
    "estimators.states": ("query", "replay"),
    "files.device": ("load_noise",),
    "files.memory": ("load_qram",),
    "files.state": ("load_state",),
    "filtering.filtration": ("filter_operation", "filtration"),
    "filtering.result": ("FiltrationResult",),
    "model.channels": ("Channel",),
    "model.faults": ("Fault", "Jump"),
    "model.hardware": (
        "bit_flip",
        "damping",
        "dephasing",
        "depolarizing",
        "heating",
        "thermal_relaxation",
    ),
    "model.noise": ("Noise",),
    "model.qram": ("QRAM",),
    "model.rates": ("per_node",),
    "model.state": ("State",),
    "studies.report": ("Point", "report"),
    "studies.sweep": ("sweep",),
}


def __getattr__(name: str) -> Any:
    """Import each name on first use, since JAX, optax and matplotlib are slow to load."""
    if name in _MODULES:
        return importlib.import_module(f"jqram.{_MODULES[name]}")
    for module, names in _NAMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jqram.{module}"), name)
    raise AttributeError(f"module 'jqram' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
