"""The types of the values that kernels pass around."""

from typing import Any, TypeVar

from jaxtyping import Array

Ints = Array | int  # a whole number, or a JAX array of them
Flags = Array | bool

# A NumPy array or number on the host, and a JAX array on a device. One pytree is both in turn, and
# no type says that without a cast at each use.
Table = Any

Columns = TypeVar("Columns")  # an array, or a pytree of arrays that have one length
Carry = TypeVar("Carry")  # the pytree that a loop hands from turn to turn
