"""The types of arguments that name none of jqram's main classes, so that any module can use them.

`jqram.typing` is their public face, and says what each one stands for.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any, Protocol, TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import TypeAliasType

from jqram.model.per_node import PerNode

_T = TypeVar("_T")


class Foreign(Protocol):
    """An object of another package, such as Qiskit, Cirq, PennyLane, QuTiP, pandas or Pint.

    jqram recognises it by what it can do, and so needs none of those packages itself.
    """


Seed = TypeAliasType("Seed", int | jax.Array | np.ndarray | np.random.Generator)
RateLike = TypeAliasType("RateLike", "ArrayLike | PerNode | Mapping[Any, RateLike] | Foreign")
TimeLike = TypeAliasType("TimeLike", RateLike | timedelta)
Words = TypeAliasType("Words", "ArrayLike | Iterable[int] | Iterable[str] | Foreign")
Numbers = TypeAliasType("Numbers", "ArrayLike")
Values = TypeAliasType("Values", np.ndarray | Any)
Vector = TypeAliasType("Vector", "ArrayLike | Foreign")
Matrix = TypeAliasType("Matrix", "ArrayLike | Foreign")
KrausLike = TypeAliasType("KrausLike", "Sequence[ArrayLike] | np.ndarray | Foreign")
JaxFunction = TypeAliasType("JaxFunction", Callable[[jax.Array], jax.typing.ArrayLike])
Qubits = TypeAliasType("Qubits", "str | int | Sequence[Qubits]")
Where = TypeAliasType("Where", Mapping[Any, int] | None)
PathLike = TypeAliasType("PathLike", str | os.PathLike[str])
OneOrMany = TypeAliasType("OneOrMany", _T | Iterable[_T], type_params=(_T,))
Json = TypeAliasType("Json", dict[str, Any])
