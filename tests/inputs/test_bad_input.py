"""Arrays and options that must be refused, and array input that must be understood."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from hdvar import HighDimOLS
from hdvar.covariance import AR
from tests.support import ar_matrix, assert_same, draw

Y, X = draw(30, 4)
FRAME = pd.DataFrame(X, columns=list("abcd"))
SIGMA = ar_matrix(4, 0.5)


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


def fit(y=Y, x=X, **options):
    return HighDimOLS(y, x, **options).fit(check=False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": changed(Y, 3, np.nan)}, "Missing values.*'y'.*missing=\"drop\""),
        ({"x": changed(X, (0, 2), np.nan)}, "Missing values.*'x3'"),
        ({"x": changed(X, (5, 2), np.nan), "missing": "none"}, "Missing values"),
        ({"x": np.ma.masked_greater(X, 1.5)}, "Missing values"),
        ({"covariates": changed(Y**2, 3, np.nan)}, "Missing values.*'covariate'"),
        ({"y": changed(Y, 3, np.inf)}, "Infinite values in 'y'"),
        ({"x": changed(X, (0, 1), -np.inf), "missing": "drop"}, "Infinite values in 'x2'"),
        ({"x": changed(X, ([3, 4], 1), [np.inf, -np.inf])}, "Infinite values in 'x2'"),
        ({"x": changed(X, ([3, 4], 1), [np.inf, np.nan]), "missing": "mean"}, "Infinite"),
        ({"covariates": changed(Y**2, 3, np.inf)}, "Infinite values in 'covariate'"),
        ({"x": X * 1e200}, "too large or too small"),
        ({"x": X * 1e-200}, "too large or too small"),
        ({"y": Y * 1e200}, "too large or too small"),
        ({"x": X + 1j}, "complex"),
        ({"y": Y + 1j}, "complex"),
        ({"x": X.T}, "30 rows and exog has 4.*transposing"),
        ({"covariates": Y[1:]}, "covariates has 29"),
        ({"x": X[:, :, None]}, "1 or 2 dimensions"),
        ({"x": X[:, :0]}, "no predictors"),
        ({"x": [[1, 2], [3]]}, "differ in length"),
        ({"y": X}, "one outcome"),
        ({"y": "y ~ .", "x": FRAME}, "from_formula"),
        ({"x": FRAME.assign(g="u")}, "'g' is not.*from_formula"),
        ({"covariates": "a"}, "from_formula"),
        ({"y": Y[:3], "x": X[:3]}, "Too few rows.*at least 4"),
        ({"y": Y[:0], "x": X[:0]}, "Too few rows"),
        ({"y": Y[:6], "x": X[:6], "covariates": X[6:12, :3]}, "Too few rows.*at least 7"),
        ({"y": np.full(30, 0.1)}, "is constant"),
        ({"x": np.full((30, 2), 0.1)}, "No predictors are left"),
        ({"covariates": X}, "No predictors are left"),
        ({"covariates": 2 * Y}, "explain the outcome"),
        ({"y": pd.Series(Y)[::-1], "x": FRAME}, "indexes of endog and exog differ"),
        ({"x": FRAME, "covariates": FRAME["a"][::-1]}, "indexes of covariates and exog differ"),
        ({"predictor_cov": np.eye(3)}, r"shape \(3, 3\).*\(4, 4\)"),
        ({"predictor_cov": changed(SIGMA, (0, 1), 0.1)}, "not symmetric"),
        ({"predictor_cov": np.ones((4, 4))}, "not positive definite"),
        ({"predictor_cov": -np.eye(4)}, "not positive definite"),
        ({"predictor_cov": changed(SIGMA, (0, 0), np.nan)}, "missing or infinite"),
        ({"x": FRAME, "predictor_cov": pd.DataFrame(SIGMA)}, "labels.*lack 'a'"),
        ({"predictor_cov": "identiy"}, "Did you mean 'identity'"),
        ({"predictor_cov": AR}, "instance"),
        ({"predictor_cov": 1.0}, "predictor_cov must be"),
        ({"missing": "omit"}, "Choose from"),
        ({"standardize": "no"}, "True or False"),
        ({"intercept": None}, "True or False"),
        ({"standardise": True}, "standardise"),
    ],
)
def test_a_bad_model_is_refused_when_built(arguments, message):
    options = {name: value for name, value in arguments.items() if name not in ("y", "x")}
    with pytest.raises((ValueError, TypeError), match=message):
        HighDimOLS(arguments.get("y", Y), arguments.get("x", X), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "REML"}, "Did you mean 'reml'"),
        ({"cov_type": "HC3"}, 'use cov_type="robust"'),
        ({"method": "eigenprism", "cov_type": "HC1"}, "with no method"),
        ({"cov_type": "cluster", "cov_kwds": {}}, "groups= for clusters"),
        ({"cov_type": "HAC"}, "time= for a series"),
        ({"method": "ridge", "cov_type": "robust"}, "does not apply"),
        ({"cov_type": "exact"}, 'Name it: fit."moments", cov_type="exact"'),
        ({"method": "moments", "cov_type": "exact"}, "covariance is known"),
        ({"method": "reml", "cov_type": "conditional"}, "Choose from"),
        ({"penalty": 1}, "no option 'penalty'"),
        ({"method": "ridge", "penalti": 1}, "Did you mean 'penalty'"),
        ({"method": "ridge", "penalty": -1}, "penalty must be above 0"),
        ({"method": "projection", "rank": 5}, "at most 4"),
        ({"method": "projection", "seed": "a"}, "seed must be"),
        ({"method": "scaled_lasso", "gamma": 3}, "no option 'gamma'"),
        ({"method": "scaled_mcp", "gamma": 0.5}, "gamma must be above 1"),
        ({"method": "ridge", "traces": "randomized"}, "no option 'traces'"),
        ({"traces": "random"}, "Did you mean 'randomized'"),
        ({"seed": 1}, "only with traces"),
        ({"method": "reml", "traces": "randomized", "probes": 3}, "probes must be"),
        ({"standardize": False}, "argument of the model"),
        ({"check": "never"}, "check must be"),
        ({"progress": "yes"}, "True or False"),
    ],
)
def test_a_bad_option_of_fit_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        HighDimOLS(Y, X).fit(**options)


@pytest.mark.parametrize("member", ["conf_int", "summary", "summary_frame", "compare"])
def test_alpha_must_be_a_probability(member):
    with pytest.raises(ValueError, match="alpha must be above 0 and below 1"):
        getattr(fit(), member)(alpha=95)


@pytest.mark.parametrize("intercept", [True, False])
def test_a_column_of_ones_is_the_intercept(intercept):
    results = fit(x=sm.add_constant(X), intercept=intercept, predictor_cov=SIGMA)
    assert_same(results, fit(predictor_cov=SIGMA))
    assert "Constant columns dropped:,0" in results.summary().as_csv()


def test_covariates_that_span_the_constant_are_an_intercept():
    groups = np.arange(30) % 3
    expected = fit(covariates=np.eye(3)[groups][:, 1:])
    assert_same(fit(covariates=np.eye(3)[groups], intercept=False), expected)
    assert_same(fit(covariates=pd.Series(np.array(list("uvw"))[groups])), expected)


def test_a_labelled_covariance_is_aligned():
    labelled = pd.DataFrame(SIGMA, index=FRAME.columns, columns=FRAME.columns)
    shuffled = labelled.loc[list("cadb"), list("bdca")]
    assert_same(fit(x=FRAME, predictor_cov=shuffled), fit(predictor_cov=SIGMA))


def test_a_constant_columns_row_of_the_covariance_is_dropped_with_it():
    kept = [0, 2, 3]
    expected = fit(x=X[:, kept], predictor_cov=SIGMA[np.ix_(kept, kept)])
    assert_same(fit(x=changed(X, (slice(None), 1), 7), predictor_cov=SIGMA), expected)


def test_standardizing_uses_the_correlations_of_a_given_covariance():
    expected = fit(x=X / X.std(axis=0, ddof=1), predictor_cov=SIGMA)
    assert_same(fit(x=3 * X, predictor_cov=9 * SIGMA, standardize=True), expected)


def test_lists_objects_and_column_vectors():
    assert_same(fit(Y[:, None], X.tolist()), fit())
    assert_same(fit(list(Y), FRAME.astype({"b": object})), fit())
    assert_same(fit(pd.DataFrame(Y), X.astype(object)), fit())


def test_missing_values_in_arrays():
    y, x = changed(Y, 0, np.nan), changed(X, (1, 2), np.nan)
    assert_same(fit(y, x, missing="drop"), fit(Y[2:], X[2:]))
    assert_same(fit(y, x, missing="mean"), fit(Y[1:], changed(X, (1, 2), X[2:, 2].mean())[1:]))


def test_data_edited_under_a_model_are_noticed():
    x = X.copy()
    model = HighDimOLS(Y, x)
    x[:, 1] *= 2
    with pytest.raises(ValueError, match="changed in place"):
        model.fit()
