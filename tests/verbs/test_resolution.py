"""Whole states take a tiny loss for rounding, so their error bars and bounds must include it."""

import numpy as np
import pytest

import jqram
from jqram import Channel, Circuit, FidelityResult, FiltrationResult, State
from jqram.runtime.tally import Tally

ANGLE = 2.5e-3
TRUE_LOSS = np.sin(ANGLE / 2) ** 2  # 1.56e-6


def tally_of_zeros(quantities, shots):
    return Tally(shots, np.zeros(quantities), np.zeros((quantities, quantities)))


@pytest.mark.parametrize("method", ["full", "pruned"])
def test_the_bound_after_very_many_shots(method):
    for quantities in 1, 2:
        result = FidelityResult.from_tally(tally_of_zeros(quantities, 10**9), method, 1.0, 1.0)
        assert TRUE_LOSS < result.stderr <= result.infidelity_interval()[1] < 2 * TRUE_LOSS
        assert "no failure seen: infidelity < 2e-06" in str(result)
    filtered = FiltrationResult.from_tally(tally_of_zeros(3, 10**9), 1, method, 1.0)
    assert min(filtered.stderr, filtered.base_stderr, filtered.success_stderr) > TRUE_LOSS


def test_a_run_stops_where_more_shots_would_not_help():
    turn = Channel([np.diag([1, np.exp(1j * ANGLE)])])
    design = Circuit(address=1, bus=1).cnot("address", "bus").noise(turn, "address")
    with pytest.warns(RuntimeWarning, match='cannot resolve.*method="pairs"'):
        found = jqram.fidelity(design, State.uniform(design), method="full", rtol=0.1)
    low, high = found.infidelity_interval()
    assert low <= TRUE_LOSS <= high < 1e-5
    assert found.shots < 5_000_000
