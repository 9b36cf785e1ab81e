"""Every way of sampling against the exact method, closely enough to see an error of 5%.

The reference answers have weak noise, where that would take millions of shots. So they check the
exact method to nine digits, and this file has strong noise.
"""

import pytest

import jqram
from jqram import Noise
from tests.cases import QUBITS_ARE_SLOW, assert_agree, assert_agree_closely

pytestmark = pytest.mark.parametrize("routers", QUBITS_ARE_SLOW)


def tiny(routers):
    qram = jqram.QRAM([1, 0, 1, 1], routers=routers)
    return qram, jqram.State.random(qram, 5)


@pytest.mark.parametrize(
    "noise",
    [
        Noise(gates={"routing": 0.05, "internal_swap": 0.03}),
        Noise(
            0.01, channels=[jqram.thermal_relaxation(30, 20, 1, "all"), jqram.heating(0.1, "start")]
        ),
        Noise(0.01, jqram.per_node({(1, 0): 0.2, (1, 1): 1.0}, 0.01)),
    ],
    ids=["gates", "thermal", "nodes"],
)
def test_hardware_noise(routers, noise):
    for postselect in 0, 1:
        exact = jqram.fidelity(*tiny(routers), noise, method="exact", postselect=postselect)
        for method in "pairs", "pruned":
            found = jqram.fidelity(
                *tiny(routers), noise, method=method, postselect=postselect, rtol=0.011
            )
            assert_agree_closely(found.infidelity, exact.infidelity, found.stderr)
            assert_agree(found.success, exact.success, found.success_stderr)


@pytest.mark.parametrize(
    "noise", [Noise(0.03), Noise(0.01, 0.02, 0.01)], ids=["unitary", "damping"]
)
@pytest.mark.parametrize("method", ["pairs", "pruned"])
def test_filtration(routers, noise, method):
    exact = jqram.filtration(*tiny(routers), noise, 2, method="exact")
    found = jqram.filtration(*tiny(routers), noise, 2, method=method, rtol=0.009)
    assert_agree_closely(found.infidelity, exact.infidelity, found.stderr)
    assert_agree_closely(found.success, exact.success, found.success_stderr)
    assert_agree_closely(found.base_infidelity, exact.base_infidelity, found.base_stderr)


def test_the_query_as_a_gate(routers):
    (qram, state), noise = tiny(routers), Noise(0.02, 0.04, 0.01)
    circuit = jqram.Circuit(address=2, bus=1).query(qram, "address", "bus", noise)
    run = circuit.run(
        8192, initial=jqram.SparseState.from_dense(circuit.widths, state.to_dense(qram))
    )
    ideal = jqram.State(state.addresses, state.data ^ qram.read(state.addresses), state.amplitudes)
    found = run.fidelity(["address", "bus"], ideal.to_dense(qram))
    exact = jqram.fidelity(qram, state, noise, method="exact")
    assert_agree_closely(1 - found.value, exact.infidelity, found.stderr)
