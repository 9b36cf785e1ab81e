"""The fidelity of a circuit, against density matrices and against the tree's engine."""

import pickle

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jqram
from jqram import Channel, Circuit, Noise, State
from jqram.architectures import bucket_brigade
from jqram.engines.circuit.methods.pairs import sizing
from jqram.runtime import executables
from tests.cases import (
    assert_agree,
    assert_agree_closely,
    assert_suits_an_accelerator,
    designs,
    state_of,
)
from tests.circuits import dense
from tests.circuits.random_designs import random_design, unusual_channels

CASES = designs("circuits")
slow = pytest.mark.slow


def assert_matches(found, fidelity, success):
    assert_agree(found.fidelity, fidelity, found.stderr, 1e-7, sigmas=4.5)
    assert_agree(found.success, success, found.success_stderr, 1e-7, sigmas=4.5)


def reference_rows():
    """The quick run has each kind of noise and of design, but not each program."""
    for index, case in enumerate(CASES):
        for method in ["pairs"] * (case["style"] != "branching") + ["full"]:
            for row in case["rows"]:
                is_quick = index in ((0, 7, 10) if method == "pairs" else (13,))
                name = f"{index}-{case['style']}-{method}-{row['postselect']}"
                yield pytest.param(case, row, method, id=name, marks=[slow] * (not is_quick))


@pytest.mark.parametrize(("case", "row", "method"), list(reference_rows()))
def test_reference(case, row, method):
    design, noise = dense.as_circuit(case), Noise(**case["noise"])
    shots = 200_000 if method == "pairs" else 8192
    found = jqram.fidelity(
        design, state_of(case), noise, shots, 1, method, postselect=row["postselect"]
    )
    assert found.method == method
    assert found.stderr < (0.0015 if method == "pairs" else 0.006)
    assert_matches(found, row["fidelity"], row["success"])


@pytest.mark.parametrize("case", [CASES[3], CASES[7]], ids=["3", "7"])
def test_the_dense_simulation_gives_the_reference(case):
    row = case["rows"][1]
    assert dense.answer(case, ["work"]) == pytest.approx(
        (row["fidelity"], row["success"]), abs=1e-9
    )


@pytest.mark.sharp
@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from(["active", "all", "start"]), st.booleans())
def test_pairs_of_random_designs(seed, sites, is_selected):
    """Damping beyond a gate that branches tests a pair's weight, and its second lane."""
    rates = {"damping": {"address": 0.04, "bus": 0.03, "work": 0.01}, "heating": {"flag": 0.02}}
    case = random_design(seed, rates | {"depolarizing": 2e-3, "gates": {1: 0.01}, "sites": sites})
    selected = ["flag", "work"] * is_selected
    design, noise = dense.as_circuit(case), Noise(**case["noise"])
    found = jqram.fidelity(design, state_of(case), noise, 150_000, seed, postselect=selected)
    assert (found.method, found.stderr < 0.01) == ("pairs", True)
    assert_matches(found, *dense.answer(case, selected))


