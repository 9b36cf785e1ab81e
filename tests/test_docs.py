"""The examples in the docs and the docstrings run, and the reference is complete."""

import doctest
import inspect
import re
import shlex
from functools import cached_property
from types import FunctionType

import pytest
from matplotlib import pyplot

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


def public_names():
    """Each function and class, with the name that users know it by."""
    for name in jqram.__all__:
        if inspect.ismodule(thing := getattr(jqram, name)):
            yield from ((f"{name}.{own}", getattr(thing, own)) for own in thing.__all__)
        elif callable(thing):
            yield name, thing


def public_things():
    """The same, with the methods and properties of the classes."""
    for name, thing in public_names():
        yield name, thing
        for base in getattr(thing, "__mro__", ()):
            for own, member in vars(base).items() if base.__module__.startswith("jqram") else ():
                is_code = isinstance(member, FunctionType | classmethod | staticmethod)
                if own[0] != "_" and (is_code or isinstance(member, property | cached_property)):
                    yield f"{name}.{own}", getattr(thing, own)


THINGS = dict(public_things())
CALLABLES = [name for name, thing in THINGS.items() if callable(thing)]


def section(thing, *titles):
    pattern = rf"^(?:{'|'.join(titles)}):\n((?:    .*\n?)+)"
    return "".join(re.findall(pattern, inspect.getdoc(thing), re.MULTILINE))


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLABLES)
def test_the_example_of_a_docstring_runs_by_itself(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(THINGS[name]), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=FLAGS).run(example)
    pyplot.close("all")
    assert failed == 0 < attempted


def test_docstrings_list_every_argument_and_the_result():
    lacking = [name for name, thing in THINGS.items() if not thing.__doc__]
    for name in set(CALLABLES) - {"CapacityError", "Run", "Response", "Shot"}:  # jqram makes those
        thing, signature = THINGS[name], inspect.signature(THINGS[name])
        listed = re.findall(r"^    \**(\w+):", section(thing, "Args", "Attributes"), re.MULTILINE)
        if listed != [x for x in signature.parameters if x != "self" and x[0] != "_"]:
            lacking.append(f"{name}: its arguments")
        gives = not inspect.isclass(thing) and signature.return_annotation is not None
        if gives and not section(thing, "Returns"):
            lacking.append(f"{name}: its result")
        if re.search(r"\bAny\b", str(signature)):
            lacking.append(f"{name}: a named type")
    assert lacking == []


def test_the_reference_has_every_public_name():
    listed = re.findall(r"~jqram\.([\w.]+)", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert sorted(listed) == sorted(name for name, _ in public_names())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
