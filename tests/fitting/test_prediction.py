"""Ridge regression, leave-one-out residuals and predictions."""

import pickle

import dask.array as da
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import sparse
from sklearn.linear_model import RidgeCV

from hdvar import HighDimOLS
from hdvar.covariance import AR
from hdvar.solvers.dense import cross_validation, leave_one_out
from tests import real_data
from tests.support import (
    draw,
    fit,
    ignore_design,
    ignore_missing,
    may_warn,
    small_frame,
)

SHAPES = [(60, 25), (30, 50), (31, 30)]


@pytest.mark.parametrize(("n", "d"), [*SHAPES[:2], (41, 40), (300, 280)])
def test_ridge_is_scikit_learns(n, d):
    (y, x), new = draw(n, d, rho=0.6, tau2=3), draw(5, d, seed=1)[1]
    x, new = 3 * x + 10, 3 * new + 10
    mean, deviation = x.mean(axis=0), x.std(axis=0, ddof=1)
    expected = RidgeCV(np.geomspace(0.1, 1000, 800)).fit((x - mean) / deviation, y)
    results = HighDimOLS(y, x).fit("adaptive")
    assert results.ridge().alpha == pytest.approx(expected.alpha_, rel=0.05)
    assert results.ridge().cv_error == pytest.approx(-expected.best_score_, rel=1e-4)
    found = results.ridge(expected.alpha_)
    assert found.cv_error == pytest.approx(-expected.best_score_)
    np.testing.assert_allclose(found.coef, expected.coef_ / deviation, atol=1e-10)
    np.testing.assert_allclose(found.predict(new), expected.predict((new - mean) / deviation))
    np.testing.assert_allclose(found.fittedvalues + found.resid, y, atol=1e-12)
    np.testing.assert_allclose(results.predict(x), results.ridge().fittedvalues, atol=1e-10)


def brute_force(y, x, fixed, w, alpha, groups):
    everything = np.hstack([x, fixed])
    penalty = np.diag([alpha] * x.shape[1] + [0] * fixed.shape[1])
    residuals = np.empty(len(y))
    for group in np.unique(groups):
        a, kept = everything[groups != group], groups != group
        beta = np.linalg.solve(a.T @ (w[kept, None] * a) + penalty, a.T @ (w * y)[kept])
        residuals[~kept] = y[~kept] - everything[~kept] @ beta
    return residuals


@may_warn("predictors are so correlated")
@ignore_design
@pytest.mark.parametrize(("n", "d"), SHAPES)
@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("adjusted", [False, True])
def test_leave_one_out_is_brute_force(n, d, repeats, adjusted, rng, monkeypatch):
    monkeypatch.setattr(leave_one_out, "_SPAN_ENTRIES", 300)
    y, x = draw(n, d, tau2=4)
    groups = np.arange(n)
    if repeats:
        groups[[5, 9, 11, 20, 21, 22, 23, 24]] = [0, 0, 1, 2, 2, 2, 2, 2]
    x, w, z = x[groups], rng.uniform(0.5, 2, n), rng.normal(size=(n, 2))
    w /= w.mean()
    options = {"covariates": z, "weights": w} if adjusted else {"intercept": False}
    results = HighDimOLS(y, x, standardize=False, **options).fit()
    fixed, w = (sm.add_constant(z), w) if adjusted else (z[:, :0], np.ones(n))

    def error(alpha):
        return np.mean(w * brute_force(y, x, fixed, w, alpha, groups) ** 2)

    best = results.ridge()
    np.testing.assert_allclose(best.loo_resid, brute_force(y, x, fixed, w, best.alpha, groups))
    assert best.cv_error == pytest.approx(error(best.alpha))
    assert best.cv_error < 1.001 * min(map(error, np.geomspace(0.1, 1000, 15)))
    assert f"ridge CV (upper bound),{best.cv_error:#.4g}," in results.summary().as_csv()


def test_replicates_of_a_factor_are_left_out_one_at_a_time(rng):
    levels = np.arange(90) % 30
    y = 3 * rng.normal(size=30)[levels] + rng.normal(size=90)
    assert fit("y ~ C(g)", {"y": y, "g": levels}).ridge().cv_error < 2.5


