"""An earlier commit of jqram, to be measured in the same run as this one."""

import io
import subprocess
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parent.parent


@contextmanager
def source_of(commit: str | None) -> Iterator[Path | None]:
    """A temporary folder that holds the package as it was at `commit`."""
    if commit is None:
        yield None
        return
    command = ["git", "-C", str(ROOT), "archive", commit, "jqram"]
    archive = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    with TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)
