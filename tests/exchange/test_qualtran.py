"""Qualtran's look-ups, with their ANDs undone as Qualtran undoes them."""

import numpy as np
import pytest

import jqram

pytestmark = pytest.mark.slow  # Qualtran takes long to import

WORDS = [3, 0, 2, 1, 1, 3, 0, 2, 2, 2, 1, 0, 3, 1, 3, 0]


@pytest.fixture(autouse=True)
def _needs_qualtran():
    pytest.importorskip("qualtran")


def cost_of(bloq):
    from qualtran.resource_counting import QECGatesCost, get_cost_value

    return get_cost_value(bloq, QECGatesCost())


def assert_looks_up(design):
    """Every word, with no phase between the addresses, whatever the outcomes."""
    state = jqram.State.random(design, 40, seed=1)
    for final in design.run(4, initial=state).states():
        address = final.values("address")
        wanted = state.amplitude(address, final.values("bus") ^ np.array(WORDS)[address])
        assert abs(np.vdot(wanted, final.amplitudes)) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("through_cirq", [False, True])
def test_qrom(through_cirq):
    import cirq
    from qualtran.bloqs.data_loading.qrom import QROM

    bloq = QROM.build_from_data(WORDS)
    if through_cirq:
        qubits = cirq.LineQubit.range(6)
        design = jqram.as_circuit(
            cirq.Circuit(bloq.on(*qubits)), address=qubits[:4], bus=qubits[4:]
        )
    else:
        design = jqram.as_circuit(bloq)
    assert_looks_up(design)
    theirs = cost_of(bloq)
    ours = design.resources()
    assert (ours.toffolis, ours.measurements) == (theirs.and_bloq, theirs.measurement)
    assert ours.t_gates == theirs.total_t_count()
    inputs = design, jqram.State.uniform(design), jqram.Noise(gates=1e-3, readout=1e-2)
    found = jqram.fidelity(*inputs, shots=100_000, method="pairs")
    wanted = jqram.fidelity(*inputs, method="exact")
    assert abs(found.fidelity - wanted.fidelity) < 4 * found.stderr < 0.003


@pytest.mark.parametrize("is_dirty", [False, True])
def test_select_swap(is_dirty):
    from qualtran.bloqs.data_loading.select_swap_qrom import SelectSwapQROM

    bloq = SelectSwapQROM.build_from_data(WORDS, log_block_sizes=1, use_dirty_ancilla=is_dirty)
    design = jqram.as_circuit(bloq)
    assert_looks_up(design)
    assert design.resources().t_gates == cost_of(bloq).total_t_count()
    assert design.resources().measurements == cost_of(bloq).measurement
    assert jqram.fidelity(design, jqram.State.uniform(design), method="pairs").infidelity == 0


def test_qroam_clean():
    """It leaves the rest of a block in its junk registers, which must count as bus."""
    from qualtran.bloqs.data_loading.qroam_clean import QROAMClean

    bloq = QROAMClean.build_from_data(WORDS, log_block_sizes=1)
    design = jqram.as_circuit(bloq)
    assert design.resources().t_gates == cost_of(bloq).total_t_count()
    with pytest.raises(ValueError, match=r"garbage in junk"):
        jqram.fidelity(design, jqram.State.uniform(design))
    design = jqram.as_circuit(bloq, address="selection", bus=["target0_", "junk_target0_"])
    wanted = bloq.tensor_contract().sum(axis=1) / 4
    assert np.abs(wanted.reshape(16, 4, 4)).sum(axis=2).argmax(axis=1).tolist() == WORDS
    found = jqram.density_matrix(design, jqram.State.uniform(design), method="exact").value
    np.testing.assert_allclose(found, np.outer(wanted, wanted.conj()), atol=1e-9)
