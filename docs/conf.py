"""How Sphinx builds the site. Run `sphinx-build -W -c docs . site` at the top of the clone."""

import inspect
import re
from pathlib import Path
from typing import Any

import jqram

project, release = "jqram", jqram.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinxcontrib.katex",
]

# The source is the whole clone, so that links between pages and notebooks also work on a git host.
root_doc, templates_path = "docs/index", [str(Path(__file__).parent / "templates")]
include_patterns = ["docs", "docs/*.md", "docs/api", "docs/api/*", "notebooks", "notebooks/*.ipynb"]
exclude_patterns = [".*", "site"]

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # notebooks are stored with their outputs
default_role, napoleon_use_ivar, napoleon_use_rtype = "code", True, False
autodoc_member_order = "bysource"
python_maximum_signature_line_length, python_use_unqualified_type_names = 80, True

# Browsers draw MathML themselves, so the site needs no fonts or styles from elsewhere.
katex_options, katex_css_path = 'output: "mathml"', "katex-math.css"
html_theme, html_title, html_show_copyright = "furo", "jqram", False


def _as_rst(app: Any, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """Link the public names in a docstring, and keep kets and stars from being read as markup."""
    own = re.findall(r"^:(?:param|ivar) (\w+)", "\n".join(lines), re.MULTILINE)

    def convert(found: re.Match) -> str:
        if (code := found[1]) is None:
            return found[0] if found[0] != "|" else r"\|"
        is_public = re.fullmatch(r"[\w.]+", code) and code.split(".")[0] in jqram.__all__
        return f":py:obj:`{code} <jqram.{code}>`" if is_public and code not in own else found[0]

    is_example = False
    for number, line in enumerate(lines):
        is_example = line.lstrip().startswith(">>>") or (is_example and bool(line))
        if not is_example:
            lines[number] = re.sub(r"``.+?``|`([^`]+)`|\|", convert, line)


def _is_a_bare_field(app: Any, what: str, name: str, thing: Any, *_: Any) -> bool | None:
    """The fields of a named tuple are described in its docstring, so they need no entries."""
    return (inspect.getdoc(thing) or "").startswith("Alias for field number") or None


def _write_front_page(app: Any, error: Exception | None) -> None:
    forward = f'<meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
    Path(app.outdir, "index.html").write_text(forward)


def setup(app: Any) -> None:
    """Add the steps above to the build."""
    app.connect("autodoc-skip-member", _is_a_bare_field)
    app.connect("autodoc-process-docstring", _as_rst, priority=600)  # after Napoleon
    app.connect("build-finished", _write_front_page)
