"""Spots of a `WideChannel`, which has too many qubits for a table of all that it does to a pair.

Such a spot draws P, and then Q, by the size of χ[P, Q]. The ket then draws an entry from its column
of P̃, and the bra one from its column of Q̃.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jqram.arrays import bits, host, loops, ragged, random
from jqram.arrays.bits import Wide
from jqram.arrays.kinds import Table
from jqram.arrays.random import Use
from jqram.circuits.channels import WideChannel
from jqram.circuits.operations import Disturb, Noisy
from jqram.engines.circuit.packed import sites, spots
from jqram.engines.circuit.packed.spots import Struck
from jqram.engines.circuit.packed.tables import Sites

_LEAST_ROWS = 1 << 14
_LEAST_ENTRIES = 16  # in a row


class WideTables(NamedTuple):
    """The columns of each P̃. Row `first` + P·2ᵐ + k is column k, for a site on m qubits."""

    of_site: Table  # [number, first row or how many P there are]; both are 0 for any other site
    thresholds: Table  # [row, entry], as in `Sites`
    entries: Table  # [row and entry, log of size or phase or the qubits that it flips]

    @classmethod
    def of(cls, noise: Sequence[Noisy], length: int) -> Self | None:
        """None if no site is wide."""
        of_site = host.aligned((length, 2), np.int32)
        first_rows: dict[int, int] = {}
        distinct: list[np.ndarray] = []
        rows = 0
        for number, site in enumerate(noise):
            if isinstance(site, Disturb) and isinstance(site.channel, WideChannel):
                paulis = site.channel.paulis
                if id(paulis) not in first_rows:
                    first_rows[id(paulis)] = rows
                    distinct.append(paulis)
                    rows += paulis.shape[0] * paulis.shape[1]
                of_site[number] = first_rows[id(paulis)], len(paulis)
        if not distinct:
            return None
        most = max(np.count_nonzero(paulis, axis=1).max() for paulis in distinct)
        width = host.next_capacity(most, _LEAST_ENTRIES, 4)
        thresholds, entries = zip(*(_columns(paulis, width) for paulis in distinct), strict=True)
        room = host.next_capacity(rows, _LEAST_ROWS, 4)
        return cls(
            of_site,
            host.padded(np.concatenate(thresholds), room, np.uint32),
            host.padded(np.concatenate(entries), room * width, np.int32),
        )

    def first_pauli(self, tables: Sites, struck: Struck) -> tuple[Array, Array]:
        """Whether each spot is wide, and its P. That comes from the last row of its table."""
        paulis = ragged.gather(self.of_site, struck.site.number)[:, 1]
        high, low = struck.word
        return paulis > 0, spots.outcome(tables, struck._replace(word=(low, high)), paulis)

    def applied(self, struck: Struck, key: Wide, paulis: Array, old: Array) -> tuple[Array, Array]:
        """From [P or Q, spot] and the pairs' bits as [qubit, spot], to their flips and factors."""
        copy = jnp.array([[0], [16]], jnp.uint32)
        place = ragged.slots(len(old)).astype(jnp.uint32)[:, None]
        level = (((old >> copy[:, None]) & 1) << place).sum(axis=1, dtype=jnp.uint32)
        first = ragged.gather(self.of_site, struck.site.number)[:, 0]
        row = loops.stored(first + (paulis << struck.site.size) + level.astype(jnp.int32))
        word = jnp.stack(
            random.words(ragged.gather(key, struck.shot), Use.CONTROL, struck.site.number)
        )
        passed = (word >> 1)[..., None] >= loops.stored(ragged.gather(self.thresholds, row))
        entry = row * self.thresholds.shape[1] + passed.sum(axis=-1, dtype=jnp.int32)
        ket, bra = loops.stored(ragged.gather(self.entries, entry))
        of_ket, of_bra = ((own[:, 2].astype(jnp.uint32) >> place) & 1 for own in (ket, bra))
        factor = ket * jnp.array([[1, 1, 0]], jnp.int32) + bra * jnp.array([[1, -1, 0]], jnp.int32)
        return bits.where_set(struck.has_row, of_ket | (of_bra << 16)), factor


def _columns(paulis: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `thresholds` and of `entries` for some operators."""
    levels = paulis.shape[1]
    columns = paulis.swapaxes(1, 2).reshape(-1, levels)
    columns = np.pad(columns, ((0, 0), (0, max(width - levels, 0))))
    new_level = np.argsort(columns == 0, axis=1, kind="stable")[:, :width]
    entries = np.take_along_axis(columns, new_level, axis=1)
    total = np.abs(entries).sum(axis=1, keepdims=True)
    factors = sites.as_logarithms(total * np.exp(1j * np.angle(entries)))
    factors[..., 2] = new_level ^ (np.arange(len(columns)) % levels)[:, None]
    return sites.as_thresholds(np.abs(entries) / total), factors.reshape(-1, 3)
