"""Every reference case, under every method."""

import numpy as np
import pytest

import jqram
from tests.cases import assert_agree, complex_array, inputs_of, load


@pytest.mark.parametrize("prune", [True, False])
@pytest.mark.parametrize("case", load("replay"))
def test_replay(case, prune):
    faults = [jqram.Fault(**fault) for fault in case["faults"]]
    shot = jqram.replay(*inputs_of(case), faults, prune=prune)
    assert shot.fidelity == pytest.approx(case["fidelity"], abs=1e-9)
    assert shot.faults == faults
    if final := case.get("final"):
        assert shot.addresses.tolist() == case["addresses"]
        assert shot.data.tolist() == final["data"]
        np.testing.assert_allclose(shot.amplitudes, complex_array(final["amplitudes"]), atol=1e-9)
        for branch, rows in enumerate(final["trees"]):
            assert shot.tree(branch) == {tuple(row[:2]): tuple(row[2:]) for row in rows}


@pytest.mark.parametrize(
    ("method", "shots"), [("full", 4000), ("pruned", 20_000), ("pairs", 40_000)]
)
@pytest.mark.parametrize("case", load("exact") + load("sampled"))
def test_sampled_methods(case, method, shots):
    result = jqram.fidelity(*inputs_of(case), jqram.Noise(**case["noise"]), shots, 1, method)
    assert (result.method, result.shots) == (method, shots)
    assert result.stderr < 0.5 / np.sqrt(shots) * (2 if method == "pairs" else 1)
    assert_agree(result.fidelity, case["fidelity"], result.stderr, case.get("stderr", 0))


@pytest.mark.parametrize("case", load("exact"))
def test_exact_method(case):
    result = jqram.fidelity(*inputs_of(case), jqram.Noise(**case["noise"]), method="exact")
    assert result.fidelity == pytest.approx(case["fidelity"], abs=1e-9)
    assert (result.method, result.stderr) == ("exact", 0)
