import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig.kriging.priors import Gamma, InverseGamma

POINTS = np.array([[0.3, 0.2], [1.7, 0.9], [2.6, -0.3]])
MATERN = bk.Matern(1.5)


def dense_grid(prior, low, high, size=70):
    values = np.geomspace(low, high, size)
    log = prior.logpdf(values) + np.log(values)
    return bk.Discrete(values, np.exp(log - log.max()))


@pytest.mark.parametrize(
    ("range_prior", "window"),
    [
        (Gamma(3, 2), (0.03, 40)),
        (Gamma(1e6, 4e-7), (0.397, 0.403)),
        (stats.lognorm(1, scale=0.05), (0.01, 5)),
        (stats.uniform(0.2, 0.3), (0.2014, 0.4967)),
    ],
)
def test_quadrature_agrees_with_a_dense_grid(scatter, range_prior, window):
    nugget = InverseGamma(1, 0.01)
    found = bk.krige(scatter, covariance=MATERN, prior=bk.Prior(range=range_prior, nugget=nugget))
    grid = bk.Prior(range=dense_grid(range_prior, *window), nugget=dense_grid(nugget, 1e-4, 10))
    exact = bk.krige(scatter, covariance=MATERN, prior=grid)
    a, b = found.predict(POINTS), exact.predict(POINTS)
    for name in a:
        np.testing.assert_allclose(a[name], b[name], atol=0.005 * b["sd"].max().item())
    assert found.parameters["range"].item() == pytest.approx(
        exact.parameters["range"].item(), rel=2e-3
    )


def test_known_noise_agrees_with_direct_integration(scatter):
    prior = bk.Prior(range=0.4, variance=bk.ScaledInverseChiSquared(4, 0.7))
    found = bk.krige(scatter, covariance=MATERN, noise=0.2, prior=prior)
    points, variances = scatter[["x", "y"]].values, np.geomspace(0.02, 20, 200)
    correlation = MATERN.correlation(cdist(points, points) / 0.4)
    log = [
        stats.multivariate_normal(cov=v * correlation + 0.04 * np.eye(40) + 1e5).logpdf(
            scatter.value
        )
        for v in variances
    ]
    weights = np.exp(log - np.max(log)) * stats.invgamma(2, scale=1.4).pdf(variances) * variances
    expected = weights @ variances / weights.sum()
    assert found.parameters["variance"].item() == pytest.approx(expected, rel=1e-3)
    field, reading = (found.predict(POINTS, target=t)["sd"] for t in ("field", "measurement"))
    np.testing.assert_allclose(reading**2 - field**2, 0.04)


def coverage(claimed, truths=300):
    """Of 50% and 90% intervals, over truths drawn from one prior and kriged with another."""
    rng, inside = np.random.default_rng(1), []
    for _ in range(truths):
        points = rng.random((16, 2))
        length, nugget = rng.gamma(4, 0.05), 0.2 / rng.gamma(3)
        sd = np.sqrt(6 * 2 / rng.chisquare(6))
        root = np.linalg.cholesky(MATERN.correlation(cdist(points, points) / length))
        field = 1 + sd * (rng.standard_normal() + root @ rng.standard_normal(16))
        values = field + sd * np.sqrt(nugget) * rng.standard_normal(16)
        kriged = bk.krige((points[:12], values[:12]), covariance=MATERN, prior=claimed)
        q = kriged.predict(points[12:], quantiles=(0.05, 0.25, 0.75, 0.95))
        below = {name: q[name].values < field[12:] for name in q}
        inside.append([below["q25"] & ~below["q75"], below["q05"] & ~below["q95"]])
    return np.mean(inside, axis=(0, 2))


def calibrated(rates):
    return bool(np.all(np.abs(rates - [0.5, 0.9]) < [0.045, 0.03]))


@pytest.mark.slow
def test_intervals_cover_at_their_stated_rate():
    prior = bk.Prior(
        range=Gamma(4, 0.05),
        nugget=InverseGamma(3, 0.2),
        variance=bk.ScaledInverseChiSquared(6, 2),
        drift_mean=[1],
        drift_covariance=[[1]],
    )
    assert calibrated(coverage(prior))


@pytest.mark.slow
def test_a_wrong_posterior_fails_the_same_test():
    certain = bk.Prior(range=0.3, nugget=0.05, variance=2.0, drift_mean=[1])
    assert not calibrated(coverage(certain))