def test_a_row_with_a_covariate_level_of_its_own_has_no_left_out_residual():
    y, x = draw(40, 60)
    results = HighDimOLS(y, x, covariates=np.arange(40) == 7, standardize=False).fit("ridgepath")
    rest = HighDimOLS(np.delete(y, 7), np.delete(x, 7, 0), standardize=False).fit("ridgepath")
    assert results.ridge().loo_resid.isna().tolist() == [row == 7 for row in range(40)]
    assert results.ridge().cv_error == pytest.approx(rest.ridge().cv_error)


@may_warn("noise has outliers", "predictors are so correlated")
@pytest.mark.parametrize(("n", "d"), [(200, 60), (60, 200)])
def test_going_downhill_finds_the_best_penalty_when_leverages_differ(n, d, monkeypatch, rng):
    y, x = draw(n, d, rho=0.8, tau2=20)
    x *= rng.lognormal(0, 1, (n, 1))
    searched = HighDimOLS(y, x).fit().ridge()
    monkeypatch.setattr(cross_validation, "_MOST_ENTRIES_FOR_WHOLE_GRID", 0)
    assert HighDimOLS(y, x).fit().ridge().alpha == pytest.approx(searched.alpha)


@may_warn("predictors are so correlated")
def test_very_tall_data_choose_almost_the_same_penalty_without_a_search(monkeypatch):
    y, x = draw(2000, 50, rho=0.9, tau2=0.2)
    searched = HighDimOLS(y, x).fit().ridge()
    monkeypatch.setattr(cross_validation, "_VERY_LARGE", 0)
    monkeypatch.setattr(cross_validation, "_MOST_ENTRIES_FOR_WHOLE_GRID", 0)
    monkeypatch.delattr(leave_one_out.HatMatrix, "summed_errors")
    assert HighDimOLS(y, x).fit().ridge().cv_error == pytest.approx(searched.cv_error, rel=1e-5)


@may_warn("share some of their noise")
@pytest.mark.real_data
def test_the_blup_is_gemmas():
    results = HighDimOLS(real_data.read("wheat")["1"], real_data.predictors("wheat")).fit()
    blup = results.ridge("reml")
    np.testing.assert_allclose(blup.fittedvalues[:3], [0.3685908, -0.4832107, -0.4217094], 1e-6)
    np.testing.assert_allclose(blup.coef[:3], [-0.003581834, 0.059286293, 0.013499581], 1e-6)
    assert blup.alpha == pytest.approx(results.model.fit("reml").ridge_alpha)


@pytest.mark.real_data
def test_tecator_is_predicted_well_though_the_moment_estimator_is_wrong():
    data = real_data.read("tecator").drop_duplicates().drop(columns=["water", "protein"])
    train, test = data.iloc[np.arange(len(data)) % 4 > 0], data.iloc[::4]
    results = fit("fat ~ .", train, "moments")
    assert np.mean((test["fat"] - results.predict(test)) ** 2) < 10
    assert results.ridge(results.ridge_alpha).cv_error > 100


def test_ridge_ignores_the_predictors_covariance():
    y, x = draw(40, 60, rho=0.7)
    found, expected = (HighDimOLS(y, x, predictor_cov=c).fit().ridge() for c in (AR(1), None))
    pd.testing.assert_series_equal(found.coef, expected.coef)


def test_no_signal_gives_the_mean():
    y, x = draw(40, 60)
    np.testing.assert_allclose(HighDimOLS(y, x).fit().ridge(np.inf).predict(x[:2]), y.mean())


@pytest.mark.parametrize("columns", [[0, 1, 2, 3], [0, 1, 2, 3] * 20])
def test_least_squares_predicts_with_its_own_fit(columns, rng):
    (y, x), z, new = draw(50, 4), rng.normal(size=(50, 2)), rng.normal(size=(3, 6))
    expected = sm.OLS(y, sm.add_constant(np.hstack([x, z]))).fit()
    results = HighDimOLS(y, x[:, columns], covariates=np.hstack([z, z[:, :1]])).fit("ols")
    np.testing.assert_allclose(results.resid, expected.resid, atol=1e-10)
    predicted = results.predict(new[:, columns], covariates=new[:, [4, 5, 4]])
    np.testing.assert_allclose(predicted, expected.predict(sm.add_constant(new)))


