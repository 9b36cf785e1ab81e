"""Stored results of each format. The two samples must never be written again."""

import shutil
from pathlib import Path

import pytest

import jqram

FORMAT_1, FORMAT_2 = (Path(__file__).with_name(f"format_{number}.csv") for number in (1, 2))
OLD_POINT = {"depolarizing": 0.01, "method": "pairs"}
NEW_POINTS = {
    "gates": 0.01,
    "postselect": [0, 2],
    "channels": [
        jqram.thermal_relaxation(jqram.per_node({(1, 0): 20}, 65), 33, 0.1, sites="all"),
        jqram.heating(1e-3, "start"),
    ],
    "method": "pairs",
}


def test_the_sample_of_format_2_opens_and_is_complete(tmp_path):
    copy = Path(shutil.copy(FORMAT_2, tmp_path))
    points = jqram.sweep(2, out=copy, shots=300, **NEW_POINTS)
    assert copy.read_bytes() == FORMAT_2.read_bytes()
    assert points == jqram.report(FORMAT_2)
    assert [point.result.success < 1 for point in points] == [False, True]
    exact = jqram.sweep(2, **NEW_POINTS | {"method": "exact"})
    for point, other in zip(points, exact, strict=True):
        assert abs(point.result.fidelity - other.result.fidelity) < 4 * point.result.stderr


def test_format_1_resumes_as_it_is_and_migrates_for_a_new_kind_of_point(tmp_path):
    copy = Path(shutil.copy(FORMAT_1, tmp_path))
    jqram.sweep(2, out=copy, shots=400, **OLD_POINT)
    assert copy.read_bytes().startswith(FORMAT_1.read_bytes())
    assert copy.read_text().count("jqram-results-1") == 5
    before = jqram.report(copy)
    assert before[0].result.shots == 400

    new = jqram.sweep(2, out=copy, shots=100, **NEW_POINTS)
    assert "jqram-results-1" not in copy.read_text()
    assert jqram.report(copy) == before + new
    ids = [line.split(",")[1] for line in FORMAT_1.read_text().splitlines()]
    assert [line.split(",")[1] for line in copy.read_text().splitlines()[:5]] == ids


def test_report_merges_both_formats(tmp_path):
    jqram.sweep(2, out=tmp_path / "new.csv", shots=100, seed=1, **OLD_POINT)
    (tmp_path / "joined.csv").write_bytes(
        FORMAT_1.read_bytes() + (tmp_path / "new.csv").read_bytes()
    )
    merged = jqram.report(FORMAT_1, tmp_path / "new.csv")
    assert (len(merged), merged[0].result.shots, merged[0].seeds) == (4, 400, (0, 1))
    assert jqram.report(tmp_path / "joined.csv") == merged


def test_a_point_is_what_fidelity_gives(tmp_path):
    dead = jqram.per_node({(7, p): 1.0 for p in range(100)})
    noise, qram = jqram.Noise(1e-4, {"router": dead}), jqram.QRAM.random(8)
    jqram.sweep(8, out=tmp_path / "out.csv", noise=noise, postselect=3, shots=64)
    (point,) = jqram.report(tmp_path / "out.csv")
    assert point.result == jqram.fidelity(qram, jqram.State.uniform(qram), noise, 64, postselect=3)
    assert point.parameters["damping"]["router"]["nodes"].startswith("100, sha256:")


def test_filtration_is_not_post_selected():
    with pytest.raises(ValueError, match="filtration takes no postselect"):
        jqram.sweep(2, gates=0.1, postselect=1, level=1)
