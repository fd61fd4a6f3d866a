import os
import shutil

import numpy as np
import pytest
from cases import CONFIG, readings, run, write_case
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import bayeskrig as bk

HOSTILE = ["<script>document.title='run'</script>", "=1+1", r"$\frac{$", "井戸 & </td>"]


@pytest.fixture(scope="module")
def table():
    first = readings((0,))
    table = readings().assign(x=np.tile(first.x, 4), y=np.tile(first.y, 4), unit="µg/l")
    return table.assign(
        site=[*HOSTILE, *(f"MW{i}" for i in range(16))] * 4, nondetect=table.value < 1.1
    )


@pytest.mark.skipif(
    not (shutil.which("chromium") or os.environ.get("BAYESKRIG_REQUIRE_CHROMIUM")),
    reason="Chromium is not on the PATH",
)
def test_the_page_works_offline_and_keeps_text_as_text(tmp_path, command, table):
    config = CONFIG + '[output]\nthreshold = 2\ntitle = "<b>Site</b>"'
    command("run", write_case(tmp_path, config, table), "--animation")
    requests, errors = [], []
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        page = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=flags
        ).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.goto((tmp_path / "results/report.html").as_uri())
        assert page.title() == "<b>Site</b>"
        assert set(HOSTILE) < set(page.locator("#sites td:first-child").all_text_contents())
        assert "exceeded 2 µg/l" in page.inner_text("#finding")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
        last = page.locator("#maps img:visible").get_attribute("src")
        page.locator("#time").press("Home")
        assert page.inner_text("#when") == "t = 0"
        assert page.locator("#maps img:visible").get_attribute("src") != last
        page.click("#play")
        page.locator("#when", has_text="t = 2.5").wait_for()
    assert not errors
    assert all(url.startswith(("file:", "data:")) for url in requests)
    with Image.open(tmp_path / "results/animation.gif") as animation:
        assert animation.n_frames == 4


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
