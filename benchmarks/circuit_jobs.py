"""The timed circuits, for jqram and for the authors' pysparq. Each is built inside its timing."""

import time
from collections.abc import Callable
from statistics import median

import numpy as np

from benchmarks.timing import peak_megabytes

MARKED = 5
SPARSE_BITS, SPARSE_DATA_BITS, SPARSE_BRANCHING, SPARSE_ROUNDS = 20, 4, 10, 10
_WORDS = np.random.default_rng(0).integers(1 << SPARSE_DATA_BITS, size=1 << SPARSE_BITS)


def timed(case: Callable, arguments: tuple, calls: int) -> tuple[float, float, float, float]:
    """The seconds of a first call, the median of so many more, its answer, and peak megabytes."""
    run, seconds = case(*arguments), []
    for _ in range(1 + calls):
        start = time.perf_counter()
        answer = run()
        seconds.append(time.perf_counter() - start)
    return seconds[0], median(seconds[1:] or seconds), float(answer), peak_megabytes()


def grover(n: int, iterations: int, rate: float = 0.0, shots: int = 1) -> Callable[[], float]:
    """The probability of the marked address."""
    import jqram

    qram = jqram.QRAM(np.arange(1 << n) == MARKED)
    return lambda: (
        jqram.grover(qram, jqram.Noise(rate), iterations)
        .run(shots)
        .probabilities("address")
        .value[MARKED]
    )


def sparse(rate: float = 0.0, shots: int = 1) -> Callable[[], float]:
    """Ten address bits branch. Each round copies them up, queries, and feeds the word back."""
    import jqram

    qram = jqram.QRAM(_WORDS)

    def run() -> float:
        circuit = jqram.Circuit(address=SPARSE_BITS, bus=SPARSE_DATA_BITS)
        low, high = circuit["address"][:SPARSE_BRANCHING], circuit["address"][SPARSE_BRANCHING:]
        circuit.h(low)
        for _ in range(SPARSE_ROUNDS):
            circuit.cnot(low, high).query(qram, "address", "bus", jqram.Noise(rate))
            circuit.cnot("bus", low[:SPARSE_DATA_BITS])
        return circuit.run(shots).probabilities("bus").value[0]

    return run


def peer_grover(n: int, iterations: int) -> Callable[[], float]:
    """As `grover`."""
    import pysparq as ps

    qram = ps.QRAMCircuit_qutrit(n, 1, [int(i == MARKED) for i in range(1 << n)])

    def run() -> float:
        state = _peer_state(address=n, bus=1)
        ps.Hadamard_Int_Full("address")(state)
        ps.X_Bool("bus", 0)(state)
        ps.Hadamard_Int_Full("bus")(state)
        for _ in range(iterations):
            ps.QRAMLoad(qram, "address", "bus")(state)
            ps.Hadamard_Int_Full("address")(state)
            ps.ZeroConditionalPhaseFlip(["address"])(state)
            ps.Hadamard_Int_Full("address")(state)
        return ps.Probability("address", MARKED)(state)

    return run


def peer_sparse() -> Callable[[], float]:
    """As `sparse`."""
    import pysparq as ps

    qram = ps.QRAMCircuit_qutrit(SPARSE_BITS, SPARSE_DATA_BITS, _WORDS.tolist())

    def run() -> float:
        state = _peer_state(address=SPARSE_BITS, bus=SPARSE_DATA_BITS)
        ps.Hadamard_Int("address", SPARSE_BRANCHING)(state)
        for _ in range(SPARSE_ROUNDS):
            for bit in range(SPARSE_BRANCHING):
                ps.X_Bool("address", SPARSE_BRANCHING + bit).conditioned_by_bit("address", bit)(
                    state
                )
            ps.QRAMLoad(qram, "address", "bus")(state)
            for bit in range(SPARSE_DATA_BITS):
                ps.X_Bool("address", bit).conditioned_by_bit("bus", bit)(state)
        return ps.Probability("bus", 0)(state)

    return run


def _peer_state(**widths: int) -> object:
    import pysparq as ps

    ps.System.clear()
    state = ps.SparseState()
    for name, width in widths.items():
        ps.AddRegister(name, ps.StateStorageType.UnsignedInteger, width)(state)
    return state
