"""The files of a GIS, in and out. GDAL writes what we read, and reads what we write."""

import json
import sys

import meshio
import numpy as np
import openpyxl
import pandas as pd
import pyproj
import pytest
import shapely
from wells import WELLS, as_frame, survey_of

import bayeskrig as bk

pyogrio = pytest.importorskip("pyogrio")
rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")

BRITISH = "EPSG:27700"
PLACED = WELLS.assign(x=WELLS.x + 5e5, y=WELLS.y + 2e5)
YARD = shapely.box(500_090, 200_040, 500_250, 200_130)


def moved(shapes, target):
    move = pyproj.Transformer.from_crs(BRITISH, target, always_xy=True).transform
    return shapely.transform(shapes, lambda points: np.column_stack(move(*points.T)))


def write_layer(path, shapes, crs, layer=None, **columns):
    shapes = moved(np.array(shapes, object), crs)
    fields = [np.asarray(column) for column in columns.values()]
    pyogrio.raw.write(
        str(path),
        shapely.to_wkb(shapes),
        fields,
        list(columns),
        layer=layer,
        geometry_type=shapes[0].geom_type,
        crs=crs,
    )


@pytest.mark.parametrize("crs", [BRITISH, "EPSG:4326", "EPSG:32630"])
@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson"])
def test_points_and_outlines_in_any_system(tmp_path, suffix, crs):
    points, outline = (
        tmp_path / f"{name}{suffix}" for name in ("wells", "wells" if suffix == ".gpkg" else "yard")
    )
    write_layer(
        points,
        shapely.points(PLACED.x, PLACED.y),
        crs,
        "wells",
        well=WELLS.site.to_numpy(object),
        result=WELLS.value,
        x=np.zeros(6),
    )
    write_layer(outline, [YARD], crs, "yard")
    for survey in (
        survey_of(points, crs=BRITISH, outline=outline),
        survey_of(WELLS[["site", "value"]], sites=points, crs=BRITISH, outline=outline),
    ):
        np.testing.assert_allclose(
            as_frame(survey)[["x", "y", "value"]], PLACED[["x", "y", "value"]], atol=0.02, rtol=0
        )
        assert survey.geography.outline.symmetric_difference(YARD).area < 10
    assert survey_of(points).geography.system.equals(crs, ignore_axis_order=True)


def test_a_shapefile_without_its_companions_and_one_without_the_library(tmp_path, monkeypatch):
    write_layer(tmp_path / "yard.shp", [YARD], BRITISH)
    for suffix in (".shx", ".dbf", ".prj"):
        (tmp_path / f"yard{suffix}").unlink()
    assert survey_of(PLACED, outline=tmp_path / "yard.shp").geography.outline.equals(YARD)
    assert not (tmp_path / "yard.shx").exists()
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(bk.InputError, match=r"shapefile.*bayeskrig\[gis\]"):
        survey_of(PLACED, outline=tmp_path / "yard.shp")


def test_nested_and_null_geometries(tmp_path):
    boxes = [shapely.box(100 + 20 * k, 50, 110 + 20 * k, 60) for k in range(3)]
    nested = shapely.GeometryCollection(
        [boxes[0], shapely.MultiPolygon(boxes[1:]), shapely.Point(0, 0)]
    )
    features = [
        {"type": "Feature", "geometry": own} for own in (None, shapely.geometry.mapping(nested))
    ]
    (tmp_path / "o.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    assert survey_of(WELLS, outline=tmp_path / "o.json").geography.outline.area == 300


def test_areas_in_web_mercator_are_those_on_the_ground():
    x, y = shapely.get_coordinates(moved(shapely.points(PLACED.x, PLACED.y), 3857)).T
    grid = bk.Grid((x.min(), x.max(), 9), (y.min(), y.max(), 9))
    result = bk.interpolate(bk.Source(WELLS.assign(x=x, y=y), crs="EPSG:3857"), grid)
    corners = shapely.get_coordinates(shapely.box(x.min(), y.min(), x.max(), y.max()))
    degrees = pyproj.Transformer.from_crs(3857, 4326, always_xy=True).transform(*corners.T)
    exact = abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*degrees)[0])
    assert result.attrs["mapped_area"] == pytest.approx(exact, rel=1e-4)


