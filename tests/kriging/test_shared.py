"""The likelihood of blocks, against plain matrices."""

from dataclasses import replace

import numpy as np
import pytest
from fields import network
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import bayeskrig as bk
from bayeskrig.kriging import tails
from bayeskrig.kriging.covariances.base import Pairs
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.drift import Drift
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.shared.blocks import split
from bayeskrig.kriging.shared.fit import SharedFit

COVARIANCES = [bk.Matern(None, angle=None, ratio=None), bk.Autoregressive(velocity=None)]


def fitted(covariance, times=4, **more):
    rows = network(1, sites=9, times=times).sample(frac=0.8, random_state=0).sort_values("time")
    sites = Sites(rows[["x", "y"]].to_numpy(), np.empty((len(rows), 0)), rows.time.to_numpy(float))
    readings = Readings(sites, rows.value.to_numpy(), **more)
    return SharedFit(KrigingModel([covariance], Drift(1)), readings)


def whole_covariance(fit):
    """Of the standardised readings of one block, with the drift's prior in it."""
    found, likelihood = fit.parameters, fit.likelihood
    sites = fit.readings.sites
    matrix = found.covariance.at(Pairs(sites, sites), found.range)
    matrix = found.variance * (matrix + (found.nugget + 1e-9) * np.eye(len(sites)))
    return matrix + likelihood.x @ np.linalg.inv(likelihood.prior_precision) @ likelihood.x.T


@pytest.mark.parametrize(("covariance", "times"), [(COVARIANCES[0], 1), (COVARIANCES[1], 4)])
def test_one_block_is_a_normal_and_its_held_out_sites_are_conditionals(covariance, times):
    fit = fitted(covariance, times)
    matrix, values, unit = whole_covariance(fit), fit.likelihood.values, fit.likelihood.unit
    expected = stats.multivariate_normal(cov=matrix).logpdf(values)
    assert fit.at.height - fit.parameters.take.log_prior == pytest.approx(expected, abs=1e-6)
    for site in np.unique(fit.site):
        own = fit.site == site
        gain = np.linalg.solve(matrix[~own][:, ~own], matrix[~own][:, own]).T
        centre = fit.likelihood.level + unit * gain @ values[~own]
        variance = unit**2 * np.diag(matrix[own][:, own] - gain @ matrix[~own][:, own])
        np.testing.assert_allclose(fit.held_out.centre[own], centre, atol=1e-6)
        np.testing.assert_allclose((fit.held_out.square + fit.held_out.noise)[own], variance, 1e-5)


@pytest.mark.parametrize("covariance", COVARIANCES, ids=["in space", "in time"])
def test_the_gradient_is_that_of_the_density(covariance):
    likelihood = fitted(covariance).likelihood
    size = likelihood.parameters(np.zeros(0)).take.count
    vector = np.random.default_rng(0).normal(0, 0.5, size)
    slopes = [
        (likelihood.evaluate(vector + step).height - likelihood.evaluate(vector - step).height)
        / 2e-4
        for step in 1e-4 * np.eye(size)
    ]
    found = likelihood.gradient(vector, likelihood.evaluate(vector))
    np.testing.assert_allclose(found, slopes, atol=2e-3, rtol=1e-3)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(1, 300), st.integers(1, 40), st.integers(1, 9), st.integers(5, 60))
def test_the_blocks_hold_each_reading_once_and_mix_no_times(count, sites, times, size):
    rng = np.random.default_rng(count)
    site, step = rng.integers(sites, size=count), rng.integers(times, size=count)
    blocks = split(rng.random((sites, 2))[site], site, step, size, np.inf)
    assert sorted(np.concatenate(blocks)) == list(range(count))
    assert all(len(set(step[own])) == 1 and len(own) <= 2 * size for own in blocks)


@pytest.mark.parametrize("error", [0.3, 2.0, 6.0, 50.0])
def test_a_discounted_reading_moves_the_map_as_a_student_t_would(error):
    def density(field):
        return stats.norm.pdf(field) * stats.t.pdf((error - field) / 0.5, tails.DF)

    expected = (
        integrate.quad(lambda f: f * density(f), -9, 9)[0] / integrate.quad(density, -9, 9)[0]
    )
    factor = tails.effective_factors(np.array([error]), np.ones(1), np.array([0.25]))[0]
    assert error / (1 + 0.25 * factor) == pytest.approx(expected, rel=0.1)


def test_under_heavy_tails_a_held_out_reading_has_no_say_in_its_own_prediction():
    first = fitted(bk.Matern(1.5), 1)
    model = replace(first.model, heavy_tails=True)
    centres = []
    for swapped in (False, True):
        # Turned about the mean of the others, so that the standardised values stay in one unit.
        values = first.readings.values.copy()
        values[0] = values[1:].mean() + (3 if swapped else -3)
        fit = SharedFit(model, replace(first.readings, values=values), start={}, search=False)
        centres.append(fit.held_out.centre[0])
    assert centres[0] == pytest.approx(centres[1], abs=0.02)
