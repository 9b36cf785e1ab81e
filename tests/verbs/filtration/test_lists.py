import json

import numpy as np
import pytest

import jqram
from jqram import QRAM, Noise, State
from tests.cases import QUBITS_ARE_SLOW, assert_agree

NOISE = Noise(0.005, 0.005)
METHODS = pytest.mark.parametrize("method", ["pairs", "pruned"])


def three_inputs(routers="qutrit"):
    """A memory of each kind, and states of different sizes."""
    qrams = [
        QRAM([1, 0, 1, 1], 1, routers),
        QRAM.random(2, 1, 3, routers),
        QRAM(lambda address: address >> 1, 1, routers, address_bits=2),
    ]
    states = [State.uniform(qrams[0]), State.random(qrams[0], 7), State([1, 2], [1, 0], [1, 2j])]
    return qrams, states, states[1:] + states[:1]


def test_inputs_are_pooled():
    qrams, states, ancillas = three_inputs()
    alone = [
        jqram.filtration(qram, state, NOISE, 2, ancilla, method="exact")
        for qram, state, ancilla in zip(qrams, states, ancillas, strict=True)
    ]
    found = jqram.filtration(qrams, states, NOISE, 2, ancillas, method="exact")
    success = [r.success for r in alone]
    assert found.per_input == tuple(alone)
    assert found.success == pytest.approx(np.mean(success))
    assert found.fidelity == pytest.approx(np.average([r.fidelity for r in alone], weights=success))
    assert found.stderr == found.success_stderr == 0
    assert found.ensemble.success_stderr == pytest.approx(np.std(success, ddof=1) / 3**0.5)
    assert (found.ensemble.fidelity, found.ensemble.success) == (found.fidelity, found.success)
    assert len(json.loads(json.dumps(found.to_dict()))["per_input"]) == 3
    assert (alone[0].per_input, alone[0].ensemble) == ((), None)


@METHODS
@pytest.mark.parametrize("routers", QUBITS_ARE_SLOW)
def test_each_input_has_its_own_memory_and_states(routers, method):
    qrams, states, ancillas = three_inputs(routers)
    inputs = qrams, states, NOISE, 2, ancillas
    exact = jqram.filtration(*inputs, method="exact")
    found = jqram.filtration(*inputs, shots=10_000, method=method)
    for ours, right in zip((found, *found.per_input), (exact, *exact.per_input), strict=True):
        assert_agree(ours.success, right.success, ours.success_stderr)
        assert_agree(ours.fidelity, right.fidelity, ours.stderr)
        assert_agree(ours.base_fidelity, right.base_fidelity, ours.base_stderr)
    each = [result.success_stderr for result in found.per_input]
    assert found.success_stderr == pytest.approx(np.linalg.norm(each) / 3)
    assert found.ensemble.success_stderr > 2 * found.success_stderr
    small = [jqram.filtration(*inputs, 50, 0, method, batch_size=size) for size in (None, 17)]
    assert small[0] == small[1]


def test_one_qram_or_one_state_serves_a_whole_list():
    qrams, states, _ = three_inputs()

    def run(qram, state):
        return jqram.filtration(qram, state, NOISE, shots=20)

    assert run(qrams[0], states) == run([qrams[0]] * 3, states)
    assert run(qrams, states[1]) == run(qrams, [states[1]] * 3)
    alone = run(qrams[0], states[0])
    assert run(qrams[:1], states[:1]).per_input == (alone,)


def test_one_shot_of_each_of_many_inputs_has_an_honest_error():
    qrams, states, _ = three_inputs()
    exact = jqram.filtration(qrams[0], states, NOISE, method="exact")
    found = jqram.filtration(qrams[0], states * 300, NOISE, shots=1)
    assert 0.002 < found.success_stderr < 0.02
    assert_agree(found.success, exact.success, found.success_stderr)


def test_a_memory_for_each_state_changes_the_papers_example():
    """The values are those of a dense simulation with 300 memories."""
    qrams = [QRAM.random(3, seed=seed) for seed in range(300)]
    states = [State.random(qrams[0], 8, seed, equal=True) for seed in range(300)]
    noise, zero = Noise(1e-2, sites="inner"), State([0], [0], [1])
    found = jqram.filtration(qrams, states, noise, 4, zero, shots=20).ensemble
    assert_agree(found.success, 0.41, found.success_stderr, 0.005)
    assert_agree(found.suppression, 4.0, found.suppression_stderr, 0.05)


@pytest.mark.parametrize(
    ("qrams", "count", "cause"),
    [
        ([], 1, "qram is an empty list"),
        ([QRAM([0, 1])] * 2, 3, "2 QRAMs and 3 states"),
        ([QRAM([0, 1])] * 2, 1, "2 QRAMs and 1 states"),
        ([QRAM([0, 1]), QRAM([0, 2])], 2, "number 1 is .*data_bits=2"),
        ([QRAM([0, 1]), QRAM([0, 1], routers="qubit")], 2, "words alone"),
        ([QRAM([0, 1]), [0, 1]], 2, "each qram"),
        ([QRAM(lambda a: a & 1, 1, address_bits=25), QRAM.random(25)], 2, "QRAM.random"),
    ],
)
def test_bad_lists(qrams, count, cause):
    with pytest.raises(ValueError, match=cause):
        jqram.filtration(qrams, [State([0], [0], [1])] * count, Noise(1e-6))
