"""Launching a program, and giving it more room if it reports that a shot did not fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Array

from jqram.arguments.checks import USE_PAIRS
from jqram.arrays import loops
from jqram.engines.tree.program import Program
from jqram.engines.tree.shapes import Shapes
from jqram.engines.tree.tables.compiler import Compiled
from jqram.runtime import devices, workers
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.capacity import Capacity, OutgrownError
from jqram.runtime.executables import executable

Results = TypeVar("Results")
State = TypeVar("State", bound=tuple)


class Overflow(NamedTuple):
    """What did not fit, so that some shots have no result. By default, everything did."""

    is_too_wide: Array | np.bool_ = np.False_  # a lane outgrew the block
    is_too_long: Array | np.bool_ = np.False_  # a shot's spots outgrew their list
    bad_address: Array | np.int32 = np.int32(
        -1
    )  # where the memory function gave a word that is out of range

    def stops(self, program: Program) -> Array:
        """Is it a waste to go on?"""
        has_happened = self.is_too_wide | self.is_too_long | (self.bad_address >= 0)
        return program.options.gives_up & has_happened


# A function from a program and any arguments to its results, and to what did not fit.
Kernel = Callable[..., tuple[Results, Overflow | None]]


def while_it_fits(
    program: Program, going: Callable[[State], Array], turn: Callable[[State], State], state: State
) -> State:
    """A while loop whose state ends with an `Overflow`, and which stops once that says so."""
    return loops.while_loop(lambda x: going(x) & ~x[-1].stops(program), turn, state)


class Launcher:
    """A compiled model, with a copy on each device that has used it."""

    def __init__(self, compiled: Compiled, memory_limit: MemoryLimit) -> None:
        advice = f"give fewer branches or, {USE_PAIRS}"
        self.compiled = compiled
        self.capacity = Capacity(compiled.program.shapes, memory_limit, advice)
        self._copies: dict[jax.Device, Program | None] = {}

    def __call__(self, kernel: Kernel[Results], arguments: Callable[[Shapes], tuple]) -> Results:
        """The results of `kernel(program, *arguments(shapes))`, on the host."""
        return workers.on_a_worker(lambda: jax.device_get(self.on_device(kernel, arguments)))

    def on_device(self, kernel: Kernel[Results], arguments: Callable[[Shapes], tuple]) -> Results:
        """The same, left on the device. Only a worker thread may call this."""
        device = devices.chosen()[0]

        def launch(shapes: Shapes) -> Results:
            program = replace(self._program_on(device), shapes=shapes)
            inputs = arguments(shapes)
            compiled = executable(kernel, device, program, inputs)
            # Reading a result that failed to allocate aborts; waiting for it raises.
            results, overflow = jax.block_until_ready(compiled(program, *inputs))
            is_too_wide, is_too_long, bad_address = jax.device_get(overflow or Overflow())
            if bad_address >= 0:
                self.compiled.qram.read([bad_address])  # raises, with the word
            if is_too_wide or is_too_long:
                raise OutgrownError(shapes.wider() if is_too_wide else shapes.longer())
            return results

        return self.capacity.attempt(launch)

    def _program_on(self, device: jax.Device) -> Program:
        """A call that launches once is quicker without a copy of its own."""
        if device not in self._copies:
            self._copies[device] = None
        elif self._copies[device] is None:
            self._copies[device] = jax.device_put(self.compiled.program, device)
        return self._copies[device] or self.compiled.program
