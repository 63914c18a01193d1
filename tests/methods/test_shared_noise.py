"""Noise that is nearly all shared: replicates, trends and random walks."""

import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from hdvar import AssumptionWarning, DesignWarning, HighDimMultiOLS, HighDimOLS, HighDimOLSResults
from tests import real_data
from tests.benchmarks import shared_noise
from tests.support import assert_same, binomial_margin, draw, ignore_design, may_warn

Y, X = draw(30, 8)
SAMPLE = np.random.default_rng(1).permutation(np.append(np.arange(80) % 30, 0))
SCANS = X[SAMPLE] + np.random.default_rng(2).normal(size=(81, 8)) / 3


def means(values, weights=None):
    return np.array(
        [
            np.average(values[k == SAMPLE], 0, weights if weights is None else weights[k == SAMPLE])
            for k in range(30)
        ]
    )


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix, da.from_array])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_replicates_are_fitted_by_their_means(container, is_weighted):
    weights, order = 1.0 + np.arange(81) % 3 if is_weighted else None, np.cos(np.arange(81))
    with pytest.warns(DesignWarning, match="Each of the 30 groups is fitted as one row"):
        model = HighDimOLS(
            Y[SAMPLE], container(SCANS), groups=SAMPLE, covariates=order, weights=weights
        )
    results = model.fit("ridgepath")
    expected = HighDimOLS(
        Y,
        means(SCANS, weights),
        covariates=means(order, weights),
        weights=means(weights) if is_weighted else None,
    ).fit("ridgepath")
    assert_same(results, expected, 1e-6)
    np.testing.assert_allclose(results.resid, expected.resid[SAMPLE[results.resid.index]], 1e-5)
    np.testing.assert_allclose(results.coefficients().bse, expected.coefficients().bse, 1e-5)
    loaded = pickle.loads(pickle.dumps(results))
    np.testing.assert_allclose(
        *(k.predict(SCANS, covariates=order) for k in (loaded, expected)), 1e-5
    )
    assert "Replicates averaged: 81" in " ".join(str(loaded.summary()).split())


def test_replicates_in_a_kernel_count_once():
    kernel, first = SCANS @ SCANS.T, np.sort(np.unique(SAMPLE, return_index=True)[1])
    with pytest.warns(DesignWarning, match="its first row of the kernel"):
        results = HighDimOLS.from_kernel(Y[SAMPLE], kernel, groups=SAMPLE).fit("reml")
    expected = HighDimOLS.from_kernel(Y[SAMPLE][first], kernel[np.ix_(first, first)]).fit("reml")
    assert_same(results, expected, 1e-6)
    np.testing.assert_allclose(results.predict(kernel), expected.predict(kernel[:, first]), 1e-5)


@ignore_design
def test_only_the_outcomes_that_have_replicates_are_averaged():
    outcomes = pd.DataFrame(
        {"a": Y[SAMPLE], "b": (Y + X[:, 0])[SAMPLE], "c": SCANS.sum(axis=1) + np.sin(np.arange(81))}
    )
    results = HighDimMultiOLS(outcomes, SCANS, groups=SAMPLE).fit("reml")
    assert [each.nobs for each in results.values()] == [30, 30, 81]
    assert list(results.predict().count()) == [30, 30, 81]
    table = results.correlations()
    assert table.loc[("a", "b"), "n"] == 30
    assert "Only one varies within the groups" in table.loc[("a", "c"), "note"]


@may_warn("cannot be as large as")
@ignore_design
@pytest.mark.real_data
@pytest.mark.parametrize("jitter", [0.0, 0.05, 0.3])
def test_three_scans_do_no_worse_than_one(jitter):
    meats, rng = real_data.read("tecator").drop_duplicates()[:70], np.random.default_rng(0)
    x = np.repeat(real_data.predictors("tecator").loc[meats.index].to_numpy(), 3, axis=0)
    x += rng.normal(size=x.shape) / 1000
    y = np.repeat(meats.fat.to_numpy(), 3) + jitter * rng.normal(size=210)
    one = HighDimOLS(y[::3], x[::3]).fit("ridgepath").ridge().cv_error
    results = HighDimOLS(y, x, groups=np.arange(210) // 3).fit("ridgepath")
    if jitter and not results.diagnostics.passed:
        assert "fit the mean of each group's rows" in results.diagnostics.messages[-1]
    else:
        assert results.diagnostics.passed
        assert results.sigma2 < 1.5 * one


@pytest.mark.parametrize("method", ["ridgepath", "ols"])
def test_a_trend_is_not_explained_by_noise(method):
    rng, time = np.random.default_rng(0), np.arange(300)
    x, y = rng.normal(size=(300, 60)), time / 90 + rng.normal(size=300) / 20
    model = HighDimOLS(y, x, time=time)
    with pytest.warns(AssumptionWarning) as caught:
        results, advised = model.fit(method), model.fit()
    assert "count as about 4 independent ones" in str(caught[0].message)
    assert "count as about 4" in str(pickle.loads(pickle.dumps(results)).summary(slim=True))
    assert "Call fit() with no method" in results.diagnostics.messages[-1]
    assert advised.r2 < 0.01
    assert "r2 that the data support" not in advised.diagnostics.table.index
    assert shared_noise.claimed_share(results) <= 0.01  # "under 1%"


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["Groups share 0.9999", "Groups share 1", "Random walk", "Trend"])
def test_unrelated_predictors_explain_nothing(noise):
    passes, claims, *_ = shared_noise.run((noise, (100, 20), True, 0, 20)).T
    assert passes.mean(axis=1).max() <= 0.05 + binomial_margin(0.05, 20)
    assert not claims.any()


def test_the_check_by_cross_validation_allows_for_what_the_covariates_absorb():
    rng, firm = np.random.default_rng(0), np.arange(600) // 20
    x, walks = rng.normal(size=(600, 5)), rng.normal(size=(30, 20)).cumsum(axis=1).ravel()
    data = (
        pd.DataFrame(x)
        .add_prefix("x")
        .assign(y=walks + x[:, 0], firm=firm, year=np.arange(600) % 20)
    )
    model = HighDimOLS.from_formula(
        "y ~ .", data, covariates="C(firm) + C(year)", groups="firm", time="year"
    )
    results = model.fit("ridgepath")
    assert results.sigma2 > 1.5 * results.ridge().cv_error
    assert results.diagnostics.passed


def with_a_shifted_term():
    return pd.DataFrame(SCANS).add_prefix("x").assign(y=Y[SAMPLE], sample=SAMPLE)


def test_a_committed_file_knows_its_replicates_and_its_terms():
    """It is of "y ~ . + I(x0 - x0.min()):x1", with groups="sample"."""
    path = Path(__file__).parents[1] / "saved/predictions/format3-replicates.pickle"
    loaded = HighDimOLSResults.load(path)
    assert "Replicates averaged: 81" in " ".join(str(loaded.summary()).split())
    with pytest.warns(DesignWarning, match="depends on the other rows"):
        loaded.predict(with_a_shifted_term())
