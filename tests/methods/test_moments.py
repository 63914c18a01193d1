"""The paper's estimators, against its formulas and against simulation."""

import numpy as np
import pytest

from hdvar import HighDimOLS
from tests import textbook
from tests.support import ar_matrix, assert_mean, binomial_margin, draw, may_warn

SHAPES = [(60, 1), (60, 12), (40, 39), (40, 40), (40, 41), (40, 90)]
RAW = {"intercept": False, "standardize": False}


@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_identity_is_the_papers_formula(n, d):
    y, x = draw(n, d)
    results = HighDimOLS(y, x, predictor_cov="identity", **RAW).fit("moments", check=False)
    np.testing.assert_allclose(results.params[:2], textbook.identity(y, x), rtol=1e-11)


@may_warn("predictors are so correlated")
@pytest.mark.parametrize("check", [False, True])
@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_unknown_covariance_is_the_papers_formula(n, d, check):
    y, x = draw(n, d, seed=3, rho=0.6)
    x = 3 * x + 0.2
    results = HighDimOLS(y, x, **RAW).fit("moments", check=check)
    expected = textbook.unknown(y, x)
    np.testing.assert_allclose(results.params[:2], expected, rtol=1e-10)
    np.testing.assert_allclose(results.bse[:3], textbook.unknown_errors(x, *expected), rtol=1e-9)


@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_intercept_and_covariates_are_projected_out(n, d, rng):
    y, x = draw(n, d, rho=0.3)
    covariates = rng.normal(size=(n, 3)) + x[:, :1]
    results = HighDimOLS(y + 5, 2 * x + 7, covariates=covariates).fit("moments", check=False)
    expected = textbook.unknown(*textbook.adjusted(y, x, covariates))
    np.testing.assert_allclose(results.params[:2], expected, rtol=1e-9)
    assert (results.nobs, results.nobs_effective, results.n_predictors) == (n, n - 4, d)


def test_without_an_intercept_columns_are_scaled_by_their_root_mean_square():
    y, x = draw(40, 60)
    x += 1
    results = HighDimOLS(y, x, intercept=False, predictor_cov="identity", standardize=True)
    expected = textbook.identity(y, x / np.sqrt(np.mean(x**2, axis=0)))
    np.testing.assert_allclose(results.fit("moments", check=False).params[:2], expected, rtol=1e-10)


@pytest.mark.parametrize(("n", "d"), [(60, 12), (40, 90)])
def test_a_given_covariance_whitens(n, d):
    y, x = draw(n, d, rho=0.7)
    covariance = 4 * ar_matrix(d, 0.7)
    values, vectors = np.linalg.eigh(covariance)
    results = HighDimOLS(y, 2 * x, predictor_cov=covariance, **RAW).fit("moments", check=False)
    expected = textbook.identity(y, 2 * x @ vectors / np.sqrt(values))
    np.testing.assert_allclose(results.params[:2], expected, rtol=1e-10)


def test_identity_errors_are_the_papers_psi():
    n, d = 80, 120
    results = HighDimOLS(*draw(n, d), predictor_cov="identity", **RAW).fit("moments", check=False)
    s, t = results.sigma2, results.tau2
    psi = [
        d / n * (s + t) ** 2 + s**2 + t**2,
        (1 + d / n) * (s + t) ** 2 - s**2 + 3 * t**2,
        ((1 + d / n) * (s + t) ** 4 - s**2 * (s + t) ** 2) / s**4,
    ]
    np.testing.assert_allclose(results.bse[:3] ** 2, 2 * np.array(psi) / n)
    covariance = results.cov_params().loc["sigma2", "tau2"]
    assert covariance == pytest.approx(-2 / n * (d / n * (s + t) ** 2 + 2 * t**2))


def test_exact_covariance_follows_from_lemma_a1():
    model = HighDimOLS(*draw(25, 10), predictor_cov="identity", **RAW)
    results = model.fit("moments", cov_type="exact", check=False)
    expected = textbook.lemma_a1(25, 10, results.sigma2, results.tau2)
    np.testing.assert_allclose(results.cov_params().iloc[:2, :2], expected)


