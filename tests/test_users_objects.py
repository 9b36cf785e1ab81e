"""Seeds, pickles and processes, and that the advice in an error works when it is followed."""

import pickle
import sys

import jax
import numpy as np
import pytest

import jqram
from tests.cases import output_of
from tests.verbs.test_fidelity import word

QRAM = jqram.QRAM([1, 0, 1, 1])
UNIFORM, NOISE = jqram.State.uniform(QRAM), jqram.Noise(0.02)
SEEDED = {
    "memory": lambda seed: jqram.QRAM.random(6, 8, seed).memory.tolist(),
    "state": lambda seed: jqram.State.random(QRAM, 4, seed).amplitudes.tolist(),
    "fidelity": lambda seed: jqram.fidelity(QRAM, UNIFORM, NOISE, 200, seed),
    "query": lambda seed: [shot.faults for shot in jqram.query(QRAM, UNIFORM, NOISE, 9, seed)],
    "filtration": lambda seed: jqram.filtration(QRAM, UNIFORM, NOISE, [1, 2], None, 50, seed),
    "sweep": lambda seed: jqram.sweep([2, 3], depolarizing=0.02, shots=99, seed=seed),
    "memories": lambda seed: jqram.sweep([5, 6], depolarizing=1e-3, shots=9, memory_seed=seed),
    "response": lambda seed: float(jqram.response(QRAM, UNIFORM, NOISE, 200, seed)(NOISE)),
    "circuit": lambda seed: (
        jqram.Circuit(a=1).h("a").measure("a").run(32, seed).measurements["a"].tolist()
    ),
}


@pytest.mark.parametrize("run", SEEDED.values(), ids=SEEDED)
def test_every_seed_takes_keys_and_generators(run):
    assert run(jax.random.key(7)) == run(jax.random.PRNGKey(7)) == run(7)
    generator = np.random.default_rng(3)
    assert run(np.random.default_rng(3)) == run(generator) != run(generator)


def test_split_keys_and_those_of_other_generators():
    keys = [*jax.random.split(jax.random.key(0)), *jax.random.split(jax.random.key(0, impl="rbg"))]
    assert len({tuple(SEEDED["memory"](key)) for key in keys}) == 4
    with pytest.raises(ValueError, match=r"one number.*got several"):
        SEEDED["memory"](jax.random.split(keys[0]))
    with pytest.raises(ValueError, match=r"use jqram\.sampler"):
        jax.jit(SEEDED["fidelity"])(keys[0])
    with pytest.raises(ValueError, match="shots"):
        jqram.fidelity(QRAM, UNIFORM, NOISE, keys[0])


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize(
    "qram",
    [
        QRAM,
        jqram.QRAM.random(4, 3, seed=1),
        pytest.param(jqram.QRAM(word, 3, address_bits=4), marks=pytest.mark.slow),
    ],
)
def test_inputs_survive_pickling(qram):
    noise = jqram.Noise(1e-3, 1e-3, channels=[jqram.dephasing(1e-3)])
    for state in (jqram.State.uniform(qram), jqram.State.random(qram, 3)):
        result = jqram.fidelity(qram, state, noise, 200)
        again = copied((qram, state, noise))
        assert (jqram.fidelity(*again, 200), again[2]) == (copied(result), noise)
        assert not again[0].memory.flags.writeable
        assert not again[1].amplitudes.flags.writeable


@pytest.mark.parametrize(
    "memory", [[1, 0, 1, 1], pytest.param(lambda address: address & 1, marks=pytest.mark.slow)]
)
def test_a_shot_survives_pickling_before_it_is_looked_into(memory):
    qram, noise = jqram.QRAM(memory, 1, address_bits=2), jqram.Noise(0.05, 0.05)
    for shot in jqram.query(qram, UNIFORM, noise, 5):
        again = copied(copied(shot))
        assert (again.fidelity, again.faults) == (shot.fidelity, shot.faults)
        assert [again.tree(b) for b in range(4)] == [shot.tree(b) for b in range(4)]
    assert len(pickle.dumps(shot)) < 200_000  # it leaves the batch behind


