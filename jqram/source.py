"""Which source code this process runs, so that compiled programs are filed under the right code.

Modules load on first use. If the package is upgraded or edited while a process lives, that process
may hold a mixture of old and new code, and then no hash describes it.
"""

import hashlib
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent


def _stamps() -> dict[Path, tuple[int, int, int]]:
    """The size of each source file and the times of its last change, which are quick to read."""
    try:
        found = {path: path.stat() for path in sorted(_PACKAGE.rglob("*.py"))}
    except OSError:  # an upgrade is under way
        return {}
    return {path: (x.st_size, x.st_mtime_ns, x.st_ctime_ns) for path, x in found.items()}


_AT_IMPORT = _stamps()


@cache
def _hash_of_files() -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in _AT_IMPORT)).hexdigest()


def digest() -> str | None:
    """A hash of the source, or None if it has changed since jqram was imported."""
    try:
        found = _hash_of_files()
    except OSError:
        return None
    return found if _AT_IMPORT and _stamps() == _AT_IMPORT else None
