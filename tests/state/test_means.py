"""Readings that are means over a period, a well screen or a footprint."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import bayeskrig as bk

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")


def source(table, **columns):
    return bk.Source(table, columns=columns)


def quadrature(centres, sides, count=14):
    """Points (readings, k, axes) that fill each box evenly."""
    steps = (np.arange(count) + 0.5) / count - 0.5
    used = np.flatnonzero(np.any(sides, axis=0))
    unit = np.zeros((count ** len(used), centres.shape[1]))
    unit[:, used] = np.stack(np.meshgrid(*[steps] * len(used)), -1).reshape(-1, len(used))
    return centres[:, None] + sides[:, None] * unit


def matern(first, second):
    lags = cdist(first, second) / 2
    return (1 + lags) * np.exp(-lags)


def kriged(boxes, values, targets, mean=None):
    """With a variance of 1 and a noise of 0.1. With no `mean`, it is ordinary kriging."""
    level = 1e6 * (mean is None)
    between = np.array([[matern(a, b).mean() for b in boxes] for a in boxes]) + level
    cross = np.array([matern(targets, box).mean(axis=1) for box in boxes]).T + level
    return cross @ np.linalg.solve(between + 0.01 * np.eye(len(boxes)), values)


def case(kind):
    rng = np.random.default_rng(0)
    axes = list("xyz" if kind == "screens" else "xy")
    centres = rng.uniform(2, 6, (8, len(axes)))
    sides = np.zeros(centres.shape)
    table = pd.DataFrame(centres, columns=axes).assign(
        value=np.cos(centres[:, -1] - 3) + centres[:, 0] / 5 - 1
    )
    if kind == "screens":
        sides[:, 2] = rng.uniform(1, 4, 8)
        table = table.assign(up=table["z"] + sides[:, 2] / 2, down=table["z"] - sides[:, 2] / 2)
        return table.drop(columns="z"), {"top": "up", "bottom": "down"}, quadrature(centres, sides)
    sides[:] = [4, 2]
    corners = centres[:, None] + np.array([[-2, -1], [2, -1], [2, 1], [-2, 1], [-2, -1]])
    drawn = [f"POLYGON (({', '.join(f'{x} {y}' for x, y in own)}))" for own in corners]
    table["area"] = "4x2" if kind == "pixels" else drawn
    return table, {"footprint": "area"}, quadrature(centres, sides)


@pytest.mark.parametrize("kind", ["pixels", "polygons", "screens"])
def test_kriging_agrees_with_a_fine_quadrature(kind):
    table, columns, boxes = case(kind)
    targets = np.random.default_rng(1).uniform(1, 7, (20, boxes.shape[2]))
    fit = bk.krige(
        source(table, **columns),
        covariance=bk.Matern(1.5),
        prior=bk.Prior(range=2, variance=1),
        noise=0.1,
    )
    found = fit.predict(pd.DataFrame(targets, columns=list("xyz"[: targets.shape[1]])))["mean"]
    expected = kriged(boxes, table["value"], targets)
    np.testing.assert_allclose(found, expected, atol=0.04)
    assert (
        abs(kriged(boxes.mean(axis=1, keepdims=True), table["value"], targets) - expected).max()
        > 0.1
    )


@pytest.mark.parametrize("kind", ["pixels", "screens"])
def test_so_does_the_filter(kind):
    table, columns, boxes = case(kind)
    grid = bk.Grid(*[(0, 8, 17 if kind == "pixels" else 9)] * boxes.shape[2])
    result = bk.assimilate(
        source(table.assign(time=1.0), **columns),
        lambda field, *_: field,
        grid,
        initial=(0, bk.RandomField(0, 1, range=2)),
        noise=0.1,
        members=80,
    )
    expected = kriged(boxes, table["value"], grid.points, mean=0)
    assert np.std(result["mean"].values.ravel() - expected) < 0.3 * expected.std()


def samplers(length, count):
    """Means over periods of a level that rises at 0.5 x in each unit of time."""
    stop, x = np.repeat(length * np.arange(1, count + 1), 5), np.tile(np.linspace(0, 1, 5), count)
    value = 0.5 * (1 + x) * (stop - length / 2) + np.random.default_rng(0).normal(0, 0.01, len(x))
    return pd.DataFrame({"start": stop - length, "time": stop, "x": x, "value": value})


LINE = bk.Grid((0, 1, 5))
RISING = {"parameters": {"rate": bk.Normal(0.3, 0.3)}, "initial": (0, 0), "noise": 0.01}


def rising(field, start, stop, parameters):
    return field + parameters["rate"] * (1 + LINE.points[:, 0]) * (stop - start)


def test_the_filter_takes_a_mean_over_a_period_for_what_it_is(tmp_path):
    short = samplers(1.0, 6).query("x == 0.5")
    table = pd.concat([samplers(3.0, 2), short.assign(x=0.5)])
    result = bk.assimilate(source(table, start="start"), rising, LINE, **RISING)
    np.testing.assert_allclose(result["mean"][-1], 3 * (1 + LINE.points[:, 0]), atol=0.03)
    assert result["posterior/rate"][..., -1].mean() == pytest.approx(0.5, abs=0.005)

    for part in (table.query("time <= 3"), table):
        resumed = bk.assimilate(
            source(part, start="start"), rising, LINE, **RISING, checkpoint=tmp_path
        )
    np.testing.assert_allclose(resumed["mean"][-1], result["mean"][-1], atol=0.03)


def test_space_time_kriging_does_too():
    table = pd.concat([samplers(4.0, 3), samplers(1.0, 12).query("x == 0")])
    at = pd.DataFrame({"time": 8.0, "x": [0.5, 1.0]})
    options = {"method": "spacetime", "at": at}
    found = bk.interpolate(source(table, start="start"), **options)["points/mean"]
    np.testing.assert_allclose(found, [6, 8], atol=0.4)  # at the periods' ends, 4.5 and 6


def test_a_start_that_is_not_named_is_pointed_out():
    with pytest.warns(bk.BayeskrigWarning) as caught:
        bk.interpolate(samplers(1.0, 2))
    assert any("the column 'start' is not used" in str(own.message) for own in caught)


@pytest.mark.parametrize(
    ("change", "columns", "message"),
    [
        ({"start": 9.0}, {"start": "start"}, "after the row's time"),
        ({"area": "big"}, {"footprint": "area"}, "is no footprint"),
        ({"up": 1.0, "y": 0.0}, {"top": "up"}, "needs its bottom too"),
    ],
)
def test_a_mistake_is_named(change, columns, message):
    with pytest.raises(bk.InputError, match=message):
        bk.interpolate(source(samplers(1.0, 2).assign(**change), **columns))
