"""jqram: an exact, fast simulator of noisy bucket-brigade QRAM and of error filtration."""

from jqram.circuits.batch import CapacityError
from jqram.circuits.circuit import Circuit
from jqram.circuits.library import filtered_query, grover
from jqram.circuits.qasm import to_qasm
from jqram.circuits.run import Estimate, Run
from jqram.circuits.sparse_state import SparseState
from jqram.estimators.fidelity import fidelity
from jqram.estimators.result import FidelityResult
from jqram.estimators.shot import Shot
from jqram.estimators.states import query, replay
from jqram.filtering import theory
from jqram.filtering.filtration import filter_operation, filtration
from jqram.filtering.result import FiltrationResult
from jqram.model.channels import Channel, bit_flip, dephasing
from jqram.model.faults import Fault, Jump
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.version import __version__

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
    "Noise",
    "Run",
    "Shot",
    "SparseState",
    "State",
    "__version__",
    "bit_flip",
    "dephasing",
    "fidelity",
    "filter_operation",
    "filtered_query",
    "filtration",
    "grover",
    "query",
    "replay",
    "theory",
    "to_qasm",
]
