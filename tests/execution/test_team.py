"""Every job with independent parts gives the same answer alone, on a pool and on Dask."""

import os
import warnings
from contextlib import closing

import combinations
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import GRID, PARAMETERS, readings
from distributed import LocalCluster

import bayeskrig as bk
from bayeskrig.errors import warn
from bayeskrig.execution.team import _Team
from bayeskrig.sharing import employing, shared_out


class Counting(_Team):
    """Real workers, which also say how many parts they were given."""

    parts = 0

    def _report(self, *arguments):
        self.parts += 1
        return super()._report(*arguments)


@pytest.fixture(scope="module")
def pool():
    with closing(Counting(bk.Execution(jobs=2))) as team:
        yield team


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        yield local.scheduler_address


def both(team, job):
    """What the job gives alone, and what it gives with the team, which must have been used."""
    alone, before = job(), team.parts
    with employing(team):
        shared = job()
    assert team.parts > before + 1
    return alone, shared


def assert_same(one, other):
    assert one.attrs.get("notes") == other.attrs.get("notes")
    assert one.groups == other.groups
    for path in one.groups:
        xr.testing.assert_allclose(one[path].dataset, other[path].dataset, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    "case",
    [
        "map grid log nondetects threshold gap",
        "map grid spacetime dates ahead at threshold",
        "map mesh spde noise outline",
        "map surface spline thin",
        "map sitewise long ahead",
        "map covariate lonlat mode",
    ],
)
def test_the_times_of_a_map(case, pool, tmp_path, command):
    def job():
        command(*combinations.write(set(case.split()), tmp_path), "--no-report", "--overwrite")
        return bk.open_result(tmp_path / "results")

    assert_same(*both(pool, job))


def test_a_map_with_a_gridded_covariate(pool, tmp_path):
    x, y = GRID.axes["x"].nodes, GRID.axes["y"].nodes
    height = xr.DataArray(np.sin(x) + y[:, None], {"y": y, "x": x}, ("y", "x"))
    height.to_dataset(name="height").to_netcdf(tmp_path / "ground.nc", engine="h5netcdf")
    options = {"covariates": [f"height={tmp_path / 'ground.nc'}"], "method": "shared"}
    assert_same(*both(pool, lambda: bk.interpolate(readings(), **options)))


@pytest.mark.parametrize("options", [{}, {"method": "spde"}], ids=str)
def test_the_tiles_of_one_map(pool, options):
    table = readings((0,)).drop(columns="time")
    grid = bk.Grid((0, 3, 110), (0, 2, 80))
    options = options | {"covariance": "matern", "smoothness": 1.0}
    assert_same(*both(pool, lambda: bk.interpolate(table, grid, **options)))


def test_the_folds_of_a_validation(pool):
    table = readings((0, 1))
    pd.testing.assert_frame_equal(*both(pool, lambda: bk.validate(table, folds=3)))


def test_the_folds_of_a_filter_on_workers_of_its_own():
    model = bk.create_model("convection-diffusion", GRID, boundary="open")
    options = {"parameters": PARAMETERS, "members": 6, "folds": 2, "methods": ["adaptive"]}
    alone = bk.validate(readings((0, 1)), model, **options)
    shared = bk.validate(readings((0, 1)), model, execution=bk.Execution(jobs=2), **options)
    pd.testing.assert_frame_equal(alone, shared)


def test_the_candidates_of_auto(pool):
    table = readings((0,), count=60).drop(columns="time")
    rng = np.random.default_rng(0)
    table = table.assign(useful=rng.normal(size=60), useless=rng.normal(size=60))
    table["value"] = np.exp(table["value"] + 0.5 * table["useful"])
    points = table.drop(columns="value")
    alone, shared = both(pool, lambda: bk.interpolate(table, auto=True, at=points))
    assert "useful" in alone.attrs["choices"]
    assert alone.attrs["choices"] == shared.attrs["choices"]
    assert_same(alone, shared)


def test_the_ensembles_of_mcmc(pool, scatter):
    options = {"inference": "mcmc", "covariance": "exponential"}
    xr.testing.assert_allclose(*both(pool, lambda: bk.krige(scatter, **options).posterior))


@pytest.mark.slow
def test_the_constituents_of_a_site(pool):
    wells = readings((0,), count=7).assign(site=list("ABCDEFG"))
    rng = np.random.default_rng(0)
    table = pd.concat(
        wells.assign(time=day, constituent=name, unit="mg/l", value=rng.lognormal(wells.value, 0.1))
        for day in ("2024-01-01", "2024-07-01")
        for name in ("benzene", "toluene")
    )
    alone, shared = both(pool, lambda: bk.assess(table, limits={"benzene": 5, "toluene": 9}))
    for name in ("trends", "plumes", "network"):
        pd.testing.assert_frame_equal(getattr(alone, name), getattr(shared, name))


@pytest.mark.slow
def test_a_dask_cluster_makes_the_same_map_and_fills_the_same_image(scheduler):
    execution = bk.Execution(scheduler=scheduler)
    assert_same(
        bk.interpolate(readings(), GRID, execution=execution), bk.interpolate(readings(), GRID)
    )
    image = np.random.default_rng(0).normal(size=(70, 90))
    image[20:40, 30:60] = np.nan
    options = {"tile": 40, "smoothing": 1.0}
    xr.testing.assert_allclose(
        bk.fill(image, execution=execution, **options), bk.fill(image, **options)
    )


@pytest.mark.parametrize("where", ["pool", "dask"])
def test_a_lost_worker_costs_nothing(where, request, tmp_path):
    def task(folder, number):
        if number == 2 and not (folder / "died").exists():
            (folder / "died").touch()
            os._exit(1)
        return number**2

    address = request.getfixturevalue("scheduler") if where == "dask" else None
    with closing(_Team(bk.Execution(jobs=2, scheduler=address))) as team, employing(team):
        assert list(shared_out(task, tmp_path, range(5))) == [0, 1, 4, 9, 16]
    assert (tmp_path / "died").exists()


def test_warnings_and_errors_come_back_in_order(pool):
    def task(limit, number):
        if number > limit:
            raise bk.InputError(f"{number} is too many")
        warn(f"part {number}")

    with (
        employing(pool),
        warnings.catch_warnings(record=True, action="always") as caught,
        pytest.raises(bk.InputError, match="3 is too many"),
    ):
        list(shared_out(task, 2, range(6)))
    assert [str(own.message) for own in caught] == ["part 0", "part 1", "part 2"]
