"""Building circuits with `when`, and readout errors."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jqram
from jqram import Circuit, Noise, State
from jqram.circuits import conditions


def measured():
    return Circuit(a=2, b=1).measure("a")


@given(table=st.lists(st.booleans(), min_size=8, max_size=8))
def test_just_one_term_holds_where_a_function_is_true(table):
    condition = conditions.of_function("xyz", lambda v: table[4 * v["x"] + 2 * v["y"] + v["z"]])
    for is_true, values in zip(table, product((0, 1), repeat=3), strict=True):
        held = set(zip("xyz", values, strict=True))
        assert sum(set(term) <= held for term in condition) == is_true
        assert sum(set(term) <= held for term in conditions.negated(condition)) == (not is_true)


@pytest.mark.parametrize(
    ("records", "message"),
    [({"b": 1}, "'b' has no record yet"), ({"a": 4}, "value of 'a'"), ("a", "a dict of keys")],
)
def test_a_bad_condition_is_refused(records, message):
    with pytest.raises(ValueError, match=message), measured().when(records):
        pass


@pytest.mark.parametrize("name", ["measure", "reset", "postselect"])
def test_a_refusal_within_a_block_loses_nothing(name):
    circuit = measured()
    with pytest.raises(ValueError, match="no measure, reset"), circuit.when({"a": 1}):
        getattr(circuit, name)("b")
    assert circuit.x("b").resources().gates == {"measure": 2, "x": 1}
    assert circuit.run().probabilities("b").value[1] == 1


def test_a_gate_waits_for_the_records_that_it_reads():
    circuit = Circuit(a=1, b=1).x("a").x("a").measure("a")
    with circuit.when({"a": 1}):
        circuit.x("b")
    assert [step.resources().gates for step in circuit.steps()][2:] == [{"measure": 1}, {"x": 1}]


def test_a_block_that_measures_can_be_repeated():
    block = Circuit(coin=1, count=2).x("coin").measure("coin")
    add_one = Circuit(count=2).cnot(0, 1).x(0)
    with block.when({"coin": 1}):
        block.append(add_one)
    run = block.repeat(5).run(2)
    assert run.probabilities("count").value.tolist() == [0, 0, 0, 1]
    assert run.measurements["coin"].tolist() == [1, 1]


def test_blocks_nest_and_read_whole_registers():
    circuit = Circuit(a=2, b=1, out=1).h(["a", "b"]).measure("a").measure("b")
    with circuit.when({"a": 2}), circuit.when({"b": 0}):
        circuit.x("out")
    records = circuit.measure("out").run(200).measurements
    np.testing.assert_array_equal(records["out"], (records["a"] == 2) & (records["b"] == 0))
    assert records["out"].any()


def test_a_readout_error_flips_the_record_and_not_the_qubit():
    circuit = Circuit(zero=1, one=1, clean=1).x("one")
    for name in circuit.widths:
        circuit.measure(name)
    run = circuit.with_noise(Noise(readout={"*": [0.1, 0.3], "clean": 0})).run(20_000)
    means = [run.measurements[name].mean() for name in circuit.widths]
    assert means == pytest.approx([0.1, 0.7, 0], abs=0.012)
    assert run.probabilities(["zero", "one", "clean"]).value[0b010] == pytest.approx(1)


@pytest.mark.parametrize("readout", [1.5, [0.1], [0.1, 0.2, 0.3], {"a": [0.1, -1]}, "high"])
def test_a_bad_readout_error_is_refused(readout):
    with pytest.raises(ValueError, match="readout"):
        Noise(readout=readout)


def test_readout_errors_that_cannot_act_are_not_dropped_in_silence():
    qram = jqram.QRAM([0, 1])
    with pytest.raises(ValueError, match="readout"):
        jqram.fidelity(qram, State.uniform(qram), Noise(readout=0.1))
    with pytest.raises(ValueError, match="a key of readout"):
        measured().with_noise(Noise(readout={"c": 0.1}))
    with pytest.warns(RuntimeWarning, match="need a measure"):
        Circuit(a=1).x("a").with_noise(Noise(readout=0.1))
