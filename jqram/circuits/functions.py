"""A user's JAX function of a register's value."""

from collections.abc import Callable
from functools import cached_property
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arguments.functions import OUT_OF_RANGE, FrozenFunction
from jqram.model.qram import QRAM
from jqram.model.words import ComputedWords


class Function:
    """It takes one `uint32`. It gives a word of so many `bits`, or without those an angle."""

    def __init__(self, frozen: FrozenFunction, bits: int | None) -> None:
        self.frozen = frozen
        self.bits = bits

    def _checked(self, x: Array) -> tuple[Array, Array]:
        value, is_invalid = self.frozen(x)
        if self.bits is None:
            return value, is_invalid
        return value, is_invalid | (value > jnp.uint32((1 << self.bits) - 1))

    @cached_property
    def _compiled(self) -> Callable[[Array], tuple[Array, Array]]:
        return jax.jit(self._checked)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """The values, and which of them are out of range."""
        return self._compiled(x)

    def refuse(self, x: int) -> NoReturn:
        """Say why the value at `x` is out of range."""
        (value,), (is_stray,) = self.frozen.evaluate(np.array([x]))
        if is_stray:
            raise ValueError(f"the function {OUT_OF_RANGE.format(f'x = {x}')}")
        why = f"is negative or too wide for {self.bits} bits" if self.bits else "is no angle"
        raise ValueError(f"the function gives {value} at {x}, which {why}")

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}


def words_of(qram: QRAM, function: Callable[..., Function] = Function) -> QRAM | Function:
    """What a faultless query looks its words up in."""
    source = qram._source
    return function(source.function, qram.data_bits) if isinstance(source, ComputedWords) else qram
