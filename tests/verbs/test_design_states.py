"""Whole states of a design, their faults, and replay."""

import pickle
from itertools import chain

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jqram
from jqram import Circuit, Noise, QubitFault, QubitJump, State
from jqram.architectures import bucket_brigade, qrom
from tests.cases import assert_agree, state_of
from tests.circuits import dense
from tests.circuits.random_designs import random_design

slow = pytest.mark.slow
QRAM = jqram.QRAM([1, 0, 1, 1], routers="qubit")


def vector_of(shot, design):
    """On all qubits, with the first register the most significant."""
    values = {"address": shot.addresses, "bus": shot.data} | shot.work
    index = 0
    for name, width in design.widths.items():
        index = (index << width) | values[name]
    vector = np.zeros(1 << sum(design.widths.values()), complex)
    np.add.at(vector, index, shot.amplitudes)
    return vector


def assert_same_shot(first, second):
    for name in "addresses", "data", "tree_ids":
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    np.testing.assert_allclose(first.amplitudes, second.amplitudes, atol=2e-6)
    np.testing.assert_equal((first.work, first.records), (second.work, second.records))
    assert (first.fidelity, first.success) == pytest.approx((second.fidelity, second.success), 1e-5)


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_replay_against_a_literal_simulation(seed):
    rng = np.random.default_rng(seed)
    case = random_design(seed, {})
    gates = [x for x in case["operations"] if x != "tick" and x["gate"] not in dense.COLLAPSES]
    steps = [[gate, "tick"] for gate in gates]
    design = dense.as_circuit(case | {"operations": [*chain(*steps)]})
    faults = []
    for step in rng.integers(len(steps), size=3):
        register, index = [("address", 1), ("bus", 0), ("work", 0), ("work", 1)][rng.integers(4)]
        shift, phase = rng.integers(2, size=2)
        faults.append(QubitFault(step + 1, register, index, shift, phase))
        steps[step] += [{"gate": x, "on": [[register, index]]} for x in "z" * phase + "x" * shift]
    wanted = dense.final_state(case | {"operations": [*chain(*steps)]}, is_noisy=False)
    found = vector_of(jqram.replay(design, state_of(case), faults), design)
    np.testing.assert_allclose(np.outer(found, found.conj()), wanted, atol=2e-6)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 6))])
def test_the_faults_of_a_shot_replay_to_it(seed):
    """These designs measure, reset and post-select, and some have several gates in a step."""
    case = random_design(seed, {})
    design = dense.as_circuit(case).noise(jqram.bit_flip(0.1), "bus")
    sites = ["active", "all", "start"][seed % 3]
    noise = Noise(0.01, gates={size: 0.04 for size in range(1, 6)}, sites=sites)
    shots = list(jqram.query(design, state_of(case), noise, 25, seed))
    assert sum(len(shot.faults) for shot in shots) > 15
    for shot in shots:
        if shot.success:
            assert_same_shot(jqram.replay(design, state_of(case), shot.faults), shot)


def test_faults_are_spread_over_the_steps_of_a_wait():
    design = Circuit(address=1, bus=1).x("bus").tick().tick().tick().tick().x("bus").tick()
    shots = jqram.query(design, State([0], [0], [1]), Noise({"bus": 0.01}), 8000)
    steps = np.bincount([fault.step for shot in shots for fault in shot.faults])
    assert steps[0] == 0
    assert np.abs(steps[1:] - 80).max() < 4 * 80**0.5


def test_a_fault_in_a_tree_and_in_its_design_does_the_same():
    design, state = bucket_brigade(QRAM), State.random(QRAM, 5, seed=1)
    for step, layer, position, qudit in (4, 0, 0, "router"), (7, 1, 1, "data"), (9, 1, 0, "router"):
        in_tree = jqram.replay(QRAM, state, [jqram.Fault(step, layer, position, qudit, 1, 1)])
        fault = QubitFault(step, qudit, (1 << layer) - 1 + position, 1, 1)
        in_design = jqram.replay(design, state, [fault])
        assert in_design.fidelity == pytest.approx(in_tree.fidelity, abs=1e-6)
        assert in_design.faults == [fault]


