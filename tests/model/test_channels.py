"""A channel is its action, whichever Kraus form or package it comes in."""

import cirq
import numpy as np
import pennylane as qml
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import quantum_info
from qiskit.circuit.library import XGate
from qiskit_aer import noise as aer

import jqram
from jqram.model.decomposition import canonical
from tests.cases import assert_agree
from tests.literal import Literal, channel, pauli

QRAM = jqram.QRAM([0, 1, 1, 0], routers="qubit")
UNIFORM = jqram.State.uniform(QRAM)
X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def choi(kraus):
    return sum(np.outer(k, np.conj(k)) for k in map(np.ravel, kraus))


def mixed(kraus, seed=0):
    """Another Kraus form: a random isometry of the operators."""
    shape = len(kraus) + 1, len(kraus), 2
    isometry = np.linalg.qr(np.random.default_rng(seed).normal(size=shape) @ [1, 1j])[0]
    return np.tensordot(isometry, kraus, 1)


def through_choi(kraus):
    weight, vectors = np.linalg.eigh(choi(mixed(kraus)))
    return (vectors * np.sqrt(weight.clip(0))).T.reshape(-1, *np.shape(kraus[0]))


def run(noise, method="pairs", qram=QRAM):
    return jqram.fidelity(qram, UNIFORM, noise, 2000, method=method)


def own(*kraus, **options):
    return jqram.Noise(channels=[jqram.Channel(*kraus, **options)])


def assert_same(noise, expected, qram=QRAM, rel=1e-6):
    """The same value and error bar from the same seed, and so the same cost."""
    for method in ("exact", "pairs", "pruned"):
        found, wanted = run(noise, method, qram), run(expected, method, qram)
        assert (found.infidelity, found.stderr) == pytest.approx(
            (wanted.infidelity, wanted.stderr), rel=rel, abs=0
        )


def test_rounding_is_no_superposition():
    kraus = [np.diag([1, 0.99**0.5]), [[0, 0.1], [0, 1e-13]]]
    assert_same(own(kraus), jqram.Noise(damping=0.01))


def test_mixed_paulis_are_plain_depolarizing():
    errors = [(X + Z) / 2**0.5, (X - Z) / 2**0.5, Y]
    assert_same(own([0.97**0.5 * np.eye(2), *0.1 * np.array(errors)]), jqram.Noise(0.03))


@pytest.mark.parametrize("name", ["depolarizing", "damping", "heating"])
@pytest.mark.parametrize(
    ("form", "rate", "rel"),
    [
        (mixed, 0.02, 1e-6),
        (mixed, 1e-14, 1e-6),
        (through_choi, 1e-6, 1e-6),
        (lambda kraus: mixed(kraus).astype(np.complex64), 0.02, 1e-4),
    ],
)
def test_any_form_of_a_built_in_channel(name, form, rate, rel):
    sets = [form(channel(name, d, rate)) for d in (2, 3)]
    assert_same(own(*sets), jqram.Noise(**{name: rate}), jqram.QRAM([1, 0, 0, 1]), rel)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [None, 1, 0.5])
def test_two_operators_near_the_identity_make_no_jumps(rate):
    thermal, share = cirq.generalized_amplitude_damp(0.9, 1e-5), rate or 1
    noise = own(cirq.kraus(thermal), rate=rate)
    kraus = [(1 - share) ** 0.5 * np.eye(2), *share**0.5 * np.array(cirq.kraus(thermal))]
    expected = Literal(QRAM.memory, 1, "qubit").mean_fidelity(UNIFORM, "active", lambda *_: [kraus])
    assert run(noise, "exact").fidelity == pytest.approx(expected, abs=1e-12)
    found, plain = run(noise), run(jqram.Noise(0, 9e-6 * share, 1e-6 * share))
    assert_agree(found.fidelity, expected, found.stderr)
    assert found.stderr < 1.2 * plain.stderr


@pytest.mark.slow
def test_whole_states_of_a_deep_tree_under_such_a_channel():
    noise = own(cirq.generalized_amplitude_damp(0.9, 1e-9), qudit="data")
    (shot,) = jqram.query(jqram.QRAM.random(24), jqram.State([5], [0], [1]), noise)
    assert len(shot.faults) < 5


@pytest.mark.slow
@settings(max_examples=10)
@given(
    st.sampled_from([2, 3]),
    st.integers(1, 12),
    st.sampled_from([1, 0.3, 1e-4]),
    st.integers(0, 999),
)
def test_any_form_of_any_monomial_channel(d, count, strength, seed):
    rng = np.random.default_rng(seed)
    entries = (rng.normal(size=(count, d, 2)) @ [1, 1j]) * (rng.random((count, d)) < 0.8)
    entries[0] += entries[0] == 0
    entries *= strength**0.5 / np.linalg.norm(entries, axis=0)
    kraus = [np.eye(d)[rng.permutation(d)] * row for row in entries]
    kraus.append((1 - strength) ** 0.5 * np.diag(np.exp(1j * rng.normal(size=d) * (seed % 2))))
    for form in (np.array(kraus), mixed(kraus, seed), through_choi(kraus)):
        found = canonical(form)
        assert max(np.count_nonzero(found, axis=axis).max() for axis in (1, 2)) == 1
        np.testing.assert_allclose(choi(found), choi(kraus), atol=1e-13 + 1e-7 * strength, rtol=0)


