"""Where kernels run: the mesh of local devices, and the size of a block on each."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_AXIS = "blocks"
# Worker threads already fill the cores, so splitting one small loop among them only adds waiting.
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
}


def _on_cpu() -> bool:
    return jax.default_backend() == "cpu"


@cache
def mesh() -> Mesh:
    """All devices of this process, in a row."""
    return Mesh(np.array(jax.local_devices()), (_AXIS,))


def block_size() -> int:
    """Elements in one kernel call: enough to fill an accelerator, or to fit a CPU's cache."""
    return 1 << 13 if _on_cpu() else 1 << 16


def word_type(bits: int) -> type:
    """The type of a path's words. Half words, where they suffice, double a CPU's vector width."""
    return np.uint16 if bits <= 16 and _on_cpu() else np.uint32


def replicate(tables: Any) -> Any:
    """Copy arrays to every local device."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(tables, NamedSharding(mesh(), PartitionSpec()))


def one_block_each(kernel: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Jit `kernel(shared, block)` so that it takes a stack of blocks, one for each device."""

    def on_device(shared: Any, stack: Any) -> Any:
        result = kernel(shared, jax.tree.map(lambda x: x[0], stack))
        return jax.tree.map(lambda x: x[None], result)

    split = PartitionSpec(_AXIS)
    sharded = jax.shard_map(
        on_device, mesh=mesh(), in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )
    return jax.jit(sharded, compiler_options=_CPU_OPTIONS if _on_cpu() else None)


def is_out_of_memory(error: BaseException) -> bool:
    """Did a device fail to allocate?"""
    return "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()
