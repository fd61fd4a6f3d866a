"""What a filter found out about the model and the sensors, as part of the result."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayeskrig.errors import warn
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.times import label
from bayeskrig.kriging.transform import Transform
from bayeskrig.methods.state import Fault
from blackbox.contract import Array

_Z90 = float(special.ndtri(0.95))
_MOST_NAMED = 10
_WITH_AND_WITHOUT = ("with", "without")


def worth_of(held_out: Array, values: Array, transform: Transform) -> xr.Dataset | None:
    """Scores at the held-out sites, on the transformed scale.

    `held_out` (2, 2, m) has the mean and the variance of each reading, with the model and without.
    """
    scored = np.isfinite(held_out).all(axis=(0, 1))
    if not scored.any():
        return None
    means = held_out[:, 0, scored]
    errors = transform.forward(values[scored]) - means
    inside = errors**2 <= _Z90**2 * held_out[:, 1, scored]
    high = means >= np.quantile(means, 0.9, axis=1, keepdims=True)
    scores = {
        "rmse": (np.sqrt((errors**2).mean(axis=1)), "root mean square error at held-out sites"),
        "coverage": (inside.mean(axis=1), "share of those readings inside their 90% interval"),
        "high_coverage": (
            (inside & high).sum(axis=1) / high.sum(axis=1),
            "the same, in the highest tenth of the predictions",
        ),
    }
    return xr.Dataset(
        {name: ("model", row, {"long_name": meaning}) for name, (row, meaning) in scores.items()},
        {"model": np.array(_WITH_AND_WITHOUT, object)},
        {"readings": int(scored.sum())},
    )


def worth_in_words(worth: xr.DataTree, transformed: bool) -> str:
    own, plain = (worth.to_dataset().sel(model=name) for name in _WITH_AND_WITHOUT)
    scale = " on the transformed scale" if transformed else ""
    return (
        f"at held-out sites, the RMSE{scale} is {own['rmse']:.3g} with the model and "
        f"{plain['rmse']:.3g} without; 90% intervals cover {own['coverage']:.0%} and "
        f"{plain['coverage']:.0%}"
    )


def fault_variables(faults: Array) -> dict[str, Any]:
    """From (2, m): each reading's `Fault`, and how far off it is."""
    flags = {
        "long_name": "what the filter found wrong with the reading",
        "flag_values": np.array(list(Fault), np.int8),
        "flag_meanings": " ".join(fault.name.lower() for fault in Fault),
    }
    offset = {"long_name": "how far a spike or a biased reading is off, on the transformed scale"}
    return {
        "fault": ("reading", np.nan_to_num(faults[0]).astype(np.int8), flags),
        "fault_offset": ("reading", np.nan_to_num(faults[1]), offset),
    }


def name_faulty_sensors(survey: Survey, faults: Array) -> None:
    """A stuck sensor is named if it ever was, and a biased one if it still is at the end."""
    points, place = survey.places()
    last = len(place) - 1 - np.unique(place[::-1], return_index=True)[1]
    still_biased = faults[0, last] == Fault.BIASED
    found = {
        "stuck, so their repeated readings were left out": faults[0] == Fault.STUCK,
        "biased, so they were corrected or down-weighted": (faults[0] == Fault.BIASED)
        & still_biased[place],
    }
    for meaning, flagged in found.items():
        rows = np.flatnonzero(flagged)
        firsts = np.sort(rows[np.unique(place[rows], return_index=True)[1]])
        names = []
        for row in firsts[:_MOST_NAMED]:
            where = ", ".join(f"{coordinate:g}" for coordinate in points[place[row]])
            names.append(f"{survey.names[row] or f'({where})'} from {label(survey.times[row])}")
        if len(firsts) > _MOST_NAMED:
            names.append(f"{len(firsts) - _MOST_NAMED} more")
        if names:
            warn(f"these sensors look {meaning}: {'; '.join(names)}")
