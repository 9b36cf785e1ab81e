"""Many resets at once, such as those of a design's work qubits after a call."""

from typing import NamedTuple

from jaxtyping import Array, UInt32

from jqram.arrays import bits, loops, ragged
from jqram.arrays.kinds import Table
from jqram.engines.circuit.sparse.draws import guides, next_keys
from jqram.engines.circuit.sparse.terms import Terms, made_sparse, name_of, normalised


class Resets(NamedTuple):
    """Some distinct qubits, in the order written, and the same as a mask of a key's words."""

    qubits: tuple[int, ...]
    mask: Table


def apply(terms: Terms, mask: Array, stream: Array) -> tuple[Terms, UInt32[Array, "words shots"]]:
    """Measure the qubits of a mask, and put them at 0. Returns what each shot found, too.

    One basis state of each shot, drawn by its weight, gives the outcome.
    """
    terms, key = next_keys(terms, stream)
    guide = guides(terms, key)
    measured = terms.keys & mask[:, None]
    name = name_of(measured)
    found = ragged.gather(ragged.gather(name, guide), terms.shot)
    is_kept = (name[0] == found[0]) & (name[1] == found[1])
    amplitudes = normalised(terms, loops.stored(bits.where_set(is_kept, terms.amplitudes)))
    dense = made_sparse(terms.dense, mask)
    after = terms._replace(keys=terms.keys ^ measured, amplitudes=amplitudes, dense=dense)
    return after, ragged.gather(measured.T, guide).T
