"""What we write passes the IOOS compliance checker, and says where it is."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import bayeskrig as bk
from bayeskrig.io.grids.netcdf import write_netcdf
from bayeskrig.io.units import in_udunits, parse_unit

runner = pytest.importorskip("compliance_checker.runner")
# This check asks each group for a dimension called time, and fails on any file with two groups.
BROKEN = ["check_invalid_same_named_dimension_across_groups"]


def complaints(path):
    runner.CheckSuite.load_all_available_checkers()
    report = path.with_suffix(".json")
    _, crashed = runner.ComplianceChecker.run_checker(
        str(path), ["cf:1.10"], 0, "normal", BROKEN, None, str(report), "json"
    )
    assert not crashed
    found = json.loads(report.read_text())["cf:1.10"]
    return [
        m for level in ("high", "medium") for c in found[f"{level}_priorities"] for m in c["msgs"]
    ]


def twice(table, times):
    return pd.concat(
        [table.assign(time=time, value=table.value + k) for k, time in enumerate(times)]
    )


DATES = ["2024-01-01", "2024-02-01"]
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.mark.parametrize(
    ("change", "flags"),
    [
        (lambda t: t, ["--threshold", 3]),
        (lambda t: t.assign(z=t.x * t.y), []),
        (lambda t: t.rename(columns={"x": "lon", "y": "lat"}).assign(unit="deg C"), []),
        (
            lambda t: twice(t, DATES).assign(unit="UG/L as N", x=lambda t: 5e5 + 100 * t.x),
            ["--crs", "EPSG:27700", "--threshold", 3, "--transform", "log"],
        ),
        (lambda t: twice(t, DATES).assign(w=lambda t: t.x**2), ["--covariate", "w"]),
    ],
    ids=["plain", "3-D", "degrees", "projected", "at the sensors"],
)
def test_maps_comply(tmp_path, command, scatter, change, flags):
    change(scatter).to_csv(tmp_path / "t.csv", index=False)
    command("map", tmp_path / "t.csv", "--no-report", *flags)
    assert complaints(tmp_path / "results/result.nc") == []


def test_every_group_of_a_run_has_its_system_and_what_is_made_of_it_complies(
    tmp_path, command, scatter
):
    table = twice(scatter, DATES).assign(unit="Micrograms/cubic meter (LC)")
    result = bk.assimilate(
        bk.Source(table, crs="EPSG:27700"),
        lambda field, start, stop, parameters: field,
        bk.Grid((0, 2, 9), (0, 1, 6)),
        time_unit="day",
        members=8,
        smoother=True,
        keep_members=True,
    )
    path = tmp_path / "result.nc"
    write_netcdf(result, path)
    assert complaints(path) == []
    for group, name in (
        ("/", "mean"),
        ("smoothed", "sd"),
        ("members", "value"),
        ("sensors", "mean"),
    ):
        with xr.open_dataset(path, group=group) as data:
            assert (
                pyproj.CRS.from_cf(data[data[name].attrs["grid_mapping"]].attrs).to_epsg() == 27700
            )
            assert data[name].attrs["units"] == "ug/m3"
    assert (
        bk.open_result(path)["mean"].attrs["units"]
        == result["mean"].attrs["units"]
        == table.unit.iloc[0]
    )
    command("compress", path, "--out", tmp_path / "generator.nc")
    command("sample", tmp_path / "generator.nc", "--out", tmp_path / "scenarios.nc", "--members", 3)
    assert complaints(tmp_path / "scenarios.nc") == []


def test_a_mesh_complies_but_for_ugrid_which_the_checker_does_not_know(tmp_path, scatter):
    corners = np.array([[0, 0], [2, 0], [2, 1], [0, 1.0]])
    write_netcdf(
        bk.interpolate(scatter, bk.Mesh(corners, [[0, 1, 2], [0, 2, 3]])), tmp_path / "r.nc"
    )
    assert ["cf_role" in text for text in complaints(tmp_path / "r.nc")] == [True, True]


@pytest.mark.parametrize(
    ("unit", "base"),
    [
        *((unit, "g/l") for unit in ("UG/L", "µg m-3", "Milligrams per litre", "mcg/dl", "ng/m³")),
        *((unit, "Bq/l") for unit in ("pCi/L", "mBq/l", "MBq/m3", "BQ/L")),
        *((unit, "K") for unit in ("°F", "deg C", "Degrees Celsius")),
        *((unit, "m") for unit in ("feet", "US survey foot", "inches", "Kilometres", "miles")),
        *((unit, "1") for unit in ("ppb", "Parts per million", "nmol/mol", "pptv", "percent")),
        *((unit, "m/s") for unit in ("Knots", "mph", "km/h")),
        *((unit, "Pa") for unit in ("hPa", "psi", "Millibar")),
        ("cfs", "m3/s"),
        ("mS/m", "uS/cm"),
        ("kg/ha", "g/m2"),
    ],
)
def test_units_agree_with_udunits(unit, base):
    from cf_units import Unit

    ours = parse_unit(unit)
    expected = Unit(in_udunits(unit)).convert(7.0, Unit(base))
    assert 7 * ours.scale + ours.offset == pytest.approx(expected, rel=1e-6)
