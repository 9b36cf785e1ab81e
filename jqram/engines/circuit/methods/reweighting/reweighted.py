"""Pair samples of a design, with what each would lose at other rates."""

from collections.abc import Callable
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jqram.arguments import checks
from jqram.arguments.settings import usual_rules
from jqram.engines.circuit.methods.design import Design
from jqram.engines.circuit.methods.pairs.program import PairLosses, PairProgram
from jqram.engines.circuit.methods.reweighting import likelihood, spots
from jqram.engines.circuit.methods.reweighting.kinds import SortedSites, places_of
from jqram.engines.circuit.methods.reweighting.likelihood import Entries, Samples
from jqram.engines.circuit.methods.reweighting.program import Noted, noted
from jqram.engines.shared import reweighting
from jqram.model import rates
from jqram.model.noise import Noise
from jqram.results.sensitivity import Sensitivity
from jqram.runtime.batches import batches
from jqram.runtime.sampling import progress_bar
from jqram.runtime.workers import in_parallel


class ReweightedDesign:
    """The `Reweighted` samples of a design."""

    def __init__(
        self,
        design: Design,
        noise: Noise,
        program: PairProgram,
        source: PairLosses,
        shots: int,
        progress: bool | None,
        sensitivity: Callable[[], Sensitivity],
    ) -> None:
        """`sensitivity` runs the same shots again, and adds them up by site."""
        if not source.scale:
            raise reweighting.nothing_is_noisy()
        self.scale = source.scale
        self._design = design
        self._noise = noise
        self._sensitivity = sensitivity
        self._places = places_of(design, noise)
        sites = SortedSites(design, program, noise, self._places)
        if (sites.kinds.chance == 1).any():
            raise ValueError("a channel strikes in nearly every shot; sample at a lower rate")
        self._stages = sites.stages
        self._kinds = sites.kinds
        self._samples, self._entries = _Collector(program, sites, source).samples(shots, progress)
        with usual_rules():
            self._sampled = self._changes(noise)

    def weighted(self, noise: Noise) -> tuple[Array, Array]:
        """See `Reweighted.weighted`."""
        changes = self._changes(noise), self._sampled
        return likelihood.weighted(self._kinds, *changes, self._samples, self._entries)

    def expected_share(self, noise: Noise) -> Float[Array, ""]:
        """The share of the samples that should still count under `noise`, by theory."""
        chances = likelihood.chances(self._kinds, self._changes(noise), self._sampled)
        return reweighting.expected_share(self._kinds.sites, chances, self._kinds.chance)

    def unsampled(self, noise: Noise) -> Float[Array, ""] | float:
        """See `Reweighted.unsampled`."""
        total: Float[Array, ""] | float = 0.0
        for place in self._places:
            if not place.rate_in(self._noise, self._design):
                rate = place.rate_in(noise, self._design)
                where = f"{place.key}-qubit gates" if place.name == "gates" else repr(place.key)
                total += reweighting.blind_to(rate, rates.is_traced(rate), place.name, where)
        return total

    def sensitivity(self) -> Sensitivity:
        """What each register and each size of gate owes in each step."""
        return self._found_sensitivity

    @cached_property
    def _found_sensitivity(self) -> Sensitivity:
        return self._sensitivity()

    def _changes(self, noise: Noise) -> Array:
        checks.instance("noise", noise, Noise)
        if noise.calibration != self._noise.calibration:
            raise ValueError(
                f"the response was sampled with calibration={self._noise.calibration}, of which "
                "only the scale may change"
            )
        if (noise.sites, noise.channels) != (self._noise.sites, self._noise.channels):
            raise reweighting.held_fixed(self._noise)
        own = [place.rate_in(noise, self._design) for place in self._places]
        return likelihood.changes(self._stages, self._kinds, jnp.array([*own, 0.0], float))


class _Collector:
    """It keeps the shots that lost anything, or that have a spot of a mixed channel."""

    def __init__(self, program: PairProgram, sites: SortedSites, source: PairLosses) -> None:
        self._source = source
        self._kind = np.append(sites.kind, -1)  # the padding needs a site, even if there is none
        self._is_mixed = np.append(sites.is_mixed, False)
        self._outcomes = program.tables.sites.thresholds.shape[1] + 1  # with annihilation
        self._entries = len(program.tables.sites.factors)
        self._first_rows = program.noise.first_rows

    def samples(self, shots: int, progress: bool | None) -> tuple[Samples, Entries]:
        source = self._source
        jobs = batches(0, shots, source.batch_size, source.workers)
        parts: list[Samples] = []
        with progress_bar(progress, shots) as bar:
            for count, found in in_parallel(self._of_batch, jobs, source.workers):
                parts += found
                bar.update(count)
        firsts = np.cumsum([0, *(len(part.loss) for part in parts)], dtype=np.int32)
        parts = [x._replace(shot=x.shot + first) for x, first in zip(parts, firsts, strict=False)]
        samples = Samples._make(map(np.concatenate, zip(*parts, strict=True)))
        names = np.where(
            samples.entry < 0, -1, samples.kind * np.int64(self._entries) + samples.entry
        )
        names, entry = np.unique(names, return_inverse=True)
        return samples._replace(entry=entry.astype(np.int32)), self._described(names)

    def _described(self, names: np.ndarray) -> Entries:
        """A name is kind·`_entries` + the index in `Sites.factors`, or −1 for all that stay."""
        kind, entry = np.divmod(np.maximum(names, 0), self._entries)
        row, outcome = np.divmod(entry, self._outcomes)
        channels = list(self._first_rows)
        first_rows = np.array(list(self._first_rows.values()))
        owner = np.where(names < 0, -1, np.searchsorted(first_rows, row, "right") - 1)
        coefficients = np.zeros((len(names), 16), np.complex64)
        for index in np.unique(owner[owner >= 0]):
            channel = channels[index]
            own = (owner == index) & (outcome < len(channel.change))
            place = row[own] - first_rows[index], outcome[own]
            value = spots.entries_of(channel, spots.outcomes_of(channel).chance)[place]
            coefficients[own] = spots.coefficients_of(channel)[place] / value[:, None]
        return Entries(kind.astype(np.int32), coefficients)

    def _of_batch(self, shots: range) -> tuple[int, list[Samples]]:
        parts = []
        left = shots
        while left:
            found = Noted(*self._source.launched(noted, left))
            parts.append(self._kept(found))
            left = left[found.shots :]
        return len(shots), parts

    def _kept(self, found: Noted) -> Samples:
        done = int(found.shots)
        shot, site, entry = (np.asarray(x) for x in (found.shot, found.site, found.entry))
        counts = (shot >= 0) & (self._kind[site] >= 0)
        shot, site, entry = (column[counts] for column in (shot, site, entry))
        kind = self._kind[site]
        can_change = self._is_mixed[site] & (entry >= 0)  # a spot that did not act has no entry

        is_kept = np.asarray(found.loss[:done] != 0)
        is_kept[shot[can_change]] = True
        own = is_kept[shot]
        scale = np.float32(self._source.chance)
        return Samples(
            loss=scale * np.asarray(found.loss[:done])[is_kept],
            score=scale * np.asarray(found.score[:done])[is_kept],
            shot=(np.cumsum(is_kept, dtype=np.int32) - 1)[shot[own]],
            kind=kind[own].astype(np.int32),
            entry=np.where(can_change, entry, -1)[own],
        )
