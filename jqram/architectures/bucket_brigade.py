"""The bucket brigade: a tree of routers, of which only those on the address's path are set.

Source: Giovannetti, Lloyd and Maccone, arXiv:0708.1879.

Schedule: the pipelined one of arXiv:2503.13832, as in docs/model.md, with a tick after each of its
6n + 2k − 1 steps.
"""

from jqram.architectures.parts import Tree, checked, new_circuit
from jqram.circuits.circuit import Circuit
from jqram.model import schedule
from jqram.model.qram import QRAM


def bucket_brigade(qram: QRAM) -> Circuit:
    """The query that jqram's own engine simulates, gate by gate.

    Args:
        qram: the memory, and the kind of its routers. A qutrit router takes two qubits.

    Returns:
        A design with the registers `address`, `bus`, `router` and `data`.

    Raises:
        ValueError: if the design would be past the limits of a circuit.

    Examples:
        >>> import jqram
        >>> jqram.architectures.bucket_brigade(jqram.QRAM([1, 0, 1, 1], routers="qubit")).widths
        {'address': 2, 'bus': 1, 'router': 3, 'data': 3}
    """
    n, k = checked(qram)
    circuit = new_circuit(qram, 7 + 1.4 * k, **Tree.widths(n, qram.routers))
    tree = Tree(circuit)
    steps = schedule.of(qram).steps[1:]
    # Qubit routers always point somewhere, so the bus travels in the X basis and fetches a sign.
    has_hadamards = not tree.has_qutrits
    if has_hadamards:
        circuit.h("bus")
    for number, step in enumerate(steps, start=1):
        for i in step.inject:
            circuit.cnot(circuit["address"][n - 1 - i], tree.data[0])
        tree.internal_swap(step.internal_swap)
        tree.route(step.routing)
        for j in step.bus_out + step.bus_in:
            circuit.swap(circuit["bus"][j], tree.data[0])
        for j in step.fetch:
            tree.fetch(((qram.memory >> j) & 1).tolist(), as_sign=has_hadamards)
        if has_hadamards and number == len(steps):
            circuit.h("bus")
        circuit.tick()
    return circuit
