"""The method "exact": the sum over pairs of Kraus records, in double precision.

The sum is carried as a sparse operator Σ value·|ket⟩⟨bra| on bus and tree. Gates permute its
terms, a noisy site multiplies them by Σ_K K ⊗ K*, and equal terms merge. The faultless run and
the *change* that noise makes to it are kept apart, so that weak noise is never added to a 1.
"""

from typing import NamedTuple

import numpy as np

from jqram.model.qram import QRAM
from jqram.model.rates import DATA, ROUTER
from jqram.model.schedule import Step, schedule
from jqram.model.state import State
from jqram.program import arrays
from jqram.program.basis import hadamard, ideal_query, working_state
from jqram.program.compiler import Model
from jqram.program.kraus import log_no_jump

MAX_DATA_BITS = {1: 6, 2: 3}  # by address bits
CANCELLED = 1e-14  # of the change, what rounding leaves of a loss that is exactly 0


def fits(qram: QRAM) -> bool:
    """Is `qram` within the limit of the exact method?"""
    return qram.data_bits <= MAX_DATA_BITS.get(qram.address_bits, 0)


def check_fits(qram: QRAM, instead: str) -> None:
    """Refuse a QRAM that is past the limit."""
    if not fits(qram):
        limits = " or ".join(f"n = {n} with k <= {k}" for n, k in MAX_DATA_BITS.items())
        raise ValueError(
            f'method="exact" is limited to {limits}, but this QRAM has n = {qram.address_bits} '
            f'and k = {qram.data_bits}; use method="{instead}"'
        )


class _Terms(NamedTuple):
    key: np.ndarray  # tag, ket, bra. The lowest bit of the tag is set in the change
    value: np.ndarray


