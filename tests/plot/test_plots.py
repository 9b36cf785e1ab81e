from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure

import jqram

QRAM = jqram.QRAM([1, 0, 1, 1])
INPUTS = QRAM, jqram.State.uniform(QRAM), jqram.Noise(0.01)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize("name", ["infidelity", "failure", "suppression"])
def test_filtration_plots_show_the_results_with_error_bars(ax, name):
    results = jqram.filtration(*INPUTS, level=[1, 0, 2], shots=100)
    assert getattr(jqram.plot, name)(results, ax=ax, label="n = 2") is ax
    (drawn,), by_level = ax.containers, sorted(results, key=lambda result: result.level)
    expected = [1 - r.success if name == "failure" else getattr(r, name) for r in by_level]
    assert drawn.lines[0].get_xydata().tolist() == [[t, y] for t, y in enumerate(expected)]
    assert drawn.has_yerr
    assert name in ax.get_ylabel()


def test_a_study_gets_a_line_for_each_other_setting(ax):
    points = jqram.sweep([2, 3], depolarizing=[1e-12, 1e-2], method="pruned", shots=200)
    jqram.plot.points(points, ax=ax)
    assert [line.get_label() for line in ax.containers] == [
        "depolarizing 1e-12",
        "depolarizing 0.01",
    ]
    bound = points[0].result.infidelity_interval()[1]
    assert ax.containers[0].lines[0].get_ydata()[0] == pytest.approx(bound, rel=1e-3)
    with pytest.raises(ValueError, match="no points"):
        jqram.plot.points(points, y="suppression", ax=ax)


def test_the_heat_map(ax):
    found = jqram.response(*INPUTS, shots=500).sensitivity()
    (image,) = jqram.plot.sensitivity(found, "data", ax).images
    np.testing.assert_array_equal(image.get_array().filled(0), found.infidelity[..., 1].T)


def test_the_tree_marks_the_unreliable_addresses(ax):
    jqram.plot.tree(jqram.QRAM.random(3), [jqram.Fault(7, 1, 1, "router", 1)], ax)
    (cells,) = (line for line in ax.lines if line.get_label() == "unreliable")
    assert cells.get_xdata().tolist() == [4, 5, 6, 7]


def marks_of(ax, symbol):
    return [tuple(xy) for x in ax.lines if x.get_label() == f"_{symbol}" for xy in x.get_xydata()]


def test_a_circuit_has_its_gates_on_their_wires(ax):
    circuit = jqram.Circuit(a=2, b=1).h("b").tick().x("b", where={"a": 1}).swap(1, 2).tick()
    jqram.plot.circuit(circuit.measure("b"), ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a[0]", "a[1]", "b[0]"]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2", "3"]
    assert {x.get_text(): x.get_position() for x in ax.texts} == {"H": (0.5, 2), "M": (3.5, 2)}
    assert (marks_of(ax, "control"), marks_of(ax, "open control")) == ([(1.5, 0)], [(1.5, 1)])
    assert marks_of(ax, "swap") == [(2.5, 0), (2.5, 1)]
    assert (ax.get_title(), circuit._repr_svg_().count("<svg")) == ("", 1)


def test_a_large_design_is_cut_to_a_window(ax):
    design = jqram.architectures.bucket_brigade(jqram.QRAM.random(5, routers="qubit"))
    assert design._repr_svg_() is None
    assert jqram.plot.circuit(design, ax=ax).get_title() == "24 of 68 qubits"
    ax.clear()
    jqram.plot.circuit(design, ax=ax, steps=range(3, 7), qubits=["bus", design["data"][:3]])
    assert ax.get_title() == "steps 3 to 6 of 31, 4 of 68 qubits"
    for window in {"steps": (40, 41)}, {"steps": 3}, {"qubits": "wrok"}:
        with pytest.raises(ValueError, match=r"step|register"):
            jqram.plot.circuit(design, ax=ax, **window)


def test_a_budget_shades_the_steps(ax):
    design = jqram.architectures.qrom(jqram.QRAM([1, 0, 1, 1]))
    budget = jqram.error_budget(design, jqram.State.uniform(design), jqram.Noise(1e-3), 6400)
    mesh = jqram.plot.circuit(design, budget, ax, steps=(2, 5)).collections[0]
    np.testing.assert_array_equal(mesh.get_array()[0], budget.steps.value[2:6])
    with pytest.raises(ValueError, match="the budget is for"):
        jqram.plot.circuit(design.x("bus").x("bus").x("bus").x("bus"), budget, ax)


def many_curves():
    (point,) = jqram.sweep(2, depolarizing=1e-3, shots=100)
    grid = product([2, 3], np.logspace(-9, -1, 9).tolist(), ["qrom", "bucket_brigade"], "ab")
    names = "address_bits", "depolarizing", "architecture", "sites"
    settings = (dict(zip(names, values, strict=True)) for values in grid)
    return [replace(point, parameters=point.parameters | setting) for setting in settings]


def test_many_curves_differ_and_the_legend_is_short_and_clear_of_them(ax):
    jqram.plot.points(many_curves(), ax=ax)
    lines = [curve.lines[0] for curve in ax.containers]
    assert len({(x.get_color(), x.get_linestyle(), x.get_marker()) for x in lines}) == 36
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[8:] == ["depolarizing 0.1", "sites a", "sites b", "qrom", "bucket brigade"]
    ax.figure.draw_without_rendering()
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


def test_the_users_settings_and_filter_hold(ax):
    with rc_context({"axes.prop_cycle": "cycler(color='rgb')", "lines.markersize": 9}):
        where = {"depolarizing": [1e-3, 0.1], "sites": "a", "architecture": "qrom"}
        jqram.plot.points(many_curves(), ax=ax, where=where)
    lines = [curve.lines[0] for curve in ax.containers]
    assert [(x.get_color(), x.get_markersize()) for x in lines] == [("r", 9), ("g", 9)]
    with pytest.raises(ValueError, match="no point has sites = c; the values are a, b"):
        jqram.plot.points(many_curves(), ax=ax, where={"sites": "c"})
