"""Run the main jobs with the installed command, in the current folder, and check their output."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayeskrig as bk


def command(*words: str) -> None:
    """None of these jobs gives cause for a warning, from this package or from any other."""
    program = Path(sys.executable).with_name("bayeskrig")
    done = subprocess.run([program, *words, "--debug"], capture_output=True, text=True)
    if done.returncode or "warning" in done.stderr.lower():
        sys.exit(f"bayeskrig {' '.join(words)} gave status {done.returncode}:\n{done.stderr}")


def check_demo() -> None:
    command("demo")
    errors = pd.read_csv("bayeskrig-demo/errors.csv").mean()
    assert errors["adaptive"] < errors["kriging alone"]
    assert Path("bayeskrig-demo/both-filters.png").stat().st_size


def check_run() -> None:
    command("init", "site")
    command("run", "site/config.toml", "--jobs", "2")
    assert np.isfinite(bk.open_result("site/results")["mean"]).all()
    assert Path("site/results/report.html").stat().st_size


def check_arviz() -> None:
    draws = bk.to_arviz("site/results")
    import arviz

    assert np.isfinite(arviz.summary(draws, round_to=6)["mean"].astype(float)).all()
    arviz.plot_forest(draws)


def check_map_with_an_outline() -> None:
    triangle = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [0, 1], [0, 0]]]}
    Path("outline.geojson").write_text(json.dumps(triangle))
    command("map", "site/observations.csv", "--outline", "outline.geojson", "--out", "maps")
    inside = np.isfinite(bk.open_result("maps")["mean"])
    assert 0.3 < inside.mean() < 0.7
    assert Path("maps/report.html").stat().st_size


def check_assess() -> None:
    command("assess", "site/observations.csv", "--out", "assessed")
    assert len(pd.read_csv("assessed/trends.csv")) and len(pd.read_csv("assessed/network.csv"))
    assert Path("assessed/report.html").stat().st_size > 1e6


def check_fill() -> None:
    ramp = xr.DataArray(np.add.outer(np.arange(30.0), np.arange(40.0)), dims=("y", "x"))
    ramp.where(ramp != 30).to_dataset(name="height").to_netcdf("gaps.nc", engine="h5netcdf")
    command("fill", "gaps.nc", "filled.nc")
    filled = xr.load_dataset("filled.nc", engine="h5netcdf")["height"]
    np.testing.assert_allclose(filled, ramp, atol=0.5)


if __name__ == "__main__":
    check_demo()
    check_run()
    check_arviz()
    check_map_with_an_outline()
    check_assess()
    check_fill()
