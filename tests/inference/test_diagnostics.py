"""The checks, and a small version of the coverage study."""

import pickle
import re

import numpy as np
import pytest

from hdvar import AssumptionWarning, HighDimMultiOLS, HighDimOLS, simulate
from hdvar.solvers.dense import eigen
from tests.benchmarks import coverage, false_alarms
from tests.routes import as_if_large
from tests.support import (
    FAILED_CHECK,
    ar_matrix,
    binomial_margin,
    draw,
    failures,
    ignore_design,
    may_warn,
)


@pytest.fixture(scope="module")
def aligned():
    data = simulate.example3(n=400, d=500, beta="dense").sample(seed=1)
    return HighDimOLS.from_formula("y ~ .", data)


@pytest.mark.parametrize("method", ["moments", "reml", "eigenprism", "ridge"])
def test_a_failed_check_warns_once_at_the_callers_line_with_a_remedy(aligned, method):
    with pytest.warns(AssumptionWarning) as caught:
        results = aligned.fit(method)
    (warning,) = caught
    assert warning.filename == __file__
    better = aligned.fit()
    assert f"sigma2 = {better.sigma2:.4g}" in str(warning.message)
    assert f'Call fit() with no method. That chooses "{better.method}"' in str(warning.message)
    assert results.method == method
    assert results.diagnostics.passed is False
    assert not results.diagnostics.table["passed"].all()
    assert "effects are spread less evenly than this method assumes" in str(warning.message)
    assert str(warning.message).endswith(results.diagnostics.messages[-1])
    low, high = better.conf_int().loc["sigma2"]
    assert low < 1 < high


def test_least_squares_exposes_signal_that_even_the_ridge_path_takes_for_noise(rng):
    x = rng.normal(size=(300, 100))
    hidden = rng.normal(size=(300, 30))
    x[:, :30] = x[:, 30:60] + 1e-4 * hidden
    model = HighDimOLS(hidden.sum(axis=1) / 3 + rng.normal(size=300), x)
    with pytest.warns(AssumptionWarning, match='Least squares.*chooses "ols"'):
        assert model.fit("ridgepath").sigma2 > 2
    assert model.fit().sigma2 == pytest.approx(1, abs=0.3)


def test_sound_assumptions_pass():
    diagnostics = HighDimOLS(*draw(200, 300)).fit().diagnostics
    assert diagnostics.passed is True
    assert diagnostics.messages == []
    assert list(diagnostics.table.columns) == ["value", "limit", "passed"]


def test_check_false_runs_nothing_and_takes_no_spectrum(aligned, monkeypatch):
    monkeypatch.delattr(eigen, "tridiagonalize")
    results = HighDimOLS(aligned.endog, aligned.exog).fit("moments", check=False)
    assert results.diagnostics.passed is None
    assert results.diagnostics.table.empty
    assert "ridge CV" not in results.summary().as_text()


def test_a_model_decomposes_once(monkeypatch):
    model = HighDimOLS(*draw(50, 80))
    model.fit()
    monkeypatch.delattr(eigen, "tridiagonalize")
    assert len(model.fit("reml").compare()) == 5


def test_the_checks_of_a_large_fit_are_exact_on_request(monkeypatch):
    exact = HighDimOLS(*draw(200, 300)).fit("moments").diagnostics
    as_if_large(monkeypatch)
    model = HighDimOLS(*draw(200, 300))
    assert model.fit("moments", check="always").diagnostics == exact
    assert model.fit("moments").diagnostics.passed is True
    np.testing.assert_allclose(
        model.fit("moments").diagnostics.table["value"], exact.table["value"], atol=0.3
    )


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(("n", "d"), [(300, 80), (150, 300)])
def test_a_given_covariance_is_checked_against_the_data(n, d, is_large, monkeypatch):
    as_if_large(monkeypatch, is_large)
    y, x = draw(n, d, rho=0.5)
    assert HighDimOLS(y, x, predictor_cov=ar_matrix(d, 0.5)).fit("moments").diagnostics.passed
    with pytest.warns(AssumptionWarning, match="correlations or unequal variances"):
        HighDimOLS(y, x, predictor_cov="identity").fit("moments")
    with pytest.warns(AssumptionWarning, match="standardize=True"):
        HighDimOLS(y, 1.2 * x, predictor_cov=ar_matrix(d, 0.5)).fit("moments")


def test_a_note_says_when_the_data_cannot_pin_the_answer_down():
    vague, sharp = (HighDimOLS(*draw(n, 400)).fit(check=False).summary() for n in (30, 600))
    assert "cannot pin the answer down" in vague.extra_txt
    assert sharp.extra_txt is None


def test_a_note_says_when_the_outcome_has_outliers():
    y, x = draw(400, 20)
    y[0] = 15
    assert "heavy tails" in HighDimOLS(y, x).fit("moments", check=False).summary().extra_txt


@pytest.mark.parametrize(
    "name", ["independent, wide", "AR, bumps", "AR, alternating", "factors, top"]
)
@pytest.mark.slow
def test_coverage_study_in_small(name):
    runs = 100
    found = coverage.measure((name, runs))
    assert found["ridgepath covers"] >= 0.91 - binomial_margin(0.91, runs)
    assert found["r2 covers"] >= 0.90 - binomial_margin(0.90, runs)
    assert found["moments silent"] <= 0.12
    assert np.sqrt(found["ridgepath mse"]) < (0.65 if "wide" in name else 0.29)
    if name.startswith("independent"):
        assert found["moments flagged"] <= 0.08
    else:
        assert found["moments covers"] < 0.2


@may_warn(FAILED_CHECK)
def test_the_verdict_is_one_of_four_words_and_agrees_with_the_summary():
    x = draw(200, 300, rho=0.5)[1]
    rng = np.random.default_rng(1)
    model = HighDimMultiOLS(x @ rng.normal(size=(300, 40)) / 17 + rng.normal(size=(200, 40)), x)
    fits = [*model.fit("moments").values(), model.fit("moments", check=False)["y1"]]
    openings = {
        "passed": "Checks passed: ",
        "borderline": "the verdict is borderline",
        "failed": "Checks FAILED",
        "unchecked": "NOT CHECKED",
    }
    assert {each.diagnostics.verdict for each in fits} == set(openings)
    for each in fits:
        verdict = each.diagnostics.verdict
        assert openings[verdict] in str(each.summary(slim=True))
        assert each.diagnostics.passed is {"failed": False, "unchecked": None}.get(verdict, True)
        assert pickle.loads(pickle.dumps(each)).diagnostics.verdict == verdict


@ignore_design
def test_moments_fails_where_unusual_rows_are_noisier_and_its_remedy_passes():
    rng = np.random.default_rng(0)
    lengths = rng.lognormal(0, 0.35, 400)
    x, noise = rng.normal(size=(400, 100)) * lengths[:, None], rng.normal(size=400)
    even, uneven = (HighDimOLS(x.sum(axis=1) / 10 + e, x) for e in (noise, noise * lengths))
    assert even.fit("moments").diagnostics.passed
    assert re.search("rows with unusual predictors.*with no method", failures(uneven, "moments"))
    assert uneven.fit().diagnostics.passed


@pytest.mark.parametrize(("name", "most"), [("independent", 0.05), ("AR", 0.15)])
@pytest.mark.slow
def test_moments_raises_few_false_alarms(name, most):
    runs = 400
    found = false_alarms.measure((name, runs, ["moments"]))["moments"]["failed"]
    assert 0 < found <= most + binomial_margin(most, runs) / 2
