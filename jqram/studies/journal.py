"""Appending to a results file so that no crash loses a finished row or leaves half of one."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from io import FileIO
from pathlib import Path

import jax
import numpy as np
from filelock import FileLock, Timeout
from jax.experimental.multihost_utils import broadcast_one_to_all

from jqram.files import text
from jqram.model.settings import own_settings
from jqram.studies import rows
from jqram.studies.rows import HEADER, Row


@contextmanager
def journal(path: text.PathLike) -> Iterator[tuple[list[Row], Callable[[Row], None]]]:
    """Lock and open a results file. Gives its rows, and a function that appends one.

    In a multi-host run only host 0 touches the file, and the others get its rows from there.
    """
    with ExitStack() as stack:
        file, content, refusal = None, b"", b""
        if jax.process_index() == 0:
            try:
                file, content = _open(Path(path).resolve(), stack)
            except ValueError as error:
                refusal = f"{path}: {error}".encode()
            except OSError as error:
                refusal = f"{path}: cannot write it: {error.strerror}".encode()
        if refusal := _from_first_host(refusal):
            raise ValueError(refusal.decode())
        yield rows.parse(_from_first_host(content), str(path)), partial(_append_row, file)


def _open(path: Path, stack: ExitStack) -> tuple[FileIO, bytes]:
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise ValueError("it is not a regular file in an existing folder")
    try:
        # The system releases this lock when its holder dies, so `kill -9` leaves nothing stale.
        stack.enter_context(FileLock(path.with_name(f".{path.name}.lock"), timeout=0))
    except Timeout:
        raise ValueError("another sweep is writing to it; wait, or use another file") from None
    file = stack.enter_context(FileIO(path, "a+"))
    file.seek(0)
    content = file.readall()
    whole, _, tail = content.rpartition(b"\n")
    if not whole and HEADER.encode().startswith(content):
        _append(file, HEADER.encode()[len(content) :])
        return file, HEADER.encode()
    if content.removeprefix(b"\xef\xbb\xbf").splitlines()[0] != HEADER.strip().encode():
        try:
            rows.parse(content, str(path))
        except ValueError as error:
            raise ValueError(f"{error}, so it is left as it is; choose another file") from None
        raise ValueError(
            "another program has re-saved it in its own layout, so it is left as it is; "
            "sweep into a new file, and report the two together"
        )
    is_complete = tail.rstrip().endswith(f",{rows.END}".encode())
    if not is_complete and rows.is_torn(tail.rstrip(b"\0").decode(errors="replace")):
        content, tail = whole + b"\n", b""
    rows.parse(content, str(path))  # a damaged file is refused before anything is changed
    file.truncate(len(content))
    if tail:
        _append(file, b"\n")
    return file, content


def _append_row(file: FileIO | None, row: Row) -> None:
    if file is not None:
        _append(file, row.line().encode())


def _append(file: FileIO, content: bytes) -> None:
    size = file.seek(0, os.SEEK_END)
    try:
        while content:
            content = content[file.write(content) :]
        os.fsync(file.fileno())
    except OSError as error:
        file.truncate(size)
        advice = "every finished row is safe, and the same command resumes from them"
        raise OSError(error.errno, f"{error.strerror}; {advice}", str(file.name)) from None


def _from_first_host(content: bytes) -> bytes:
    if jax.process_count() == 1:
        return content
    with own_settings():
        size = int(broadcast_one_to_all(np.int32(len(content))))
        padded = np.frombuffer(content.ljust(size + 1), np.uint8).astype(np.int32)
        return np.asarray(broadcast_one_to_all(padded), np.uint8).tobytes()[:size]
