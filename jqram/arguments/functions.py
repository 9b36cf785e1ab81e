"""A user's JAX function of one `uint32`, held as it was when it was given.

A Python function may read variables that change later. So it is traced once, its constants are
copied, and from then on only the trace runs.
"""

import hashlib
import re
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.typing import ArrayLike

from jqram.arguments.interpreter import Interpreter, Value
from jqram.arguments.settings import own_settings
from jqram.arguments.warning import warn

INPUTS_CHECKED = 1 << 16
OUT_OF_RANGE = (
    "reads a table with an index that is out of range at {}; make the table longer, or say what "
    'lies beyond it, as in table.at[index].get(mode="fill", fill_value=0)'
)
_INPUTS_PER_CALL = 1 << 13
_ANGLE_TOLERANCE = 1e-3  # radians. An angle that is further off changes a fidelity by over 1e-7
_PLATFORMS = "cpu", "cuda", "rocm", "tpu"


class FrozenFunction:
    """A traced function. Two are equal if they compute the same way from the same constants.

    Args:
        function: takes one `uint32`, and returns one number.
        name: what error messages call it.
        is_angle: whether the number may be any real one, and not only an integer.
    """

    def __init__(
        self, function: Callable[[Array], ArrayLike], name: str, is_angle: bool = False
    ) -> None:
        self._name = name
        self._is_angle = is_angle
        self._x64 = bool(jax.enable_x64.value)
        self._function = function
        constants = hashlib.sha256()
        try:
            with own_settings(), jax.enable_x64(self._x64):
                self._given, result = _trace(function, np.uint32)
                kinds, wanted = ("biuf", "real number") if is_angle else ("biu", "integer")
                if getattr(result, "shape", None) != () or result.dtype.kind not in kinds:
                    raise ValueError(f"{name} must return one {wanted}, got {result}")
                interpreter = Interpreter(note=constants.update)
                copy, _ = _trace(partial(_evaluate, interpreter, self._given), np.uint32)
        except (TypeError, IndexError, OverflowError) as error:
            raise ValueError(f"{name} must be one that JAX can trace: {error}") from error
        self._apply: Callable[[Array], Sequence[Array]] = jax.vmap(jaxpr_as_fun(copy))
        self._listing = str(copy)
        # A callback into Python may do anything, so it is equal to no other function.
        unique = uuid.uuid4().hex if self._has("callback") else ""
        constants.update(f"{self._listing} {self._x64} {unique}".encode())
        self._fingerprint = constants.hexdigest()

    def _has(self, operations: str) -> bool:
        return bool(re.search(rf"= \w*({operations})", self._listing))

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Its values on an array, as `uint32` words or `float32` angles, and which are invalid."""
        with jax.enable_x64(self._x64):
            given, is_stray = (column.reshape(x.shape) for column in self._apply(x.ravel()))
            if self._is_angle:
                angle = given.astype(np.float32)
                return angle, is_stray | ~jnp.isfinite(angle)
            word = given.astype(np.uint32)
            return word, is_stray | (given < 0) | (word.astype(given.dtype) != given)

    @cached_property
    def _compiled(self) -> jax.stages.Wrapped:
        return jax.jit(self._apply)

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its values on the host, in their own type, and which came from an index out of range."""
        with own_settings(), jax.enable_x64(self._x64):
            return _in_calls(self._compiled, x.astype(np.uint32))

    def warn_if_it_wraps(self, input_bits: int, output_bits: int | None, where: str) -> None:
        """Compare some values with those of 64-bit arithmetic. `where` introduces an input.

        Call this before the variables that the function reads can change. Values that do not fit
        `output_bits` are left out, since using one is an error anyway.
        """
        if self._has("random_|threefry|callback"):  # wider arithmetic means nothing for these
            return
        x = inputs_to_check(input_bits)
        found, is_stray = self.evaluate(x)
        wanted = self._wider(x)
        if output_bits is None:
            differs = np.isfinite(found) & ~(np.abs(found - 1.0 * wanted) <= _ANGLE_TOLERANCE)
        else:
            differs = (found != wanted) & (found >= 0) & (found < np.int64(1 << output_bits))
        for i in np.flatnonzero(differs & ~is_stray)[:1]:
            shown = [f"{v[i]:.7g}" if self._is_angle else int(v[i]) for v in (found, wanted)]
            warn(
                f"{self._name} gives {shown[0]} at {where}{x[i]}, but {shown[1]} in wider "
                "arithmetic. Its input is a uint32, so results wrap around below 0 and from 2**32, "
                f"and floats keep 7 digits. jqram uses {shown[0]}. Rewrite the function, or pass "
                "wraps=True if it wraps on purpose"
            )

    def _wider(self, x: np.ndarray) -> np.ndarray:
        """Tracing again with a wider input reads `x - 2` and `0.1 * x` as Python would.

        Some functions cannot take that, or count on 32 bits. Then only the first trace is widened.
        """
        with own_settings(), jax.enable_x64(True):
            traced = self._given
            if not self._has("clz|bitcast"):
                with suppress(Exception):  # such as from a loop whose carry must stay a uint32
                    traced = _trace(self._function, np.int64)[0]
            wide = jax.jit(jax.vmap(partial(_evaluate, Interpreter(widens=True), traced)))
            return _in_calls(wide, x.astype(traced.in_avals[0].dtype))[0]

    def __getstate__(self) -> dict[str, object]:
        """A trace cannot be pickled, but the program that JAX exports from it can."""
        if self._has("callback"):
            return {"_function": self._function, "_name": self._name, "_is_angle": self._is_angle}
        with own_settings(), jax.enable_x64(self._x64):
            inputs = jax.ShapeDtypeStruct((_INPUTS_PER_CALL,), np.uint32)
            exported = jax.export.export(self._compiled, platforms=_PLATFORMS)(inputs)
        names = "_name", "_is_angle", "_x64", "_listing", "_fingerprint"
        return {name: getattr(self, name) for name in names} | {"_apply": exported.serialize()}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        if "_function" in fields:
            fields = vars(FrozenFunction(*fields.values()))
        else:
            fields["_apply"] = partial(_in_rows, jax.export.deserialize(fields["_apply"]).call)
        vars(self).update(fields)

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrozenFunction) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    def __repr__(self) -> str:
        return f"<{'angles' if self._is_angle else 'words'} {self._fingerprint}>"


