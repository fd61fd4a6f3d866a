"""What a result comes to, in plain sentences."""

from collections.abc import Iterable
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig.methods.state import Fault
from bayeskrig.report.parts import first_variable
from bayeskrig.report.words import names, number, readings_of, time_label

_ODD = 0.005  # the chance of a reading so far out, on one side, from the other sites


class Result(xr.DataTree):
    """A DataTree that a notebook shows with its findings."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        is_whole = self.is_root and "sensors" in self.children and "mean" in self.data_vars
        try:
            sentences = findings(first_variable(self)) if is_whole else []
        except (KeyError, ValueError, IndexError):  # the user has cut a part of it away
            sentences = []
        tree: str = super()._repr_html_()  # type: ignore[no-untyped-call]
        return as_html(sentences) + tree


def as_html(sentences: Iterable[str]) -> str:
    return "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)


def findings(result: xr.DataTree) -> list[str]:
    maps = result.to_dataset()
    readings = readings_of(result)
    timed = "time" in maps.dims
    last = maps.sel(time=readings["time"].max()) if timed else maps
    then = readings[readings["time"] == readings["time"].max()]
    unit = maps["mean"].attrs.get("units", "")
    when = f"At the last sampling ({time_label(last['time'].values[()])}), " if timed else ""
    sentences = [_extent(last, when, unit), *_exceedance(last, then, readings, unit)]
    sentences += [_course(maps.sel(time=readings["time"].unique()))] if timed else []
    sentences += [worth(result), held_out(result)]
    if odd := suspects(result):
        sentences.append(f"The readings of {names(odd)} deserve a second look.")
    return [own[0].upper() + own[1:] for own in sentences if own]


def _extent(last: xr.Dataset, when: str, unit: str) -> str:
    middle = last["q50" if last.attrs.get("transform") == 0 else "mean"]
    if not np.isfinite(middle).any():
        return f"{when}there were too few readings to make a map."
    top = last.isel(middle.argmax(...))
    place = ", ".join(f"{float(top[axis]):.6g}" for axis in "xyz" if axis in top.coords)
    return (
        f"{when}the map runs from {number(float(middle.min()))} to "
        f"{_with(float(middle.max()), unit)}. "
        f"It is highest at ({place}), where the 90% interval is {number(float(top['q05']))} to "
        f"{number(float(top['q95']))}."
    )


def _with(value: float, unit: str) -> str:
    return f"{number(value)} {unit}".strip()


def _exceedance(last: xr.Dataset, then: pd.DataFrame, every: pd.DataFrame, unit: str) -> list[str]:
    if "threshold" not in last.attrs:
        return []
    limit = f"{last.attrs['threshold']:g} {unit}".strip()
    above = then.loc[~then["nondetect"] & (then["value"] > last.attrs["threshold"]), "site"]
    sentences = [f"{names(above) or 'No site'} read above {limit}."]
    if "exceeded_area" in last and np.isfinite(last["exceeded_area"]):
        area, low, high = (float(last[f"exceeded_area{end}"]) for end in ("", "_q05", "_q95"))
        square = last["exceeded_area"].attrs["units"]
        sentences.append(
            f"About {_with(area, square)} exceeded {limit}, with a 90% interval of "
            f"{number(low)} to {number(high)}. "
            f"The mapped area is {_with(last.attrs['mapped_area'], square)}."
        )
    read, known = (own["site"].nunique() for own in (then, every))
    if read < known:
        alone = last.attrs.get("method") in ("kriging", "shared")
        sentences.append(
            f"Only {read} of the {known} sites were read then"
            + (
                ", and this method uses no earlier reading, so a high site that was not read is "
                "not counted"
                if alone
                else ""
            )
            + "."
        )
    return sentences


def _course(maps: xr.Dataset) -> str:
    if "exceeded_area" not in maps or maps.sizes["time"] < 2:
        return ""
    first, last = (maps.isel(time=k) for k in (0, -1))
    grew = last["exceeded_area_q05"] > first["exceeded_area_q95"]
    shrank = last["exceeded_area_q95"] < first["exceeded_area_q05"]
    change = "larger than" if grew else "smaller than" if shrank else "not clearly different from"
    return f"That area is {change} it was at first ({time_label(first['time'].values[()])})."


def worth(result: xr.DataTree) -> str:
    if "worth" not in result.children:
        return ""
    scores = result.children["worth"].to_dataset(inherit=False).to_dataframe()["rmse"]
    scale = " on the transformed scale" if "transform" in result.attrs else ""
    return (
        f"At held-out sites, the typical error{scale} is {number(scores['with'])} with the model, "
        f"and {number(scores['without'])} without it."
    )


def checks_of(result: xr.DataTree) -> pd.DataFrame | None:
    """The readings that were predicted from the other sites. `inside` is of the 90% interval."""
    if "held_out" not in result.children:
        return None
    checks = result.children["held_out"].to_dataset(inherit=False).to_dataframe()
    checks["site"] = readings_of(result)["site"].to_numpy()[checks["sensor_row"]]
    level = checks["probability"]
    partly = (level.clip(0.05, 0.95) - 0.05) / level.clip(1e-300)
    return checks.assign(inside=partly.where(checks["nondetect"], level.between(0.05, 0.95) * 1.0))


def held_out(result: xr.DataTree) -> str:
    checks = checks_of(result)
    if checks is None or checks["nondetect"].all():
        return ""
    found = checks[~checks["nondetect"]]
    error = _with(
        np.sqrt(np.mean((found["q50"] - found["value"]) ** 2)),
        result["mean"].attrs.get("units", ""),
    )
    if result.attrs.get("transform") == 0:
        logs = np.log(found["q50"] / found["value"])
        error = f"a factor of {np.exp(np.sqrt(np.mean(logs**2))):.2g}"
    return (
        f"Predicted from the other sites, a reading is typically off by {error}, and "
        f"{checks['inside'].mean():.0%} lie within their 90% interval."
    )


def suspects(result: xr.DataTree) -> dict[str, str]:
    """For each site that is under suspicion, why."""
    readings = readings_of(result)
    reasons: dict[str, list[str]] = {}
    marks = {"far from its neighbours and its own record": readings["outlier"]}
    if "fault" in readings:
        marks["taken for a spike, and down-weighted"] = readings["fault"] == Fault.SPIKE
        marks["biased, and corrected or down-weighted"] = readings["fault"] == Fault.BIASED
        marks["stuck, and left out"] = readings["fault"] == Fault.STUCK
    for meaning, marked in marks.items():
        for site, rows in readings[marked].groupby("site"):
            when = f", last at {time_label(rows['time'].iloc[-1])}" if "time" in result.dims else ""
            count = (
                f"{len(rows)} readings are" if len(rows) > 1 else f"{rows['value'].iloc[0]:g} is"
            )
            reasons.setdefault(site, []).append(f"{count} {meaning}{when}")
    checks = checks_of(result)
    if checks is not None:
        levels = checks[~checks["nondetect"]].groupby("site")["probability"]
        for site, level in levels.median()[levels.size() > 2].items():
            if min(level, 1 - level) < _ODD:
                side = "above" if level > 0.5 else "below"
                reasons.setdefault(site, []).append(f"it usually reads far {side} its neighbours")
    return {site: "; ".join(own) for site, own in reasons.items()}
