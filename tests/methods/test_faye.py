import numpy as np
import pytest
from scipy import stats

from bayeskrig.methods.faye import moments
from bayeskrig.twins.paper import error_table, estimates


def test_matched_priors_have_the_moments_of_the_estimates():
    x = np.array([0.3, 1.0, 2.5, 4.0, 0.7])
    gamma, inverse = moments.match_gamma(x), moments.match_inverse_gamma(x)
    chi = moments.match_chi_squared(x)
    for frozen in (
        stats.gamma(gamma.shape, scale=gamma.scale),
        stats.invgamma(inverse.shape, scale=inverse.scale),
        stats.invgamma(chi.df / 2, scale=chi.df * chi.scale / 2),
    ):
        assert frozen.stats() == pytest.approx((x.mean(), x.var()))
    np.testing.assert_allclose(gamma.logpdf(x), stats.gamma.logpdf(x, gamma.shape, 0, gamma.scale))
    expected = stats.invgamma.logpdf(x, inverse.shape, 0, inverse.scale)
    np.testing.assert_allclose(inverse.logpdf(x), expected)


def test_estimates_with_no_spread_still_give_a_prior_that_can_learn():
    gamma = moments.match_gamma(np.full(10, 2.0))
    assert stats.gamma(gamma.shape, scale=gamma.scale).std() == pytest.approx(1.5)


@pytest.mark.slow
def test_the_papers_claim_holds_at_every_time(twin):
    errors = error_table(twin, estimates(twin))
    assert errors.index.tolist() == list(range(2, 10))
    assert (errors["faye"] < errors["black-box forecast"] / 2).all()


def test_nodes_that_the_model_fixes_are_known(twin):
    result = twin.run(method="faye", members=5, table=twin.table.query("time < 3"))
    assert not result["mean"].values[:, twin.model.fixed].any()
    assert not result["sd"].values[:, twin.model.fixed].any()
    assert result["sd"].values[:, ~twin.model.fixed].all()
