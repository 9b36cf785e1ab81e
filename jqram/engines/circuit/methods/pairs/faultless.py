"""What a monomial circuit does to many basis states, when no noise strikes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jqram.arrays import bits, ragged
from jqram.arrays.kinds import Table
from jqram.engines.circuit.methods.pairs.wiring import SELECTED, Values, Wiring
from jqram.engines.circuit.packed import kernel
from jqram.engines.circuit.packed.tables import Moments, PackedShapes
from jqram.runtime import workers
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.executables import call


class Faultless(NamedTuple):
    """Where some basis states end."""

    values: Table  # [address or bus, state]
    phase: Table
    is_kept: Table
    # For each row, among the states that post-selection keeps:
    with_one: Table  # the number of a state in which it is 1, or −1
    has_zero: Table

    def garbage(self, wiring: Wiring) -> int | None:
        """The first row of a work qubit that tells some of the states apart, if there is one."""
        is_garbage = (wiring.roles != 0) & (self.with_one >= 0) & self.has_zero
        return int(is_garbage.argmax()) if is_garbage.any() else None


def run(
    circuit: Moments,
    wiring: Wiring,
    shapes: PackedShapes,
    inputs: np.ndarray,
    memory_limit: MemoryLimit,
) -> Faultless:
    """Run any number of basis states, given as [address or bus, state]."""
    count = inputs.shape[1]
    size = 32 * shapes.words
    shapes = shapes.without_noise()

    def run_some(first: int) -> Faultless:
        values = inputs[:, np.minimum(first + np.arange(size), count - 1)].astype(np.uint32)
        found = jax.device_get(call(_faultless, circuit, wiring, shapes, values))
        with_one = np.minimum(first + found.with_one, count - 1)
        return found._replace(with_one=np.where(found.with_one < 0, -1, with_one))

    parts = list(workers.in_parallel(run_some, range(0, count, size), memory_limit.workers))
    return Faultless(
        values=np.concatenate([part.values for part in parts], axis=1)[:, :count],
        phase=np.concatenate([part.phase for part in parts])[:count],
        is_kept=np.concatenate([part.is_kept for part in parts])[:count],
        with_one=np.max([part.with_one for part in parts], axis=0),
        has_zero=np.any([part.has_zero for part in parts], axis=0),
    )


def _faultless(circuit: Moments, wiring: Wiring, shapes: PackedShapes, values: Values) -> Faultless:
    end = kernel.run(circuit, shapes, wiring.packed(values))
    kept = ~kernel.in_any(wiring.with_role(SELECTED, end.rows))
    state = bits.top_index(end.rows & kept) * shapes.words + ragged.slots(shapes.words)
    return Faultless(
        values=wiring.values(end.rows),
        phase=end.phase.ravel(),
        is_kept=kernel.unpacked(kept).ravel() != 0,
        with_one=jnp.maximum(state.max(axis=1), -1),
        has_zero=(~end.rows & kept).any(axis=1),
    )
