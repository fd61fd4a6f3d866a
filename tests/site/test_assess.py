"""A whole site, from a laboratory's table to the report."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
from pages import trace

import bayeskrig as bk

HOSTILE = "../=<img src=x onerror=alert(1)>"
RNG = np.random.default_rng(0)
WELLS = pd.DataFrame(
    {
        "Well": [f"MW{k}" for k in range(1, 13)],
        "Easting (m)": np.tile([0, 30, 60, 90], 3) + RNG.normal(0, 3, 12).round(),
        "Northing (m)": np.repeat([0, 30, 60], 4) + RNG.normal(0, 3, 12).round(),
    }
)


def results():
    """Benzene halves each year, but doubles at MW4. The water flows east."""
    rows = []
    x, y = WELLS["Easting (m)"], WELLS["Northing (m)"]
    for k, date in enumerate(pd.date_range("2020-01-01", periods=9, freq="2QS")):
        logs = 6 - np.hypot(x - 30, y - 30) / 14 + RNG.normal(0, 0.08, 12)
        logs += np.log(2) * k / 2 * np.where(WELLS.Well == "MW4", 1, -1)
        columns = {
            ("Benzene", "ug/l"): [f"{v:.3g}" if v > 1 else "<1" for v in np.exp(logs)],
            ("Water level", "m"): (-2 - 0.01 * x + RNG.normal(0, 0.01, 12)).round(2),
            (HOSTILE, "ug/l"): ["<5"] * 12,
            ("Broken", "ug/l"): ["see note"] * 12,
        }
        for (name, unit), values in columns.items():
            day = date + pd.to_timedelta(np.arange(12) // 6, unit="D")
            own = {
                "Date": day,
                "Well": WELLS.Well,
                "Analyte": name,
                "Result": values,
                "Units": unit,
            }
            rows.append(pd.DataFrame(own))
    return pd.concat(rows, ignore_index=True)


RESULTS = results()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    road = {"type": "LineString", "coordinates": [[0, 15], [90, 15]]}
    (folder / "plan.geojson").write_text(json.dumps(road))
    options = {"thickness": 4, "porosity": 0.25, "plan": folder / "plan.geojson"}
    with pytest.warns(bk.BayeskrigWarning, match="has no map"):
        found = bk.assess(RESULTS, sites=WELLS, limits={"benzene": "0.005 mg/l"}, **options)
    found.save(folder / "out")
    return found, folder / "out"


def test_it_finds_what_was_simulated(site):
    found, folder = site
    trends = pd.read_csv(folder / "trends.csv").query("constituent == 'Benzene'").set_index("site")
    assert (trends.trend["MW4"], trends.trend["MW6"]) == ("rising", "falling")
    well = trends.loc["MW6"]
    assert well.half_life_q05 < 1 < well.half_life_q95 and well.limit == 5
    wait = (pd.Timestamp(well.meets_limit) - pd.Timestamp(well.last_time)).days / 365
    assert wait == pytest.approx(np.log2(well.last_value / 5), abs=0.4)
    plume = found.plumes
    assert set(plume.constituent) == {"Benzene"} and len(plume) == 9
    assert plume.chance_mass_falling.iloc[4] > 0.9
    assert np.hypot(plume.centre_x[0] - 30, plume.centre_y[0] - 30) < 10
    # With 1 m of water, each m² at 1 ug/l holds a milligram.
    maps = found.results["Benzene"].to_dataset().isel(time=0)
    assert plume.mass[0] == pytest.approx(1e-6 * float((maps["mean"] * maps.node_area).sum()), 0.25)
    assert "the water flows east, down a gradient of 0.01" in repr(found).replace("0.0099", "0.01")
    assert found.network.set_index("site").advice["MW4"] == "keep"
    assert found.unmapped[HOSTILE] == "it was never detected"
    assert "'see note' is not a finite number" in found.unmapped["Broken"]
    assert {path.parent.name for path in folder.glob("*/result.nc")} == {"benzene", "water-level"}
    assert bk.open_result(folder / "benzene").attrs["transform"] == 0
    assert "<img" not in found._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize("width", [1250, 375])
def test_the_report(site, opened, width):
    page = opened(site[1] / "report.html", width)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert "rising at MW4" in page.inner_text("#finding") and HOSTILE in page.inner_text("#finding")
    cell = page.locator('.grid td.exceeds button[data-site="MW4"]')
    assert "▲" in cell.inner_text()
    cell.press("Enter")
    assert page.inner_text("#site-name") == "MW4"
    assert "it is rising" in page.inner_text("#site-note")
    assert trace(page, "plan")["y"] == [15, 15, None]
    assert trace(page, "middle")["contours"]["start"] == pytest.approx(np.log10(5))
    assert page.locator("#courses figure").count() == 5
    assert "Predicted from the other sites" in page.inner_text("#check")
    page.select_option("#view", label="Water level")
    arrows = trace(page, "flow")["x"]
    assert np.mean(np.subtract(arrows[1::7], arrows[::7]) > 0) > 0.95
    assert page.locator("#over-time").is_hidden()
    page.select_option("#view", label=HOSTILE)
    assert "No map" in page.inner_text("#caption") and len(trace(page, "sites")["x"]) == 12
    with page.expect_download() as download:
        page.click("[data-table=trends]")
    saved, written = (pd.read_csv(own) for own in (download.value.path(), site[1] / "trends.csv"))
    pd.testing.assert_frame_equal(saved[["site", "rate"]], written[["site", "rate"]])
    page.emulate_media(media="print")
    assert page.locator("#view").is_hidden() and page.pdf()[:4] == b"%PDF"


@pytest.mark.slow
def test_aquifers_are_kept_apart_and_nothing_is_lost(tmp_path, command, opened):
    rows = RESULTS[RESULTS.Analyte == "Water level"].head(24)
    deep = rows.assign(Well=rows.Well + "D", Result=rows.Result - 10)
    wells = pd.concat(
        [WELLS.assign(Aquifer="Upper"), WELLS.assign(Aquifer="Lower", Well=deep.Well[:12].values)]
    )
    pd.concat([rows, deep]).to_csv(tmp_path / "lab.csv", index=False)
    wells.to_csv(tmp_path / "wells.csv", index=False)
    layout = {"width": 8, "height": 8, "count": 1, "dtype": "uint8"}
    corner = rasterio.Affine(10, 0, 5, 0, -10, 70)
    with rasterio.open(tmp_path / "plan.tif", "w", "GTiff", transform=corner, **layout) as file:
        file.write(np.eye(8, dtype="uint8")[None] * 255)
    words = ["assess", tmp_path / "lab.csv", "--sites", tmp_path / "wells.csv"]
    command(*words, "--plan", tmp_path / "plan.tif")
    upper, lower = (
        bk.open_result(tmp_path / f"results/water-level-{n}") for n in ("upper", "lower")
    )
    assert float((upper["mean"] - lower["mean"]).mean()) == pytest.approx(10, abs=0.01)
    page = opened(tmp_path / "results/report.html")
    picture = page.evaluate("document.getElementById('map').layout.images[0]")
    assert (picture["x"], picture["y"], picture["sizex"]) == (5, 70, 80)
    assert "already holds a result" in command(*words, status=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": {"benzine": 5}}, "Did you mean 'Benzene'"),
        ({"limits": {"benzene": "5 pCi/L"}}, "cannot be converted"),
        ({"limits": {"benzene": "low"}}, "must be like 5 or 5 ug/l"),
        ({"thickness": 3}, "both the thickness and the porosity"),
        ({"thickness": 3, "porosity": 25}, "as a fraction"),
    ],
)
def test_a_mistake_is_named_before_the_work(options, message):
    with pytest.raises(bk.InputError, match=message):
        bk.assess(RESULTS, sites=WELLS, **options)


LEVELS = RESULTS[RESULTS.Analyte == "Water level"].head(24)


@pytest.mark.parametrize(
    ("name", "unit"), [("Water level", "m btoc"), ("Depth to water", "m"), ("GWL", "ft bgs")]
)
def test_a_depth_to_water_is_not_taken_for_a_head(name, unit):
    depths = LEVELS.assign(Analyte=name, Units=unit, Result=-LEVELS.Result)
    with pytest.warns(bk.BayeskrigWarning, match="is a depth"):
        found = bk.assess(depths, sites=WELLS)
    assert name in found.results
    assert "flows" not in repr(found)


@pytest.mark.slow
def test_an_export_with_trip_blanks_gives_a_mass_and_files_for_a_gis(tmp_path, command):
    rows = pd.concat([RESULTS[RESULTS.Analyte == "Benzene"].head(24), LEVELS])
    names = ["sample_date", "sys_loc_code", "chemical_name", "result_value", "result_unit"]
    rows = rows.set_axis(names, axis=1).assign(sample_type_code="N", detect_flag="Y")
    blank = rows.head(1).assign(sys_loc_code="", sample_type_code="TB")
    pd.concat([rows, blank]).to_csv(tmp_path / "lab.csv", index=False)
    WELLS.to_csv(tmp_path / "wells.csv", index=False)
    words = ["assess", tmp_path / "lab.csv", "--sites", tmp_path / "wells.csv", "--units", "mg/l"]
    words += ["--limit", "benzene=5 ug/l", "--thickness", 4, "--porosity", 0.25]
    assert "of quality control" in command(*words, "--format", "geotiff", "--format", "xlsx")
    out = tmp_path / "results"
    sheets = pd.read_excel(out / "assessment.xlsx", sheet_name=None)
    assert set(sheets["trends"]["unit"]) == {"mg/l", "m"}
    np.testing.assert_allclose(sheets["plumes"]["mass"], pd.read_csv(out / "plumes.csv")["mass"])
    assert "Within the map it holds" in (out / "report.html").read_text(encoding="utf-8")
    with rasterio.open(out / "benzene/q50.tif") as image:
        highest = np.nanmax(image.read(1))
    assert highest == pytest.approx(float(bk.open_result(out / "benzene")["q50"][0].max()))


def test_map_says_when_the_days_of_a_round_should_be_joined():
    levels = RESULTS[RESULTS.Analyte == "Water level"].head(48)
    grid = bk.Grid((0, 90, 4), (0, 60, 3))
    with pytest.warns(bk.BayeskrigWarning, match="8 times look like 4 rounds"):
        bk.interpolate(bk.Source(levels, sites=WELLS), grid)
    assert bk.interpolate(bk.Source(levels, sites=WELLS, round=1), grid)["mean"].sizes["time"] == 4
