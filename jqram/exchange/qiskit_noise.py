"""The noise of a Qiskit `Target`, as Aer would model it, and that of an Aer `NoiseModel`."""

from typing import TYPE_CHECKING

import numpy as np
from qiskit.circuit import Delay, Gate, Measure
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from jqram.circuits.channels import QubitChannel, depolarizing_on, joined
from jqram.exchange import limits
from jqram.exchange.chip_table import ChipTables, Error, Lifetime, Place

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel, ReadoutError

_FOR_EVER = Lifetime(np.inf, np.inf)


def of_target(target: Target) -> ChipTables:
    """The same errors as those of Aer's `NoiseModel.from_backend`, with no need for Aer."""
    lifetimes = dict(enumerate(map(_lifetime_of, target.qubit_properties or ())))
    errors: dict[tuple[str, Place], Error] = {}
    readout: dict[Place, tuple[float, float]] = {}
    for name, by_place in target.items():
        operation = target.operation_from_name(name)
        for place, known in (by_place or {None: None}).items():
            errors[name, place] = None
            if known is None:
                continue
            if name == "measure":
                readout[place] = _readout_of(known)
            if not isinstance(operation, Measure):
                wires = place or (None,) * operation.num_qubits
                own = [lifetimes.get(wire, _FOR_EVER) for wire in wires]
                errors[name, place] = _error_of(name, known, own, isinstance(operation, Gate))
    relaxing = {wire: own for wire, own in lifetimes.items() if own != _FOR_EVER}
    return ChipTables(errors, readout, relaxing, target.dt, is_complete=True)


def _lifetime_of(qubit: QubitProperties | None) -> Lifetime:
    """T2 is at most 2·T1, and is just that if it is not given."""
    t1, t2 = (float(getattr(qubit, name, None) or np.inf) for name in ("t1", "t2"))
    return Lifetime(t1, min(t2, 2 * t1))


def _readout_of(known: InstructionProperties) -> tuple[float, float]:
    if hasattr(known, "prob_meas1_prep0") and hasattr(known, "prob_meas0_prep1"):
        return float(known.prob_meas1_prep0), float(known.prob_meas0_prep1)
    return (float(known.error or 0),) * 2


def _error_of(
    name: str, known: InstructionProperties, lifetimes: list[Lifetime], is_gate: bool
) -> QubitChannel | None:
    """Depolarizing, and then relaxation for the gate's duration.

    A channel with the change C on d levels has the average infidelity r = −Tr C/(d·(d + 1)). If
    relaxation leaves some of the calibrated error e unexplained, the state is replaced by the mixed
    one with the probability λ = d·(e − r)/(d·(1 − r) − 1).
    """
    qubits = len(lifetimes)
    if not (known.error or known.duration):
        return None
    if qubits > limits.MAX_CHANNEL_QUBITS:
        raise ValueError(f"the error of {name!r} is on over three qubits")
    each = [own.over(known.duration or 0).widened([j], qubits) for j, own in enumerate(lifetimes)]
    channel = joined(list(each))
    assert channel is not None
    levels = channel.levels
    explained = -channel.change.trace().real / (levels * (levels + 1))
    if is_gate and (known.error or 0) > explained:
        error = min(known.error, levels / (levels + 1))
        mixing = levels * (error - explained) / (levels * (1 - explained) - 1)
        channel = depolarizing_on(qubits, min(mixing * (1 - levels**-2), 1)).then(channel)
    return QubitChannel(channel.change, name) if channel.change.any() else None


def of_model(model: "NoiseModel") -> ChipTables:
    """Aer has no public way to list a model's delays, nor its errors but through a slow copy."""
    errors: dict[tuple[str, Place], Error] = {}
    for name, by_place in model._local_quantum_errors.items():
        errors |= {(name, tuple(map(int, place))): error for place, error in by_place.items()}
    errors |= {(name, None): error for name, error in model._default_quantum_errors.items()}
    with_errors = {name for name, _ in errors}
    errors |= {(name, None): None for name in model.basis_gates if name not in with_errors}
    local = model._local_readout_errors.items()
    readout: dict[Place, tuple[float, float]] = {
        tuple(map(int, x)): _chances_of(y) for x, y in local
    }
    if model._default_readout_error is not None:
        readout[None] = _chances_of(model._default_readout_error)
    return ChipTables(errors, readout, *_relaxation_of(model))


def _chances_of(error: "ReadoutError") -> tuple[float, float]:
    if error.number_of_qubits != 1:
        raise ValueError("the noise model has a readout error on several qubits at once")
    return float(error.probabilities[0][1]), float(error.probabilities[1][0])


def _relaxation_of(model: "NoiseModel") -> tuple[dict[int, Lifetime], float | None]:
    """The lifetimes and the clock of the pass with which `from_backend` times the delays."""
    from qiskit_aer.noise import RelaxationNoisePass  # there is such a model, so Aer is installed

    if not model._custom_noise_passes:
        return {}, None
    timed, *others = model._custom_noise_passes
    if others or type(timed) is not RelaxationNoisePass or timed._ops != (Delay,):
        names = ", ".join(type(one).__name__ for one in model._custom_noise_passes)
        raise ValueError(
            f"the noise model has passes of its own ({names}); run those on the circuit instead"
        )
    each = zip(timed._t1s.tolist(), timed._t2s.tolist(), timed._p1s.tolist(), strict=True)
    return {wire: Lifetime(*own) for wire, own in enumerate(each)}, timed._dt
