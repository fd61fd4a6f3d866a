"""The table of wells that could go, and of places for new ones."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig.decide.network import Watched, staleness, thin
from bayeskrig.kriging.covariances.base import Pairs
from bayeskrig.kriging.data import Sites
from bayeskrig.site.constituents import Constituent
from bayeskrig.site.mapping import Mapped
from bayeskrig.study.auto.settle import glance
from bayeskrig.study.auto.trials import aside
from blackbox.contract import Array

COLUMNS = ("aquifer", "site", "x", "y", "advice", "reason", "loss", "every", "gain")
_NODES = 400
_ACTIVE = 3  # rounds. A well that missed so many has been given up already
_MOST_FITTED = 3000  # readings


def network_of(
    maps: Sequence[tuple[Constituent, Mapped]], needed: Collection[str], loss: float
) -> list[dict[str, Any]]:
    """For one aquifer, whose maps share a grid. The `needed` wells stay whatever they add."""
    first = maps[0][1].study
    inside = np.flatnonzero(first.survey.geography.inside(first.domain.points))
    nodes = np.sort(np.random.default_rng(0).permutation(inside)[:_NODES])
    last = max(own.rows["time"].max() for own, _ in maps)
    watched = [own for _, mapped in maps if (own := _watched(mapped, nodes, last))]
    if not watched:
        return []
    thinning = thin(watched, needed, loss)
    places = pd.concat([own.rows for own, _ in maps]).groupby("site")[["x", "y"]].last()
    rows: list[dict[str, Any]] = []
    for site in sorted({name for own in watched for name in own.wells}):
        row = {"site": site, **places.loc[site]}
        if site in thinning.dropped:
            row |= {"advice": "drop", "reason": "its neighbours stand in for it"}
            row["loss"] = thinning.dropped[site]
        else:
            reason = "it exceeds a limit, or is rising" if site in needed else "the maps need it"
            row |= {"advice": "keep", "reason": reason, "every": thinning.every}
            row["loss"] = thinning.loss
        rows.append(row)
    gains = np.mean([own.gains() for own in watched], axis=0)
    x, y = first.domain.points[nodes[gains.argmax()]]
    reason = "it removes the most doubt, above all near the limits"
    rows.append(
        {"site": "", "x": x, "y": y, "advice": "new", "reason": reason, "gain": gains.max()}
    )
    return [{"aquifer": maps[0][0].aquifer, **row} for row in rows]


def _watched(mapped: Mapped, nodes: Array, last: Any) -> Watched | None:
    """None if it has too few readings to go by, or is no longer sampled."""
    study = mapped.study
    survey = study.survey
    recent = survey.all_times[-_ACTIVE:]
    in_space = study.changing(method="shared", covariance=None, barrier=False)
    with aside(in_space) as quiet:
        trial = glance(quiet, _MOST_FITTED)
    if trial is None or last - recent[-1] > recent[-1] - recent[0]:
        return None
    fit = trial.fit
    rows = pd.DataFrame({"time": survey.times, "site": survey.names, "value": fit.readings.values})
    active = rows[rows["time"] >= recent[0]].drop_duplicates("site")
    points = np.vstack([survey.readings.sites.points[active.index], study.domain.points[nodes]])
    sites = fit.model.locate(Sites.at(points))
    found = fit.parameters
    series = rows[~fit.readings.below].pivot_table("value", "time", "site")
    series = series.reindex(survey.all_times).to_numpy()
    doubt = np.ones(len(nodes))
    if "exceedance" in mapped.result:
        chance = mapped.result.to_dataset()["exceedance"].values[-1].ravel()[nodes]
        doubt = 0.02 + np.nan_to_num(chance * (1 - chance))
    return Watched(
        active["site"].tolist(),
        found.covariance.at(Pairs(sites, sites), found.range),
        found.nugget,
        staleness(series / np.sqrt(found.variance) / fit.likelihood.unit, found.nugget),
        doubt,
    )
