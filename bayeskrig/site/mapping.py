"""Mapping one constituent, round by round."""

import logging
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from bayeskrig.decide import plumes
from bayeskrig.decide.totals import JOINT_DRAWS
from bayeskrig.errors import BayeskrigWarning, InputError, RunError
from bayeskrig.io.grids.layout import grid_around
from bayeskrig.io.tables.dates import in_rounds
from bayeskrig.options.source import Source
from bayeskrig.options.study import Options
from bayeskrig.run.build import build_job
from bayeskrig.run.records import Notes, run_times
from bayeskrig.run.result import assemble
from bayeskrig.run.validation.glance import with_held_out
from bayeskrig.site.constituents import Constituent
from bayeskrig.study.auto.settle import chosen
from bayeskrig.study.study import Study
from bayeskrig.study.surveys import SurveyReader
from blackbox.contract import Array

FEWEST_WELLS = 3
_NODES = 2000
_MOST_ROUNDS = 40
_ROUND_DAYS = (0, 3, 7, 14, 45, 75, 150, 300, 600, 1500)  # each a little under a usual interval
_TURNOUT = 0.7  # of a year's wells, which three rounds in four must have
# A few wells can miss a plume's peak, and so make any other scale look as good as the log.
_TRANSFORMS: dict[str, str | float] = {"head": 1.0, "concentration": "log"}
_MARGIN = 0.05  # of the wells' span, by which the map reaches past them


@dataclass(frozen=True)
class Mapped:
    """`plume` has the draws (times, MEASURES, K), with NaN at a time that has too few wells."""

    study: Study
    result: xr.DataTree
    plume: Array | None


def region_of(constituents: list[Constituent]) -> Any:
    """The outline; or else the wells' hull, since beyond them a plume would be all guesswork."""
    if constituents[0].geography.outline is not None:
        return constituents[0].geography.outline
    points = pd.concat([own.rows[["x", "y"]] for own in constituents]).drop_duplicates().to_numpy()
    return shapely.multipoints(points).convex_hull.buffer(_MARGIN * np.ptp(points, axis=0).max(), 4)


def round_length(rows: pd.DataFrame) -> float:
    """The shortest that gives few enough rounds, each with most of the wells that a year has."""
    times = rows["time"].to_numpy()
    if times.dtype.kind != "M":
        return 0.0 if len(np.unique(times)) <= _MOST_ROUNDS else np.ptp(times) / _MOST_ROUNDS

    def wells(days: float) -> pd.Series:
        return rows.groupby(in_rounds(times, days))["site"].nunique()

    usual = wells(300).median()
    for days in _ROUND_DAYS:
        if len(counts := wells(days)) <= _MOST_ROUNDS and counts.quantile(0.25) >= _TURNOUT * usual:
            break
    return float(days)


def plume_limit(constituent: Constituent) -> float | None:
    """With no limit given, a plume is where the constituent could be detected."""
    limits = constituent.rows.loc[constituent.rows["nondetect"], "value"]
    if constituent.limit is None and len(limits) and constituent.kind == "concentration":
        return float(limits.quantile(0.5, interpolation="lower"))
    return constituent.limit


def map_constituent(
    constituent: Constituent, region: Any, length: float | None, seed: int
) -> Mapped | str:
    """Or why it has no map. Its warnings are kept with it, as its notes."""
    rows = constituent.rows
    if rows["nondetect"].all():
        return "it was never detected"
    if len(rows[["x", "y"]].drop_duplicates()) < FEWEST_WELLS:
        return f"it was read at fewer than {FEWEST_WELLS} places"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayeskrigWarning)
        try:
            mapped = _mapped(constituent, _study(constituent, region, length, seed))
        except (InputError, RunError, np.linalg.LinAlgError) as error:
            return str(error)
        except Exception as error:  # a fault of ours in one must not cost the others
            logging.getLogger(__name__).debug("mapping %s failed", constituent.title, exc_info=True)
            return f"an error stopped it: {type(error).__name__}: {error}"
    # A row here is one of the constituent's own, so its number would mislead.
    notes = [str(own.message) for own in caught if " row" not in str(own.message)]
    mapped.result.attrs["notes"] = "\n".join(dict.fromkeys(notes))
    mapped.result.attrs["title"] = constituent.title
    return mapped


def _study(constituent: Constituent, region: Any, length: float | None, seed: int) -> Study:
    geography = constituent.geography
    rows = constituent.rows.assign(unit=constituent.unit)
    if geography.spherical:
        rows = rows.rename(columns={"x": "longitude", "y": "latitude"})
    else:
        rows = rows.assign(coordinate_units=geography.stated_unit)
    source = Source(
        rows,
        round=round_length(constituent.rows) if length is None else length,
        crs=None if geography.crs is None else geography.crs.to_wkt(),
        outline=region,
        missing=(),
    )
    is_head = constituent.kind == "head"
    options = Options(
        auto=True,
        seed=seed,
        threshold=None if is_head else plume_limit(constituent),
        transform=_TRANSFORMS.get(constituent.kind),
    )
    grid = grid_around(np.reshape(region.bounds, (2, 2)), _NODES, geography.spherical)
    reader = SurveyReader(source, grid, None, quiet=True)
    return chosen(Study(reader=reader, options=options))


def _mapped(constituent: Constituent, study: Study) -> Mapped:
    job = replace(build_job(study), draws_totals=False)
    areas = job.places.areas
    assert areas is not None
    limit = -np.inf if study.options.threshold is None else study.options.threshold
    plume = np.full((len(job.times), len(plumes.MEASURES), JOINT_DRAWS), np.nan)
    records = []
    state = job.method.start()
    for number, (state, record) in enumerate(run_times(job, state, job.times, Notes(True))):  # noqa: B020
        records.append(record)
        wells = len(job.survey.at(job.times[number]).places()[0])
        if constituent.kind == "concentration" and state.joint and wells >= FEWEST_WELLS:
            places, sites = job.places.sites(job.times[number])
            rng = np.random.default_rng([study.options.seed, number])
            draws = job.summary.transform.inverse(state.joint(sites, rng, JOINT_DRAWS))
            lengths = study.domain.embed(sites.points)
            plume[number] = plumes.measures(draws, sites.points, lengths, areas[places], limit)
    result = with_held_out(assemble(job, records, state).load(), study)
    return Mapped(study, result, plume if constituent.kind == "concentration" else None)
