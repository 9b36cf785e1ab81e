"""Every verb, on a QRAM and on its bucket brigade as a design.

docs/model.md says that they agree for qubit routers under any noise on the tree after every step,
and for qutrit routers under damping.
"""

import json
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jqram
from jqram import Circuit, Noise, State

slow = pytest.mark.slow


def mean_of(values):
    return np.mean(values), np.std(values) / len(values) ** 0.5


def of_fidelity(qram, state, noise, method):
    found = jqram.fidelity(qram, state, noise, method=method)
    return found, found.infidelity, found.stderr


def of_filtration(qram, state, noise, method):
    found = jqram.filtration(qram, state, noise, 1, method=method)
    return found, [found.infidelity, found.success], [found.stderr, found.success_stderr]


def of_sampler(qram, state, noise):
    return None, *mean_of(jqram.sampler(qram, state, noise, 8192, "auto")(jax.random.key(0)))


def of_query(qram, state, noise):
    shots = list(jqram.query(qram, state, noise, 3000))
    return shots[0], *mean_of([shot.fidelity for shot in shots])


def of_batches(qram, state, noise):
    batches = list(jqram.query_batches(qram, state, noise, 10_000))
    return batches[-1], *mean_of(np.concatenate([batch.fidelity for batch in batches]))


def of_replay(qram, state, noise):
    """Z on the data qubit of the root, which is one qubit of the design for either router."""
    fault = jqram.QubitFault(6, "data", 0, phase=1)
    fault = fault if isinstance(qram, Circuit) else jqram.Fault(6, 0, 0, "data", phase=1)
    found = jqram.replay(qram, state, [fault])
    return found, found.fidelity, 1e-6


def of_estimate(verb, qram, state, noise, **options):
    found = verb(qram, state, noise, **options)
    return found, found.value, found.stderr


def of_response(qram, state, noise):
    f = jqram.response(qram, state, noise)
    stronger = jax.tree.map(lambda rate: 1.3 * rate, noise)
    return f, f(stronger), f.stderr(stronger)


def of_error_budget(qram, state, noise):
    found = jqram.error_budget(qram, state, noise)
    shares = found.registers["router"], found.registers["data"]
    return found, [share.value for share in shares], [share.stderr for share in shares]


def of_fit(qram, state, noise):
    (name,) = (name for name in ("depolarizing", "damping") if getattr(noise, name))
    guess = Noise(**{name: {"router": 1.5 * getattr(noise, name)["router"]}}, sites="all")
    measured = jqram.Measurement(qram, state, 0.87, 1e-4)
    found = jqram.fit_noise(measured, guess, 30_000)
    return found, getattr(found.noise, name)["router"], getattr(found.stderr, name)["router"]


def of_circuit(build, qram, state, noise):
    run = build(qram, noise).run(6000)
    found = run.probabilities("address")
    return run, found.value, found.stderr


def twice(qram, noise):
    circuit = Circuit(address=2, bus=1).h("address").query(qram, "address", "bus", noise)
    return circuit.z("bus").query(qram, "address", "bus", noise).h("address")


def filtered(qram, noise):
    circuit = Circuit(address=2, bus=1, ancilla=3, control=1).h("address").x("bus").h("bus")
    return jqram.filtered_query(circuit, qram, noise).h("address")


def weight_of_address_0(shot):
    return jnp.sum(jnp.abs(shot.amplitudes) ** 2 * (shot.addresses == 0))


VERBS = {
    **{f"fidelity-{x}": partial(of_fidelity, method=x) for x in ("pairs", "full", "exact")},
    **{f"filtration-{x}": partial(of_filtration, method=x) for x in ("pairs", "exact")},
    "sampler": of_sampler,
    "query": of_query,
    "query_batches": of_batches,
    "replay": of_replay,
    "density_matrix": partial(of_estimate, jqram.density_matrix),
    "density_matrix-exact": partial(of_estimate, jqram.density_matrix, method="exact"),
    "bus_distribution": partial(of_estimate, jqram.bus_distribution),
    "mean_over_shots": partial(of_estimate, partial(jqram.mean_over_shots, weight_of_address_0)),
    "response": of_response,
    "error_budget": of_error_budget,
    "fit_noise": of_fit,
    "Circuit.query": partial(of_circuit, twice),
    "filtered_query": partial(of_circuit, filtered),
    "grover": partial(of_circuit, partial(jqram.grover, iterations=1)),
    "prepare_state": partial(of_circuit, jqram.prepare_state),
}
NOISES = {
    "qubit": Noise({"router": 0.004, "data": 0.004}, sites="all"),
    "qutrit": Noise(damping={"router": 0.012, "data": 0.012}, sites="all"),
}


def rows():
    """The quick run has the verbs whose programs other tests compile too."""
    for verb in VERBS:
        for routers in NOISES:
            is_quick = verb in ("fidelity-pairs", "fidelity-exact", "replay", "error_budget")
            is_costly = verb in ("filtration-exact", "fit_noise", "sampler")
            if routers == "qubit" or not is_costly:
                yield pytest.param(
                    verb, routers, marks=[slow] * (routers == "qubit" or not is_quick)
                )


@pytest.mark.parametrize(("verb", "routers"), list(rows()))
def test_a_qram_and_its_design_agree(verb, routers):
    qram = jqram.QRAM([1, 0] if verb == "filtration-exact" else [1, 0, 1, 1], routers=routers)
    state = State.random(qram, 4, seed=3)
    values, errors = [], []
    for subject in qram, jqram.architectures.bucket_brigade(qram):
        result, value, stderr = VERBS[verb](subject, state, NOISES[routers])
        values.append(np.asarray(value))
        errors.append(np.asarray(stderr))
        if result is not None:
            json.dumps(result.to_dict(), allow_nan=False)
        if not isinstance(result, jqram.Shot | jqram.Batch | jqram.Run | None):
            assert len(result.interval()) == 2
    error = np.hypot(*errors)
    assert error.max() < 0.015
    assert (np.abs(values[0] - values[1]) <= 4.5 * error + 1e-9).all()


@pytest.mark.parametrize("build", [lambda qram: qram, jqram.architectures.qrom])
def test_noise_may_be_left_out(build):
    qram = build(jqram.QRAM([1, 0]))
    inputs = qram, State.uniform(qram)
    assert jqram.fidelity(*inputs, method="exact").fidelity == 1
    assert jqram.filtration(*inputs, method="exact").success == 1
    assert next(jqram.query(*inputs)).data.tolist() == [1, 0]
    assert next(jqram.query_batches(*inputs)).data.tolist() == [[1, 0]]
    assert jqram.bus_distribution(*inputs, method="exact").value.tolist() == [[0, 1], [1, 0]]
    assert jqram.density_matrix(*inputs, method="exact").value[1, 2] == pytest.approx(0.5)
    assert jqram.error_budget(*inputs, shots=64).total.fidelity == 1
