"""The direction of imports, as docs/contributing.md describes it."""

import ast
from graphlib import TopologicalSorter

from tests.cases import ROOT

PACKAGE = ROOT / "jqram"
TREE = "noise", "hardware", "tables", "lanes", "faults", "methods", "states", "filtration"
ORDER = [
    *("arguments", "model", "arrays", "runtime", "circuits", "architectures", "exchange"),
    *("results", "engines", "engines.shared"),
    *("engines.tree", *(f"engines.tree.{name}" for name in (*TREE, "reweighting"))),
    *("engines.tree.losses", "engines.tree.choice", "engines.tree.engine"),
    *("engines.circuit.packed", "engines.circuit.sparse", "engines.circuit.density"),
    "engines.circuit.run",
    *("engines.circuit.methods", "engines.circuit.choice", "engines.circuit.engine"),
    "engines.choice",
    *("verbs", "analysis", "algorithms", "files", "typing", "studies", "plot", "cli"),
]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def imports_of(module, statements):
    """The modules of jqram that some statements import."""
    for statement in statements:
        if isinstance(statement, ast.ImportFrom) and f"{statement.module}.".startswith("jqram."):
            package = statement.module.removeprefix("jqram").lstrip(".")
            for alias in statement.names:
                inner = f"{package}.{alias.name}".lstrip(".")
                yield inner if inner in MODULES or f"{inner}.__init__" in MODULES else package


AT_THE_TOP = {name: set(imports_of(name, tree.body)) for name, tree in MODULES.items()}
ANYWHERE = {name: set(imports_of(name, ast.walk(tree))) for name, tree in MODULES.items()}


def rank(module):
    """That of the innermost listed package that holds a module, or −1 if there is none."""
    holders = [x for x in ORDER if f"{module}.".startswith(f"{x}.")]
    return ORDER.index(max(holders, key=len)) if holders else -1


def test_imports_point_only_up_the_list():
    for module, imported in AT_THE_TOP.items():
        if rank(module) >= 0:
            assert [x for x in imported if rank(x) > rank(module)] == [], module


def test_no_modules_import_each_other_in_a_cycle():
    """That includes imports within functions, and those that are only for types."""
    assert set(TopologicalSorter(ANYWHERE).static_order()) >= set(MODULES)


def importers(of, within):
    return {
        module
        for module, imported in ANYWHERE.items()
        if module.startswith(within) and any(name.startswith(of) for name in imported)
    }


def test_only_the_query_gate_joins_the_two_engines():
    assert importers("engines.tree", "engines.circuit") == {"engines.circuit.sparse.query_gate"}


def test_the_verbs_know_no_engine():
    assert importers(("engines.tree", "engines.circuit"), ("verbs", "analysis", "studies")) == set()
