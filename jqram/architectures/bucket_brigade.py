"""The bucket brigade: a tree of routers, in which only those on the address's path do anything.

Source: Giovannetti, Lloyd and Maccone, arXiv:0708.1879, with the pipelined schedule of
arXiv:2503.13832.

Schedule: that of docs/model.md, with a tick after each of its 6n + 2k − 1 steps.
"""

from jqram.architectures.trees import children, nodes, parent
from jqram.circuits.circuit import Circuit
from jqram.model import schedule
from jqram.model.qram import QRAM


def bucket_brigade(qram: QRAM) -> Circuit:
    """The query that jqram's own engine simulates, gate by gate.

    Node (layer, position) is number v = 2^layer − 1 + position, and has qubit v of `data`. A qubit
    router is qubit v of `router`. A qutrit router is qubits 2v and 2v + 1, which are 1 if it points
    left and right.

    Args:
        qram: the memory, and the kind of its routers.

    Returns:
        A design with the registers `address`, `bus`, `router` and `data`.

    >>> import jqram
    >>> bucket_brigade(jqram.QRAM([1, 0, 1, 1], routers="qubit")).widths
    {'address': 2, 'bus': 1, 'router': 3, 'data': 3}
    """
    tree = _Qutrits(qram) if qram.routers == "qutrit" else _Qubits(qram)
    circuit, steps = tree.circuit, schedule.of(qram).steps[1:]
    for step in steps:
        if step is steps[0]:
            tree.turn_bus()
        for i in step.inject:
            circuit.cnot(circuit["address"][-1 - i], tree.data[0])
        for node in nodes(step.internal_swap):
            tree.internal_swap(node)
        for node in nodes(step.routing):
            for side, child in enumerate(children(node)):
                circuit.swap(tree.data[node], tree.data[child], where=tree.points(node, side))
        for j in step.bus_out + step.bus_in:
            circuit.swap(circuit["bus"][j], tree.data[0])
        for j in step.fetch:
            bits = (tree.memory >> j & 1).reshape(-1, 2).tolist()
            for node, (left, right) in zip(nodes([qram.address_bits - 1]), bits, strict=True):
                tree.fetch(node, left, right)
        if step is steps[-1]:
            tree.turn_bus()
        circuit.tick()
    return circuit


class _Tree:
    def __init__(self, qram: QRAM, qubits_per_router: int) -> None:
        n, k, count = qram.address_bits, qram.data_bits, qram.size - 1
        self.circuit = Circuit(address=n, bus=k, router=qubits_per_router * count, data=count)
        self.router, self.data, self.memory = (
            self.circuit["router"],
            self.circuit["data"],
            qram.memory,
        )


class _Qubits(_Tree):
    """Every router points somewhere, so the bus travels in the X basis and fetches a sign."""

    def __init__(self, qram: QRAM) -> None:
        super().__init__(qram, 1)

    def turn_bus(self) -> None:
        self.circuit.h("bus")

    def points(self, node: int, side: int) -> dict[int, int]:
        return {self.router[node]: side}

    def internal_swap(self, node: int) -> None:
        self.circuit.swap(self.router[node], self.data[node])

    def fetch(self, node: int, left: int, right: int) -> None:
        if left or right:
            self.circuit.z(self.data[node], where={} if left == right else self.points(node, right))


class _Qutrits(_Tree):
    """A router waits at 00 until an address bit reaches it."""

    def __init__(self, qram: QRAM) -> None:
        super().__init__(qram, 2)

    def turn_bus(self) -> None:
        pass

    def points(self, node: int, side: int) -> dict[int, int]:
        return {self.router[2 * node + side]: 1}

    def internal_swap(self, node: int) -> None:
        (left, right), data = self.router[2 * node : 2 * node + 2], self.data[node]
        is_reached = self.points(*parent(node)) if node else {}
        self.circuit.x(left, where={right: 0, data: 0} | is_reached)
        self.circuit.swap(right, data, where={left: 0} | is_reached)

    def fetch(self, node: int, left: int, right: int) -> None:
        for side, bit in enumerate((left, right)):
            if bit:
                self.circuit.x(self.data[node], where=self.points(node, side))
