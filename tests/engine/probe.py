"""Print a few results in full, so that runs on different devices can be compared.

With arguments (coordinator, hosts, host, results file), it first joins a cluster.
"""

import json
import sys

import jax

import jqram

if __name__ == "__main__":
    out = None
    if len(sys.argv) > 1:
        coordinator, hosts, host, out = sys.argv[1:]
        jax.distributed.initialize(
            coordinator,
            int(hosts),
            int(host),
            coordinator_bind_address=coordinator,
            initialization_timeout=120,
        )
    qram = jqram.QRAM.random(6, 2)
    inputs = qram, jqram.State.random(qram, 64), jqram.Noise(2e-3)
    results = [
        jqram.fidelity(*inputs, shots=1501, method="pruned"),
        jqram.fidelity(*inputs, rtol=0.01, method="pairs"),
        jqram.filtration(*inputs, level=1, shots=33),
        *jqram.sweep([3, 4], depolarizing=1e-3, shots=999, out=out),
        *jqram.sweep(3, depolarizing=1e-3, shots=2000),
    ]
    found = {"devices": jax.device_count(), "x64": jax.config.jax_enable_x64}
    print(json.dumps(found | {"results": [result.to_dict() for result in results]}))
