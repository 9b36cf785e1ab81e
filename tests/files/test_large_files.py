"""Files long enough to be read in bulk."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import jqram

COUNT = 1 << 13
WORDS = np.random.default_rng(0).integers(1 << 12, size=COUNT)
ORDER = np.random.default_rng(1).permutation(COUNT)


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr("jqram.files.text._PIECE", 1 << 14)

    def write(lines, encoding="utf-8"):
        (tmp_path / "large.txt").write_bytes("\n".join(lines).encode(encoding))
        return tmp_path / "large.txt"

    return write


@pytest.mark.parametrize(
    "form",
    [
        "{1}",
        "{1}\r",
        "  {1:6d} \n",
        "{1:012b}",
        "{1:#x}",
        "{1:#b}",
        "{1:.18e}",
        "{1:.3f}",
        "{0},{1}",
        "{0:013b}\t{1:012b}",
        "{0};{1},0;",
        '"{0}", "{1}"',
        "| {0} | {1} |",
        "{0} {1} # note",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_long_memories(file, form, encoding):
    order = ORDER if "{0" in form else range(COUNT)
    lines = [form.format(address, WORDS[address]) for address in order]
    lines.insert(5000, "# half way, and über")
    path = file(["```", "A title", *lines, "```"], encoding)
    assert jqram.load_qram(path).memory.tolist() == WORDS.tolist()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("7000,x", "not a number"),
        ("7000,-1", "negative"),
        ("7000,2.5", "whole"),
        ("7000,1.000", "thousands"),
        ("7000,99999999999999999999", "too wide"),
        ("7000,0x", "not a number"),
        ("7000,", "has 1 values"),
        ("7000,1,2", "has 3 values"),
        ("7000 1", "has 1 values"),
        (",7000", "not a number"),
        ("3,1", "already given on line 4"),
    ],
)
def test_an_error_far_down_names_its_line(file, line, cause):
    lines = [f"{address},{word}" for address, word in enumerate(WORDS)]
    lines[7000] = "\n\n" + line
    with pytest.raises(ValueError, match=f"line 7003.*{cause}"):
        jqram.load_qram(file(lines))


def test_the_last_line_can_settle_the_base(file):
    lines = ["10"] * (COUNT - 1)
    assert jqram.load_qram(file([*lines, "01"])).memory[0] == 2
    assert jqram.load_qram(file([*lines, "12"])).memory[0] == 10
    with pytest.raises(ValueError, match="ambiguous"):
        jqram.load_qram(file([*lines, "11"]))


def test_long_states(file):
    qram = jqram.QRAM.random(13, 12)
    values = np.random.default_rng(2).normal(size=(COUNT, 2)) @ [1, 1j]
    rows = list(zip(ORDER, WORDS, values, strict=True))
    for lines in (
        [f"{a} {d} {v.real:.18e} {v.imag:.18e}" for a, d, v in rows],
        [f"{a};{d};{v.real:.17f}{v.imag:+.17f}i".replace(".", ",") for a, d, v in rows],
        [pd.DataFrame({"address": ORDER, "data": WORDS, "amplitude": values}).to_csv()],
    ):
        state = jqram.load_state(file(lines), qram)
        np.testing.assert_allclose(state.amplitude(ORDER, WORDS), values / np.linalg.norm(values))
    for cell, cause in (("(0.5)", "negative"), ("inf", "finite"), ("nan", "finite")):
        lines = [f"{a},0,{cell if a == 7000 else 1}" for a in range(COUNT)]
        with pytest.raises(ValueError, match=f"line 7001.*{cause}"):
            jqram.load_state(file(lines), qram)


def test_memory_is_in_proportion_to_the_array(tmp_path):
    words = np.arange(1 << 20) % 251
    (path := tmp_path / "memory.txt").write_text("\n".join(map(str, words.tolist())))
    tracemalloc.start()
    memory = jqram.load_qram(path).memory
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(memory, words)
    assert peak < 6 * words.nbytes


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.txt").open("wb") as huge:
        huge.write(b"1\n0\n")
        huge.truncate((1 << 30) + 1)
    for load in (jqram.load_qram, lambda path: jqram.load_state(path, jqram.QRAM([0, 1]))):
        with pytest.raises(ValueError, match="1 GiB, the limit"):
            load(path)


@pytest.mark.parametrize("line", [1, 3])
def test_a_bad_cell_among_rows_of_bits_is_named(file, line):
    lines = ["0,0,1", "1,0,0", "0,1,1", "0,0,0"]
    lines[line - 1] = "0,NaN,1"
    with pytest.raises(ValueError, match=f"line {line}: 'NaN'"):
        jqram.load_qram(file(lines))
