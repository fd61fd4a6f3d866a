"""A forecast is blended by how the two maps have forecast, not by how they interpolate."""

import numpy as np
import pandas as pd
import pytest

import bayeskrig as bk

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
LINE = bk.Grid((0, 1, 21))
X = LINE.points[:, 0]
RAIN = np.cumsum([0, 1, -1, 2, -1, 1, -2, 1, -1, 0, -3, -3])


def forecast_of(step):
    """The field keeps its shape, and rises and falls as a whole. It is read until time 8."""
    rng = np.random.default_rng(0)
    truth = np.sin(3 * X) + RAIN[:, None]
    table = pd.DataFrame({"time": np.arange(1, 9).repeat(10), "x": np.tile(X[1::2], 8)})
    table["value"] = truth[1:9, 1::2].ravel() + rng.normal(0, 0.02, len(table))
    result = bk.assimilate(table, step, LINE, times=[11], members=10)
    return result, result["mean"].values[-1] - truth[11], result["sd"].values[-1]


def test_a_model_that_foresees_the_level_is_followed_though_its_patterns_are_no_help():
    def step(field, start, stop, parameters):
        rise = np.interp(stop, range(12), RAIN) - np.interp(start, range(12), RAIN)
        return field + rise + 0.1 * np.sin(40 * X * stop)

    result, errors, sd = forecast_of(step)
    assert result["trust"].sel(time=8) < 0.5
    assert np.abs(errors).mean() < 0.5  # the level falls by 6
    assert np.mean(np.abs(errors) < 1.645 * sd) > 0.8


def test_a_model_that_has_forecast_badly_is_not_followed():
    result, _, _ = forecast_of(lambda field, start, stop, parameters: field + 30 * (stop - start))
    assert np.abs(result["mean"].values[-1]).max() < 15
