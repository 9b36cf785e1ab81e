"""Programs kept on disk save a compilation, and nothing that happens to them does harm."""

import gc
import shutil
import weakref

import jax
import numpy as np
import platformdirs
import pytest

import jqram
from jqram import source
from jqram.engines.shared import memory
from jqram.runtime import cache_folder, executables
from tests.cases import ROOT, output_of, program_of

pytestmark = [pytest.mark.sharp, pytest.mark.filterwarnings("error")]


@pytest.fixture
def compilations(monkeypatch):
    """Run a small kernel as a new process would, with a folder. Gives the compilations so far."""
    program, traced = (
        program_of(jqram.QRAM.random(5)),
        [],
    )

    def kernel(program, factor):
        traced.append(factor)
        return program.layers * factor

    def run(folder, size=1):
        monkeypatch.setenv("JQRAM_CACHE_DIR", str(folder))
        if folder is None:
            monkeypatch.delenv("JQRAM_CACHE_DIR")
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
    monkeypatch.setattr(source, "digest", lambda: "another version")
    assert compilations(tmp_path) == 3
    monkeypatch.setattr(cache_folder, "_processor", lambda: "another processor")
    assert compilations(tmp_path) == 4


def test_the_library_uses_the_users_cache_folder(compilations, tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda name: str(tmp_path / name))
    assert (compilations(None), compilations(None), compilations("")) == (1, 1, 2)
    assert len(list((tmp_path / "jqram").iterdir())) == 1


def test_a_stored_program_that_fails_is_compiled_again(compilations, tmp_path, monkeypatch):
    def incomplete(*_):
        raise jax.errors.JaxRuntimeError("NOT_FOUND: Function not found")

    compilations(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(cache_folder, "read", lambda *_: incomplete)
        assert compilations(tmp_path) == 2
    assert compilations(tmp_path) == 2


SMALL_KERNEL = """
import os, sys, numpy as np, jqram
from jqram.runtime import executables
def kernel(x):
    print("traced")
    return (x * x + 1).cumsum()
if sys.argv[1:]:
    with open(jqram.__file__, "a") as file:
        file.write("# upgraded")
print(executables.call(kernel, np.arange(3, dtype=np.int32))[-1])
"""


def test_jaxs_own_cache_leaves_ours_whole(python, tmp_path):
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    found = [
        output_of(
            python("-c", SMALL_KERNEL, JQRAM_CACHE_DIR=str(tmp_path / name), **theirs)
        ).split()
        for name in ("first", "second", "second")
    ]
    assert found == [["traced", "8"], ["traced", "8"], ["8"]]


def test_nothing_is_stored_once_the_source_has_changed(python, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "jqram", tmp_path / "jqram")
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "programs"
    assert "8" in output_of(python("-c", SMALL_KERNEL, "upgrade", JQRAM_CACHE_DIR=str(folder)))
    assert (tmp_path / "jqram" / "__init__.py").read_text().endswith("# upgraded")
    assert not folder.exists()


def test_only_the_latest_memory_functions_keep_their_programs():
    kept, address = [], np.arange(20, dtype=np.int32)
    for marked in range(18):
        qram = jqram.QRAM(lambda a, marked=marked: a == marked, 1, address_bits=17, wraps=True)
        program = program_of(qram)
        compiled = executables.executable(memory.read, jax.devices()[0], program, (address,))
        assert compiled(program, address)[0].argmax() == marked
        kept.append(weakref.ref(compiled))
    gc.collect()
    assert [reference() is None for reference in kept] == [True] * 2 + [False] * 16


@pytest.mark.parametrize("version", ["0.10.0", "0.10.2", "0.11.2", "0.12.1", "0.100.0", "1.0.0"])
def test_private_options_go_to_one_line_of_jax(version, monkeypatch):
    for package in "jax", "jaxlib":
        monkeypatch.setattr(f"{package}.__version__", version)
    options = executables.compiler_options("cpu")
    assert bool(options) == (version in ("0.10.0", "0.10.2"))
    assert "region_analysis" not in str(options)
    assert executables.compiler_options("gpu") is None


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
    monkeypatch.setattr(cache_folder, "_MAX_FILES", 2)
    (tmp_path / "notes.txt").touch()
    for size in (1, 2, 3):
        compilations(tmp_path, size)
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".program", ".program", ".txt"]
