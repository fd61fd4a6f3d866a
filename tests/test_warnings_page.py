"""docs/warnings.md quotes every warning, and nothing that the source no longer says."""

import ast
import re
from collections import Counter
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
GAP = "…"  # a name or a number, in a message and on the page

# Each module with a call of `warn` that has no words of its own, and where those are written.
PASSED_ON = {
    "bayeskrig/errors.py": [],  # this is `warn` itself
    "bayeskrig/execution/team.py": [],  # any warning, from a worker
    "bayeskrig/io/tables/roles/headings.py": ["bayeskrig/io/tables/roles/headings.py"],
    "bayeskrig/methods/spline.py": ["bayeskrig/kriging/splines.py"],
    "bayeskrig/run/check.py": ["blackbox/conformance.py"],
    "bayeskrig/run/records.py": [],  # any warning, with its time
    "bayeskrig/site/assessment.py": [],  # any warning from reading the table
    "bayeskrig/study/auto/settle.py": ["bayeskrig/study/auto/advice.py"],
    "bayeskrig/study/features.py": ["bayeskrig/study/features.py"],
    "bayeskrig/study/simulator.py": ["blackbox/models/bmi/model.py"],
    "blackbox/testing.py": ["blackbox/conformance.py"],
}

# The functions that return a warning's words, as a pattern for their names.
WORDED_BY = {
    "bayeskrig/io/tables/roles/headings.py": "_zone|_hemisphere|_vertical_unit|_counter",
    "bayeskrig/io/tables/roles/leftovers.py": "advice",
    "bayeskrig/site/mapping.py": "map_constituent",
    "bayeskrig/study/auto/advice.py": "_about_.*",
    "blackbox/conformance.py": "hidden_state",
}


@cache
def nodes(module):
    return list(ast.walk(ast.parse((ROOT / module).read_text(encoding="utf-8"))))


def wording(node):
    match node:
        case ast.Constant(value=str(text)):
            return text
        case ast.JoinedStr(values=parts):
            return "".join(map(wording, parts))
        case ast.BinOp(left=left, right=right):
            return wording(left) + wording(right)
    return GAP


def has_words(text):
    return any(map(str.isalpha, text))


@cache
def calls():
    """The module and the message of each call of `warn`, or of a logger's `warning`."""
    paths = [*ROOT.glob("bayeskrig/**/*.py"), *ROOT.glob("blackbox/**/*.py")]
    warning = [path for path in paths if b"warn" in path.read_bytes()]
    return [
        (module, wording([*node.args, *(own.value for own in node.keywords)][0]))
        for module in sorted(path.relative_to(ROOT).as_posix() for path in warning)
        for node in nodes(module)
        if isinstance(node, ast.Call)
        and getattr(node.func, "attr", getattr(node.func, "id", "")) in ("warn", "warning")
    ]


def returned(module):
    functions = [node for node in nodes(module) if isinstance(node, ast.FunctionDef)]
    named = [own for own in functions if re.fullmatch(WORDED_BY[module], own.name)]
    returns = [node for own in named for node in ast.walk(own) if isinstance(node, ast.Return)]
    return list(filter(has_words, (wording(node.value) for node in returns)))


def literals(module):
    """Without the docstrings."""
    alone = {node.value for node in nodes(module) if isinstance(node, ast.Expr)}
    return {wording(node) for node in nodes(module) if node not in alone}


@cache
def phrases():
    page = (ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\|([^|]*)\|", page, re.MULTILINE)
    return [phrase for cell in cells for phrase in re.findall(r"`([^`]+)`", cell)]


def quotes(phrase, message):
    """A gap in the phrase must be one in the message, or several in a row."""
    gaps = f"{GAP}(?:[ ,]*{GAP})*,?"
    return re.search(gaps.join(map(re.escape, phrase.split(GAP))), message) is not None


def is_explained(message):
    return any(quotes(phrase, message) for phrase in phrases())


def test_every_warning_has_a_row():
    worded = [(module, message) for module, message in calls() if has_words(message)]
    assert worded
    assert [(module, message) for module, message in worded if not is_explained(message)] == []


def test_every_message_that_is_returned_to_be_a_warning_has_a_row():
    for module in WORDED_BY:
        messages = returned(module)
        assert messages, module
        assert [message for message in messages if not is_explained(message)] == []


def test_the_calls_with_no_words_of_their_own_are_listed():
    wordless = Counter(module for module, message in calls() if not has_words(message))
    assert wordless == Counter(PASSED_ON.keys())


def test_the_page_quotes_each_module_whose_words_are_passed_on():
    for module in set().union(*PASSED_ON.values()):
        assert any(map(is_explained, literals(module))), module


def test_every_phrase_is_still_in_the_source():
    modules = {module for module, _ in calls()}.union(WORDED_BY, *PASSED_ON.values())
    source = "\n".join(text for module in modules for text in literals(module))
    assert [phrase for phrase in phrases() if not quotes(phrase, source)] == []
