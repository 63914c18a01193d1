"""No number contradicts another, for any method, on simulated rows and on real ones."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from hdvar import AssumptionWarning, HighDimMultiOLS, HighDimOLS
from tests import real_data
from tests.benchmarks import false_alarms, real_tables
from tests.support import FAILED_CHECK, binomial_margin, draw, ignore_design, may_warn

pytestmark = ignore_design

FITS = [
    *(("moments", each) for each in ("asymptotic", "conditional", "robust")),
    *(("reml", each) for each in ("information", "robust")),
    *((each, None) for each in ("ridgepath", "eigenprism", "ridge")),
]


def assert_agreement(results, alpha=0.05):
    values, ends = results.params, results.conf_int(alpha, "bounded")
    if min(results.sigma2, results.tau2) >= 0:
        for name in values.dropna().index:
            low, high = ends.loc[name]
            assert low * (1 - 1e-9) <= values[name] <= high * (1 + 1e-9), name
            assert low < high, name
    if (table := results.components) is not None:
        possible = table[table["share"].between(0, 1)]
        assert (possible["share"] - possible["lower"]).ge(-1e-9).all()
        assert (possible["upper"] - possible["share"]).ge(-1e-9).all()

    text = str(results.summary(alpha))
    pvalue = re.search(r"Prob \(no signal\): +<?([\d.e+-]+)\n", text)
    if pvalue and float(pvalue[1]) > alpha:
        assert not results.conf_int(alpha).loc["r2", 0] > 0
        assert not ends.loc["r2", 0] > 0
        recommended = re.search(r"r2 (?:= \S+ \[|is between )([\d.e+-]+)", text)
        assert not recommended or float(recommended[1]) == 0
    if results.method == "reml" and results.diagnostics.passed and table is None:
        assert results.r2 > 1 - results.ridge().cv_error / results.model.endog.var(ddof=1) - 0.08


@may_warn(FAILED_CHECK)
@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    how=st.sampled_from(FITS),
    d=st.sampled_from([6, 40, 150]),
    factor=st.sampled_from([0, 3]),
    signal=st.sampled_from([0, 1, 20]),
    tails=st.sampled_from([3, 100]),
    structure=st.sampled_from([None, "components", "groups", "weights"]),
    alpha=st.sampled_from([0.05, 0.5]),
)
@pytest.mark.slow
def test_on_simulated_rows(seed, how, d, factor, signal, tails, structure, alpha):
    rng = np.random.default_rng(seed)
    x = factor * rng.normal(size=(60, 1)) + rng.normal(size=(60, d))
    y = signal * x @ rng.normal(size=d) / d**0.5 + rng.standard_t(tails, 60)
    options = {
        "components": np.arange(d) % 2,
        "groups": np.arange(60) // 4,
        "weights": 1 + rng.random(60),
    }
    model = HighDimOLS(y, x, **({structure: options[structure]} if structure else {}))
    method, cov_type = ("reml", None) if how[0] == "eigenprism" and structure == "groups" else how
    assert_agreement(model.fit(method, cov_type=cov_type), alpha)


@may_warn(FAILED_CHECK)
@pytest.mark.real_data
@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), how=st.sampled_from(FITS), is_divided=st.booleans())
@pytest.mark.parametrize("name", [*real_data.TALL, "tecator", "gasoline", "riboflavin", "wheat"])
@pytest.mark.slow
def test_on_real_rows(name, seed, how, is_divided):
    if name in real_data.TALL:
        y, x = real_tables.population(name)[:2]
    else:
        y, x = (
            real_data.read(name)[real_data.WIDE[name]].to_numpy(),
            real_data.predictors(name).to_numpy(),
        )
    rows = np.random.default_rng(seed).permutation(len(y))[:70]
    components = np.arange(x.shape[1]) % 2 if is_divided else None
    model = HighDimOLS(y[rows], x[rows], components=components)
    assert_agreement(model.fit(how[0], cov_type=how[1]))


@pytest.mark.parametrize("cov_type", ["nonrobust", "robust"])
@pytest.mark.parametrize("seed", range(5))
def test_by_least_squares(cov_type, seed):
    results = HighDimOLS(*draw(40, 30, seed, tau2=seed)).fit("ols", cov_type=cov_type)
    for alpha in (0.05, 0.9):
        assert_agreement(results, alpha)


def weak_directions(rng, outcomes):
    rotation = np.linalg.qr(rng.normal(size=(30, 30)))[0]
    x = rng.normal(size=(400, 30)) * np.geomspace(1, 1e-4, 30) @ rotation
    weak = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[0][:, -outcomes:] * 20
    return weak + 0.3 * rng.normal(size=(400, outcomes)), x


def test_a_summary_shows_the_other_test_if_its_own_contradicts_the_interval(rng):
    y, x = weak_directions(rng, 1)
    results = HighDimOLS(y[:, 0], x).fit("ols")
    assert results.test_signal().pvalue > 0.05
    assert re.search(r"Likelihood ratio:.*\n.*Prob \(no signal\): .*e-", str(results.summary()))


def test_a_summary_shows_no_pvalue_if_both_tests_contradict_the_interval(rng):
    x = draw(300, 40, rho=0.6)[1]
    left = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[0]
    noise = rng.normal(size=300)
    y = noise - left[:, :30] @ (left[:, :30].T @ noise) + 11 * left[:, -1]
    results = HighDimOLS(y, x).fit("ols")
    assert results.conf_int(method="bounded").loc["r2", 0] > 0
    assert re.search(r"Prob \(no signal\): +see notes", str(results.summary()))
    assert "does not confirm it" in " ".join(results.summary().extra_txt.split())
    many = HighDimMultiOLS(np.c_[y, noise], x).fit("ols")
    assert len(re.findall(r"\d +unclear", str(many.summary()))) == 1


@may_warn("predictors are correlated")
def test_one_warning_gives_each_outcomes_own_advice_and_the_failures_of_chance(rng):
    y, x = weak_directions(rng, 2)
    with pytest.warns(AssumptionWarning, match=r"Call fit\(\) with no method") as caught:
        many = HighDimMultiOLS(np.c_[y, rng.normal(size=(400, 58))], x).fit("ridgepath")
    assert "ridgepath" not in str(caught[0].message).split("(by ridgepath)")[1]
    text = " ".join(str(many.model.fit("reml").summary()).split())
    assert "Chance alone fails up to about 5% of sound outcomes, or 3 of these" in text


@may_warn(FAILED_CHECK)
@pytest.mark.parametrize(
    ("name", "runs"), [("markers in blocks", 600), ("an empty random intercept", 40)]
)
@pytest.mark.slow
def test_few_sound_outcomes_fail_their_checks(name, runs):
    found = false_alarms.measure((name, runs, ["reml"]))["reml"]
    assert found["failed"] <= 0.05 + binomial_margin(0.05, runs)


@may_warn("predictors are correlated")
def test_a_verdict_near_its_limit_is_worded_as_borderline():
    y, x = false_alarms.draw("markers in blocks", 60, np.random.default_rng(0))
    seen = set()
    for results in HighDimMultiOLS(y, x).fit("reml").values():
        z = results.diagnostics.table.filter(like="|z|", axis=0)["value"].max()
        opening = str(results.summary()).split("=" * 78)[1]
        if results.diagnostics.passed:
            assert ("borderline" in opening) == (z > 1.645)
            seen.add(z > 1.645)
    assert seen == {False, True}


@may_warn(FAILED_CHECK)
@pytest.mark.real_data
def test_an_r2_below_cross_validation_is_borderline_if_its_error_allows_for_that():
    y, x = false_alarms.draw("tecator", 40, np.random.default_rng(0))
    many = HighDimMultiOLS(y, x).fit("reml")
    only = ["Cross-validated R2 less r2"]
    low = [r for r in many.values() if list(r.diagnostics.table.query("~passed").index) == only]
    assert low
    for results in low:
        assert "Checks FAILED (borderline)" in str(results.summary())
    assert "as in spectra" in " ".join(str(many.summary()).split())


def case_control(rng, n=300, prevalence=0.01):
    beta, y = np.linalg.qr(rng.normal(size=(n, 1)))[0][:, 0], np.arange(n) % 2
    tails = np.where(y, rng.uniform(0, prevalence, n), rng.uniform(prevalence, 1, n))
    score, x = (stats.norm.isf(tails) + rng.normal(size=n)) * 0.5**0.5, rng.normal(size=(n, n))
    return y, x + np.outer(score - x @ beta, beta)


@pytest.mark.parametrize(
    "method", ["moments", "reml", "ridgepath", "eigenprism", "ridge", "projection"]
)
def test_liability_covers_under_oversampling_or_warns(method, rng):
    runs, sound = 40 if method == "moments" else 1, []
    for _ in range(runs):
        results = HighDimOLS(*case_control(rng)).fit(method, check=False)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = results.liability(0.01)
        assert bool(caught) == (method != "moments")
        sound.append(bool(caught) or found["lower"] <= 0.5 <= found["upper"])
    assert np.mean(sound) >= 0.95 - binomial_margin(0.95, runs)
