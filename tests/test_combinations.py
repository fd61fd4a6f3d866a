"""Features together. Each mix works through to a sound map, or is refused before any work."""

import combinations
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeskrig as bk
from bayeskrig.run import records

WORKING = [
    "heat mesh log nondetects threshold at resume",
    "heat mesh sqrt nondetects faye",
    "map mesh log nondetects threshold outline",
    "simulator grid lonlat dates outline forecast at measurement",
    "simulator grid smoother dates log gap resume",
    "function surface smoother members initial resume",
    "simulator grid periodic noise-column shared-noise thin model",
    "simulator volume sqrt noise members",
    "precomputed mesh covariate log at resume",
    "line reml drift thin resume",
    "map grid spacetime lonlat dates sqrt ahead threshold",
    "map mesh spde log noise outline",
    "map surface spline sqrt thin threshold",
    "map sitewise long dates log forecast at",
    "map mesh auto counts floor covariate ahead",
    "map volume shared sqrt ceiling dates own-range",
    "map grid heavy-tails logit nondetects threshold",
    "simulator grid field one-run trusting ahead smoother resume",
    "simulator volume field history log nondetects at",
]
REFUSED = {
    "map spde nondetects": "takes no non-detects",
    "map spline nondetects": "takes no non-detects",
    "map reml nondetects": "takes no non-detects",
    "simulator grid faye boxcox nondetects": "name the transform",
    "grid kriging reml nondetects": "takes no non-detects",
    "simulator grid boxcox": "infers the covariance in its own way",
    "simulator grid smoother covariate": "no covariates",
    "simulator grid faye smoother": "needs the adaptive method",
    "simulator grid faye members": "no trajectories",
    "precomputed faye": "reruns its model",
    "map spline lonlat": "give x, y and z",
    "map grid mesh": "Keep one",
    "map mesh barrier counts": "a barrier needs 'spde', and",
}


@pytest.mark.slow
@pytest.mark.parametrize("case", WORKING)
def test_it_works(case, tmp_path, command):
    words = set(case.split())
    arguments = [*combinations.write(words, tmp_path), "--no-report"]
    command(*arguments)
    result = bk.open_result(tmp_path / "results")
    last = result["sensors"].to_dataset(inherit=False).to_dataframe()[-14:].query("not nondetect")
    if "model" not in words:
        missed = (last["mean"] - last["value"]).std() / last["value"].std()
        # On the surface the sensors are so far apart that much of the field passes for noise.
        assert missed < (0.9 if "surface" in words else 0.25)
    assert ((last["q05"] < last["mean"]) & (last["mean"] < last["q95"])).all()
    assert np.isfinite(result["sd"][3]).all() != ("outline" in words)
    if "at" in words:
        assert pd.read_csv(tmp_path / "results/predictions.csv")["sd"].gt(0).all()
    if "resume" in words:
        table, arguments = combinations.observations(words), [*arguments, "--out", tmp_path / "b"]
        for rows in (table[:42], table):
            rows.to_csv(tmp_path / "observations.csv", index=False)
            command(*arguments, "--resume")
        xr.testing.assert_equal(bk.open_result(tmp_path / "b"), result)


@pytest.mark.parametrize(("case", "message"), REFUSED.items(), ids=list(REFUSED))
def test_it_is_refused_before_the_first_time(case, message, tmp_path, command, monkeypatch):
    words = set(case.split())
    arguments = combinations.write(words, tmp_path)
    if "nondetects" in words:  # at the last time only
        table = combinations.observations(words - {"nondetects"})
        table = pd.concat([table[:-1], table[-1:].assign(value="<1.2")])
        table.to_csv(tmp_path / "observations.csv", index=False)
    monkeypatch.setattr(records, "step_through", None)
    assert message in command(*arguments, status=2)


def test_a_grid_flag_is_read_whole_or_refused(tmp_path, command):
    arguments = [*combinations.write({"map", "spherical"}, tmp_path), "--no-report"]
    command(*arguments, "--grid", "y=-1:2:4", "--grid", "X=0:3:5:periodic")
    result = bk.open_result(tmp_path / "results")
    assert (result["y"].values.tolist(), result["mean"].shape) == ([-1, 0, 1, 2], (4, 4, 5))
    for wrong in ("x=0:3", "x=0:3:2.5", "y=0:3:4", "z=0:3:4", "x=3:0:4"):
        command(*arguments, "--overwrite", "--grid", "y=0:2:3", "--grid", wrong, status=2)
