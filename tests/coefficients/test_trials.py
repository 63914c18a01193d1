"""Errors and tests in trials, clusters, series and cages."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from hdvar import HighDimOLS, anova
from hdvar.solvers import choice
from tests import real_data
from tests.benchmarks import trials
from tests.support import binomial_margin, draw, fit, ignore_design, trial

pytestmark = ignore_design


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "design", "runs"),
    [
        (trials.clusters, (10, 1, "even"), 60),
        (trials.clusters, (24, 1, "later"), 60),
        (trials.cages, ("rows", 2), 60),
        (trials.series, (200, 0.9, "step"), 60),
        (trials.arms, ("300", 120, 5, 1.8), 200),
        (trials.arms, ("30", 120, 5, 1.8), 200),
        (trials.weak, (50, 40, 0.4, -0.2), 60),
    ],
)
def test_intervals_cover(sampler, design, runs):
    found = trials.measure((sampler, design, runs)).drop(["width", "opposite"], errors="ignore")
    assert (found > 0.95 - binomial_margin(0.95, runs)).all()


@pytest.mark.slow
@pytest.mark.real_data
def test_anova_keeps_its_size_under_unequal_noise_and_finds_an_effect():
    null, effect = (
        trials.measure((trials.interactions, ("crime", 250, strength), runs))["rejects"]
        for strength, runs in ((0.0, 100), (0.6, 20))
    )
    assert null < 0.05 + binomial_margin(0.05, 100)
    assert effect > 0.8


def test_the_test_of_one_column_on_many_rows_is_the_robust_score_test(rng):
    y, x = draw(4000, 4)
    t = rng.normal(size=4000)
    y += 0.1 * t + 2 * t * rng.normal(size=4000)
    fits = [HighDimOLS(y, each).fit() for each in (x, np.column_stack([x, t]))]
    scores = np.prod([sm.OLS(k, sm.add_constant(x)).fit().resid for k in (y, t)], axis=0)
    expected = stats.chi2.sf(scores.sum() ** 2 / (scores @ scores), 1)
    assert anova(*fits)["pvalue"].iloc[0] == pytest.approx(expected, 0.05)


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([0.01, 0.05, 0.3]))
def test_an_added_share_leaves_out_zero_only_if_its_test_rejects(seed, alpha):
    y, x = draw(50, 30, seed)
    table = HighDimOLS(y, x, components=np.arange(30) % 3).fit("reml", check=False).drop1(alpha)
    assert (table["pvalue"][table["lower"] > 0] < alpha).all()


def test_gls_adds_the_excess_noise_of_the_rows_that_carry_it(rng):
    y, x = draw(90, 120)
    t = (np.arange(90) < 18) * 1.0
    y += 3 * t * rng.normal(size=90)
    results = HighDimOLS(y, x, covariates=t, standardize=False).fit("reml", check=False)
    fixed, x = sm.add_constant(t), x - x.mean(axis=0)
    kernel = x @ x.T * 88 / np.sum((x - fixed @ np.linalg.lstsq(fixed, x, None)[0]) ** 2)
    inverse = np.linalg.inv(results.sigma2 * np.eye(90) + results.tau2 * kernel)
    covariance = np.linalg.inv(fixed.T @ inverse @ fixed)
    w = covariance @ fixed.T @ inverse
    precision = inverse - inverse @ fixed @ w
    squares = (precision @ y / np.diag(precision)) ** 2
    expected = covariance[1, 1] + w[1] ** 2 @ (squares - squares.mean())
    assert results.bse_fe["covariate"] ** 2 == pytest.approx(covariance[1, 1])
    assert results.coefficients(method="gls").bse["covariate"] ** 2 == pytest.approx(expected)
    assert expected > 1.5 * covariance[1, 1]


def cages(n=180):
    """`size` is a treatment of whole cages, which are uneven, and `day` is crossed with them."""
    rng = np.random.default_rng(3)
    cage, day = rng.integers(0, 20, n), rng.integers(0, 7, n)
    data = trial(n).assign(cage=cage, day=day, size=cage % 2, w=rng.uniform(1, 3, n))
    data["y"] += 2 * rng.normal(size=20)[cage] + rng.normal(size=7)[day] + data["size"]
    return data


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("groupings", [["cage"], ["cage", "day"]])
def test_beside_random_intercepts_few_predictors_are_fixed_effects_of_gls(groupings, weights):
    data = cages()
    intercepts = " + ".join(f"(1 | {each})" for each in groupings)
    results = fit(f"y ~ x0 + x1 + {intercepts}", data, "reml", covariates="size", weights=weights)
    noise = results.sigma2 * np.diag(1 / data["w"] if weights else np.ones(len(data)))
    for name in groupings:
        levels = data[name].to_numpy()
        noise += results.components.loc[name, "variance"] * np.equal.outer(levels, levels)
    theirs = sm.GLS(data["y"], sm.add_constant(data[["size", "x0", "x1"]]), noise).fit()
    table = results.coefficients(["size", "x0", "x1"])
    np.testing.assert_allclose(table.params, theirs.params[1:], 1e-5)
    assert (table.bse / theirs.bse[1:]).between(0.97, 1.3).all()  # by chance, in 180 rows
    assert 12 < table.summary_frame().loc["size", "df"] < 25


def test_a_column_of_noise_hardly_moves_a_mixed_models_coefficients():
    data = cages().assign(noise=draw(180, 1, 5)[1])
    alone, beside = (
        fit(f"y ~ (1 | cage){more}", data, covariates="size + x0").coefficients()
        for more in ("", " + noise")
    )
    np.testing.assert_array_less(np.abs(beside.params - alone.params), alone.bse / 5)
    np.testing.assert_allclose(beside.bse, alone.bse, 0.1)


@pytest.mark.real_data
def test_male_mice_are_heavier_though_each_cage_has_one_sex():
    mice = real_data.read("mice")[:700]
    markers = real_data.predictors("mice")[:700].iloc[:, ::8]
    formula = "`Obesity.EndNormalBW` ~ (1 | cage)"
    data = mice.drop(columns=markers.columns)
    results = fit(formula, data, "reml", predictors=markers, covariates="GENDER")
    found, gls = (results.coefficients(method=method) for method in ("debiased", "gls"))
    means = mice.groupby("GENDER")["Obesity.EndNormalBW"].mean()
    assert found.params.iloc[0] == pytest.approx(means["M"] - means["F"], abs=found.bse.iloc[0])
    assert found.bse.iloc[0] < 1.5 * gls.bse.iloc[0]


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from(["{}", "{} * x0"]))
def test_a_contrast_does_not_depend_on_the_reference_level(seed, covariates):
    index, x = draw(60, 90, seed, rho=0.5)
    data = trial(60, seed).assign(g=pd.qcut(index, 4, labels=list("abcd")))
    data["y"] += index

    def table(term):
        options = {"predictors": x, "covariates": covariates.format(term)}
        return fit("y ~ 1", data[["y", "g", "x0"]], "reml", **options).coefficients().params

    by_a, by_c = table("g"), table("C(g, Treatment('c'))")
    assert by_a["g[T.b]"] - by_a["g[T.c]"] == pytest.approx(by_c.iloc[1], abs=1e-4)
    if covariates == "{}":
        dummies = pd.get_dummies(data["g"]).drop(columns="c")
        results = HighDimOLS(data["y"], x, covariates=dummies).fit("reml", check=False)
        np.testing.assert_allclose(results.coefficients().params, by_c, atol=1e-4)


@pytest.mark.parametrize("shape", [(600, 400), (800, 250), (420, 400)])
def test_a_randomized_error_is_the_exact_one_beside_strong_factors(shape, monkeypatch, rng):
    monkeypatch.setattr(choice, "DENSE_WIDTH", 1)
    n, d = shape
    x = rng.normal(size=shape) + 1.3 * rng.normal(size=(n, 5))[:, np.arange(d) % 5]
    index = x @ rng.normal(size=d) / d**0.5
    model = HighDimOLS(index + rng.normal(size=n), x, covariates=index + rng.normal(size=n))
    quick, exact = (model.fit("reml", check=False, traces=k) for k in ("randomized", "exact"))
    np.testing.assert_allclose(quick.coefficients().bse, exact.coefficients().bse, 0.3)


def test_all_the_coefficients_of_a_very_wide_x_take_ten_times_its_memory():
    y, x = draw(30, 30_000)
    results = HighDimOLS(y, x).fit("reml", check=False)
    tracemalloc.start()
    try:
        results.coefficients()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10 * x.nbytes
