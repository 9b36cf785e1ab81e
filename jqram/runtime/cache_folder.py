"""The folder in which compiled programs wait for later processes.

JAX's own cache is keyed by the traced program, and tracing one of ours takes a second or two. This
one is keyed by the source, so a hit needs no tracing. Whatever goes wrong with the folder or with a
file in it only costs a compilation.
"""

import hashlib
import os
import pickle
import platform
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
import jaxlib
import platformdirs
from jax.experimental import serialize_executable
from jax.stages import Compiled

from jqram import source
from jqram.names import CACHE_VARIABLE

_MAX_FILES = 512
# The lines of /proc/cpuinfo that name a processor and its instructions: x86, Arm, POWER, RISC-V.
_PROCESSOR_FIELDS = (
    *("vendor_id", "cpu family", "model", "model name", "flags"),
    *("CPU implementer", "CPU part", "Features", "cpu", "isa"),
)


def path_of(description: str, device: jax.Device) -> Path | None:
    """The file for the program that `description` names, or None if no programs are kept."""
    folder = os.environ.get(CACHE_VARIABLE)
    code = source.digest()
    if folder == "" or code is None:
        return None
    software = code, platform.python_version(), jax.__version__, jaxlib.__version__
    hardware = _processor(), device.id, device.device_kind, device.client.platform_version
    flags = os.environ.get("XLA_FLAGS"), os.environ.get("LIBTPU_INIT_ARGS")
    name = hashlib.sha256(repr((description, software, hardware, flags)).encode()).hexdigest()
    return Path(folder or platformdirs.user_cache_dir("jqram")) / f"{name[:32]}.program"


@cache
def _processor() -> str:
    """Machine code is tuned to one kind of processor, and a cluster's nodes may share a folder."""
    with suppress(OSError, subprocess.SubprocessError):
        if sys.platform == "darwin":
            command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.check_output(command, text=True)
        lines = set(Path("/proc/cpuinfo").read_text().splitlines())
        if named := [line for line in lines if line.split(":")[0].strip() in _PROCESSOR_FIELDS]:
            return "\n".join(sorted(named))
    return f"{platform.machine()} {platform.processor()} {platform.node()}"


def read(path: Path, device: jax.Device) -> Compiled | None:
    """The program in a file, loaded onto a device, or None if the file is missing or damaged."""
    with suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            with suppress(OSError):
                os.utime(path)  # programs that are in use are the last to be deleted
            code, inputs, outputs = pickle.loads(content[32:])
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
    return None


def write(path: Path, compiled: Compiled) -> None:
    """Save a program, if the folder can be written to and the backend can save its programs."""
    if source.digest() is None:  # the source changed while the program was being compiled
        return
    with suppress(Exception):
        content = pickle.dumps(serialize_executable.serialize(compiled))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            whole = Path(scratch) / path.name
            whole.write_bytes(hashlib.sha256(content).digest() + content)
            whole.replace(path)
        for old in sorted(path.parent.glob("*.program"), key=os.path.getmtime)[:-_MAX_FILES]:
            old.unlink()


def drop(path: Path) -> None:
    """Delete a program that does not run."""
    with suppress(OSError):
        path.unlink()
