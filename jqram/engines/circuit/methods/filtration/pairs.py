"""Error filtration of a design by pairs. A shot costs about 2ᵀ calls, however large the state is.

`terms.py` samples one term of the kept state, and `calls.py` runs one call of it. This file builds
their tables, and launches them round by round.
"""

from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np

from jqram.arguments import checks
from jqram.arrays import host, rounding
from jqram.circuits import operations
from jqram.circuits.channels import WideChannel
from jqram.circuits.operations import Disturb, Gate
from jqram.engines.circuit.methods import ends
from jqram.engines.circuit.methods.deferred import Deferred, Toss
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.filtration import halves, terms
from jqram.engines.circuit.methods.filtration.calls import CallTables
from jqram.engines.circuit.methods.filtration.terms import Bras, TermTables
from jqram.engines.circuit.methods.pairs import faultless, sizing
from jqram.engines.circuit.methods.pairs.monomial import Monomial, NoPairsError, monomial
from jqram.engines.circuit.methods.pairs.program import PairLosses, PairProgram
from jqram.engines.circuit.methods.pairs.wiring import Wiring
from jqram.engines.circuit.packed import packing, sites
from jqram.engines.circuit.packed.sites import Tabulated
from jqram.engines.circuit.packed.tables import PackedShapes
from jqram.engines.shared.states import ListedState
from jqram.model.state import State
from jqram.runtime import devices, workers
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.capacity import Capacity
from jqram.runtime.executables import call
from jqram.runtime.streams import Stream

_MAX_CALLS = 1 << checks.MAX_FILTRATION_LEVEL
_PLAIN_SHOTS = 4  # of a single query in each shot, since those give most of the infidelity
_CERTAIN = 100.0  # a hazard at which every call is struck
_BYTES_PER_SPOT = 12  # in a trace


class FiltrationProgram:
    """A design as the tables of `terms.py`.

    A call has the gates V at the start of its wires, and W at their end. Between two calls they
    come to V·W, which must not branch. The calls then take W†ψ and W†φ, and each begins with V·W.

    Attributes:
        plain: the program of a single query.
        noise: what the host must know of the sites.
    """

    def __init__(
        self, design: Design, ancilla: State, platform: str, memory_limit: MemoryLimit
    ) -> None:
        followed = monomial(design)
        design = followed.design
        between_calls = _between_calls(design)
        _check_runs_backwards(followed)
        self.plain = PairProgram(followed, platform, memory_limit)
        deferred = Deferred([*between_calls, *followed.steps], design)
        tables, self.noise = _call_tables(design, deferred, platform)

        undone = {wire: matrix.conj().T for wire, matrix in design.ends.last_unitaries.items()}
        psi = ends.prepared(design.state, undone, len(design.bus))
        phi = ends.prepared(ancilla, undone, len(design.bus))
        self._clean_calls = _clean_calls(tables, psi, phi, memory_limit)
        hazard = -np.log1p(-self.noise.chance) if self.noise.chance < 1 else _CERTAIN
        inputs = ListedState(psi).tables, ListedState(phi).tables
        self.tables = TermTables(tables, *inputs, self.plain.tables.ideal, np.float32(hazard))

    def check_level(self, level: int) -> None:
        """The samples leave out all terms with no spot, so those must lose nothing."""
        if self._clean_calls < (1 << level) - 1:
            raise NoPairsError(
                f"even without noise, call {self._clean_calls + 1} on the ancilla leaves the work "
                "qubits otherwise than a call on the state does"
            )


def _check_runs_backwards(followed: Monomial) -> None:
    name = followed.design.layout.name
    for step in followed.steps:
        if isinstance(step, Toss):
            where = name(step.qubit)
            raise NoPairsError(f"in filtration, a gate on {where} branches before it is measured")
        if isinstance(step, Disturb) and isinstance(step.channel, WideChannel):
            where = " and ".join(map(name, step.qubits))
            raise NoPairsError(f"in filtration, routing spreads an error over {where}")


