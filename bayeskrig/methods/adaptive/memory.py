"""What the adaptive filter carries from one time to the next, and how that becomes plain arrays."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from bayeskrig.methods.adaptive.fitting import Estimate
from bayeskrig.methods.adaptive.history import History
from bayeskrig.methods.adaptive.kriged.update import KrigingFit
from bayeskrig.methods.adaptive.simulated.field import Field
from bayeskrig.methods.adaptive.simulated.innovations import Innovations
from bayeskrig.methods.adaptive.simulated.state import PastMap, Simulated
from bayeskrig.methods.adaptive.skill import Blend
from blackbox.contract import Array


@dataclass(frozen=True, kw_only=True)
class Track:
    """What is known of one variable from its own readings.

    Attributes:
        history: The latest of them.
        seen: How many there have been in all.
        interval: The usual time between rounds, or NaN while there has been only one time.
        kriged: The fit of the map with no simulator.
        corrected: For a precomputed model, the fit of the kriging that has its output as a drift.
        forecast_logs: How well each weight of the two maps would have forecast the readings.
    """

    history: History
    seen: int = 0
    interval: float = np.nan
    kriged: KrigingFit = field(default_factory=lambda: KrigingFit(Estimate({}, {})))
    corrected: KrigingFit = field(default_factory=lambda: KrigingFit(Estimate({}, {})))
    blend: Blend = field(default_factory=Blend)
    forecast_logs: list[float] = field(default_factory=list)

    def numbers(self) -> dict[str, Any]:
        parts = {name: asdict(getattr(self, name)) for name in ("kriged", "corrected", "blend")}
        return {
            "seen": self.seen,
            "interval": self.interval,
            "forecast_logs": self.forecast_logs,
            **parts,
        }

    @classmethod
    def loaded(cls, numbers: Mapping[str, Any], history: History) -> "Track":
        kriged, corrected = (
            KrigingFit(**(numbers[name] | {"estimate": Estimate(**numbers[name]["estimate"])}))
            for name in ("kriged", "corrected")
        )
        return cls(
            history=history,
            seen=numbers["seen"],
            interval=numbers["interval"],
            kriged=kriged,
            corrected=corrected,
            blend=Blend(**numbers["blend"]),
            forecast_logs=numbers.get("forecast_logs", []),
        )


@dataclass(frozen=True, kw_only=True)
class Memory:
    """methods/stored.py lists the arrays that it is saved as.

    Attributes:
        time: When it holds.
        tracks: One for each variable that has been read.
        correlation: That between the noise of readings that share a sensor.
        simulated: For a model that can be run, the map that it carries.
        covariates: (2, q): the centre of each, and its effect for a coefficient of 1.
    """

    time: float
    tracks: Mapping[int, Track] = field(default_factory=dict)
    correlation: float = 0.0
    simulated: Simulated | None = None
    covariates: Array = field(default_factory=lambda: np.zeros((2, 0)))

    @property
    def interval(self) -> float:
        """That of the variable which is read most often, or NaN if none has one yet."""
        return min(
            (own.interval for own in self.tracks.values() if own.interval > 0), default=np.nan
        )

    def blend(self, variable: int = 0) -> Blend:
        return self.tracks[variable].blend if variable in self.tracks else Blend()

    def saved(self) -> dict[str, Array]:
        numbers: dict[str, Any] = {
            "time": self.time,
            "correlation": self.correlation,
            "tracks": {variable: track.numbers() for variable, track in self.tracks.items()},
        }
        arrays = {"covariates": self.covariates}
        for variable, track in self.tracks.items():
            arrays |= {f"history/{variable}/{n}": own for n, own in track.history.arrays().items()}
        own = self.simulated
        if own is not None:
            numbers["simulated"] = {
                "unfitted": own.unfitted,
                "share": own.share,
                "level": own.level,
                "settings": asdict(own.settings),
                "past_times": [earlier.time for earlier in own.past],
                "window": [{n: a.shape for n, a in block.arrays().items()} for block in own.window],
            }
            arrays |= {
                "field": own.field.packed(),
                "rate": own.rate.packed(),
                "coefficients": own.coefficients,
                "root": own.root,
                "shadows": own.shadows,
                "pull": own.pull,
                "relief": own.relief,
                "weight": own.weight,
                "opaque": own.opaque,
                "past": np.array([earlier.field.packed() for earlier in own.past]),
                "window": np.concatenate(
                    [[], *(a.ravel() for b in own.window for a in b.arrays().values())]
                ),
            }
        return arrays | {"numbers": np.array(json.dumps(numbers))}

    @classmethod
    def loaded(cls, arrays: Mapping[str, Array]) -> "Memory":
        numbers = json.loads(str(arrays["numbers"]))
        tracks = {}
        for variable, own in numbers["tracks"].items():
            columns = {
                entry.name: arrays[f"history/{variable}/{entry.name}"] for entry in fields(History)
            }
            tracks[int(variable)] = Track.loaded(own, History(**columns))
        return cls(
            time=numbers["time"],
            tracks=tracks,
            correlation=numbers["correlation"],
            simulated=_simulated(arrays, numbers["simulated"]) if "simulated" in numbers else None,
            covariates=arrays["covariates"],
        )


def _simulated(arrays: Mapping[str, Array], numbers: Mapping[str, Any]) -> Simulated:
    count = len(arrays["coefficients"])
    window = []
    start = 0
    for shapes in numbers["window"]:
        block = {}
        for name, shape in shapes.items():
            stop = start + int(np.prod(shape))
            block[name] = arrays["window"][start:stop].reshape(shape)
            start = stop
        window.append(Innovations(**block))
    past = zip(numbers["past_times"], arrays["past"], strict=True)
    return Simulated(
        field=Field.unpacked(arrays["field"], count),
        rate=Field.unpacked(arrays["rate"], count),
        coefficients=arrays["coefficients"],
        root=arrays["root"],
        shadows=arrays["shadows"],
        pull=arrays["pull"],
        relief=arrays["relief"],
        weight=arrays["weight"],
        opaque=arrays["opaque"],
        settings=Estimate(**numbers["settings"]),
        window=tuple(window),
        unfitted=numbers["unfitted"],
        share=numbers["share"],
        level=numbers["level"],
        past=tuple(PastMap(time, Field.unpacked(columns, count)) for time, columns in past),
    )
