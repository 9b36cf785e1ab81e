"""docs/model.md, word for word: every node of the tree, one basis state at a time.

This shares no code with jqram, and repeats the schedule and the channels on purpose.
"""

import cmath
from collections import defaultdict
from itertools import product

import numpy as np

FIELD = {"router": 0, "data": 1}


def channel(name, d, rate):
    """The Kraus matrices of a built-in channel, with the no-jump operator first."""
    ket = np.eye(d)
    if name == "depolarizing":
        errors = [pauli(d, a, b) for a, b in product(range(d), repeat=2) if a or b]
        return [(1 - rate) ** 0.5 * ket] + [(rate / (d * d - 1)) ** 0.5 * e for e in errors]
    if name == "damping":
        jumps = [rate**0.5 * np.outer(ket[0], ket[s]) for s in range(1, d)]
        return [np.diag([1] + [(1 - rate) ** 0.5] * (d - 1)), *jumps]
    jumps = [(rate / (d - 1)) ** 0.5 * np.outer(ket[s], ket[0]) for s in range(1, d)]
    return [np.diag([(1 - rate) ** 0.5] + [1] * (d - 1)), *jumps]


def pauli(d, shift, phase):
    matrix = np.zeros((d, d), complex)
    for s in range(d):
        matrix[(s + shift) % d, s] = cmath.exp(2j * cmath.pi * s * phase / d)
    return matrix