def test_a_mesh_is_counted_once_and_a_dart_is_cut_inside(tmp_path):
    dart = np.array([[0, 0, 0], [2, 1, 0], [4, 0, 0], [2, 3, 0.0]])
    for turn in range(4):
        meshio.Mesh(dart, [("quad", [np.roll(range(4), turn)])]).write(tmp_path / "m.vtu")
        assert bk.read_mesh(tmp_path / "m.vtu").volumes.sum() == pytest.approx(
            shapely.Polygon(dart).area
        )
    meshio.Mesh(dart, [("triangle", [[0, 1, 3], [1, 2, 3]] * 2)]).write(tmp_path / "m.vtu")
    with pytest.warns(bk.BayeskrigWarning, match="2 repeated triangles"):
        assert bk.read_mesh(tmp_path / "m.vtu").volumes.sum() == pytest.approx(4)


def height(x, y):
    return 50 + 20 * np.sin((x - 5e5) / 25) * np.cos((y - 2e5) / 30)


def write_image(path, crs, functions=(height,), descriptions=None, pixels=300):
    west, south, east, north = moved(YARD.buffer(60), crs).bounds
    transform = rasterio.Affine((east - west) / pixels, 0, west, 0, (south - north) / pixels, north)
    rows, columns = np.indices((pixels, pixels)) + 0.5
    centres = west + transform.a * columns, north + transform.e * rows
    x, y = pyproj.Transformer.from_crs(crs, BRITISH, always_xy=True).transform(*centres)
    with rasterio.open(
        path, "w", "GTiff", pixels, pixels, len(functions), crs, transform, "int16", -1
    ) as file:
        values = np.round([100 * function(x, y) for function in functions]).astype("int16")
        values[:, :3] = -1
        file.write(values)
        file.scales = [0.01] * len(functions)
        file.descriptions = descriptions or file.descriptions


@pytest.fixture
def hills():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(500_090, 500_250, 25), rng.uniform(200_040, 200_130, 25)
    return pd.DataFrame(
        {"x": x, "y": y, "value": 30 - 0.2 * height(x, y) + rng.normal(0, 0.02, 25)}
    )


@pytest.mark.parametrize("crs", [BRITISH, "EPSG:4326"])
def test_a_raster_is_a_drift_in_map_run_and_krige(tmp_path, command, hills, crs):
    write_image(tmp_path / "dem.tif", crs)
    hills.assign(time=1).to_csv(tmp_path / "t.csv", index=False)
    config = (
        f'[observations]\npath = "t.csv"\ncrs = "{BRITISH}"\n[kriging]\ncovariates = ["dem.tif"]\n'
    )
    (tmp_path / "config.toml").write_text(config)
    flags = "--crs", BRITISH, "--covariate", f"elevation={tmp_path / 'dem.tif'}"
    command("map", tmp_path / "t.csv", *flags, "--no-report", "--out", tmp_path / "map")
    command("run", tmp_path / "config.toml", "--no-report", "--out", tmp_path / "run")
    fit = bk.krige(bk.Source(hills, crs=BRITISH), covariates=[str(tmp_path / "dem.tif")])
    for result in (
        bk.open_result(tmp_path / "map"),
        bk.open_result(tmp_path / "run"),
        fit.predict(),
    ):
        assert (
            np.abs(result["mean"] - (30 - 0.2 * height(result["x"], result["y"]))).max(skipna=False)
            < 0.1
        )


def test_model_output_has_a_band_for_each_time(tmp_path, hills):
    dates = ["2024-01-03", "2024-01-01"]
    write_image(
        tmp_path / "m.tif", BRITISH, [lambda x, y: 2 * height(x, y), height], dates, pixels=40
    )
    table = pd.concat(
        [
            hills.assign(time=f"2024-01-0{k + 1}", value=(1 + k / 2) * height(hills.x, hills.y))
            for k in range(3)
        ]
    )
    result = bk.assimilate(table, bk.create_model("precomputed", path=str(tmp_path / "m.tif")))
    within = result["mean"].sel(x=slice(500_090, 500_250), y=slice(200_040, 200_130))[1]
    assert result["mean"].shape == (3, 40, 40)
    assert np.abs(within - 1.5 * height(within.x, within.y)).max(skipna=False) < 1.5


