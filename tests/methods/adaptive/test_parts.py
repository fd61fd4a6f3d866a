"""The filter's algebra, each part beside an independent way to the same answer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

import bayeskrig as bk
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.methods.adaptive.constants import Hyperprior
from bayeskrig.methods.adaptive.fitting import Estimate, Units, changes_by_differences, fit
from bayeskrig.methods.adaptive.history import History
from bayeskrig.methods.adaptive.kriged.block import Block, standardise
from bayeskrig.methods.adaptive.kriged.covariance import SpaceTimeModel
from bayeskrig.methods.adaptive.kriged.map import KrigedMap
from bayeskrig.methods.adaptive.kriged.slopes import changes_of
from bayeskrig.methods.adaptive.simulated.error import ErrorModel
from bayeskrig.methods.adaptive.simulated.runs import Budget
from bayeskrig.methods.adaptive.skill import Blend, learn_blend

UNITS = Units(1.0, 1.0, 1.0)


@given(st.floats(-3, 6), st.floats(1e-3, 5))
def test_the_errors_growth_is_that_of_its_differential_equation(log_duration, elapsed):
    """By Van Loan's matrix exponential, for dx = b dt and db = -b dt / duration + noise."""
    duration = np.exp(log_duration)
    elapsed = min(elapsed, 10 * duration)
    error = ErrorModel({"duration": log_duration}, (), 1.0)
    growth = error.growth(elapsed, False)
    first = error.growth(elapsed, True)
    stationary = first.rate_shared**2 + first.rate_own**2
    drift = np.array([[0, 1], [0, -1 / duration]])
    noise = np.diag([0, 2 * stationary / duration])
    whole = linalg.expm(elapsed * np.block([[-drift, noise], [np.zeros((2, 2)), drift.T]]))
    step = whole[2:, 2:].T
    root = np.array([[growth.field_sd, 0], [growth.rate_shared, growth.rate_own]])
    np.testing.assert_allclose(step[:, 1], [growth.carried, growth.kept], rtol=1e-6)
    np.testing.assert_allclose(root @ root.T, step @ whole[:2, 2:], rtol=1e-3)
    assert error.growth(1.0, True).field_sd == pytest.approx(1)


def test_the_fit_finds_the_mode_even_from_a_negligible_variance():
    rng = np.random.default_rng(0)
    lags = np.abs(np.subtract.outer(np.arange(30), np.arange(30)))

    def covariance(settings):
        return np.exp(settings["signal"] - lags / np.exp(settings["range"])) + 0.1 * np.eye(30)

    values = rng.multivariate_normal(np.zeros(30), covariance({"signal": 0.5, "range": 1.5}), 6)
    priors = {"signal": Hyperprior(-14, 4, "variance"), "range": Hyperprior(0, 1, "length")}
    found = fit(priors, UNITS, lambda own: [(values, np.tile(covariance(own), (6, 1, 1)))], [{}])

    def cost(point):
        likelihood = stats.multivariate_normal(
            cov=covariance(dict(zip(priors, point, strict=True)))
        )
        return -likelihood.logpdf(values).sum() - stats.norm.logpdf(point, [-14, 0], [4, 1]).sum()

    best = optimize.minimize(cost, [0.5, 1.5])
    assert cost(list(found.values.values())) < best.fun + 0.3
    np.testing.assert_allclose(list(found.sds.values()), np.sqrt(np.diag(best.hess_inv)), rtol=0.4)


@given(st.integers(0, 2**32 - 1))
def test_a_held_out_fold_is_predicted_as_if_it_had_never_been_read(seed):
    rng = np.random.default_rng(seed)
    points = rng.random((7, 2))
    model = SpaceTimeModel(
        (bk.Matern(0.5), bk.Matern(2.5)), np.asarray, lambda s: s.covariates, 2, True
    )
    history = None
    for time in range(3):
        new = History.of(time, Readings(Sites(points, rng.random((7, 1))), rng.standard_normal(7)))
        history = new[:0] if history is None else history
        history = history.then(history.follow(new, len(history), 0))
    vague = Estimate.from_priors(model.priors(False, True), UNITS)
    settings = {
        name: value + vague.sds[name] * rng.normal(0, 0.5) for name, value in vague.values.items()
    }
    kriged = KrigedMap(model, settings, history)
    standard = standardise(model, history)
    covariance = Block(model, standard, history).covariance(settings)
    assert np.linalg.eigvalsh(covariance).min() > 0
    held = history.fold == history.fold[-1]
    gain = np.linalg.solve(covariance[np.ix_(~held, ~held)], covariance[~held, -1])
    mean = standard.mean + gain @ (history.value[~held] - standard.mean)
    found_mean, variance, noise = np.ravel(kriged.held_out(1))
    assert found_mean == pytest.approx(mean, abs=1e-5)
    assert variance + noise == pytest.approx(
        covariance[-1, -1] - gain @ covariance[~held, -1], rel=1e-3
    )
    means, _ = kriged.with_each_fold(replace(history.sites[-1:], times=None), 2)
    assert means[0, 1 + history.fold[-1]] == pytest.approx(mean, abs=1e-5)


