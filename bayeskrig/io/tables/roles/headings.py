"""What the headers of the columns in use say, where the reading of them does not act on it."""

import re

import numpy as np

from bayeskrig.errors import warn
from bayeskrig.io.tables.clocks import ZONES
from bayeskrig.io.tables.columns import bare, bracketed, key, listing, words_of
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.roles.marks import is_numeric
from bayeskrig.io.tables.table import Table
from bayeskrig.io.units import length_factor
from bayeskrig.options.spelling import setting

_OFFSET = re.compile(r"(utc|gmt) ?[+-] ?\d[\d:]*")
_EUROPEAN_AND_AUSTRALIAN = {"cet", "cest", "bst", "eet", "eest", "aest", "aedt", "awst", "nzst"}
_FEWEST_COUNTED = 5  # fewer readings may run 1, 2, 3 by chance


def warn_of_headings(survey: Survey) -> None:
    for text in (_zone(survey), _hemisphere(survey), _vertical_unit(survey), _counter(survey)):
        if text:
            warn(f"{survey.source}: {text}")


def _zone(survey: Survey) -> str:
    table = survey.table
    if survey.times.dtype.kind != "M" or table.further.get("time zone") or table.agency:
        return ""
    if (survey.all_times == survey.all_times.astype("datetime64[D]")).all():
        return ""
    stated = [(name, zone) for name in table.written_as("time") if (zone := _zone_in(name))]
    for name in table.left_out():
        if bare(name) in ("tz", "timezone", "utcoffset", "gmtoffset"):
            stated += [(name, key(cell)) for cell in table.cells(name)]
    zones = list(dict.fromkeys(zone.upper() for _, zone in stated))
    given = table.options.timezone
    if not zones or re.search(r":\d\d ?(z|[+-]\d\d:?\d*)$", key(table.cells("time")[0])):
        return ""
    universal = set(zones) <= {"UTC", "GMT", "Z", "0"}
    said = f"{stated[0][0]!r} says that the times are in {listing(zones, 4)}"
    if len(zones) > 1 and not universal:
        return f"{said}, but all are read in one zone. Write each with its offset, as 14:00-05:00."
    if universal and given is not None and given.upper() not in ("UTC", "GMT", "ETC/UTC"):
        return f"{said}, but they are read as {given}. Leave {setting('timezone')} out."
    if not universal and given is None:
        return f"{said}, but they are read as UTC. Give their zone with {setting('timezone')}."
    return ""


def _zone_in(name: str) -> str:
    if offset := _OFFSET.search(key(name)):
        return offset[0]
    words = [*words_of(name), key(bracketed(name))]
    return next((word for word in words if word in {*ZONES, *_EUROPEAN_AND_AUSTRALIAN}), "")


def _hemisphere(survey: Survey) -> str:
    table = survey.table
    if not table.in_degrees:
        return ""
    points = survey.readings.sites.points
    for axis, role, side in ((0, "x", "west"), (1, "y", "south")):
        for name in table.written_as(role):
            words = {*words_of(name), *words_of(bracketed(name))}
            if words & {side, side[0]} and (points[:, axis] > 0).all():
                return (
                    f"{name!r} seems to count degrees {side}, but its numbers are positive, so the "
                    "map is mirrored. Write them as negative."
                )
    return ""


def _vertical_unit(survey: Survey) -> str:
    table = survey.table
    if len(survey.axes) < 3 or survey.geography.spherical:
        return ""
    plane = survey.geography.length_unit
    vertical = table.unit_of("z")
    if abs(length_factor(vertical, plane) - 1) < 1e-3:
        return ""
    return (
        f"z is in {vertical} and x in {plane}, and both are used as they stand. Distances and "
        "volumes mix the two: convert one."
    )


def _counter(survey: Survey) -> str:
    """An instrument may call the number of each measurement its Reading."""
    table = survey.table
    if "value" in table.options.columns or bare(table.name("value")) != "reading":
        return ""
    values = survey.readings.values[np.argsort(survey.order)]
    if len(values) < _FEWEST_COUNTED or (np.diff(values) != 1).any() or not _has_others(table):
        return ""
    return (
        f"the values are taken from {table.name('value')!r}, which only counts the rows. Name "
        f"their column with {setting('columns', 'value')}."
    )


def _has_others(table: Table) -> bool:
    return any(is_numeric(table, name) for name in table.left_out())
