"""The names that signatures use for what an argument may be."""

from collections.abc import Callable
from typing import Any

from typing_extensions import TypeAliasType

from jqram import aliases
from jqram.aliases import Foreign
from jqram.circuits.circuit import Circuit
from jqram.model.qram import QRAM
from jqram.model.state import State

__all__ = [
    "Architecture",
    "CircuitSource",
    "Foreign",
    "JaxFunction",
    "Json",
    "KrausLike",
    "Matrix",
    "Numbers",
    "OneOrMany",
    "PathLike",
    "Qubits",
    "RateLike",
    "Seed",
    "StateSource",
    "TimeLike",
    "Values",
    "Vector",
    "Where",
    "Words",
]

#: Selects random shots or words: a whole number below 2⁶⁴, a JAX key, or a NumPy ``Generator``,
#: which gives up one draw. ``jax.random.key(s)`` is the same seed as s.
Seed = aliases.Seed

#: A probability. It is one number, a list with one for each layer from the root down, or a
#: ``per_node``. A dict of those sets qudits, gates or registers apart, and so do pandas' labels.
RateLike = aliases.RateLike

#: A time, in any form that a rate takes. It may have a unit of Pint, unyt or Astropy, or be a
#: ``timedelta`` or a ``cirq.Duration``.
TimeLike = aliases.TimeLike

#: The words of a memory: whole numbers, bit strings or rows of bits, most significant bit first.
Words = aliases.Words

#: A number, or a list or an array of them.
Numbers = aliases.Numbers

#: What jqram gives back for one number or for many: a number, or a NumPy array.
Values = aliases.Values

#: Complex amplitudes: a list, an array, a column or a QuTiP ket.
Vector = aliases.Vector

#: A unitary matrix, or a gate of Qiskit, Cirq, PennyLane or QuTiP.
Matrix = aliases.Matrix

#: A list of Kraus matrices, or a channel or gate of Qiskit, Aer, Cirq, PennyLane or QuTiP.
KrausLike = aliases.KrausLike

#: A function that JAX can trace, from one array to another.
JaxFunction = aliases.JaxFunction

#: Some qubits of a circuit: the name of a register, a part of one such as ``circuit["a"][:2]``, the
#: number of one qubit, or a list of those with the most significant first.
Qubits = aliases.Qubits

#: The controls of a gate, as a dict from some qubits to the value that they must hold, or None.
Where = aliases.Where

#: The path of a file, as text or as a ``pathlib.Path``.
PathLike = aliases.PathLike

#: One value, or a list of values to go through.
OneOrMany = aliases.OneOrMany

#: A ``State``, or a function that makes one for each QRAM or design of a sweep, or None.
StateSource = TypeAliasType("StateSource", "State | Callable[[Any], State] | None")

#: A name in ``jqram.architectures``, such as ``"qrom"`` or ``"hybrid:2"``, a function from a
#: ``QRAM`` to a ``Circuit``, or a ``Circuit``. None stands for the tree.
Architecture = TypeAliasType("Architecture", "str | Callable[[QRAM], Circuit] | Circuit | None")

#: A ``Circuit``, or the path of an OpenQASM file.
CircuitSource = TypeAliasType("CircuitSource", "Circuit | PathLike")

#: A dict of numbers, text, None, lists and such dicts, which ``json.dumps`` can write.
Json = aliases.Json
