"""NetCDF is read as CF says: in readings, in model files, in programs' outputs and by `fill`."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from wells import LATITUDES, LONGITUDES, WELLS, as_frame, survey_of

import bayeskrig as bk
from bayeskrig.io.grids.archive import open_fields
from bayeskrig.io.tables.geography import Geography
from blackbox.models.field_files import read_field

EAST = {"units": "degrees_east"}
NORTH = {"standard_name": "latitude"}
DAYS = {"units": "days since 2024-05-14"}


def plane(x, y):
    return x + 100.0 * y


def north_first(**attributes):
    """On axes whose names say nothing, stored as (x, y)."""
    x, y = np.array([10.0, 11, 12, 13]), np.array([62.0, 61, 60])
    coords = {"i": ("i", x, EAST), "j": ("j", y, NORTH)}
    return xr.Dataset({"h": (("i", "j"), plane(x[:, None], y), attributes)}, coords)


def test_axes_are_found_by_their_attributes(tmp_path):
    north_first().expand_dims(when=[0]).assign_coords(when=("when", [0], DAYS)).to_netcdf(
        tmp_path / "h.nc"
    )
    survey = survey_of(tmp_path / "h.nc")
    assert (survey.geography.spherical, list(survey.all_times)) == (
        True,
        [np.datetime64("2024-05-14")],
    )
    np.testing.assert_array_equal(survey.readings.values, plane(*survey.readings.sites.points.T))
    fields = open_fields(tmp_path / "h.nc", "xy", survey.geography, "h")
    assert fields.sample("h", survey.times[0], np.array([[10.5, 61.25]])) == plane(10.5, 61.25)
    downwards = bk.Cells.from_edges(np.arange(9.5, 14), np.arange(62.5, 59, -1))
    for domain in (bk.Grid((10, 13, 4), (60, 62, 3)), downwards):
        np.testing.assert_array_equal(
            read_field(tmp_path / "h.nc", domain, "h").ravel(), plane(*domain.points.T)
        )


def test_a_programs_longitudes_may_start_elsewhere(tmp_path):
    lon = np.array([0.0, 90, 180, 270])
    xr.Dataset({"h": (("lat", "lon"), [lon, lon])}, {"lon": lon, "lat": [0, 1]}).to_netcdf(
        tmp_path / "h.nc"
    )
    assert read_field(tmp_path / "h.nc", bk.Grid((-180, 90, 4), (0, 1, 2)), "h")[0].tolist() == [
        180,
        270,
        0,
        90,
    ]


@pytest.mark.parametrize("kind", ["f4", "f8", "i2"])
@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_what_was_never_written_or_is_out_of_range_is_missing(tmp_path, command, kind, form):
    path = tmp_path / "h.nc"
    with netCDF4.Dataset(path, "w", format=form) as file:
        for axis in "yx":
            file.createDimension(axis, 4)
            file.createVariable(axis, "f8", axis)[:] = range(4)
        h = file.createVariable("h", kind, ("y", "x"))
        h.scale_factor = 0.5
        h.valid_min = np.dtype(kind).type(-9)
        h[:3] = [[-40, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]]
    with netCDF4.Dataset(path) as file:
        expected = file["h"][:].filled(np.nan)
    assert np.isnan(expected).sum() == 5
    grid = bk.Grid((0, 3, 4), (0, 3, 4))
    np.testing.assert_array_equal(read_field(path, grid, "h"), expected)
    np.testing.assert_array_equal(
        open_fields(path, "xy", Geography(), "h").at_step("h", 0, grid.points), expected.ravel()
    )
    with pytest.warns(bk.BayeskrigWarning, match="dropped 5 rows"):
        survey_of(path)
    assert "with 5 gaps" in command("fill", path, tmp_path / "filled.nc")
    assert np.abs(xr.load_dataset(tmp_path / "filled.nc").h).max() < 10


@pytest.mark.parametrize("indexed", [False, True])
def test_ragged_series(tmp_path, indexed):
    owners = np.array([0, 0, 1, 2, 2, 2, 3, 4, 5])
    days = np.array([0, 1, 0, 0, 1, 2, 0, 0, 0])
    link = "station", np.bincount(owners), {"sample_dimension": "obs"}
    if indexed:
        owners, days = owners[::-1], days[::-1]
        link = "obs", owners, {"instance_dimension": "station"}
    data = {"no2": ("obs", WELLS.value.values[owners] + days, {"units": "mg/m3"}), "link": link}
    data |= {
        "t": ("obs", days, DAYS),
        "a": ("station", LONGITUDES, EAST),
        "b": ("station", LATITUDES, NORTH),
    }
    data["label"] = "station", WELLS.site.to_numpy("S5"), {"cf_role": "timeseries_id"}
    xr.Dataset(data).to_netcdf(tmp_path / "s.nc")
    found = as_frame(survey_of(tmp_path / "s.nc"))
    assert found.site.tolist() == WELLS.site[owners].tolist()
    assert found.x.tolist() == np.take(LONGITUDES, owners).tolist()
    assert (found.value - (found.time - found.time.min()).dt.days).tolist() == WELLS.value[
        owners
    ].tolist()


def test_a_calendar_of_360_days_keeps_its_order_and_its_real_dates(tmp_path):
    time = (
        "time",
        [15, 56, 57, 58, 59, 60],
        {"units": "days since 2023-01-01", "calendar": "360_day"},
    )
    north_first().expand_dims(time=6).assign_coords(time=time).to_netcdf(tmp_path / "h.nc")
    with pytest.warns(bk.BayeskrigWarning, match="calendar 360_day"):
        times = survey_of(tmp_path / "h.nc").all_times
    expected = ["01-16T00", "02-27T00", "02-28T00", "02-28T08", "02-28T16", "03-01T00"]
    assert times.astype("M8[h]").astype(str).tolist() == [f"2023-{own}" for own in expected]


def test_an_extra_dimension_must_be_chosen_from_and_a_named_variable_keeps_its_unit():
    data = north_first(units="mg/l").expand_dims(level=np.float32([0.1, 0.3])).copy(deep=True)
    data["other"] = data.h * 2
    data["h"][1] += 0.5
    with pytest.raises(bk.InputError, match="'level' is an extra dimension"):
        survey_of(data, columns={"value": "h"})
    with pytest.warns(bk.BayeskrigWarning, match="converted 12 rows"):
        survey = survey_of(data, columns={"value": "h"}, filter={"level": "0.3"}, units="ug/l")
    assert survey.readings.values.min() == 1000 * (plane(10, 60) + 0.5)


def test_a_models_file_is_converted_to_the_readings_units():
    x = ("x", [0, 0.3], {"units": "km"})
    data = xr.Dataset(
        {"model": (("y", "x"), [[1.0, 4], [1, 4]], {"units": "mg/l"})}, {"x": x, "y": ("y", *x[1:])}
    )
    fields = open_fields(data, "xy", Geography(stated_unit="m"), "model")
    with pytest.warns(bk.BayeskrigWarning, match="from mg/l to ug/l"):
        fields.give_in("model", "ug/l")
    assert fields.at_step("model", 0, np.array([[100.0, 50]])) == pytest.approx(2000)


def test_fill_keeps_groups(tmp_path, command):
    gappy = north_first().where(lambda data: data.h != plane(11, 61))
    tree = xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs={"title": "Ours"}), "a/b": gappy, "c": north_first().rename(h="g")}
    )
    tree.to_netcdf(tmp_path / "in.nc")
    assert "c/g, a/b/h" in command("fill", tmp_path / "in.nc", tmp_path / "out.nc", status=2)
    command("fill", tmp_path / "in.nc", tmp_path / "out.nc", "--variable", "a/b/h")
    with xr.open_datatree(tmp_path / "out.nc") as filled:
        assert filled["a/b/h"].sel(i=11, j=61) == pytest.approx(plane(11, 61), rel=1e-3)
        xr.testing.assert_identical(filled["c"].to_dataset(), tree["c"].to_dataset())
        assert filled.attrs["title"] == "Ours"


@pytest.mark.parametrize(
    ("longitudes", "ends"),
    [
        ([250, 255, 260], (250, 260)),
        ([-110, -105, -100], (-110, -100)),
        ([175, 179, -175], (175, 185)),
        ([355, 359, 5], (-5, 5)),
        (range(5, 360, 50), (5, 355)),
    ],
)
def test_longitudes_keep_their_convention(longitudes, ends):
    table = pd.DataFrame({"lon": longitudes}).assign(lat=lambda t: t.index, value=lambda t: t.index)
    x = survey_of(table).readings.sites.points[:, 0]
    assert (x.min(), x.max()) == ends


def test_a_run_resumes_on_the_longitudes_that_it_was_saved_with(tmp_path, scatter):
    table = pd.concat([scatter.assign(time=t) for t in (1, 2)]).rename(
        columns={"x": "lon", "y": "lat"}
    )
    options = {"method": "kriging", "checkpoint": tmp_path}
    bk.assimilate(table[table.time == 1].assign(lon=lambda t: t.lon - 110), **options)
    assert bk.assimilate(table.assign(lon=table.lon - 110 + 360), **options)["x"].max() < 0
