"""The verbs run on any engine, and tables are kept by the content of their task."""

import gc
import weakref
from pathlib import Path

import pytest

import jqram
from jqram import Circuit, Noise, State
from jqram.engines import cache, choice
from jqram.model.task import Task
from tests.cases import assert_agree_closely
from tests.engines import toy_engine

STATE = State([3], [0], [1])
NOISE = Noise(channels=[jqram.bit_flip(0.1)])
# Each qubit has one step. The output is right if none of the three flips.
INFIDELITY = 1 - 0.9**3


def toffoli():
    return Circuit(address=2, bus=1).x("bus", where={"address": 3})


@pytest.fixture
def _with_the_toy(monkeypatch):
    monkeypatch.setattr(choice, "ENGINES", [*choice.ENGINES, toy_engine.BitsEngine()])


@pytest.mark.usefixtures("_with_the_toy")
def test_fidelity_runs_on_a_third_engine():
    assert len(Path(toy_engine.__file__).read_text().splitlines()) < 100
    found = jqram.fidelity(toffoli(), STATE, NOISE, rtol=0.01, method="bits")
    assert found.method == "bits"
    assert_agree_closely(found.infidelity, INFIDELITY, found.stderr)
    with pytest.raises(ValueError, match="only controlled flips"):
        jqram.fidelity(toffoli().h("bus"), STATE, NOISE, method="bits")
    with pytest.raises(ValueError, match="'auto', 'pairs', 'full', 'exact', 'bits'; got 'bytes'"):
        jqram.fidelity(toffoli(), STATE, NOISE, method="bytes")


@pytest.mark.usefixtures("_with_the_toy")
def test_a_sweep_runs_and_resumes_on_a_third_engine(tmp_path):
    options = {"noise": NOISE, "state": STATE, "method": "bits", "out": tmp_path / "results.csv"}
    jqram.sweep(circuit=toffoli(), shots=500, **options)
    (point,) = jqram.sweep(circuit=toffoli(), shots=2000, **options)
    assert point.result == jqram.fidelity(toffoli(), STATE, NOISE, 2000, method="bits")
    assert jqram.report(options["out"]) == [point]


def test_a_need_that_no_engine_meets_is_named(monkeypatch):
    monkeypatch.setattr(choice, "ENGINES", choice.ENGINES[:1])
    with pytest.raises(ValueError, match=r"for whole states, qram must be a jqram\.QRAM, got Circ"):
        jqram.query(toffoli(), STATE, NOISE)


def test_tasks_are_equal_by_their_content():
    design = toffoli()
    task = Task.checked(design, STATE, Noise({"bus": 0.1}))
    assert {task} == {Task.checked(design, STATE, Noise({"bus": 0.1}), postselect=None)}
    assert task != Task.checked(design, STATE, Noise({"bus": 0.2}))
    assert task != Task.checked(design.x("bus"), STATE, Noise({"bus": 0.1}))


def test_an_owner_keeps_its_latest_entries():
    owner = toffoli()
    built = []
    for content in "abacab":
        cache.kept(owner, content, lambda content=content: built.append(content), room=2)
    assert built == list("abcb")


@pytest.mark.parametrize("verb", [jqram.fidelity, jqram.filtration])
def test_no_table_keeps_a_design_or_a_large_qram_alive(verb):
    for make in toffoli, lambda: jqram.QRAM([0, 1] * (1 << 16)):
        subject = make()
        verb(subject, STATE, Noise(1e-3), shots=10)
        alive = weakref.ref(subject)
        del subject
        gc.collect()
        assert alive() is None
