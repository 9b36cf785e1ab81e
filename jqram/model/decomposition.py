"""From any Kraus form of a channel to the one that the engine samples.

The engine needs *monomial* operators, with at most one entry in each row and column. Each of those
lies on the entries of one permutation of the levels. So the channel is first split into a *block*
of operators for each permutation, and each block is then written in a standard way. The result
depends on what the channel does, and not on how it was given.

Operators are rows here, flattened or cut down to the entries of their permutation. They are mixed
as amplitudes and never as probabilities, so that weak noise keeps its digits.
"""

from typing import NamedTuple

import numpy as np

_MAX_ITERATIONS = 400
_WORTH_PHASES = 8  # how many times fewer jumps it takes to prefer a no-jump operator with phases


class BranchingError(ValueError):
    """A channel has no Kraus form of monomial operators."""


class _Limits(NamedTuple):
    """What counts as rounding, in the entries of the Choi matrix."""

    weight: float  # an operator that is lighter than this is dropped
    mismatch: float  # how far the channel may be from one of monomial operators


def is_monomial(matrices: np.ndarray) -> bool:
    """Does each operator have at most one entry in each row and column?"""
    return all(np.count_nonzero(matrices, axis=axis).max() <= 1 for axis in (1, 2))


def canonical(matrices: np.ndarray, *, avoid_phases: bool = False) -> np.ndarray:
    """Monomial operators with the action of `matrices`, and as few jumps as may be.

    Pauli channels come out as Pauli operators. With `avoid_phases`, the no-jump operator is real
    if it can be, however many jumps that takes.
    """
    d = matrices.shape[1]
    limits = _limits(matrices)
    blocks = _split(matrices, limits)
    leaving = _weights(np.concatenate(blocks[1:])).sum(axis=0)
    parts = [_diagonal_operators(blocks[0], leaving, limits, avoid_phases)]
    parts += [_operators(block, limits) for block in blocks[1:]]
    flat = np.concatenate([_placed(*pair) for pair in zip(parts, _entries(d), strict=False)])
    return _completed(flat.reshape(-1, d, d))


def _weights(rows: np.ndarray) -> np.ndarray:
    return rows.real**2 + rows.imag**2


def _choi(rows: np.ndarray) -> np.ndarray:
    return rows.T @ rows.conj()


def _entries(d: int) -> np.ndarray:
    """The flat indices of each permutation: the cyclic shifts, then any transpositions."""
    shift, level = np.ogrid[:d, :d]
    targets = [level + shift, shift - level] if d == 3 else [level + shift]
    return np.concatenate(targets) % d * d + level


def _placed(block: np.ndarray, entries: np.ndarray) -> np.ndarray:
    rows = np.zeros((len(block), len(entries) ** 2), complex)
    rows[:, entries] = block
    return rows


def _principal(rows: np.ndarray) -> np.ndarray:
    """The same channel as orthogonal operators, the heaviest first."""
    _, size, directions = np.linalg.svd(rows, full_matrices=False)
    return size[:, None] * directions


def _limits(matrices: np.ndarray) -> _Limits:
    d = matrices.shape[1]
    strength = _weights(_principal(matrices.reshape(-1, d * d))[1:]).sum() / d
    if is_monomial(matrices):
        weight = max(min(4e-15, 1e-9 * strength), 1e-30)
        return _Limits(weight, weight)
    is_single = (matrices.astype(np.complex64) == matrices).all()
    trace_error = np.abs(_choi(matrices.reshape(-1, d)) - np.eye(d)).max()
    rounding = 16 * max(trace_error, 6e-8 if is_single else 2.5e-16)
    weight = max(min(rounding, 1e-3 * strength), 1e-30)
    return _Limits(weight, max(rounding, 1e-7 * strength, 1e-12))


