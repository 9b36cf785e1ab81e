"""A literal density-matrix simulation of a design, as docs/model.md words it.

It shares no code with jqram. A design is a dict in the form of tests/reference/circuits.jsonl,
which may also have the gates "unitary" (with a `matrix`), "measure" and "postselect", and the
`key`, `when` and `readout` of tests/reference/dynamic.jsonl.
"""

from collections import defaultdict
from contextlib import nullcontext
from functools import partial, reduce
from itertools import product

import numpy as np

import jqram
from tests.cases import complex_array, state_of

X, Z, LOWER = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.array([[0, 1], [0, 0]])
LEVELS = np.diag([1, 0]), np.diag([0, 1])
MATRICES = {"x": X, "y": 1j * X @ Z, "z": Z, "h": (X + Z) / 2**0.5, "s": np.diag([1, 1j])}
MATRICES |= {"t": np.diag([1, 1j**0.5]), "swap": np.eye(4)[[0, 2, 1, 3]]}
COLLAPSES = {"measure": LEVELS, "reset": (LEVELS[0], LOWER), "postselect": LEVELS[:1]}


def as_circuit(case):
    """The same design for jqram."""
    circuit = jqram.Circuit(**case["registers"])
    for index, step in enumerate(case["operations"]):
        if step == "tick":
            circuit.tick()
            continue
        name, on = step["gate"], [circuit[register][i] for register, i in step["on"]]
        where = {circuit[register][i]: value for register, i, value in step.get("where", ())}
        with circuit.when(step["when"]) if "when" in step else nullcontext():
            if name == "noise":
                circuit.noise(jqram.Channel(_kraus_of(step)), on)
            elif name == "measure":
                circuit.measure(*on, step.get("key", f"m{index}"))
            elif name in COLLAPSES:
                getattr(circuit, name)(*on)
            elif name == "unitary":
                circuit.unitary(_matrix_of(step), on, where=where)
            else:
                getattr(circuit, name)(*on, where=where)
    return circuit


def inputs_of(case):
    """The design, the state and the noise, for jqram."""
    noise = dict(case["noise"])
    if isinstance(noise.get("gates"), dict):
        noise["gates"] = {int(size): rate for size, rate in noise["gates"].items()}
    return as_circuit(case), state_of(case), jqram.Noise(**noise)


def _matrix_of(step):
    matrix = step["matrix"]
    return complex_array(matrix) if np.ndim(matrix) == 3 else np.array(matrix)


def _kraus_of(step):
    return step["kraus"] if isinstance(step["kraus"], np.ndarray) else complex_array(step["kraus"])


def _standard(name, p):
    if name == "depolarizing":
        return partial(_by_any_pauli, p)
    if name == "damping":
        return partial(_by_kraus, [np.diag([1, (1 - p) ** 0.5]), p**0.5 * LOWER])
    return partial(_by_kraus, [np.diag([(1 - p) ** 0.5, 1]), p**0.5 * LOWER.T])


