"""What the adaptive filter carries from one time to the next, and how that becomes plain arrays."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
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
class Memory:
    """methods/stored.py lists the arrays that it is saved as.

    Attributes:
        time: When it holds.
        history: The latest readings, or None before the first.
        seen: How many readings there have been in all.
        interval: The usual time between rounds, or NaN while there has been only one time.
        correlation: That between the noise of readings that share a sensor.
        kriged: The fit of the map with no simulator.
        corrected: For a precomputed model, the fit of the kriging that has its output as a drift.
        simulated: For a model that can be run, the map that it carries.
        covariates: (2, q): the centre of each, and its effect for a coefficient of 1.
    """

    time: float
    history: History | None = None
    seen: int = 0
    interval: float = np.nan
    correlation: float = 0.0
    kriged: KrigingFit = field(default_factory=lambda: KrigingFit(Estimate({}, {})))
    corrected: KrigingFit = field(default_factory=lambda: KrigingFit(Estimate({}, {})))
    simulated: Simulated | None = None
    covariates: Array = field(default_factory=lambda: np.zeros((2, 0)))
    blend: Blend = field(default_factory=Blend)

    def saved(self) -> dict[str, Array]:
        numbers: dict[str, Any] = {
            "time": self.time,
            "seen": self.seen,
            "interval": self.interval,
            "correlation": self.correlation,
            "kriged": asdict(self.kriged),
            "corrected": asdict(self.corrected),
            "blend": asdict(self.blend),
        }
        arrays = {"covariates": self.covariates}
        if self.history is not None:
            arrays |= {f"history/{name}": values for name, values in self.history.arrays().items()}
        own = self.simulated
        if own is not None:
            numbers["simulated"] = {
                "weight": own.weight,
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
                "past": np.array([earlier.field.packed() for earlier in own.past]),
                "window": np.concatenate(
                    [[], *(a.ravel() for b in own.window for a in b.arrays().values())]
                ),
            }
        return arrays | {"numbers": np.array(json.dumps(numbers))}

    @classmethod
    def loaded(cls, arrays: Mapping[str, Array]) -> "Memory":
        numbers = json.loads(str(arrays["numbers"]))
        columns = {
            n.removeprefix("history/"): a for n, a in arrays.items() if n.startswith("history/")
        }
        fits = {
            name: KrigingFit(
                **(numbers[name] | {"estimate": Estimate(**numbers[name]["estimate"])})
            )
            for name in ("kriged", "corrected")
        }
        return cls(
            time=numbers["time"],
            history=History(**columns) if columns else None,
            seen=numbers["seen"],
            interval=numbers["interval"],
            correlation=numbers["correlation"],
            kriged=fits["kriged"],
            corrected=fits["corrected"],
            simulated=_simulated(arrays, numbers["simulated"]) if "simulated" in numbers else None,
            covariates=arrays["covariates"],
            blend=Blend(**numbers["blend"]),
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
        weight=numbers["weight"],
        settings=Estimate(**numbers["settings"]),
        window=tuple(window),
        unfitted=numbers["unfitted"],
        share=numbers["share"],
        level=numbers["level"],
        past=tuple(PastMap(time, Field.unpacked(columns, count)) for time, columns in past),
    )
