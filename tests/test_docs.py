"""The examples in the docs and the docstrings run, and the reference is complete."""

import doctest
import importlib
import inspect
import pkgutil
import re
import shlex

import pytest

import jqram
from tests.cases import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:pycon|python|console)")], ids=lambda p: p.name
)
def test_examples(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    session = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), names, page.name, None, 0
    )
    assert doctest.DocTestRunner(optionflags=FLAGS).run(session).failed == 0
    for line, shown in re.findall(
        r"^\$ jqram (.*)\n((?:[^$].*\n)*)", "".join(blocks(page, "console")), re.MULTILINE
    ):
        code, output, errors = cli(*shlex.split(line))
        assert code == 0, errors
        assert not shown or doctest.OutputChecker().check_output(shown, output, FLAGS), output


@pytest.mark.slow
def test_docstring_examples():
    modules = [
        importlib.import_module(m.name) for m in pkgutil.walk_packages(jqram.__path__, "jqram.")
    ]
    failed, attempted = zip(
        *(doctest.testmod(module, optionflags=FLAGS) for module in modules), strict=True
    )
    assert sum(failed) == 0 < sum(attempted)


def public_names():
    for name in jqram.__all__:
        yield name
        member = getattr(jqram, name)
        if inspect.ismodule(member):
            yield from member.__all__
        elif inspect.isclass(member):
            yield from (
                n for n in {*vars(member), *getattr(member, "__annotations__", {})} if n[0] != "_"
            )


def test_the_reference_covers_every_public_name():
    quoted = " ".join(re.findall(r"`([^`]+)`", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert set(public_names()) - set(re.findall(r"\w+", quoted)) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