def test_the_lasso_predicts_with_its_own_fit():
    y, x = draw(60, 100, tau2=9)
    results = HighDimOLS(y, x).fit("scaled_lasso", check=False)
    np.testing.assert_allclose(results.fittedvalues, y.mean() + (x - x.mean(axis=0)) @ results.coef)
    assert results.resid @ results.resid / 59 == pytest.approx(results.sigma2)


DATA = small_frame(80).assign(k=np.arange(80) % 3).set_axis([f"r{i}" for i in range(80)])
DATA["g"] = DATA["g"].astype(object)


@pytest.mark.parametrize(
    "right",
    [
        "center(a) * g + standardize(x)",
        "bs(w, df=4, lower_bound=1, upper_bound=2) + C(k, Sum):a",
        "cr(x, df=3, constraints='center') + I(a > 0) - 1",
    ],
)
@pytest.mark.parametrize("rows", [slice(60, None), slice(60, 61)], ids=["many", "one"])
def test_new_rows_go_through_what_was_learnt_as_in_statsmodels(right, rows):
    new = DATA[rows].drop(columns="y").iloc[:, ::-1]
    expected = smf.ols(f"y ~ {right}", DATA[:60]).fit().predict(new)
    model = HighDimOLS.from_formula(f"y ~ {right}", DATA[:60])
    for each in (model, pickle.loads(pickle.dumps(model))):
        pd.testing.assert_series_equal(each.fit("ols").predict(new), expected, check_names=False)


def test_covariates_offsets_dropped_columns_and_poly():
    results = HighDimOLS.from_formula(
        "y ~ poly(x, 2) + C(k) + offset(w)",
        DATA[:60],
        covariates="g + center(a)",
        drop_cols=["C(k)[T.2]"],
    ).fit("ols")
    design = patsy.dmatrix("x + I(x**2) + I(k == 1) + g + a", DATA)
    beta = np.linalg.lstsq(design[:60], (DATA["y"] - DATA["w"])[:60], rcond=None)[0]
    np.testing.assert_allclose(results.predict(DATA), design @ beta + DATA["w"])
    pd.testing.assert_series_equal(results.predict(), results.predict(DATA[:60]), check_names=False)


@pytest.mark.parametrize(
    "held",
    [
        lambda d: d.iloc[0],
        lambda d: d.iloc[0].to_dict(),
        lambda d: dict(d.items()),
        pl.from_pandas,
        lambda d: dd.from_pandas(d, 1),
    ],
)
def test_new_rows_in_any_container(held):
    results = fit("y ~ .", DATA.astype({"k": "category"}))
    assert results.predict(held(DATA[:3])).iloc[0] == pytest.approx(results.fittedvalues.iloc[0])


@ignore_missing
def test_gaps_in_new_rows_follow_the_models_policy():
    train, new, formula = DATA[:60], DATA[60:64].copy(), "y ~ a + log(w) + g + x:a"
    new.loc["r60", "a"] = new.loc["r61", "w"] = np.nan
    new.loc["r62", "x"] = -9
    filled = new.replace(-9, np.nan).fillna(train[["a", "w", "x"]].mean())
    results = fit(formula, train, missing="mean", na_values=-9)
    pd.testing.assert_series_equal(results.predict(new), results.predict(filled))
    dropped = fit(formula, train, na_values=-9).predict(new)
    assert dropped.isna().tolist() == [True, True, True, False]
    assert dropped.iloc[3] == pytest.approx(results.predict(new).iloc[3])
    with pytest.raises(ValueError, match="missing values in 'a'"):
        fit(formula, train, missing="raise").predict(new)


def test_fitted_values_keep_the_index_of_the_rows_used():
    data = DATA.assign(x=DATA["x"].mask(DATA.index == "r3"))
    for results in (fit("y ~ .", data), HighDimOLS(data["y"], data[["x"]], "drop").fit()):
        for series in (results.fittedvalues, results.resid, results.ridge().loo_resid):
            assert series.index.equals(DATA.index.drop("r3"))


