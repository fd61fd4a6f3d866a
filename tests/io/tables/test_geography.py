import json

import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeskrig as bk
from blackbox.domains.domain import on_sphere


def stations(seed, centre=0.0):
    rng = np.random.default_rng(seed)
    east, lat = rng.uniform(-10, 10, 30), rng.uniform(55, 65, 30)
    value = 5 + np.sin(east / 4) + lat / 10 + rng.normal(0, 0.1, 30)
    return pd.DataFrame(
        {"time": np.arange(30) // 15, "lon": centre + east, "lat": lat, "value": value}
    )


def conventional(table, start):
    return table.assign(lon=(table.lon - start) % 360 + start)


@settings(max_examples=8)
@given(
    seed=st.integers(0, 9),
    centre=st.sampled_from([0, 100, 180, -177]),
    starts=st.tuples(st.sampled_from([-180, 0]), st.sampled_from([-180, 0])),
    unit=st.sampled_from([1, 1e3]),
    method=st.sampled_from(["kriging", "adaptive"]),
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
def test_meridian_convention_units_and_row_order_change_nothing(seed, centre, starts, unit, method):
    def run(table, at, unit):
        table = table.assign(
            nondetect=table.value < 10.5, value=unit * np.maximum(table.value, 10.5)
        )
        options = {
            "at": at.drop(columns="value"),
            "members": 8,
            "transform": "log",
            "method": method,
        }
        result = bk.assimilate(table, lambda field, a, b, p: field, **options)
        return np.concatenate([result["points/mean"], result["points/sd"]]) / unit

    moved = conventional(stations(seed, centre), starts[0]).sample(frac=1, random_state=seed)
    found = run(moved, conventional(stations(seed + 1, centre), starts[1]), unit)
    np.testing.assert_allclose(found, run(stations(seed), stations(seed + 1), 1), rtol=2e-3)


def test_distance_is_the_chord_and_is_never_guessed_from_the_values():
    table, at = (stations(seed).drop(columns="time") for seed in (0, 1))
    middle = [(table.lon.min() + table.lon.max()) / 2, 0]
    space = [on_sphere(t[["lon", "lat"]].to_numpy() - middle) for t in (table, at)]
    assert np.linalg.norm(
        np.diff(on_sphere(np.array([[179.5, 60], [-179.5, 60]])), axis=0)
    ) == pytest.approx(55.6, abs=0.01)
    expected = bk.krige((space[0], table.value)).predict(space[1])["mean"]
    np.testing.assert_allclose(bk.krige(table).predict(at)["mean"], expected, rtol=1e-7)
    plain, points = (t.rename(columns={"lon": "x", "lat": "y"}) for t in (table, at))
    assert not np.allclose(bk.krige(plain).predict(points)["mean"], expected, rtol=1e-4)
    told = bk.krige(bk.Source(plain, crs="EPSG:4326")).predict(points)
    np.testing.assert_allclose(told["mean"], expected, rtol=1e-7)


def test_a_grid_crosses_the_date_line_and_measures_square_kilometres():
    grid = bk.Grid((170, 190, 21), (55, 65, 11))
    result = bk.interpolate(conventional(stations(0, 180), -180), grid, threshold=0)
    assert result["x"].attrs["units"] == "degrees_east"
    exact = 6371**2 * np.radians(20) * (np.sin(np.radians(65)) - np.sin(np.radians(55)))
    np.testing.assert_allclose(result["exceeded_area"], exact, rtol=1e-3)
    there = bk.interpolate(stations(0), bk.Grid((-10, 10, 21), (55, 65, 11)))
    np.testing.assert_allclose(result["mean"], there["mean"], rtol=1e-3)


@pytest.mark.parametrize("degrees", [False, True])
def test_the_crs_is_carried_and_an_outline_masks_the_map(tmp_path, command, scatter, degrees):
    scatter.assign(x=5e5 + 100 * scatter.x, y=2e5 + 100 * scatter.y).to_csv(
        tmp_path / "t.csv", index=False
    )
    ring = np.array([[0, 0], [200, 0], [0, 100], [0, 0]]) + np.array([5e5, 2e5])
    if degrees:
        ring = np.transpose(
            pyproj.Transformer.from_crs(27700, 4326, always_xy=True).transform(*ring.T)
        )
    feature = {
        "type": "Feature",
        "properties": {},
        "geometry": {"type": "Polygon", "coordinates": [ring.tolist()]},
    }
    (tmp_path / "site.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": [feature]})
    )
    flags = "map", tmp_path / "t.csv", "--outline", tmp_path / "site.json"
    if degrees:
        assert "--crs" in command(*flags, status=2)
    command(*flags, "--crs", "EPSG:27700")
    result = bk.open_result(tmp_path / "results")
    assert pyproj.CRS.from_cf(result[result["mean"].attrs["grid_mapping"]].attrs).to_epsg() == 27700
    assert result.attrs["mapped_area"] == pytest.approx(1e4, rel=0.03)
    assert np.isnan(result["mean"].sel(x=5e5 + 150, y=2e5 + 80, method="nearest"))
    assert np.isfinite(result["mean"].sel(x=5e5 + 50, y=2e5 + 20, method="nearest"))
