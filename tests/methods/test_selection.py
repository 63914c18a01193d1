"""select=True, against plain versions that solve with whole matrices."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, sparse, stats

from hdvar import AssumptionWarning, DesignWarning, HighDimOLS, HighDimOLSResults, simulate
from hdvar._support import memory
from hdvar.covariance import AR
from hdvar.io import read_plink
from tests.benchmarks import selection
from tests.io.files import write_plink
from tests.support import (
    assert_mean,
    binomial_margin,
    genotypes,
    may_warn,
)

METHODS = selection.METHODS
SHAPES = [(120, 300), (400, 60)]


def mixed(n=120, d=300, seed=0):
    """Three strong effects among many weak ones. RandomState's stream is frozen, for the file."""
    rng = np.random.RandomState(seed)
    x = rng.normal(size=(n, d)) * rng.uniform(1, 2, d)
    weak = x @ rng.normal(size=d) / (3 * d) ** 0.5
    return x[:, [4, 1, 9]] @ [2.0, -1.5, 1.2] + weak + rng.normal(size=n), x + 5


def places(results):
    return [results.model.exog_names.index(label) for label in results.selected]


def scaled(x):
    return (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)


def plain_selection(y, x):
    """Forward selection, with REML fitted again after each predictor."""
    z, chosen = scaled(x), []
    while True:
        axes = linalg.null_space(np.column_stack([np.ones(len(y)), z[:, chosen]]).T)
        rest, outcome = axes.T @ z, axes.T @ y

        def precision(log_snr, rest=rest):
            return np.linalg.inv(np.eye(len(rest)) + np.exp(log_snr) * rest @ rest.T / z.shape[1])

        def deviance(log_snr, outcome=outcome):
            inverse = precision(log_snr)
            return (
                len(outcome) * np.log(outcome @ inverse @ outcome) - np.linalg.slogdet(inverse)[1]
            )

        inverse = precision(optimize.minimize_scalar(deviance, bounds=(-8, 8)).x)
        inverse *= len(outcome) / (outcome @ inverse @ outcome)
        scores = np.abs(outcome @ inverse @ rest) / np.sqrt(np.sum(rest * (inverse @ rest), axis=0))
        scores[chosen] = 0
        if scores.max() < stats.norm.isf(0.025 / z.shape[1]):
            return chosen
        chosen.append(int(scores.argmax()))


@pytest.mark.parametrize("shape", SHAPES)
def test_it_selects_what_a_plain_search_does(shape):
    y, x = mixed(*shape)
    results = HighDimOLS(y, x).fit("reml", select=True)
    assert sorted(places(results)) == sorted(plain_selection(y, x)) == [1, 4, 9]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", METHODS)
def test_the_noise_is_that_with_the_selected_as_covariates_and_they_are_signal(method, shape):
    y, x = mixed(*shape)
    results = HighDimOLS(y, x).fit(method, select=True)
    chosen = places(results)
    other = HighDimOLS(y, np.delete(x, chosen, axis=1), covariates=x[:, chosen]).fit(method)
    left = np.linalg.lstsq(np.c_[np.ones(len(y)), x[:, chosen]], y, rcond=None)[1][0] / (len(y) - 4)
    assert results.sigma2 == pytest.approx(other.sigma2)
    assert results.tau2 == pytest.approx(other.tau2 + y.var(ddof=1) - left)
    assert (results.nobs_effective, results.n_predictors) == (len(y) - 1, x.shape[1])
    assert results.test_signal("lrt") == HighDimOLS(y, x).fit("reml", check=False).test_signal(
        "lrt"
    )
    assert results.compare().loc["reml", "sigma2"] == pytest.approx(
        other.compare().loc["reml", "sigma2"]
    )
    found = results.coefficients(results.selected)
    np.testing.assert_allclose(
        found.params, other.coefficients().params, atol=0.5 * found.bse.min()
    )


@pytest.mark.parametrize("method", METHODS)
def test_with_nothing_to_select_it_is_the_plain_fit(method):
    model = HighDimOLS(*selection.draw(np.random.default_rng(0), 400))
    plain, selecting = (model.fit(method, select=each) for each in (False, True))
    assert (plain.selected, selecting.selected) == (None, [])
    pd.testing.assert_frame_equal(*(k.summary_frame(method="bounded") for k in (plain, selecting)))
    assert "No predictor stood out" in str(selecting.summary(slim=True))


