"""A seed draws the shots that it drew when they were recorded."""

import json

import pytest

from tests.seeded import CASES, RECORD


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_seeded_results_are_as_recorded(name):
    """Processors round differently, but one other shot in hundreds would move a mean far more."""
    assert CASES[name]() == pytest.approx(json.loads(RECORD.read_text())[name], rel=2e-5, abs=1e-7)