def _split(matrices: np.ndarray, limits: _Limits) -> list[np.ndarray]:
    """The block of each permutation. Most channels need only the cyclic shifts."""
    d = matrices.shape[1]
    rows = matrices.reshape(-1, d * d)
    entries = _entries(d)
    holds = (entries[:, :, None] == np.arange(d * d)).any(axis=1)
    shift = holds[:d].argmax(axis=0)
    if np.abs(_choi(rows)[shift[:, None] != shift]).max() <= limits.mismatch:
        return [rows[:, own] for own in entries[:d]]
    if is_monomial(matrices):
        home = (holds | (rows == 0)[:, None]).all(axis=2).argmax(axis=1)
        return [rows[home == i][:, own] for i, own in enumerate(entries)]
    _, size, directions = np.linalg.svd(rows)
    if d == 3 and (
        np.count_nonzero(size**2 > limits.weight) > 1 or is_monomial(_rounded(rows, limits))
    ):
        absent = directions[np.count_nonzero(size**2 > limits.weight) :]
        holds &= _weights(rows).sum(axis=0) > limits.weight
        # Knowing the absent directions speeds the fit up, unless rounding has blurred them.
        for known in absent, absent[:0]:
            found, mismatch = _fitted(rows, holds, known)
            if mismatch <= limits.mismatch:
                return [part[:, own] for part, own in zip(np.split(found, 6), entries, strict=True)]
    raise BranchingError(_refusal(matrices))


def _rounded(rows: np.ndarray, limits: _Limits) -> np.ndarray:
    """The heaviest operator of a qutrit, less its rounding. A unitary has no other form."""
    first = _principal(rows)[0]
    return (first * (np.abs(first) > 4 * limits.mismatch)).reshape(1, 3, 3)


def _fitted(rows: np.ndarray, holds: np.ndarray, absent: np.ndarray) -> tuple[np.ndarray, float]:
    """Three operators on each permutation of a qutrit that match the channel, and by how much not.

    A transposition shares entries with the shifts, so this takes a least-squares fit
    (Levenberg–Marquardt). It fits the small changes to the heaviest operator, and not the whole.
    No operator may have a part along the `absent` ones.
    """
    first, *rest = _principal(rows)
    free = holds.repeat(3, axis=0)
    start = np.zeros((18, 9), complex)
    lead = 3 * int((holds @ _weights(first)).argmax())
    start[lead] = first * free[lead]

    def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a.mT @ b.conj() + b.mT @ a.conj()

    off = np.array([first - start[lead], *rest])
    wanted = cross(start[lead, None], off[:1]) + _choi(off)
    scale = np.abs(wanted).max()
    unit = np.where(np.arange(18) == lead, scale, np.sqrt(scale))[:, None]
    directions = np.eye(free.size)[free.ravel()].reshape(-1, 18, 9) * unit
    directions = np.concatenate([directions, 1j * directions])

    def astray(operators: np.ndarray) -> np.ndarray:
        return (operators @ absent.conj().T / unit).view(float)

    # A start of full rank, which depends on nothing, has no false minimum to fall into.
    change = np.tensordot(np.sin(np.arange(len(directions)) ** 2) / 4, directions, 1)
    best = change
    least = np.inf
    for _ in range(_MAX_ITERATIONS):
        error = ((cross(start, change) + _choi(change) - wanted) / scale).ravel().view(float)
        if (size := np.abs(error).max()) < least:
            best = change
            least = size
        if size < 1e-15:
            break
        slope = (cross(start + change, directions) / scale).reshape(len(directions), -1).view(float)
        slope = np.hstack([slope, astray(directions).reshape(len(directions), -1)])
        error = np.append(error, astray(start + change))
        damped = slope @ slope.T + (size**2 / 4 + 1e-15) * np.eye(len(slope))
        change = change - np.tensordot(np.linalg.solve(damped, slope @ error), directions, 1)
    return start + best, least * scale


