"""Pair samples of a tree, with how much likelier each would be at other rates."""

from collections.abc import Iterator
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jqram.arguments import checks
from jqram.arguments.settings import usual_rules
from jqram.engines.shared import reweighting
from jqram.engines.tree import sites
from jqram.engines.tree.methods import pairs
from jqram.engines.tree.noise.kraus import FIXED_ROWS, NO_ROW
from jqram.engines.tree.noise.noisy_tree import NoisyTree
from jqram.engines.tree.reweighting import likelihood
from jqram.engines.tree.reweighting.likelihood import Affine, LogOdds, Rates
from jqram.engines.tree.reweighting.samples import Samples, draw_failures
from jqram.engines.tree.reweighting.sensitivity import SiteTerms, error_budget, sensitivity
from jqram.engines.tree.tables.launcher import Launcher
from jqram.model import rates
from jqram.model.channels import BUILT_IN
from jqram.model.noise import Noise
from jqram.model.per_node import PerNode
from jqram.model.rates import QUDITS, Rate
from jqram.model.schedule import Activity
from jqram.model.state import State
from jqram.names import GATES
from jqram.results.error_budget import ErrorBudget
from jqram.results.sensitivity import Sensitivity
from jqram.runtime import devices
from jqram.runtime.batches import MemoryLimit
from jqram.runtime.streams import Stream


class ReweightedPairs:
    """The `Reweighted` samples of a tree."""

    @classmethod
    def drawn(
        cls,
        tree: NoisyTree,
        state: State,
        stream: Stream,
        shots: int,
        memory_limit: MemoryLimit,
        progress: bool | None,
    ) -> Self:
        """Draw so many samples, or refuse a noise whose likelihood cannot be followed."""
        if not tree.hazards.in_tree:
            raise reweighting.nothing_is_noisy()
        exposed = _exposed_layers(tree)
        for name, key, rate in _each_rate(tree.noise):
            at_one = rates.column(name, rate, key, tree.qram.address_bits) == 1
            if (at_one & exposed[key]).any() and not isinstance(rate, PerNode):
                raise ValueError("at a rate of 1 no site is ever quiet; sample below 1")
        compiled = pairs.prepare(tree, state, devices.platform())
        if not compiled.no_jump.is_trivial or compiled.hazards is not tree.hazards:
            raise ValueError("a channel whose no-jump operator has phases cannot be reweighted")
        samples = draw_failures(tree, Launcher(compiled, memory_limit), stream, shots, progress)
        return cls(tree, shots, compiled.scale, samples)

    @usual_rules()
    def __init__(self, tree: NoisyTree, shots: int, scale: float, samples: Samples) -> None:
        self.scale = scale
        self._noise = tree.noise
        self._shots = shots
        self._samples = samples
        self._places = tree.places
        self._kraus = tree.kraus
        self._exposed = _exposed_layers(tree)
        self._rows = tree.hazards.classes.by_kind(tree.kraus.row, NO_ROW)

        # An anchor of class c has exposure[c, row] sites of each row.
        classes = len(self._rows)
        steps_of_kind = sites.by_kind(tree.schedule.activities.sum(axis=1))
        exposure = np.zeros((classes, tree.kraus.row.max() + 2), np.float32)
        np.add.at(exposure, (np.arange(classes)[:, None], self._rows), steps_of_kind)
        self._exposure = exposure[:, :NO_ROW]
        self._typical_sites = _typical_anchors(samples, classes) @ self._exposure

        self._parts = [Affine.of(group.products) for group in self._kraus.groups]
        self._sampled_rates = self._rates(self._noise)
        self._sampled_odds = self._log_odds(self._sampled_rates)

    def weighted(self, noise: Noise) -> tuple[Array, Array]:
        """See `Reweighted.weighted`."""
        odds = self._log_odds(self._rates(noise))
        samples = self._samples
        weights = likelihood.likelihood_ratios(odds, self._sampled_odds, self._exposure, samples)
        return weights, weights * samples.failures.loss

    def expected_share(self, noise: Noise) -> Float[Array, ""]:
        """The share of the samples that should still count under `noise`, by theory."""
        return likelihood.expected_share(
            self._parts, self._rates(noise), self._sampled_rates, FIXED_ROWS, self._typical_sites
        )

    def unsampled(self, noise: Noise) -> Float[Array, ""] | float:
        """See `Reweighted.unsampled`."""
        total: Float[Array, ""] | float = 0.0
        layers = self._places.layers
        both = zip(_each_rate(noise), _each_rate(self._noise), strict=True)
        for (name, key, own), (_, _, sampled) in both:
            is_blind = (rates.column(name, sampled, key, layers) == 0) & self._exposed[key]
            if is_blind.any():
                raised = rates.column(name, own, key, layers)[is_blind].sum()
                where = f"{key} qudits" if key in QUDITS else key
                total += reweighting.blind_to(raised, rates.is_traced(own), name, where)
        return total

    def sensitivity(self) -> Sensitivity:
        """What each site owes."""
        return sensitivity(self._site_terms(), self._shots, self.scale)

    def error_budget(self) -> ErrorBudget:
        """What the routers, the data qubits, the two gates and each step owe."""
        return error_budget(self._site_terms(), self._shots, self.scale)

    @usual_rules()
    def _site_terms(self) -> SiteTerms:
        """The slopes ε·∂/∂ε of the log-odds are one forward derivative."""
        below_one = jax.tree.map(lambda rate: rate * (rate < 1), self._sampled_rates)
        _, slopes = jax.jvp(self._log_odds, (self._sampled_rates,), (below_one,))
        return SiteTerms(slopes, self._rows, self._places.schedule.activities, self._samples)

    def _rates(self, noise: Noise) -> Rates:
        """Those of `noise`, for the stages that were sampled."""
        if _held_fixed(checks.instance("noise", noise, Noise)) != _held_fixed(self._noise):
            raise reweighting.held_fixed(self._noise)
        places = self._places
        given = {(name, key): rate for name, key, rate in _each_rate(noise)}

        def by_place(name: str, key: str) -> Array | np.ndarray:
            return rates.column(name, given[name, key], key, places.layers, places.examples)

        tables = []
        for _, qudit, numbers, used, _ in self._kraus.groups:
            stages = (places.stages[qudit][number] for number in numbers)
            columns = [
                by_place(stage.name, QUDITS[qudit]) if is_built_in else stage.rate
                for stage, _, is_built_in in stages
            ]
            tables.append(jnp.array([column[used] for column in columns], float).T)
        routing, swap = (by_place("gates", gate) for gate in GATES)
        return Rates(tables, jnp.array([swap, routing, routing], float).T.ravel())

    def _log_odds(self, tables: Rates) -> LogOdds:
        return likelihood.log_odds(self._parts, tables, FIXED_ROWS, self._kraus.weight.shape[1])