@pytest.mark.parametrize("options", [{}, {"noise": 0.2, "drift": 1}, {"transform": "log"}])
@pytest.mark.parametrize("target", ["field", "measurement"])
def test_draws_have_the_predictive_distribution(scatter, options, target):
    kriged = bk.krige(scatter[:15], **options)
    draws, summary = (
        kriged.draw(POINTS, draws=4000, target=target),
        kriged.predict(POINTS, target=target, quantiles=[0.05, 0.5, 0.95]),
    )
    for name, probability in (("q05", 0.05), ("q50", 0.5), ("q95", 0.95)):
        np.testing.assert_allclose((draws < summary[name]).mean("draw"), probability, atol=0.025)
    assert (abs(draws.mean("draw") - summary["mean"]) < 0.07 * summary["sd"]).all()


def test_draws_have_the_joint_covariance(scatter):
    prior = bk.Prior(range=0.3, nugget=0.1, variance=2.0, drift_mean=[3])
    targets, data = np.array([[2.2, 0.5], [2.4, 0.6], [1.0, 0.5]]), scatter[["x", "y"]].values

    def k(a, b):
        return 2 * MATERN.correlation(cdist(a, b) / 0.3)

    gain = k(targets, data) @ np.linalg.inv(k(data, data) + 0.2 * np.eye(40))
    expected = k(targets, targets) - gain @ k(data, targets)
    draws = bk.krige(scatter, covariance=MATERN, prior=prior).draw(targets, draws=6000)
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.06 * expected.max())


@settings(max_examples=10)
@given(
    offset=st.sampled_from([0, 1e7]),
    length=st.sampled_from([1e-2, 1, 1e3]),
    unit=st.sampled_from([1e-9, 1, 1e6]),
    transform=st.sampled_from([None, "log", "sqrt", -0.5]),
    noise=st.sampled_from([None, 0.1]),
    seed=st.integers(0, 9),
)
def test_units_offsets_and_row_order_change_nothing(offset, length, unit, transform, noise, seed):
    rng = np.random.default_rng(seed)
    points = rng.random((20, 2))
    values = 3 + np.sin(4 * points[:, 0]) + 0.1 * rng.standard_normal(20)
    order, targets = rng.permutation(20), rng.random((3, 2))
    a = bk.krige((points, values), drift=2, transform=transform, noise=noise).predict(targets)
    moved = (points[order] * length + offset, values[order] * unit)
    b = bk.krige(moved, drift=2, transform=transform, noise=noise and noise * unit)
    for name, scaled in b.predict(targets * length + offset).items():
        np.testing.assert_allclose(scaled / unit, a[name], rtol=1e-4)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_a_polynomial_drift_is_recovered(dimensions):
    rng = np.random.default_rng(0)
    points, far = rng.random((40, dimensions)), np.full((1, dimensions), 2.0)

    def surface(p):
        return 1 + p.sum(axis=1) + 2 * p[:, 0] * p[:, -1]

    kriged = bk.krige((points, surface(points) + 1e-4 * rng.standard_normal(40)), drift=2)
    assert kriged.predict(far)["mean"].item() == pytest.approx(surface(far)[0], abs=0.01)


@pytest.mark.parametrize("smoothness", [0.5, 2.5])
def test_the_smoothness_is_inferred(smoothness):
    rng = np.random.default_rng(0)
    points, family = rng.random((150, 2)), bk.Matern(smoothness)
    matrix = family.correlation(cdist(points, points) * family.reach / 0.5) + 1e-4 * np.eye(150)
    weight = bk.krige((points, np.linalg.cholesky(matrix) @ rng.standard_normal(150))).parameters
    assert weight["weight"].idxmax().item() == repr(family)


def test_exact_readings_are_interpolated_and_clashes_reported(scatter):
    exact = bk.krige(scatter, noise=0).predict(scatter)
    np.testing.assert_allclose(exact["mean"], scatter.value, atol=1e-6)
    with (
        pytest.warns(bk.BayeskrigWarning, match="the same as another"),
        pytest.warns(bk.BayeskrigWarning, match="jitter"),
    ):
        bk.krige(pd.concat([scatter, scatter[:1]]), noise=0)


def test_a_very_smooth_matern_tends_to_the_gaussian():
    u = np.array([0, 1e-9, 0.3, 1, 2])
    np.testing.assert_allclose(bk.Matern(400).correlation(40 * u), np.exp(-(u**2)), atol=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["x"], "drift": 1}, "cannot determine a drift"),
        ({"covariates": ["depth"]}, "no column 'depth'"),
        ({"noise": 0.1, "prior": bk.Prior(nugget=0.1)}, "not both"),
        ({"prior": bk.Prior(drift_mean=[1, 2])}, "1 term"),
        ({"inference": "ml", "prior": bk.Prior(range=Gamma(1, 1))}, "no priors"),
        ({"transform": "cube"}, "transform"),
        ({"covariance": 1.5}, "Matern"),
    ],
)
def test_bad_options_are_named(scatter, options, message):
    with pytest.raises(bk.InputError, match=message):
        bk.krige(scatter, **options)
