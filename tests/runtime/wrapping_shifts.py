"""On import, it makes JAX shift as an x86 processor does: by the count modulo the word's width.

XLA gives 0 for a shift by 32, but StableHLO lets a backend give anything.
"""

from jax import lax
from jax.extend.core import primitives
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import mlir


def wrapping(operation):
    def lowered(context, word, count):
        (result,) = context.avals_out

        def prepared(word, count):
            count = lax.bitwise_and(count, lax.full_like(count, 8 * count.dtype.itemsize - 1))
            return [lax.broadcast_to_rank(x, result.ndim) + lax.full(result.shape, 0, x.dtype)
                    for x in (word, count)]  # fmt: skip

        both = context.replace(avals_out=[result, result])
        return [operation(*mlir.lower_fun(prepared)(both, word, count))]

    return lowered


for primitive, operation in (
    (primitives.shift_left_p, stablehlo.shift_left),
    (primitives.shift_right_logical_p, stablehlo.shift_right_logical),
    (primitives.shift_right_arithmetic_p, stablehlo.shift_right_arithmetic),
):
    mlir.register_lowering(primitive, wrapping(operation))
