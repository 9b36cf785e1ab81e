"""Running a user's traced function one operation at a time, to see what JAX would let pass.

JAX reads the nearest entry for an index that is out of range, and lets integers wrap around. Here
each value carries a flag that says whether it came from such an index, and integers can be widened.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal

_ELEMENTWISE = {
    *("add", "sub", "mul", "div", "rem", "neg", "abs", "sign", "pow", "integer_pow", "square"),
    *("max", "min", "clamp", "eq", "ne", "lt", "le", "gt", "ge", "select_n"),
    *("and", "or", "xor", "not", "shift_left", "shift_right_logical", "shift_right_arithmetic"),
    "convert_element_type",
}
# These mean the same for integers of any width. Counting leading zeros, for one, does not.
_OF_ANY_WIDTH = {
    *(_ELEMENTWISE - {"not"}),
    *("reduce_sum", "reduce_prod", "reduce_max", "reduce_min", "cumsum", "cumprod"),
    *("broadcast_in_dim", "reshape", "squeeze", "slice", "concatenate"),
}
_CALLS = "jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"


class Value(NamedTuple):
    """An array, and whether it came from an index out of range: as a whole, or for each element."""

    array: Any
    is_stray: Any = False

    def summarised(self) -> "Value":
        """With one flag for the whole array, as the turns of a loop must have."""
        return Value(self.array, jnp.any(self.is_stray))


class Interpreter:
    """Evaluates a jaxpr on copies of its constants, so that later changes to those do nothing.

    With `widens`, all integers have 64 bits. `note` is shown the content of each constant.
    """

    def __init__(self, widens: bool = False, note: Callable[[bytes], Any] = len) -> None:
        self._widens, self._note = widens, note

    def run(self, traced: Any, *inputs: Value) -> list[Value]:
        """The outputs of a jaxpr, which may be closed over constants."""
        jaxpr = getattr(traced, "jaxpr", traced)
        constants = zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=True)
        known = {name: self._constant(given, name.aval) for name, given in constants}
        known.update(zip(jaxpr.invars, map(self._widened, inputs), strict=True))

        def read(atom: Any) -> Value:
            return self._constant(atom.val, atom.aval) if isinstance(atom, Literal) else known[atom]

        for equation in jaxpr.eqns:
            outputs = self._apply(equation, [read(atom) for atom in equation.invars])
            known.update(zip(equation.outvars, map(self._widened, outputs), strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _constant(self, given: Any, kind: Any) -> Value:
        if jax.dtypes.issubdtype(kind.dtype, jax.dtypes.prng_key):
            with jax.ensure_compile_time_eval():
                self._note(np.asarray(jax.random.key_data(given)).tobytes())
            return Value(given)
        copy = np.array(given, kind.dtype)
        self._note(copy.tobytes())
        return self._widened(Value(copy))

    def _widened(self, value: Value) -> Value:
        if self._widens and jnp.issubdtype(value.array.dtype, jnp.integer):
            return value._replace(array=value.array.astype(np.int64))
        return value

    def _apply(self, equation: Any, inputs: list[Value]) -> Sequence[Value]:
        name, settings = equation.primitive.name, equation.params
        if name in _CALLS:
            return self.run(settings.get("jaxpr") or settings["call_jaxpr"], *inputs)
        if name == "cond":
            return self._choose(settings["branches"], inputs[0], inputs[1:])
        if name == "while":
            return self._repeat(settings, inputs)
        if name == "scan":
            return self._scan(equation, inputs)

        arrays = [value.array for value in inputs]
        if self._widens and name not in _OF_ANY_WIDTH:
            kinds = (atom.aval.dtype for atom in equation.invars)
            arrays = [
                x if x.dtype == k else x.astype(k) for x, k in zip(arrays, kinds, strict=True)
            ]
        outputs = equation.primitive.bind(*arrays, **equation.primitive.get_bind_params(settings))
        outputs = outputs if equation.primitive.multiple_results else [outputs]
        return [Value(x, _is_stray(equation, inputs, x.shape)) for x in outputs]

    def _summaries(self, traced: Any, *inputs: Value) -> list[Value]:
        return [value.summarised() for value in self.run(traced, *inputs)]

    def _choose(self, branches: Sequence[Any], index: Value, inputs: list[Value]) -> list[Value]:
        runs = [partial(self._summaries, branch, *inputs) for branch in branches]
        return [Value(x, flag | index.is_stray) for x, flag in lax.switch(index.array, runs)]

    def _repeat(self, settings: dict[str, Any], inputs: list[Value]) -> list[Value]:
        first, second = (
            settings["cond_nconsts"],
            settings["cond_nconsts"] + settings["body_nconsts"],
        )

        def tested(carry: list[Value]) -> tuple[Any, list[Value]]:
            """Whatever a stray test ends, or lets go on, is stray too."""
            (test,) = self.run(settings["cond_jaxpr"], *inputs[:first], *carry)
            return test.array, [Value(x, flag | test.is_stray).summarised() for x, flag in carry]

        def turn(state: tuple[Any, list[Value]]) -> tuple[Any, list[Value]]:
            after = self._summaries(settings["body_jaxpr"], *inputs[first:second], *state[1])
            return tested(after)

        return lax.while_loop(lambda state: state[0], turn, tested(inputs[second:]))[1]

    def _scan(self, equation: Any, inputs: list[Value]) -> list[Value]:
        settings, body = equation.params, equation.params["jaxpr"]

        def unstacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
            """Versions of JAX count these differently, but what is scanned has one more axis."""
            return sum(x.aval.ndim == y.aval.ndim for x, y in zip(outer, inner, strict=True))

        carried = unstacked(equation.outvars, body.jaxpr.outvars)
        stop = unstacked(equation.invars, body.jaxpr.invars)
        fixed, start, rows = inputs[: stop - carried], inputs[stop - carried : stop], inputs[stop:]

        def turn(carry: list[Value], row: list[Any]) -> tuple[list[Value], list[Value]]:
            current = (Value(x, jnp.any(flag)) for x, (_, flag) in zip(row, rows, strict=True))
            outputs = self._summaries(body, *fixed, *carry, *current)
            return outputs[:carried], outputs[carried:]

        end, stacked = lax.scan(
            turn,
            [value.summarised() for value in start],
            [value.array for value in rows],
            settings["length"],
            settings["reverse"],
        )
        return [*end, *(value.summarised() for value in stacked)]


def _is_stray(equation: Any, inputs: list[Value], shape: tuple) -> Any:
    """The flag of an operation's result. A stray value that is then masked out does no harm."""
    name = equation.primitive.name
    outside = _reads_outside(equation, [value.array for value in inputs], shape)
    flags = [value.is_stray for value in inputs if value.is_stray is not False]
    if not flags:
        return outside
    if name == "select_n":
        (which, is_stray), *cases = inputs
        chosen = (flag & (which == np.array(i, which.dtype)) for i, (_, flag) in enumerate(cases))
        return reduce(jnp.logical_or, chosen, is_stray)
    is_stray = reduce(jnp.logical_or, flags if name in _ELEMENTWISE else map(jnp.any, flags))
    for array, flag in inputs:
        if name in ("mul", "and") or (name == "or" and array.dtype == bool):
            decides = array if name == "or" else array == 0
            is_stray &= jnp.logical_or(flag, ~decides)
    return is_stray | outside


