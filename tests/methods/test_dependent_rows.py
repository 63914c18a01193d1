"""Fits with groups and time."""

import pickle
import tracemalloc
from functools import cache

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import hdvar
from hdvar import HighDimMultiOLS, HighDimOLS
from tests import textbook
from tests.benchmarks.dependent_designs import ar, grouped, seasonal, series, walk
from tests.support import FAILED_CHECK, assert_mean, binomial_margin, draw, may_warn


@cache
def panel():
    """24 short series with gaps. RandomState's stream is frozen, so nlme's values stay valid."""
    rng = np.random.RandomState(3)
    sizes = rng.randint(4, 16, 24)
    g = np.repeat(np.arange(24), sizes)
    t = np.concatenate([np.sort(rng.choice(18, size, replace=False)) for size in sizes])
    root = np.linalg.cholesky(textbook.noise_corr(g, t, group=0.3, serial=0.7, decay=0.6))
    x, w = root @ rng.normal(size=(len(g), 12)), rng.uniform(1, 3, len(g))
    age = rng.normal(size=len(g))
    y = x @ rng.normal(size=12) / 4 + age + root @ rng.normal(size=len(g))
    x = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    return pd.DataFrame(x).add_prefix("x").assign(y=y, g=g, t=t, age=age, w=w, day=t + 18 * g)


def model(data=None, right=None, **options):
    data = panel() if data is None else data
    right = right or " + ".join(f"x{j}" for j in range(12))
    options = {"covariates": "age", "standardize": False} | options
    return HighDimOLS.from_formula(f"y ~ {right}", data, **options)


# From nlme 3.1-162, by lme(y ~ age, list(all = pdIdent(~ X - 1), g = ~ 1)), with
# corExp(nugget = TRUE) for time, and with g = ~ w^-0.5 - 1 and varFixed(~ 1 / w) for weights.
# Each has the residual variance, the groups', the effects', the range and the nugget.
NLME = {
    "groups": (0.674676065, 0.345372266, 0.037758959, None, None),
    "time": (1.005648826, 0, 0.044677986, 3.97357203, 0.33132927),
    "groups time": (0.73178432, 0.28312922, 0.04092737, 1.32468433, 0.21177643),
    "groups time weights": (1.436316071, 0.479326803, 0.042037692, 1.45237493, 0.28310703),
}


@pytest.mark.parametrize("declared", NLME)
def test_reml_is_nlmes(declared):
    columns = {"groups": "g", "time": "t" if "groups" in declared else "day", "weights": "w"}
    results = model(**{name: columns[name] for name in declared.split()}).fit("reml")
    own, shared, effects, reach, nugget = NLME[declared]
    expected = {
        "groups": shared / (own + shared),
        "time": reach and (1 - nugget) * np.exp(-1 / reach),
    }
    assert results.sigma2 == pytest.approx(own + shared, 1e-5)
    assert results.noise_corr["estimate"].to_dict() == pytest.approx(
        {name: value for name, value in expected.items() if name in declared}, 1e-4
    )
    mean_weight = panel().w.mean() if "weights" in declared else 1
    assert results.sigma2 / results.ridge("reml").alpha == pytest.approx(
        effects * mean_weight, 1e-4
    )
    assert results.ridge_alpha == pytest.approx(results.ridge("reml").alpha)


