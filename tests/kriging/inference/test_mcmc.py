"""MCMC against quadrature and a brute-force grid, and its diagnostics against known chains."""

import cases
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, signal, special, stats
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig.kriging.boxcox import BoxCox, Warped
from bayeskrig.kriging.covariances import bessel
from bayeskrig.kriging.inference import conditioning as inference
from bayeskrig.kriging.inference import convergence, mcmc

POINTS = np.array([[0.3, 0.2], [1.7, 0.9], [2.3, -0.2]])


def simulate(correlation, count, seed, noise=0.1):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1, (count, 2))
    root = np.linalg.cholesky(correlation(points) + noise**2 * np.eye(count))
    return points, root @ rng.standard_normal(count)


@pytest.mark.parametrize("noise", [None, 0.1])
def test_it_agrees_with_quadrature(scatter, noise):
    options = {"covariance": bk.Matern(1.5), "noise": noise}
    exact, sampled = bk.krige(scatter, **options), bk.krige(scatter, inference="mcmc", **options)
    found = sampled.parameters
    assert found["r_hat"].max() < 1.02
    for name in ("range", "nugget"):
        error = exact.parameters[f"{name}_sd"] / np.sqrt(found["ess"].sel(parameter=name))
        assert abs(found[name] - exact.parameters[name]) < 4 * error
    a, b = exact.predict(POINTS), sampled.predict(POINTS)
    for name in a:
        assert (abs(a[name] - b[name]) < 0.1 * a["sd"]).all()
    assert sampled.log_evidence == pytest.approx(exact.log_evidence, abs=0.1)


@pytest.mark.slow
def test_the_smoothness_has_the_posterior_of_a_grid(scatter):
    prior, values = bk.Prior(range=0.3, nugget=0.02), np.geomspace(0.3, 8, 40)
    logs = [bk.krige(scatter, covariance=bk.Matern(v), prior=prior).log_evidence for v in values]
    belief = stats.lognorm(0.5, scale=1.5)
    weights = special.softmax(logs + belief.logpdf(values) + np.log(values))
    mean = weights @ values
    sd = np.sqrt(weights @ (values - mean) ** 2)
    found = bk.krige(scatter, covariance=bk.Matern(belief), prior=prior).parameters
    assert found["smoothness"].item() == pytest.approx(mean, abs=0.2 * sd)
    assert found["smoothness_sd"].item() == pytest.approx(sd, rel=0.15)


def test_the_evidence_is_the_density_of_the_readings(scatter):
    points, belief = scatter[["x", "y"]].values, bk.ScaledInverseChiSquared(5, 0.4)
    prior = bk.Prior(
        range=0.4, nugget=0.05, variance=belief, drift_mean=[3], drift_covariance=[[2]]
    )
    shape = 0.4 * (np.exp(-cdist(points, points) / 0.4) + 0.05 * np.eye(40) + 2)
    exact = stats.multivariate_t(np.full(40, 3), shape, df=5).logpdf(scatter["value"])
    found = bk.krige(scatter, covariance=bk.Exponential(), prior=prior).log_evidence
    assert found == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(("angle", "how"), [(0.02, "mcmc"), (2.0, "reml")])
def test_anisotropy_is_recovered_even_on_the_seam_of_the_angle(angle, how):
    truth = bk.Matern(1.5, angle=angle, ratio=4)
    data = simulate(lambda p: truth.correlation(truth.distances(p, p) / 0.06), 90, 1)
    kriged = bk.krige(data, covariance=bk.Matern(1.5, angle=None, ratio=None), inference=how)
    found = kriged.parameters
    assert abs(np.sin(found["angle"] - angle)) < 0.15
    assert found["angle_sd"] < 0.15
    assert 2.3 < found["ratio"] < 6


def test_the_weights_of_a_sum_are_recovered():
    def mixture(points):
        h = cdist(points, points)
        return 0.3 * np.exp(-h / 0.03) + 0.7 * np.exp(-((h / 0.25) ** 2))

    data, family = simulate(mixture, 250, 2), bk.Exponential() + bk.Gaussian()
    kriged = bk.krige(data, covariance=family, noise=0.1, inference="mode")
    low, high = kriged.posterior["term1_weight"].quantile([0.02, 0.98]).values
    assert 0.05 < low < 0.3 < high < 0.75
    assert (
        kriged.log_evidence > bk.krige(data, covariance=bk.Gaussian(), noise=0.1).log_evidence + 5
    )


def test_the_exponent_is_recovered_and_the_maps_are_those_of_the_right_scale():
    points, z = simulate(lambda p: np.exp(-cdist(p, p) / 0.15), 80, 3)
    data, options = (points, 50 * np.exp(z)), {"covariance": bk.Exponential()}
    kriged = bk.krige(data, transform="boxcox", **options)
    assert abs(kriged.parameters["exponent"]) < 3 * kriged.parameters["exponent_sd"] < 0.5
    where = np.array([[0.5, 0.5], [0.1, 0.8]])
    found, told = (
        kriged.predict(where, quantiles=[0.05, 0.5, 0.95]),
        bk.krige(data, transform="log", **options).predict(where),
    )
    draws = kriged.draw(where, draws=3000)
    for name, level in (("q05", 0.05), ("q50", 0.5), ("q95", 0.95)):
        np.testing.assert_allclose(found[name], told[name], rtol=0.15)
        np.testing.assert_allclose((draws < found[name]).mean("draw"), level, atol=0.025)
    np.testing.assert_allclose(draws.mean("draw"), found["mean"], rtol=0.06)