@pytest.mark.parametrize("covariates", [None, 0, 3])
@pytest.mark.slow
def test_small_samples_are_unbiased_with_the_exact_covariance(covariates, rng):
    n, d, sigma2, tau2 = 12, 20, 1.0, 2.0
    used = 0 if covariates is None else 1 + covariates
    estimates = []
    for _ in range(2500):
        x, z = rng.normal(size=(n, d)), rng.normal(size=(n, covariates or 0))
        y = x[:, 0] * tau2**0.5 + rng.normal(size=n) + 4 * z.sum(axis=1) + 9 * bool(used)
        model = HighDimOLS(
            y,
            x,
            covariates=z if covariates else None,
            intercept=bool(used),
            predictor_cov="identity",
        )
        results = model.fit("moments", check=False)
        estimates.append([results.sigma2, results.tau2])
    errors = np.array(estimates) - [sigma2, tau2]
    assert_mean(errors, 0)
    assert_mean(
        errors[:, :, None] * errors[:, None, :], textbook.lemma_a1(n - used, d, sigma2, tau2)
    )


@pytest.mark.parametrize("predictor_cov", [None, "identity"])
@pytest.mark.slow
def test_intervals_cover_near_95_percent(predictor_cov):
    runs, truth = 400, np.array([1, 1, 0.5])
    covered = []
    for seed in range(runs):
        results = HighDimOLS(*draw(200, 250, seed), predictor_cov=predictor_cov).fit(
            "moments", check=False
        )
        ends = np.array([results.conf_int(method=m).drop("snr") for m in ("wald", "bounded")])
        covered.append((ends[..., 0] <= truth) & (truth <= ends[..., 1]))
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=binomial_margin(0.95, runs))


@pytest.mark.parametrize(("n", "d"), [(80, 20), (50, 90)])
def test_conditional_covariance_is_that_of_the_regression_weights(n, d):
    y, x = draw(n, d, rho=0.6)
    model = HighDimOLS(y, x)
    ell, squares = textbook.spectrum(*textbook.adjusted(y, x))
    noise = np.linalg.pinv(np.column_stack([np.ones(n - 1), ell]))[0]
    weights = np.array([noise, 1 / (n - 1) - noise])
    reml = model.fit("reml", check=False)
    scaled = weights * (reml.sigma2 + reml.tau2 * ell)
    results = model.fit("moments", cov_type="conditional", check=False)
    np.testing.assert_allclose(results.params[:2], weights @ squares)
    np.testing.assert_allclose(results.cov_params().iloc[:2, :2], 2 * scaled @ scaled.T)


def test_a_negative_estimate_is_reported_raw_with_errors_at_the_nearest_admissible_point():
    n, d = 30, 200
    y, x = draw(n, d)
    y = np.linalg.svd(x)[0][:, 0]
    results = HighDimOLS(y, x, predictor_cov="identity", **RAW).fit("moments", check=False)
    assert results.sigma2 == pytest.approx(textbook.identity(y, x)[0])
    assert results.sigma2 < 0
    assert results.bse["sigma2"] == pytest.approx(results.tau2 * np.sqrt(2 * (d / n + 1) / n))
    assert np.isnan([results.snr, *results.conf_int().loc["snr"]]).all()
    assert np.isfinite(results.bse.drop("snr")).all()
    assert results.conf_int(method="bounded").loc["snr", 1] == np.inf
    assert "report the bounded ones" in results.summary().extra_txt


@pytest.mark.slow
def test_the_bounded_interval_covers_a_large_snr_where_wald_falls_short():
    runs, covered = 500, []
    for seed in range(runs):
        results = HighDimOLS(*draw(250, 500, seed, tau2=3), predictor_cov="identity").fit(
            check=False
        )
        ends = [results.conf_int(method=method).loc["snr"] for method in ("wald", "bounded")]
        covered.append([low <= 3 <= high for low, high in ends])
    wald, bounded = np.mean(covered, axis=0)
    assert wald < 0.9
    assert bounded == pytest.approx(0.95, abs=binomial_margin(0.95, runs))