def test_fill_keeps_an_images_place(tmp_path, command):
    write_image(tmp_path / "in.tif", BRITISH, pixels=30)
    assert "90 gaps" in command("fill", tmp_path / "in.tif", tmp_path / "out.tif")
    with rasterio.open(tmp_path / "in.tif") as before, rasterio.open(tmp_path / "out.tif") as after:
        assert (after.transform, after.crs) == (before.transform, before.crs)
        assert np.isfinite(after.read()).all()
        np.testing.assert_allclose(after.read(1)[3:], before.read(1)[3:] / 100, atol=0.5)


@pytest.mark.slow
def test_maps_go_out_to_a_gis_and_tables_to_excel(tmp_path, command):
    later = PLACED.assign(value=PLACED.value + 1, time="2024-02-01")
    pd.concat([PLACED.assign(time="2024-01-01"), later]).assign(unit="mg/l").to_csv(
        tmp_path / "t.csv", index=False
    )
    (tmp_path / "p.csv").write_text(
        "site,time,x,y,note\nBrücke,2024-01-01,500150,200080,=1+1\n007,2024-01-01,500100,200060,\n",
        "utf-8",
    )
    words = (
        "map",
        tmp_path / "t.csv",
        "--at",
        tmp_path / "p.csv",
        "--crs",
        BRITISH,
        "--threshold",
        16,
        "--no-report",
    )
    command(*words, "--out", tmp_path / "plain")
    out = tmp_path / "results"
    command(*words, *(f"--format={name}" for name in ("geotiff", "geojson", "gpkg", "xlsx")))
    assert (out / "predictions.csv").read_bytes() == (
        tmp_path / "plain/predictions.csv"
    ).read_bytes()
    result = bk.open_result(out)
    with rasterio.open(out / "sd.tif") as file:
        node = result["sd"][:, 10, 20]
        assert next(file.sample([(float(node.x), float(node.y))])).tolist() == node.values.tolist()
        assert (file.crs.to_epsg(), file.descriptions, file.units[0]) == (
            27700,
            ("2024-01-01", "2024-02-01"),
            "mg/l",
        )

    _, _, shapes, (times, _, levels, _) = pyogrio.raw.read(
        out / "result.gpkg", layer="contours", datetime_as_string=True
    )
    for shape, time, level in zip(shapely.from_wkb(shapes), times, levels, strict=True):
        corner = zip(shapely.get_coordinates(shape)[0], (result["x"], result["y"]), strict=True)
        x, y = (np.clip(own, *axis.values[[0, -1]]) for own, axis in corner)
        assert result["mean"].sel(time=time).interp(x=x, y=y) == pytest.approx(level)
    areas = shapely.from_wkb(pyogrio.raw.read(out / "result.gpkg", layer="exceeded_area")[2])
    assert areas[1].area == pytest.approx(
        float((result["node_area"] * (result["exceedance"][0] > 0.5)).sum()), rel=0.03
    )
    in_degrees = shapely.from_wkb(pyogrio.raw.read(out / "exceeded_area.geojson")[2])
    assert shapely.equals_exact(in_degrees, moved(areas, 4326), 1e-7).all()

    page = openpyxl.load_workbook(out / "predictions.xlsx").active
    assert [cell.value for cell in page[2]][:6] == [
        "Brücke",
        "2024-01-01",
        500150,
        200080,
        "=1+1",
        pytest.approx(float(result["points/mean"][0])),
    ]
    assert (page["E2"].data_type, page["A3"].value) == ("s", "007")
    assert len(pd.read_excel(out / "result.xlsx", "sensors")) == 12
    assert "mean.tif is not from this run" in command(*words, "--overwrite")


def test_a_mesh_is_drawn_on_pixels_and_a_line_is_refused_before_the_work(
    tmp_path, command, scatter
):
    mesh = bk.Mesh(np.array([[0, 0], [2, 0], [0, 1.0]]), [[0, 1, 2]])
    result = bk.interpolate(scatter, mesh)
    bk.save_as(result, tmp_path / "m.tif")
    with rasterio.open(tmp_path / "m.tif") as file:
        assert file.read(1)[-1, 0] == pytest.approx(float(result["mean"][0]))
        assert np.isnan(file.read(1)[0, -1])
    scatter[["x", "value"]].to_csv(tmp_path / "t.csv", index=False)
    assert "needs a map over x and y" in command(
        "map", tmp_path / "t.csv", "--format", "geojson", status=2
    )
    assert not (tmp_path / "results/result.nc").exists()
