"""docs/references.md lists the works that are cited by author and year, and no others."""

import re
import unicodedata
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/references.md"
FOLDERS = ("docs", "bayeskrig", "blackbox", "experiments")

NAME = r"(?:[Dd]e |O')?[A-ZÀ-Þ][a-zß-ž][\w-]*"
YEAR = r"(?:1[89]|20)\d\d"
CITATION = re.compile(
    rf"\b({NAME}(?:(?:, | and | & ){NAME})*(?: et al\.)?|US EPA)(?:'s?)?"
    rf"(?:,? (?={YEAR}[);])| \((?={YEAR}[),;])| guidance of )({YEAR})"
)


def citations_in(text):
    """As (authors, year). One may wrap, in a comment too."""
    return set(CITATION.findall(" ".join(word for word in text.split() if word != "#")))


@cache
def cited():
    """Each citation, and a file that has it."""
    paths = [path for name in FOLDERS for path in (ROOT / name).rglob("*")]
    return {
        citation: path.relative_to(ROOT).as_posix()
        for path in [ROOT / "README.md", *paths]
        if path.suffix in (".md", ".py") and path != PAGE
        for citation in citations_in(path.read_text(encoding="utf-8"))
    }


@cache
def entries():
    """As (surnames, year), in the page's order."""
    found = []
    for item in PAGE.read_text(encoding="utf-8").split("\n- ")[1:]:
        authors, year = re.match(rf"(.+?) \(({YEAR})\)\.", " ".join(item.split())).groups()
        parts = re.split(r", | and | (?=et al\.)", authors)
        surnames = [part for part in parts if part == "et al." or not part.endswith(".")]
        found.append((tuple(surnames), year))
    return found


def refers_to(citation, entry):
    """What comes before a comma may be no author, as in "Unlike Python, Tobin (1958)"."""
    authors, year = citation
    (*others, last), published = entry
    forms = [f"{', '.join(others)} and {last}" if others else last]
    if len(others) > 1 or last == "et al.":
        forms.append(f"{others[0]} et al.")
    return year == published and any(f", {authors}".endswith(f", {form}") for form in forms)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("as in Heaton et al.\n(2019)", {("Heaton et al.", "2019")}),
        ("# (Lange, Little and\n    # Taylor, 1989)", {("Lange, Little and Taylor", "1989")}),
        ("(Pham, 2001; de Silva, 2004)", {("Pham", "2001"), ("de Silva", "2004")}),
        ("That is Tobin's (1958) model", {("Tobin", "1958")}),
        ("around Atlanta, 2003 to 2005, and min(SIDE, 2000)", set()),
    ],
)
def test_citations_are_found(text, expected):
    assert citations_in(text) == expected


def test_every_citation_has_an_entry():
    unlisted = [own for own in cited() if not any(refers_to(own, entry) for entry in entries())]
    assert {own: cited()[own] for own in unlisted} == {}


def test_every_entry_is_cited():
    assert entries()
    assert [entry for entry in entries() if not any(refers_to(own, entry) for own in cited())] == []


def test_the_entries_are_in_alphabetical_order_and_each_is_there_once():
    names = [f"{' '.join(surnames)} {year}".lower() for surnames, year in entries()]
    plain = [unicodedata.normalize("NFD", name).encode("ascii", "ignore") for name in names]
    assert plain == sorted(set(plain))
