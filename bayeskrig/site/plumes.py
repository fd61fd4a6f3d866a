"""The table of each plume over time."""

import warnings
from typing import Any

import numpy as np

from bayeskrig.decide.plumes import MEASURES, chance_of_shrinking
from bayeskrig.decide.totals import TOTAL_LEVELS
from bayeskrig.io.units import length_factor, parse_unit
from bayeskrig.site.constituents import Constituent
from bayeskrig.site.mapping import Mapped
from bayeskrig.site.trends import RECENT

_NAMES = ["mass" if name == "amount" else name for name in MEASURES]
_IN_A_CUBIC_METRE = {"mass per volume": (1.0, "kg"), "activity per volume": (1e3, "Bq")}
COLUMNS = (
    *("constituent", "aquifer", "time", "wells", "limit", "unit"),
    *(name + end for name in _NAMES for end in TOTAL_LEVELS),
    *("chance_shrinking", "chance_mass_falling", "area_unit", "mass_unit"),
)


def plumes_of(
    constituent: Constituent, mapped: Mapped, depth: float | None
) -> list[dict[str, Any]]:
    """`depth` is that of the water alone: the aquifer's thickness times its porosity."""
    if mapped.plume is None:
        return []
    study = mapped.study
    factor, mass_unit = _mass_unit(constituent, depth)
    drawn = np.flatnonzero(~np.isnan(mapped.plume[:, 0, 0]))
    times = study.clock(study.times[drawn]) if len(drawn) else np.zeros(0)
    draws = mapped.plume[drawn]
    draws[:, 1] *= factor
    rows = []
    for k, time in enumerate(study.times[drawn]):
        row = {
            "constituent": constituent.name,
            "aquifer": constituent.aquifer,
            "time": time,
            "wells": len(set(study.survey.at(time).names)),
            "limit": study.options.threshold,
            "unit": constituent.unit,
            "area_unit": (constituent.geography.length_unit or "map units") + "²",
            "mass_unit": mass_unit,
        }
        with warnings.catch_warnings(action="ignore"):  # no draw may have a plume, and so a centre
            quantiles = np.nanquantile(draws[k], list(TOTAL_LEVELS.values()), axis=1)
        for end, values in zip(TOTAL_LEVELS, quantiles, strict=True):
            row |= {name + end: value for name, value in zip(_NAMES, values, strict=True)}
        recent = slice(max(k + 1 - RECENT, 0), k + 1)
        if study.options.threshold is not None:
            row["chance_shrinking"] = chance_of_shrinking(times[recent], draws[recent, 0])
        row["chance_mass_falling"] = chance_of_shrinking(times[recent], draws[recent, 1])
        rows.append(row)
    return rows


def _mass_unit(constituent: Constituent, depth: float | None) -> tuple[float, str]:
    """What takes a concentration times an area to a mass, and that mass's unit.

    The depth is in the coordinates' unit, or with longitudes in metres.
    """
    length = constituent.geography.length_unit
    unit = parse_unit(constituent.unit)
    known = _IN_A_CUBIC_METRE.get(unit.kind.partition(",")[0])
    if known is None or parse_unit(length).kind != "length":
        length = length or "map units"
        space = f"{length}² × m" if constituent.geography.spherical else f"{length}³"
        space = space if depth else f"{length}²"
        return depth or 1.0, f"{constituent.unit or 'value'} × {space}"
    metres = length_factor(length, "m")
    factor = known[0] * unit.scale * metres**2
    if depth is None:
        return factor, f"{known[1]} per m of water"
    return factor * depth * (1 if constituent.geography.spherical else metres), known[1]
