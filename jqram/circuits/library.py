"""Circuits built gate by gate: the filtered query, Grover search and state preparation."""

from functools import partial

import jax.numpy as jnp
from jaxtyping import Array

from jqram.arguments import checks
from jqram.circuits.circuit import Circuit
from jqram.circuits.registers import Qubits
from jqram.model.noise import Noise
from jqram.model.qram import QRAM


def filtered_query(
    circuit: Circuit, qram: QRAM, noise: Noise, memory: Qubits, ancilla: Qubits, control: Qubits
) -> Circuit:
    """Append error filtration, at a level equal to the width of `control`.

    `memory` and `ancilla` are each `[address, bus]`. `control` must hold 0, and does so again
    afterwards. The ancilla is left used: reset it or leave it alone.
    """
    level = checks.integer(
        "the width of control", len(circuit[control]), 1, checks.MAX_FILTRATION_LEVEL
    )
    wires, bits = circuit[ancilla], qram.data_bits
    circuit.h(control)
    for call in range(1 << level):
        circuit.swap(memory, ancilla, where={circuit[control]: call})
        circuit.query(qram, wires[bits:], wires[:bits], noise)
        circuit.swap(memory, ancilla, where={circuit[control]: call})
    return circuit.h(control).postselect(control, 0)


def grover(qram: QRAM, noise: Noise, iterations: int, level: int = 0) -> Circuit:
    """Grover search, in register `"address"`, for the addresses whose word is odd.

    With `level` above 0, each query is filtered with an all-zero ancilla.

    >>> import jqram
    >>> search = grover(jqram.QRAM([0, 0, 1, 0]), jqram.Noise(), iterations=1)
    >>> search.run().probabilities("address").value.round(5)
    array([0., 0., 1., 0.])
    """
    iterations = checks.integer("iterations", iterations, 0, 1 << 20)
    step = _one_query(qram, noise, level)
    # In |−⟩, bus bit 0 turns the lookup into a sign. In |+⟩, the other bits ignore it.
    circuit = Circuit(**step.widths).h("address").x(step["bus"][0]).h("bus")
    step.h("address").negate(where={"address": 0}).h("address")
    return circuit.append(step.repeat(iterations))


def prepare_state(qram: QRAM, noise: Noise, level: int = 0) -> Circuit:
    """Prepare Σ_i memory[i]·|i⟩, normalised, in register `"address"`.

    A query loads each word, a rotation turns it into an amplitude of the qubit `"flag"`, and a
    second query unloads it. The run is kept if the flag is 1 and the bus is 0 again. Without noise
    the chance of that is the mean of (word / (2ᵏ − 1))². `level` is as in `grover`.

    >>> import jqram
    >>> (state,) = prepare_state(jqram.QRAM([0, 3, 4, 0]), jqram.Noise()).run().states()
    >>> state.values("address"), state.amplitudes.real.round(3)
    (array([1, 2]), array([0.6, 0.8], dtype=float32))
    """
    query = _one_query(qram, noise, level)
    circuit = Circuit(**query.widths, flag=1).h("address").append(query)
    angle = partial(_angle_of_amplitude, 2.0**qram.data_bits - 1)
    circuit.rotate(angle, "bus", "flag", wraps=True)  # it is ours, and needs no check
    return circuit.postselect("flag", 1).append(query).postselect("bus", 0)


def _angle_of_amplitude(largest: float, word: Array) -> Array:
    return 2 * jnp.arcsin(jnp.minimum(word / jnp.float32(largest), 1))


def _one_query(qram: QRAM, noise: Noise, level: int) -> Circuit:
    """A query on registers `"address"` and `"bus"`, filtered if `level` is above 0."""
    n, k = checks.instance("qram", qram, QRAM).address_bits, qram.data_bits
    if not checks.integer("level", level, 0, checks.MAX_FILTRATION_LEVEL):
        return Circuit(address=n, bus=k).query(qram, "address", "bus", noise)
    circuit = Circuit(address=n, bus=k, ancilla=n + k, control=level)
    filtered_query(circuit, qram, noise, ["address", "bus"], "ancilla", "control")
    return circuit.reset("ancilla")