class _Evolution:
    """A basis state is an integer: three bits for each node in heap order, the bus, the address."""

    def __init__(self, model: Model) -> None:
        self.qram = qram = model.qram
        n = qram.address_bits
        self.tree_bits = 3 * (qram.size - 1)
        self.width = self.tree_bits + qram.data_bits + n
        self.layer_of = [(node + 1).bit_length() - 1 for node in range(qram.size - 1)]
        self.kraus, self.noisy = model.kraus, model.noisy
        self.steps = schedule(n, qram.data_bits)

    def permutation(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        """Where one step sends every basis state, and with what sign."""
        qram, state = self.qram, np.arange(1 << self.width)
        qutrit, nodes = qram.routers == "qutrit", range(qram.size - 1)
        router = [state >> 3 * v & 3 for v in nodes]
        data = [state >> 3 * v + 2 & 1 for v in nodes]
        address, bus = np.divmod(state >> self.tree_bits, 1 << qram.data_bits)
        sign = np.ones(len(state))

        def layer_nodes(layer: int) -> range:
            return range((1 << layer) - 1, (2 << layer) - 1)

        for i in step.inject:
            data[0] ^= address >> qram.address_bits - 1 - i & 1
        for v in (v for layer in step.internal_swap for v in layer_nodes(layer)):
            if qutrit:
                pointed = v == 0 or router[(v - 1) // 2] == 2 - v % 2
                wakes = pointed & (router[v] == 0)
                rests = pointed & (router[v] != 0) & (data[v] == 0)
                router[v], data[v] = (
                    np.select([wakes, rests], [1 + data[v], 0], router[v]),
                    np.select([wakes, rests], [0, router[v] == 2], data[v]),
                )
            else:
                router[v], data[v] = data[v], router[v] & 1
        for v in (v for layer in step.routing for v in layer_nodes(layer)):
            for side in range(2):
                differ = (data[v] ^ data[2 * v + 1 + side]) & (router[v] == side + qutrit)
                data[v] ^= differ
                data[2 * v + 1 + side] ^= differ
        for j in step.bus_out + step.bus_in:
            differ = data[0] ^ (bus >> j & 1)
            data[0] ^= differ
            bus ^= differ << j
        for j in step.fetch:
            for cell, word in enumerate(qram.memory):
                v = (qram.size + cell) // 2 - 1
                read = (router[v] == cell % 2 + qutrit) & (word >> j & 1)
                if qutrit:
                    data[v] ^= read
                else:
                    sign *= 1 - 2 * (read & data[v])
        tree = sum((router[v] | data[v] << 2) << 3 * v for v in nodes)
        return (address << qram.data_bits | bus) << self.tree_bits | tree, sign

    def change(self, layer: int, qudit: int) -> np.ndarray:
        """The channel of one site less the identity, as [ket, bra, new ket, new bra]."""
        target, phase, weight = (table[layer, qudit] for table in self.kraus[:3])
        entry, level = (phase * np.sqrt(weight))[1:], np.arange(3)
        change = np.zeros((3, 3, 3, 3), complex)
        where = level[:, None], level, target[1:, :, None], target[1:, None, :]
        np.add.at(change, where, entry[:, :, None] * entry[:, None, :].conj())
        log = log_no_jump(weight) / 2 + 1j * np.angle(phase[0])
        change[level[:, None], level, level[:, None], level] += np.expm1(log[:, None] + log.conj())
        # Phases that cancel leave rounding behind, which is tiny beside the jumps themselves.
        return np.where(np.abs(change) > 1e-15 * self.kraus.chance[layer, qudit], change, 0)

    def strike(self, terms: _Terms, node: int, qudit: int) -> _Terms:
        """Apply the channel of one site."""
        change, is_change = self.change(self.layer_of[node], qudit), 1 << 2 * self.width
        shift, mask = 3 * node + 2 * qudit, (3, 1)[qudit]
        levels = 3 * (terms.key >> self.width + shift & mask) + (terms.key >> shift & mask)
        parts = [terms]
        for ket, bra in np.ndindex(3, 3):
            mine = arrays.take(terms, levels == 3 * ket + bra)
            for new_ket, new_bra in np.argwhere(change[ket, bra]):
                move = (ket ^ new_ket) << self.width + shift | (bra ^ new_bra) << shift
                value = mine.value * change[ket, bra, new_ket, new_bra]
                parts.append(_Terms(mine.key ^ move | is_change, value))
        return _merged(arrays.concatenate(parts))

    def run(self, tag: np.ndarray, ket: np.ndarray, bra: np.ndarray, value: np.ndarray) -> tuple:
        """Evolve Σ value·|ket⟩⟨bra| on address and bus, apart for each tag, and trace the tree.

        Returns the change alone, in the same form.
        """
        terms = _Terms(self._key(2 * tag, ket << self.tree_bits, bra << self.tree_bits), value)
        last_use: dict[int, int] = {}
        for t, step in enumerate(self.steps):
            below = [layer + 1 for layer in step.routing]
            root = [0] * len(step.inject)
            last_use |= dict.fromkeys([*step.internal_swap, *step.routing, *below, *root], t)
        for t, step in enumerate(self.steps):
            moved, sign = self.permutation(step)
            tag, ket, bra = self._parts(terms.key)
            terms = _Terms(
                self._key(tag, moved[ket], moved[bra]), terms.value * sign[ket] * sign[bra]
            )
            for node, layer in enumerate(self.layer_of):
                if t == last_use[layer]:
                    terms = self.traced(terms, node)
            terms = _merged(terms)
            for node, layer in enumerate(self.layer_of):
                if t < last_use[layer] and self.noisy[t, layer]:
                    terms = self.strike(self.strike(terms, node, ROUTER), node, DATA)
        terms = arrays.take(terms, self._parts(terms.key)[0] & 1 == 1)
        tag, ket, bra = self._parts(terms.key)
        return tag >> 1, ket >> self.tree_bits, bra >> self.tree_bits, terms.value

    def _key(self, tag: np.ndarray, ket: np.ndarray, bra: np.ndarray) -> np.ndarray:
        return (tag << self.width | ket) << self.width | bra

    def _parts(self, key: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mask = (1 << self.width) - 1
        return key >> 2 * self.width, key >> self.width & mask, key & mask

    def traced(self, terms: _Terms, node: int) -> _Terms:
        """Trace out a node that no later gate touches."""
        bits = 7 << 3 * node
        kept = arrays.take(terms, (terms.key >> self.width ^ terms.key) & bits == 0)
        return kept._replace(key=kept.key & ~(bits << self.width | bits))


def _merged(terms: _Terms) -> _Terms:
    terms = arrays.take(terms, np.argsort(terms.key, kind="stable"))
    first = np.flatnonzero(arrays.starts_of_runs(terms.key))
    return _Terms(terms.key[first], np.add.reduceat(terms.value, first))


def infidelity(model: Model, state: State) -> float:
    """1 − F, exactly."""
    qram, state = model.qram, working_state(model.qram, state)
    index = state.addresses << qram.data_bits | state.data
    right, sign = ideal_query(qram, state.addresses, state.data)
    ideal = np.zeros(qram.size << qram.data_bits, complex)
    ideal[state.addresses << qram.data_bits | right] = state.amplitudes * sign
    # The operator is Hermitian, so blocks below the diagonal count twice and those above not.
    count = 1 + np.sign(state.addresses[:, None] - state.addresses)
    i, j = np.nonzero(count)
    value = count[i, j] * state.amplitudes[i] * state.amplitudes[j].conj()
    _, ket, bra, value = _Evolution(model).run(0 * i, index[i], index[j], value)
    loss = -float(np.sum(ideal[ket].conj() * value * ideal[bra]).real)
    return min(loss, 1.0) if loss > CANCELLED * _size_of_change(model) else 0.0


def _size_of_change(model: Model) -> float:
    """About the largest of the terms that add up to the change."""
    turn = np.abs(np.angle(model.kraus.phase[:, :, 0])).max(axis=2)
    return min(float(model.noisy.sum(axis=0) @ (model.kraus.chance + turn).sum(axis=1)), 1.0)


def change_of_query(model: Model) -> np.ndarray:
    """The noisy query less the ideal, as [ket out, bra out, ket in, bra in] of dense indices."""
    qram = model.qram
    size = qram.size << qram.data_bits
    i, j = np.tril_indices(size)
    tag, ket, bra, value = _Evolution(model).run(np.arange(len(i)), i, j, np.ones(len(i)) + 0j)
    channel = np.zeros((size,) * 4, complex)
    channel[bra, ket, j[tag], i[tag]] = value.conj()
    channel[ket, bra, i[tag], j[tag]] = value
    if qram.routers == "qubit":
        for axis in range(4):
            rows = np.moveaxis(channel, axis, -1).reshape(-1, 1 << qram.data_bits)
            channel = np.moveaxis(hadamard(rows).reshape(channel.shape), -1, axis)
    return channel
