"""From bytes to text: the one place that deals with encodings, and with what is not a table."""

import codecs
import io
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from jqram.aliases import PathLike

MAX_TEXT_BYTES = 1 << 30
_PIECE = 1 << 19  # characters, which keeps the work on one piece in the cache
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FENCE = re.compile(r"^[ \t]*(```|~~~).*", re.MULTILINE)
_JSON_START = re.compile(r"\s*(\{|\[\s*[-\d\[\]{\"tfnNI])")
_NOT_TEXT = "this is not a text file; save it as CSV, JSON or .npy"


@contextmanager
def opened(path: PathLike) -> Iterator[io.BufferedReader]:
    """The file, or a `ValueError` that says why not."""
    try:
        with Path(path).open("rb") as file:
            yield file
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None


def read_bytes(path: PathLike) -> bytes:
    """The content of a file."""
    with opened(path) as file:
        return file.read()


def _encoding(start: bytes) -> str:
    """By the byte-order mark, or by the zero bytes of UTF-16, or else UTF-8.

    Only titles can be in a legacy code page; digits are the same in all of them.
    """
    if start.startswith(b"PK\x03\x04"):
        raise ValueError(_NOT_TEXT)
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if marked is None and 0 in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return marked or "utf-8-sig"


def _cleaned(text: str) -> str:
    """Markdown fences become blank lines, so that the others keep their numbers."""
    if "\0" in text:
        raise ValueError(_NOT_TEXT)
    return (_FENCE.sub("", text) if "`" in text or "~" in text else text).rstrip("\x1a")


def decode(content: bytes) -> str:
    """The text of a whole file, with Unix line ends."""
    text = content.decode(_encoding(content), errors="replace")
    return _cleaned(text.replace("\r\n", "\n").replace("\r", "\n"))


def pieces(file: io.BufferedReader) -> Iterator[str]:
    """The same text, some whole lines at a time."""
    size = os.fstat(file.fileno()).st_size
    seen = 0  # a pipe has no size until it is read
    reader = io.TextIOWrapper(file, _encoding(file.peek(4)), errors="replace")
    while max(size, seen) <= MAX_TEXT_BYTES:
        if not (piece := reader.read(_PIECE) + reader.readline(MAX_TEXT_BYTES)):
            return
        seen += len(piece)
        yield _cleaned(piece)
    raise ValueError("it is larger than 1 GiB, the limit for text; save it with numpy.save")


def is_npy(file: io.BufferedReader) -> bool:
    """Was this written by `numpy.save`?"""
    return file.peek(6).startswith(b"\x93NUMPY")


def load_numpy(file: io.BufferedReader) -> np.ndarray | dict[str, np.ndarray]:
    """An array, or a dict of them, with pickles refused."""
    try:
        loaded = np.load(file if file.seekable() else io.BytesIO(file.read()), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return loaded
        with loaded:
            return dict(loaded)
    except Exception as error:  # a damaged header or archive fails in many ways
        raise ValueError(f"NumPy cannot read it (pickles are not accepted): {error}") from None


def is_json(start: str) -> bool:
    """Does the text begin as a JSON list or object does?"""
    return bool(_JSON_START.match(start))


def parse_json(text: str) -> object:
    """The document."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: invalid JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None
