"""Programs kept on disk save a compilation, and nothing that happens to them does harm."""

import jax
import numpy as np
import pytest

import jqram
from jqram.program.compiler import Model
from jqram.runtime import executables


@pytest.fixture
def compilations(monkeypatch):
    """Run a small kernel as a new process would, with a folder. Gives the compilations so far."""
    program, traced = (
        Model(jqram.QRAM.random(5), jqram.Noise()).operator("cpu", None, 0).program,
        [],
    )

    def kernel(program, factor):
        traced.append(factor)
        return program.layers * factor

    def run(folder, size=1):
        monkeypatch.setenv("JQRAM_CACHE_DIR", str(folder))
        monkeypatch.setattr(executables, "loaded", {})
        factor = np.full(size, 3, np.int32)
        compiled = executables.executable(
            lambda *x: kernel(*x), jax.devices()[0], program, (factor,)
        )
        assert compiled(program, factor).tolist() == [15] * size
        return len(traced)

    return run


def test_a_program_is_reused_for_the_same_shapes_and_source(compilations, tmp_path, monkeypatch):
    assert [compilations(tmp_path, size) for size in (1, 1, 2, 1)] == [1, 1, 2, 2]
    monkeypatch.setattr(executables, "_build", lambda: "another version")
    assert compilations(tmp_path) == 3


def test_a_damaged_file_is_replaced(compilations, tmp_path):
    compilations(tmp_path)
    (kept,) = tmp_path.iterdir()
    kept.write_bytes(kept.read_bytes()[:-1])
    assert (compilations(tmp_path), compilations(tmp_path)) == (2, 2)


def test_no_folder_or_an_unwritable_one_only_costs_time(compilations, tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder inside a file
    folders = ["", "", tmp_path / "file" / "programs", tmp_path / "file" / "programs"]
    assert [compilations(folder) for folder in folders] == [1, 2, 3, 4]


def test_only_the_latest_programs_are_kept(compilations, tmp_path, monkeypatch):
    monkeypatch.setattr(executables, "_MAX_FILES", 2)
    (tmp_path / "notes.txt").touch()
    for size in (1, 2, 3):
        compilations(tmp_path, size)
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".program", ".program", ".txt"]