@given(st.floats(-0.5, 1.5), st.floats(1e-3, 1e3))
def test_the_warp_is_box_cox_and_can_be_undone(exponent, value):
    warp, y = BoxCox(2.0, 30.0), np.array([value])
    z = warp.forward(y, exponent)
    assert warp.inverse(z, exponent) == pytest.approx(value, rel=1e-6)
    step = (warp.forward(y * 1.0001, exponent) - z) / (1e-4 * value)
    assert warp.slope(y, exponent) == pytest.approx(step, rel=1e-3)
    if value < 30:
        assert z == pytest.approx(2 + 2 * stats.boxcox(y / 2, exponent), rel=1e-9, abs=1e-9)


def test_a_warped_mixture_has_the_quantiles_of_its_density():
    centre, square = np.array([[2.0], [3.0]]), np.full((2, 1), 0.3)
    mixture = Warped(
        np.array([0.4, 0.6]), centre, square, square, 9, BoxCox(2, 4), np.c_[[-0.4, 0.2]]
    )
    low, high = mixture.quantile(0.1)[0], mixture.quantile(0.97)[0]
    levels = np.linspace(low, high, 2001)
    mass = integrate.simpson([mixture.distribution(np.array([y]))[1][0] for y in levels], x=levels)
    assert mass == pytest.approx(0.87, abs=1e-4)


@given(st.floats(0.1, 15))
def test_tabulated_materns_are_exact(kappa):
    u = np.append(0, np.geomspace(1e-4, 60, 900))
    exact = u[1:] ** kappa * special.kv(kappa, u[1:]) / 2 ** (kappa - 1) / special.gamma(kappa)
    np.testing.assert_allclose(bessel.matern(kappa, u), np.append(1, exact), rtol=1e-9, atol=1e-11)


def chains(shared, own, seed=0):
    """Walkers that follow an autoregression of their ensemble's, and one of their own."""
    white = np.random.default_rng(seed).standard_normal((4, 4000, 11))
    paths = signal.lfilter([0.6], [1, -0.8], white, axis=1)
    return shared * paths[..., :1] + own * paths[..., 1:]


def test_walkers_that_move_together_count_as_one():
    assert convergence.effective_size(chains(0, 1)) == pytest.approx(160_000 / 9, rel=0.2)
    assert convergence.effective_size(chains(1, 0.01)) == pytest.approx(16_000 / 9, rel=0.2)


def test_r_hat_sees_an_ensemble_that_is_apart_or_narrow_or_drifting():
    good, first = chains(0, 1), (np.arange(4) == 0)[:, None, None]
    assert convergence.r_hat(good) < 1.003
    for bad in (good + first, good * (1 - 0.6 * first), good + np.linspace(0, 1, 4000)[:, None]):
        assert convergence.r_hat(bad) > 1.02


def test_chains_that_are_cut_short_warn(scatter, monkeypatch):
    monkeypatch.setattr(inference, "sample", lambda *given: mcmc.sample(*given, most_steps=6))
    with pytest.warns(bk.BayeskrigWarning, match="has not converged.*R-hat"):
        bk.krige(scatter, inference="mcmc")


@pytest.mark.slow
def test_faye_and_map_sample_and_arviz_opens_the_results(tmp_path, command):
    import arviz

    table = cases.readings(times=(0, 1), count=18)
    config = cases.write_case(tmp_path, cases.CONFIG + '\n[kriging]\ninference = "mcmc"\n', table)
    command("run", config, "--method", "faye", "--no-report")
    table[table["time"] == 0].drop(columns="time").to_csv(tmp_path / "one.csv", index=False)
    command("map", tmp_path / "one.csv", "--inference", "mcmc", "--out", tmp_path / "map")
    assert "R-hat" in (tmp_path / "map" / "report.html").read_text()
    for folder in ("results", "map"):
        opened = arviz.from_netcdf(str(tmp_path / folder / "result.nc"))
        assert opened.posterior["smoothness"].shape[:2] == (4, 50)
        assert isinstance(summary := arviz.summary(opened, round_to=4), pd.DataFrame)
        assert summary["r_hat"].astype(float).max() < 1.1
        assert bk.open_result(tmp_path / folder)["ess"].min() > 250
    samples = bk.krige(table[:18], covariance=bk.Matern(1.5), inference="mcmc").posterior
    assert float(arviz.rhat(samples)["range"]) < 1.05


@pytest.mark.slow
def test_the_seed_decides_the_draws(scatter):
    options = {"covariance": bk.Matern(1.5), "prior": bk.Prior(nugget=0.03), "inference": "mcmc"}
    a, b, c = (bk.krige(scatter[:15], seed=seed, **options).posterior for seed in (1, 1, 2))
    assert a.identical(b)
    assert not a.equals(c)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inference": "mcmc"}, "adaptive method infers"),
        ({"covariance": bk.Matern(None)}, "adaptive method infers"),
        ({"transform": "boxcox"}, "adaptive method infers"),
        ({"method": "faye", "inference": "ml"}, "priors"),
        ({"method": "kriging", "covariance": bk.Separable()}, "not for a filter"),
    ],
)
def test_a_filter_refuses_what_it_cannot_honour(options, message):
    with pytest.raises(bk.InputError, match=message):
        cases.run(cases.readings(), **options)