@pytest.mark.parametrize(
    "kraus",
    [
        [np.cos(1e-8) * np.eye(2) - 1j * np.sin(1e-8) * X],
        [(1 - 1e-9) ** 0.5 * np.eye(2), (1e-9 / 2) ** 0.5 * (X + Z)],
        [0.6 * np.eye(3), 0.8 * np.fft.fft(np.eye(3)) / 3**0.5],
        # Each pair of entries here lies on some permutation, but no split among them exists.
        [(np.eye(3) + 1j * pauli(3, 1, 0) @ np.eye(3)[[0, 2, 1]]) / 2**0.5],
    ],
)
def test_a_true_superposition_is_not_sampled_however_weak(kraus):
    noise = own(kraus, qudit="router" if len(kraus[0]) == 3 else "data")
    with pytest.raises(ValueError, match=r"superposition|two levels"):
        run(noise, qram=jqram.QRAM([1, 0, 0, 1]))


DECAY = channel("damping", 2, 0.01)
LOWERING = qutip.liouvillian(None, [(-np.log(0.99)) ** 0.5 * qutip.destroy(2)]).expm()


@pytest.mark.parametrize(
    "given",
    [
        quantum_info.Kraus(DECAY),
        quantum_info.Kraus(DECAY).to_instruction(),
        *(
            getattr(quantum_info, form)(quantum_info.Kraus(DECAY))
            for form in ("Choi", "PTM", "Chi")
        ),
        quantum_info.Stinespring(quantum_info.Kraus(DECAY)),
        [quantum_info.Operator(one) for one in DECAY],
        aer.amplitude_damping_error(0.01),
        cirq.amplitude_damp(0.01),
        cirq.amplitude_damp(0.01).on(cirq.LineQubit(0)),
        [qutip.Qobj(one) for one in DECAY],
        qml.AmplitudeDamping(0.01, wires=0),
        qml.QubitChannel(DECAY, wires=0),
        LOWERING,
        qutip.to_choi(LOWERING),
    ],
    ids=lambda given: type(given).__name__,
)
def test_damping_from_other_packages(given):
    assert_same(own(given), jqram.Noise(damping=0.01))


@pytest.mark.parametrize(
    "given",
    [
        aer.depolarizing_error(4e-12 / 3, 1),
        aer.PauliError(list("IXYZ"), [1 - 1e-12, *[1e-12 / 3] * 3]),
        cirq.depolarize(1e-12),
    ],
    ids=lambda given: type(given).__name__,
)
def test_weak_noise_from_other_packages_goes_straight_into_a_noise(given):
    assert_same(jqram.Noise(channels=[given]), jqram.Noise(1e-12), rel=1e-3)


@pytest.mark.parametrize(
    "gate", [XGate(), quantum_info.Pauli("X"), cirq.X, qml.X(0), qutip.sigmax()], ids=str
)
def test_gates_from_other_packages(gate):
    assert_same(own(gate, rate=0.01), jqram.Noise(channels=[jqram.bit_flip(0.01)]))
    assert jqram.filter_operation([X], [1, 0], ideal=gate).base_fidelity == 1


def test_phases_and_qutrits_from_other_packages():
    kraus = [0.8 * np.diag([1, 1j, 1]), 0.6 * pauli(3, 1, 1)]
    qram = jqram.QRAM([1, 0, 0, 1])
    expected = run(own(kraus, qudit="router"), "exact", qram).fidelity
    state = [1, 2j, 3]
    filtered = jqram.filter_operation(kraus, state).fidelity
    for form in (
        quantum_info.SuperOp(quantum_info.Kraus(kraus)),
        qutip.kraus_to_super([qutip.Qobj(one) for one in kraus]),
    ):
        assert run(own(form, qudit="router"), "exact", qram).fidelity == pytest.approx(expected)
        assert jqram.filter_operation(form, state).fidelity == pytest.approx(filtered)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (cirq.IdentityGate(4), "2 × 2 or 3 × 3"),
        (quantum_info.SuperOp(np.eye(4)[[0, 2, 1, 3]]), "completely positive"),
        (qutip.destroy(2), "trace"),
    ],
)
def test_foreign_objects_that_are_no_such_channel(given, cause):
    with pytest.raises(ValueError, match=cause):
        jqram.Channel(given)


@pytest.mark.parametrize(
    "kind",
    [qutip.Qobj, quantum_info.Statevector, lambda v: v[:, None], lambda v: v[:, None].tolist()],
)
def test_kets_and_columns_are_states(kind):
    vector = jqram.State.random(QRAM, 8).to_dense(QRAM)
    np.testing.assert_allclose(jqram.State.from_dense(QRAM, kind(vector)).to_dense(QRAM), vector)
    assert jqram.filter_operation([np.eye(8)], kind(vector)).fidelity == 1


def test_a_bra_is_no_state():
    with pytest.raises(ValueError, match="bra"):
        jqram.State.from_dense(QRAM, qutip.basis(8, 1).dag())


@pytest.mark.slow
def test_a_rare_small_rotation_can_still_be_reweighted():
    turn = np.diag([1, np.exp(0.01j)])
    for mixture in (jqram.Channel([turn], rate=0.1), jqram.Channel([0.8 * np.eye(2), 0.6 * turn])):
        noise = jqram.Noise(1e-4, channels=[mixture])
        f = jqram.response(QRAM, UNIFORM, noise, 20_000)
        assert_agree(float(f(noise)), run(noise, "exact").infidelity, float(f.stderr(noise)))
