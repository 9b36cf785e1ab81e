"""Every notebook runs in its quick setting, and is stored with its figures."""

import nbformat
import pytest
from nbclient import NotebookClient

from tests.cases import ROOT

pytestmark = pytest.mark.slow


def figures(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, child_environment):
    if path.stem == "10_chip":
        pytest.importorskip("qiskit_ibm_runtime")
    notebook = nbformat.read(path, as_version=4)
    stored = figures(notebook)
    environment = child_environment | {"JQRAM_SETTING": "quick"}
    del environment["MPLBACKEND"]
    NotebookClient(notebook, timeout=600).execute(env=environment)
    assert figures(notebook) == stored > 0
