"""The literal simulator reproduces a sample of the reference answers. No engine runs here."""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from tests.cases import complex_array, load
from tests.literal import Literal, channel, pauli


def literal_of(case):
    """The simulator and the input of a case."""
    columns = {name: np.array(case[name]) for name in ("addresses", "data")}
    state = SimpleNamespace(**columns, amplitudes=complex_array(case["amplitudes"]))
    return Literal(case["memory"], case["data_bits"], case["routers"]), state


def is_quick(case):
    """With one layer, or with noise that cannot fill the whole density matrix."""
    return len(case["memory"]) == 2 or set(case["noise"]) == {"damping", "sites"}


@pytest.mark.parametrize(
    "case", [x for x in load("replay") if len(x.values[0]["memory"]) <= 16][::5]
)
def test_given_faults(case):
    (literal, state), operators = literal_of(case), defaultdict(list)
    for f in case["faults"]:
        matrix = pauli(literal.levels(f["qudit"]), f["shift"], f["phase"])
        operators[f["step"]].append(((f["layer"], f["position"]), f["qudit"], matrix))
    final = literal.run(state, operators)
    assert literal.fidelity(state, final) == pytest.approx(case["fidelity"], abs=1e-9)
    if "final" in case:
        assert [bus for _, bus, _ in final] == case["final"]["data"]
        expected = complex_array(case["final"]["amplitudes"])
        np.testing.assert_allclose(list(final.values()), expected, atol=1e-9)


@pytest.mark.parametrize("case", [x for x in load("exact") if is_quick(x.values[0])])
def test_mean_fidelities(case):
    (literal, state), rates = literal_of(case), dict(case["noise"])
    sites = rates.pop("sites")

    def channels(_, qudit):
        return [channel(name, literal.levels(qudit), rate) for name, rate in rates.items()]

    assert literal.mean_fidelity(state, sites, channels) == pytest.approx(
        case["fidelity"], abs=1e-9
    )
