"""The report of `assess`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig import __version__
from bayeskrig.io.gis.backdrops import Backdrop
from bayeskrig.report.html import filled
from bayeskrig.report.summary import held_out, suspects
from bayeskrig.report.views import VALUES, as_numbers, backdrop_of, rounded, sites_of, view_of
from bayeskrig.report.words import chance, names, natural, number, time_label

_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)
_ROUNDS = {1: "", 2: "second ", 3: "third ", 4: "fourth "}
_METRES_IN_A_DEGREE = 111_195


@dataclass(frozen=True)
class Part:
    """One constituent in one aquifer, with its readings on their own dates, and any maps."""

    title: str
    name: str
    aquifer: str
    kind: str
    unit: str
    limit: float | None
    readings: pd.DataFrame
    result: xr.DataTree | None

    def rows_of(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["constituent"] == self.name) & (table["aquifer"] == self.aquifer)]


@dataclass(frozen=True)
class Site:
    """All that the report shows. The tables are those of an `Assessment`."""

    title: str
    parts: Sequence[Part]
    trends: pd.DataFrame
    plumes: pd.DataFrame
    network: pd.DataFrame
    unmapped: Mapping[str, str]
    notes: Sequence[str]
    loss: float
    backdrop: Backdrop | None


def site_findings(site: Site) -> list[str]:
    return [f"{title}: {' '.join(own)}" for title, own in _findings(site).items()]


def _findings(site: Site) -> dict[str, list[str]]:
    """Those that exceed their limit come first, and the water levels last."""
    exceeding = {
        own.title: (own.rows_of(site.trends)["status"] == "exceeds").sum() for own in site.parts
    }
    found = {}
    for part in sorted(site.parts, key=lambda own: (own.kind == "head", -exceeding[own.title])):
        sentences = [_flow(part)] if part.kind == "head" else _status(part, site)
        if not part.readings["nondetect"].all():
            sentences += [_trends(part.rows_of(site.trends)), _plume(part.rows_of(site.plumes))]
            sentences += (
                [f"It has no map: {site.unmapped[part.title]}."] if part.result is None else []
            )
        found[part.title] = list(filter(None, sentences))
    for title in site.unmapped.keys() - found.keys():
        found[title] = [f"It could not be read: {site.unmapped[title]}"]
    for aquifer, rows in site.network.groupby("aquifer"):
        found[f"Sampling ({aquifer})" if aquifer else "Sampling"] = _sampling(rows, site.loss)
    return found


def _status(part: Part, site: Site) -> list[str]:
    wells = part.rows_of(site.trends)
    if part.readings["nondetect"].all():
        return ["It was never detected."]
    given_up = (~wells["current"]).sum()
    wells = wells[wells["current"]]
    sentences = []
    if part.limit is not None:
        above = wells.loc[wells["status"] == "exceeds", "site"]
        limit = f"{part.limit:g} {part.unit}".strip()
        listed = f": {names(above)}" if len(above) else ""
        sentences.append(
            f"When last read, {len(above)} of {len(wells)} wells exceeded {limit}{listed}."
        )
        if len(blind := wells.loc[wells["status"] == "detection limit too high", "site"]):
            sentences.append(f"At {names(blind)} the detection limit was above that.")
    detected = wells[~wells["last_nondetect"].astype(bool)]
    if len(detected):
        top = detected.loc[detected["last_value"].idxmax()]
        amount = f"{number(top['last_value'])} {part.unit}".strip()
        sentences.append(
            f"The highest latest result is {amount}, at {top['site']} "
            f"({time_label(top['last_time'])})."
        )
    if given_up:
        sentences.append(f"Wells that are no longer read ({given_up}) are not counted here.")
    return sentences


def _trends(wells: pd.DataFrame) -> str:
    wells = wells[wells["current"]]
    turned = (wells["recent_trend"] == "rising") & (wells["trend"] != "rising")
    kinds = {
        "rising at": wells["trend"] == "rising",
        "lately rising at": turned,
        "falling at": wells["trend"] == "falling",
    }
    said = [f"{kind} {names(wells.loc[own, 'site'])}" for kind, own in kinds.items() if own.any()]
    return f"It is {'; '.join(said)}." if said else "No well has a clear trend."


def _plume(rounds: pd.DataFrame) -> str:
    if not len(rounds) or pd.isna(rounds["limit"].iloc[-1]):
        return ""
    last = rounds.iloc[-1]
    limit = f"{last['limit']:g} {last['unit']}".strip()
    if not last["area_q95"]:
        return f"By {time_label(last['time'])} next to none of the map was above {limit}."
    area = f"{number(last['area'])} {last['area_unit']}"
    interval = f"{number(last['area_q05'])} to {number(last['area_q95'])}"
    shrinking = last["chance_shrinking"]
    course = (
        ""
        if pd.isna(shrinking)
        else f", and the chance that it is shrinking is {chance(shrinking)}"
    )
    sentence = f"The plume above {limit} covers {area} ({interval}){course}."
    if "×" in last["mass_unit"]:  # which is no unit of mass, for want of one of length
        return sentence
    interval = f"{number(last['mass_q05'])} to {number(last['mass_q95'])}"
    mass = f"{number(last['mass'])} {last['mass_unit']}"
    return f"{sentence} Within the map it holds {mass} ({interval})."


def _flow(part: Part) -> str:
    """From the mean slope of the last map."""
    if part.result is None:
        return ""
    heads = part.result["mean"].isel(time=-1)
    slopes = np.array([float(heads.differentiate(axis).mean()) for axis in "xy"])
    length = heads["x"].attrs.get("units", "")
    if length == "degrees_east":
        slopes /= _METRES_IN_A_DEGREE * np.array([np.cos(np.radians(float(heads["y"].mean()))), 1])
        length = "m"
    if not np.hypot(*slopes) > 0:
        return ""
    towards = _COMPASS[round(np.degrees(np.arctan2(*-slopes)) / 45) % 8]
    unit = f" {part.unit} per {length}" if part.unit and length and part.unit != length else ""
    return (
        f"On the whole the water flows {towards}, down a gradient of {np.hypot(*slopes):.2g}{unit}."
    )


def _sampling(rows: pd.DataFrame, loss: float) -> list[str]:
    dropped = rows.loc[rows["advice"] == "drop", "site"]
    every = int(rows["every"].max())
    new = rows[rows["advice"] == "new"].iloc[0]
    going = f"{names(dropped)} could go" if len(dropped) else "no well can go"
    rest = "the rest" if len(dropped) else "they"
    staying = f"{rest} {'must' if every == 1 else 'could'} be read at every {_ROUNDS[every]}round"
    # A thousandth of the site's width is as near as anyone will drill.
    decimals = max(3 - int(np.log10(np.ptp(rows[["x", "y"]].to_numpy(), axis=0).max())), 0)
    return [
        f"If the maps' error may grow by {loss:.0%}, {going}, and {staying}.",
        f"A new well would help most at ({new['x']:.{decimals}f}, {new['y']:.{decimals}f}).",
    ]


def render_site(site: Site) -> str:
    budget = VALUES // max(sum(own.result is not None for own in site.parts), 1)
    findings = _findings(site)
    parts = sorted(site.parts, key=lambda own: list(findings).index(own.title))
    times = pd.concat([own.readings["time"] for own in parts])
    mapped = {own.title: own.result for own in parts if own.result is not None}
    content = {
        "title": site.title,
        "findings": findings,
        "titles": [own.title for own in parts],
        "results": len(times),
        "wells": site.trends["site"].nunique(),
        "span": (time_label(times.min()), time_label(times.max())),
        "grids": _grids(site, parts),
        "network": site.network.astype(object).where(site.network.notna(), None).to_dict("records"),
        "loss": site.loss,
        "suspects": [(t, *pair) for t, own in mapped.items() for pair in suspects(own).items()],
        "notes": [
            *site.notes,
            *(f"{t}: {n}" for t, own in mapped.items() for n in own.attrs["notes"].splitlines()),
        ],
        "choices": {title: own.attrs["choices"] for title, own in mapped.items()},
        "version": __version__,
    }
    data = {
        "views": [_view(own, site, budget) for own in parts],
        "backdrop": backdrop_of(site.backdrop),
        "tables": {name: _table(getattr(site, name)) for name in ("trends", "plumes", "network")},
    }
    return filled("site.html", content, data)


def _table(table: pd.DataFrame) -> list[list[Any]]:
    def cell(value: Any) -> Any:
        if isinstance(value, pd.Timestamp):
            return time_label(value)
        if isinstance(value, float):
            return "inf" if np.isinf(value) else rounded([value], 9)[0]
        return None if pd.isna(value) else value

    return [list(table), *(list(map(cell, row)) for row in table.to_numpy(dtype=object).tolist())]


def _grids(site: Site, parts: Sequence[Part]) -> list[dict[str, Any]]:
    """For each aquifer, a row for each well and a column for each constituent."""
    grids = []
    for aquifer in sorted({own.aquifer for own in parts}):
        columns = [(k, own) for k, own in enumerate(parts) if own.aquifer == aquifer]
        cells = [own.rows_of(site.trends).set_index("site").to_dict("index") for _, own in columns]
        wells = sorted({name for own in cells for name in own}, key=natural)
        rows = {name: [own.get(name) for own in cells] for name in wells}
        grids.append({"aquifer": aquifer, "columns": columns, "rows": rows})
    return grids


def _view(part: Part, site: Site, budget: int) -> dict[str, Any]:
    wells = sites_of(part.readings, "")
    view: dict[str, Any] = {"name": part.title, "unit": part.unit, "shape": "none"}
    if part.result is None:
        dates = part.readings["time"].dtype.kind == "M"
        view |= {
            "times": [""],
            "when": [],
            "opening": 0,
            "layers": [""],
            "maps": {},
            "dates": dates,
        }
        view |= {"captions": ["x", "y"], "outline": [], "x": [], "y": [], "limit": part.limit}
    else:
        view = view_of(part.result, part.title, budget) | {"check": held_out(part.result)}
        ends = as_numbers(part.result["time"].values)
        starts = dict(zip(ends, [None, *ends], strict=False))
        view["rounds"] = [(starts[end], end) for end in view["when"]]
        bands = {own["name"]: own["band"] for own in view["sites"]}
        wells = [
            own | {"band": _on_its_dates(bands.get(own["name"]), own["time"])} for own in wells
        ]
    trends = part.rows_of(site.trends).set_index("site")
    for well in wells:
        row = trends.loc[well["name"]]
        well["note"] = _about_a_well(row, part.kind)
        if pd.notna(row["rate"]):
            well["line"] = {"level": float(row["level"]), "rate": float(row["rate"])}
    own = site.network[site.network["aquifer"] == part.aquifer]
    return view | {
        "sites": wells,
        "head": part.kind == "head",
        "logSeries": part.kind == "concentration",
        "limitName": "limit" if part.limit is not None else "usual detection limit",
        "courses": _courses(part.rows_of(site.plumes)),
        "proposed": own.loc[own["advice"] == "new", ["x", "y"]].to_numpy(float).tolist(),
    }


def _on_its_dates(band: dict[str, Any] | None, times: list[Any]) -> dict[str, Any] | None:
    """A round is dated by its last sample, which may be months after this well's."""
    if band is None:
        return None
    return band | {"time": [times[k - 1] for k in np.searchsorted(times, band["time"], "right")]}


