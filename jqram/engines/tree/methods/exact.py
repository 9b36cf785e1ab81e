"""The method "exact": the sum over pairs of Kraus records, in double precision.

The sum is carried as a sparse operator Σ value·|ket⟩⟨bra| on bus and tree. Gates permute its
terms, a noisy site multiplies them by Σ_K K ⊗ K*, and equal terms merge. The faultless run and
the *change* that noise makes to it are kept apart, so that weak noise is never added to a 1.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from jqram.arguments import checks
from jqram.arrays import host, rounding
from jqram.engines.shared.basis import hadamard, ideal_query, working_state
from jqram.engines.shared.superoperators import change_of_stages
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.model.channels import Stage, pauli
from jqram.model.faults import AnyFault, Fault, Jump
from jqram.model.qram import QRAM
from jqram.model.rates import DATA, QUDITS, ROUTER
from jqram.model.router_types import MAX_LEVELS
from jqram.model.schedule import Step
from jqram.model.state import State

_DENSE_TERMS = 1 << 21  # at once, where a channel branches and so fills the whole operator

Qudit = tuple[int, int]  # the number of a node, and ROUTER or DATA
_ROUTER_BITS = (MAX_LEVELS - 1).bit_length()
_NODE_BITS = _ROUTER_BITS + 1


def _field(node: int, qudit: int) -> tuple[int, int]:
    """Where a basis state holds the level of a qudit, as a shift and a mask."""
    mask = (1 << _ROUTER_BITS) - 1 if qudit == ROUTER else 1
    return _NODE_BITS * node + _ROUTER_BITS * qudit, mask


def check_fits(qram: QRAM, instead: str) -> None:
    """Refuse a QRAM that is past the limit."""
    if not checks.exact_fits(qram):
        limits = (f"n = {n} with k <= {k}" for n, k in checks.MAX_EXACT_DATA_BITS.items())
        raise ValueError(
            f'method="exact" is limited to {" or ".join(limits)}, but this QRAM has '
            f'n = {qram.address_bits} and k = {qram.data_bits}; use method="{instead}"'
        )


def check_channel_fits(qram: QRAM, purpose: str, instead: str) -> None:
    """Refuse a QRAM whose whole channel is too large."""
    if not checks.exact_fits(qram, filtered=True):
        raise ValueError(
            f'{purpose} with method="exact" is limited to n <= 2 and n + k <= 4, but this QRAM '
            f'has n = {qram.address_bits} and k = {qram.data_bits}; use method="{instead}"'
        )


class _Entries(NamedTuple):
    key: np.ndarray  # tag, ket, bra. The lowest bit of the tag is set in the change
    value: np.ndarray


class _Evolution:
    """A basis state is an integer: the fields of the nodes in heap order, the bus, the address."""

    def __init__(self, noisy_tree: NoisyTree) -> None:
        self.qram = qram = noisy_tree.qram
        n = qram.address_bits
        self.tree_bits = _NODE_BITS * (qram.size - 1)
        self.width = self.tree_bits + qram.data_bits + n
        self.layer_of = [(node + 1).bit_length() - 1 for node in range(qram.size - 1)]
        self.place_of = [
            noisy_tree.places.apart.get((layer, node + 1 - (1 << layer)), layer)
            for node, layer in enumerate(self.layer_of)
        ]
        self.noisy_tree = noisy_tree
        self.levels = noisy_tree.router.qudit_levels
        self.steps = noisy_tree.schedule.steps
        self.is_change = 1 << (2 * self.width)
        self.size_of_change = 0.0  # about the largest of the terms that add up to it

    def permutation(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        """Where one step sends every basis state, and with what sign."""
        qram = self.qram
        state = np.arange(1 << self.width)
        router_type = self.noisy_tree.router
        nodes = range(qram.size - 1)
        fields = [[_field(v, qudit) for v in nodes] for qudit in (ROUTER, DATA)]
        router, data = ([(state >> shift) & mask for shift, mask in column] for column in fields)
        address, bus = np.divmod(state >> self.tree_bits, 1 << qram.data_bits)
        sign = np.ones(len(state))
        sides = (router_type.left, router_type.right)

        def layer_nodes(layer: int) -> range:
            return range((1 << layer) - 1, (2 << layer) - 1)

        for i in step.inject:
            data[0] ^= (address >> (qram.address_bits - 1 - i)) & 1
        for v in (v for layer in step.internal_swap for v in layer_nodes(layer)):
            if router_type.waits:
                pointed = v == 0 or router[(v - 1) // 2] == sides[(v - 1) % 2]
                wakes = pointed & (router[v] == 0)
                rests = pointed & (router[v] != 0) & (data[v] == 0)
                router[v], data[v] = (
                    np.select([wakes, rests], [np.take(sides, data[v]), 0], router[v]),
                    np.select([wakes, rests], [0, router[v] == router_type.right], data[v]),
                )
            else:
                router[v], data[v] = data[v], router[v] & 1
        for v in (v for layer in step.routing for v in layer_nodes(layer)):
            for side in range(2):
                differ = (data[v] ^ data[2 * v + 1 + side]) & (router[v] == sides[side])
                data[v] ^= differ
                data[2 * v + 1 + side] ^= differ
        for j in step.bus_out + step.bus_in:
            differ = data[0] ^ ((bus >> j) & 1)
            data[0] ^= differ
            bus ^= differ << j
        for j in step.fetch:
            for cell, word in enumerate(qram.memory):
                v = (qram.size + cell) // 2 - 1
                read = (router[v] == sides[cell % 2]) & ((word >> j) & 1)
                if router_type.fetches_signs:
                    sign *= 1 - 2 * (read & data[v])
                else:
                    data[v] ^= read
        tree = sum((router[v] | (data[v] << _ROUTER_BITS)) << (_NODE_BITS * v) for v in nodes)
        return (((address << qram.data_bits) | bus) << self.tree_bits) | tree, sign

    def _both(self, qudits: list[Qudit], levels: Any) -> Any:
        """Levels of some qudits as the bits of a key, in the ket and in the bra alike."""
        pairs = zip(qudits, levels, strict=True)
        bits = sum(level << _field(*qudit)[0] for qudit, level in pairs)
        return (bits << self.width) | bits

    def stages_at(self, node: int, qudit: int, step: int) -> list[Stage]:
        """The channels of one site, in order."""
        places = self.noisy_tree.places
        layer = self.layer_of[node]
        activity = int(places.schedule.activities[:, step, layer].argmax())
        return [places.stages[qudit][i].stage for i in places.acting(qudit, activity, layer)]

    def change_at(self, node: int, qudit: int, step: int) -> np.ndarray:
        """The same as one superoperator, less the identity."""
        stages = self.stages_at(node, qudit, step)
        return change_of_stages(stages, self.place_of[node], self.levels[qudit])

    def strike(self, terms: _Entries, changes: dict[Qudit, np.ndarray]) -> _Entries:
        """Apply the channels of some sites, each of which becomes an axis of a dense block."""
        qudits = list(changes)
        faultless = (terms.key & self.is_change) == 0
        fields = [(*_field(node, q), self.levels[q]) for node, q in qudits]
        others = (terms.key & ~self._both(qudits, [mask for _, mask, _ in fields])) | self.is_change
        others, group = np.unique(others, return_inverse=True)
        ket = terms.key >> self.width
        index = [
            group,
            *(d * ((ket >> s) & mask) + ((terms.key >> s) & mask) for s, mask, d in fields),
        ]

        block = np.zeros((len(others), *map(len, changes.values())), complex)
        block[*(x[~faultless] for x in index)] = terms.value[~faultless]
        kept = host.take(terms, faultless)
        group, *levels = (x[faultless] for x in index)
        for change in changes.values():  # the axes rotate, so that each comes last in turn
            self.size_of_change += np.abs(change).max()
            block = np.ascontiguousarray(np.moveaxis(block, 1, -1))
            own = levels.pop(0)
            block += (block.reshape(-1, len(change)) @ change).reshape(block.shape)
            np.add.at(block, (group, *levels), kept.value[:, None] * change[own])
            levels.append(own)

        key = others
        for shift, _, d in fields:
            ket, bra = np.divmod(np.arange(d * d), d)
            key = key[..., None] | (((ket << self.width) | bra) << shift)
        is_held = block != 0
        return host.concatenate([kept, _Entries(key[is_held], block[is_held])])

    def channels(self, terms: _Entries, step: int, nodes: list[int]) -> _Entries:
        """Apply those of one step. If they fill the operator anyway, one sort serves them all."""
        changes = {(v, q): self.change_at(v, q, step) for v in nodes for q in (ROUTER, DATA)}
        changes = {qudit: change for qudit, change in changes.items() if change.any()}
        if changes and not self.noisy_tree.can_be_sampled:
            return self.strike(terms, changes)
        for qudit, change in changes.items():
            terms = self.strike(terms, {qudit: change})
        return terms

    def scramble(self, terms: _Entries, qudits: list[Qudit], rate: float) -> _Entries:
        """A gate error: some qudits are now and then replaced by a random state."""
        states = np.indices([self.levels[qudit] for _, qudit in qudits]).reshape(len(qudits), -1)
        share = rate / (1 - states.shape[1] ** -2.0)
        every = self._both(qudits, states)
        self.size_of_change += share
        changes = _Entries(terms.key | self.is_change, share * terms.value)
        key, value = _merged(self.traced(changes, np.bitwise_or.reduce(every)))
        random = _Entries((key[:, None] | every).ravel(), value.repeat(len(every)) / len(every))
        return _merged(host.concatenate([terms, changes._replace(value=-changes.value), random]))

    def gate_errors(self, terms: _Entries, step: Step) -> _Entries:
        """Apply those of one step."""
        for node, layer in enumerate(self.layer_of):
            routing, swap = self.noisy_tree.places.gates[self.place_of[node]]
            own = [(node, ROUTER), (node, DATA)]
            if swap and layer in step.internal_swap:
                terms = self.scramble(terms, own, swap)
            for child in (2 * node + 1, 2 * node + 2) if routing and layer in step.routing else ():
                terms = self.scramble(terms, [*own, (child, DATA)], routing)
        return terms

    def run(self, tag: np.ndarray, ket: np.ndarray, bra: np.ndarray, value: np.ndarray) -> tuple:
        """Evolve Σ value·|ket⟩⟨bra| on address and bus, apart for each tag, and trace the tree.

        Returns the change alone, in the same form. Post-selection is part of the change.
        """
        terms = _Entries(self._key(2 * tag, ket << self.tree_bits, bra << self.tree_bits), value)
        each = (2 * self.levels[ROUTER]) ** len(self.layer_of) << self.qram.data_bits
        part = tag // max(_DENSE_TERMS // each**2, 1) * (not self.noisy_tree.can_be_sampled)
        parts = [self._evolved(host.take(terms, part == i)) for i in np.unique(part)]
        terms = host.concatenate(parts)
        terms = host.take(terms, (terms.key & self.is_change) != 0)
        tag, ket, bra = self._parts(terms.key)
        return tag >> 1, ket >> self.tree_bits, bra >> self.tree_bits, terms.value

    def _evolved(self, terms: _Entries) -> _Entries:
        """A node is traced out once no gate will touch it again, unless it is to be measured."""
        last_use = self.noisy_tree.schedule.last_use.copy()
        last_use[: self.noisy_tree.postselect] = len(self.steps)
        for t, step in enumerate(self.steps):
            moved, sign = self.permutation(step)
            tag, ket, bra = self._parts(terms.key)
            value = terms.value * sign[ket] * sign[bra]
            terms = self.gate_errors(_Entries(self._key(tag, moved[ket], moved[bra]), value), step)
            for node, layer in enumerate(self.layer_of):
                if t == last_use[layer]:
                    whole_node = self._both([(node, ROUTER)], [(1 << _NODE_BITS) - 1])
                    terms = _merged(self.traced(terms, whole_node))
            held = [node for node, layer in enumerate(self.layer_of) if t < last_use[layer]]
            terms = self.channels(terms, t, held)
        tree = (1 << self.tree_bits) - 1
        return host.take(terms, (terms.key & ((tree << self.width) | tree)) == 0)

    def _key(self, tag: np.ndarray, ket: np.ndarray, bra: np.ndarray) -> np.ndarray:
        return (((tag << self.width) | ket) << self.width) | bra

    def _parts(self, key: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mask = (1 << self.width) - 1
        return key >> (2 * self.width), (key >> self.width) & mask, key & mask

    def traced(self, terms: _Entries, bits: int) -> _Entries:
        """Trace out the qudits that some bits of a key hold."""
        differ = ((terms.key >> self.width) ^ terms.key) & ((1 << self.width) - 1)
        kept = host.take(terms, (differ & bits) == 0)
        return kept._replace(key=kept.key & ~bits)


def _merged(terms: _Entries) -> _Entries:
    terms = host.take(terms, np.argsort(terms.key, kind="stable"))
    first = np.flatnonzero(host.starts_of_runs(terms.key))
    return _Entries(terms.key[first], np.add.reduceat(terms.value, first))


def _ideal_output(qram: QRAM, state: State) -> np.ndarray:
    """Ψ as a dense vector, for a state in the working basis."""
    right, sign = ideal_query(qram, state.addresses, state.data)
    ideal = np.zeros(qram.size << qram.data_bits, complex)
    ideal[(state.addresses << qram.data_bits) | right] = state.amplitudes * sign
    return ideal


def losses(noisy_tree: NoisyTree, state: State) -> np.ndarray:
    """[1 − F] exactly. With post-selection, [1 − P, P·(1 − F)]."""
    qram = noisy_tree.qram
    state = working_state(noisy_tree.qram, state)
    index = (state.addresses << qram.data_bits) | state.data
    ideal = _ideal_output(qram, state)
    # The operator is Hermitian, so blocks below the diagonal count twice and those above not.
    count = 1 + np.sign(state.addresses[:, None] - state.addresses)
    i, j = np.nonzero(count)
    value = count[i, j] * state.amplitudes[i] * state.amplitudes[j].conj()
    evolution = _Evolution(noisy_tree)
    tag = state.addresses[i] * qram.size + state.addresses[j]
    _, ket, bra, value = evolution.run(tag, index[i], index[j], value)
    rejected = -value[ket == bra].sum().real * bool(noisy_tree.postselect)
    wrong = -np.sum(ideal[ket].conj() * value * ideal[bra]).real - rejected
    found = np.array([rejected, wrong] if noisy_tree.postselect else [wrong])
    is_seen = found > rounding.DOUBLE_SUM * min(evolution.size_of_change, 1)
    return np.where(is_seen, np.minimum(found, 1), 0)


def fidelity_of_shot(noisy_tree: NoisyTree, state: State, faults: list[AnyFault]) -> float:
    """F of the one trajectory in which built-in channels had these faults, and no others."""
    qram = noisy_tree.qram
    state = working_state(noisy_tree.qram, state)
    evolution = _Evolution(noisy_tree)
    struck = {
        (f.step, (1 << f.layer) - 1 + f.position, f.qudit, getattr(f, "channel", "depolarizing")): f
        for f in faults
        if isinstance(f, Fault | Jump)
    }
    ket = ((state.addresses << qram.data_bits) | state.data) << evolution.tree_bits
    value = state.amplitudes
    for t, step in enumerate(evolution.steps):
        moved, sign = evolution.permutation(step)
        value = value * sign[ket]
        ket = moved[ket]
        for node, qudit in product(range(qram.size - 1), (ROUTER, DATA)):
            shift, mask = _field(node, qudit)
            levels = evolution.levels[qudit]
            for stage in evolution.stages_at(node, qudit, t):
                fault = struck.get((t, node, QUDITS[qudit], stage.name))
                matrix = stage.kraus.matrices(stage.rate[evolution.place_of[node]])[0]
                if isinstance(fault, Fault):
                    matrix = pauli(levels, fault.shift, fault.phase)
                elif fault:
                    matrix = np.arange(levels)[:, None] == np.array(fault.targets)
                columns = matrix[:, (ket >> shift) & mask]
                ket = (ket & ~(mask << shift)) | (np.abs(columns).argmax(axis=0) << shift)
                value = value * columns.sum(axis=0)
    index, tree = np.divmod(ket, 1 << evolution.tree_bits)
    overlaps = host.sum_by(tree, _ideal_output(qram, state)[index].conj() * value, 0)
    return float(np.sum(np.abs(overlaps) ** 2) / np.sum(np.abs(value) ** 2))


def change_of_query(noisy_tree: NoisyTree) -> np.ndarray:
    """The noisy query less the ideal, as [ket out, bra out, ket in, bra in] of dense indices."""
    qram = noisy_tree.qram
    size = qram.size << qram.data_bits
    i, j = np.tril_indices(size)
    tag, ket, bra, value = _Evolution(noisy_tree).run(np.arange(len(i)), i, j, np.ones(len(i)) + 0j)
    channel = np.zeros((size,) * 4, complex)
    channel[bra, ket, j[tag], i[tag]] = value.conj()
    channel[ket, bra, i[tag], j[tag]] = value
    if noisy_tree.router.fetches_signs:
        for axis in range(4):
            rows = np.moveaxis(channel, axis, -1).reshape(-1, 1 << qram.data_bits)
            channel = np.moveaxis(hadamard(rows).reshape(channel.shape), -1, axis)
    return channel


def density_matrix(noisy_tree: NoisyTree, state: State) -> np.ndarray:
    """ρ = |Ψ⟩⟨Ψ| + (the change of the query)·|ψ⟩⟨ψ|."""
    qram = noisy_tree.qram
    check_channel_fits(qram, "a density matrix", instead="pruned")
    psi = state.to_dense(qram)
    index = np.arange(len(psi))
    ideal = psi[index ^ qram.memory[index >> qram.data_bits]]
    change = np.einsum("ijkl,k,l->ij", change_of_query(noisy_tree), psi, psi.conj())
    return np.outer(ideal, ideal.conj()) + change