@slow
@pytest.mark.parametrize("name", unusual_channels())
def test_unusual_channels_and_wide_gate_errors(name):
    kraus, case = unusual_channels()[name], random_design(5, {"gates": {2: 0.03, 4: 0.05, 5: 1.0}})
    on = [["address", 1], ["work", 0]][: kraus.shape[1] // 2]
    case["operations"][8:8] = [{"gate": "noise", "on": on, "kraus": kraus}, "tick"]
    design, noise, wanted = dense.as_circuit(case), Noise(**case["noise"]), dense.answer(case)
    found = jqram.fidelity(design, state_of(case), noise, 8192 if "turn" in name else 200_000)
    assert found.method == ("full" if "turn" in name else "pairs")
    assert_matches(found, *wanted)
    assert_matches(jqram.fidelity(design, state_of(case), noise, 4096, 1, "full"), *wanted)


@slow
def test_a_gate_error_on_twenty_qubits():
    """Only the four bus qubits count, and each is flipped in half of the errors."""
    design = Circuit(address=1, bus=4, work=16).negate({"bus": 15, "work": 1})
    found = jqram.fidelity(design, State([0], [0], [1]), Noise(gates=0.1), 100_000)
    assert_agree_closely(found.infidelity, 0.1 * 15 / 16, found.stderr)


def test_t1_and_t2_by_register():
    design = Circuit(address=1, bus=1, work=1).tick().tick().tick()
    thermal = jqram.thermal_relaxation({"address": 20}, {"address": 15, "bus": 30}, 1, sites="all")
    found = jqram.fidelity(design, State.uniform(design), Noise(channels=[thermal]), 100_000)
    assert_agree_closely(found.infidelity, (1 - np.exp(-3 / 15)) / 2, found.stderr)


def on_the_tree(name, rate):
    return Noise(**{name: {"router": rate, "data": rate}}, sites="all")


@pytest.mark.parametrize(
    ("n", "routers", "name", "rate"),
    [
        (4, "qubit", "depolarizing", 2e-3),
        (4, "qubit", "damping", 1e-2),
        (4, "qutrit", "damping", 5e-3),
        *(
            pytest.param(*row, marks=slow)
            for n in range(5, 11)
            for row in (
                (n, "qubit", "depolarizing", 0.1 / n**3),
                (n, "qubit" if n % 2 else "qutrit", "damping", 0.2 / n**2),
            )
        ),
    ],
)
def test_the_papers_query_equals_the_trees_engine(n, routers, name, rate):
    qram, noise = jqram.QRAM.random(n, 1 + n % 2, seed=n, routers=routers), on_the_tree(name, rate)
    state = State.random(qram, 24, seed=n) if n == 4 else State.uniform(qram)
    ours, tree = (
        jqram.fidelity(x, state, noise, rtol=0.008, method="pairs")
        for x in (bucket_brigade(qram), qram)
    )
    assert_agree_closely(ours.infidelity, tree.infidelity, ours.stderr, tree.stderr)


@slow
def test_whole_trajectories_of_the_papers_query():
    qram, noise = jqram.QRAM.random(4, routers="qubit"), on_the_tree("depolarizing", 3e-3)
    ours = jqram.fidelity(bucket_brigade(qram), State.uniform(qram), noise, 20_000, method="full")
    tree = jqram.fidelity(qram, State.uniform(qram), noise, 100_000)
    assert_agree_closely(ours.infidelity, tree.infidelity, ours.stderr, tree.stderr)


@pytest.mark.parametrize("rate", [pytest.param(1e-2, marks=slow), 1e-7])
def test_intervals_cover_and_the_relative_error_does_not_grow(rate):
    case = CASES[6] | {"noise": {"depolarizing": rate, "damping": rate}}
    inputs = dense.as_circuit(case), state_of(case), Noise(**case["noise"])
    wanted = 1 - dense.answer(case)[0]
    runs = [jqram.fidelity(*inputs, 2000, seed) for seed in range(200)]
    intervals = np.array([run.infidelity_interval() for run in runs])
    assert 0.9 < np.mean((intervals[:, 0] <= wanted) & (wanted <= intervals[:, 1])) < 0.99
    assert max(run.relative_error for run in runs) < 0.06


@pytest.mark.parametrize("method", ["pairs", pytest.param("full", marks=slow)])
def test_a_seed_gives_one_result_under_any_budget(method):
    case = CASES[9 if method == "full" else 6]
    inputs = dense.as_circuit(case), state_of(case), Noise(**case["noise"]), 700, 3, method
    roomy = jqram.fidelity(*inputs)
    assert 0.05 < roomy.infidelity < 0.35
    for options in {"memory_budget": 1 << 16}, {"batch_size": 97}:
        assert jqram.fidelity(*inputs, **options) == roomy


def test_a_second_design_compiles_nothing():
    def run(case, rate):
        jqram.fidelity(dense.as_circuit(case), state_of(case), Noise(rate), 10)
        return len(executables.loaded)

    assert run(CASES[0], 1e-2) == run(CASES[7], 1e-6)


def test_a_design_that_grows_is_prepared_again():
    design, state = Circuit(address=1, bus=1), State([1], [0], [1])
    assert str(jqram.fidelity(design, state)) == "fidelity 1, infidelity 0 (pairs, 10,000 shots)"
    assert jqram.fidelity(design.noise(jqram.bit_flip(1.0), "bus"), state).fidelity == 0


def test_look_ups_are_gates_to_pairs():
    qram, design = jqram.QRAM([3, 1, 0, 2]), Circuit(address=2, bus=2)
    design.query(qram, "address", "bus").noise(jqram.damping(0.2), "bus")
    design.xor(lambda x: x // 2, "address", "bus")
    found = jqram.fidelity(design, State([0, 2], [0, 0], [1, 1]), shots=100_000)
    assert found.method == "pairs"
    assert_agree_closely(found.infidelity, 1 - (1 + 0.8) ** 2 / 4, found.stderr)


@slow
def test_a_noisy_query_is_noise():
    qram, noise = jqram.QRAM([1, 0, 1, 1], routers="qubit"), Noise(0.02)
    design, state = (
        Circuit(address=2, bus=1).query(qram, "address", "bus", noise),
        State.uniform(qram),
    )
    found = jqram.fidelity(design, state, shots=3000)
    assert_agree(
        found.fidelity, jqram.fidelity(qram, state, noise, method="exact").fidelity, found.stderr
    )


@slow
@pytest.mark.parametrize(
    ("method", "platform"), [("pairs", "cpu"), ("pairs", "cuda"), ("full", "cpu")]
)
def test_the_sampler_gives_the_shots_of_fidelity(method, platform, monkeypatch):
    monkeypatch.setattr(sizing, "_ACCELERATOR_WORDS", 1 << 9)  # a CPU would take long to fill one
    case = CASES[9]
    inputs = dense.as_circuit(case), state_of(case), Noise(**case["noise"])
    shots = 20_000 if method == "pairs" else 1000
    sample = pickle.loads(pickle.dumps(jqram.sampler(*inputs, shots, method, platform)))
    run = jax.jit(lambda sample, key: sample(key)).lower(sample, jax.random.key(4))
    wanted = jqram.fidelity(*inputs, shots, 4, method).infidelity
    assert run.compile()(sample, jax.random.key(4)).mean() == pytest.approx(wanted, rel=1e-5)
    if platform == "cuda":
        assert_suits_an_accelerator(run.as_text())


@pytest.mark.parametrize("method", ["pairs", "full"])
@pytest.mark.parametrize("ending", ["", "reset"])
def test_garbage_is_named_with_an_input_that_shows_it(method, ending):
    design = Circuit(address=3, bus=1, work=4).h("bus").x(3)
    design.x(design["work"][2], where={"address": 5}).cz(design["work"][2], "bus").h("bus")
    design = design.reset("work") if ending else design
    when = "measured or reset" if ending else "at the end"
    with pytest.raises(ValueError, match=rf"garbage in work\[2\].*{when}.*address = 5, bus = 0"):
        jqram.fidelity(design, State.uniform(design), method=method)
    assert jqram.fidelity(design, State([1, 2], [0, 1], [1, 1]), method=method).fidelity == 1


def test_a_measurement_that_is_corrected_leaves_no_garbage():
    """Gidney's way to undo an AND, arXiv:1709.06648."""
    design = Circuit(address=2, bus=1, work=1).x("work", where={"address": 3}).cnot("work", "bus")
    design.h("work").measure("work").negate({"address": 3, "work": 1}).reset("work")
    found = jqram.fidelity(design, State.uniform(design), shots=100)
    assert (found.method, found.infidelity) == ("pairs", 0)
    assert jqram.fidelity(design, State.uniform(design), shots=100, method="full").infidelity == 0


def test_states_take_a_design(tmp_path):
    design, qram = Circuit(work=3, bus=2, address=3), jqram.QRAM.random(3, 2)
    vector = State.random(qram, 9, seed=1).to_dense(qram)
    np.save(tmp_path / "state.npy", vector)
    states = State.random(design, 9, 1), State.from_dense(design, vector)
    for state in (*states, jqram.load_state(tmp_path / "state.npy", design)):
        np.testing.assert_allclose(state.to_dense(design), vector, atol=1e-15)
    assert len(State.uniform(design)) == 8


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise": Noise({"wrok": 0.1})}, "key of depolarizing must be one of 'address'.*'wrok'"),
        ({"noise": Noise({"router": 0.1})}, "got 'router'"),
        ({"noise": Noise([0.1, 0.2])}, "by layer or by node"),
        ({"noise": Noise(0.1, sites="inner")}, "layers of a tree"),
        ({"noise": Noise(gates={"routing": 0.1})}, "by the number of qubits"),
        ({"noise": Noise(channels=[Channel([np.eye(4)])])}, "give it to Circuit.noise"),
        ({"postselect": "bus"}, "postselect must be one of 'work'"),
        ({"postselect": 2}, "postselect must be one of 'work'"),
        ({"method": "best"}, "of a Circuit, method"),
        ({"state": State([4], [0], [1])}, "out of range"),
        ({"qram": Circuit(a=2, bus=1)}, 'needs the registers "address" and "bus"'),
        ({"qram": Circuit(address=2, bus=1).x(0).repeat(10**9)}, r"past the limit of 2\*\*22"),
        (
            {"qram": Circuit(address=2, bus=1, w=1).h("w", {"bus": 1}), "method": "pairs"},
            "w.0. branches",
        ),
        ({"qram": Circuit(address=2, bus=30).h("bus")}, "fewer Hadamards"),
        ({"qram": Circuit(address=2, bus=1).postselect("bus", 1)}, "keeps nothing"),
        ({"qram": jqram.QRAM([0, 1]), "noise": Noise({"work": 0.1})}, "for a QRAM, a key"),
        ({"qram": jqram.QRAM([0, 1]), "noise": Noise(gates={2: 0.1})}, "for a QRAM, a key"),
    ],
)
def test_bad_input(options, cause):
    usual = {"qram": Circuit(address=2, bus=1, work=1), "state": State([0], [0], [1])}
    with pytest.raises(ValueError, match=cause):
        jqram.fidelity(**usual | options)


def test_the_memory_budget_reaches_the_ideal_output(monkeypatch):
    budgets = []

    def run(*arguments):
        budgets.append(arguments[-1].total)
        return jqram.Run(*arguments)

    monkeypatch.setattr("jqram.engines.circuit.methods.ideal.Run", run)
    design = Circuit(address=1, bus=1).cnot("address", "bus")
    jqram.fidelity(design, State.uniform(design), Noise(0.1), 10, 0, "full", memory_budget=3e9)
    assert budgets == [3e9]
