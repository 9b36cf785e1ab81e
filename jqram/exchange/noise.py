"""`as_noise`: the noise of a chip, from another toolkit."""

import sys

from jqram.aliases import Foreign
from jqram.circuits.chip import Chip
from jqram.exchange.chip_table import TableChip
from jqram.model.noise import Noise


def as_noise(foreign: Foreign, /, scale: float = 1.0) -> Noise:
    """Import the calibration of a chip, for a circuit that has been compiled for it.

    Each gate gets the error that is listed for its name and its qubits. A delay relaxes its qubit
    for as long as it lasts, and a measurement may be misread. All of that means what it does to the
    toolkit's own simulator of density matrices. For a backend, that is Aer with
    `NoiseModel.from_backend`. jqram asks the backend for nothing but its target.

    Args:
        foreign: a Qiskit backend or `Target`, an Aer `NoiseModel`, or a Cirq `NoiseModel`. It is
            taken as it is now.
        scale: from 0 to 1. Each error E becomes (1 − scale)·identity + scale·E, which asks what a
            better chip would give.

    Returns:
        A `Noise`, for designs from `as_circuit` or `load_circuit`. When it is used, a gate that
        the chip cannot run is an error, and one that is broken gives a warning.

    Raises:
        ValueError: if `foreign` is none of those or has a part that cannot be simulated, or `scale`
            is out of range.

    Examples:
        >>> import jqram, qiskit
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> backend = GenericBackendV2(2, seed=0)
        >>> copy = jqram.to_qiskit(jqram.Circuit(address=1, bus=1).cnot("address", "bus"))
        >>> design = jqram.as_circuit(qiskit.transpile(copy, backend), address="address", bus="bus")
        >>> noise = jqram.as_noise(backend, scale=0.1)
        >>> round(jqram.fidelity(design, jqram.State.uniform(design), noise).fidelity, 2)
        1.0
    """
    return Noise(calibration=_chip_of(foreign), scale=scale)


def _chip_of(foreign: object) -> Chip:
    """Each reader imports its toolkit, so it is itself imported only for that toolkit's objects."""
    if _is_a(foreign, "cirq", "NoiseModel"):
        from jqram.exchange.cirq_noise import CirqChip

        return CirqChip(foreign)
    name = getattr(foreign, "name", None) or getattr(foreign, "description", None)
    if _is_a(foreign, "qiskit.providers", "BackendV2"):
        simulated = getattr(getattr(foreign, "options", None), "noise_model", None)
        is_aers = _is_a(simulated, "qiskit_aer.noise", "NoiseModel")
        foreign = simulated if is_aers else foreign.target  # type: ignore[attr-defined]
    is_target = _is_a(foreign, "qiskit.transpiler", "Target")
    if not (is_target or _is_a(foreign, "qiskit_aer.noise", "NoiseModel")):
        raise ValueError(
            "as_noise takes a backend or a Target of Qiskit, or a NoiseModel of Aer or Cirq; got "
            f"{type(foreign).__name__}"
        )
    from jqram.exchange import qiskit_noise

    read = qiskit_noise.of_target if is_target else qiskit_noise.of_model
    return TableChip(str(name or type(foreign).__name__), read(foreign))


def _is_a(thing: object, module: str, name: str) -> bool:
    """A toolkit's classes exist only if it has been imported."""
    return module in sys.modules and isinstance(thing, getattr(sys.modules[module], name))
