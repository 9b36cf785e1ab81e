"""Agreement with qram-simulator, where its score equals F: one data value for each address."""

import numpy as np
import pytest

import jqram
from tests.cases import assert_agree

peer = pytest.importorskip("qram_simulator")


@pytest.mark.parametrize(
    ("routers", "n", "depolarizing", "damping"),
    [
        ("qutrit", 12, 2e-4, 0),
        ("qutrit", 14, 1e-4, 0),
        ("qutrit", 12, 0, 3e-4),
        ("qubit", 12, 1e-4, 0),
    ],
)
def test_mean_fidelity(routers, n, depolarizing, damping):
    # With so few branches, two share an address in under 1% of the peer's inputs.
    k, branches, inputs, repeats = 1, 8, 150, 20
    qram = jqram.QRAM.random(n, k, routers=routers)
    peer.set_seed(1)
    circuit = (peer.QRAMCircuitQutrit if routers == "qutrit" else peer.QRAMCircuitQubit)(n, k)
    circuit.set_memory(qram.memory.tolist())
    rates = {peer.OperationType.Depolarizing: depolarizing, peer.OperationType.Damping: damping}
    circuit.set_noise_models({kind: rate for kind, rate in rates.items() if rate})
    theirs = []
    for _ in range(inputs):
        circuit.set_input_uniform(branches)
        scores = []
        for _ in range(repeats):
            circuit.run_normal()
            scores.append(circuit.sample_and_get_fidelity())
        theirs.append(np.mean(scores))

    noise = jqram.Noise(depolarizing, damping, sites="inner")
    states = [jqram.State.random(qram, branches, seed, equal=True) for seed in range(20)]
    for method, shots in (("pruned", 300), ("pairs", 1500)):
        ours = [
            jqram.fidelity(qram, s, noise, shots, i, method).fidelity for i, s in enumerate(states)
        ]
        errors = [np.std(values, ddof=1) / np.sqrt(len(values)) for values in (ours, theirs)]
        assert np.hypot(*errors) < 0.08 * (1 - np.mean(theirs))
        assert_agree(np.mean(ours), np.mean(theirs), *errors, sigmas=3.5)
