"""Non-detects, and noise that differs from row to row or is shared by a sensor."""

import numpy as np
import pandas as pd
import pytest
from cases import plume, readings, run
from scipy import stats
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig.kriging.inference.censoring import stand_ins

MATERN = bk.Matern(1.5)


def test_one_non_detect_gives_the_exact_truncated_normal():
    found = stand_ins(np.array([1.0]), np.array([[4.0]]), np.array([0.0]), np.array([True]))
    gain, exact = 4 / (4 + found.variance[0]), stats.truncnorm(-np.inf, -0.5, 1, 2)
    assert (1 + gain * (found.values[0] - 1), 4 * (1 - gain)) == pytest.approx(
        exact.stats(), rel=1e-4
    )
    density = stats.norm(1, np.sqrt(4 + found.variance[0])).logpdf(found.values[0])
    assert density + found.log_factor == pytest.approx(stats.norm.logcdf(-0.5))


@pytest.mark.parametrize(
    ("variance", "tolerance"), [(1.0, 0.03), (bk.ScaledInverseChiSquared(6, 1), 0.2)]
)
def test_censored_kriging_agrees_with_rejection_sampling(variance, tolerance):
    rng, x = np.random.default_rng(0), np.array([0, 0.15, 0.3, 0.55, 0.8, 0.2, 0.7])[:, None]
    values, below = np.array([-0.3, -0.3, 0.2, 0.9, 0.1]), np.array([1, 1, 1, 0, 1], bool)
    joint = MATERN.correlation(cdist(x, x) / 0.2) + np.diag([0.1] * 5 + [0, 0])
    draws = rng.multivariate_normal(np.zeros(7), joint, 2_000_000, method="cholesky")
    if variance != 1.0:
        draws *= np.sqrt(6 / rng.chisquare(6, (len(draws), 1)))
    kept = draws[
        (draws[:, :5] < values)[:, below].all(axis=1) & (abs(draws[:, 3] - 0.9) < 0.06), 5:
    ]
    table = {"x": x[:5, 0], "value": values, "nondetect": below}
    kriged = bk.krige(
        table,
        covariance=MATERN,
        prior=bk.Prior(range=0.2, nugget=0.1, variance=variance, drift_mean=[0]),
    )
    found, own = kriged.predict(x[5:]), kriged.draw(x[5:], draws=4000).values
    np.testing.assert_allclose(
        [found["mean"], found["sd"]], [kept.mean(0), kept.std(0)], atol=tolerance
    )
    np.testing.assert_allclose([own.mean(0), own.std(0)], [found["mean"], found["sd"]], atol=0.04)


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
@pytest.mark.parametrize("method", ["adaptive", "faye", "kriging"])
def test_every_filter_beats_half_the_limit_and_survives_a_day_of_non_detects(twin, method):
    table, errors = twin.table.query("time in (4, 5)"), []
    below = table.value < table.value.quantile(0.3)
    limit = table.value[~below].min()
    for rows in (
        table.assign(value=table.value.mask(below, limit), nondetect=below),
        table.assign(value=table.value.mask(below, limit / 2)),
    ):
        result = twin.run(table=rows, method=method, members=10)
        errors.append(np.sqrt(np.mean(twin.errors(result["mean"]) ** 2)))
    assert errors[0] < 0.8 * errors[1]
    table = readings()
    for day in (0, 3):
        clean = table.assign(
            value=table.value.mask(table.time == day, 9), nondetect=table.time == day
        )
        result = run(clean, method=method, transform="log")
        assert np.isfinite(result["sd"]).all()
        assert result["q05"].sel(time=day).max() < 9


def test_row_noise_and_shared_bias_agree_with_the_dense_formula(scatter):
    table = scatter.assign(site=np.arange(40) % 3, sigma=np.linspace(0.05, 0.4, 40))
    source = bk.Source(table, columns={"noise": "sigma"}, noise_correlation=0.7)
    kriged = bk.krige(
        source, covariance=MATERN, prior=bk.Prior(range=0.3, variance=2.0, drift_mean=[3])
    )
    data, targets = table[["x", "y"]].to_numpy(), np.array([[1, 0.5], [0.1, 0.9]])
    shared = 0.7 * np.equal.outer(table.site.values, table.site.values) + 0.3 * np.eye(40)
    cross = 2 * MATERN.correlation(cdist(targets, data) / 0.3)
    gain = cross @ np.linalg.inv(
        2 * MATERN.correlation(cdist(data, data) / 0.3)
        + shared * np.outer(table.sigma, table.sigma)
    )
    found = kriged.predict(targets)
    np.testing.assert_allclose(found["mean"], 3 + gain @ (table.value - 3))
    np.testing.assert_allclose(found["sd"] ** 2, 2 - (gain * cross).sum(axis=1))
    np.testing.assert_allclose(kriged.draw(targets, draws=3000).std("draw"), found["sd"], rtol=0.05)


def test_the_adaptive_filter_gains_from_knowing_that_a_sensor_shares_its_bias():
    table = readings(count=45).assign(site=lambda t: t.index % 3)
    table["value"] += np.random.default_rng(1).normal(0, 0.4, (4, 3))[table.index // 45, table.site]
    errors = []
    for correlation in (0.98, 0):
        result = run(bk.Source(table, noise_correlation=correlation), noise=0.4)
        errors.append(
            (result["mean"] - plume(result["x"], result["y"], result["time"]))
            .std(["x", "y"])
            .mean()
        )
    assert errors[0] < 0.8 * errors[1]


def test_repeated_samples_are_replicates(scatter):
    options = {"covariance": MATERN, "prior": bk.Prior(range=0.3, variance=1.0)}
    twice = pd.concat([scatter.assign(value=scatter.value + shift) for shift in (-0.1, 0.1)])
    a, b = bk.krige(twice, noise=0.2, **options), bk.krige(scatter, noise=0.2 / 2**0.5, **options)
    np.testing.assert_allclose(a.predict(scatter).to_dataarray(), b.predict(scatter).to_dataarray())


def test_non_detects_do_not_turn_the_field_into_noise():
    """If stand-ins' variances shrink with σ², a flat field with a huge nugget fits best."""
    errors = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        points = rng.random((50, 2))
        shape = bk.Matern(1.5).correlation(np.linalg.norm(points[:, None] - points, axis=2) / 0.1)
        field = np.linalg.cholesky(shape + 1e-9 * np.eye(50)) @ rng.standard_normal(50)
        values = field + 0.4 * rng.standard_normal(50)
        limit, table = np.quantile(values, 0.4), pd.DataFrame(points, columns=["x", "y"])
        table = table.assign(value=np.maximum(values, limit), nondetect=values < limit)
        errors.append(bk.krige(table, covariance=bk.Matern(1.5)).predict(points)["mean"] - field)
    assert np.sqrt(np.mean(np.square(errors))) < 0.48
