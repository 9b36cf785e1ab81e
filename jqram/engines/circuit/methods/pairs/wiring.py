"""From values of address and bus to the rows of the packed kernel, and back."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

from jqram.arrays import bits, host, loops, ragged
from jqram.arrays.kinds import Table
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.packed import kernel
from jqram.engines.circuit.packed.kernel import Evolved, Rows
from jqram.engines.circuit.packed.tables import PackedShapes
from jqram.engines.shared.tables import Branches

WORK = 1  # the bits of `Wiring.roles`
SELECTED = 2

Values = UInt32[Array, "2 *states"]  # the address and the bus of some basis states


class Wiring(NamedTuple):
    """What the rows stand for."""

    registers: Table  # [address or bus, bit]: a row, or `NOWHERE` past the register's width
    roles: Table  # [row]

    @classmethod
    def of(
        cls,
        design: Design,
        shapes: PackedShapes,
        selected: Sequence[int] = (),
        erased: Sequence[int] = (),
    ) -> Self:
        """Post-selection wants to find some qubits at 0, and those that are erased have no role."""
        registers = np.full((2, 32), ragged.NOWHERE, np.int32)
        roles = host.aligned(shapes.spare + shapes.rows, np.int32)
        roles[shapes.spare :] = WORK
        roles[shapes.spare + np.array(selected, int)] |= SELECTED
        roles[shapes.spare + np.array(erased, int)] = 0
        for side, qubits in enumerate((design.address, design.bus)):
            rows = shapes.spare + np.array(qubits)
            registers[side, : len(qubits)] = rows
            roles[rows] = 0
        return cls(registers, roles)

    def packed(self, values: Values, others: Rows | None = None) -> Evolved:
        """32 × `words` basis states. Their other qubits are as in `others`, or else 0."""
        own = kernel.transposed(loops.stored(values).reshape(2, 32, -1))
        if others is None:
            others = jnp.zeros((len(self.roles), own.shape[-1]), jnp.uint32)
        return Evolved.of(ragged.scatter("set", others, self.registers, own))

    def values(self, rows: Rows) -> Values:
        """The way back."""
        is_bit = (self.registers != ragged.NOWHERE)[..., None]
        own = bits.where_set(is_bit, ragged.gather(rows, self.registers))
        return kernel.transposed(own).reshape(2, -1)

    def with_role(self, role: int, rows: Rows) -> Rows:
        """The rows that have a role, and 0 in place of the others."""
        return bits.where_set((self.roles & role)[:, None], rows)


class Searchable(NamedTuple):
    """A state, in the form that the module `branches` reads."""

    branches: Branches
    shapes: PackedShapes
