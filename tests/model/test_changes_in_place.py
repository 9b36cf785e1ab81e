"""An object that is changed in place gives the answer of a fresh one, or refuses the change."""

import numpy as np
import pytest

import jqram
from jqram import Channel, Circuit, Noise, SparseState, State

QRAM = jqram.QRAM([1, 0, 1, 1])
DESIGN = Circuit(address=2, bus=1).cnot(1, "bus").cnot(2, "bus")
STATE = State.uniform(QRAM)
FLIP = [np.eye(2)[::-1]]


def infidelity(subject, noise):
    return jqram.fidelity(subject, STATE, noise, 2000, method="pairs").infidelity


MAKERS = {
    "with a rate": lambda rate: Channel(FLIP, [np.eye(3)], rate=rate),
    "without one": lambda rate: Channel(FLIP, [np.eye(3)], rate=None if rate == 0.01 else rate),
    "standard": jqram.damping,
}


@pytest.mark.parametrize("subject", [QRAM, DESIGN], ids=["tree", "design"])
@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_new_rate_of_a_channel(subject, make):
    channel = make(0.01)
    noise = Noise(channels=[channel])
    before = infidelity(subject, noise)
    channel.rate = 0.02
    changed = infidelity(subject, noise)
    infidelity(subject, Noise(0.01))  # so that no table of the changed noise is at hand
    assert before != changed == infidelity(subject, Noise(channels=[make(0.02)]))


@pytest.mark.parametrize(("subject", "key"), [(QRAM, "data"), (DESIGN, "bus")])
def test_a_changed_dict_of_rates(subject, key):
    noise = Noise({key: 0.001}, channels=[jqram.dephasing({key: 0.001})])
    before = infidelity(subject, noise)
    noise.depolarizing[key] = noise.channels[0].rate[key] = 0.02
    equal = Noise({key: 0.02}, channels=[jqram.dephasing({key: 0.02})])
    assert infidelity(subject, equal) == infidelity(subject, noise) > 5 * before
    noise.depolarizing[key] = 7
    with pytest.raises(ValueError, match=r"depolarizing.* in \[0, 1\]"):
        infidelity(subject, noise)


def test_a_channel_for_one_qudit_stays_so():
    channel = Channel(FLIP, qudit="data")
    wanted = Noise(channels=[Channel(FLIP, rate=0.02, qudit="data")])
    channel.rate["data"] = 0.02
    assert Noise(channels=[channel]) == wanted
    channel.rate = 0.02
    assert Noise(channels=[channel]) == wanted


def test_a_sweep_stores_the_new_rate(tmp_path):
    noise = Noise({"bus": 0.01})
    for rate in 0.01, 0.2:
        noise.depolarizing["bus"] = rate
        jqram.sweep(circuit=DESIGN, noise=noise, shots=2000, out=tmp_path / "results.csv")
    stored = jqram.report(tmp_path / "results.csv")
    found = {x.parameters["depolarizing"]["bus"]: x.result.infidelity for x in stored}
    assert found == pytest.approx(
        {rate: infidelity(DESIGN, Noise({"bus": rate})) for rate in found}
    )
    assert len(found) == 2


def test_a_circuit_keeps_the_noise_that_each_query_was_given():
    noise = Noise({"data": 0.01})
    circuit = Circuit(address=2, bus=1).query(QRAM, "address", "bus", noise)
    noise.depolarizing["data"] = 0.2
    first, second = circuit.query(QRAM, "address", "bus", noise)._operations
    assert [x.source.noise.depolarizing["data"] for x in (first, second)] == [0.01, 0.2]


def test_a_response_keeps_the_rates_that_it_sampled():
    noise = Noise({"data": 0.002})
    function = jqram.response(QRAM, STATE, noise, 2000)
    wanted = function(Noise({"data": 0.003}))
    noise.depolarizing["data"] = function.noise.depolarizing["data"] = 0.003
    assert function(noise) == function(function.noise) == wanted


def test_a_run_keeps_its_initial_state():
    start = SparseState({"a": 2}, {"a": [1]}, [1])
    run = Circuit(a=2).x(1).run(initial=start)
    start.keys[:] = 0
    run._kept.clear()  # as for shots that it has no room to keep
    assert next(run.states()).values("a").tolist() == [3]


def test_changes_that_are_refused():
    with pytest.raises(AttributeError, match="routers of a QRAM cannot be changed"):
        QRAM.routers = "qubit"
    with pytest.raises(ValueError, match="has no rate to set"):
        jqram.thermal_relaxation(100, 50, 1).rate = 0.5
    with pytest.raises(ValueError, match=r"in \[0, 1\]"):
        Channel(FLIP).rate = 2
