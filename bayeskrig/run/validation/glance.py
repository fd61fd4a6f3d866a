"""A quick check at held-out sites, to go with a map."""

import numpy as np
import xarray as xr
from scipy import special

from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.study.auto.settle import glance
from bayeskrig.study.auto.trials import aside
from bayeskrig.study.study import Study

_MOST = 1500  # readings
_MEANINGS = {
    "value": "reading",
    "q05": "5% quantile of the reading, from the other sites",
    "q50": "median of the reading, from the other sites",
    "q95": "95% quantile of the reading, from the other sites",
    "probability": "chance of a reading as low as this one, from the other sites",
    "nondetect": "whether the reading is only a limit",
}


def with_held_out(result: xr.DataTree, study: Study) -> xr.DataTree:
    """With the group `held_out`, if the study's model can be fitted to blocks of its readings."""
    if study.method.solver == "none" or study.options.transform == "direction":
        return result
    with aside(study) as quiet:
        trial = glance(quiet, _MOST // (3 if study.pools_times else 1), in_time=True)
    if trial is None:
        return result
    held = trial.held
    survey = study.survey[held.rows]
    transform = study.transform.of_measurements
    readings = transform.readings(survey.readings)
    # Each t has degrees of freedom of its own, so it is widened to the normal of its 90% interval.
    widening = (special.stdtrit(np.minimum(held.df, 1e6), 0.95) / special.ndtri(0.95)) ** 2
    parts = (held.centre, widening * held.square, widening * held.noise)
    centre, square, noise = (own[None] for own in parts)
    expected = Predictive(np.ones(1), centre, square, noise, heavy_tails=study.options.heavy_tails)
    expected = expected.measured()
    columns = {"value": survey.readings.values, "nondetect": readings.below}
    for name, level in (("q05", 0.05), ("q50", 0.5), ("q95", 0.95)):
        columns[name] = transform.inverse(expected.quantile(level))
    columns["probability"] = expected.distribution(readings.values)[0]
    variables = {
        name: ("check", own, {"long_name": _MEANINGS[name]}) for name, own in columns.items()
    }
    reading = ("check", held.rows.astype(np.int32), {"long_name": "position in the group sensors"})
    result["held_out"] = xr.DataTree(xr.Dataset({**variables, "sensor_row": reading}))
    return result
