import numpy as np
import pytest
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
