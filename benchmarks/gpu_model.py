"""What an A100 would be asked to do, counted in the program that XLA compiles for one.

Nothing runs on a GPU, and none is needed: only JAX's CUDA plugin and `ptxas`. The speed that
follows from the counts is a model.
"""

import math
import re
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

from benchmarks.workloads import Workload

BYTES_PER_SECOND = 2.039e12  # NVIDIA's figure for the 80 GB SXM part
SECONDS_PER_LAUNCH, SECONDS_PER_WAIT = 4e-6, 20e-6  # assumed, as is usual for CUDA
_A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "memory_bandwidth": int(BYTES_PER_SECOND),
    "device_memory_size": 79050250240,
    "l2_cache_size": 40 << 20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 1 << 16,
    "registers_per_core_limit": 1 << 16,
    "shared_memory_per_block": 48 << 10,
    "shared_memory_per_block_optin": 163 << 10,
    "shared_memory_per_core": 164 << 10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 8 }",
}
_MOVES_NO_DATA = {"bitcast", "constant", "get-tuple-element", "parameter", "tuple"}


class _Instruction(NamedTuple):
    opcode: str
    size: int
    operands: set[str]
    attributes: str


def _parse(text: str) -> tuple[dict[str, dict[str, _Instruction]], str]:
    """The computations of an HLO module, and the name of the one that it starts with."""
    computations: dict[str, dict[str, _Instruction]] = {}
    for line in text.splitlines():
        if head := re.match(r"(ENTRY )?%(\S+) .*\{$", line):
            current = computations[head[2]] = {}
            entry = head[2] if head[1] else None  # XLA prints it last
        elif found := re.match(r"\s+(?:ROOT )?%(\S+) = (.+?) ([a-z-]+)\(([^)]*)\)(.*)", line):
            name, result, opcode, operands, attributes = found.groups()
            size = sum(
                max(int(bits or 0) // 8, 1) * math.prod(map(int, re.findall(r"\d+", shape)))
                for bits, shape in re.findall(r"[a-z](\d*)\[(.*?)\]", result)
            )
            names = set(re.findall(r"%([\w.-]+)", operands))
            current[name] = _Instruction(opcode, size, names, attributes)
    return computations, entry


def count(text: str, turns: int = 1) -> Counter:
    """Launches, bytes and waits of one call, if each loop whose bound is data takes `turns`.

    A kernel is charged for all of its operands and results, which overstates a gather.
    """
    computations, entry = _parse(text)

    def of(name: str, times: int) -> Counter:
        total: Counter = Counter()
        instructions = computations[name]
        for opcode, size, operands, attributes in instructions.values():
            called = re.search(r"(?:body|to_apply)=%([\w.-]+)", attributes)
            if opcode == "while":
                fixed = re.search(r"known_trip_count\D+(\d+)", attributes)
                total += of(called[1], times * (int(fixed[1]) if fixed else turns))
                total["waits"] += 0 if fixed else times * turns
            elif opcode == "call":
                total += of(called[1], times)
            elif opcode == "conditional":
                raise NotImplementedError("the kernels have no conditionals")
            elif opcode not in _MOVES_NO_DATA:
                total["launches"] += times
                total["bytes"] += times * (size + sum(instructions[x].size for x in operands))
        return total

    return of(entry, 1)


def seconds(counts: Counter) -> float:
    """The modelled time, with nothing overlapped and nothing found in a cache."""
    overhead = counts["launches"] * SECONDS_PER_LAUNCH + counts["waits"] * SECONDS_PER_WAIT
    return overhead + counts["bytes"] / BYTES_PER_SECOND


def compile_for_a100(function: Any, *arguments: Any) -> str:
    """The optimised HLO text of a function."""
    import jax
    from jax.experimental import topologies

    fields = " ".join(f"{name}: {value}" for name, value in _A100.items())
    config = f'platform_name: "CUDA" dnn_version_info {{ major: 9 }} gpu_device_info {{ {fields} }}'
    found = topologies.get_topology_desc(platform="cuda", target_config=config, topology="1x1x1")
    there = jax.sharding.SingleDeviceSharding(found.devices[0])
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=there), arguments
    )
    return jax.jit(function).lower(*shapes).compile().as_text()


def pairs(workload: Workload, shots: int) -> tuple[int, int, Counter]:
    """The paths in a block, how often the program's one loop turns, and the counts of a call."""
    import jax
    import numpy as np

    import jqram
    from jqram.engines.tree.methods.pairs import run
    from jqram.runtime.executables import compiler_options

    sample = jqram.sampler(*workload.inputs(), shots, "pairs", "cuda")
    text = compile_for_a100(lambda sample, key: sample(key), sample, jax.random.PRNGKey(0))
    if count(text)["waits"] != 1:
        raise NotImplementedError("the model knows the turns of one loop only")

    # Which lanes share a block depends on its size alone, so the CPU's loops take the same turns.
    program = sample._program
    program = replace(program, shapes=replace(program.shapes, steps=None, layers=None))
    stream, start = np.zeros(4, np.uint32), np.int32(0)

    def count_turns(program: Any) -> Any:
        return run(program, stream, shots, lambda _, turns: turns + 1, start)[0]

    turns = int(jax.jit(count_turns, compiler_options=compiler_options("cpu"))(program))
    return program.shapes.paths, turns, count(text, turns)
