"""Looking at what the left-out columns hold, so that none that matters is ignored in silence."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.io.sheets.words import NO, YES, marks_nondetect, says_below
from bayeskrig.io.tables.clocks import holds_dates
from bayeskrig.io.tables.columns import bare, key, listing, words_of
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.roles.marks import is_about_the_value, is_numeric, is_quantitation_limit
from bayeskrig.io.tables.roles.timing import codes_of, groups_of, told_apart
from bayeskrig.io.tables.table import Table
from bayeskrig.io.tables.values import limits_in
from bayeskrig.io.units import is_unit, parse_unit
from bayeskrig.options.spelling import setting
from blackbox.contract import Array

_REPLICATES = re.compile(r"member|reali[sz]ation|replicate|sample|ensemble|repeat|draw")
_OF_ANALYTES = {"parameter", "param", "analyte", "pollutant", "chemical", "compound", "variable"}
_ANALYTES = re.compile(
    r"no[23x]?|o3|so[24]|co2?|ch4|nh[34]|pm(1|10|25)|ozone|nitrogendioxide|benzene|toluene"
    r"|(ethyl)benzene|xylenes?|mtbe|[pt]ce|nitr[ai]te|sul(f|ph)ate|chloride|ammoni(a|um)|arsenic"
    r"|lead|zinc|copper|cadmium|iron|manganese|uranium|tritium|pfo[as]|ph|temperature|salinity"
)
_LEVELS = {"depth", "level", "layer", "aquifer", "horizon"}
_CHECK_SAMPLE = re.compile(r"(.* )?(blank|spike|rinsate)( .*)?|(tb|fb|eb|mb|msd?|lcs)")
_OF_QUALITY = {"qc", "qa", "qaqc", "qartod", "quality", "valid", "validity", "flag", "status"}
_BAD = re.compile(r"(3|4|-1|-99)(\.0)?|bad|fail(ed)?|invalid|suspect|reject(ed)?")
_OF_A_SYSTEM = {"zone", "epsg", "srid", "crs"}
# If a column's own effect is this share of the readings' variance, a pooled map shows neither kind.
_OVERWHELMING = 0.8


def review(survey: Survey, used: Collection[str], free_of_axes: bool) -> None:
    """Refuse where the map would be wrong, and otherwise name each column that may matter.

    Args:
        survey: What was read.
        used: Columns that have a job without a role, such as covariates.
        free_of_axes: Whether the table alone says how many dimensions the map has.
    """
    table = survey.table
    of_sites = table.further.get("of the site", ())
    names = [n for n in (*table.left_out(), *of_sites) if key(n) not in set(map(key, used))]
    names = [name for name in names if key(name) not in map(key, table.options.filter)]
    if not names:
        return
    groups = groups_of([survey.times, survey.variables, *survey.readings.sites.points.T])
    columns = [_Column(survey, name, groups) for name in names]
    for column in columns:
        column.refuse_if_wrong()
    advice = {own.name: own.advice(own.name not in of_sites) for own in columns}
    for name, text in advice.items():
        if text:
            warn(f"{table.source}: the column {name!r} is not used. {text}")
    telling = [own for own in columns if not advice[own.name] and own.separates]
    if telling:
        first = min(telling, key=lambda own: len(own.cells))
        warn(
            f"{table.source}: rows at one place and time are taken for replicates, though they "
            f"differ in {listing((repr(own.name) for own in telling), 8)}. If they are not, "
            f"{first.remedy}"
        )
    planar = [own.name for own in columns if is_numeric(table, own.name) and len(own.cells) > 1]
    if free_of_axes and len(survey.axes) == 1 and planar and "y" not in table.options.columns:
        warn(
            f"{table.source}: the map is a line along {table.name('x')!r}, as no column is y. If "
            f"one of {listing(map(repr, planar), 8)} is, name it with {setting('columns', 'y')}."
        )


@dataclass(frozen=True)
class _Column:
    """`groups` number the readings' places and times."""

    survey: Survey
    name: str
    groups: Array

    @property
    def table(self) -> Table:
        return self.survey.table

    @cached_property
    def codes(self) -> Array:
        """Of each reading's cell."""
        return np.asarray(codes_of(self.table, self.name)[self.survey.order])

    @cached_property
    def cells(self) -> list[str]:
        written = self.table.distinct(self.name)[1]
        return [written[code] for code in np.unique(self.codes[self.codes >= 0])]

    @cached_property
    def apart(self) -> Array:
        """The readings that it tells from another at the same place and time."""
        return told_apart(self.groups, self.codes)

    @property
    def separates(self) -> bool:
        """A few duplicates differ in their identifiers and other results, which says nothing."""
        if self._is_a_time_switched_off and holds_dates(self.table, self.name):
            return False
        is_a_class = len(self.cells) <= max(2, len(self.codes) / 4)
        return bool(self.apart.mean() >= 0.5 or (self.apart.any() and is_a_class))

    @property
    def holds_analytes(self) -> bool:
        known = {bare(cell) for cell in self.cells[:200] if _ANALYTES.fullmatch(bare(cell))}
        named = bool(_OF_ANALYTES & set(words_of(self.name))) and 1 < len(self.cells) < 200
        return len(known) > 1 or (named and not is_numeric(self.table, self.name))

    @property
    def remedy(self) -> str:
        choice = f"choose one with {setting('filter', self.name, self.cells[0])}"
        if is_numeric(self.table, self.name) or holds_dates(self.table, self.name):
            lacking = ["time"] if not self.survey.timed else []
            if is_numeric(self.table, self.name) and not self.survey.geography.spherical:
                lacking += list("xyz"[len(self.survey.axes) :][:1])
            for role in lacking:
                choice += f", or make it the {role} with {setting('columns', role, self.name)}"
        return f"{choice}."

    def refuse_if_wrong(self) -> None:
        if not self.apart.any() or self._is_a_time_switched_off:
            return
        if self.name in self.table.stated.dimensions and not _REPLICATES.search(bare(self.name)):
            problem = "is an extra dimension"
        elif self.holds_analytes and self.apart.mean() >= 0.5:
            problem = "holds several constituents"
        elif self.apart.mean() >= 0.5 and self._effect() > _OVERWHELMING:
            problem = "tells apart readings that differ more than the places do"
        else:
            return
        raise InputError(
            f"{self.table.source}: {self.name!r} {problem} ({listing(self.cells, 8)}), so one map "
            f"would mix them. To mend it, {self.remedy} To pool some, list each in the filter."
        )

    @property
    def _is_a_time_switched_off(self) -> bool:
        return self.table.options.columns.get("time") == ""

    def _effect(self) -> float:
        """The share of the variance that its classes explain within places, beyond chance."""
        from scipy.stats import f

        rows = self.apart & (self.codes >= 0)
        values = self.survey.readings.values[rows]
        values = np.log(values) if (values > 0).all() else values
        groups, classes = (groups_of([own[rows]]) for own in (self.groups, self.codes))
        fitted = classes.max()
        spare = len(values) - groups.max() - 1 - fitted
        if spare < 2 or 3 * (fitted + 1) > len(values) or not values.var():
            return 0.0
        within = values - _means(values, groups)
        effects = _means(within, classes)
        ratio = (effects.var() / fitted) / max((within - effects).var() / spare, 1e-300)
        return float(effects.var() / values.var()) if f.sf(ratio, fitted, spare) < 1e-3 else 0.0

    def advice(self, of_readings: bool) -> str:
        """The remedy, if it holds something that bears on a map. It may be a column of sites."""
        table = self.table
        name = self.name
        several = len(self.cells) > 1
        if not self.cells:
            return ""
        if _LEVELS & set(words_of(name)[-1:]) and several and not table.agency and self._is_level:
            return (
                f"It holds several levels, which are mapped as one. If that is wrong, {self.remedy}"
            )
        if several and self._holds_systems:
            return (
                f"It holds several zones or systems ({listing(self.cells, 4)}), whose coordinates "
                f"do not fit on one map. Give longitudes and latitudes, or {self.remedy}"
            )
        if several and set(map(key, self.cells)) in ({"n", "s"}, {"e", "w"}):
            return "If it holds hemispheres, write southern and western degrees as negative."
        if not of_readings:
            return ""
        if several and not self.survey.timed and holds_dates(table, name):
            if self._is_a_time_switched_off:
                return ""
            remedy = setting("columns", "time", name)
            return (
                f"It holds {len(self.cells)} dates, which make one map. For one each, use {remedy}."
            )
        if self.holds_analytes and not table.has("constituent"):
            return f"It seems to hold several constituents. If so, {self.remedy}"
        if not is_about_the_value(table, name):
            return ""
        if self._holds_other_units:
            remedy = setting("columns", "unit", name)
            return (
                f"It holds units ({listing(self.cells, 4)}). If they are the values', use {remedy}."
            )
        if self._holds_marks:
            role = "nondetect" if set(map(key, self.cells)) <= YES | NO else "qualifier"
            return f"It may mark non-detects. If so, use {setting('columns', role, name)}."
        if several and (unfit := self._unfit_for_a_map):
            return (
                f"It may mark rows that are no sound readings ({listing(unfit, 4)}), and they are "
                f"mapped. To leave them out, list the marks to keep in {setting('filter', name)}."
            )
        return ""

    @property
    def _holds_systems(self) -> bool:
        named = bool(_OF_A_SYSTEM & set(words_of(self.name)))
        coded = all(re.fullmatch(r"\d\d? ?[a-z]?|(epsg:)?\d{4,5}", key(c)) for c in self.cells)
        projected = np.abs(self.survey.readings.sites.points).max() > 1e5
        return named and coded and bool(projected)

    @property
    def _unfit_for_a_map(self) -> list[str]:
        """Its marks of a laboratory's check samples, or of readings that failed a check."""
        if len(self.cells) > 12:
            return []
        words = set(words_of(self.name))
        unfit = [cell for cell in self.cells if _CHECK_SAMPLE.fullmatch(key(cell))]
        if not words & {"type", "sample", "class", *_OF_QUALITY}:
            unfit = [cell for cell in unfit if len(cell) > 3]
        if words & _OF_QUALITY:
            unfit += [cell for cell in self.cells if _BAD.fullmatch(key(cell))]
        if words & {"valid", "validity"}:
            unfit += [cell for cell in self.cells if key(cell) in NO]
        return unfit

    @property
    def _is_level(self) -> bool:
        """A water level or a well's depth is a measurement, with as many values as rows."""
        return bool(self.apart.any()) or len(self.cells) <= len(self.codes) / 4

    @property
    def _holds_other_units(self) -> bool:
        cells = self.cells[:50]
        if self.table.has("unit") or not all(is_unit(cell) and cell[1:] for cell in cells):
            return False
        units = set(map(parse_unit, [*cells, *filter(None, [self.survey.unit])]))
        return len(units) > 1 and (len(cells) > 1 or self.table.options.units is not None)

    @property
    def _holds_marks(self) -> bool:
        """Codes or words for them; or yes and no, where the yeses have a few limits for values."""
        cells = self.cells[:50]
        readings = self.survey.readings
        if set(map(key, cells)) <= YES | NO:
            classes = [readings.values[self.codes == code] for code in np.unique(self.codes)]
            tied = [2 * len(np.unique(own)) <= len(own) and own.min() > 0 for own in classes]
            return any(tied) and not all(tied) and not readings.below.any()
        if is_numeric(self.table, self.name) or len(self.cells) > 20:
            return False
        marked = self.table.each(self.name, marks_nondetect)[self.survey.order]
        plainly = any(says_below(cell) or cell == "<" for cell in cells)
        short = all(len(cell) <= 4 for cell in cells) and len(cells) <= 8
        return bool((marked & ~readings.below).any()) and (plainly or short)


def _means(values: Array, groups: Array) -> Array:
    return np.asarray((np.bincount(groups, values) / np.bincount(groups))[groups])


def warn_of_results_below_their_limit(survey: Survey) -> None:
    table = survey.table
    if "quantitation_limit" in table.options.columns or survey.quantities:
        return
    for name in filter(is_quantitation_limit, table.further.get("limit", ())):
        try:
            limits = limits_in(table, name, survey.unit)[survey.order]
        except InputError:  # a limit in another kind of unit cannot be compared
            continue
        count = np.sum((survey.readings.values < limits) & ~survey.readings.below)
        if count:
            warn(
                f"{table.source}: {count} results are below their limit in {name!r}, and are used "
                "as they stand. To take them as non-detects, use "
                f"{setting('columns', 'quantitation_limit', name)}."
            )
