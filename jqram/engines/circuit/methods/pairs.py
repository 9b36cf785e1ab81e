"""The method "pairs" for a design: sample |i⟩⟨j| and its noise, given that any noise strikes.

A shot without a spot loses nothing, so its share is known. The relative error therefore stays the
same however weak the noise is.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import isqrt

import jax
import numpy as np

from jqram.arrays import host, ragged
from jqram.circuits import operations, synthesis
from jqram.circuits.operations import Disturb, Gate, Instruction, Query, Rotation, Xor
from jqram.engines.circuit.methods import ends, pair_kernel
from jqram.engines.circuit.methods.design import Deferred, Design, nothing_kept
from jqram.engines.circuit.methods.pair_kernel import SELECTED, WORK, Faultless, PairTables, Wiring
from jqram.engines.circuit.packed import packing, sites
from jqram.engines.circuit.packed.tables import TURN, Moments, PackedShapes
from jqram.engines.shared.states import ListedState
from jqram.model.state import State
from jqram.runtime import devices, workers
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.capacity import Capacity
from jqram.runtime.executables import call
from jqram.runtime.streams import Stream
from jqram.runtime.tally import Tally

_LEAST_ROWS = 64
_LEAST_LENGTH = 1 << 14
_ACCELERATOR_WORDS = 1 << 15
_CALLS_IN_A_BATCH = 16
_GATES_PER_SPOT = 1000  # so many gates take a pair about as long as one spot
_ADVICE = "use a smaller design"


class NoPairsError(ValueError):
    """Pairs cannot follow a circuit."""

    def __init__(self, cause: str) -> None:
        self.cause = cause
        super().__init__(
            f'{cause}. method="pairs" takes gates that permute basis states or give them phases, '
            'and others only on single qubits at the two ends of address and bus; use method="full"'
        )

    def __reduce__(self) -> tuple:
        return NoPairsError, (self.cause,)


class PairProgram:
    """A design as the tables of `pair_kernel`, for a platform.

    Attributes:
        noise: what the host must know of the sites.
        sites: the sites themselves, in the order written, if it was asked to keep them apart.
        work: about what a shot costs, in spots, on any machine.
        success: the probability of passing post-selection when no noise strikes.
    """

    def __init__(
        self, design: Design, platform: str, memory_limit: MemoryLimit, *, keeps_sites: bool = False
    ) -> None:
        self._design = design
        self.is_selected = design.is_selected
        parts = design.ends if keeps_sites else design.ends.merged()
        parts = parts._replace(middle=list(_without_branching(parts.middle, design)))
        self._deferred = Deferred(parts.instructions, design.layout)
        rows = host.next_capacity(self._deferred.qubits, _LEAST_ROWS, 4)
        packed = packing.pack(self._deferred.instructions, self._deferred.qubits, _gates(rows))
        length = host.next_capacity(packed.length, max(_LEAST_LENGTH, 16 * rows), 4)
        self.noise = sites.tabulate(packed, length, sites.for_pairs, is_conditioned=True)
        self.sites = packed.noise if keeps_sites else []
        self.work = self.noise.mean_spots + 1 + len(packed.gates) / _GATES_PER_SPOT
        shapes = _shapes(rows, self.noise, len(packed.moments), platform)

        circuit = packed.padded(length)
        ideal, self.success = self._ideal_output(design.start, circuit, shapes, memory_limit)
        mixing = _mixing(parts, len(design.bus), length) if design.is_selected else None
        wiring = self._wiring(shapes, self._deferred.selected + design.selected)
        first, last = (ListedState(state).tables for state in (design.start, ideal))
        self.tables = PairTables(circuit, self.noise.sites, wiring, first, last, mixing, shapes)
        del self._deferred, self._design  # they are larger than the tables

    def _wiring(self, shapes: PackedShapes, selected: list[int]) -> Wiring:
        registers = np.full((2, 32), ragged.NOWHERE, np.int32)
        roles = host.aligned(shapes.spare + shapes.rows, np.int32)
        roles[shapes.spare :] = WORK
        roles[shapes.spare + np.array(selected, int)] |= SELECTED
        for side, qubits in enumerate((self._design.address, self._design.bus)):
            registers[side, : len(qubits)] = shapes.spare + np.array(qubits)
            roles[shapes.spare + np.array(qubits)] = 0
        return Wiring(registers, roles)

    def _ideal_output(
        self, start: State, circuit: Moments, shapes: PackedShapes, memory_limit: MemoryLimit
    ) -> tuple[State, float]:
        """Ψ before the last gates of its wires, and the chance that post-selection keeps it."""
        shapes = replace(shapes, spots=0, least_spots=0, chunk=0, site_qubits=1)
        wiring = self._wiring(shapes, self._deferred.selected)
        size = 32 * shapes.words
        inputs = np.stack([start.addresses, start.data]).astype(np.uint32)

        def run(first: int) -> Faultless:
            values = inputs[:, np.minimum(first + np.arange(size), len(start) - 1)]
            found = jax.device_get(call(pair_kernel.faultless, circuit, wiring, shapes, values))
            with_one = np.minimum(first + found.with_one, len(start) - 1)
            return found._replace(with_one=np.where(found.with_one < 0, -1, with_one))

        parts = list(workers.in_parallel(run, range(0, len(start), size), memory_limit.workers))
        with_one = np.max([part.with_one for part in parts], axis=0)
        has_zero = np.any([part.has_zero for part in parts], axis=0)
        if (is_garbage := (wiring.roles != 0) & (with_one >= 0) & has_zero).any():
            row = int(is_garbage.argmax())
            raise self._garbage(row - shapes.spare, *inputs[:, with_one[row]].tolist())
        values, phase, is_kept = (
            np.concatenate(column, axis=-1)[..., : len(start)]
            for column in list(zip(*parts, strict=True))[:3]
        )
        if not is_kept.any():
            raise nothing_kept()
        amplitudes = start.amplitudes * np.exp(2j * np.pi * phase / TURN)
        is_idle = (with_one[shapes.spare + np.array(self._design.selected, int)] < 0).all()
        success = is_idle * (1 - np.sum(np.abs(amplitudes[~is_kept]) ** 2))
        address, bus = values[:, is_kept]
        return State(address, bus, amplitudes[is_kept]), float(success)

    def _garbage(self, qubit: int, address: int, bus: int) -> ValueError:
        state = self._design.state
        k = len(self._design.bus)
        branch = ends.source_of((address << k) | bus, state, self._design.ends.unitaries, k)
        return self._deferred.garbage(qubit, state.addresses[branch], state.data[branch])

    def quantities(self, losses: np.ndarray) -> list[np.ndarray]:
        """From the losses of the lanes to [1 − F], or with post-selection [1 − P, P·(1 − F)]."""
        chance = self.noise.chance
        if len(losses) == 1:
            return [chance * losses[0]]
        return [
            (1 - chance) * (1 - self.success) + chance * losses[1],
            chance * (losses[0] - losses[1]),
        ]


def takes_pairs(design: Design) -> bool:
    """Does nothing branch between the ends of its wires?"""
    try:
        deque(_without_branching(design.ends.middle, design), maxlen=0)
    except NoPairsError:
        return False
    return True


def _without_branching(steps: Sequence[Instruction], design: Design) -> Iterator[Instruction]:
    """The instructions with their look-ups written out, or a `NoPairsError`."""
    for step in steps:
        if isinstance(step, Query):
            raise NoPairsError("the circuit has a noisy query")
        if isinstance(step, Xor | Rotation):
            try:
                gates: list[Gate] = synthesis.look_up_gates(step)
            except ValueError as error:
                raise NoPairsError(f"a look-up cannot be written as gates: {error}") from None
            yield from _without_branching(gates, design)
        elif operations.branches(step):
            what = f"channel {step.channel.name!r}" if isinstance(step, Disturb) else "a gate"
            where = design.layout.name(operations.qubits_of(step)[0])
            raise NoPairsError(f"{what} on {where} branches")
        else:
            yield step


def _mixing(parts: ends.Ends, bus_bits: int, length: int) -> np.ndarray:
    """`PairTables.mixing`. The sites at the start of the wires have the first numbers."""
    mixing = host.aligned((length, 2), np.uint32)
    for number, (wire, (site,)) in enumerate(parts.before.items()):
        mixing[number] = divmod(site.channel.branches << wire, 1 << bus_bits)
    return mixing


def _gates(rows: int) -> int:
    """How many gates a moment has room for. A design with more qubits can do more at once."""
    return min(isqrt(rows), 128)


def _shapes(rows: int, noise: sites.Tabulated, moments: int, platform: str) -> PackedShapes:
    """A CPU's rows should fit its cache. An accelerator needs many more shots to fill it."""
    if platform == "cpu":
        words = max((1 << 13) // isqrt(rows), 32)
        spots = 1 << 15
        chunk = 128
    else:
        words = min(max((1 << 26) // rows, 32), _ACCELERATOR_WORDS)
        spots = _ACCELERATOR_WORDS << 6
        chunk = _ACCELERATOR_WORDS >> 1
    least = host.next_capacity(noise.most_spots, 1 << 11, 4)
    spots = max(spots, least)
    turns = None if platform == "cpu" else host.next_capacity(moments + spots // chunk, 256, 2)
    return PackedShapes(rows, words, _gates(rows), spots, least, chunk, noise.site_qubits, turns)


class PairLosses:
    """A `ShotSource` of 1 − F, or with post-selection of 1 − P and P·(1 − F)."""

    method = "pairs"
    inputs = 1

    def __init__(self, program: PairProgram, stream: Stream, memory_limit: MemoryLimit) -> None:
        self._program = program
        self._stream = stream
        self._copies = dict[jax.Device, PairTables]()
        self._capacity = Capacity(program.tables.shapes, memory_limit, _ADVICE)
        self.scale = self.rejection_scale = program.noise.chance * (program.noise.mean_spots > 0)
        self.work = program.work
        self.workers = self._capacity.workers
        tables = program.tables._replace(shapes=self._capacity.sizes)
        per_call = min(tables.shots, program.noise.shots_that_fit(tables.shapes.spots))
        self.batch_size = memory_limit.batch_size or _CALLS_IN_A_BATCH * per_call

    def __call__(self, shots: range) -> np.ndarray:
        """As [quantity, shot]."""
        return np.array(self._program.quantities(self._capacity.all_of(shots, self._some)))

    def by_site(self, shots: range) -> tuple[Tally, np.ndarray]:
        """The tally of some shots, and for each site the total loss of those that it struck."""
        tallies = []
        struck = np.zeros(len(self._program.sites))
        while shots:
            launch = partial(self._launched, pair_kernel.losses_by_site, shots)
            losses, done, sums = self._capacity.attempt(launch)
            tallies.append(Tally.of(self.scale * losses[:, :done].astype(float)))
            struck = struck + self.scale * sums[: len(struck)]
            shots = shots[done:]
        return sum(tallies[1:], tallies[0]), struck

    def _some(self, shots: range, shapes: PackedShapes) -> np.ndarray:
        losses, done = self._launched(pair_kernel.losses, shots, shapes)
        return losses[:, :done]

    def _launched(
        self, kernel: Callable, shots: range, shapes: PackedShapes
    ) -> tuple[np.ndarray, ...]:
        """The results of a kernel for as many of the shots as fit one call."""
        if (device := devices.chosen()[0]) not in self._copies:
            self._copies[device] = jax.device_put(self._program.tables, device)
        tables = self._copies[device]._replace(shapes=shapes)
        count = np.int32(min(len(shots), tables.shots, self._program.noise.most_shots))
        found = call(kernel, tables, self._stream.starting_at(shots.start), count)
        return jax.device_get(jax.block_until_ready(found))
