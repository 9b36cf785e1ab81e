"""Sweeps resume to the answer of an uninterrupted run, whatever stopped them."""

import csv
import errno
import io
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jqram
from jqram.studies.identity import memory_id, point_id
from jqram.studies.journal import journal
from tests.cases import ROOT, assert_agree, output_of

GRID = {"address_bits": [2, 3], "depolarizing": 1e-2, "shots": 300}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "results.csv"


@pytest.fixture
def small_rows(monkeypatch):
    monkeypatch.setattr("jqram.studies.rounds._LANES_PER_ROW", 256)


def test_points_are_what_the_library_gives(out):
    rates = [1e-3, {"data": [0.01, 0.02]}]
    points = jqram.sweep(
        2,
        routers=["qutrit", "qubit"],
        depolarizing=rates,
        level=[None, 1],
        shots=200,
        seed=3,
        out=out,
    )
    assert len(points) == 8
    assert jqram.report(out) == points
    for point in points:
        p = point.parameters
        qram = jqram.QRAM.random(2, routers=p["routers"])
        inputs = qram, jqram.State.uniform(qram), jqram.Noise(p["depolarizing"])
        if p["level"] is None:
            assert point.result == jqram.fidelity(*inputs, shots=200, seed=3)
        else:
            assert point.result == jqram.filtration(*inputs, p["level"], shots=200, seed=3)
    table = pd.read_csv(out)
    assert table["shots"].sum() == 1600
    assert set(table["version"]) == {jqram.__version__}


def test_more_shots_add_only_the_missing_ones(out):
    jqram.sweep(**GRID, out=out)
    before = out.read_bytes()
    jqram.sweep(**GRID, out=out)
    assert out.read_bytes() == before
    points = jqram.sweep(**GRID | {"shots": 1000}, out=out)
    assert out.read_bytes().startswith(before)
    assert pd.read_csv(out)["shots"].tolist() == [300, 300, 700, 700]
    for point, direct in zip(points, jqram.sweep(**GRID | {"shots": 1000}), strict=True):
        assert point.result.infidelity == pytest.approx(direct.result.infidelity, rel=1e-13)


@pytest.mark.parametrize("goal", [{}, {"address_bits": 2, "shots": None, "rtol": 0.03}])
def test_a_file_cut_anywhere_resumes_to_the_same_bytes(out, small_rows, goal):
    expected = jqram.sweep(**GRID | goal, out=out)
    whole = out.read_bytes()
    ends = [i for i, byte in enumerate(whole) if byte == 10]
    assert len(ends) > 5
    for cut in (
        0,
        7,
        ends[0],
        ends[0] + 4,
        ends[2] - 60,
        ends[2] - 2,
        ends[2],
        ends[3] + 1,
        ends[-1] - 1,
    ):
        out.write_bytes(whole[:cut])
        assert jqram.sweep(**GRID | goal, out=out) == expected
        assert out.read_bytes() == whole


def test_a_deleted_row_is_run_again(out, small_rows):
    expected = jqram.sweep(**GRID, out=out)
    lines = out.read_text().splitlines(keepends=True)
    out.write_text("".join(lines[:2] + lines[3:]))
    assert jqram.sweep(**GRID, out=out) == expected


COMMAND = (
    "-m",
    "jqram",
    "sweep",
    "--address-bits",
    3,
    "--depolarizing",
    1e-3,
    "--shots",
    600_000,
    "--out",
)


@pytest.mark.slow
def test_kill_9_and_a_second_writer(python, cli, out, tmp_path):
    process, deadline = python(*COMMAND, out), time.monotonic() + 200
    while not (out.exists() and out.read_text().count("\n") >= 2):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)
    code, _, errors = cli(*COMMAND[2:], out)
    assert (code, "another sweep" in errors) == (2, True)
    process.kill()
    process.wait()
    assert jqram.report(out)[0].result.shots < 600_000
    assert cli(*COMMAND[2:], out)[0] == cli(*COMMAND[2:], tmp_path / "whole.csv")[0] == 0
    assert out.read_bytes() == (tmp_path / "whole.csv").read_bytes()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_leaves_only_whole_rows(python, out):
    code = f"""
import resource, jqram
resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600))
try:
    jqram.sweep(**{GRID}, out={str(out)!r})
except OSError as error:
    print(error)
"""
    assert "every finished row is safe" in output_of(python("-c", code))
    assert len(pd.read_csv(out)) == 1
    assert out.read_text().endswith(",end\n")
    assert jqram.sweep(**GRID, out=out) == jqram.sweep(**GRID)


