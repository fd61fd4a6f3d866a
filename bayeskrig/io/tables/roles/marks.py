"""The columns beside the value that mark a non-detect or give its limit."""

import re

import numpy as np

from bayeskrig.io.sheets.words import NO, YES, is_number, marks_nondetect, says_below
from bayeskrig.io.tables.columns import bare, key, words_of
from bayeskrig.io.tables.nondetects import answer, is_doubted
from bayeskrig.io.tables.table import Table

_QUALIFIER = re.compile(
    r"qual(?!ity)|flag|remark|prefix|operator|censor|detectioncondition|lessthan|^(sign|q|cd)$"
)
_NONDETECT = re.compile(r"nond|notdetect|censor|^(is)?(nd|cen|bdl)(flag)?$|below|lessthan")
_LIMITS = (  # in the order in which laboratories report a non-detect at them
    re.compile(r"reportresultlimit|report\w*l(imit|evel)|^(m?rl|rdl|lor|eql|rptlevva)$"),
    re.compile(r"quanti\w*limit|limitofquanti|^([ps]?ql|loq)$"),
    re.compile(r"detect\w*limit|limitofdetect|^([mi]?dl|lod|mda)$"),
)
NO_LIMIT = len(_LIMITS)  # the rank of a name that is none of these
_ABOUT_RESULTS = {"lab", "result", "value", "data", "site", "sample", "measure", "detect"}
_OF_A_REVIEW = {"laboratory", "validator", "validation", "interpreted", "final", "review", "method"}
_MARKER = re.compile(r"qual(?!ity)|flag|remark|censor|^(q|cd|nd|m?rl|m?dl|lod|pql|limit)$")
_SIGNS = {"<", "<=", "≤", "=", ">", ">=", "≥", "lt", "le", "eq", "gt", "ge"}
_LABORATORY_CODE = re.compile(r"[jbdehx*=,+ -]{1,4}|ok|detect(ed)?")
_A_HEIGHT = re.compile(r"(m|ft|feet|met(re|er)s?) ?(ahd|a?od|a?m?sl|bgl|bgs)?")


def is_numeric(table: Table, name: str) -> bool:
    """Whether most of what it holds is numbers, or limits such as <5."""
    if table.column(name).dtype.kind in "fiu":
        return not table.missing(name).all()
    cells = [str(cell) for cell in table.column(name).dropna().head(2000).unique()]
    cells = [cell for cell in cells if not table.is_blank(cell.strip())] or table.cells(name)
    return 2 * sum(map(is_number, cells)) > len(cells)


def says_unit(name: str) -> bool:
    return bool({"unit", "units", "uom"} & set(words_of(name)))


def limit_rank(name: str, anywhere: bool = False) -> int:
    """With `anywhere`, one word of the name is enough."""
    texts = [bare(name), *(words_of(name) if anywhere else ())]
    ranks = (k for k, pattern in enumerate(_LIMITS) if any(map(pattern.search, texts)))
    return next(ranks, NO_LIMIT - (anywhere and "limit" in texts))


def is_quantitation_limit(name: str) -> bool:
    return limit_rank(name, anywhere=True) == 1 and "detection" not in bare(name)


def job_beside_the_value(table: Table, name: str) -> str | None:
    plain = bare(name)
    of_limit = limit_rank(name, anywhere=True) < NO_LIMIT
    if says_unit(name):
        return "unit of the limit" if of_limit else None
    if _NONDETECT.search(plain) and _answers(table, name):
        return "nondetect"
    if "detect" in plain and not of_limit and _answers(table, name):
        return "detected"
    if is_numeric(table, name):
        is_limit = limit_rank(name) < NO_LIMIT or (of_limit and "limit" not in plain)
        # To a surveyor, RL is a reduced level.
        is_a_height = _A_HEIGHT.fullmatch(key(table.unit_of(name)))
        return "limit" if is_limit and not is_a_height else None
    value = bare(table.name("value"))
    coded = table.agency == "the USGS" and plain in (f"{value}cd", "r" + value.removeprefix("p"))
    if not (coded or _QUALIFIER.search(plain)):
        return None
    cells = table.cells(name)
    marks = [marks_nondetect(cell) or is_doubted(cell) for cell in cells]
    return "qualifier" if any(marks) and (coded or _speaks_as_a_laboratory(table, name)) else None


def _speaks_as_a_laboratory(table: Table, name: str) -> bool:
    """An operator may be a person with the initials ND, and a wind's flag may have a U too."""
    cells = table.cells(name)
    if table.agency or "qual" in bare(name) or any(cell.startswith("<") for cell in cells):
        return True
    if any(map(says_below, cells)):
        return True
    if re.search(r"operator|prefix|^sign$", bare(name)):
        return set(map(key, cells)) <= _SIGNS
    known = [
        marks_nondetect(cell) or is_doubted(cell) or bool(_LABORATORY_CODE.fullmatch(key(cell)))
        for cell in cells
    ]
    own = _stem(name) <= _ABOUT_RESULTS | _OF_A_REVIEW | set(words_of(table.name("value")))
    return own or 2 * sum(known) > len(known)


def _stem(name: str) -> set[str]:
    """What a column of marks says that it is about: no3 in NO3_flag."""
    words = [word for word in words_of(name) if not _MARKER.search(word)]
    return {word for word in words if word != "column" and not word.isdigit()}


def stands_by_another(table: Table, name: str) -> bool:
    """Where each analyte has a column of marks next to it, whether this is another analyte's."""
    markers = set(filter(_MARKER.search, words_of(name)))
    if table.agency or not markers or not table.has("value"):
        return False
    columns = list(map(str, table.frame.columns))
    alike = [own for own in columns if set(filter(_MARKER.search, words_of(own))) == markers]
    alike = [n for n in alike if not (_stem(n) and _stem(n) <= _ABOUT_RESULTS | _OF_A_REVIEW)]
    if name not in alike or len(alike) < 2:
        return False
    value = key(table.name("value"))
    free = [own for own in table.left_out() if not any(map(_MARKER.search, words_of(own)))]
    measured = {value, *(key(own) for own in free if is_numeric(table, own))}
    for ordered in (columns[::-1], columns):  # marks follow their numbers more often than not
        owners = {
            own: next((key(n) for n in ordered[ordered.index(own) :] if key(n) in measured), None)
            for own in alike
        }
        if None not in owners.values() and len(set(owners.values())) == len(owners):
            return owners[name] != value
    return False


def _answers(table: Table, name: str) -> bool:
    """Whether it holds only yes and no."""
    cells = table.cells(name)
    plain = any(key(cell) in YES | NO for cell in cells)
    return plain and not np.isnan([answer(cell, YES) for cell in cells[:50]]).any()


def is_about_the_value(table: Table, name: str) -> bool:
    """In a table with a column for each analyte, toluene_flag says nothing of the benzene."""
    if stands_by_another(table, name):
        return False
    words = words_of(name)
    for other in table.left_out():
        own = words_of(other)
        within = any(words[i : i + len(own)] == own for i in range(len(words)))
        telling = other != name and own and not set(own) <= _ABOUT_RESULTS
        if telling and within and limit_rank(other) == NO_LIMIT and is_numeric(table, other):
            return False
    usgs_remark = table.agency == "the USGS" and re.fullmatch(r"[\d_p]+_cd", name)
    return not usgs_remark or name == f"{table.name('value')}_cd"
