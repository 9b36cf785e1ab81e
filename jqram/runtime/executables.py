"""Compiled programs, kept in memory and, on request, in a folder.

JAX's own cache is keyed by the traced program, and tracing one of ours takes a second or two. This
one is keyed by the source, so a hit needs no tracing.
"""

import ctypes
import hashlib
import os
import pickle
import platform
import sys
import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from jqram.names import CACHE_VARIABLE
from jqram.runtime import devices

# Worker threads already fill the cores, so splitting one small loop among them only adds waiting.
# The second pass would remove the barriers of `loops.stored`.
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_copy_insertion_use_region_analysis": True,
    "xla_backend_optimization_level": 1,  # as fast as the default here, and quicker to compile
}
_MAX_FILES = 512

loaded: dict[tuple, Any] = {}
_locks: defaultdict[tuple, threading.Lock] = defaultdict(threading.Lock)


def executable(kernel: Callable, device: Any, program: Any, arguments: tuple) -> Any:
    """`kernel`, compiled for a device and for inputs shaped like these."""
    inputs = program, *arguments
    leaves, structure = jax.tree.flatten(inputs)
    signature = kernel, structure, *((leaf.shape, leaf.dtype) for leaf in leaves)
    with _locks[signature, device]:  # or each worker would compile its own copy
        if (signature, device) not in loaded:
            # Nothing identifies a user's function from one process to the next.
            path = None if getattr(program, "memory_function", None) else _path(signature, device)
            compiled = _read(path, device) if path else None
            if compiled is None:
                compiled = _compile(kernel, device, inputs)
                if path:
                    _write(path, compiled)
            loaded[signature, device] = compiled
    return loaded[signature, device]


def call(kernel: Callable, first: Any, *arguments: Any) -> Any:
    """Start a kernel on this thread's device, and leave its results there."""
    return executable(kernel, devices.chosen()[0], first, arguments)(first, *arguments)


def _compile(kernel: Callable, device: Any, inputs: tuple) -> Any:
    there = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=there), inputs)
    options = _CPU_OPTIONS if device.platform == "cpu" else None
    compiled = jax.jit(kernel, compiler_options=options).lower(*shapes).compile()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)  # glibc would hold on to the hundreds of MB that the compiler has freed
    return compiled


@cache
def _build() -> str:
    """Whatever decides the machine code, besides the inputs and the device."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(source.read_bytes())
    config: Any = np.show_config(mode="dicts")
    processor = platform.machine(), config.get("SIMD Extensions")
    versions = platform.python_version(), jax.__version__, jaxlib.__version__
    return repr((digest.hexdigest(), versions, processor, os.environ.get("XLA_FLAGS")))


def _path(signature: tuple, device: Any) -> Path | None:
    if not (folder := os.environ.get(CACHE_VARIABLE)):
        return None
    kernel, *inputs = signature
    hardware = device.id, device.device_kind, device.client.platform_version
    name = repr((_build(), kernel.__module__, kernel.__name__, inputs, hardware))
    return Path(folder) / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.program"


def _read(path: Path, device: Any) -> Any:
    """A missing or damaged file only costs a compilation."""
    with suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            code, inputs, outputs = pickle.loads(content[32:])
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
    return None


def _write(path: Path, compiled: Any) -> None:
    """So does a folder that is read-only or full, or a backend that cannot save its programs."""
    with suppress(Exception):
        content = pickle.dumps(serialize_executable.serialize(compiled))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            whole = Path(scratch) / path.name
            whole.write_bytes(hashlib.sha256(content).digest() + content)
            whole.replace(path)
        for old in sorted(path.parent.glob("*.program"), key=os.path.getmtime)[:-_MAX_FILES]:
            old.unlink()
