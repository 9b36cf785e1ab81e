"""jqram: an exact, fast simulator of noisy bucket-brigade QRAM and of error filtration."""

from jqram.estimators.fidelity import fidelity
from jqram.estimators.result import FidelityResult
from jqram.estimators.shot import Shot
from jqram.estimators.states import query, replay
from jqram.model.channels import Channel, bit_flip, dephasing
from jqram.model.faults import Fault, Jump
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.state import State
from jqram.version import __version__

__all__ = [
    "QRAM",
    "Channel",
    "Fault",
    "FidelityResult",
    "Jump",
    "Noise",
    "Shot",
    "State",
    "__version__",
    "bit_flip",
    "dephasing",
    "fidelity",
    "query",
    "replay",
]
