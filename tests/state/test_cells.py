"""A simulator's own cells: uneven, descending, layered, scattered or inactive."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayeskrig as bk
from bayeskrig.report.page import render

EDGES = {"x": [0, 1, 1.5, 2, 3, 4.5, 6], "y": [5, 4, 3.5, 2, 1, 0]}


def holed(z=None):
    active = np.ones(bk.Cells.from_edges(**EDGES, z=z).shape, bool)
    active[..., :2, :2] = False
    return bk.Cells.from_edges(**EDGES, z=z, active=active)


def turned():
    x, y = bk.Cells.from_edges(**EDGES).points.T.reshape(2, 5, 6)
    return bk.Cells(np.stack([0.8 * x - 0.6 * y, 0.6 * x + 0.8 * y], axis=-1), 1.0)


def layered_voronoi():
    flat = np.random.default_rng(0).uniform(0, 5, (25, 2))
    layers = [np.column_stack([flat, np.full(25, z)]) for z in (2.5, 1.5, 0.5)]
    return bk.Cells(layers, np.ones((3, 25)))


SLOPING = np.arange(4.0)[::-1, None, None] + np.linspace(0, 0.5, 6) + np.zeros((5, 1))
DOMAINS = {
    "holed": holed(),
    "layers": holed(z=[3, 2, 0.5, 0]),
    "sloping layers": holed(z=SLOPING),
    "turned": turned(),
    "scattered": bk.Cells(np.random.default_rng(0).uniform(0, 5, (40, 2)), np.full(40, 0.6)),
    "layered Voronoi": layered_voronoi(),
    "a line": bk.Cells.from_edges([9, 7, 6, 5.5, 5, 3, 2, 0]),
}


@given(st.integers(1, 3), st.integers(0, 2**32 - 1))
def test_a_plane_is_read_exactly_between_the_centres(dimensions, seed):
    rng = np.random.default_rng(seed)
    edges = [rng.choice([-1, 1]) * np.cumsum(rng.uniform(0.2, 2, 5)) for _ in range(dimensions)]
    cells = bk.Cells.from_edges(*edges)
    points = rng.uniform(cells.points.min(axis=0), cells.points.max(axis=0), (10, dimensions))
    np.testing.assert_allclose(cells.interpolation(points) @ cells.points, points, atol=1e-5)
    assert cells.volumes.sum() == pytest.approx(np.prod([np.ptp(own) for own in edges]))


def run(cells, junk, **options):
    rng = np.random.default_rng(1)
    places = np.tile(cells.points[cells.active][::2], (2, 1))
    table = pd.DataFrame(places, columns=list("xyz"[: places.shape[1]]))
    table["time"] = np.repeat([1.0, 2.0], len(table) // 2)
    table["value"] = 3 + table["x"] / 5 + rng.normal(0, 0.01, len(table))

    def model(field, start, stop, parameters):
        return np.where(cells.active.reshape(cells.shape), field, junk)

    return bk.assimilate(table, model, cells, threshold=3.5, members=10, **options)


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
@pytest.mark.slow
@pytest.mark.parametrize("name", DOMAINS)
def test_maps_totals_reports_and_files_skip_the_inactive_cells(name, tmp_path):
    cells = DOMAINS[name]
    result = run(cells, 1e30, parameters={"k": bk.RandomField(0, 1, range=2)})
    truth = np.where(cells.active, 3 + cells.points[:, 0] / 5, np.nan)
    np.testing.assert_allclose(result["mean"][-1].values.ravel(), truth, atol=0.25)
    total = np.nansum(truth * cells.volumes)
    assert result["total"][-1] == pytest.approx(total, rel=0.02)
    assert "The field k" in render(result)
    assert bk.suggest(result, count=1)["new"].sum() == 1
    result.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    assert bk.open_result(tmp_path)["fields/k/mean"].equals(result["fields/k/mean"])


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
@pytest.mark.parametrize("method", ["adaptive", "faye", "model"])
def test_what_a_model_leaves_in_an_inactive_cell_changes_nothing(method):
    first, *others = (run(holed(), junk, method=method) for junk in (1e30, np.nan, -999))
    assert all(first.equals(other) for other in others)


def test_a_no_data_value_on_a_plain_grid_is_pointed_out():
    grid = bk.Grid((0, 1, 6), (0, 1, 6))
    table = pd.DataFrame({"time": 1.0, "x": [0.5, 0.7, 0.9], "y": [0.6, 0.9, 0.5], "value": 1.0})

    def model(field, start, stop, parameters):
        return np.where(np.arange(36).reshape(6, 6) == 0, 1e30, field)

    with pytest.warns(bk.BayeskrigWarning) as caught:
        bk.assimilate(table, model, grid, initial=(0, 1.0), noise=0.1)
    assert any("Cells" in str(own.message) and "1e+30" in str(own.message) for own in caught)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bk.Cells.from_edges([0, 2, 1]), "all rise, or all fall"),
        (lambda: bk.Cells([[0, 0], [1, 1]], [1, 2, 3]), "sizes must be"),
        (lambda: bk.Cells([0, 1], 1, active=[False, False]), "no cell is active"),
        (lambda: bk.Cells([0, 1], [1, 0]), "positive, finite size"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(bk.InputError, match=message):
        make()
