"""Launching a program, and changing its shapes when a lane or the device runs out of room."""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import jax

from jqram.model.checks import USE_PAIRS
from jqram.program.compiler import Compiled
from jqram.program.shapes import Shapes
from jqram.program.tables import Program
from jqram.runtime import devices, workers
from jqram.runtime.batches import Budget
from jqram.runtime.executables import executable

# A function from a program and any arguments to (results, `Trouble` or None).
Kernel = Callable[..., tuple[Any, Any]]

_SMALL_BYTES = 32 << 20  # shapes below this are not worth compiling again to meet a budget


class Launcher:
    """A compiled model, with a copy on each device that has used it."""

    def __init__(self, compiled: Compiled, budget: Budget) -> None:
        self.compiled, self.shapes, self._least = compiled, compiled.program.shapes, compiled.least
        while self.shapes.bytes > max(budget.total / budget.workers, _SMALL_BYTES):
            if (smaller := self.shapes.smaller(self._least)).bytes > 0.8 * self.shapes.bytes:
                break
            self.shapes = smaller
        self.workers = max(1, min(budget.workers, budget.total // self.shapes.bytes))
        self._copies: dict[Any, Program | None] = {}
        self._turn: Any = nullcontext()

    def __call__(self, kernel: Kernel, arguments: Callable[[Shapes], tuple]) -> Any:
        """The results of `kernel(program, *arguments(shapes))`, on the host."""
        return workers.on_a_worker(lambda: jax.device_get(self.on_device(kernel, arguments)))

    def on_device(self, kernel: Kernel, arguments: Callable[[Shapes], tuple]) -> Any:
        """The same, left on the device. Only a worker thread may call this."""
        device = devices.chosen()[0]
        while True:
            workers.check_wanted()
            shapes, turn = self.shapes, self._turn
            try:
                inputs = replace(self._program_on(device), shapes=shapes), arguments(shapes)
                compiled = executable(kernel, device, *inputs)
                with turn:
                    # Reading a result that failed to allocate aborts; waiting for it raises.
                    results, trouble = jax.block_until_ready(compiled(inputs[0], *inputs[1]))
            except Exception as error:
                if not devices.is_out_of_memory(error):
                    raise
                self._use_less_memory(shapes, isinstance(turn, nullcontext), error)
                continue
            if trouble is None or not self._mend(shapes, jax.device_get(trouble)):
                return results

    def _program_on(self, device: Any) -> Program:
        """A call that launches once is quicker without a copy of its own."""
        if device not in self._copies:
            self._copies[device] = None
        elif self._copies[device] is None:
            self._copies[device] = jax.device_put(self.compiled.program, device)
        return self._copies[device] or self.compiled.program

    def _mend(self, shapes: Shapes, trouble: Any) -> bool:
        """Was there trouble, so that the launch must be repeated?"""
        if trouble.bad_address >= 0:
            self.compiled.qram.read([trouble.bad_address])  # raises, with the word
        if not (trouble.is_too_wide or trouble.is_too_long):
            return False
        if shapes == self.shapes:  # or another worker has already seen to it
            self.shapes = shapes.wider() if trouble.is_too_wide else shapes.longer()
            grown = ["paths"] if trouble.is_too_wide else ["spots", "changes"]
            floors: Any = {name: 2 * getattr(shapes, name) for name in grown}
            self._least = replace(self._least, **floors)
        return True

    def _use_less_memory(self, shapes: Shapes, was_shared: bool, error: Exception) -> None:
        """Shrink the shapes, and at last let the workers take turns."""
        if shapes != self.shapes:
            return
        self.shapes = shapes.smaller(self._least)
        if self.shapes == shapes and not was_shared:
            raise MemoryError(
                f"the device has no room for a single shot, about {shapes.bytes >> 20} MiB; "
                f"give fewer branches or, {USE_PAIRS}"
            ) from error
        if self.shapes == shapes and isinstance(self._turn, nullcontext):
            self._turn = threading.Lock()
