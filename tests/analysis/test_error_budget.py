"""A design's error budget, against finite differences of a density matrix."""

import numpy as np
import pytest

import jqram
from jqram import Circuit, Noise, State
from tests.cases import assert_agree, assert_agree_closely, state_of
from tests.circuits import dense
from tests.circuits.random_designs import random_design


def test_each_share_is_a_rate_times_a_slope():
    rates = {"depolarizing": {"address": 4e-3, "work": 2e-3}, "damping": {"bus": 6e-3}}
    case = random_design(2, rates | {"gates": {1: 0.01, 3: 0.02}, "sites": "all"})
    case["operations"] = [x for x in case["operations"] if x == "tick" or x["gate"] != "postselect"]
    found = jqram.error_budget(
        dense.as_circuit(case), state_of(case), Noise(**case["noise"]), 10**6
    )
    fidelity = dense.answer(case)[0]
    assert_agree_closely(found.total.infidelity, 1 - fidelity, found.total.stderr)
    for name in "depolarizing", "damping", "gates":
        for key, rate in case["noise"][name].items():
            noise = case["noise"] | {name: case["noise"][name] | {key: rate * 1.001}}
            wanted = (fidelity - dense.answer(case | {"noise": noise})[0]) / 0.001
            share = (found.gates if name == "gates" else found.registers)[key]
            assert share.stderr < 0.02 * wanted
            assert_agree(share.value, wanted, share.stderr)
    assert found.registers["flag"] == (0, 0)
    parts = [*found.registers.values(), *found.gates.values()]
    assert found.steps.value.sum() == pytest.approx(sum(part.value for part in parts))


def test_each_step_owes_what_its_faults_cost():
    """A phase flip on the work qubit matters only while that holds the address."""
    design = Circuit(address=1, bus=1, work=1).tick().cnot("address", "work").tick().tick()
    design.cnot("address", "work").tick().noise(jqram.bit_flip(5e-4), "bus").tick()
    channels = [jqram.dephasing({"work": 1e-4}), jqram.bit_flip({"bus": 3e-4}, "start")]
    noise = Noise(channels=channels, sites="all", gates=1e-15)
    found = jqram.error_budget(design, State.uniform(design), noise)
    wanted = np.array([3, 0, 1, 1, 0, 5]) * 1e-4
    assert (np.abs(found.steps.value - wanted) < 4 * found.steps.stderr + 1e-6).all()
    assert found.steps.stderr.max() < 2e-6
    bars = jqram.plot.error_budget(found).containers[-1]
    assert [bar.get_width() for bar in bars][:3] == [x.value for x in found.registers.values()]
    line = jqram.plot.error_budget(found, by="step").lines[0]
    np.testing.assert_array_equal(line.get_ydata(), found.steps.value)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda x: x.h("work", where={"bus": 1}), r"needs pairs, but a gate on work\[0\] branches"),
        (lambda x: x.postselect("work"), "has a postselect"),
        (lambda x: x.noise(jqram.bit_flip(1), "work"), "nearly every shot"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(ValueError, match=cause):
        jqram.error_budget(build(Circuit(address=1, bus=1, work=1)), State([0], [0], [1]))


@pytest.mark.parametrize("routers", ["qutrit", pytest.param("qubit", marks=pytest.mark.slow)])
def test_the_shares_of_a_tree(routers):
    qram = jqram.QRAM([1, 0, 1, 1], routers=routers)
    state = State.uniform(qram)

    def noise_of(router, data, swap, routing):
        gates = {"internal_swap": swap, "routing": routing}
        return Noise({"router": router, "data": data}, gates=gates)

    rates = np.array([4e-3, 2e-3, 5e-3, 3e-3])
    found = jqram.error_budget(qram, state, noise_of(*rates))
    assert (list(found.registers), list(found.gates)) == (["router", "data"], [2, 3])
    total = jqram.fidelity(qram, state, noise_of(*rates), method="exact").infidelity
    assert_agree_closely(found.total.infidelity, total, found.total.stderr)
    shares = [*found.registers.values(), *found.gates.values()]
    for share, raised in zip(shares, rates * (1 + 1e-4 * np.eye(4)), strict=True):
        higher = jqram.fidelity(qram, state, noise_of(*raised), method="exact").infidelity
        assert_agree_closely(share.value, (higher - total) / 1e-4, share.stderr)
    assert found.steps.value.sum() == pytest.approx(sum(share.value for share in shares))
    assert jqram.error_budget(qram, state).registers["router"] == (0, 0)
