"""The adaptive estimator, and the ridge path, beside plain versions of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdvar import HighDimOLS
from tests import textbook
from tests.support import binomial_margin, draw

SHAPES = [(40, 100, 0.8), (150, 300, 0.0), (300, 250, 0.9), (400, 30, 0.5)]


@pytest.mark.parametrize("tau2", [0, 1, 100])
@pytest.mark.parametrize(("n", "d", "rho"), SHAPES)
def test_it_is_the_textbook_posterior_mean(n, d, rho, tau2):
    y, x = draw(n, d, rho=rho, tau2=tau2)
    results = HighDimOLS(y, x).fit("adaptive", check=False)
    expected = textbook.adaptive(y, x, *textbook.leave_one_out(y, x, results.ridge().alpha))
    assert results.sigma2 == pytest.approx(expected, abs=results.bse["sigma2"] / 30)
    assert results.sigma2 + results.tau2 == pytest.approx(y.var(ddof=1))


@pytest.mark.parametrize(("n", "d", "rho"), SHAPES)
def test_the_ridge_path_is_the_textbook_combination(n, d, rho):
    y, x = draw(n, d, rho=rho)
    results = HighDimOLS(y, x).fit("ridgepath", check=False)
    assert results.sigma2 == pytest.approx(textbook.ridge_path(*textbook.adjusted(y, x)), 1e-3)


@pytest.mark.parametrize("noise", [1, 1e-4, 1e-9])
def test_on_tall_data_it_tends_to_least_squares_however_small_the_noise(noise, rng):
    x = draw(3000, 10, rho=0.9)[1]
    model = HighDimOLS(x @ rng.normal(size=10) + noise * rng.normal(size=3000), x)
    adaptive, ols = model.fit("adaptive", check=False), model.fit("ols", check=False)
    assert adaptive.sigma2 == pytest.approx(ols.sigma2, 0.005, 0)


@given(st.integers(0, 999), st.integers(5, 60), st.integers(1, 90), st.sampled_from([0, 1, 1e4]))
def test_it_is_possible_and_ignores_units_and_order(seed, n, d, tau2):
    y, x = draw(n, d, seed, rho=0.7, tau2=tau2)
    results = HighDimOLS(y, x).fit("adaptive", check=False)
    low, high = results.conf_int().to_numpy().T
    assert ((low >= 0) & (low <= results.params) & (results.params <= high)).all()
    assert low[0] > 0
    assert high[3] < 1
    other = HighDimOLS(5 - 30 * y[::-1], x[::-1, ::-1] * np.arange(1, d + 1))
    other = other.fit("adaptive", check=False)
    units = np.array([900, 900, 1, 1])
    np.testing.assert_allclose(other.params / units, results.params, 1e-5, 1e-9)
    np.testing.assert_allclose(other.conf_int().T / units, results.conf_int().T, 1e-4, 1e-8)


def test_intervals_widen_with_their_level():
    results = HighDimOLS(*draw(100, 200, rho=0.8)).fit("adaptive")
    ends = np.array([results.conf_int(alpha) for alpha in (0.5, 0.05, 1e-3, 1e-9)])
    assert (np.diff(ends[..., 0], axis=0) <= 0).all()
    assert (np.diff(ends[..., 1], axis=0) > 0).all()


def test_components_divide_its_total_in_remls_proportions():
    model = HighDimOLS(*draw(150, 200, rho=0.8, tau2=3), components=np.arange(200) // 100)
    results, reml = model.fit("adaptive"), model.fit("reml", check=False)
    table = results.components
    np.testing.assert_allclose(table["share"], results.r2 * reml.components["tau2"] / reml.tau2)
    assert (table["lower"].between(0, table["share"]) & (table["upper"] <= 1)).all()


def test_a_quadrature_gives_nearly_the_exact_estimate():
    model = HighDimOLS(*draw(900, 1200, rho=0.9, tau2=3))
    exact, randomized = model.fit("adaptive"), model.fit("adaptive", traces="randomized")
    assert randomized.sigma2 == pytest.approx(exact.sigma2, abs=exact.bse["sigma2"] / 2)
    np.testing.assert_allclose(randomized.bse, exact.bse, 0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "d"), [("adaptive", 160), ("ols", 30)])
def test_it_covers_every_parameter_when_the_signal_favours_strong_directions(method, d, rng):
    runs, covered, errors = 150, [], []
    cov = 0.8 ** np.abs(np.subtract.outer(range(d), range(d)))
    for seed in range(runs):
        x = draw(100, d, seed, rho=0.8)[1]
        y = x.sum(axis=1) * (2 / cov.sum()) ** 0.5 + rng.normal(size=100)
        model = HighDimOLS(y, x)
        results = model.fit(method, cov_type="robust", check=False)
        low, high = results.conf_int().to_numpy().T
        covered.append((low <= [1, 2, 2, 2 / 3]) & (high >= [1, 2, 2, 2 / 3]))
        errors.append([results.sigma2 - 1, model.fit("ridgepath", check=False).sigma2 - 1])
    assert np.mean(covered, axis=0).min() > 0.95 - binomial_margin(0.95, runs)
    if method == "adaptive":
        own, of_path = np.mean(np.square(errors), axis=0) ** 0.5
        assert own < 0.8 * of_path


def test_many_covariates_do_not_count_against_a_signal(rng):
    y, x = draw(200, 150, rho=0.8, tau2=0.3)
    covariates = rng.normal(size=(200, 80))
    results = HighDimOLS(y, x, covariates=covariates).fit("adaptive")
    projected = HighDimOLS(*textbook.adjusted(y, x, covariates), intercept=False, standardize=False)
    assert results.r2 == pytest.approx(projected.fit("adaptive").r2, abs=0.03)
    assert results.r2 > 0.05
