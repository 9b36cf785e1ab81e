"""A user's JAX function of a register's value."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.model.settings import own_settings


class Function:
    """It takes one `uint32`. It gives a word of so many `bits`, or without those an angle."""

    def __init__(self, function: Callable[[Array], Any], bits: int | None, x64: bool) -> None:
        self._function, self._bits, self._x64 = function, bits, x64
        try:
            with own_settings(), jax.enable_x64(x64):
                value = jax.eval_shape(function, jax.ShapeDtypeStruct((), np.uint32))
        except (TypeError, IndexError) as error:
            raise ValueError(f"function must be one that JAX can trace: {error}") from error
        kinds, wanted = ("biu", "integer") if bits else ("biuf", "real number")
        if getattr(value, "shape", None) != () or value.dtype.kind not in kinds:
            raise ValueError(f"function must return one {wanted}, got {value}")

    def _checked(self, x: Array) -> tuple[Array, Array]:
        given = self._function(x)
        if self._bits is None:
            return jnp.float32(given), ~jnp.isfinite(jnp.float32(given))
        given = jnp.asarray(given)
        word = given.astype(jnp.uint32)
        is_unlike = (given < 0) | (word.astype(given.dtype) != given)
        return word, is_unlike | (word > jnp.uint32((1 << self._bits) - 1))

    @cached_property
    def _compiled(self) -> Callable[[Array], tuple[Array, Array]]:
        return jax.jit(jax.vmap(self._checked))

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """The values, and which of them are out of range."""
        with jax.enable_x64(self._x64):
            return self._compiled(x)

    def refuse(self, x: int) -> NoReturn:
        """Say why the value at `x` is out of range."""
        with jax.enable_x64(self._x64):
            value = np.asarray(self._function(jnp.uint32(x)))
        why = f"is negative or too wide for {self._bits} bits" if self._bits else "is no angle"
        raise ValueError(f"the function gives {value} at {x}, which {why}")

    def _identity(self) -> tuple:
        return id(self._function), self._bits, self._x64

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Function) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}
