"""Looking into a report that is open in a browser."""

from bayeskrig.report.page import render


def written(folder, result):
    (folder / "report.html").write_text(render(result), encoding="utf-8")
    return folder / "report.html"


def trace(page, name):
    return page.evaluate(
        "name => document.getElementById('map').data.find(t => t.meta === name)", name
    )


def on_screen(page, x, y):
    """Where a place of the map is."""
    page.locator("#map").scroll_into_view_if_needed()
    box = page.locator("#map .nsewdrag").bounding_box()
    layout = page.evaluate("document.getElementById('map').layout")
    (left, right), (bottom, top) = layout["xaxis"]["range"], layout["yaxis"]["range"]
    across = box["width"] * (x - left) / (right - left)
    return box["x"] + across, box["y"] + box["height"] * (top - y) / (top - bottom)