def test_all_else_survives_pickling():
    circuit = jqram.grover(QRAM, NOISE, 1)
    run = circuit.run(16)
    for other in (copied(run), copied(circuit).run(16)):
        np.testing.assert_equal(other.probabilities("address"), run.probabilities("address"))
    state = next(run.states())
    np.testing.assert_equal(copied(state).to_dense(), state.to_dense())

    noise, other = (jqram.Noise(rate, channels=[jqram.bit_flip(0.01)]) for rate in (0.02, 0.03))
    f = jqram.response(QRAM, UNIFORM, noise, 200)
    assert copied(f)(other) == f(other) != f(noise)
    np.testing.assert_equal(copied(f.sensitivity()).infidelity, f.sensitivity().infidelity)

    sample = jqram.sampler(QRAM, UNIFORM, NOISE)
    assert jax.tree.structure(copied(sample)) == jax.tree.structure(sample)
    np.testing.assert_equal(*(jax.device_get(jax.tree.leaves(x)) for x in (copied(sample), sample)))
    values = [
        jqram.Fault(3, 0, 0, "data", 1),
        jqram.theory.fit_power_law([1, 2, 3], [0.1, 0.2, 0.4]),
        *jqram.sweep(2, depolarizing=0.01, level=[None, 1], method="exact"),
    ]
    assert copied(values) == values


FORKED = """
import multiprocessing, jqram

def run(inputs, method):
    return jqram.fidelity(*inputs, 100, method=method).infidelity

qram = jqram.QRAM([1, 0, 1, 1])
inputs = qram, jqram.State.uniform(qram), jqram.Noise(0.01)
with multiprocessing.get_context("fork").Pool(1) as early:
    print(early.apply(run, (inputs, "pairs")) == run(inputs, "pairs"))
with multiprocessing.get_context("fork").Pool(1) as late:
    print(late.apply(run, (inputs, "exact")) == run(inputs, "exact"))
    try:
        late.apply_async(run, (inputs, "pairs")).get(60)
    except RuntimeError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_child_forked_after_a_run_names_spawn(python):
    before, exact, after = output_of(python("-c", FORKED)).splitlines()
    assert (before, exact) == ("True", "True")
    assert 'get_context("spawn")' in after


DEEP = jqram.QRAM.random(30)
ALL, FLIP = jqram.State.uniform(DEEP), [[[0, 1], [1, 0]]]
WEAK = jqram.Noise(1e-9)


def flipping(**options):
    noise = jqram.Noise(channels=[jqram.Channel(FLIP, rate=0.1, **options)])
    return jqram.fidelity(QRAM, UNIFORM, noise, 9)


@pytest.mark.parametrize(
    ("mistake", "advice", "followed"),
    [
        (lambda: jqram.QRAM([6, 1, 4]), "pass pad=0", lambda: jqram.QRAM([6, 1, 4], pad=0)),
        (
            lambda: jqram.sweep(memory=[6, 1, 4]),
            "pass pad=0",
            lambda: jqram.sweep(memory=[6, 1, 4], pad=0, shots=9),
        ),
        (
            lambda: jqram.QRAM([6, 1], address_bits=3),
            "pass pad=0",
            lambda: jqram.QRAM([6, 1], address_bits=3, pad=0),
        ),
        (lambda: DEEP.memory, r"qram\.read", lambda: len(DEEP.read([5]))),
        (lambda: ALL.addresses, r"\.amplitude", lambda: ALL.amplitude(*np.array([[5], [0]])).all()),
        (
            lambda: jqram.query(DEEP, ALL, WEAK),
            r'jqram\.fidelity with method="pairs"',
            lambda: jqram.fidelity(DEEP, ALL, WEAK, 9, method="pairs"),
        ),
        (
            lambda: jqram.fidelity(QRAM, np.ones(8), NOISE),
            r"State\.from_dense\(qram, vector\)",
            lambda: jqram.fidelity(QRAM, jqram.State.from_dense(QRAM, np.ones(8)), NOISE, 9),
        ),
        (flipping, 'qudit="data"', lambda: flipping(qudit="data")),
        (
            lambda: jqram.to_qasm(QRAM),
            'routers="qubit"',
            lambda: jqram.to_qasm(jqram.QRAM(QRAM.memory, routers="qubit")),
        ),
    ],
)
def test_advice_works_when_followed(mistake, advice, followed):
    with pytest.raises(ValueError, match=advice):
        mistake()
    assert followed()


def test_advice_on_an_ambiguous_state_file(tmp_path):
    (path := tmp_path / "state.csv").write_text("10,0,1\n11,0,1\n")
    with pytest.raises(ValueError, match=r"--state-base 2 .*\(base= in Python\)"):
        jqram.load_state(path, DEEP)
    assert jqram.load_state(path, DEEP, base=2).addresses.tolist() == [2, 3]
