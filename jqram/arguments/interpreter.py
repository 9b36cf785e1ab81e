"""Running a user's traced function one operation at a time, to see what JAX would let pass.

JAX reads the nearest entry for an index that is out of range, and lets integers wrap around. Its
public tools catch only a part of that, and this file does the rest:

- `checkify` reports every index that is out of range, even one whose value is then masked out, as
  in `where(a < 5, table[a], 0)`. It also gives one answer for a whole call. Here each value carries
  a flag that says whether it came from such an index, so only what reaches the result counts.
- Tracing again in 64 bits, which `FrozenFunction` does, widens whatever follows from the input. It
  leaves a type that the function names itself, as in `jnp.int32(a) ** 2`. Here those are widened.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from jqram.arguments.look_ups import reads_outside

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

    array: Array
    is_stray: Array | bool = False

    def summarised(self) -> "Value":
        """With one flag for the whole array, as the turns of a loop must have."""
        return Value(self.array, jnp.any(self.is_stray))


class Interpreter:
    """Evaluates a jaxpr on copies of its constants, so that later changes to those do nothing.

    With `widens`, all integers have 64 bits. `note` is shown the content of each constant.
    """

    def __init__(self, widens: bool = False, note: Callable[[bytes], object] = len) -> None:
        self._widens = widens
        self._note = note

    def run(self, traced: ClosedJaxpr | Jaxpr, *inputs: Value) -> list[Value]:
        """The outputs of a jaxpr, which may be closed over constants."""
        jaxpr = getattr(traced, "jaxpr", traced)
        constants = zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=True)
        known = {name: self._constant(given, name.aval) for name, given in constants}
        known.update(zip(jaxpr.invars, map(self._widened, inputs), strict=True))

        def read(atom: Var | Literal) -> Value:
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
        return self._widened(Value(cast(Array, copy)))

    def _widened(self, value: Value) -> Value:
        if self._widens and jnp.issubdtype(value.array.dtype, jnp.integer):
            return value._replace(array=value.array.astype(np.int64))
        return value

    def _apply(self, equation: JaxprEqn, inputs: list[Value]) -> Sequence[Value]:
        name = equation.primitive.name
        settings = equation.params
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
            kinds = (cast(ShapedArray, atom.aval).dtype for atom in equation.invars)
            arrays = [
                x if x.dtype == k else x.astype(k) for x, k in zip(arrays, kinds, strict=True)
            ]
        outputs = equation.primitive.bind(*arrays, **equation.primitive.get_bind_params(settings))
        outputs = outputs if equation.primitive.multiple_results else [outputs]
        return [Value(x, _is_stray(equation, inputs, x.shape)) for x in outputs]

    def _summaries(self, traced: ClosedJaxpr, *inputs: Value) -> list[Value]:
        return [value.summarised() for value in self.run(traced, *inputs)]

    def _choose(
        self, branches: Sequence[ClosedJaxpr], index: Value, inputs: list[Value]
    ) -> list[Value]:
        runs = [partial(self._summaries, branch, *inputs) for branch in branches]
        return [Value(x, flag | index.is_stray) for x, flag in lax.switch(index.array, runs)]

    def _repeat(self, settings: dict[str, Any], inputs: list[Value]) -> list[Value]:
        first = settings["cond_nconsts"]
        second = settings["cond_nconsts"] + settings["body_nconsts"]

        def tested(carry: list[Value]) -> tuple[Array, list[Value]]:
            """Whatever a stray test ends, or lets go on, is stray too."""
            (test,) = self.run(settings["cond_jaxpr"], *inputs[:first], *carry)
            return test.array, [Value(x, flag | test.is_stray).summarised() for x, flag in carry]

        def turn(state: tuple[Array, list[Value]]) -> tuple[Array, list[Value]]:
            after = self._summaries(settings["body_jaxpr"], *inputs[first:second], *state[1])
            return tested(after)

        return lax.while_loop(lambda state: state[0], turn, tested(inputs[second:]))[1]

    def _scan(self, equation: JaxprEqn, inputs: list[Value]) -> list[Value]:
        settings = equation.params
        body = equation.params["jaxpr"]

        def unstacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
            """Versions of JAX count these differently, but what is scanned has one more axis."""
            return sum(x.aval.ndim == y.aval.ndim for x, y in zip(outer, inner, strict=True))

        carried = unstacked(equation.outvars, body.jaxpr.outvars)
        stop = unstacked(equation.invars, body.jaxpr.invars)
        fixed = inputs[: stop - carried]
        start = inputs[stop - carried : stop]
        rows = inputs[stop:]

        def turn(carry: list[Value], row: list[Array]) -> tuple[list[Value], list[Value]]:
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


def _is_stray(equation: JaxprEqn, inputs: list[Value], shape: tuple) -> Array | bool:
    """The flag of an operation's result. A stray value that is then masked out does no harm."""
    name = equation.primitive.name
    outside = reads_outside(equation, [value.array for value in inputs], shape)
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
