"""Run all benchmarks, or the named ones."""

import argparse
import os
import platform
from tempfile import TemporaryDirectory

from benchmarks import jobs, peer, sections
from benchmarks.against_peer import workloads
from benchmarks.chips import chips
from benchmarks.circuits import circuits
from benchmarks.cost_plot import cost
from benchmarks.depth import depth
from benchmarks.design_verbs import design_verbs
from benchmarks.designs import architectures, design_speed, designs
from benchmarks.earlier import source_of
from benchmarks.filtration import filtration
from benchmarks.hosts import hosts
from benchmarks.loading import loading
from benchmarks.measuring import measuring
from benchmarks.timing import CACHE, CORES, Plan, fresh

_SECTIONS = (
    *(workloads, sections.startup, depth, sections.memory, sections.scaling, sections.strong),
    *(sections.share, filtration, circuits, designs, design_speed, design_verbs, architectures),
    *(measuring, chips, loading, cost, hosts, sections.gpu),
)
SECTIONS = {section.__name__: section for section in _SECTIONS}


def main() -> None:
    """Print each section as Markdown."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--seconds", type=float, default=1.0, help="the length of one timed call")
    parser.add_argument("--against", metavar="COMMIT", help="measure an earlier commit as well")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    print(f"{fresh(jobs.describe)}; Python {platform.python_version()}, {CORES} cores")
    if not peer.IS_INSTALLED:
        print('qram-simulator is not installed (the "peer" extra), so its columns are empty')
    with source_of(args.against) as earlier, TemporaryDirectory() as programs:
        os.environ.setdefault(CACHE, programs)  # so that each program is compiled once
        for name in args.sections or SECTIONS:
            print(f"\n## {name}: {SECTIONS[name].__doc__}")
            SECTIONS[name](Plan(args.seconds, earlier))


if __name__ == "__main__":
    main()
