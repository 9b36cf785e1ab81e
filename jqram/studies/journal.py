"""Appending to a results file so that no crash loses a finished row or leaves half of one."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from io import FileIO
from pathlib import Path

from filelock import FileLock, Timeout

from jqram.aliases import PathLike
from jqram.runtime import hosts
from jqram.studies import rows
from jqram.studies.rows import FORMAT_2, FORMATS, HEADERS, Row


@contextmanager
def journal(path: PathLike) -> Iterator[tuple[list[Row], Callable[[Row], None]]]:
    """Lock and open a results file. Gives its rows, and a function that appends one.

    In a multi-host run only host 0 touches the file, and the others get its rows from there.
    A new file has format 2. A file keeps its format until it is given a row that needs a later one.
    """
    with ExitStack() as stack:
        files: list[tuple[FileIO, str]] = []  # with its format

        def content() -> bytes:
            if hosts.index() > 0:
                return b""
            try:
                file, format_, content = _open(Path(path).resolve(), stack)
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from None
            except OSError as error:
                raise ValueError(f"{path}: cannot write it: {error.strerror}") from None
            files.append((file, format_))
            return content

        def append(row: Row) -> None:
            needed = rows.oldest_format(row.parameters)
            if files and FORMATS.index(files[0][1]) < FORMATS.index(needed):
                files[0] = _migrated(files[0][0], needed, stack)
            for file, format_ in files:
                _append(file, row.line(format_).encode())

        yield rows.parse(hosts.gather(content)[0], str(path)), append


def _open(path: Path, stack: ExitStack) -> tuple[FileIO, str, bytes]:
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise ValueError("it is not a regular file in an existing folder")
    lock = path.with_name(f".{path.name}.lock")
    try:
        stack.enter_context(FileLock(lock, timeout=0))
    except Timeout:
        raise ValueError(
            "another sweep is writing to it; wait, or use another file. If none is running, a "
            f"killed one left its marker, as happens where there is no flock: delete {lock}"
        ) from None
    file = stack.enter_context(FileIO(path, "a+"))
    file.seek(0)
    content = file.readall()
    whole, _, tail = content.rpartition(b"\n")
    if not whole and any(header.encode().startswith(content) for header in HEADERS.values()):
        file.truncate(0)
        _append(file, HEADERS[FORMAT_2].encode())
        return file, FORMAT_2, HEADERS[FORMAT_2].encode()
    formats = {header.strip().encode(): name for name, header in HEADERS.items()}
    lines = content.removeprefix(b"\xef\xbb\xbf").splitlines()
    if lines[0] not in formats:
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
        content = whole + b"\n"
        tail = b""
    rows.parse(content, str(path))  # a damaged file is refused before anything is changed
    file.truncate(len(content))
    if tail:
        _append(file, b"\n")
    return file, next(formats[line] for line in reversed(lines) if line in formats), content


def _migrated(file: FileIO, needed: str, stack: ExitStack) -> tuple[FileIO, str]:
    """Rewrite the rows in a later format. The old file stays whole until the new one is."""
    path = Path(str(file.name))
    found = rows.parse(path.read_bytes(), str(path))
    draft = path.with_name(f".{path.name}.new")
    # Files that were joined may have later rows above earlier ones.
    needed = max(
        [needed, *(rows.oldest_format(row.parameters) for row in found)], key=FORMATS.index
    )
    try:
        with FileIO(draft, "w") as new:
            _append(new, "".join([HEADERS[needed], *(row.line(needed) for row in found)]).encode())
        shutil.copymode(path, draft)
        file.close()
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return stack.enter_context(FileIO(path, "a+")), needed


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
