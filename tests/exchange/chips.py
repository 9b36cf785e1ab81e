"""Compiled designs, and Aer's density matrix of them."""

import numpy as np
import qiskit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator

import jqram

MEMORY = jqram.QRAM([1, 0, 1, 1], routers="qubit")
BUCKET_BRIGADE = jqram.architectures.bucket_brigade(MEMORY)
QROM = jqram.architectures.qrom(MEMORY)


def line(qubits, basis=("cz", "sx", "rz", "x", "id")):
    edges = qiskit.transpiler.CouplingMap.from_line(qubits)
    return GenericBackendV2(qubits, list(basis), coupling_map=edges, control_flow=True, seed=3)


def compile_for(design, backend=None, **options):
    """Qiskit's circuit, and the same as a design."""
    options = {"seed_transpiler": 1, "qubits_initially_zero": False} | options
    theirs = qiskit.transpile(jqram.to_qiskit(design), backend, **options)
    return theirs, jqram.as_circuit(theirs, address="address", bus="bus")


def by_aer(original, theirs, model, shots=1):
    """ρ of address and bus, from all addresses. The chip's qubits that only wait are left out."""
    wires = [*original["bus"], *original["address"]]
    starts = theirs.layout.initial_index_layout()
    ends = theirs.layout.final_index_layout()
    busy = {q for x in theirs.data if x.name not in ("delay", "barrier") for q in x.qubits}
    whole = theirs.copy_empty_like()
    for qubit in original["address"]:
        whole.h(starts[qubit])
    for instruction in theirs.data:
        if busy.issuperset(instruction.qubits):
            whole.append(instruction)
    whole.save_density_matrix([ends[qubit] for qubit in wires])
    simulator = AerSimulator(method="density_matrix", noise_model=model, seed_simulator=1)
    return np.asarray(simulator.run(whole, shots=shots).result().data()["density_matrix"])


def fidelity_of(matrix, qram=MEMORY):
    ideal = np.zeros(len(matrix))
    ideal[(np.arange(qram.size) << qram.data_bits) | qram.memory] = qram.size**-0.5
    return float((ideal @ matrix @ ideal).real)
