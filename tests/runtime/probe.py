"""Print a few results in full, so that runs on different devices and settings can be compared.

The argument is `plain`, `mesh` or `second_device`.
"""

import json
import sys
from contextlib import nullcontext

import jax
import numpy as np

import jqram
from jqram.runtime import executables

KEY = jax.device_put(np.array([0, 7], np.uint32))


def fidelities(inputs):
    results = [
        jqram.fidelity(*inputs, rtol=0.005, seed=jax.random.wrap_key_data(KEY), method="pairs"),
        # One batch stays on the first device, and saves compiling trajectories again.
        jqram.fidelity(*inputs, shots=31, method="pruned"),
        *jqram.sweep([3, 4], depolarizing=1e-3, shots=999),
        *jqram.sweep(3, depolarizing=1e-3, shots=2000),
    ]
    return [result.to_dict() for result in results]


def others(inputs):
    qram, noise = jqram.QRAM([0, 1, 0, 1]), jqram.Noise(0.02)
    state = jqram.State.uniform(qram)
    (shot,) = jqram.query(qram, state, jqram.Noise(0.2))
    circuit = jqram.Circuit(address=2, bus=1).h("address").query(qram, "address", "bus", noise)
    batches = jqram.query_batches(qram, state, noise, 8, batch_size=4)
    f = jqram.response(qram, state, noise, shots=500)
    return [
        jqram.filtration(*inputs, level=1, shots=33).to_dict(),
        shot.fidelity,
        str(shot.tree(0)),
        [jax.device_get(x.fidelity).tolist() for x in batches],
        jqram.bus_distribution(qram, state, noise, 8).value.round(5).tolist(),
        circuit.run(16).probabilities("bus").value.tolist(),
        round(float(jax.device_get(f(jqram.Noise(0.03)))), 5),
        round(f.sensitivity().infidelity.sum(), 5),
    ]


if __name__ == "__main__":
    setting, context = sys.argv[1], nullcontext()
    if setting == "mesh":
        context = jax.set_mesh(jax.make_mesh((jax.device_count(),), ("mine",)))
    elif setting == "second_device":
        context = jax.default_device(jax.devices()[1])
    qram = jqram.QRAM.random(6, 2)
    inputs = qram, jqram.State.random(qram, 64), jqram.Noise(2e-3)
    with context:
        found = {"fidelities": fidelities(inputs)}
        if setting in ("plain", "mesh"):
            found["others"] = others(inputs)
    used = sorted({jax.local_devices().index(device) for _, device in executables.loaded})
    print(json.dumps(found | {"devices": used}))
