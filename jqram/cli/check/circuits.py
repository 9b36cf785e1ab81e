"""The checks of the kernels of circuits, against the tree's exact method and against NumPy."""

from collections.abc import Iterator

import numpy as np

import jqram
from jqram.cli.check.rows import SIGMAS, SINGLE_TOLERANCE, Comparison

_SHOTS = {"pairs": 400_000, "full": 20_000}
_RUN_SHOTS = 8192


def design_against_exact(channel: str) -> Iterator[Comparison]:
    """The paper's query, built from gates, has the tree's fidelity."""
    qram = jqram.QRAM([1, 0, 1, 1], routers="qubit")
    state = jqram.State.random(qram, 6)
    on_the_tree = getattr(jqram, channel)({"router": 0.004, "data": 0.006})
    noise = jqram.Noise(sites="all", channels=[on_the_tree])
    wanted = jqram.fidelity(qram, state, noise, method="exact").fidelity
    design = jqram.architectures.bucket_brigade(qram)
    for method, shots in _SHOTS.items():
        result = jqram.fidelity(design, state, noise, shots, method=method, progress=False)
        check = f"a design's fidelity, {method} against exact"
        yield Comparison(check, result.fidelity, wanted, SIGMAS * result.stderr)


def gates_against_numpy() -> Iterator[Comparison]:
    """Gates that branch, a long stretch of gates that do not, and a function."""
    start = _random_vector(64)
    value = np.arange(64)

    transform = jqram.Circuit(a=6).qft("a")
    yield _final_state("a Fourier transform", transform, start, np.fft.ifft(start, norm="ortho"))

    add_one = jqram.Circuit(a=6)
    for qubit in reversed(range(1, 6)):
        add_one.x(qubit, where={add_one["a"][:qubit]: (1 << qubit) - 1})
    add_one.x(0).t(0)
    wanted = start
    for _ in range(11):
        wanted = np.roll(wanted, 1) * np.exp(0.25j * np.pi * (value % 2))
    yield _final_state("a stretch of gates", add_one.repeat(11), start, wanted)

    square = jqram.Circuit(y=4, x=2).xor(lambda x: x * x, "x", "y")
    yield _final_state("a function", square, start, start[value ^ ((value % 4) ** 2 * 4)])


def channels_against_numpy() -> Iterator[Comparison]:
    """A channel on two qubits whose operators branch, and then a measurement of one."""
    start = _random_vector(4)
    isometry, _ = np.linalg.qr(_random_vector(48).reshape(12, 4))
    kraus = isometry.reshape(3, 4, 4)
    circuit = jqram.Circuit(a=2).noise(jqram.Channel(kraus), "a").measure(0, "outcome")
    vectors = kraus @ start
    same_outcome = np.equal.outer(np.arange(4) % 2, np.arange(4) % 2)
    wanted = (vectors.T @ vectors.conj()) * same_outcome
    initial = jqram.SparseState.from_dense(circuit.widths, start)
    found, stderr = circuit.run(_RUN_SHOTS, initial=initial).density_matrix("a")
    largest = float(np.abs(found - wanted).max())
    check = "a circuit's density matrix, less NumPy's"
    yield Comparison(check, largest, 0.0, SIGMAS * float(stderr.max()))


def query_against_exact(noise: jqram.Noise) -> Iterator[Comparison]:
    """A noisy query as a gate of a circuit."""
    qram = jqram.QRAM([1, 0, 1, 1])
    wanted = jqram.fidelity(qram, jqram.State.uniform(qram), noise, method="exact").fidelity
    circuit = jqram.Circuit(address=2, bus=1).h("address").query(qram, "address", "bus", noise)
    ideal = np.zeros(8)
    ideal[2 * np.arange(4) + qram.memory] = 1
    found, stderr = circuit.run(_RUN_SHOTS).fidelity(["address", "bus"], ideal)
    check = "a query as a gate, against exact"
    yield Comparison(check, float(found), wanted, SIGMAS * float(stderr))


def _random_vector(length: int) -> np.ndarray:
    vector = np.random.default_rng(length).normal(size=2 * length).view(complex)
    return vector / np.linalg.norm(vector)


def _final_state(
    what: str, circuit: jqram.Circuit, start: np.ndarray, wanted: np.ndarray
) -> Comparison:
    initial = jqram.SparseState.from_dense(circuit.widths, start)
    (state,) = circuit.run(initial=initial).states()
    largest = float(np.abs(state.to_dense() - wanted).max())
    return Comparison(f"{what}, less NumPy's", largest, 0.0, SINGLE_TOLERANCE)
