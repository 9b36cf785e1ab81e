"""How long Aer takes to find an infidelity."""

from math import nan
from typing import Any

from benchmarks.timing import shots_for, timed

METHODS = "state vector", "matrix product state", "density matrix"
_MOST_QUBITS_OF_A_DENSITY_MATRIX = 14  # it takes 4 GB


def seconds_by_method(
    query: Any, rate: float, trajectories: float, seconds: float
) -> dict[str, float]:
    """For a circuit of Qiskit on all addresses, with an error after each gate on several qubits.

    Aer is given the benefit of every doubt. It only runs the circuit, and scores nothing. Its
    density matrix is taken to need a single set of outcomes.
    """
    from qiskit_aer import AerSimulator, noise

    circuit = query.copy_empty_like()
    circuit.h(next(register for register in query.qregs if register.name == "address"))
    circuit.compose(query, inplace=True)
    circuit.save_probabilities([0])  # or it would simulate nothing
    model = noise.NoiseModel()
    for size, names in (2, ["cx", "cz"]), (3, ["ccx"]):
        error = noise.depolarizing_error(rate / (1 - 4.0**-size), size)
        model.add_all_qubit_quantum_error(error, names)

    def seconds_a_shot(method: str) -> float:
        def run(shots: int) -> None:
            result = (
                AerSimulator(method=method, noise_model=model).run(circuit, shots=shots).result()
            )
            assert result.success, result.status

        return 1 / timed(run, shots_for(run, 2 * seconds)).rate

    fits = circuit.num_qubits <= _MOST_QUBITS_OF_A_DENSITY_MATRIX
    found = (
        trajectories * seconds_a_shot("statevector"),
        trajectories * seconds_a_shot("matrix_product_state"),
        seconds_a_shot("density_matrix") if fits else nan,
    )
    return dict(zip(METHODS, found, strict=True))
