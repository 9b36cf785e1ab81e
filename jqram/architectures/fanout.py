"""Fanout: each address bit is copied to every router of its layer.

Source: Nielsen and Chuang, section 6.5, under the name that it has in arXiv:0807.4994.

Schedule: automatic steps. The copies double at each step. The bus bits then make the round trip one
after another, each between two Hadamards, and the copies are undone.
"""

from jqram.architectures.parts import Tree, checked, new_circuit, nodes
from jqram.circuits.circuit import Circuit
from jqram.model.qram import QRAM


def fanout(qram: QRAM) -> Circuit:
    """A tree in which all routers are set, so that an error on any one spoils the query.

    Args:
        qram: the memory. The routers are qubits, whichever kind it names.

    Returns:
        A design with the registers `address`, `bus`, `router` and `data`.

    Raises:
        ValueError: if the design would be past the limits of a circuit.

    Examples:
        >>> import jqram
        >>> jqram.architectures.fanout(jqram.QRAM([1, 0, 1, 1])).resources().toffolis
        4
    """
    n, k = checked(qram)
    copies = new_circuit(qram, 2 + 2.5 * k, **Tree.widths(n, "qubit"))
    for layer in range(n):
        routers = [copies["router"][node] for node in nodes([layer])]
        copies.cnot(copies["address"][n - 1 - layer], routers[0])
        for i in range(1, len(routers)):
            copies.cnot(routers[i - (1 << (i.bit_length() - 1))], routers[i])

    circuit = Circuit(**copies.widths).append(copies)
    tree = Tree(circuit)
    for j, qubit in enumerate(circuit["bus"]):
        circuit.h(qubit).swap(qubit, tree.data[0])
        tree.route(range(n - 1))
        tree.fetch(((qram.memory >> j) & 1).tolist(), as_sign=True)
        tree.route(reversed(range(n - 1)))
        circuit.swap(qubit, tree.data[0]).h(qubit)
    return circuit.append(copies.inverse())
