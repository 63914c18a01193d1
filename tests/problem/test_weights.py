"""Weights, for every method and kind of X."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, sparse

from hdvar import HighDimOLS
from hdvar.covariance import AR
from tests import real_data, textbook
from tests.support import (
    FAILED_CHECK,
    SPECTRAL_METHODS,
    ar_matrix,
    assert_mean,
    assert_same,
    draw,
    fit,
    may_warn,
    small_frame,
)


def weights_for(n, seed=0):
    return np.random.default_rng(seed).uniform(0.2, 5, n)


@pytest.mark.parametrize("intercept", [True, False])
def test_least_squares_is_statsmodels_wls(intercept, rng):
    (y, x), w, z = draw(60, 12), weights_for(60), rng.normal(size=(60, 2))
    everything = np.column_stack([x, z, *[np.ones(60)] * intercept])
    expected = sm.WLS(y, everything, weights=w).fit()
    results = HighDimOLS(y, x, covariates=z, weights=w, intercept=intercept).fit("ols")
    assert results.sigma2 == pytest.approx(expected.scale)
    np.testing.assert_allclose(results.resid, expected.resid, atol=1e-10)
    np.testing.assert_allclose(
        results.predict(2 * x, covariates=z), expected.fittedvalues + x @ expected.params[:12]
    )


@pytest.mark.parametrize(("n", "d"), [(60, 12), (40, 70)])
def test_moments_are_those_of_the_rescaled_rows(n, d, rng):
    (y, x), w, z = draw(n, d), weights_for(n), rng.normal(size=n)
    deviations = np.sqrt(np.diag(np.cov(x.T, aweights=w)))
    basis = np.sqrt(w)[:, None] * linalg.null_space(np.sqrt(w) * np.array([np.ones(n), z]))
    expected = textbook.unknown(basis.T @ y, basis.T @ (x / deviations))
    results = HighDimOLS(y, x, covariates=z, weights=w).fit("moments")
    np.testing.assert_allclose(results.params[:2], expected)


@may_warn("share some of their noise")
@pytest.mark.real_data
@pytest.mark.slow
def test_wheat_matches_lme4():
    x, y = real_data.predictors("wheat"), real_data.read("wheat")["1"]
    model = HighDimOLS(y, x / x.std(), standardize=False, weights=np.resize([1, 2, 3], len(y)))
    np.testing.assert_allclose(model.fit("reml").params[:2], [0.9381237, 1.241614], rtol=2e-6)
    assert model.fit("moments").sigma2 == pytest.approx(1.590986635, rel=1e-9)


@may_warn("larger in the rows with unusual")
@pytest.mark.parametrize("method", [*SPECTRAL_METHODS, "ols", "scaled_lasso"])
def test_rescaling_the_weights_rescales_the_variances_alone(method):
    (y, x), w = draw(60, 20), weights_for(60)
    for weights, plain in ((w, w), (np.ones(60), None)):
        scaled, expected = (HighDimOLS(y, x, weights=v).fit(method) for v in (7 * weights, plain))
        np.testing.assert_allclose(scaled.params, expected.params * [7, 7, 1, 1], rtol=1e-6)
        np.testing.assert_allclose(scaled.bse, expected.bse * [7, 7, 1, 1], rtol=1e-6)
        np.testing.assert_allclose(scaled.fittedvalues, expected.fittedvalues, atol=1e-6)


@may_warn("correlations or unequal variances", "noise is skewed")
@pytest.mark.parametrize(("n", "d"), [(90, 30), (40, 70)])
@pytest.mark.parametrize("covariance", [None, "identity", AR(1)], ids=str)
@pytest.mark.parametrize(
    "held", [pd.DataFrame, sparse.csr_matrix, np.int8, lambda x: da.from_array(x, chunks=(25, 20))]
)
def test_every_kind_of_x(n, d, covariance, held, rng):
    x = (rng.random((n, d)) < 0.015) * rng.integers(1, 9, (n, d)) * 1.0
    x[rng.integers(n, size=d), np.arange(d)] = 5
    y, options = rng.normal(size=n), {"weights": weights_for(n), "predictor_cov": covariance}
    found, expected = (HighDimOLS(y, each, **options).fit() for each in (held(x), x))
    assert_same(found, expected)
    np.testing.assert_allclose(found.compare(), expected.compare(), rtol=1e-6)
    np.testing.assert_allclose(found.resid, expected.resid, atol=1e-6)


@may_warn(FAILED_CHECK)
@pytest.mark.parametrize(
    ("method", "covariance"),
    [("moments", None), ("moments", "given"), ("projection", "given"), ("ridgepath", None)],
)
@pytest.mark.slow
def test_unbiased_with_honest_errors_and_few_false_alarms(method, covariance, rng):
    n, d, sigma = 150, 120, ar_matrix(120, 0.5 if covariance else 0)
    root, fits = np.linalg.cholesky(sigma).T, []
    for _ in range(150):
        white, w = rng.normal(size=(n, d)), rng.choice([0.3, 1, 4], n)
        y = white.sum(axis=1) / d**0.5 + rng.normal(size=n) / np.sqrt(w)
        model = HighDimOLS(y, white @ root, weights=w, predictor_cov=sigma if covariance else None)
        fits.append(model.fit(method))
    errors = np.array([results.sigma2 - 1 for results in fits])
    assert_mean(errors, 0)
    assert np.mean(np.abs(errors) < 1.96 * np.array([r.bse["sigma2"] for r in fits])) > 0.89
    assert np.mean([results.diagnostics.passed is False for results in fits]) < 0.1


def test_with_a_formula_weights_are_a_label_or_an_array():
    data = small_frame(40).sort_values("a")
    expected = HighDimOLS(data["y"], data[["a", "x"]], weights=data["w"]).fit(check=False)
    assert_same(fit("y ~ . - g", data, weights="w"), expected)
    for weights in (data["w"], data["w"].to_numpy(), list(data["w"])):
        assert_same(fit("y ~ a + x", data, weights=weights), expected)
    part = data["x"] > -1
    assert_same(fit("y ~ .", data, weights="w", subset=part), fit("y ~ .", data[part], weights="w"))
    assert "Weights:,yes" in expected.summary().as_csv()


def test_weights_from_a_shuffled_dask_frame_stay_with_their_rows():
    data = small_frame(300).assign(g=np.arange(300) % 7)
    frame, expected = (
        dd.from_pandas(data, npartitions=4).set_index("g"),
        fit("y ~ a + x", data, weights="w"),
    )
    assert_same(fit("y ~ .", frame, weights="w"), expected)
    assert_same(fit("y ~ a + x", frame, weights=frame["w"]), expected)
    assert_same(HighDimOLS(frame["y"], frame[["a", "x"]], weights=frame["w"]).fit(), expected)


@pytest.mark.parametrize("missing", ["raise", "drop", "mean"])
def test_a_zero_weight_drops_its_row_whatever_it_holds(missing):
    data = small_frame(40)
    data.loc[:9, "w"] = 0
    data.loc[3, "x"] = data.loc[4, "y"] = np.nan
    data.loc[5, "a"] = np.inf
    expected = fit("y ~ . - g", data[10:], weights="w")
    assert_same(fit("y ~ . - g", data, weights="w", missing=missing), expected)
    assert_same(HighDimOLS(data["y"], data[["a", "x"]], missing, weights=data["w"]).fit(), expected)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("ww", "In weights.*Did you mean w"),
        ("g", "must be numbers"),
        ("x", "negative or infinite"),
        (np.zeros(30), "Every weight is zero"),
        (np.ones(29), "30 rows and weights has 29"),
        (np.ones((30, 2)), "one value for each row"),
        (np.geomspace(1e-20, 1e20, 30), "double precision"),
        (small_frame()["w"][::-1], r"weights = weights.loc\[data.index\]"),
        ([np.nan] + [1] * 29, "Missing values.*'weights'"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit("y ~ a", small_frame(), weights=weights, missing="raise")