def _applied(rho, change, axes):
    """ρ has an axis for each qubit, and then as many again. `change` takes [row, column, rest]."""
    both = [*axes, *(rho.ndim // 2 + axis for axis in axes)]
    moved = np.moveaxis(rho, both, range(len(both)))
    found = change(moved.reshape(1 << len(axes), 1 << len(axes), -1))
    return np.moveaxis(found.reshape(moved.shape), range(len(both)), both)


def _by_kraus(kraus, square):
    def left(matrix, square):
        return np.tensordot(matrix, square, 1).swapaxes(0, 1)

    return sum(left(np.conj(k), left(k, square)) for k in kraus)


def _by_any_pauli(p, square):
    """All d² products of Paulis together take ρ to d·Tr(ρ)·1."""
    d = len(square)
    others = d * np.eye(d)[..., None] * np.trace(square) - square
    return (1 - p) * square + p * others / (d * d - 1)


def _qubits(step):
    return [tuple(qubit[:2]) for qubit in (*step.get("where", ()), *step["on"])]


def _steps(operations):
    """Lists of operations. Without ticks, noise joins the step of the last gate on its qubits."""
    if "tick" in operations:
        steps = [[]]
        for step in operations:
            steps.append([]) if step == "tick" else steps[-1].append(step)
        return steps if steps[-1] else steps[:-1]
    steps, busy = [[]], {}
    for step in operations:
        last = max(busy.get(needed, -1) for needed in [*_qubits(step), *step.get("when", ())])
        number = max(last, 0) if step["gate"] == "noise" else last + 1
        assert step["gate"] != "noise" or len(step["on"]) == 1
        busy |= dict.fromkeys(_qubits(step) * (step["gate"] != "noise"), number)
        busy |= {step["key"]: number} if "key" in step else {}
        steps += [[] for _ in range(number + 1 - len(steps))]
        steps[number].append(step)
    return steps


def _kraus(step):
    if step["gate"] in ("noise", *COLLAPSES):
        return COLLAPSES.get(step["gate"]) or _kraus_of(step)
    matrix = _matrix_of(step) if step["gate"] == "unitary" else MATRICES[step["gate"]]
    met = reduce(np.kron, [LEVELS[value] for *_, value in step.get("where", ())], np.eye(1))
    return [np.kron(met, matrix) + np.kron(np.eye(len(met)) - met, np.eye(len(matrix)))]


def final_state(case, is_noisy=True):
    """ρ as a matrix, not normalised. The first register is the most significant."""
    order = [(name, i) for name, width in case["registers"].items() for i in range(width)[::-1]]
    work = len(order) - case["registers"]["address"] - case["registers"]["bus"]
    vector = np.zeros(1 << len(order), complex)
    index = np.array(case["addresses"]) << case["registers"]["bus"] | case["data"]
    vector[index << work] = complex_array(case["amplitudes"])
    rho = np.outer(vector, vector.conj()).reshape((2,) * 2 * len(order)) / np.vdot(vector, vector)
    noise, steps = case["noise"] if is_noisy else {}, _steps(case["operations"])
    sites, gates = noise.get("sites", "active"), noise.get("gates", 0)
    used = [{q for x in step if x["gate"] != "noise" for q in _qubits(x)} for step in steps]

    def channels(rho, qubits):
        for name, qubit in product(("depolarizing", "damping", "heating"), qubits):
            rate = noise.get(name, 0)
            if rate := rate.get(qubit[0], 0) if isinstance(rate, dict) else rate:
                rho = _applied(rho, _standard(name, rate), [order.index(qubit)])
        return rho

    def acted(rho, x):
        axes = [order.index(qubit) for qubit in _qubits(x)]
        if is_noisy or x["gate"] != "noise":
            rho = _applied(rho, partial(_by_kraus, _kraus(x)), axes)
        by_size = {int(size): p for size, p in gates.items()} if isinstance(gates, dict) else {}
        p = by_size.get(len(axes), 0) if isinstance(gates, dict) else gates * (len(axes) > 1)
        if p and x["gate"] not in ("noise", *COLLAPSES):
            rho = _applied(rho, partial(_by_any_pauli, p), axes)
        return rho

    def recorded(parts, x):
        (qubit,) = _qubits(x)
        wrong = noise.get("readout", 0)
        wrong = np.broadcast_to(wrong.get(qubit[0], 0) if isinstance(wrong, dict) else wrong, 2)
        found = defaultdict(float)
        for (records, rho), level, record in product(parts.items(), (0, 1), (0, 1)):
            chance = 1 - wrong[level] if record == level else wrong[level]
            projected = _applied(rho, partial(_by_kraus, [LEVELS[level]]), [order.index(qubit)])
            found[frozenset((dict(records) | {x["key"]: record}).items())] += chance * projected
        return found

    parts = {frozenset(): channels(rho, order * (sites == "start"))}  # ρ for each set of records
    for t, step in enumerate(steps):
        for x in step:
            if "key" in x:
                parts = recorded(parts, x)
                continue
            wanted = set(x.get("when", {}).items())
            parts = {own: acted(rho, x) if wanted <= own else rho for own, rho in parts.items()}
        active = set().union(*used[: t + 1]) & set().union(*used[t:])
        noisy = {"all": order, "active": sorted(active), "start": []}[sites]
        parts = {own: channels(rho, noisy) for own, rho in parts.items()}
    return sum(parts.values()).reshape(len(vector), -1)


def answer(case, postselect=()):
    """The fidelity and the probability of success."""
    registers = case["registers"]
    size = 1 << registers["address"] + registers["bus"]
    kept = np.ones(1)
    for name, width in list(registers.items())[2:]:
        kept = np.kron(kept, np.eye(1 << width)[0] if name in postselect else np.ones(1 << width))
    ideal, noisy = (final_state(case, x).reshape(size, len(kept), size, -1) for x in (False, True))
    ideal, noisy = np.einsum("awbw->ab", ideal), np.einsum("awbw,w->ab", noisy, kept)
    assert abs(np.trace(ideal @ ideal) - np.trace(ideal) ** 2) < 1e-12, "the design leaves garbage"
    return (np.trace(ideal @ noisy) / np.trace(ideal) / np.trace(noisy)).real, np.trace(noisy).real
