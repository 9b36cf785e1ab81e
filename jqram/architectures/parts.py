"""What several designs share: a tree of routers, and a ladder that marks each address in turn."""

from collections.abc import Iterable, Iterator, Sequence

from jqram.arguments import checks
from jqram.circuits.circuit import Circuit
from jqram.circuits.operations import MAX_GATES
from jqram.model.qram import QRAM

Condition = dict[int, int]  # for `where`: some qubits, and the bits that they must hold


def new_circuit(qram: QRAM, gates_per_word: float, **work: int) -> Circuit:
    """An empty design, less any register of no qubits. One that would be too large is refused."""
    if (gates := qram.size * gates_per_word) > MAX_GATES:
        raise ValueError(f"this design would have about {gates:.2g} gates, past the limit of 2**22")
    widths = {name: width for name, width in work.items() if width > 0}
    return Circuit(address=qram.address_bits, bus=qram.data_bits, **widths)


def checked(qram: QRAM) -> tuple[int, int]:
    """The numbers of address bits and of data bits."""
    return checks.instance("qram", qram, QRAM).address_bits, qram.data_bits


def each_value(
    circuit: Circuit, qubits: Sequence[int], uncompute: str = "toffoli"
) -> Iterator[tuple[int, Condition]]:
    """Unary iteration: each value of some qubits, with a condition on one qubit that it is theirs.

    The gates that mark the next value are added as the loop goes on. They need the register `work`
    with one qubit fewer than `qubits`, and leave it at 0.
    """

    def below(top: int, is_marked: Condition, left: int) -> Iterator[tuple[int, Condition]]:
        if not left:
            yield top, is_marked
            return
        qubit = qubits[left - 1]
        rung = circuit["work"][left - 1]
        circuit.x(rung, where=is_marked | {qubit: 0})
        yield from below(2 * top, {rung: 1}, left - 1)
        circuit.x(rung, where=is_marked)
        yield from below(2 * top + 1, {rung: 1}, left - 1)
        undo_and(circuit, rung, is_marked | {qubit: 1}, uncompute)

    if not qubits:
        yield 0, {}
        return
    for bit in range(2):
        yield from below(bit, {qubits[-1]: bit}, len(qubits) - 1)


def undo_and(circuit: Circuit, target: int, inputs: Condition, uncompute: str) -> None:
    """Clear a qubit that is 1 just where a condition on two others holds.

    Measuring it in the X basis gives those states a sign if the outcome is 1, which a CZ undoes.
    That is Gidney's way, arXiv:1709.06648.
    """
    if uncompute == "toffoli":
        circuit.x(target, where=inputs)
        return
    key = circuit._layout.name(target)
    circuit.h(target).measure(target, key)
    with circuit.when({key: 1}):
        circuit.negate(inputs)
    circuit.reset(target)


def write(circuit: Circuit, word: int, qubits: Sequence[int], where: Condition) -> None:
    """XOR a classical word into some qubits."""
    for j, qubit in enumerate(qubits):
        if (word >> j) & 1:
            circuit.x(qubit, where=where)


def nodes(layers: Iterable[int]) -> Iterator[int]:
    """The nodes of some layers. Node (layer, position) is number 2^layer − 1 + position."""
    for layer in layers:
        yield from range((1 << layer) - 1, (2 << layer) - 1)


class Tree:
    """The gates of a binary tree, on a circuit's registers `router` and `data`.

    Node v has qubit v of `data`. A qubit router is qubit v of `router`, which is 0 for left and 1
    for right. A qutrit router is qubits 2v and 2v + 1, which are 1 if it points left and right.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.router = circuit["router"]
        self.data = circuit["data"]
        self.has_qutrits = len(self.router) > len(self.data)
        self.layers = len(self.data).bit_length()

    @staticmethod
    def widths(layers: int, routers: str) -> dict[str, int]:
        """Those of its two registers."""
        count = (1 << layers) - 1
        return {"router": count * (2 if routers == "qutrit" else 1), "data": count}

    def points(self, node: int, side: int) -> Condition:
        """That a node's router points left (0) or right (1)."""
        return {self.router[2 * node + side]: 1} if self.has_qutrits else {self.router[node]: side}

    def route(self, layers: Iterable[int]) -> None:
        """Each node of these layers, in turn, swaps its data with the child that it points to."""
        for node in nodes(layers):
            for side in range(2):
                child = self.data[2 * node + 1 + side]
                self.circuit.swap(self.data[node], child, where=self.points(node, side))

    def internal_swap(self, layers: Iterable[int]) -> None:
        """Move an address bit between data and router."""
        for node in nodes(layers):
            if not self.has_qutrits:
                self.circuit.swap(self.router[node], self.data[node])
                continue
            left, right = self.router[2 * node : 2 * node + 2]
            data = self.data[node]
            is_reached = self.points(*divmod(node - 1, 2)) if node else {}
            self.circuit.x(left, where={right: 0, data: 0} | is_reached)
            self.circuit.swap(right, data, where={left: 0} | is_reached)

    def fetch(self, bits: Sequence[int], *, as_sign: bool = False) -> None:
        """Each node of the last layer reads the one of `bits` that it points to.

        It flips its data if that is 1, or else gives a sign to a data qubit that is 1.
        """
        gate = self.circuit.z if as_sign else self.circuit.x
        for node, left, right in zip(nodes([self.layers - 1]), bits[::2], bits[1::2], strict=True):
            if left and right and not self.has_qutrits:
                gate(self.data[node])
                continue
            for side in [0] * left + [1] * right:
                gate(self.data[node], where=self.points(node, side))
