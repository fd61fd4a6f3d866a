import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.transform import CUT, Transform, quantile_name


@given(
    df=st.sampled_from([1, 3, 40, np.inf]),
    probability=st.floats(0.001, 0.999),
    spread=st.sampled_from([0.01, 1, 30]),
    seed=st.integers(0, 99),
)
def test_quantiles_invert_scipys_distribution_function(df, probability, spread, seed):
    rng = np.random.default_rng(seed)
    weights, centre = rng.dirichlet(np.ones(5)), spread * rng.standard_normal((5, 7))
    scale = np.exp(rng.standard_normal((5, 7)))
    found = Predictive(weights, centre, scale**2, np.zeros((1, 1)), df).quantile(probability)
    np.testing.assert_allclose(
        weights @ stats.t.cdf(found, df, centre, scale), probability, atol=1e-5
    )


@pytest.mark.parametrize("name", ["log", "sqrt", 0.3, -0.2])
def test_means_are_those_of_the_cut_predictive(name):
    transform, t = Transform.named(name), stats.t(5, -3 if name == -0.2 else 3, 0.3)
    predictive = Predictive(
        np.ones(1), np.array([[t.mean()]]), np.array([[0.09]]), np.zeros((1, 1)), 5
    )
    values = transform.inverse(t.ppf(CUT + (1 - 2 * CUT) * (np.arange(40000) + 0.5) / 40000))
    mean, sd = transform.moments(predictive)
    assert (mean[0], sd[0]) == pytest.approx((values.mean(), values.std()), rel=1e-3)


def test_quantile_names():
    assert [quantile_name(p) for p in (0.05, 0.5, 0.975)] == ["q05", "q50", "q975"]
