"""The test of τ² = 0."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats

from hdvar import HighDimOLS
from hdvar.inference.signal import exceeds_zero
from tests import real_data, textbook
from tests.support import binomial_margin, draw


@pytest.mark.parametrize(("a", "b"), [(1, 1), (1, 2), (1, 200_000), (2, 9), (30, 5), (500, 2000)])
@pytest.mark.parametrize("tail", [0.99, 0.5, 0.05, 1e-4, 1e-40])
def test_the_quadratic_form_reproduces_the_f_distribution(a, b, tail):
    share = special.betaincinv(b / 2, a / 2, max(tail, 1e-4) if b < 9 else tail)
    ratio = b * (1 - share) / (a * share)
    found = exceeds_zero(np.array([1 / a, -ratio / b]), np.array([a, b]))
    assert found == pytest.approx(stats.f.sf(ratio, a, b), rel=1e-5, abs=0)


@pytest.mark.parametrize("d", [1, 6])
def test_for_orthogonal_predictors_it_is_the_f_test(d):
    y, x = draw(40, d, tau2=0.3)
    x = np.linalg.qr(x - x.mean(axis=0))[0]
    found = HighDimOLS(y, x).fit(check=False).test_signal().pvalue
    assert found == pytest.approx(sm.OLS(y, sm.add_constant(x)).fit().f_pvalue, rel=1e-6)


def test_the_pvalue_matches_simulated_noise_when_d_exceeds_n(rng):
    y, x = draw(30, 80, rho=0.8, tau2=0.3)
    ell, squares = textbook.spectrum(*textbook.adjusted(y, x))
    test = HighDimOLS(y, x).fit(check=False).test_signal()
    assert test.statistic == pytest.approx(ell @ squares / squares.sum())
    noise = rng.chisquare(1, (200_000, 29))
    simulated = np.mean(noise @ ell / noise.sum(axis=1) > test.statistic)
    assert test.pvalue == pytest.approx(simulated, abs=binomial_margin(simulated, len(noise)))


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["wheat", "riboflavin"])
def test_it_holds_its_size_on_real_predictors(name, rng):
    """The p-value falls as the statistic rises, so its size shows at the null quantiles."""
    x = real_data.predictors(name).to_numpy(float)
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    noise = rng.normal(size=(20_000, len(x)))
    noise -= noise.mean(axis=1, keepdims=True)
    statistics = np.sum(noise @ (z @ z.T) * noise, axis=1) / np.sum(noise**2, axis=1)
    ranked = np.argsort(-statistics)
    for size in (0.01, 0.05, 0.5):
        y = noise[ranked[int(size * len(noise))]]
        pvalue = HighDimOLS(y, x).fit(check=False).test_signal().pvalue
        assert pvalue == pytest.approx(size, abs=binomial_margin(size, len(noise)))