class Literal:
    """A basis state is (address, bus, tree), and a tree is a (router, data) for each node."""

    def __init__(self, memory, k, routers, idle_after=()):
        """`idle_after` adds a step with no gate after each of some steps, at a time t + ½."""
        self.memory, self.k, self.qutrit = [int(word) for word in memory], k, routers == "qutrit"
        self.n = len(memory).bit_length() - 1
        self.S = 6 * self.n + 2 * k
        self.times = sorted([*range(self.S), *(t + 0.5 for t in idle_after)])
        self.nodes = [(layer, p) for layer in range(self.n) for p in range(2**layer)]

    def levels(self, qudit):
        return 3 if self.qutrit and qudit == "router" else 2

    def is_noisy(self, sites, t, layer):
        active = 3 * layer + 2 < t < self.S - 3 * layer - 2
        return sites == "all" or (active and (sites == "active" or layer <= self.n - 2))

    def matrix_of(self, fault, qudit, name, rate):
        """The operator of a built-in channel that a shot lists as `fault`, or its no-jump one."""
        d = self.levels(qudit)
        if fault is None:
            return channel(name, d, rate)[0]
        if hasattr(fault, "targets"):
            return np.array([[t == s for t in fault.targets] for s in range(d)]) * 1.0
        return pauli(d, fault.shift, fault.phase)

    def step(self, t, basis):
        """The basis state after the gates of step t, and its sign."""
        n, k, S, sign = self.n, self.k, self.S, 1
        address, bus, tree = basis
        tree = {node: list(qudits) for node, qudits in zip(self.nodes, tree, strict=True)}

        def side(node):
            return tree[node][0] - 1 if self.qutrit else tree[node][0]  # −1 is W

        for i in range(n):
            if t in (2 * i + 1, S - 2 * i - 1):
                tree[0, 0][1] ^= address >> (n - 1 - i) & 1
        for (layer, p), node in tree.items():
            if t in (3 * layer + 2, S - 3 * layer - 2):
                if not self.qutrit:
                    node.reverse()
                elif layer == 0 or side((layer - 1, p // 2)) == p % 2:
                    swaps = {(0, 0): (1, 0), (1, 0): (0, 0), (0, 1): (2, 0), (2, 0): (0, 1)}
                    node[:] = swaps.get(tuple(node), node)
            resting = 2 * n + 2 * k + layer + 1 <= t <= 4 * n - layer - 1
            routes = layer <= n - 2 and t in range(3 * layer + 4, S - 3 * layer - 4 + 1, 2)
            if routes and not resting and side((layer, p)) >= 0:
                child = tree[layer + 1, 2 * p + side((layer, p))]
                node[1], child[1] = child[1], node[1]
        for start, j in product((4 * n + 1, 2 * n + 1), range(k)):
            if t == start + 2 * j:
                bit, tree[0, 0][1] = tree[0, 0][1], bus >> j & 1
                bus = bus & ~(1 << j) | bit << j
        for j, p in product(range(k), range(2 ** (n - 1))):
            if t == 3 * n + 2 * j + 1 and side((n - 1, p)) >= 0:
                bit = self.memory[2 * p + side((n - 1, p))] >> j & 1
                if self.qutrit:
                    tree[n - 1, p][1] ^= bit
                elif tree[n - 1, p][1] and bit:
                    sign = -sign
        return (address, bus, tuple(map(tuple, tree.values()))), sign

    def strike(self, basis, node, qudit, matrix):
        """The basis state after an operator with one entry a column, and that entry."""
        address, bus, tree = basis
        index = 2 ** node[0] - 1 + node[1]
        qudits = list(tree[index])
        column = matrix[:, qudits[FIELD[qudit]]]
        level = qudits[FIELD[qudit]] = int(np.abs(column).argmax())
        return (address, bus, (*tree[:index], tuple(qudits), *tree[index + 1 :])), column[level]

    def hadamards(self, vector):
        if self.qutrit:
            return vector
        out = defaultdict(complex)
        for ((address, bus, tree), value), new in product(vector.items(), range(2**self.k)):
            out[address, new, tree] += value * (-1) ** (bus & new).bit_count() / 2 ** (self.k / 2)
        return out

    def start(self, state):
        idle = ((0, 0),) * len(self.nodes)
        rows = zip(state.addresses.tolist(), state.data.tolist(), state.amplitudes, strict=True)
        return {(address, bus, idle): value for address, bus, value in rows}

    def ideal(self, state):
        return {
            (a, bus ^ self.memory[a]): value for (a, bus, _), value in self.start(state).items()
        }

    def run(self, state, operators):
        """The normalised final state, where `operators[step]` lists (node, qudit, matrix)."""
        out = {}
        for basis, value in self.hadamards(self.start(state)).items():
            for step, t in enumerate(self.times):
                basis, sign = self.step(t, basis)
                value *= sign
                for operator in operators.get(step, ()):
                    basis, entry = self.strike(basis, *operator)
                    value *= entry
            if value:
                out[basis] = value
        norm = np.linalg.norm(list(out.values()))
        return {b: v / norm for b, v in self.hadamards(out).items() if abs(v) > 1e-12 * norm}

    def fidelity(self, state, final):
        ideal, overlaps = self.ideal(state), defaultdict(complex)
        for (address, bus, tree), value in final.items():
            overlaps[tree] += np.conj(ideal.get((address, bus), 0)) * value
        return sum(abs(overlap) ** 2 for overlap in overlaps.values())

    def mean_fidelity(self, state, sites, channels):
        """F by the density matrix."""
        ideal = np.zeros(2 ** (self.n + self.k), complex)
        for (address, bus), value in self.ideal(state).items():
            ideal[address << self.k | bus] = value
        return (ideal.conj() @ self.density_matrix(state, sites, channels) @ ideal).real

    def density_matrix(self, state, sites, channels):
        """That of address and bus, where `channels(layer, qudit)` lists Kraus sets."""
        vector = self.hadamards(self.start(state))
        rho = {(i, j): a * np.conj(b) for (i, a), (j, b) in product(vector.items(), repeat=2)}
        for t in self.times[1:]:
            moved = {basis: self.step(t, basis) for basis in {i for i, _ in rho}}
            rho = {
                (moved[i][0], moved[j][0]): v * moved[i][1] * moved[j][1]
                for (i, j), v in rho.items()
            }
            for node, qudit in product(self.nodes, FIELD):
                for kraus in channels(node[0], qudit) if self.is_noisy(sites, t, node[0]) else ():
                    rho = self._apply(rho, node, qudit, kraus)
        out, closing = np.zeros((2 ** (self.n + self.k),) * 2, complex), np.eye(2**self.n)
        for (i, j), value in rho.items():
            out[i[0] << self.k | i[1], j[0] << self.k | j[1]] += value * (i[2] == j[2])
        for _ in range(self.k):
            hadamard = np.array([[1, 1], [1, -1]]) / 2**0.5
            closing = np.kron(closing, np.eye(2) if self.qutrit else hadamard)
        return closing @ out @ closing

    def _apply(self, rho, node, qudit, kraus):
        out, bases = defaultdict(complex), {i for i, _ in rho}
        for matrix in kraus:
            image = {basis: self.strike(basis, node, qudit, np.asarray(matrix)) for basis in bases}
            for (i, j), value in rho.items():
                if image[i][1] and image[j][1]:
                    out[image[i][0], image[j][0]] += image[i][1] * value * image[j][1].conjugate()
        return out

    def as_vector(self, shot):
        """A jqram shot in the form that `run` returns."""
        out = {}
        for b, value in enumerate(shot.amplitudes):
            if abs(value) > 1e-12:
                tree = shot.tree(b)
                basis = int(shot.addresses[b]), int(shot.data[b])
                out[*basis, tuple(tree.get(node, (0, 0)) for node in self.nodes)] = value
        return out