def _typical_anchors(samples: Samples, classes: int) -> np.ndarray:
    """How many anchors of each class a sample holds, on average. Without any, those of one path."""
    (_, loss, by_layer), _, specials = samples
    counts = np.bincount(specials.of_class, minlength=classes).astype(np.float32)
    counts[: len(by_layer)] = by_layer.sum(axis=1) if len(loss) else 1
    return counts / max(len(loss), 1)


def _each_rate(noise: Noise) -> Iterator[tuple[str, str, Rate]]:
    """The name of each rate that may change, a qudit or a gate, and the rate for that."""
    for name, keys in (dict.fromkeys(BUILT_IN, QUDITS) | {"gates": GATES}).items():
        rate = 0.0 if getattr(noise, name) is None else getattr(noise, name)
        yield from ((name, key, rates.of_key(name, rate, key)) for key in keys)


def _held_fixed(noise: Noise) -> tuple:
    by_node = [rate if isinstance(rate, PerNode) else None for *_, rate in _each_rate(noise)]
    return noise.sites, noise.channels, by_node


def _exposed_layers(tree: NoisyTree) -> dict[str, np.ndarray]:
    """For each qudit and each gate, the layers in which its rates matter."""
    noisy = tree.schedule.noisy(tree.noise.sites)
    gates = tree.schedule.activities[[Activity.LEFT, Activity.SWAP]]
    layers = [np.asarray(steps.any(axis=0)) for steps in (noisy, noisy, *gates)]
    return dict(zip((*QUDITS, *GATES), layers, strict=True))
