"""Compiling a kernel once for each device and each set of input shapes."""

import ctypes
import sys
import threading
import uuid
from collections.abc import Callable, Hashable
from functools import lru_cache
from pathlib import Path
from typing import cast

import jax
import jaxlib
from jax.stages import Compiled
from jax.tree_util import PyTreeDef
from jaxtyping import Array, PyTree

from jqram.runtime import cache_folder, devices

# XLA's options are private, and one that helps one version has corrupted results on the next. So
# these go only to the 0.10 line, whose XLA no longer changes. Later versions are fast without any.
_CPU_OPTIONS_OF_JAX_0_10: dict[str, str | int] = {
    # Worker threads already fill the cores, so splitting one small loop among them only adds
    # waiting. The second pass would remove the barriers of `loops.stored`.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_prefer_vector_width": 512,
    # This compiles sooner, and runs as fast. Turning `xla_cpu_use_fusion_emitters` off would save
    # another fifth of the first answer, but would slow every later shot by as much.
    "xla_backend_optimization_level": 1,
}
_FUNCTIONS_KEPT = 16

loaded: dict[tuple, "Executable"] = {}  # the programs that hold no function of a user's
_lock = threading.Lock()


def compiler_options(platform: str) -> dict[str, str | int] | None:
    """The XLA options for the installed JAX on a platform."""
    is_tuned = all(package.__version__.startswith("0.10.") for package in (jax, jaxlib))
    return _CPU_OPTIONS_OF_JAX_0_10 if is_tuned and platform == "cpu" else None


@lru_cache(_FUNCTIONS_KEPT)
def programs_of(memory_function: Hashable) -> dict[Hashable, Callable]:
    """Where to keep the programs that a memory function is compiled into.

    Each takes tens of megabytes and hundreds of memory maps, so only the latest functions keep
    theirs.
    """
    return {}


class Executable:
    """A kernel for one device and one set of input shapes, from the cache folder or compiled."""

    def __init__(
        self, kernel: Callable, device: jax.Device, structure: PyTreeDef, shapes: tuple
    ) -> None:
        self._kernel = kernel
        self._device = device
        self._structure = structure
        self._shapes = shapes
        self._compiled: Compiled | None = None
        self._lock = threading.Lock()

    def __call__(self, *inputs: PyTree) -> PyTree:
        """Start the kernel, and leave its results on the device."""
        leaves = jax.tree.leaves(inputs)
        with self._lock:  # or each worker would compile its own copy
            if self._compiled is None:
                name = f"{self._kernel.__module__}.{self._kernel.__qualname__}"
                description = repr((name, self._structure, self._shapes))
                path = cache_folder.path_of(description, self._device)
                if path and (results := self._run_stored(path, leaves)) is not None:
                    return results
                self._compiled = self._compile(path)
        return self._compiled(*leaves)

    def _run_stored(self, path: Path, leaves: list[Array]) -> PyTree:
        """The results of the program in a file, or None. It is trusted only once it has run."""
        if (stored := cache_folder.read(path, self._device)) is None:
            return None
        try:
            results = jax.block_until_ready(stored(*leaves))
        except Exception as error:
            if devices.is_out_of_memory(error):
                raise
            cache_folder.drop(path)
            return None
        self._compiled = stored
        return results

    def _compile(self, path: Path | None) -> Compiled:
        kernel = self._kernel
        structure = self._structure

        def on_leaves(*leaves: Array) -> PyTree:
            return kernel(*structure.unflatten(leaves))

        # A program that JAX takes from its own persistent cache runs, but cannot be saved whole.
        # One that is to be saved therefore gets a name that JAX's cache has never seen.
        on_leaves.__name__ = kernel.__name__ + (f"_{uuid.uuid4().hex}" if path else "")
        there = jax.sharding.make_single_device_sharding(self._device)
        inputs = (jax.ShapeDtypeStruct(*shape, sharding=there) for shape in self._shapes)
        options = compiler_options(self._device.platform)
        compiled = jax.jit(on_leaves, compiler_options=options).lower(*inputs).compile()
        if path:
            cache_folder.write(path, compiled)
        if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
            trim(0)  # glibc would hold on to the hundreds of MB that the compiler has freed
        return compiled


def executable(kernel: Callable, device: jax.Device, first: PyTree, arguments: tuple) -> Executable:
    """`kernel` for a device and for inputs shaped like these. The first may be a `Program`."""
    leaves, structure = jax.tree.flatten((first, *arguments))
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    function = getattr(first, "memory_function", None)
    key = ((kernel, structure, shapes), device)
    with _lock:
        known = loaded if function is None else programs_of(function)
        if key not in known:
            known[key] = Executable(kernel, device, structure, shapes)
        return cast(Executable, known[key])


def call(kernel: Callable, first: PyTree, *arguments: PyTree) -> PyTree:
    """Start a kernel on this thread's device, and leave its results there."""
    return executable(kernel, devices.chosen()[0], first, arguments)(first, *arguments)
