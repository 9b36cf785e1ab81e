"""All checks, as the rows of a table."""

from collections.abc import Iterator
from itertools import product

import jqram
from jqram.cli.check import batches, circuits, tree
from jqram.cli.check.rows import Comparison
from jqram.names import ROUTERS
from jqram.runtime.sampling import progress_bar

# Rates that differ give the no-jump operator several factors, each of which is counted apart.
_NOISES = {
    "depolarizing": jqram.Noise(0.01),
    "with damping": jqram.Noise(0.01, {"router": 0.012, "data": 0.02}, {"router": 0.002}),
}


def rows() -> Iterator[dict[str, str | float | bool]]:
    """Run the checks of the tree, for both kinds of router, and then those of circuits."""
    cases = _cases()
    with progress_bar(None, len(cases), "case") as bar:
        for routers, noise, comparisons in cases:
            for comparison in comparisons:
                labels = {"routers": routers, "noise": noise}
                yield labels | comparison._asdict() | {"passed": comparison.passed}
            bar.update()


def _cases() -> list[tuple[str, str, Iterator[Comparison]]]:
    """The routers and the noise of each group of checks. None of them has run yet."""
    cases = []
    for routers, (name, noise) in product(ROUTERS, _NOISES.items()):
        cases.append((routers, name, tree.against_exact(routers, noise)))
        cases.append((routers, name, tree.pruned_against_full(routers, noise)))
    for routers in ROUTERS:
        comparisons = batches.against_single_shots(routers, _NOISES["with damping"])
        cases.append((routers, "with damping", comparisons))
    for name in "depolarizing", "damping":
        cases.append(("qubit", name, circuits.design_against_exact(name)))
    cases.append(("none", "none", circuits.gates_against_numpy()))
    cases.append(("none", "channels", circuits.channels_against_numpy()))
    cases.append(("qutrit", "with damping", circuits.query_against_exact(_NOISES["with damping"])))
    return cases