@pytest.mark.parametrize("shape", SHAPES)
def test_predictions_are_those_of_ridge_regression_that_does_not_penalize_them(shape):
    n, d = shape
    y, x = mixed(n + 10, d)
    age = np.arange(n + 10.0)
    results = HighDimOLS(y[:n], x[:n], covariates={"age": age[:n]}).fit("reml", select=True)
    ridge = results.ridge("reml")
    columns = np.column_stack([np.ones(n + 10), age, x / x[:n].std(axis=0, ddof=1)])
    penalties = np.append([0, 0], np.where(np.isin(range(d), places(results)), 0, ridge.alpha))
    inverse = np.linalg.inv(columns[:n].T @ columns[:n] + np.diag(penalties))
    beta = inverse @ columns[:n].T @ y[:n]
    found = ridge.get_prediction(x[n:], covariates=age[n:, None])
    np.testing.assert_allclose(found.predicted_mean, columns[n:] @ beta, 1e-6)
    variances = results.sigma2 * np.sum(columns[n:] @ inverse * columns[n:], axis=1)
    np.testing.assert_allclose(found.se_mean**2, variances, 1e-5)
    np.testing.assert_allclose(ridge.fittedvalues, columns[:n] @ beta, 1e-6)
    assert results.fe_params["age"] == pytest.approx(beta[1], 1e-5)
    assert results.bse_fe["age"] ** 2 == pytest.approx(results.sigma2 * inverse[1, 1], 1e-5)


@pytest.mark.slow
def test_cross_validation_is_not_flattered_by_the_rows_that_selected():
    """Near the limit of selection, where reusing those rows would flatter most."""
    rng, gaps, covered = np.random.default_rng(0), [], []
    for _ in range(150):
        y, x = selection.draw(rng, 6, n=1100, d=400)
        results = HighDimOLS(y[:100], x[:100]).fit("reml", select=True, check=False)
        if not results.selected:
            continue
        chosen, errors = places(results), y[100:] - results.predict(x[100:])
        reused = HighDimOLS(y[:100], np.delete(x[:100], chosen, 1), covariates=x[:100, chosen])
        estimates = [each.ridge().cv_error for each in (results, reused.fit(check=False))]
        gaps.append(np.array(estimates) - np.mean(errors**2))
        low, high = results.get_prediction(x[100:]).conf_int(obs=True).T
        covered.append(np.mean((low < y[100:]) & (y[100:] < high)))
    (honest, reusing), margins = np.mean(gaps, axis=0), 3 * stats.sem(gaps)
    assert honest > -margins[0]
    assert reusing < -margins[1]
    assert np.mean(covered) > 0.94


def test_an_outlier_does_not_select_the_dummy_of_its_row():
    y, x = mixed()
    x[:, 0] = np.arange(len(y)) == 7
    y[7] += 12
    assert 0 in plain_selection(y, x)
    assert sorted(places(HighDimOLS(y, x).fit("ridgepath", select=True))) == [1, 4, 9]


@pytest.mark.filterwarnings("ignore::hdvar.DesignWarning")
def test_one_of_two_equal_columns_is_selected_and_neither_has_a_coefficient():
    y, x = mixed()
    x[:, 20] = x[:, 4]
    results = HighDimOLS(y, x).fit("ridgepath", select=True)
    assert sorted(places(results)) == [1, 4, 9]
    assert np.isfinite(results.coefficients(["x5", "x21", "x2"]).bse).tolist() == [0, 0, 1]


@may_warn("effects seem to be spread")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", METHODS)
def test_an_outcome_with_no_noise_at_all_is_fitted(method, shape):
    x = mixed(*shape)[1]
    results = HighDimOLS(2 * x[:, 0] + x[:, 1], x).fit(method, select=True)
    assert sorted(places(results)) == [0, 1]
    assert abs(results.sigma2) < 1e-10
    assert "The fit is perfect" in str(results.summary())


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(SHAPES), st.sampled_from([1e-6, -3.0]))
def test_it_is_invariant_to_order_and_units(seed, shape, unit):
    y, x = mixed(*shape, seed)
    rng = np.random.default_rng(seed)
    rows, columns = map(rng.permutation, shape)
    first = HighDimOLS(y, x).fit("ridgepath", select=True)
    second = HighDimOLS(unit * y[rows], x[rows][:, columns] / unit).fit("ridgepath", select=True)
    assert columns[places(second)].tolist() == places(first)
    np.testing.assert_allclose(first.bse, second.bse / [unit**2, unit**2, 1, 1], 1e-5)
    assert second.ridge().cv_error == pytest.approx(unit**2 * first.ridge().cv_error, 1e-5)


def test_a_bed_file_and_a_sparse_matrix_agree_with_an_array(tmp_path):
    y, x, _ = genotypes(200, 500)
    y += 2 * x[:, 17]
    tables = x, sparse.csr_matrix(x), read_plink(write_plink(tmp_path / "study", x))
    expected, *others = (HighDimOLS(y, each).fit("reml", select=True) for each in tables)
    for found, table in zip(others, tables[1:], strict=True):
        assert places(found) == [17]
        np.testing.assert_allclose(found.summary_frame(), expected.summary_frame(), 1e-6)
        np.testing.assert_allclose(found.fe_params, expected.fe_params, 1e-6)
        frames = found.get_prediction(table), expected.get_prediction(x)
        np.testing.assert_allclose(*(each.summary_frame() for each in frames), 1e-5)


