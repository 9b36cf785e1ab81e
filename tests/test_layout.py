"""The shape of the source, as docs/contributing.md describes it."""

import re

from tests.cases import ROOT

PACKAGE = ROOT / "jqram"
ORDER = [
    *("arguments", "model", "arrays", "runtime"),
    *("tree", "tree.inputs", "tree.noise", "tree.hardware", "tree.tables"),
    *("tree.lanes", "tree.faults", "tree.methods", "tree.states"),
    *("circuits", "circuits.methods", "exchange", "architectures"),
    *("estimators", "filtering", "design", "files", "studies", "plot", "cli"),
]
SOURCES = {path: path.read_text("utf-8") for path in PACKAGE.glob("*/**/*.py")}


def rank(module):
    """That of the innermost listed package that holds a module, or −1 for one at the top."""
    return max((i for i, x in enumerate(ORDER) if f"{module}.".startswith(f"{x}.")), default=-1)


def test_imports_point_only_up_the_list():
    for path, text in SOURCES.items():
        own = rank(".".join(path.relative_to(PACKAGE).parent.parts))
        imported = re.findall(r"^from jqram\.([\w.]+)", text, re.MULTILINE)
        assert own >= max([0, *map(rank, imported)]), path
