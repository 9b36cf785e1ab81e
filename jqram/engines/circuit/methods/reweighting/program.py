"""Pairs that keep the sites of the noise apart, and note what each spot drew."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex64, Float32, Int32

from jqram.arrays import bits, ragged
from jqram.arrays.kinds import Table
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.pairs import kernel
from jqram.engines.circuit.methods.pairs.kernel import PairTables
from jqram.engines.circuit.methods.pairs.monomial import NoPairsError, monomial
from jqram.engines.circuit.methods.pairs.program import PairProgram
from jqram.engines.circuit.methods.reweighting import spots
from jqram.engines.circuit.packed.kernel import radians
from jqram.engines.circuit.packed.tables import GATE_ERROR, SiteRows
from jqram.engines.shared.pair_scores import shortfall
from jqram.runtime import devices
from jqram.runtime.batches import MemoryLimit


def program_for(design: Design, purpose: str, memory_limit: MemoryLimit) -> PairProgram:
    """Its pairs, or an error that says why a design cannot serve some purpose."""
    if design.is_selected:
        raise ValueError(f"{purpose} takes no design that has a postselect")
    try:
        followed = monomial(design, joins_noise=False)
        return PairProgram(followed, devices.platform(), memory_limit, apart=spots.outcomes_of)
    except NoPairsError as error:
        raise ValueError(f"{purpose} needs pairs, but {error.cause}") from None


class Noted(NamedTuple):
    """Some shots, and their spots."""

    shots: Int32[Array, ""]  # how many were run
    loss: Float32[Array, " shots"]  # 1 − Re score
    score: Complex64[Array, " shots"]
    shot: Int32[Array, " spots"]  # −1 where there is no spot
    site: Int32[Array, " spots"]  # its number
    entry: Int32[Array, " spots"]  # in `Sites.factors`, or −1 for a gate error


def noted(tables: PairTables, stream: Array, shots: Array) -> Noted:
    """Run the first shots of a stream."""
    listed = kernel.drawn_spots(tables, stream, shots)
    (kept,), (phase,), entry = kernel.scores(tables, listed, notes_entries=True)
    assert entry is not None
    angle = radians(phase)
    site = SiteRows(*ragged.gather(tables.sites.sites, listed.site).T)
    return Noted(
        shots=listed.shots,
        loss=shortfall(jnp.float32(1), kept, angle),
        score=kept * jnp.exp(1j * angle),
        shot=jnp.where(listed.site < tables.sites.count, listed.shot, -1),
        site=site.number,
        entry=jnp.where(site.table == GATE_ERROR, -1, entry),
    )


def sums_by_site(
    tables: PairTables, stream: Array, shots: Array, slope_of_entry: Table
) -> tuple[Array, Array, Array]:
    """How many shots were run, and their losses. Then two sums over the spots of each site: that of
    the loss, and that of Re(score × the slope of the spot's entry)."""
    found = noted(tables, stream, shots)
    loss, score = ragged.gather((found.loss, found.score), found.shot)
    slope = bits.where_set(found.entry >= 0, ragged.gather(slope_of_entry, found.entry))
    terms = jnp.stack([loss, (score * slope).real], axis=1)
    zero = jnp.zeros((len(tables.sites.sites), 2), jnp.float32)
    return found.shots, found.loss, ragged.scatter("add", zero, found.site, terms, found.shot >= 0)
