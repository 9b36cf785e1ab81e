"""QROM: a ladder of work qubits marks each address in turn, and CNOTs write its word.

Source: Babbush and others, arXiv:1805.03662, section III. There each Toffoli is undone by a
measurement. Here a second Toffoli undoes it, unless you ask for that.

Schedule: automatic steps, of which there are nearly as many as gates.
"""

from jqram.architectures.parts import checked, each_value, new_circuit, write
from jqram.arguments import checks
from jqram.circuits.circuit import Circuit
from jqram.model.qram import QRAM
from jqram.names import UNCOMPUTE


def qrom(qram: QRAM, uncompute: str = "toffoli") -> Circuit:
    """The design with the fewest qubits, and the most steps.

    Args:
        qram: the memory.
        uncompute: how each AND of the ladder is undone: by a second `"toffoli"`, or with
            `"measure"` by a measurement in the X basis, a CZ that depends on it, and a reset.

    Returns:
        A design with the registers `address`, `bus` and, for n above 1, `work`.

    Raises:
        ValueError: if `uncompute` is neither, or the design would be past the limits of a circuit.

    Examples:
        >>> import jqram
        >>> jqram.architectures.qrom(jqram.QRAM.random(address_bits=5)).resources().toffolis
        60
    """
    n, k = checked(qram)
    is_measured = checks.one_of("uncompute", uncompute, UNCOMPUTE) == "measure"
    circuit = new_circuit(qram, 3 + 3 * is_measured + k / 2, work=n - 1)
    words = qram.memory.tolist()
    for address, is_marked in each_value(circuit, circuit["address"], uncompute):
        write(circuit, words[address], circuit["bus"], is_marked)
    return circuit
