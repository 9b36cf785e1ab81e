"""The method "pairs" for a design: sample |i⟩⟨j| and its noise, given that any noise strikes.

A shot without a spot loses nothing, so its share is known. The relative error therefore stays the
same however weak the noise is.
"""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from jaxtyping import PyTree

from jqram.arrays import host
from jqram.circuits.channels import QubitChannel
from jqram.engines.circuit.methods import ends
from jqram.engines.circuit.methods.deferred import Deferred
from jqram.engines.circuit.methods.design import nothing_kept
from jqram.engines.circuit.methods.pairs import faultless, kernel, sizing
from jqram.engines.circuit.methods.pairs.coins import Coins, check_outcomes
from jqram.engines.circuit.methods.pairs.kernel import PairTables
from jqram.engines.circuit.methods.pairs.monomial import Monomial
from jqram.engines.circuit.methods.pairs.wide import WideTables
from jqram.engines.circuit.methods.pairs.wiring import Wiring
from jqram.engines.circuit.packed import outcomes, packing, sites
from jqram.engines.circuit.packed.outcomes import Outcomes
from jqram.engines.circuit.packed.tables import TURN, Moments, PackedShapes
from jqram.engines.shared.states import ListedState
from jqram.model.state import State
from jqram.runtime import devices
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.capacity import Capacity
from jqram.runtime.executables import call
from jqram.runtime.stopping import Goal
from jqram.runtime.streams import Stream

SHOTS_TO_TRUST = 100  # for each unit of `PairProgram.excess`
SHOTS_OF_A_SWEEP = 1e6  # what is assumed where there is no goal
_CALLS_IN_A_BATCH = 16
_GATES_PER_SPOT = 1000  # so many gates take a pair about as long as one spot
_LARGEST_LOG = 60.0
_ADVICE = "use a smaller design"


class PairProgram:
    """A design as the tables of `kernel.py`, for a platform.

    Attributes:
        noise: what the host must know of the sites.
        sites: the sites themselves, in the order written, if it was asked to keep them apart.
        work: about what a shot costs, in spots, on any machine.
        success: the probability of passing post-selection when no noise strikes.
    """

    def __init__(
        self,
        followed: Monomial,
        platform: str,
        memory_limit: MemoryLimit,
        apart: Callable[[QubitChannel], Outcomes] | None = None,
    ) -> None:
        """To keep the sites apart, give the function that tabulates each of their channels."""
        self._design = design = followed.design
        self.is_selected = design.is_selected
        self._deferred = deferred = Deferred(followed.steps, design)
        rows = sizing.rows_for(design.layout.qubits)
        width = sizing.gates_in_a_moment(rows)
        packed = packing.pack(deferred.instructions, deferred.qubits, width)
        length = sizing.length_for(rows, packed)
        self.noise = sites.tabulate(
            packed, length, apart or outcomes.for_pairs, is_conditioned=True
        )
        self.sites = packed.noise if apart else []
        self.work = self.noise.mean_spots + 1 + len(packed.gates) / _GATES_PER_SPOT
        shapes = sizing.shapes_for(rows, self.noise, len(packed.moments), platform)
        shapes = sizing.with_fresh_rows(shapes, deferred.qubits)
        coins = Coins.of(deferred, shapes)

        circuit = packed.padded(length)
        ideal, self.success = self._ideal_output(design.start, circuit, shapes, memory_limit)
        mixing = _mixing(design.ends, len(design.bus), length) if design.is_selected else None
        wiring = Wiring.of(design, shapes, deferred.selected + design.selected, deferred.erased)
        if coins is not None:
            inputs = np.stack([design.start.addresses, design.start.data])
            check_outcomes(circuit, wiring, shapes, coins, deferred, inputs, memory_limit)
        first, last = (ListedState(state).tables for state in (design.start, ideal))
        wide = WideTables.of(packed.noise, length) if followed.is_in_frames else None
        self.tables = PairTables(
            circuit, self.noise.sites, wiring, first, last, mixing, coins, wide, shapes
        )
        self._log_square = self.noise.log_square_of_weight if followed.is_in_frames else 0.0
        del self._deferred, self._design  # they are larger than the tables

    def _ideal_output(
        self, start: State, circuit: Moments, shapes: PackedShapes, memory_limit: MemoryLimit
    ) -> tuple[State, float]:
        """Ψ before the last gates of its wires, and the chance that post-selection keeps it."""
        wiring = Wiring.of(self._design, shapes, self._deferred.selected, self._deferred.erased)
        inputs = np.stack([start.addresses, start.data])
        end = faultless.run(circuit, wiring, shapes, inputs, memory_limit)
        if (row := end.garbage(wiring)) is not None:
            raise self._garbage(row - shapes.spare, *inputs[:, end.with_one[row]].tolist())
        if not end.is_kept.any():
            raise nothing_kept()
        amplitudes = start.amplitudes * np.exp(2j * np.pi * end.phase / TURN)
        is_idle = (end.with_one[shapes.spare + np.array(self._design.selected, int)] < 0).all()
        success = is_idle * (1 - np.sum(np.abs(amplitudes[~end.is_kept]) ** 2))
        address, bus = end.values[:, end.is_kept]
        return State(address, bus, amplitudes[end.is_kept]), float(success)

    def _garbage(self, qubit: int, address: int, bus: int) -> ValueError:
        state = self._design.state
        k = len(self._design.bus)
        branch = ends.source_of((address << k) | bus, state, self._design.ends.unitaries, k)
        return self._deferred.garbage(qubit, state.addresses[branch], state.data[branch])

    def excess(self, calls: int = 1) -> float:
        """In a compiled circuit, by how much the mean square of a pair's weight exceeds 1."""
        return float(np.expm1(min(calls * self._log_square, _LARGEST_LOG)))

    def heavy_tails(self, goal: Goal | None, calls: int = 1) -> list[str]:
        """A warning if a run is too short to meet the rare pairs of large weight."""
        excess = self.excess(calls)
        needed = SHOTS_TO_TRUST * excess
        if excess < 1 or needed <= (SHOTS_OF_A_SWEEP if goal is None else goal.shots):
            return []
        return [
            f"this run cannot be trusted: a shot has about {calls * self.noise.mean_spots:.0f} "
            f"faults, which gives a few pairs very large weights. It would take about {needed:.0e} "
            "shots to meet those, so the error bar has been widened. Lower the scale of the noise, "
            'or use method="exact" on up to 13 qubits'
        ]

    def quantities(self, losses: np.ndarray) -> list[np.ndarray]:
        """From the losses of the lanes to [1 − F], or with post-selection [1 − P, P·(1 − F)]."""
        chance = self.noise.chance
        if len(losses) == 1:
            return [chance * losses[0]]
        return [
            (1 - chance) * (1 - self.success) + chance * losses[1],
            chance * (losses[0] - losses[1]),
        ]


