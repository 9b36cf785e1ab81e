"""Files as people and their programs save them."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jqram

WORDS = [5, 0, 2, 7]
BITS = np.array(WORDS)[:, None] >> [2, 1, 0] & 1


@pytest.fixture
def file(tmp_path):
    def write(content, name="input.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "content",
    [
        "5\n0\n2\n7\n",
        "5,0,2,7",
        "5 0  2 7\n",
        "5;0;2;7;\r\n",
        "[5, 0, 2.0, 7]",
        '["101", "000", "010", "111"]',
        "0x5\n0b0\n0B10\n0X7",
        "101\n000\n010\n111\n",
        '"101"\n"000"\n"010"\n"111"\n',
        "2024 run, for the café\n\nvalue\n5\n\n0\n2\n7\n\n",
        "# a comment\n5 # another\n0\n2\n7\n",
        "3,7\n0,5\n2,2\n1,0\n",
        "My table;\naddress;value\n3;7,0\n0;5,0\n;\n2;2,0\n1;0,0\n",
        "value\taddress\n7\t3\n5\t0\n2\t2\n0\t1\n",
        "address,bits\n11,111\n00,101\n10,010\n01,000\n",
        "address,note,value\n0,new,5\n1,,0\n2,old,2\n3,old,7\n",
        "```csv\naddress,value\n0,5\n1,0\n2,2\n3,7\n```\n",
        "~~~json\n[5, 0, 2, 7]\n~~~",
        "| value | address |\n|---|:---:|\n| 7 | 3 |\n| 5 | 0 |\n| 2 | 2 |\n| 0 | 1 |\n",
        "1,0,1\n0,0,0\n0,1,0\n1,1,1\n",
        "[[1, 0, 1], [0, 0, 0], [0, 1, 0], [1, 1, 1]]",
        "address,b2,b1,b0\n3,1,1,1\n0,1,0,1\n1,0,0,0\n2,0,1,0\n",
        ",,\n,address,value\n,0,5\n,1,0\n,2,2\n,3,7\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_one_memory_in_many_forms(file, content, encoding):
    qram = jqram.load_qram(file(content.encode(encoding)))
    assert (qram.memory.tolist(), qram.data_bits) == (WORDS, 3)


@pytest.mark.parametrize(
    "save",
    [
        lambda path: np.save(path, WORDS),
        lambda path: np.save(path, np.array(WORDS, float)[:, None]),
        lambda path: np.save(path, ["101", "000", "010", "111"]),
        lambda path: np.savetxt(path, WORDS),
        lambda path: np.save(path, BITS.astype(bool)),
        lambda path: np.savetxt(path, BITS),
        lambda path: pd.DataFrame(BITS).to_csv(path),
        lambda path: np.savetxt(path, [WORDS], delimiter=",", fmt="%.3f"),
        lambda path: np.savetxt(path, np.c_[WORDS, range(4)], header="value address"),
        lambda path: pd.Series(WORDS).to_csv(path),
        lambda path: pd.DataFrame([WORDS]).to_csv(path),
        lambda path: pd.DataFrame({"word": WORDS}).iloc[::-1].to_csv(path),
        lambda path: pd.DataFrame({"address": [3, 2, 1, 0], "value": WORDS[::-1]}).to_csv(path),
    ],
)
def test_what_numpy_and_pandas_write(tmp_path, save):
    save(tmp_path / "memory.npy")
    assert jqram.load_qram(tmp_path / "memory.npy").memory.tolist() == WORDS


@given(
    st.lists(st.integers(0, 2**32 - 1), min_size=8, max_size=8),
    st.sampled_from(["{:#x}", "{:#b}", "{:032b}", "{:.18e}"]),
)
def test_any_words_survive(tmp_path_factory, words, form):
    path = tmp_path_factory.mktemp("words") / "memory.txt"
    path.write_text("\n".join(map(form.format, words)))
    assert jqram.load_qram(path, 32).memory.tolist() == words


def test_flags_settle_what_is_ambiguous(file):
    path = file("10\n11\n1\n0\n")
    with pytest.raises(ValueError, match=r"line 1.*ambiguous.*--base 2 or --base 10"):
        jqram.load_qram(path)
    assert jqram.load_qram(path, base=2).memory.tolist() == [2, 3, 1, 0]
    assert jqram.load_qram(path, base=10).memory.tolist() == [10, 11, 1, 0]
    assert jqram.load_qram(file("10\n11\n"), data_bits=2).memory.tolist() == [2, 3]
    assert jqram.load_qram(file("ff\nab\n0b\n10\n"), base=16).memory.tolist() == [255, 171, 11, 16]

    path = file(pd.Series(WORDS).to_csv(index=False))
    with pytest.raises(ValueError, match=r"power of two.*--pad.*--skip-rows 1"):
        jqram.load_qram(path)
    assert jqram.load_qram(path, skip_rows=1).memory.tolist() == WORDS
    assert jqram.load_qram(file("5\n2\n3\n"), pad=1).memory.tolist() == [5, 2, 3, 1]
    assert jqram.load_qram(file("2,5\n0,3\n"), pad=0).memory.tolist() == [3, 0, 5, 0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no values"),
        ("5\n-1\n", "line 2.*negative"),
        ("5\n\n2.5\n", "line 3.*whole"),
        ("5\nnan\n", "line 2.*whole"),
        ("5\nfive\n", "line 2.*not a number"),
        ("1O\n5\n2\n", "line 1.*not a number"),
        ("5\n1.000\n", "line 2.*thousands"),
        ("5\n4294967296\n", "line 2.*too wide"),
        ("5\n1e999999999\n", "line 2.*too wide"),
        ("0,5\n1\n", "line 2 has 1"),
        ("0,5\n0,2\n", "line 2: address 0 was already"),
        ("0,5\n2,2\n", "address 1 is missing.*--pad"),
        ("1,2,3,4\n5,6,7,8\n", "line 1: found no one column"),
        ("1,0,1\n0,2,0\n", "line 2.*too wide.*only bits"),
        ("a,b\n0,n/a\n1,2\n", "line 2.*not a number"),
        ("address,value\n0,\n1,\n", "line 2.*not a number"),
        ("5\n#DIV/0!\n2\n", "line 2.*not a number"),
        ("[5, 0,\n 2 7]", "line 2"),
        ('{"a": 1}', "flat list"),
        (b"\x7fELF\x01\0\0", "not a text file"),
        (b"\x93NUMPY\x01", "NumPy cannot"),
    ],
)
def test_errors_name_the_file_and_the_line(file, content, cause):
    with pytest.raises(ValueError, match=f"input.txt: .*{cause}"):
        jqram.load_qram(file(content))


def test_two_columns_of_bits_are_addresses_only_if_there_are_two(file):
    assert jqram.load_qram(file("1,0\n0,1\n")).memory.tolist() == [1, 0]
    qram = jqram.load_qram(file("1,0\n0,1\n0,0\n1,1\n"))
    assert (qram.memory.tolist(), qram.data_bits) == ([2, 1, 0, 3], 2)


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "memory.npy", np.array([1, None], object))
    with pytest.raises(ValueError, match="pickle"):
        jqram.load_qram(tmp_path / "memory.npy")


QRAM = jqram.QRAM(WORDS)
STATE = jqram.State([3, 0], [0, 2], [0.6, -0.8j])
FIELDS = {"addresses": [3, 0], "data": [0, 2]}


@pytest.mark.parametrize(
    "content",
    [
        "3,0,0.6,0\n0,2,0,-0.8\n",
        "3 0 0.6\n0 2 -0.8j\n",
        "A state\r\nim;re;data;address\r\n0;0,6;0;3\r\n-0,8;0;2;0\r\n",
        "address,data,amplitude\n11,000,3\n00,010,-4i\n",
        json.dumps(FIELDS | {"amplitudes": [[0.6, 0], [0, -0.8]]}),
        pd.DataFrame(FIELDS | {"amplitudes": STATE.amplitudes}).to_csv(),
    ],
)
def test_one_state_in_many_forms(file, content):
    np.testing.assert_allclose(
        jqram.load_state(file(content), QRAM).to_dense(QRAM), STATE.to_dense(QRAM)
    )


def test_states_from_numpy(tmp_path):
    np.save(tmp_path / "state.npy", STATE.to_dense(QRAM))
    np.savez(tmp_path / "state.npz", **FIELDS, amplitudes=STATE.amplitudes)
    for name in ("state.npy", "state.npz"):
        np.testing.assert_allclose(
            jqram.load_state(tmp_path / name, QRAM).to_dense(QRAM), STATE.to_dense(QRAM)
        )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0,0,1\n4,0,1\n", "line 2.*too wide"),
        ("0,0,1\n0,0,1\n", "line 2.*repeated"),
        ("0,0,1\n1,0,x\n", "line 2.*not a number"),
        ("0,0,0\n", "zero"),
        ("0,0,about 1,0\n1,0,1,0\n", "line 1.*not a number"),
        ("0,0,(0.8)\n", "negative"),
        ("0,1\n", "columns"),
        ("[1, 0]", "fields"),
    ],
)
def test_bad_states(file, content, cause):
    with pytest.raises(ValueError, match=cause):
        jqram.load_state(file(content), QRAM)


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs a list of open files")
@pytest.mark.parametrize("content", [b"PK\x03\x04 cut short", b"\x93NUMPY", b"1\nx\n", b"[1,"])
def test_a_refused_file_is_closed(tmp_path, content):
    (path := tmp_path / "refused").write_bytes(content)
    qram = jqram.QRAM([0, 1])
    for read in (
        jqram.load_qram,
        jqram.load_noise,
        jqram.report,
        partial(jqram.load_state, qram=qram),
    ):
        with pytest.raises(ValueError, match="refused") as kept:  # it holds on to the frames
            read(path)
        assert path.resolve() not in [x.resolve() for x in Path("/proc/self/fd").iterdir()], kept
