"""Hardware noise and post-selection, against the reference answers and the authors' values."""

import numpy as np
import pytest

import jqram
from jqram import Noise
from tests.cases import assert_agree, inputs_of, load, noise_of

CASES = load("hardware")


def is_coherent(case):
    return any(channel["kind"] == "kraus" for channel in case["noise"].get("channels", []))


@pytest.mark.parametrize("case", [x for x in CASES if "stderr" not in x.values[0]["rows"][0]])
def test_exact(case):
    for row in case["rows"]:
        found = jqram.fidelity(
            *inputs_of(case), noise_of(case), method="exact", postselect=row["postselect"]
        )
        assert found.fidelity == pytest.approx(row["fidelity"], abs=1e-9)
        assert found.success == pytest.approx(row["success"], abs=1e-9)


SAMPLED = pytest.mark.parametrize(
    "case", [x for x in load("hardware", qubits_are_slow=True) if not is_coherent(*x.values)]
)


@SAMPLED
def test_full_gives_the_shots_of_pruned(case):
    for row in case["rows"]:
        inputs = *inputs_of(case), noise_of(case), 60, 0
        pruned, full = (
            jqram.fidelity(*inputs, method, postselect=row["postselect"])
            for method in ("pruned", "full")
        )
        assert full.fidelity == pytest.approx(pruned.fidelity, abs=1e-6)
        assert full.success == pytest.approx(pruned.success, abs=1e-6)


@pytest.mark.parametrize(("method", "shots"), [("pairs", 4000), ("pruned", 1500)])
@SAMPLED
def test_sampled(case, method, shots):
    for seed, row in enumerate(case["rows"]):
        found = jqram.fidelity(
            *inputs_of(case), noise_of(case), shots, seed, method, postselect=row["postselect"]
        )
        assert_agree(found.fidelity, row["fidelity"], found.stderr, row.get("stderr", 0))
        errors = found.success_stderr, row.get("success_stderr", 0), 1e-12
        assert_agree(found.success, row["success"], *errors)
        assert max(found.stderr, found.success_stderr) < 1.2 / np.sqrt(shots)


@pytest.mark.parametrize(
    ("channel", "sites", "plain", "kept"),
    [
        (jqram.bit_flip, "inner", 0.5822304472, 0.3665730049),
        (jqram.dephasing, "inner", 0.5181157596, 0.5181157596),
        (jqram.depolarizing, "inner", 0.5073262933, 0.3846879825),
        (jqram.damping, "all", 0.5751843138, 0.5195237950),
    ],
)
def test_the_authors_density_matrix_values(channel, sites, plain, kept):
    qram = jqram.QRAM([0, 1, 1, 0], routers="qubit")
    inputs = qram, jqram.State.uniform(qram), Noise(channels=[channel(0.06, sites=sites)])
    assert jqram.fidelity(*inputs, method="exact").fidelity == pytest.approx(plain, abs=1e-9)
    selected = jqram.fidelity(*inputs, method="exact", postselect=2)
    assert selected.success * selected.fidelity == pytest.approx(kept, abs=1e-9)