def inputs_to_check(bits: int) -> np.ndarray:
    """All inputs of so many bits in order, or if those are too many, the likeliest to go wrong."""
    if (1 << bits) <= INPUTS_CHECKED:
        return np.arange(1 << bits)
    edges = (1 << np.arange(bits + 1)[:, None]) + np.arange(-2, 2)
    every_size = np.geomspace(1, 1 << bits, INPUTS_CHECKED // 4).astype(np.int64)
    scattered = np.arange(INPUTS_CHECKED // 4) * 0x9E3779B1
    parts = np.arange(INPUTS_CHECKED // 4), edges.ravel(), every_size, scattered
    return np.unique(np.concatenate(parts) % (1 << bits))


def _trace(
    function: Callable[[Array], object], kind: type
) -> tuple[ClosedJaxpr, jax.ShapeDtypeStruct]:
    """The jaxpr and the result's shape. Without the lambda, JAX would reuse an earlier trace."""
    return jax.make_jaxpr(lambda x: function(x), return_shape=True)(jax.ShapeDtypeStruct((), kind))


def _evaluate(interpreter: Interpreter, traced: ClosedJaxpr, x: Array) -> tuple[Array, Array]:
    ((array, is_stray),) = interpreter.run(traced, Value(x))
    return jnp.asarray(array), jnp.asarray(is_stray)


def _in_calls(compiled: Callable, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Call a function on any number of inputs, with one shape so that it is compiled once."""
    rows = np.pad(x, (0, -len(x) % _INPUTS_PER_CALL if len(x) else _INPUTS_PER_CALL))
    found = map(compiled, rows.reshape(-1, _INPUTS_PER_CALL))
    values, is_stray = (np.concatenate(column)[: len(x)] for column in zip(*found, strict=True))
    return values, is_stray


def _in_rows(exported: Callable, x: Array) -> list[Array]:
    """The same on the device, for a program that was exported with that shape."""
    rows = jnp.pad(x, (0, -len(x) % _INPUTS_PER_CALL)).reshape(-1, _INPUTS_PER_CALL)
    return [column.ravel()[: len(x)] for column in jax.lax.map(exported, rows)]
