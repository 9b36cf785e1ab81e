"""Select-swap: a QROM writes a whole page of words, and controlled swaps pick one of them.

Source: Low, Kliuchnikov and Schaeffer, arXiv:1812.00954, with work qubits that start at 0.

Schedule: automatic steps. The page is written, the word is swapped to the front and copied to the
bus, and all else is undone. One qubit controls a whole round of gates, so those take a step each.
"""

from jqram.architectures.parts import checked, each_value, new_circuit, write
from jqram.arguments import checks
from jqram.circuits.circuit import Circuit
from jqram.model.qram import QRAM


def select_swap(qram: QRAM, swap_bits: int | None = None) -> Circuit:
    """A design that trades Toffolis for qubits.

    Args:
        qram: the memory.
        swap_bits: how many of the low address bits steer the swaps, from 0 to n. A page has
            2^swap_bits words. By default it is the number that needs the fewest Toffolis.

    Returns:
        A design with the registers `address`, `bus` and `page`, and `work` if the QROM needs any.

    Raises:
        ValueError: if `swap_bits` is out of range, or the design would be past the limits of a
            circuit.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM.random(address_bits=6, data_bits=2)
        >>> jqram.architectures.select_swap(qram, swap_bits=3).widths
        {'address': 6, 'bus': 2, 'page': 16, 'work': 2}
    """
    n, k = checked(qram)
    fewest = min(range(n + 1), key=lambda s: max(2 ** (n - s + 1) - 4, 0) + k * 2**s)
    s = checks.integer("swap_bits", fewest if swap_bits is None else swap_bits, 0, n)
    there = new_circuit(qram, k + 6 / 2**s, page=k << s, work=n - s - 1)
    address = there["address"]
    words = qram.memory.tolist()
    places = [there["page"][k * i : k * (i + 1)] for i in range(1 << s)]
    for page, is_marked in each_value(there, address[s:]):
        for i, place in enumerate(places):
            write(there, words[(page << s) | i], place, is_marked)
    for bit in reversed(range(s)):
        for i in range(1 << bit):
            there.cswap(address[bit], places[i], places[i + (1 << bit)])
    return Circuit(**there.widths).append(there).cnot(places[0], "bus").append(there.inverse())