def _mixing(parts: ends.Ends, bus_bits: int, length: int) -> np.ndarray:
    """`PairTables.mixing`. The sites at the start of the wires have the first numbers."""
    mixing = host.aligned((length, 2), np.uint32)
    for number, (wire, (site,)) in enumerate(parts.before.items()):
        mixing[number] = divmod(site.channel.branches << wire, 1 << bus_bits)
    return mixing


class PairLosses:
    """A `ShotSource` of 1 − F, or with post-selection of 1 − P and P·(1 − F).

    Attributes:
        chance: that of any spot in a shot, by which the kernel's losses must be multiplied.
    """

    method = "pairs"
    inputs = 1

    def __init__(self, program: PairProgram, stream: Stream, memory_limit: MemoryLimit) -> None:
        self._program = program
        self._stream = stream
        self._copies = dict[jax.Device, PairTables]()
        self._capacity = Capacity(program.tables.shapes, memory_limit, _ADVICE)
        self.chance = program.noise.chance * (program.noise.mean_spots > 0)
        # Pairs with a weight w are rare, and those that a run has not met can move it by w²/shots.
        self.scale = self.rejection_scale = self.chance + program.excess()
        self.work = program.work
        self.workers = self._capacity.workers
        tables = program.tables._replace(shapes=self._capacity.sizes)
        per_call = min(tables.shots, program.noise.shots_that_fit(tables.shapes.spots))
        self.batch_size = memory_limit.batch_size or _CALLS_IN_A_BATCH * per_call

    def __call__(self, shots: range) -> np.ndarray:
        """As [quantity, shot]."""
        return np.array(self._program.quantities(self._capacity.all_of(shots, self._some)))

    def launched(self, program: Callable, shots: range, *arguments: PyTree) -> PyTree:
        """The results of a program such as `kernel.losses`, for as many shots as fit one call."""
        return self._capacity.attempt(partial(self._launched, program, shots, arguments))

    def _some(self, shots: range, shapes: PackedShapes) -> np.ndarray:
        losses, done = self._launched(kernel.losses, shots, (), shapes)
        return losses[:, :done]

    def _launched(
        self, program: Callable, shots: range, arguments: tuple, shapes: PackedShapes
    ) -> PyTree:
        if (device := devices.chosen()[0]) not in self._copies:
            self._copies[device] = jax.device_put(self._program.tables, device)
        tables = self._copies[device]._replace(shapes=shapes)
        count = np.int32(min(len(shots), tables.shots, self._program.noise.most_shots))
        found = call(program, tables, self._stream.starting_at(shots.start), count, *arguments)
        return jax.device_get(jax.block_until_ready(found))