def _reads_outside(equation: Any, arrays: list[Any], shape: tuple) -> Any:
    """Is this a look-up past the ends of its table, by a user who did not say what that means?"""
    name, settings = equation.primitive.name, equation.params
    if name == "dynamic_slice" and not _was_asked_to_clip(equation):
        axes, starts = range(arrays[0].ndim), arrays[1:]
    elif name == "gather" and not _handles_any_index(settings, arrays[0].dtype):
        axes = settings["dimension_numbers"].start_index_map
        starts = [arrays[1][..., i] for i in range(len(axes))]
    else:
        return False
    is_outside: Any = False
    for axis, start in zip(axes, starts, strict=True):
        last = min(arrays[0].shape[axis] - settings["slice_sizes"][axis], np.iinfo(start.dtype).max)
        is_outside |= (start < 0) | (start > np.array(last, start.dtype))
    return is_outside if np.shape(is_outside) == shape else jnp.any(is_outside)


def _was_asked_to_clip(equation: Any) -> bool:
    """`table[i]` and `table.at[i].get(mode="clip")` trace alike, but for where they came from."""
    frames = getattr(equation.source_info.traceback, "frames", [])[:12]
    return any(frame.function_name == "_IndexUpdateRef.get" for frame in frames)


def _handles_any_index(settings: dict[str, Any], kind: Any) -> bool:
    """Did the user ask to clip, or give a `fill_value`? By default, JAX fills with an extreme."""
    mode, fill = settings["mode"], settings["fill_value"]
    if mode != lax.GatherScatterMode.FILL_OR_DROP or fill is None:
        return mode == lax.GatherScatterMode.CLIP
    if jnp.issubdtype(kind, jnp.integer):
        return fill != (np.iinfo(kind).min or np.iinfo(kind).max)
    return not (fill if kind == np.bool_ else np.isnan(fill))
