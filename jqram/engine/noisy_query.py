"""A noisy query as an operator on basis states, for trajectories, filtration and circuits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jqram.engine import arrays, lanes, pruning
from jqram.engine.batching import Budget
from jqram.engine.kraus import SiteKraus, site_kraus
from jqram.engine.lanes import BACKGROUND, Lanes, Outcome
from jqram.engine.program import Program
from jqram.engine.quiet import NOTHING, tokens
from jqram.engine.rules import guided_rule
from jqram.engine.spots import PathSampler, Spots, TreeSampler, reach
from jqram.model.noise import Noise
from jqram.model.qram import QRAM
from jqram.model.schedule import noisy

MAX_SPOTS = 1 << 24


class Record(NamedTuple):
    """What fixes the Kraus operators of a batch: the spots, and the reference that decides them.

    The reference is copy 0 of every lane. It is each shot's guide branch, or the background if
    the noise is unitary and needs no guide.
    """

    spots: Spots
    address: np.ndarray
    bus: np.ndarray


class Effect(NamedTuple):
    """What a query did to basis states, as against a faultless query.

    The bus is in the working basis: for qubit routers, between the two layers of Hadamards.
    """

    bus_error: np.ndarray  # XOR with the right output
    tree: np.ndarray  # equal numbers within a shot mean equal final trees
    log_factor: np.ndarray  # up to one constant for each shot


class NoisyQuery:
    """A QRAM with its noise, ready to run batches."""

    def __init__(
        self, qram: QRAM, noise: Noise, budget: Budget, kraus: SiteKraus | None = None
    ) -> None:
        """`kraus` replaces the operators of `noise`, for spots that are given and not drawn."""
        when = noisy(qram.address_bits, qram.data_bits, noise.sites)
        drawn = site_kraus(qram, noise)
        kraus = kraus or drawn
        self.qram, self.kraus, self.budget = qram, kraus, budget
        self.program = Program(qram, guided_rule(kraus), when)
        self.is_guided = not kraus.is_unitary
        self.sample_spots = TreeSampler(drawn.chance, when)
        self.spots_per_shot = self.sample_spots.line.length
        self.spots_per_path = PathSampler(qram, drawn.chance, when).line.length
        self.max_paths = budget.paths(self.spots_per_path)
        if self.spots_per_shot > MAX_SPOTS:
            raise ValueError(
                f"a shot would draw about {self.spots_per_shot:.2g} faults, past the limit of "
                '2**24; use method="pairs", which draws only those on two paths'
            )

    def unreliable_share(self) -> float:
        """About what share of branches a shot makes unreliable, erring high."""
        return -np.expm1(-self.spots_per_path)

    def record(self, spots: Spots, address: np.ndarray, bus: np.ndarray) -> Record:
        """The record of a batch whose guide branches are (`address`, `bus`)."""
        if self.is_guided:
            return Record(spots, address, bus)
        return Record(spots, np.full_like(address, BACKGROUND), np.zeros_like(bus))

    def ranges(self, record: Record, prune: bool) -> pruning.Ranges:
        """The addresses that need lanes."""
        if prune:
            harmful = np.flatnonzero(~self._is_harmless(record))
            return pruning.unreliable(self.qram, arrays.take(record.spots, harmful))
        return pruning.everything(self.qram, len(record.address))

    def _is_harmless(self, record: Record) -> np.ndarray:
        """The spots that leave a branch reliable, if no other spot reaches it."""
        qram, spots = self.qram, record.spots
        site, operator = (spots.layer, spots.qudit), self.program.idle_draw(spots)
        if self.is_guided:
            # Off its own path the guide is idle, and there these spots draw the default.
            first, count = reach(qram, spots.layer, spots.position)
            is_elsewhere = record.address[spots.shot] ^ first >= count
            return is_elsewhere & (operator == 0) & (self.kraus.chance[site] < 1)
        # A qudit that is at level 0 in every branch, and stays there, gains a global phase.
        held = tokens(qram.address_bits, qram.data_bits, qram.routers)
        is_empty = held[spots.qudit, spots.step - 1, spots.layer] == NOTHING
        return is_empty & (self.kraus.target[*site, operator, 0] == 0)

    def ideal(self, address: np.ndarray, bus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bus and the sign that a faultless query leaves."""
        return ideal_query(self.qram, address, bus)

    def _outcome(
        self, record: Record, shot: np.ndarray, address: np.ndarray, bus: np.ndarray
    ) -> Outcome:
        inputs = lanes_of(record, shot, address, bus)
        return lanes.evolve(self.program, inputs, record.spots, self.max_paths)

    def simulate(
        self, record: Record, shot: np.ndarray, address: np.ndarray, bus: np.ndarray
    ) -> Effect:
        """Give each basis state a lane."""
        parts = []
        for i in range(0, max(len(shot), 1), self.budget.lanes):
            part = slice(i, i + self.budget.lanes)
            outcome = self._outcome(record, shot[part], address[part], bus[part])
            right, sign = self.ideal(address[part], bus[part])
            outcome.log_factor.imag += np.pi * (sign < 0)
            parts.append(Effect(outcome.bus[1] ^ right, outcome.tree, outcome.log_factor))
        return arrays.concatenate(parts)

    def background(self, record: Record) -> Effect:
        """The effect that all reliable branches of each shot share, but for `quiet_log`."""
        shot = np.arange(len(record.address))
        zero = np.zeros_like(shot)
        if not self.is_guided:
            return Effect(zero, zero.astype(np.uint64), zero.astype(complex))
        outcome = self._outcome(record, shot, zero + BACKGROUND, zero)
        return Effect(zero, outcome.tree, outcome.log_factor)

    def quiet_log(self, address: np.ndarray, bus: np.ndarray) -> np.ndarray:
        """The log of the no-jump factor of reliable branches."""
        return self.program.quiet.log(address, bus)

    def apply(
        self, record: Record, shot: np.ndarray, address: np.ndarray, bus: np.ndarray
    ) -> Effect:
        """The effect on any basis states, with lanes for the unreliable ones only."""
        effect = arrays.take(self.background(record), shot)
        effect.log_factor[:] += self.quiet_log(address, bus)
        hit = np.flatnonzero(self.ranges(record, prune=True).cover(shot, address))
        simulated = self.simulate(record, shot[hit], address[hit], bus[hit])
        for column, values in zip(effect, simulated, strict=True):
            column[hit] = values
        return effect


def ideal_query(qram: QRAM, address: np.ndarray, bus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A faultless query in the working basis: the bus that it leaves, and the sign."""
    word = qram.lookup(address)
    if qram.routers == "qubit":
        return bus, arrays.parity_sign(bus & word)
    return bus ^ word, np.ones(word.shape)


def ideal_amplitude(
    qram: QRAM,
    amplitude: Callable[[np.ndarray, np.ndarray], np.ndarray],
    address: np.ndarray,
    bus: np.ndarray,
    error: np.ndarray,
) -> np.ndarray:
    """What the ideal output holds where branches with a bus error ended, less their own sign.

    `amplitude` looks up the input state.
    """
    return amplitude(address, bus ^ error) * ideal_query(qram, address, error)[1]


def lanes_of(record: Record, shot: np.ndarray, address: np.ndarray, bus: np.ndarray) -> Lanes:
    """Pair each basis state with the reference of its shot."""
    return Lanes(shot, np.stack([record.address[shot], address]), np.stack([record.bus[shot], bus]))