def test_a_second_writer_is_refused_through_a_link_too(out, tmp_path):
    (tmp_path / "link.csv").symlink_to(out)
    with journal(out), pytest.raises(ValueError, match="another sweep"):
        jqram.sweep(**GRID, out=tmp_path / "link.csv")


@pytest.mark.parametrize("content", [b"a,b\n1,2\n", b"notes", b"\n\n", b"\x89PNG\0\0"])
def test_a_foreign_file_is_left_alone(out, content):
    out.write_bytes(content)
    with pytest.raises(ValueError, match="left as it is"):
        jqram.sweep(**GRID, out=out)
    assert out.read_bytes() == content


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("results-2", "results-9", "format"),
        (",300,", ",x,", "line 2"),
        (",[],", ",[1],", "named channels"),
        (",[],", ",[,", "channels is not valid JSON"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(out, old, new, cause):
    jqram.sweep(**GRID, out=out)
    out.write_text(content := out.read_text().replace(old, new))
    for read in (lambda: jqram.report(out), lambda: jqram.sweep(**GRID, out=out)):
        with pytest.raises(ValueError, match=cause):
            read()
    assert out.read_text() == content


def test_bad_input_is_refused_before_any_file_is_made(out):
    with pytest.raises(ValueError, match="limit"):
        jqram.sweep([2, 30], method="pruned", out=out)
    assert not out.exists()


def test_files_merge_without_counting_a_shot_twice(tmp_path):
    paths = [tmp_path / f"{i}.csv" for i in range(3)]
    for path, shots, seed in zip(paths, (300, 500, 200), (0, 0, 2**63), strict=True):
        jqram.sweep(2, depolarizing=1e-2, shots=shots, seed=seed, out=path)
    (point,) = jqram.report(*paths, paths[0])
    assert (point.result.shots, point.seeds) == (700, (0, 2**63))


def test_another_memory_or_state_is_another_point(out):
    for options in ({}, {"memory_seed": 5}, {"state": jqram.State([0], [1], [1])}):
        jqram.sweep(3, depolarizing=1e-2, shots=10, out=out, **options)
    assert [point.result.shots for point in jqram.report(out)] == [10, 10, 10]


def test_large_memories_that_differ_in_one_word_are_two_points():
    def marking(marked):
        return jqram.QRAM(lambda a: a == marked, 1, address_bits=25)

    listed = jqram.QRAM(np.arange(1 << 25, dtype=np.int32) == 5)
    first, second, third = map(memory_id, (marking(5), marking(6), listed))
    assert first == third != second


def test_memories_keep_the_ids_of_version_0_2():
    found = [memory_id(jqram.QRAM.random(n, 3, seed=1)) for n in (3, 21, 30)]
    assert found == [
        "sha256:72ca59fdb859f8c3",
        "sha256:f5a34e5807dc4b84",
        "sha256:a864e0e19c105fb4",
    ]


def test_very_weak_channels_are_two_points():
    def flips(rate):
        kraus = [np.sqrt(1 - rate) * np.eye(2), np.sqrt(rate) * np.eye(2)[::-1]]
        return jqram.Noise(channels=[jqram.Channel(kraus, qudit="data")])

    first, second = jqram.sweep(1, noise=[flips(1e-14), flips(2e-14)], method="exact")
    assert second.result.infidelity == pytest.approx(2 * first.result.infidelity, rel=1e-9, abs=0)


def test_the_memory_may_be_a_qram():
    qram, options = jqram.QRAM([1, 0], 2, "qubit"), {"damping": 0.01, "method": "exact"}
    both = jqram.sweep(memory=[1, 0], data_bits=2, routers=["qubit", "qutrit"], **options)
    assert jqram.sweep(memory=qram, **options) == both[:1]
    assert jqram.sweep(memory=[qram], routers=["qubit", "qutrit"], **options) == both
    with pytest.raises(ValueError, match="leave address_bits out"):
        jqram.sweep(2, memory=qram)


def test_exact_points(out):
    options = {"memory": [1, 0, 1, 1], "depolarizing": 0.005, "level": [None, 1], "method": "exact"}
    plain, filtered = jqram.sweep(**options, out=out)
    assert (round(plain.result.infidelity, 5), round(filtered.result.suppression, 2)) == (
        0.09463,
        1.78,
    )
    assert jqram.sweep(**options, out=out) == jqram.report(out) == [plain, filtered]


def test_a_file_resaved_by_a_spreadsheet(out):
    expected, saved = jqram.sweep(**GRID, level=[None, 1], out=out), io.StringIO()

    def shown(cell):
        try:
            return f"{float(cell):.10G}".replace(".", ",")
        except ValueError:
            return cell

    rows = ([shown(cell) for cell in row] for row in csv.reader(out.read_text().splitlines()))
    csv.writer(saved, delimiter=";").writerows(rows)
    out.write_text(saved.getvalue().rstrip(), encoding="utf-16")
    for point, original in zip(jqram.report(out), expected, strict=True):
        assert point.parameters == original.parameters
        assert point.result.stderr == pytest.approx(original.result.stderr, rel=1e-6)
    with pytest.raises(ValueError, match="re-saved"):
        jqram.sweep(**GRID, out=out)
    jqram.sweep(**GRID, seed=1, out=(new := out.with_name("new.csv")))
    assert [point.result.shots for point in jqram.report(out, new)] == [600, 300] * 2


def test_users_text_stays_text(out):
    name = '=HYPERLINK("x"),\n+1'
    channel = jqram.Channel([[[0, 1], [1, 0]]], rate=0.01, qudit="data", name=name)
    jqram.sweep(2, channels=[channel], shots=10, out=out)
    _, row = csv.reader(out.read_text().splitlines())
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in row)
    assert jqram.report(out)[0].parameters["channels"][0]["name"] == name


