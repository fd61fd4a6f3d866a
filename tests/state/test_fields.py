"""Parameters that are fields, known or not, and priors that are taken at their word."""

import numpy as np
import pandas as pd
import pytest
import real_state as real
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig.methods.simulator.random_fields import FieldPrior

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")


def matern(first, second, reach):
    lags = cdist(first / reach, second / reach)
    return (1 + lags) * np.exp(-lags)


def test_heads_reveal_the_conductivity():
    twin = real.well_field(3, count=8)
    result = twin.run(real.aquifer, parameters={"log_k": real.LOG_K}, initial=(0, 0))
    assert twin.score(result)[0] < 0.4 * twin.score(twin.run(None, method="kriging"))[0]
    error, covered = twin.hidden_score(result["fields/log_k"])
    assert error < 0.7 * twin.hidden.std()
    assert 0.75 < covered < 0.98
    assert result["fields/log_k/sd"].dims == ("time", "y", "x")


@given(st.integers(1, 3), st.floats(0.1, 1), st.integers(0, 2**32 - 1))
def test_an_ensemble_has_the_priors_covariance(dimensions, reach, seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1, (60, dimensions))
    ranges = reach * np.arange(1, dimensions + 1)
    field = bk.RandomField(0, 2, range=ranges.tolist())
    spread = FieldPrior("k", field, points, np.zeros(60), np.full(60, 2.0)).ensemble(rng, 80)
    np.testing.assert_allclose(spread.mean(axis=1), 0, atol=1e-9)
    np.testing.assert_allclose(np.cov(spread), 4 * matern(points, points, ranges), atol=0.2)


def indifferent(field, start, stop, parameters):
    return field


def with_tests(domain, places, values, prior):
    """Heads that say nothing of the field, and readings of it that have no time."""
    rng = np.random.default_rng(0)
    axes = list("xyz"[: places.shape[1]])
    heads = pd.DataFrame(np.tile(domain.points[::17], (2, 1)), columns=axes)
    heads["time"] = np.repeat([1.0, 2.0], len(heads) // 2)
    heads["value"] = rng.normal(5, 0.1, len(heads))
    tests = pd.DataFrame(places, columns=axes).assign(variable="k", value=values)
    table = bk.Source(pd.concat([heads, tests]).assign(sd=0.1), columns={"noise": "sd"})
    return bk.assimilate(table, indifferent, domain, parameters={"k": prior}, initial=(0, 5.0))


def test_direct_readings_in_three_dimensions_are_kriged_as_the_prior_says():
    box = bk.Grid((0, 8, 9), (0, 8, 9), (0, 2, 3))
    places = box.points[[10, 50, 130, 200]]
    values = np.array([2.0, 0.2, 1.5, 0.0])
    reach = np.array([3, 3, 1])
    field = with_tests(box, places, values, bk.RandomField(1, 1, range=reach))["fields/k"]
    cross = matern(box.points, places, reach)
    weights = cross @ np.linalg.inv(matern(places, places, reach) + 0.01 * np.eye(4))
    assert np.std(field["mean"][-1].values.ravel() - 1 - weights @ (values - 1)) < 0.1
    sd = np.sqrt(1 - (weights * cross).sum(axis=1))
    np.testing.assert_allclose(field["sd"][-1].values.ravel(), sd, atol=0.1)


@pytest.mark.parametrize(("name", "low", "high"), [("sd", 0.4, 2.2), ("range", 1.3, 6.5)])
def test_an_uncertain_sd_or_range_moves_towards_the_truth(name, low, high):
    rng = np.random.default_rng(1)
    nodes = rng.choice(400, 80, replace=False)
    usual = {"sd": 1, "range": 3}
    prior = bk.RandomField(0, **usual | {name: stats.lognorm(0.6, scale=usual[name])})
    for true in (low, high):
        values = real.draws(bk.RandomField(0, **usual | {name: true}), rng, 1)[0, nodes]
        draws = with_tests(real.GRID, real.GRID.points[nodes], values, prior)["posterior"]
        found = float(draws[f"k_{name}"][..., -1].median())
        assert 0.3 < np.log(found / usual[name]) / np.log(true / usual[name]) < 1.4


def test_the_built_in_model_maps_where_a_leak_is():
    model = bk.create_model("convection-diffusion", real.GRID, boundary="open")
    known = {"velocity_x": 1.0, "diffusivity": 0.5, "decay": 0.05}
    leak = np.exp(-((real.X - 6.5) ** 2 + (real.Y - 12.5) ** 2) / 8)
    times = np.arange(2.0, 14, 2)
    truth = [model(0 * leak, 0, time, known | {"source": leak}) for time in times]
    twin = real.Twin.of(times, truth, leak.ravel(), np.random.default_rng(2), 0.02)
    unknown = {"source": bk.RandomField(0, 0.3, range=2)}
    result = twin.run(model, parameters=known | unknown, initial=(0, 0))
    peak = real.GRID.points[result["fields/source/mean"][-1].values.argmax()]
    assert np.hypot(*(peak - [6.5, 12.5])) < 2.5


@pytest.mark.parametrize("boundary", ["zero", "no-flux", "periodic", "open"])
def test_the_built_in_model_takes_an_even_field_as_it_takes_a_number(boundary):
    model = bk.create_model("convection-diffusion", real.GRID, boundary=boundary, source=0.1)
    puff = np.exp(-((real.X - 9) ** 2 + (real.Y - 10) ** 2) / 18)
    numbers = {"velocity_x": 0.5, "velocity_y": -0.3, "diffusivity": 0.4, "decay": 0.1}
    fields = {name: np.full(puff.shape, value) for name, value in numbers.items()}
    np.testing.assert_allclose(model(puff, 0, 2, fields), model(puff, 0, 2, numbers), atol=0.02)


def test_a_known_array_reaches_the_model():
    twin = real.well_field(0, count=3)
    result = twin.run(
        real.aquifer, parameters={"log_k": twin.hidden.reshape(20, 20)}, initial=(0, 0)
    )
    assert twin.score(result)[0] < twin.noise / 3


def test_an_exact_prior_gives_the_conjugate_posterior():
    line = bk.Grid((0, 1, 5))
    table = pd.DataFrame({"time": 1.0, "x": line.points[:, 0], "value": 4.0})

    def posterior(prior):
        result = bk.assimilate(
            table,
            lambda field, start, stop, p: field + p["rise"],
            line,
            parameters={"rise": prior},
            initial=(0, 0),
            noise=np.sqrt(5),
        )
        return float(result["posterior/rise"].mean()), float(result["posterior/rise"].std())

    assert posterior(bk.Normal(0, 1, exact=True)) == pytest.approx((2, np.sqrt(0.5)), rel=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bk.Normal(np.zeros((3, 3)), 1), "use RandomField"),
        (lambda: bk.RandomField(0, -1, range=1), "positive sd"),
        (lambda: bk.RandomField(np.nan, 1, range=1), "finite mean"),
        (lambda: {"parameters": {"k": bk.RandomField(0, 1, range=[1, 2, 3])}}, "one number, or 2"),
        (lambda: {"parameters": {"k": bk.RandomField(np.ones(3), 1, range=1)}}, r"\(20, 20\)"),
        (lambda: {"parameters": {"k": real.LOG_K}, "method": "faye"}, "faye.*random field"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(bk.InputError, match=message):
        real.well_field(0, count=2).run(indifferent, **make())
