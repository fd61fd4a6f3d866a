"""Saying in a few lines what was read."""

import logging
from collections.abc import Collection

import numpy as np

from bayeskrig.io.tables.columns import key, listing
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.roles.timing import groups_of
from bayeskrig.io.tables.table import Table
from bayeskrig.io.tables.times import label

_ORDER = ("time", "site", "x", "y", "z", "value", "unit", "constituent")
_IN_DEGREES = {"x": "longitude", "y": "latitude"}


def tell(lines: list[str]) -> None:
    """The command line prints it. In Python it goes to the logger `bayeskrig`, as information."""
    logging.getLogger(__name__).info("\n  ".join(lines), extra={"passing": True, "plain": True})


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}" if number == 1 else f"{number:,} {thing}s"


def account_of(survey: Survey, used: Collection[str]) -> list[str]:
    """`used` are the columns that have a job without a role."""
    table = survey.table
    places = groups_of(list(survey.readings.sites.points.T)).max() + 1
    facts = [counted(len(survey.times), "reading"), counted(places, "place")]
    if table.has("site"):
        facts.append(counted(len(set(survey.names)), "named site"))
    times = survey.all_times
    span = " to ".join(dict.fromkeys(map(label, times[[0, -1]])))
    facts.append(f"{counted(len(times), 'time')} ({span})" if survey.timed else "no time")
    facts.append(counted(int(np.sum(survey.readings.below)), "non-detect"))
    units = list(filter(None, dict.fromkeys(survey.units or [survey.unit])))
    facts.append(f"in {listing(units, 6)}" if units else "no unit")
    layout = f", in the layout of {table.agency}" if table.agency else ""
    return [f"read {table.source}{layout}: {', '.join(facts)}", *columns_of(table, used)]


def columns_of(table: Table, used: Collection[str]) -> list[str]:
    """Which has which role, and which were left out."""
    roles = [role for role in _ORDER if role in table.roles]
    roles += [role for role in table.roles if role not in (*_ORDER, *_IN_DEGREES.values())]
    jobs = {role: list(table.written_as(role)) for role in roles}
    for job, names in table.further.items():
        jobs.setdefault(job, []).extend(names)
    spare = [*table.left_out(), *jobs.pop("of the site", [])]
    given = {key(name) for names in jobs.values() for name in names}
    spare += [n for n in table.frame.columns if n in table.roles and key(n) not in given]
    if not table.in_degrees:
        spare += [name for role in _IN_DEGREES.values() for name in table.written_as(role)]
    jobs["also"] = [name for name in spare if key(name) in map(key, used)]
    jobs["filter"] = [table.name(name) for name in table.options.filter]
    shown = _IN_DEGREES if table.in_degrees else {}
    said = [f"{shown.get(job, job)} = {' + '.join(own)}" for job, own in jobs.items() if own]
    left_out = [name for name in spare if name not in (*jobs["also"], *jobs["filter"])]
    lines = ["columns: " + "; ".join(said)] if said else []
    return lines + ([f"left out: {listing(left_out, 30)}"] if left_out else [])