def test_channels_keep_the_ids_of_version_0_1():
    decay = [[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]]
    channels = [
        jqram.bit_flip(0.01),
        jqram.dephasing({"data": 0.02}),
        jqram.Channel(decay[::-1], qudit="data"),
        jqram.Channel([0.6 * np.eye(2), [[0, -0.8j], [0.8j, 0]]], rate=0.1, qudit="data"),
    ]
    (point,) = jqram.sweep(1, channels=channels, method="exact")
    assert point_id(point.parameters) == "pc09d98ac2630ffeb"


def test_with_no_flock_the_message_says_how_to_clear_a_marker(out, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", unsupported)
    marker = out.with_name(f".{out.name}.lock")
    marker.write_text("1\nanother-host\n")  # as a sweep that was killed there leaves it
    with pytest.raises(ValueError, match="no flock: delete") as refusal:
        jqram.sweep(**GRID, out=out)
    Path(str(refusal.value).rpartition("delete ")[2]).unlink()
    assert jqram.sweep(**GRID, out=out) == jqram.sweep(**GRID)


def test_format_1_still_opens_and_resumes(out):
    out.write_bytes(stored := (ROOT / "tests" / "studies" / "format_1.csv").read_bytes())
    points = jqram.report(out)
    assert [point.result.shots for point in points] == [300] * 4
    assert jqram.sweep(**GRID, level=[None, 1], out=out) == points
    assert out.read_bytes() == stored
    resumed = jqram.sweep(**GRID | {"shots": 3000}, level=[None, 1], out=out)
    assert out.read_bytes().startswith(stored)
    assert [point.result.shots for point in resumed] == [3000] * 4
    assert jqram.report(out) == resumed
    for old, new in zip(points, resumed, strict=True):
        assert_agree(old.result.infidelity, new.result.infidelity, old.result.stderr, sigmas=3)


def test_a_resumed_sweep_keeps_the_method_that_its_file_holds(out):
    options = {"depolarizing": 1e-3, "level": 1, "out": out}
    jqram.sweep(2, **options, shots=100, method="pruned")
    held, new = jqram.sweep([2, 3], **options, shots=200)
    assert (held.result.method, new.result.method) == ("pruned", "pairs")
    assert jqram.report(out) == [held, new]


def test_a_seed_drew_other_shots_in_version_0_1(out):
    stored = ROOT / "tests" / "studies" / "format_1.csv"
    fresh = jqram.sweep(**GRID, out=out) + jqram.sweep(**GRID, level=1, method="pruned", out=out)
    fresh.sort(key=lambda point: point.parameters["address_bits"])
    for old, new, both in zip(jqram.report(stored), fresh, jqram.report(stored, out), strict=True):
        assert old.result.infidelity != new.result.infidelity
        assert_agree(
            old.result.infidelity, new.result.infidelity, old.result.stderr, new.result.stderr
        )
        assert both.result.shots == 600