def test_new_arrays_go_by_label_or_else_by_position():
    x = DATA[["a", "x", "w"]].assign(one=1.0)
    results = HighDimOLS(DATA["y"], x, covariates=DATA[["g", "k"]]).fit()
    expected, z = results.fittedvalues, DATA[["k", "g"]]
    for new in (
        x.iloc[:, ::-1].assign(id="?"),
        x.to_numpy(),
        sparse.csr_matrix(x),
        da.from_array(x.to_numpy()),
    ):
        pd.testing.assert_series_equal(
            results.predict(new, covariates=z), expected, check_names=False
        )
    assert HighDimOLS(DATA["y"], x).fit().predict(x.to_numpy()[0]).shape == (1,)
    with pytest.raises(TypeError, match="pass theirs"):
        results.predict(x)
    with pytest.raises(ValueError, match="2 columns, and the model has 4"):
        results.predict(x.to_numpy()[:, :2], covariates=z)
    with pytest.raises(ValueError, match=r"\.loc\[exog.index\]"):
        results.predict(x, covariates=z[::-1])


@pytest.mark.parametrize(
    ("formula", "new", "message"),
    [
        ("y ~ .", DATA.assign(g="new"), "g has the level 'new', which the model has not seen"),
        ("y ~ C(k)", DATA.assign(k=7), "the level '7'"),
        ("y ~ .", DATA.drop(columns="x"), "In the new rows, 'x' is not a column"),
        ("y ~ .", DATA.assign(x="1,5"), "mostly numbers"),
        ("y ~ .", DATA[2:5].assign(x=[np.inf, 0, -np.inf]), r"Infinite.*rows \(r2, r4\)"),
        ("y ~ .", DATA.to_numpy(), "needs a DataFrame"),
        ("y ~ .", DATA[:0], "no rows"),
        ("y ~ bs(x, df=4)", DATA.assign(x=50.0), "outside the outermost knots"),
        ("y ~ a + extra", DATA, "variable 'extra'.*column of that name"),
    ],
)
def test_new_rows_that_cannot_be_predicted(formula, new, message):
    results = fit(formula, DATA, eval_env={"extra": np.cos(np.arange(80))})
    with pytest.raises((ValueError, TypeError), match=message):
        results.predict(new)


def test_a_function_that_could_not_travel_is_named_as_the_reason():
    model = HighDimOLS.from_formula("y ~ f(x)", DATA, eval_env={"f": lambda x: x**2})
    with pytest.raises(ValueError, match="another process"):
        pickle.loads(pickle.dumps(model)).fit().predict(DATA)


@pytest.mark.parametrize("alpha", ["gcv", 0, -1, None])
def test_a_bad_penalty(alpha):
    with pytest.raises((ValueError, TypeError), match="alpha"):
        fit("y ~ .", DATA).ridge(alpha)


def test_plot_residuals_draws_them_and_names_the_noisy_rows():
    results = fit("y ~ .", DATA.assign(y=DATA["y"] + 12 * DATA.index.isin(["r5", "r50"])))
    figure = results.plot_residuals()
    figure.canvas.draw()
    (ax,), left_out = figure.axes, results.ridge().loo_resid
    drawn = ax.collections[0].get_offsets()
    np.testing.assert_allclose(drawn, np.column_stack([results.model.endog - left_out, left_out]))
    assert {text.get_text() for text in ax.texts} == {"r5", "r50"}
    plt.close(figure)


@pytest.mark.slow
def test_the_bound_holds_where_d_is_n_and_a_lucky_residual_could_undercut_it():
    fits = [HighDimOLS(*draw(21, 20, seed)).fit("ridgepath") for seed in range(300)]
    covered = [results.conf_int(method="bounded").loc["sigma2", 1] > 1 for results in fits]
    assert np.mean(covered) > 0.9
    assert np.mean([results.ridge().cv_error < 0.3 for results in fits]) < 0.01


@may_warn("noise is skewed")
@pytest.mark.parametrize("holder", [np.array, pd.DataFrame, np.ndarray.tolist])
def test_one_new_rows_covariates_may_stand_in_a_column(holder, rng):
    (y, x), covariates = draw(40, 10), rng.normal(size=(40, 3))
    results = HighDimOLS(y, x, covariates=covariates).fit()
    found = results.predict(x[0], covariates=holder(covariates[:1].T))
    np.testing.assert_allclose(found, results.fittedvalues[:1])