def test_a_shot_shows_its_work_qubits_and_its_records():
    design = Circuit(address=1, bus=1, work=2)
    design.cnot("address", "bus").measure(design["work"], "m")
    shot = jqram.replay(design, State.uniform(design), [QubitFault(0, "work", 1, shift=1)])
    for seen in shot, pickle.loads(pickle.dumps(shot)):
        assert (seen.records, seen.work["work"].tolist()) == ({"m": 2}, [2, 2])
        assert (seen.tree(0), seen.fidelity) == ({("work", 1): 1}, 1)


def test_decays_are_listed_as_jumps_and_are_not_replayed():
    design = qrom(jqram.QRAM([1, 0, 1, 1, 0, 0, 1, 0]))
    state = State([7], [0], [1])
    shots = list(jqram.query(design, state, Noise(damping={"address": 0.01}), 300))
    for shot in shots:
        lost = sum(1 << jump.index for jump in shot.faults if isinstance(jump, QubitJump))
        assert shot.addresses[np.abs(shot.amplitudes).argmax()] == 7 - lost
    with pytest.raises(ValueError, match=r"each fault must be a jqram\.QubitFault"):
        jqram.replay(design, state, next(shot.faults for shot in shots if shot.faults))


@pytest.mark.parametrize("build", [qrom, pytest.param(bucket_brigade, marks=slow)])
def test_batches_are_the_shots_of_query(build):
    design, state = build(QRAM), State.random(QRAM, 6, seed=2)
    inputs = design, state, Noise(0.01, 0.01), 70, 3
    batches = list(jqram.query_batches(*inputs, batch_size=32))
    assert [len(batch.fidelity) for batch in batches] == [32, 32, 6]
    names = "addresses", "data", "amplitudes", "tree_ids", "fidelity"
    columns = (np.concatenate([getattr(batch, name) for batch in batches]) for name in names)
    for shot, *row, fidelity in zip(jqram.query(*inputs), *columns, strict=True):
        matrices = []
        for address, bus, amplitude, tree in row, [getattr(shot, name) for name in names[:4]]:
            vectors = np.zeros((tree.max() + 1, 8), complex)
            np.add.at(vectors, (tree, 2 * address + bus), amplitude)
            matrices.append((vectors.T @ vectors.conj(), vectors[0]))
        np.testing.assert_allclose(matrices[0][0], matrices[1][0], atol=2e-6)
        np.testing.assert_allclose(matrices[0][1], matrices[1][1], atol=2e-6)
        assert fidelity == pytest.approx(shot.fidelity, abs=3e-6)


@slow
def test_means_are_weighted_by_a_postselect():
    design = Circuit(address=1, bus=1, work=1).cnot("address", "work").cnot("work", "bus")
    design.cnot("address", "work").postselect("work")
    inputs = design, State.uniform(design), Noise(0.05, 0.2)
    for verb in jqram.density_matrix, jqram.bus_distribution:
        found, wanted = verb(*inputs), verb(*inputs, method="exact")
        assert (np.abs(found.value - wanted.value) < 4.5 * found.stderr).all()
    found = jqram.mean_over_shots(lambda shot: shot.fidelity, *inputs)
    assert_agree(found.value, jqram.fidelity(*inputs, method="exact").fidelity, found.stderr)


def test_the_bus_is_given_the_address_that_comes_out():
    design = Circuit(address=2, bus=1).cnot(1, "bus").noise(jqram.bit_flip(0.5), 1)
    for method in "auto", "exact":
        found = jqram.bus_distribution(design, State([3], [0], [1]), shots=200, method=method)
        assert found.addresses.tolist() == [2, 3]
        np.testing.assert_allclose(found.value, [[0, 1], [0, 1]], atol=1e-6)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (QubitFault(99, "work", 0), "the fault's step must be"),
        (QubitFault(1, "wrok", 0), "register must be one of 'address'"),
        (QubitFault(1, "bus", 1), "the fault's index in 'bus'"),
        (QubitFault(1, "bus", 0, after=3), r"bus\[0\] has only 0"),
        (jqram.Fault(1, 0, 0, "data"), "must be a jqram.QubitFault"),
    ],
)
def test_bad_faults(fault, cause):
    with pytest.raises(ValueError, match=cause):
        jqram.replay(qrom(QRAM), State.uniform(QRAM), [fault])


def test_a_tree_takes_no_fault_of_a_design():
    with pytest.raises(ValueError, match=r"jqram\.Fault"):
        jqram.replay(QRAM, State.uniform(QRAM), [QubitFault(1, "bus", 0)])
