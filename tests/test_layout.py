"""The shape of the source, as docs/contributing.md describes it."""

import re
from collections import Counter

from tests.cases import ROOT

PACKAGE = ROOT / "jqram"
ORDER = [
    *("arguments", "model", "arrays", "runtime"),
    *("tree", "tree.inputs", "tree.noise", "tree.hardware", "tree.tables"),
    *("tree.lanes", "tree.faults", "tree.methods", "tree.states"),
    *("circuits", "circuits.methods", "circuits.exchange", "architectures"),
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


def test_no_two_classes_share_a_name():
    names = Counter(re.findall(r"^class _?(\w+)", "\n".join(SOURCES.values()), re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_folder_has_more_than_a_dozen_modules():
    counts = Counter(path.parent for path in SOURCES if path.name != "__init__.py")
    assert max(counts.values()) <= 12
