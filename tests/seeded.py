"""Seeded runs of every verb and method, whose results are recorded in reference/seeded.json.

The record shows that a change left the shots of a seed alone. It does not show that they are right;
the other tests do. After a change that is meant to alter them, raise the version and run
`python -m tests.seeded`.
"""

import json
from dataclasses import replace
from functools import partial
from itertools import product

import jax
import numpy as np

import jqram
from tests.cases import ROOT

RECORD = ROOT / "tests" / "reference" / "seeded.json"
_TURN = jqram.Channel([np.diag([1, np.exp(0.02j)])], qudit="data")
_WEAK_NODES = jqram.per_node({(1, 1): 0.01, (3, 4): 0.03, (4, 9): 1.0}, default=1e-3)
NOISES = {
    "depolarizing": jqram.Noise(2e-3),
    "damping": jqram.Noise(1e-3, {"router": 2e-3, "data": 1e-3}, 3e-4, "all", [_TURN]),
    "hardware": jqram.Noise(
        damping=_WEAK_NODES,
        gates={"routing": 1e-3, "internal_swap": 2e-3},
        channels=[jqram.heating(2e-3, "start"), jqram.dephasing(5e-4, "all")],
    ),
}


def fidelities(qram, state, noise):
    selections = (0, 2) if noise.gates else (0,)
    for method, postselect in product(("pairs", "pruned", "full"), selections):
        result = jqram.fidelity(qram, state, noise, 300, 1, method, postselect=postselect)
        yield from (result.infidelity, result.stderr, result.success)
    precise = jqram.fidelity(qram, state, noise, rtol=0.02, method="pairs")
    yield from (precise.shots, precise.infidelity)


def states(qram, state, noise):
    for shot in jqram.query(qram, state, noise, 12, 2):
        total = shot.amplitudes @ (1 + shot.addresses + shot.data)
        yield from (shot.fidelity, total.real, total.imag, len(shot.tree(0)))
        yield sum(fault.step * (1 + fault.layer) + fault.position for fault in shot.faults)


def filtration(qram, state, noise):
    for method in "pairs", "pruned":
        result = jqram.filtration(qram, state, noise, 2, shots=200, seed=3, method=method)
        yield from (result.infidelity, result.success, result.base_infidelity)


def circuit(qram, _, noise):
    gates = jqram.Circuit(address=qram.address_bits, bus=qram.data_bits).h("address")
    run = gates.query(qram, "address", "bus", noise).h("address").run(40, 4)
    yield from run.probabilities("bus").value
    yield run.probabilities("address").value[0]


def response(qram, state, noise):
    found = jqram.response(qram, state, noise, 500, 5)
    owed = found.sensitivity()
    yield found(noise)
    for part in owed.infidelity, owed.start, owed.gates:
        yield part.ravel() @ np.linspace(1, 2, part.size)


def exact(qram, _, noise):
    tiny = jqram.QRAM([1, 0, 1, 1], routers=qram.routers)
    yield jqram.fidelity(tiny, jqram.State.random(tiny, 5), noise, method="exact").infidelity


def _flat(*values):
    """A sum for each array that depends on every entry and on its place."""
    for value in values:
        entries = np.nan_to_num(np.ravel(value))
        total = entries @ np.linspace(1, 2, len(entries))
        yield from (np.real(total), np.imag(total))


def batches(qram, state, noise):
    (batch,) = jqram.query_batches(qram, state, noise, 12, 2, batch_size=16)
    yield from _flat(batch.amplitudes, batch.data, batch.tree_ids, batch.fidelity)
    yield from _flat(*jqram.density_matrix(qram, state, noise, 40, 2, qubits=["bus", 3]))
    yield from _flat(jqram.bus_distribution(qram, state, noise, 40, 2).value)
    yield from jqram.mean_over_shots(lambda shot: shot.fidelity**2, qram, state, noise, 40, 2)
    shot = jqram.replay(qram, state, [jqram.Fault(9, 1, 1, "router", shift=1, phase=1)])
    yield from _flat(shot.fidelity, shot.amplitudes)


def sampled(qram, state, noise):
    for method in "pairs", "pruned":
        yield from _flat(jqram.sampler(qram, state, noise, 64, method)(jax.random.key(6)))


def lists(qram, state, noise):
    other = jqram.QRAM.random(5, 2, seed=1, routers=qram.routers)
    for method in "pairs", "full":
        found = jqram.filtration([qram, other], state, noise, [0, 3], shots=60, method=method)
        yield from _flat(*([x.infidelity, x.stderr, x.per_input[1].success] for x in found))
    tiny = jqram.QRAM([1, 0], routers=qram.routers)
    result = jqram.filtration(tiny, jqram.State.random(tiny, 3), noise, 2, method="exact")
    yield from (result.infidelity, result.success)


def design(qram, _, noise):
    small = jqram.QRAM.random(2, routers=qram.routers)
    circuit = jqram.architectures.bucket_brigade(small)
    inputs = circuit, jqram.State.random(small, 5), replace(noise, channels=(), gates=1e-3)
    for method, postselect in product(("pairs", "full"), (0, "router")):
        result = jqram.fidelity(*inputs, 300, 1, method, postselect=postselect)
        yield from (result.infidelity, result.stderr, result.success)
    result = jqram.filtration(*inputs, 1, shots=60, seed=3)
    yield from (result.infidelity, result.success, result.base_infidelity)
    owed = jqram.error_budget(*inputs, 640, 4)
    yield from _flat(owed.registers["data"], owed.steps.value)
    yield from _flat(jqram.sampler(*inputs, 64)(jax.random.key(6)))
    run = circuit.with_noise(inputs[2]).run(30, 7)
    yield from _flat(*run.density_matrix(["address", "bus"]))


def swept(qram, state, noise):
    options = {"memory": qram, "state": state, "noise": noise, "level": [None, 1], "shots": 200}
    for point in jqram.sweep(**options, seed=8):
        yield from (point.result.infidelity, point.result.stderr)


def _run(job, routers, noise):
    qram = jqram.QRAM.random(5, 2, routers=routers)
    return [float(x) for x in job(qram, jqram.State.random(qram, 20), NOISES[noise])]


_JOBS = {
    **dict.fromkeys((fidelities, states), tuple(NOISES)),
    **dict.fromkeys((filtration, circuit, exact), ("depolarizing", "damping")),
    response: ("depolarizing", "hardware"),
    **dict.fromkeys((batches, lists, design), ("damping",)),
    **dict.fromkeys((sampled, swept), ("depolarizing",)),
}
CASES = {
    f"{job.__name__}-{routers}-{noise}": partial(_run, job, routers, noise)
    for job, noises in _JOBS.items()
    for routers, noise in product(("qutrit", "qubit"), noises)
}

if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(run())}" for name, run in CASES.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