def _refusal(matrices: np.ndarray) -> str:
    """Name the row or column that is most clearly crowded."""
    reasons = "sends level {} to a superposition of levels", "sends two levels to level {}"
    second = [np.sort(np.abs(matrices), axis).take(-2, axis) for axis in (1, 2)]
    which, operator, level = np.unravel_index(np.argmax(second), np.shape(second))
    return (
        f"Kraus operator {operator} {reasons[which].format(level)}, and it has no Kraus form with "
        "at most one nonzero entry in each row and each column"
    )


def _as_paulis(block: np.ndarray, limits: _Limits) -> np.ndarray | None:
    """The block as multiples of Z⁰, Z¹, …, if it is a mixture of those."""
    level = np.arange(d := block.shape[1])
    clock = np.exp(2j * np.pi * (level[:, None] * level % d) / d)
    choi = _choi(block @ clock.conj() / d)
    weight = choi.diagonal().real
    allowed = limits.weight + 1e-15 * np.sqrt(weight[:, None] + weight)
    if (np.abs(choi - np.diag(weight)) > allowed).any():
        return None
    return (np.sqrt(weight)[:, None] * clock)[weight > limits.weight]


def _operators(block: np.ndarray, limits: _Limits) -> np.ndarray:
    """Pauli operators if they will do, and otherwise orthogonal ones."""
    if (paulis := _as_paulis(block, limits)) is not None:
        return paulis
    choi = _choi(block)
    least = max(limits.weight, 1e-15 * np.abs(choi).max())
    weight, vectors = np.linalg.eigh(np.where(np.abs(choi) > least, choi, 0))
    return (vectors * np.sqrt(weight.clip(0))).T[weight > least]


def _diagonal_operators(
    block: np.ndarray, leaving: np.ndarray, limits: _Limits, avoid_phases: bool
) -> np.ndarray:
    """Gather as much as possible in one no-jump operator. The other blocks weigh `leaving`."""
    if (paulis := _as_paulis(block, limits)) is not None:
        return paulis
    block = _principal(block)
    tolerance = max(limits.mismatch, 1e-14)
    block = block[_weights(block).sum(axis=1) > limits.weight]
    if not len(block):
        return block

    def chance(rest: np.ndarray) -> float:
        return float((leaving + _weights(rest).sum(axis=0)).max())

    first = block[0] * np.exp(-1j * np.angle(max(block[0], key=abs)))
    rest = block[1:]
    if np.abs(first.imag).max() <= tolerance:
        first = first.real
    elif (mix := _heaviest_real_mix(block, tolerance)) is not None:
        others = block - np.outer(mix.conj(), mix @ block)
        if chance(others) < min(np.inf if avoid_phases else _WORTH_PHASES * chance(rest), 1 - 1e-9):
            first = (mix @ block).real
            rest = others
    return np.vstack([first, _operators(rest, limits)])


def _heaviest_real_mix(block: np.ndarray, tolerance: float) -> np.ndarray | None:
    """The unit vector c for which c @ block is real and largest, if there is one."""
    both = np.vstack([block, 1j * block])
    mixes, size, _ = np.linalg.svd(both.imag)
    mixes = mixes.T[np.count_nonzero(size > tolerance) :]
    if not len(mixes):
        return None
    real, imaginary = np.split(np.linalg.svd(mixes @ both.real)[0][:, 0] @ mixes, 2)
    return real + 1j * imaginary


def _completed(matrices: np.ndarray) -> np.ndarray:
    """Start each operator with a positive entry, and make Σ K†K exactly 1."""
    entries = matrices.sum(axis=1)
    first = entries[np.arange(len(entries)), (entries != 0).argmax(axis=1)]
    phase = np.exp(1j * (np.angle(matrices) - np.angle(first)[:, None, None])) * (matrices != 0)
    weight = _weights(entries)
    heaviest = weight.min(axis=1).argmax()
    if weight[heaviest].min() > 1e-3:  # it is known less precisely than the rest
        weight[heaviest] = 1 - np.delete(weight, heaviest, axis=0).sum(axis=0)
    return phase * np.sqrt(weight / weight.sum(axis=0))[:, None]