def test_a_size_that_rules_it_out_is_refused_and_the_remedy_works(monkeypatch):
    model = HighDimOLS(*mixed(400, 600))
    monkeypatch.setattr(memory, "fits", lambda size: size < 2e6)
    with pytest.raises(ValueError, match="Gram matrix.*Leave select out"):
        model.fit("reml", select=True)
    with pytest.raises(ValueError, match="otherwise leave select out"):
        model.fit("reml", select=True, traces="randomized")
    assert model.fit("reml", traces="randomized").selected is None


def test_components_are_refused_and_one_for_the_strong_predictors_is_as_sharp():
    y, x = mixed()
    model = HighDimOLS(y, x, components={"strong": [1, 4, 9]})
    with pytest.raises(ValueError, match="a component of their own"):
        model.fit("reml", select=True)
    selecting = HighDimOLS(y, x).fit("reml", select=True)
    assert model.fit("reml").sigma2 == pytest.approx(selecting.sigma2, abs=0.05)


def test_select_is_true_or_false():
    with pytest.raises((TypeError, ValueError), match="select must be True or False"):
        HighDimOLS(*mixed()).fit(select=["x1"])


def test_a_failed_check_recommends_a_call_that_selects_too():
    data = simulate.example3(n=400, d=500, beta="dense").sample(seed=1)
    model = HighDimOLS.from_formula("I(y + 2 * x5) ~ .", data)
    with pytest.warns(AssumptionWarning, match=r"fit\(select=True\) with no method") as caught:
        model.fit("moments", select=True)
    assert f"sigma2 = {model.fit(select=True).sigma2:.4g}" in str(caught[0].message)


def test_a_committed_file_prints_and_predicts_as_a_new_fit_does():
    y, x = mixed(410, 60)
    results = HighDimOLS(y[:400], x[:400]).fit("reml", select=True)
    loaded = HighDimOLSResults.load(
        Path(__file__).parents[1] / "saved/predictions/format3-selected.pickle"
    )
    text = " ".join(str(loaded.summary()).split())
    assert loaded.selected == pickle.loads(pickle.dumps(results)).selected == ["x2", "x5", "x10"]
    assert "Selected, with a share of 92% in these rows: x2, x5, x10." in text
    frames = (each.get_prediction(x[400:]).summary_frame() for each in (loaded, results))
    np.testing.assert_allclose(*frames, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"method": "ridgepath"}, {"predictor_cov": AR(1)}])
def test_it_halves_the_error_on_the_papers_sparse_example(options):
    plans = {"selected": options | {"select": True}}
    found = simulate.replicate(simulate.example3(600), plans, runs=25, progress=False)
    errors = found.query("parameter == 'sigma2'")["estimate"] - 1
    assert np.mean(errors**2) < 0.3**2 + 2 * stats.sem(errors**2)
    assert_mean(errors, 0)


@pytest.mark.slow
@pytest.mark.parametrize("count", [5, 15])
def test_the_study_of_effects_in_small(count):
    runs = 60
    found = selection.by_count((count, False, runs))
    for method in METHODS:
        assert found[method, True, "mse"] < 1.1**2 * found[method, False, "mse"]
        for name in ("sigma2", "r2"):
            assert found[method, True, name] >= 0.9 - binomial_margin(0.9, runs) / 2


def test_a_covariates_strong_causes_are_fitted_one_by_one_too(rng):
    y, x = mixed()
    dose = 2 * x[:, 30] + rng.normal(size=len(y))
    results = HighDimOLS(y + dose, x, covariates={"dose": dose}).fit("reml", select=True)
    assert sorted(places(results)) == [1, 4, 9]
    controls = [1, 4, 9, 30]
    by_hand = HighDimOLS(
        y + dose, np.delete(x, controls, 1), covariates=np.c_[dose, x[:, controls]]
    )
    found, expected = results.coefficients(), by_hand.fit("reml").coefficients()
    assert found.params.iloc[0] == pytest.approx(expected.params.iloc[0], abs=found.bse.iloc[0] / 5)
    assert found.bse.iloc[0] == pytest.approx(expected.bse.iloc[0], rel=0.15)


def test_a_covariate_that_two_predictors_determine_has_no_coefficient():
    y, x = mixed()
    results = HighDimOLS(y, x, covariates={"total": x[:, 30] + x[:, 31]}).fit("reml", select=True)
    with pytest.warns(DesignWarning, match="total"):
        assert results.coefficients().bse["total"] == np.inf


@pytest.mark.slow
def test_a_treatment_with_few_confounders_is_sharper_and_still_covered():
    runs = 100
    found = selection.with_a_treatment((3, runs))
    assert found[True, "mse"] < 0.7**2 * found[False, "mse"]
    assert found[True, "covers"] > 0.95 - binomial_margin(0.95, runs)


def test_predictors_that_repeat_each_other_are_not_all_selected(rng):
    x = rng.normal(size=(25, 2))
    model = HighDimOLS(8 * x[:, 0] + rng.normal(size=25) / 10, x, covariates=x.sum(axis=1))
    assert model.fit("ridgepath", select=True).sigma2 == model.fit("ridgepath").sigma2