def _about_a_well(row: pd.Series, kind: str) -> str:
    per = row["rate_unit"].removeprefix("natural log ")
    sentences = []
    for prefix, period in (("", "Over the whole record"), ("recent_", "Lately")):
        rates = row[[f"{prefix}rate{end}" for end in ("", "_q05", "_q95")]].to_numpy(float)
        if np.isnan(rates[0]):
            continue
        if kind == "concentration":
            rates, per_time = 100 * np.expm1(np.minimum(rates, 20)), f"% {per}"
        else:
            per_time = f" {per}"
        rate, low, high = (f"{'+' if own > 0 else ''}{number(own)}" for own in rates)
        sentence = f"{period} it is {row[f'{prefix}trend']}: {rate}{per_time} ({low} to {high})"
        if row[f"{prefix}trend"] == "falling" and pd.notna(life := row[f"{prefix}half_life"]):
            sentence += f", a half-life of {number(life)}" + (" years" if per == "per year" else "")
        sentences.append(f"{sentence}. Mann-Kendall's p is {row[f'{prefix}mann_kendall_p']:.2g}.")
    if pd.notna(row["meets_limit"]):
        late = row["meets_limit_q95"]
        late = time_label(late) if pd.notna(late) else "far later"
        interval = f"{time_label(row['meets_limit_q05'])} to {late}"
        sentences.append(
            f"If that goes on, it meets the limit at {time_label(row['meets_limit'])} ({interval})."
        )
    return (
        " ".join(sentences) or "It has too few sampling dates, or too few detections, for a trend."
    )


def _courses(rounds: pd.DataFrame) -> list[dict[str, Any]]:
    if not len(rounds):
        return []
    last = rounds.iloc[-1]
    length = last["area_unit"].removesuffix("²")
    kinds = {
        "area": ("Area", last["area_unit"]),
        "mass": ("Mass", last["mass_unit"]),
        "spread": ("Spread about the centre", length),
        "centre_x": ("Centre, in x", ""),
        "centre_y": ("Centre, in y", ""),
    }
    if pd.isna(last["limit"]):
        del kinds["area"]
    return [
        {
            "title": title,
            "unit": unit,
            "log": bool(name == "mass" and (rounds["mass_q05"] > 0).all()),
            "time": as_numbers(rounds["time"]),
            **{
                r: rounded(rounds[name + end], 8)
                for r, end in (("middle", ""), ("low", "_q05"), ("high", "_q95"))
            },
        }
        for name, (title, unit) in kinds.items()
    ]
