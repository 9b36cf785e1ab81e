"""Circuits built gate by gate: the filtered query, Grover search and state preparation."""

import math
from functools import partial

import jax.numpy as jnp
from jaxtyping import Array

from jqram.aliases import Qubits
from jqram.arguments import checks
from jqram.circuits.circuit import Circuit, widths_of
from jqram.model.noise import Noise
from jqram.model.qram import QRAM


def filtered_query(
    circuit: Circuit,
    qram: QRAM | Circuit,
    noise: Noise | None = None,
    memory: Qubits = ("address", "bus"),
    ancilla: Qubits = "ancilla",
    control: Qubits = "control",
) -> Circuit:
    """Append one query with error filtration to a circuit, gate by gate.

    Args:
        circuit: the circuit to add to.
        qram: a `QRAM`, or a design.
        noise: the noise in each of its calls.
        memory: the address and the bus to query, as `[address, bus]`.
        ancilla: as many other qubits. They are left used, so reset them or leave them alone.
        control: T more qubits, for filtration at level T. They must hold 0, and do so again
            afterwards.

    Returns:
        The same circuit, which now ends by post-selecting the control.

    Raises:
        ValueError: if the registers overlap or have the wrong widths, or T is over 8.

    Examples:
        >>> import jqram
        >>> circuit = jqram.Circuit(a=1, b=1, spare=2, control=1)
        >>> qram, noise = jqram.QRAM([1, 0]), jqram.Noise()
        >>> circuit = jqram.filtered_query(circuit, qram, noise, ["a", "b"], "spare", "control")
        >>> circuit.run().probabilities("b").value.round(4)
        array([0., 1.])
    """
    level = checks.integer(
        "the width of control", len(circuit[control]), 1, checks.MAX_FILTRATION_LEVEL
    )
    wires = circuit[ancilla]
    _, bits = widths_of(qram)
    # Any of these gates may be refused, so the user's circuit gets them only once all are made.
    block = circuit._with([]).h(control)
    for call in range(1 << level):
        block.swap(memory, ancilla, where={circuit[control]: call})
        block.query(qram, wires[bits:], wires[:bits], noise)
        block.swap(memory, ancilla, where={circuit[control]: call})
    return circuit.append(block.h(control).postselect(control, 0))


def grover(
    qram: QRAM | Circuit, noise: Noise | None = None, iterations: int | None = None, level: int = 0
) -> Circuit:
    """Build a Grover search for the addresses whose word is odd.

    Args:
        qram: a `QRAM` or a design, which serves as the oracle.
        noise: the noise in each query. All other gates are perfect.
        iterations: how many Grover iterations to make. By default it is ⌊(π/4)·√(2ⁿ)⌋, which suits
            a single odd word.
        level: the level of error filtration for each query, with an ancilla of zeros. 0 means none.

    Returns:
        A `Circuit`, which leaves its answer in the register `"address"`.

    Raises:
        ValueError: if `iterations` is over 2²⁰, `level` is over 8, or a channel cannot be sampled.

    Examples:
        >>> import jqram
        >>> search = jqram.grover(jqram.QRAM([0, 0, 1, 0]), jqram.Noise(), iterations=1)
        >>> search.run().probabilities("address").value.round(5)
        array([0., 0., 1., 0.])
    """
    if iterations is None:
        iterations = int(math.pi / 4 * 2 ** (widths_of(qram)[0] / 2))
    iterations = checks.integer("iterations", iterations, 0, 1 << 20)
    step = _one_query(qram, noise, level)
    # In |−⟩, bus bit 0 turns the lookup into a sign. In |+⟩, the other bits ignore it.
    circuit = Circuit(**step.widths).h("address").x(step["bus"][0]).h("bus")
    step.h("address").negate(where={"address": 0}).h("address")
    return circuit.append(step.repeat(iterations))


def prepare_state(qram: QRAM | Circuit, noise: Noise | None = None, level: int = 0) -> Circuit:
    """Build a circuit that prepares Σ_i memory[i]·|i⟩, normalised.

    A query loads each word, a rotation turns it into an amplitude of the qubit `"flag"`, and a
    second query unloads it. The run is kept if the flag is 1 and the bus is 0 again. Without noise
    the chance of that is the mean of (word / (2ᵏ − 1))².

    Args:
        qram: the `QRAM`, or the design, that holds the amplitudes.
        noise: the noise in each query. All other gates are perfect.
        level: the level of error filtration for each query, with an ancilla of zeros. 0 means none.

    Returns:
        A `Circuit`, which leaves the state in the register `"address"`.

    Raises:
        ValueError: if `level` is over 8, or a channel cannot be sampled.

    Examples:
        >>> import jqram
        >>> (state,) = jqram.prepare_state(jqram.QRAM([0, 3, 4, 0]), jqram.Noise()).run().states()
        >>> state.values("address"), state.amplitudes.real.round(3)
        (array([1, 2]), array([0.6, 0.8], dtype=float32))
    """
    query = _one_query(qram, noise, level)
    circuit = Circuit(**query.widths, flag=1).h("address").append(query)
    angle = partial(_angle_of_amplitude, 2.0 ** query.widths["bus"] - 1)
    circuit.rotate(angle, "bus", "flag", wraps=True)  # it is ours, and needs no check
    return circuit.postselect("flag", 1).append(query).postselect("bus", 0)


def _angle_of_amplitude(largest: float, word: Array) -> Array:
    return 2 * jnp.arcsin(jnp.minimum(word / jnp.float32(largest), 1))


def _one_query(qram: QRAM | Circuit, noise: Noise | None, level: int) -> Circuit:
    """A query on registers `"address"` and `"bus"`, filtered if `level` is above 0."""
    n, k = widths_of(qram)
    if not checks.integer("level", level, 0, checks.MAX_FILTRATION_LEVEL):
        return Circuit(address=n, bus=k).query(qram, "address", "bus", noise)
    circuit = Circuit(address=n, bus=k, ancilla=n + k, control=level)
    filtered_query(circuit, qram, noise, ["address", "bus"], "ancilla", "control")
    return circuit.reset("ancilla")
