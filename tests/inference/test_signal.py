"""The test of τ² = 0."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats

from hdvar import HighDimMultiOLS, HighDimOLS
from hdvar.inference.signal import exceeds_zero
from tests import real_data, textbook
from tests.support import binomial_margin, draw, ignore_design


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
    test = HighDimOLS(y, x).fit(check=False).test_signal("score")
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
        pvalue = HighDimOLS(y, x).fit(check=False).test_signal("score").pvalue
        assert pvalue == pytest.approx(size, abs=binomial_margin(size, len(noise)))


@pytest.mark.parametrize(("n", "d"), [(40, 12), (30, 60)])
def test_the_likelihood_ratio_test_against_a_plain_simulation(n, d, rng):
    y, x = draw(n, d, seed=2, rho=0.8, tau2=0.4)
    (ell, squares), runs = textbook.spectrum(*textbook.adjusted(y, x)), 20_000
    shapes = 1 + np.outer(ell, np.geomspace(1e-4, 1e7, 400))
    draws = np.vstack([squares, rng.normal(size=(runs, n - 1)) ** 2])
    gains = (1 - n) * np.log(draws @ (1 / shapes) / draws.sum(axis=1)[:, None]) - np.log(
        shapes
    ).sum(axis=0)
    statistic, *null = gains.max(axis=1)
    test, pvalue = HighDimOLS(y, x).fit(check=False).test_signal("lrt"), np.mean(null > statistic)
    assert test.statistic == pytest.approx(statistic, 1e-3)
    assert 0.001 < pvalue < 0.4
    assert test.pvalue == pytest.approx(pvalue, abs=binomial_margin(pvalue, runs / 2))


def test_the_likelihood_ratio_test_is_the_ridge_paths_default():
    model = HighDimOLS(*draw(60, 30))
    defaults = {
        name: model.fit(name).test_signal().method for name in ("moments", "reml", "ridgepath")
    }
    assert defaults == {"moments": "score", "reml": "score", "ridgepath": "lrt"}
    assert model.fit("ridgepath").test_signal("score") == model.fit().test_signal()
    with pytest.raises(ValueError, match="'score', 'lrt'"):
        model.fit().test_signal("wald")


def sparse_and_skewed(rng, outcomes):
    x = rng.normal(size=(80, 40)) * rng.lognormal(0, 0.8, (80, 1))
    return rng.lognormal(0, 1.3, (80, outcomes)), x


@ignore_design
def test_the_likelihood_ratio_test_keeps_its_size_with_heavy_tails(rng):
    runs = 500
    many = HighDimMultiOLS(*sparse_and_skewed(rng, runs)).fit(check=False)
    size = np.mean([each.test_signal("lrt").pvalue < 0.05 for each in many.values()])
    assert size == pytest.approx(0.05, abs=binomial_margin(0.05, runs))


@ignore_design
def test_the_shuffled_pvalue_survives_saving_and_another_order_of_the_rows(rng):
    y, x = sparse_and_skewed(rng, 1)
    y, order = (y[:, 0] + x[:, :9].sum(axis=1) / 2).round(), rng.permutation(80)
    results = HighDimOLS(y, x).fit("ridgepath")
    for other in (
        pickle.loads(pickle.dumps(results)),
        HighDimOLS(y[order], x[order]).fit("ridgepath"),
    ):
        assert other.test_signal().pvalue == pytest.approx(results.test_signal().pvalue, 1e-6)


@pytest.mark.real_data
def test_the_likelihood_ratio_test_finds_the_signal_in_spectra():
    table = real_data.read("tecator").drop_duplicates()
    for seed in range(10):
        model = HighDimOLS.from_formula(
            "protein ~ . - fat - water", table.sample(60, random_state=seed)
        )
        assert model.fit("ridgepath", check=False).test_signal().pvalue < 1e-4