def test_reml_by_component_is_nlmes():
    """As above, with a pdBlocked of the two halves."""
    results = model(groups="g", components=np.arange(12) // 6).fit("reml")
    assert results.sigma2 == pytest.approx(0.675769164 + 0.335568471, 1e-5)
    # Adjusting for age leaves each half a total variance near 6.
    np.testing.assert_allclose(results.components["tau2"], [6 * 0.05593701, 6 * 0.02038871], 3e-3)
    assert results.components["tau2"].sum() == pytest.approx(results.tau2)


def test_least_squares_is_statsmodels_gls():
    data = panel()
    results = model(groups="g", time="t", weights="w").fit("ols")
    corr = textbook.fitted_noise_corr(results, data.g.to_numpy(), data.t.to_numpy())
    exog = sm.add_constant(data.filter(regex="x|age"))
    gls = sm.GLS(data.y, exog, corr / np.sqrt(np.outer(data.w, data.w))).fit()
    assert results.sigma2 == results.classical.sigma2 == pytest.approx(gls.scale)
    np.testing.assert_allclose(results.fe_params[1:], gls.params[results.fe_params.index[1:]])


@pytest.mark.parametrize("d", [8, 90])
@pytest.mark.parametrize("declared", ["groups", "time"])
def test_cross_validation_leaves_out_whole_groups_or_blocks(declared, d):
    found = grouped([6] * 10, 0.5, d, 0.5, np.random.default_rng(0))
    groups, time = (np.arange(60) // 6, None) if declared == "groups" else (None, np.arange(60))
    results = HighDimOLS(found.y, found.x, standardize=False, groups=groups, time=time).fit()
    ridge, expected = results.ridge(), np.empty(60)
    root = np.linalg.cholesky(textbook.fitted_noise_corr(results, groups, time))
    columns = np.column_stack([np.ones(60), found.x])
    x, y = np.linalg.solve(root, columns), np.linalg.solve(root, found.y)
    for out in np.arange(60) // 6 == np.arange(10)[:, None]:
        penalized = x[~out].T @ x[~out] + ridge.alpha * np.diag(np.arange(d + 1) > 0)
        expected[out] = (found.y - columns @ np.linalg.solve(penalized, x[~out].T @ y[~out]))[out]
    np.testing.assert_allclose(ridge.loo_resid, expected, atol=1e-5)
    assert ridge.cv_error == pytest.approx(np.mean(expected**2), 1e-5)
    assert results.ridge(ridge.alpha).cv_error == pytest.approx(ridge.cv_error)


@settings(max_examples=5)
@given(st.integers(0, 1000), st.floats(1e-3, 1e3), st.floats(1e-3, 1e3))
def test_the_order_the_labels_and_the_units_do_not_matter(seed, unit, step):
    data = panel().sample(frac=1, random_state=seed)
    data = data.assign(y=data.y * unit, t=data.t * step - 7, g=data.g.map("unit {:02}".format))
    expected, found = (model(each, groups="g", time="t").fit("ridgepath") for each in (None, data))
    units = np.array([[unit**2], [unit**2], [1], [1]])
    np.testing.assert_allclose(
        found.conf_int(method="bounded") / units, expected.conf_int(method="bounded"), 1e-3
    )
    np.testing.assert_allclose(found.noise_corr, expected.noise_corr, 1e-3)


@pytest.mark.parametrize("shape", [(60, 20), (40, 70)])
@pytest.mark.parametrize("container", [sparse.csr_matrix, lambda x: da.from_array(x, (25, 15))])
def test_every_container_gives_one_answer(container, shape):
    rng = np.random.default_rng(0)
    x = sparse.random(*shape, density=0.025, random_state=0).toarray() + np.eye(*shape) / 10
    x[np.abs(x) < 0.1] = 0
    y, time = x @ rng.normal(size=shape[1]) + ar(0.7, shape[0], rng), np.arange(shape[0])
    found, expected = (
        HighDimOLS(y, each, time=time).fit("ridgepath") for each in (container(x), x)
    )
    np.testing.assert_allclose(found.summary_frame(), expected.summary_frame(), 1e-3)


@may_warn("rows count as about")
@pytest.mark.slow
def test_shared_noise_is_not_taken_for_signal():
    """Without `time`, these fits put r2 near 0.8."""
    rng, runs = np.random.default_rng(0), 30
    found = []
    for _ in range(runs):
        y, x = ar(0.8, 80, rng), ar(0.8, (80, 100), rng)
        results = HighDimOLS(y, x, time=np.arange(80)).fit("ridgepath", check=False)
        ends = results.conf_int(method="bounded").to_numpy()
        found.append(
            [results.test_signal().pvalue < 0.05, ends[3, 0] > 0, not ends[0, 0] < 1 < ends[0, 1]]
        )
    assert (np.mean(found, axis=0) < 0.05 + binomial_margin(0.05, runs)).all()


@pytest.mark.slow
def test_estimates_and_errors_are_right_on_average():
    rng, runs, methods = np.random.default_rng(1), 100, ["moments", "reml", "ridgepath", "ols"]
    found, errors, shares = [], [], []
    for _ in range(runs):
        each = grouped([4] * 30, 0.5, 30, 0.5, rng)
        built = HighDimOLS(each.y, each.x, **each.declared)
        fits = [built.fit(method, check=False) for method in methods]
        found.append([fit.params.iloc[:2] for fit in fits])
        errors.append([fit.bse.iloc[:2] for fit in fits])
        shares.append(fits[0].noise_corr.loc["groups", "estimate"])
    assert_mean(found, 0.5)
    assert_mean(shares, 0.5)
    ratios = np.std(found, axis=0) / np.sqrt(np.mean(np.square(errors), axis=0))
    # REML's errors also let the effects vary, which they do not here.
    assert (np.abs(ratios - 1)[[0, 2, 3]] < 3.5 / np.sqrt(2 * runs)).all()
    assert (ratios[1] < 1 + 3.5 / np.sqrt(2 * runs)).all()


@may_warn("share some of their noise")
def test_a_cycle_is_found_and_allowed_for():
    each = series(seasonal, seasonal, 210, 30, 0.0, np.random.default_rng(0))
    results = HighDimOLS(each.y, each.x, **each.declared).fit("ridgepath")
    assert "A cycle of 7 steps" in str(results.summary())
    assert results.diagnostics.passed
    assert (
        HighDimOLS(each.y, each.x).fit().test_signal().pvalue
        < 1e-4
        < 0.05
        < results.test_signal().pvalue
    )


@pytest.mark.parametrize("declared", [{"groups": np.arange(200) // 10}, {"time": range(200)}])
def test_declaring_costs_independent_rows_little(declared):
    ratios = []
    for seed in range(3):
        fits = (
            HighDimOLS(*draw(200, 60, seed), **each).fit("ridgepath") for each in (declared, {})
        )
        ratios.append(
            np.divide(
                *(np.ptp(f.conf_int(method="bounded").to_numpy()[[0, 3]], axis=1) for f in fits)
            )
        )
    np.testing.assert_allclose(np.median(ratios, axis=0), 1, 0.25)


@may_warn("predictors are correlated", "share some of their noise")
def test_drop1_and_anova_do_not_take_shared_noise_for_what_a_set_adds():
    rng = np.random.default_rng(2)
    x = np.column_stack([ar(0.9, (150, 10), rng), ar(0.9, (150, 40), rng)])
    y, sets = x[:, :10].sum(axis=1) / 10**0.5 + ar(0.9, 150, rng), ["real"] * 10 + ["idle"] * 40
    assert HighDimOLS(y, x, components=sets).fit().drop1().loc["idle", "pvalue"] < 1e-4

    time = np.arange(150)
    table = HighDimOLS(y, x, components=sets, time=time).fit().drop1()
    assert table.loc["real", "pvalue"] < 1e-3 < 0.05 < table.loc["idle", "pvalue"]
    assert table.loc["real", "lower"] < 1 < table.loc["real", "upper"]
    small, large = (HighDimOLS(y, x[:, :d], time=time).fit() for d in (10, 50))
    np.testing.assert_allclose(hdvar.anova(small, large).iloc[0], table.loc["idle"], 1e-3, 1e-6)
    for other in ({}, {"time": time**2}, {"groups": time // 10}):
        with pytest.raises(ValueError, match="differ in their groups or time"):
            hdvar.anova(HighDimOLS(y, x[:, :10], **other).fit(check=False), large)


def test_shared_noise_does_not_correlate_the_signals():
    """The signals are uncorrelated, and the noises have the correlation 0.9."""
    rng, found, time = np.random.default_rng(0), [], np.arange(120)
    for _ in range(12):
        x, noise = ar(0.7, (120, 60), rng), ar(0.7, (120, 2), rng) @ [[1, 0.9], [0, 0.19**0.5]]
        y = x @ np.linalg.qr(rng.normal(size=(60, 2)))[0] + noise
        many = HighDimMultiOLS(y, x, time=time).fit("reml", check=False)
        found.append(many.correlations().iloc[0][["signal_corr", "noise_corr"]])
    assert_mean(found, [0, 0.9])


@may_warn("rows count as about")
def test_few_groups_give_a_wide_interval_and_say_why():
    each = grouped([40] * 3, 0.5, 10, 0.5, np.random.default_rng(0))
    results = HighDimOLS(each.y, each.x, **each.declared).fit("ridgepath")
    low, high = results.conf_int(method="bounded").loc["sigma2"]
    assert high > 5 * low
    assert "With only 3 groups" in str(results.summary())


@may_warn("rows count as about")
def test_a_random_walk_gives_a_wide_interval_and_says_why():
    each = series(walk, walk, 100, 10, 0.0, np.random.default_rng(1))
    results = HighDimOLS(each.y, each.x, **each.declared).fit("ridgepath")
    low, high = results.conf_int(method="bounded").loc["sigma2"]
    assert high > 5 * low
    assert "too persistent" in str(results.summary())


@may_warn(FAILED_CHECK, "rows count as about")
@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([2, 3, 12]), st.sampled_from([0, 1, 1e3]))
@pytest.mark.slow
def test_hostile_rows_still_get_ordered_intervals(seed, count, strength):
    rng, groups = np.random.default_rng(seed), np.arange(24) % count
    x = np.column_stack([rng.standard_t(1.5, 24), ar(-0.8, 24, rng), walk(24, rng)])
    y = strength * x.sum(axis=1) + rng.normal(size=count)[groups] + walk(24, rng) / 100
    built = HighDimOLS(y, x, groups=groups, time=np.arange(24))
    for method in ("moments", "ridgepath"):
        ends = built.fit(method, check=False).conf_int(method="bounded").to_numpy()
        assert (ends[:, 0] >= 0).all()
        assert (ends[:, 0] <= ends[:, 1]).all()
        assert ends[3, 1] <= 1


@may_warn("share some of their noise")
def test_covariates_that_fit_each_group_leave_the_variance_within():
    results, plain = (
        model(covariates="age + C(g)", **each).fit("reml") for each in ({"groups": "g"}, {})
    )
    np.testing.assert_allclose(results.params, plain.params, 1e-6)
    assert results.noise_corr.isna().all(axis=None)
    assert "variance within a group" in " ".join(str(results.summary()).split())


def test_groups_may_hold_a_random_intercept_but_not_be_one():
    data = panel().assign(half=lambda data: data.g * 2 + (data.t > 8))
    assert model(data, "x0 + (1 | half)", groups="g").fit("reml").components["tau2"].notna().all()
    with pytest.raises(ValueError, match="both noise and signal"):
        model(data, "x0 + (1 | g)", groups="g").fit("reml")


def test_many_rows_need_no_square_matrix():
    rng, rows = np.random.default_rng(0), 20_000
    x, g = ar(0.5, (rows, 3), rng), np.arange(rows) // 10
    y = x.sum(axis=1) + rng.normal(size=rows) + rng.normal(size=rows // 10)[g]
    tracemalloc.start()
    results = HighDimOLS(y, x, groups=g, time=np.arange(rows)).fit("ridgepath")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * rows**2 / 20
    assert abs(results.sigma2 - 2) < 3.5 * results.bse["sigma2"]


def test_a_loaded_result_keeps_it_all():
    results = model(groups="g", time="t").fit()
    loaded = pickle.loads(pickle.dumps(results))
    pd.testing.assert_frame_equal(loaded.noise_corr, results.noise_corr)
    pd.testing.assert_frame_equal(loaded.classical.conf_int(), results.classical.conf_int())
    assert str(loaded.summary(0.1)) == str(results.summary(0.1))
    assert model().fit(check=False).noise_corr is None