def _between_calls(design: Design) -> list[Gate]:
    """V·W on each wire that has any."""
    first = design.ends.unitaries
    last = design.ends.last_unitaries
    gates = []
    for wire in sorted({*first, *last}):
        matrix = first.get(wire, np.eye(2)) @ last.get(wire, np.eye(2))
        matrix = np.where(np.abs(matrix) < rounding.COMPILED, 0, matrix)
        gate = operations.unitary(matrix, (design.bus + design.address)[wire])
        if operations.branches(gate):
            where = design.layout.name(gate.qubit)
            raise NoPairsError(f"the gates on {where} branch from one call to the next")
        gates.append(gate)
    return gates


def _call_tables(design: Design, deferred: Deferred, platform: str) -> tuple[CallTables, Tabulated]:
    rows = sizing.rows_for(design.layout.qubits)
    width = sizing.gates_in_a_moment(rows)
    forwards = packing.pack(deferred.instructions, deferred.qubits, width)
    backwards = packing.pack(operations.backwards(deferred.instructions), deferred.qubits, width)
    length = sizing.length_for(rows, forwards, backwards)
    noise = sites.tabulate(forwards, length, halves.for_kets, is_conditioned=True)
    bra_sites = sites.tabulate(backwards, length, halves.for_bras).sites

    # A site draws its random words by its number, which must therefore be the same both ways.
    last = len(forwards.noise) - 1
    numbers = last - backwards.site_order
    bra_sites.sites[: len(numbers), 0] = numbers
    place_for_bra = np.argsort(numbers)[forwards.site_order]
    widest = max((len(x.qubits) for x in forwards.noise if isinstance(x, Disturb)), default=0)
    moments = max(len(forwards.moments), len(backwards.moments))
    shapes = sizing.shapes_for(rows, noise, moments, platform)
    shapes = sizing.with_fresh_rows(shapes, deferred.qubits)
    shapes = replace(shapes, words=shapes.words // 2)  # a shot takes one bit of a word, and not two
    tables = CallTables(
        forwards=forwards.padded(length),
        ket_sites=noise.sites,
        backwards=backwards.padded(length),
        bra_sites=bra_sites,
        place_for_bra=host.padded(place_for_bra, length, np.int32),
        note_bits=np.int32(2 * widest),
        wiring=Wiring.of(design, shapes),
        shapes=shapes,
    )
    return tables, noise


def _clean_calls(tables: CallTables, psi: State, phi: State, memory_limit: MemoryLimit) -> int:
    """How many faultless calls in a row on φ leave the same work qubits as one on ψ."""
    shapes = replace(tables.shapes, words=2 * tables.shapes.words)  # as for a single query
    of_psi = np.array([psi.addresses[:1], psi.data[:1]])
    values = np.stack([phi.addresses, phi.data])
    seen = np.zeros(0, np.int64)
    for count in range(_MAX_CALLS):
        names = (values[0].astype(np.int64) << 32) | values[1]
        is_new = ~np.isin(names, seen)
        if not is_new.any():
            break
        seen = np.append(seen, names[is_new])
        inputs = np.hstack([of_psi, values[:, is_new]])
        end = faultless.run(tables.forwards, tables.wiring, shapes, inputs, memory_limit)
        if end.garbage(tables.wiring) is not None:
            return count
        values = end.values[:, 1:]
    return _MAX_CALLS


@dataclass(frozen=True)
class _Sizes:
    """Those of one call. The trace of every round is kept until the bras come back."""

    shapes: PackedShapes
    rounds: int

    @property
    def bytes(self) -> int:
        shapes = self.shapes
        trace = 4 * (shapes.spare + shapes.rows) * shapes.words + _BYTES_PER_SPOT * shapes.spots
        return 2 * shapes.bytes + self.rounds * trace

    def smaller(self) -> Self:
        return replace(self, shapes=self.shapes.smaller())


class PairFiltration:
    """A `ShotSource` of (1 − F₀, 1 − P, P·(1 − F_T)).

    The terms in which ket and bra swap at the same call are a share 1/M of all, and are one plain
    query. So with a = 1 − 1/M, and with means over the other terms:

        1 − P       = a·⟨1 − kept⟩
        P·(1 − F_T) = (1 − F₀)/M + a·⟨kept − good⟩
    """

    method = "pairs"
    inputs = 1
    rejection_scale = 0.0  # a result of filtration works out its own from the level

    def __init__(
        self, program: FiltrationProgram, level: int, stream: Stream, memory_limit: MemoryLimit
    ) -> None:
        self._program = program
        self._rounds = 1 << level
        self._stream = stream.child(level)
        self._plain = PairLosses(program.plain, self._stream.child(0), memory_limit)
        self._plain_shots = min(self._rounds, _PLAIN_SHOTS)
        self._copies = dict[jax.Device, TermTables]()
        sizes = _Sizes(program.tables.call.shapes, self._rounds)
        self._capacity = Capacity(sizes, memory_limit, "lower the level")
        self.scale = self._plain.chance + program.plain.excess(self._rounds)
        self.work = self._plain.work * (self._rounds + self._plain_shots)
        self.workers = self._capacity.workers
        self.batch_size = memory_limit.batch_size or self._shots_at_once(self._capacity.sizes)

    def _shots_at_once(self, sizes: _Sizes) -> int:
        noise = self._program.noise
        sorted_at_once = max(noise.most_shots >> int(self._program.tables.call.note_bits), 1)
        with_room = noise.shots_that_fit(sizes.shapes.spots)
        return min(32 * sizes.shapes.words, with_room, sorted_at_once)

    def __call__(self, shots: range) -> np.ndarray:
        """As [quantity, shot]."""
        each = self._plain_shots
        base = self._plain(range(each * shots.start, each * shots.stop)).reshape(-1, each).mean(1)
        if self._rounds == 1:
            return np.stack([base, 0 * base, base])
        not_kept, wrong = self._capacity.all_of(shots, self._some)
        chance = self._program.noise.chance
        apart = 1 - 1 / self._rounds
        error = base / self._rounds + apart * chance**2 * wrong
        return np.stack([base, apart * chance * not_kept, error])

    def _some(self, shots: range, sizes: _Sizes) -> np.ndarray:
        """`terms.scores` of as many of the shots as fit."""
        if (device := devices.chosen()[0]) not in self._copies:
            self._copies[device] = jax.device_put(self._program.tables, device)
        tables = self._copies[device]
        tables = tables._replace(call=tables.call._replace(shapes=sizes.shapes))
        count = np.int32(min(len(shots), self._shots_at_once(sizes)))
        stream = self._stream.starting_at(shots.start)
        sample, kets = call(terms.drawn, tables, stream, np.int32(self._rounds))
        rounds = []
        for number in np.arange(self._rounds, dtype=np.int32):
            workers.check_wanted()
            before_last = jax.block_until_ready(kets)
            kets, *made = call(terms.forwards, tables, sample, kets, number, count)
            rounds.append(made)

        starts, theta = call(terms.turned, tables.call, sample, before_last, kets)
        ancilla, *memories = starts
        memories = [call(terms.backwards, tables.call, bra, *rounds[-1]) for bra in memories]
        for made in reversed(rounds[:-1]):
            ancilla = call(terms.backwards, tables.call, ancilla, *made)
        bras = Bras(ancilla, *memories)
        scores = call(terms.scores, tables, sample, kets, bras, theta, starts.at_ideal.values)
        scores = np.asarray(jax.block_until_ready(scores))
        return scores[:, : min(int(trace.spots.shots) for trace, _ in rounds)]
