"""Telling whether one operation of a jaxpr reads past the ends of a table."""

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn

_FRAMES_OF_AN_INDEX = 12  # how far down the stack JAX may be from the user's `table[...]`


def reads_outside(equation: JaxprEqn, arrays: Sequence[Array], shape: tuple) -> Array | bool:
    """Is this a look-up past the ends of its table, by a user who did not say what that means?

    The answer is for each element of a result of this shape if it can be, and else for the whole.
    """
    name = equation.primitive.name
    settings = equation.params
    if name == "dynamic_slice" and not _went_through_get(equation):
        axes = range(arrays[0].ndim)
        starts = arrays[1:]
    elif name == "gather" and not _handles_any_index(settings, arrays[0].dtype):
        axes = settings["dimension_numbers"].start_index_map
        starts = [arrays[1][..., position] for position in range(len(axes))]
    else:
        return False
    is_outside: Array | bool = False
    for axis, start in zip(axes, starts, strict=True):
        last = min(arrays[0].shape[axis] - settings["slice_sizes"][axis], np.iinfo(start.dtype).max)
        is_outside |= (start < 0) | (start > np.array(last, start.dtype))
    return is_outside if np.shape(is_outside) == shape else jnp.any(is_outside)


def _went_through_get(equation: JaxprEqn) -> bool:
    """`table[i]` and `table.at[i].get(mode="clip")` trace alike, but for where they came from.

    The name of that public method is asked of JAX, so that it may change.
    """
    get = jnp.zeros(0).at[:].get.__qualname__
    frames = getattr(equation.source_info.traceback, "frames", [])[:_FRAMES_OF_AN_INDEX]
    return any(frame.function_name == get for frame in frames)


def _handles_any_index(settings: Mapping[str, object], kind: np.dtype) -> bool:
    """Did the user ask to clip, or give a `fill_value`? By default, JAX fills with an extreme."""
    fill = settings["fill_value"]
    if settings["mode"] != lax.GatherScatterMode.FILL_OR_DROP or fill is None:
        return settings["mode"] == lax.GatherScatterMode.CLIP
    if jnp.issubdtype(kind, jnp.integer):
        return fill != (np.iinfo(kind).min or np.iinfo(kind).max)
    return not fill if kind == np.bool_ else fill == fill  # the default is True, or NaN
