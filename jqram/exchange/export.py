"""`to_qiskit`: one of our circuits as Qiskit's, so that it can be compiled."""

from jqram.aliases import Foreign
from jqram.arguments import checks
from jqram.circuits.circuit import Circuit


def to_qiskit(circuit: Circuit, *, ticks: bool = False) -> Foreign:
    """Write a circuit as a `QuantumCircuit` of Qiskit, which must be installed.

    Registers keep their names, and qubit q stays qubit q, so the two have the same matrix. Each
    key becomes a classical register, with `_` added if a quantum one has its name. Conditions
    become `if_test`, channels become Kraus instructions, and a `relabel` becomes swaps.

    Address and bus do not start at 0, so compile it with `qubits_initially_zero=False`.

    Args:
        circuit: the circuit.
        ticks: end each step with a barrier. By default a compiler is free to choose its own steps.

    Returns:
        A new `QuantumCircuit`.

    Raises:
        ValueError: if the circuit has a `postselect`, a readout error, a noisy query of a tree,
            or a gate error on over three qubits.

    Examples:
        >>> import jqram
        >>> design = jqram.architectures.qrom(jqram.QRAM([1, 0, 1, 1]))
        >>> [register.name for register in jqram.to_qiskit(design).qregs]
        ['work', 'bus', 'address']
    """
    checks.instance("circuit", circuit, Circuit)
    from jqram.exchange.qiskit_writer import QiskitWriter  # it imports Qiskit, which is optional

    return QiskitWriter(circuit, ticks).finished()
