"""Select-swap: a QROM writes a whole page of words, and controlled swaps pick one of them.

Source: Low, Kliuchnikov and Schaeffer, arXiv:1812.00954, with work qubits that start at 0.

Schedule: automatic steps. The page is written, the word is swapped to the front and copied to the
bus, and all else is undone. One qubit controls a whole round of gates, so those take a step each.
"""

from jqram.architectures.parts import checked, each_value, new_circuit, write
from jqram.arguments import checks
from jqram.circuits.circuit import Circuit
from jqram.model.qram import QRAM
from jqram.names import UNCOMPUTE


def select_swap(qram: QRAM, swap_bits: int | None = None, uncompute: str = "toffoli") -> Circuit:
    """A design that trades Toffolis for qubits.

    Args:
        qram: the memory.
        swap_bits: how many of the low address bits steer the swaps, from 0 to n. A page has
            2^swap_bits words. By default it is the number that needs the fewest Toffolis.
        uncompute: how each AND of the ladder is undone: by a second `"toffoli"`, or with
            `"measure"` by a measurement in the X basis, a CZ that depends on it, and a reset.

    Returns:
        A design with the registers `address`, `bus` and `page`, and `work` if the QROM needs any.

    Raises:
        ValueError: if `swap_bits` is out of range, `uncompute` is neither, or the design would be
            past the limits of a circuit.

    Examples:
        >>> import jqram
        >>> qram = jqram.QRAM.random(address_bits=6, data_bits=2)
        >>> jqram.architectures.select_swap(qram, swap_bits=3).widths
        {'address': 6, 'bus': 2, 'page': 16, 'work': 2}
    """
    n, k = checked(qram)
    is_measured = checks.one_of("uncompute", uncompute, UNCOMPUTE) == "measure"
    toffolis_in_an_and = 1 if is_measured else 2

    def toffolis_one_way(s: int) -> int:
        return toffolis_in_an_and * max(2 ** (n - s) - 2, 0) + k * 2**s

    fewest = min(range(n + 1), key=toffolis_one_way)
    s = checks.integer("swap_bits", fewest if swap_bits is None else swap_bits, 0, n)
    look_up = new_circuit(qram, k + (6 + 6 * is_measured) / 2**s, page=k << s, work=n - s - 1)
    address = look_up["address"]
    words = qram.memory.tolist()
    places = [look_up["page"][k * i : k * (i + 1)] for i in range(1 << s)]
    for page, is_marked in each_value(look_up, address[s:], uncompute):
        for i, place in enumerate(places):
            write(look_up, words[(page << s) | i], place, is_marked)
    swaps = Circuit(**look_up.widths)
    for bit in reversed(range(s)):
        for i in range(1 << bit):
            swaps.cswap(address[bit], places[i], places[i + (1 << bit)])
    design = Circuit(**look_up.widths).append(look_up).append(swaps).cnot(places[0], "bus")
    # A look-up that measures has no inverse, but a second one undoes it just as well.
    return design.append(swaps.inverse()).append(look_up if is_measured else look_up.inverse())