@given(st.integers(2, 200), st.integers(1, 4), st.integers(0, 25), st.integers(0, 3))
def test_a_budget_is_never_overdrawn(members, per_member, parameters, covariates):
    try:
        budget = Budget.of(members, per_member, 0, parameters, covariates)
    except bk.InputError:
        # Whatever the first release could afford can still be afforded.
        assert per_member < 4 or 3 * members < 2 * parameters + covariates + 4
        return
    first_batch = 1 + parameters + covariates + budget.ensemble + budget.regression
    assert first_batch + budget.folds * (1 + budget.replicas) <= members * per_member
    assert budget.ensemble >= 2 and budget.regression >= parameters


def test_shadows_that_have_lost_track_neither_pull_nor_widen_a_sharp_map():
    """As with a chaotic model: the map's variance is a hundredth of theirs."""
    rng = np.random.default_rng(0)
    count = 400
    readings = Readings(Sites.at(rng.random((count, 2))), np.zeros(count))
    shared = rng.standard_normal((count, 1))
    scored = replace(
        History.of(0.0, readings),
        held_mean=shared * [4, 3] + rng.standard_normal((count, 2)),
        held_variance=np.full((count, 2), 9.0),
        held_noise=np.full((count, 2), 0.1),
        map_variance=np.tile([0.09, 6.0], (count, 1)),
    )
    blend = learn_blend(scored, Blend(), simulates=False)
    assert blend.weight == 0
    assert abs(blend.scale) < 0.1
    alike = learn_blend(replace(scored, map_variance=scored.held_variance), Blend(), False)
    assert alike.weight > 0.9


def test_shadows_that_overstate_their_variance_do_not_narrow_the_kriged_map():
    rng = np.random.default_rng(0)
    count = 400
    readings = Readings(Sites.at(rng.random((count, 2))), np.zeros(count))
    scored = replace(
        History.of(0.0, readings),
        held_mean=rng.standard_normal((count, 2)) * [2, 1],
        held_variance=np.tile([400.0, 1.0], (count, 1)),
        held_noise=np.full((count, 2), 1e-6),
        map_variance=np.tile([4.0, 1.0], (count, 1)),
    )
    blend = learn_blend(scored, Blend(), simulates=True)
    assert blend.weight > 0.7
    assert blend.scale > -1


@pytest.mark.parametrize("kind", ["plain", "periodic", "footprints", "still"])
def test_the_derivatives_of_a_block_are_those_by_differences(kind):
    rng = np.random.default_rng(0)
    grid = bk.Grid(bk.Axis(0, 1, 5, periodic=kind == "periodic"), (0, 1, 5))
    points = rng.random((12, 2))
    radii = np.linspace(0, 0.1, 12) if kind == "footprints" else None
    rounds = [Sites(points, rng.normal(size=(12, 1)), radii=radii) for _ in range(4)]
    history = History.joined(
        [History.of(t, Readings(own, rng.normal(size=12))) for t, own in enumerate(rounds)]
    )
    families = tuple(map(bk.Matern, (0.5, 1.5, 2.5)))
    axes = 0 if kind == "still" else 2
    model = SpaceTimeModel(families, grid.embed, lambda s: s.covariates, axes, kind != "periodic")
    block = Block(model, standardise(model, history), history)
    prior = Estimate.from_priors(model.priors(False, True), UNITS)
    settings = {n: v + 0.5 * prior.sds[n] * rng.normal() for n, v in prior.values.items()}
    moved = [settings | {name: value + 1e-6} for name, value in settings.items()]
    gains, information = changes_of(block, settings, moved)
    expected = changes_by_differences(
        lambda own: [(block.residuals[None], block.covariance(own)[None])], settings, moved
    )
    np.testing.assert_allclose(gains, expected[0], rtol=1e-3, atol=1e-11)
    np.testing.assert_allclose(information, expected[1], rtol=1e-3, atol=1e-14)
