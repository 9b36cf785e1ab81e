"""Hybrid: a small bucket brigade, whose address is loaded once, reads each page in turn.

Source: the virtual QRAM of Xu, Hann, Foxman, Girvin and Ding, arXiv:2306.03242, here with one rail.

Schedule: automatic steps. The low address bits are loaded. A QROM's ladder then marks each page.
For each bit of the word, the last layer fetches it, it rises to the root, it is copied to the bus
if the page is the right one, and it sinks and is erased. Last, the address is unloaded.
"""

from jqram.architectures.parts import Tree, checked, each_value, new_circuit
from jqram.architectures.qrom import qrom
from jqram.arguments import checks
from jqram.circuits.circuit import Circuit
from jqram.model.qram import QRAM


def hybrid(qram: QRAM, select_bits: int | None = None) -> Circuit:
    """A design that trades qubits for steps.

    Args:
        qram: the memory, and the kind of the tree's routers.
        select_bits: how many of the top address bits select the page, from 0 to n. The tree has the
            other bits, and with none it is `qrom`. By default it is half of them.

    Returns:
        A design with the registers `address`, `bus`, `router` and `data`, and `work` if the ladder
        needs any.

    Raises:
        ValueError: if `select_bits` is out of range, or the design would be past the limits of a
            circuit.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM.random(address_bits=6, routers="qubit")
        >>> jqram.architectures.hybrid(qram, select_bits=3).widths
        {'address': 6, 'bus': 1, 'router': 7, 'data': 7, 'work': 2}
    """
    n, k = checked(qram)
    s = checks.integer("select_bits", n // 2 if select_bits is None else select_bits, 0, n)
    if not (layers := n - s):
        return qrom(qram)
    loading = new_circuit(qram, 3 * k, **Tree.widths(layers, qram.routers), work=s - 1)
    tree = Tree(loading)
    address = loading["address"]
    for layer in range(layers):
        loading.cnot(address[layers - 1 - layer], tree.data[0])
        tree.route(range(layer))
        tree.internal_swap([layer])

    circuit = Circuit(**loading.widths).append(loading)
    tree = Tree(circuit)
    pages = qram.memory.reshape(1 << s, -1)
    for page, is_marked in each_value(circuit, address[layers:]):
        for j, qubit in enumerate(circuit["bus"]):
            tree.fetch(bits := ((pages[page] >> j) & 1).tolist())
            tree.route(reversed(range(layers - 1)))
            circuit.cnot(tree.data[0], qubit, where=is_marked)
            tree.route(range(layers - 1))
            tree.fetch(bits)
    return circuit.append(loading.inverse())
