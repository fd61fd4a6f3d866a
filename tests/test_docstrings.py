"""Each public function says what it takes, returns and raises, and its example runs."""

import doctest
import inspect
import pydoc
import re
from pathlib import Path
from pkgutil import resolve_name

import pytest

API_PAGE = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")
FITS = {"Cokriged", "Decomposed", "Fit", "Kriged"}
MADE_BY_US = FITS | {"Assessment", "Domain", "Model", "Modflow6", "Twin"}


def public():
    for name, members in re.findall(r"::: (\S+)\n(?:.*members: \[(.*)\])?", API_PAGE):
        thing = resolve_name(name)
        yield name, thing
        for member in re.findall(r"\w+", members):
            yield f"{name}.{member}", getattr(thing, member)


PUBLIC = dict(public())
ROUTINES = [
    name for name, own in PUBLIC.items() if inspect.isfunction(own) or inspect.ismethod(own)
]
CLASSES = [
    name
    for name, own in PUBLIC.items()
    if inspect.isclass(own) and not issubclass(own, Exception) and own.__name__ not in MADE_BY_US
]


def arguments(thing):
    names = inspect.signature(thing).parameters
    return [name for name in names if name != "self" and not name.startswith("_")]


def described(thing):
    section = inspect.getdoc(thing).partition("\nArgs:\n")[2].partition("\n\n")[0]
    return re.findall(r"^    \**(\w+): ", section, re.MULTILINE)


@pytest.mark.parametrize("name", ROUTINES)
def test_a_function_documents_its_arguments_and_its_answer(name):
    function = PUBLIC[name]
    text = inspect.getdoc(function)
    assert described(function) == arguments(function)
    returns = inspect.signature(function).return_annotation not in (None, "None")
    assert ("\nReturns:\n" in text) == returns
    if "." not in function.__qualname__:
        assert "\nRaises:\n" in text
        assert ">>> " in text


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_documents_its_arguments(name):
    named = described(PUBLIC[name]) + re.findall(r"`(\w+)`", PUBLIC[name].__doc__)
    assert set(arguments(PUBLIC[name])) <= set(named)


@pytest.mark.parametrize("name", ROUTINES + CLASSES)
def test_help_opens_with_lines_that_can_be_read(name):
    opening = pydoc.plain(pydoc.render_doc(PUBLIC[name])).partition("Method resolution")[0]
    assert max(map(len, opening.partition("Methods defined")[0].splitlines())) < 300


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n, own in PUBLIC.items() if ">>> " in (own.__doc__ or "")])
def test_an_example_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed
