import re

import numpy as np
import pandas as pd
import pytest
from cases import CONFIG, readings, run, write_case
from matplotlib.figure import Figure
from pages import on_screen, trace, written
from PIL import Image
from scipy.spatial import Delaunay

import bayeskrig as bk

HOSTILE = ["<script>document.title='run'</script>", "=1+1", r"$\frac{$", "井戸 & </td>"]


@pytest.fixture(scope="module")
def table():
    first = readings((0,))
    table = readings().assign(x=np.tile(first.x, 4), y=np.tile(first.y, 4), unit="µg/l")
    return table.assign(
        site=[*HOSTILE, *(f"MW{i}" for i in range(16))] * 4, nondetect=table.value < 1.1
    )


@pytest.mark.slow
def test_the_page_works_offline_and_keeps_text_as_text(tmp_path, command, table, opened):
    config = CONFIG + '[output]\nthreshold = 2\ntitle = "<b>Site</b>"'
    command("run", write_case(tmp_path, config, table), "--animation")
    page = opened(tmp_path / "results/report.html")
    assert page.title() == "<b>Site</b>"
    assert set(HOSTILE) < set(page.locator("#sites td:first-child").all_text_contents())
    assert "exceeded 2 µg/l" in page.inner_text("#finding")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
    for name in HOSTILE:
        page.select_option("#site", label=name)
        assert page.inner_text("#site-name") == name
        assert name[:24] in page.locator("#map .textpoint").all_text_contents()
    with page.expect_download() as download:
        page.click("#download-sites")
    saved = pd.read_csv(download.value.path())
    assert {HOSTILE[0], "'=1+1", HOSTILE[3]} < set(saved["Site"])
    last = trace(page, "field")["z"]
    page.locator("#time").press("Home")
    assert page.inner_text("#when") == "t = 0"
    assert trace(page, "field")["z"] != last
    page.click("#play")
    page.locator("#when", has_text="t = 2.5").wait_for()
    with Image.open(tmp_path / "results/animation.gif") as animation:
        assert animation.n_frames == 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
def test_the_map_shows_the_results_own_numbers_to_the_pointer_and_the_keys(tmp_path, table, opened):
    result = bk.interpolate(table, bk.Grid((0, 1, 21), (0, 1, 11)), transform="log", threshold=2)
    page = opened(written(tmp_path, result))
    last = result.to_dataset().isel(time=-1)
    np.testing.assert_allclose(10 ** np.array(trace(page, "field")["z"]), last["q50"], rtol=1e-3)
    page.select_option("#quantity", "exceedance")
    np.testing.assert_allclose(trace(page, "field")["z"], last["exceedance"], atol=1e-4)
    page.mouse.move(*on_screen(page, 0.05, 0.9))
    node = last.sel(x=0.05, y=0.9, method="nearest")
    page.locator("#readout", has_text="At (0.05, 0.9)").wait_for()
    said = re.search(r": ([\d.]+) µg/l \(90%: ([\d.]+) to ([\d.]+)", page.inner_text("#readout"))
    expected = [float(node[name]) for name in ("q50", "q05", "q95")]
    np.testing.assert_allclose(list(map(float, said.groups())), expected, rtol=0.01)

    well = table[table.site == "MW7"].iloc[0]
    page.mouse.move(*on_screen(page, well.x, well.y))
    page.locator("#map .hovertext", has_text="MW7").wait_for()
    page.mouse.click(*on_screen(page, well.x, well.y))
    page.locator("#site-name", has_text="MW7").wait_for()

    whole = page.evaluate("document.getElementById('map').layout.xaxis.range")
    for key in ("+", "ArrowRight"):
        page.locator("#map").press(key)
    part = page.evaluate("document.getElementById('map').layout.xaxis.range")
    assert np.ptp(part) == pytest.approx(0.6 * np.ptp(whole)) and np.mean(part) > np.mean(whole)
    bar = page.evaluate("document.getElementById('map').layout.shapes[0]")
    assert float(page.locator("#map .annotation-text").text_content()) == pytest.approx(
        bar["x1"] - bar["x0"]
    )


def shapes_of_domain():
    rng = np.random.default_rng(0)
    points = rng.random((25, 3))
    rows = pd.DataFrame(points, columns=list("xyz")).assign(value=points.sum(axis=1))
    flat = bk.Grid((0, 1, 6), (0, 1, 6)).points
    triangles = Delaunay(flat).simplices
    dome = bk.Surface(np.column_stack([flat, (flat**2).sum(axis=1)]), triangles)
    on_it = pd.DataFrame(dome.points[::2], columns=list("xyz")).eval("value = x + y")
    plane = rows.drop(columns="z")
    return {
        "line": (rows[["x", "value"]], None, {}),
        "layers": (rows, bk.Grid((0, 1, 5), (0, 1, 4), (0, 1, 3)), {}),
        "mesh": (plane, bk.Mesh(flat, triangles), {}),
        "surface": (on_it, dome, {}),
        "sites alone": (rows.rename(columns={"z": "height"}), None, {"covariates": ["height"]}),
        "longitudes": (plane.rename(columns={"x": "lon", "y": "lat"}), None, {}),
    }


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
@pytest.mark.parametrize("shape", shapes_of_domain())
def test_every_shape_of_domain_is_drawn_and_fits_a_phone(tmp_path, opened, shape):
    rows, domain, options = shapes_of_domain()[shape]
    result = bk.interpolate(rows, domain, **options)
    page = opened(written(tmp_path, result), width=375)
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    if shape == "layers":
        page.select_option("#layer", "2")
        np.testing.assert_allclose(trace(page, "field")["z"], result["mean"][2], atol=1e-3)
    field = trace(page, "field")
    drawn = np.array(field.get("z") or field.get("marker", {}).get("color") or field["y"], float)
    assert np.nanmax(drawn) == pytest.approx(float(result["mean"].max()), rel=0.05)


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
def test_a_notebook_shows_the_findings_as_text(table):
    result = bk.interpolate(table, bk.Grid((0, 1, 5), (0, 1, 5)), threshold=0.1)
    shown = result._repr_html_()
    assert "At the last sampling (t = 3)" in shown and HOSTILE[0] not in shown
    assert "sensors" in result["sensors"]._repr_html_()
    assert "<td>range</td>" in bk.krige(table[table.time == 0])._repr_html_()


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
def test_each_figure_comes_as_axes_in_png_and_pdf(tmp_path, table):
    result = run(table, threshold=2)
    choices = [
        {"what": name}
        for name in ("sd", "exceedance", "model_error", "total", "velocity_x", "calibration")
    ]
    for options in [*choices, {"site": HOSTILE[2]}, {"time": 1}]:
        axes = bk.plot(result, ax=Figure().add_subplot(), **options)
        for name, signature in (("a.png", b"\x89PNG"), ("a.pdf", b"%PDF")):
            axes.figure.savefig(tmp_path / name)
            assert (tmp_path / name).read_bytes()[:4] == signature
    np.testing.assert_array_equal(axes.collections[0].get_array(), result["mean"].sel(time=1))
    assert axes.figure.axes[1].get_xlabel() == "µg/l"
    with pytest.raises(bk.InputError, match="Did you mean 'exceedance'"):
        bk.plot(result, "exceedence")


def test_maps_on_their_own_are_plotted_too(scatter):
    result = run(readings().assign(site=list(range(20)) * 4), smoother=True)
    kriged = bk.krige(scatter)
    for maps, what in ((result["smoothed"], "sd"), (kriged.predict(threshold=3), "exceedance")):
        drawn = bk.plot(maps, what, ax=Figure().add_subplot()).collections[0].get_array()
        np.testing.assert_array_equal(drawn, maps[what][-1] if "time" in maps.dims else maps[what])
    assert bk.plot(result, site=3, ax=Figure().add_subplot()).get_title() == "3"
    with pytest.raises(bk.InputError, match="needs maps"):
        bk.plot(kriged)


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
def test_the_time_stands_clear_of_the_titles_of_the_maps(tmp_path, table):
    grid = bk.Grid(bk.Axis(-0.3, 3.3, 8), bk.Axis(-0.8, 2.8, 8))
    result = bk.assimilate(table, None, grid, method="kriging", threshold=2)
    bk.animate(result, tmp_path / "maps.png")
    with Image.open(tmp_path / "maps.png") as image:
        ink = np.array(image.convert("L")) < 200
    top = ink.any(axis=1).argmax()
    first_line = ink[top : top + ink[top:].any(axis=1).argmin()]
    assert np.ptp(np.flatnonzero(first_line.any(axis=0))) < ink.shape[1] / 10
