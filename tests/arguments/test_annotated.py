"""Labels and units are honoured, and what is masked or ambiguous is refused."""

import datetime
from collections import namedtuple

import astropy.units
import cirq
import numpy as np
import pandas as pd
import pint
import pytest
import unyt
from astropy.table import Table

import jqram
from jqram import QRAM, Noise, State, per_node, thermal_relaxation

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PINT = pint.UnitRegistry()
BY_QUDIT = {"router": [1e-3, 2e-3], "data": [3e-3, 4e-3]}
NANOSECONDS = {
    "pint": lambda ns: (ns * PINT.ns).to("ms"),
    "unyt": lambda ns: (ns * unyt.ns).to("s"),
    "astropy": lambda ns: ns * astropy.units.ns,
    "pandas": lambda ns: pd.Timedelta(ns, "ns"),
    "numpy": lambda ns: np.timedelta64(ns, "ns"),
    "cirq": lambda ns: cirq.Duration(nanos=ns),
}


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(BY_QUDIT),
        pd.DataFrame(BY_QUDIT)[["data", "router"]].T,
        pd.DataFrame(BY_QUDIT).rename_axis("layer")[::-1],
        pd.DataFrame(BY_QUDIT).to_records(index=False),
        pd.Series(BY_QUDIT)[::-1],
        Table(BY_QUDIT),
        namedtuple("Rates", ["data", "router"])(**BY_QUDIT),
    ],
    ids=lambda table: type(table).__name__,
)
def test_labels_name_the_qudits_and_the_layers(table):
    assert Noise(damping=table) == Noise(damping=BY_QUDIT)


def test_a_series_is_read_by_its_labels():
    rates = pd.Series({"data": 2e-3, "router": 1e-3})
    (point,) = jqram.sweep(1, damping=rates, method="exact")
    assert point.parameters["damping"] == Noise(0, rates).damping == {"router": 1e-3, "data": 2e-3}
    assert Noise(gates=pd.Series({"routing": 0.1})) == Noise(gates={"routing": 0.1})
    assert per_node(pd.Series({(1, 0): 0.5})) == per_node({(1, 0): 0.5})
    assert QRAM(pd.Series([5, 7], pd.Index([1, 0], name="address"))).memory.tolist() == [7, 5]
    assert QRAM(pd.Series([5, 7], [10, 20])).memory.tolist() == [5, 7]
    with pytest.warns(RuntimeWarning, match="labels as the layer numbers"):
        assert Noise(pd.Series({1: 0.2, 0: 0.1})).depolarizing == (0.1, 0.2)


@pytest.mark.parametrize("time", NANOSECONDS.values(), ids=NANOSECONDS)
def test_times_keep_their_units(time):
    assert thermal_relaxation(time(65_000), time(33_000), time(100)) == thermal_relaxation(
        65, 33, 0.1
    )
    t1 = {"router": per_node({(1, 0): time(20_000)}, [time(50_000), time(65_000)])}
    wanted = thermal_relaxation({"router": per_node({(1, 0): 20}, [50, 65])}, None, 0.1)
    assert thermal_relaxation(t1, None, time(100)) == wanted
    with pytest.raises(ValueError, match=r"t1 has a time with a unit, but time has a bare number"):
        thermal_relaxation(time(65_000), None, 0.1)
    for rate in time(1), per_node({(0, 0): time(1)}):
        with pytest.raises(ValueError, match="pure number"):
            Noise(rate)


def test_the_fidelity_under_times_in_mixed_units():
    qram = QRAM([0, 1], routers="qubit")
    lifetimes = np.array([65.0]) * unyt.us, datetime.timedelta(microseconds=33), 100 * PINT.ns
    found, wanted = (
        jqram.fidelity(
            qram, State.uniform(qram), Noise(channels=[thermal_relaxation(*times)]), method="exact"
        )
        for times in (lifetimes, (65e3, 33e3, 100))
    )
    assert found.infidelity == pytest.approx(wanted.infidelity, rel=1e-12)


@pytest.mark.parametrize("units", [PINT, unyt, astropy.units], ids=["pint", "unyt", "astropy"])
def test_percentages_and_degrees(units):
    assert Noise(np.array([1, 2]) * units.percent).depolarizing == pytest.approx((0.01, 0.02))
    run = jqram.Circuit(a=1).ry(60 * units.degree, "a").run()
    assert run.probabilities("a").value[1] == pytest.approx(0.25, abs=1e-6)
    for build in Noise, QRAM, lambda x: thermal_relaxation(x, None, x):
        with pytest.raises(ValueError, match="pure number"):
            build(np.array([1, 1]) * units.kHz)


MASKED = np.ma.array([1, 0], mask=[False, True])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Noise(damping=pd.DataFrame([[1e-3, 2e-3]])), "ambiguous"),
        (lambda: jqram.sweep(2, damping=pd.DataFrame([[1e-3, 2e-3]])), "ambiguous"),
        (lambda: Noise({"data": pd.DataFrame([[1e-3, 2e-3]])}), "table"),
        (lambda: Noise(pd.Series([0.1, 0.2], [1, 2])), "one for each layer from 0"),
        (lambda: Noise(pd.Series({"bus": 0.1})).stages(1, 0, 2), "'bus'"),
        (lambda: Noise(pd.Series([0.1, 0.2], ["data", "data"])), "more than once"),
        (lambda: Noise(MASKED), "masked"),
        (lambda: Noise(np.ma.masked), "masked"),
        (lambda: Noise(list(MASKED)), "masked"),
        (lambda: Noise(pd.Series([0.1, None], dtype="Float64")), "NA"),
        (lambda: jqram.sweep(2, damping=MASKED), "masked"),
        (lambda: thermal_relaxation(MASKED, None, 1), "masked"),
        (lambda: QRAM(MASKED), "masked"),
        (lambda: QRAM(list(MASKED)), "masked"),
        (lambda: State(MASKED, [0, 0], [1, 1]), "masked"),
        (lambda: State([0, 1], [0, 0], MASKED), "masked"),
        (lambda: jqram.Channel([[MASKED, [0, 1]]]), "masked"),
        (lambda: jqram.theory.refined_bound(MASKED), "masked"),
        (lambda: QRAM.random(3 * unyt.s), "no unit"),
        (lambda: per_node({(0, 0): 1, (1, 0): None, (1, 1): np.nan}), "2 of the 3 nodes have no"),
    ],
)
def test_refusals(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_a_mask_that_hides_nothing_is_no_obstacle():
    assert Noise(np.ma.array([0.1, 0.2], mask=False)) == Noise([0.1, 0.2])
