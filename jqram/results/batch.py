"""The final states of many shots, as JAX arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import jax
from jaxtyping import Array, Complex64, Float32, Int32, UInt32

from jqram.aliases import Json
from jqram.arguments.json_types import as_json


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """What `query_batches` yields. It is a pytree, so it may be passed to a jitted function.

    Row s is the normalised state Σ_b amplitudes[s, b]·|addresses[b]⟩|data[s, b]⟩|tree⟩. Every shot
    has the same branches, and one that a jump annihilated has amplitude 0.

    With qutrit routers the branches are the input's, in order. With qubit routers the bus is shown
    before its closing Hadamards, which would split branches. Each address of the input then has 2ᵏ
    branches, and the addresses are sorted.

    A design's address is noisy too, so each shot has its own addresses, and its work qubits take
    the place of the tree. If none of its gates branches, the branches are the input's, in order.
    Otherwise they are in no set order, and rows are padded with the amplitude 0. A design with many
    such gates may then give wider rows in a later batch.

    Attributes:
        addresses: the address of each branch. For a design, as [shot, branch].
        data: the value of the bus, as [shot, branch].
        amplitudes: as [shot, branch], in single precision.
        tree_ids: as [shot, branch]. Two branches of a shot have the same number just if they leave
            the same tree, and so still interfere. The numbers run from 0 to the number of branches,
            and all branches that no fault reached have 0. For a design, 0 means that all work
            qubits are at 0.
        fidelity: ⟨Ψ|ρ|Ψ⟩ of each shot, with the tree traced out.
        bus_basis: `"z"`, but with qubit routers `"x"`, in which a 0 in `data` stands for |+⟩ and a
            1 for |−⟩.
        success: for a design with a `postselect` of its own, the probability that it keeps each
            shot, which is that shot's weight in any mean. Otherwise None.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM([1, 0, 1, 1])
        >>> next(jqram.query_batches(qram, jqram.State.uniform(qram), jqram.Noise(0.01), 100))
        <Batch of shape (100, 4), with the bus in the z basis>
    """

    addresses: Int32[Array, "... branches"]
    data: UInt32[Array, "... branches"]
    amplitudes: Complex64[Array, "... branches"]
    tree_ids: Int32[Array, "... branches"]
    fidelity: Float32[Array, "..."]
    bus_basis: str = field(metadata={"static": True})
    success: Float32[Array, "..."] | None = None

    def _with_shots(self, change: Callable[[Array], Array]) -> "Batch":
        """Change each array that has an axis for shots."""
        if self.addresses.ndim == self.data.ndim:
            return jax.tree.map(change, self)
        changed = jax.tree.map(change, replace(self, addresses=None))  # type: ignore[arg-type]
        return replace(changed, addresses=self.addresses)

    def to_dict(self) -> Json:
        """Copy the batch to the host, in JSON's types.

        Returns:
            A dict of its attributes as nested lists, in which an amplitude is `[real, imaginary]`.

        Examples:
            >>> import jqram
            >>> qram = jqram.QRAM([1, 0])
            >>> next(jqram.query_batches(qram, jqram.State.uniform(qram))).to_dict()["data"]
            [[1, 0]]
        """
        return as_json(vars(jax.device_get(self)))

    def __repr__(self) -> str:
        shape = getattr(self.data, "shape", None)
        return f"<Batch of shape {shape}, with the bus in the {self.bus_basis} basis>"
