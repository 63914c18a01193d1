"""The check for dependent rows. Its advice is tested by following it."""

import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from hdvar import AssumptionWarning, HighDimMultiOLS, HighDimOLS
from hdvar.dependence import detection
from hdvar.inference.check_kinds import INDEPENDENCE
from hdvar.solvers.dense import neighbours
from tests import real_data
from tests.benchmarks.dependent_designs import DESIGNS, ar, grouped, seasonal
from tests.routes import as_if_large
from tests.support import assert_answers, binomial_margin, draw, may_warn

RNG = np.random.default_rng(0)
SERIES = pd.DataFrame(ar(0.8, (100, 31), RNG)).add_prefix("x").rename(columns={"x0": "y"})
SEASONAL = pd.DataFrame(seasonal((140, 31), RNG), columns=SERIES.columns)
_DRAWN = grouped([6] * 20, 0.8, 30, 0.2, RNG)
PANEL = pd.DataFrame(_DRAWN.x).add_prefix("x").assign(y=_DRAWN.y)
UNIT, WAVE, DAYS = PANEL.index // 6, PANEL.index % 6, pd.date_range("2021-01-01", periods=100)


def shuffled(data):
    return data.sample(frac=1, random_state=0)


def alarms(results):
    return not results.diagnostics.table["passed"].get(INDEPENDENCE.statistic, True)


def advised(results):
    return re.search(
        r"uild the model with (.*?)(, and fit it again)?\.$", results.diagnostics.messages[-1]
    )[1]


IN_ORDER = "time=np.arange(len(data))"
CASES = {
    "order": (SERIES, ".", IN_ORDER),
    "order with gaps": (SERIES.assign(y=SERIES.y.mask(SERIES.index % 20 == 3)), ".", IN_ORDER),
    "cycle": (SEASONAL, ".", IN_ORDER),
    "dates": (shuffled(SERIES.set_index(DAYS)), ".", "time=data.index"),
    "periods": (shuffled(SERIES.set_index(DAYS.to_period().rename("day"))), ".", 'time="day"'),
    "a column of dates": (shuffled(SERIES.assign(on=DAYS)), ". - on", 'time="on"'),
    "repeated labels": (shuffled(PANEL.set_index(UNIT)), ".", "groups=data.index"),
    "labels in runs": (PANEL.assign(pen=UNIT), ". - pen", 'groups="pen"'),
    "ids": (shuffled(PANEL.assign(farm_id=UNIT)), ". - farm_id", 'groups="farm_id"'),
    "MultiIndex": (
        shuffled(PANEL.assign(firm=UNIT, year=2000 + WAVE).set_index(["firm", "year"])),
        ".",
        'groups="firm", time="year"',
    ),
    "unnamed levels": (
        shuffled(PANEL.set_index([WAVE, UNIT])),
        ".",
        "groups=data.index.get_level_values(1)",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_advice_names_the_users_own_labels_and_following_it_passes(case):
    data, right, arguments = CASES[case]
    with pytest.warns(AssumptionWarning, match="share some of their noise"):
        results = HighDimOLS.from_formula(f"y ~ {right}", data).fit()
    assert advised(results) == arguments
    refit = HighDimOLS.from_formula(f"y ~ {right}", data, **eval(f"dict({arguments})")).fit()
    assert refit.diagnostics.passed
    assert_answers(results, results)


@may_warn("share some of their noise")
@pytest.mark.parametrize("method", ["reml", "ridgepath", "ols", "eigenprism", "scaled_lasso"])
def test_every_method_is_checked(method):
    assert alarms(HighDimOLS(SERIES.y, SERIES.iloc[:, 1:]).fit(method))


@may_warn("share some of their noise")
def test_arrays_kernels_and_many_outcomes_get_advice_in_their_own_terms():
    data = shuffled(SERIES.set_index(DAYS))
    y, x = data.y, data.iloc[:, 1:]
    assert advised(HighDimOLS(y, x.to_numpy()).fit()) == "time=endog.index"
    assert advised(HighDimOLS(y.to_numpy(), x).fit()) == "time=exog.index"
    assert advised(HighDimOLS.from_kernel(y, x @ x.T).fit()) == "time=endog.index"
    assert advised(HighDimOLS(y, x, predictor_cov="identity").fit()).endswith("predictor_cov=None")
    with pytest.warns(AssumptionWarning, match=r"Build the model with time=data\.index"):
        HighDimMultiOLS.from_formula("cbind(y, x1) ~ .", data).fit()


def test_a_random_intercept_accounts_for_its_groups():
    data = PANEL.assign(pen=UNIT)
    assert not alarms(HighDimOLS.from_formula("y ~ . - pen + (1 | pen)", data).fit("reml"))


@may_warn("share some of their noise")
def test_groups_that_are_series_are_told_to_add_time():
    data = SERIES.assign(unit=SERIES.index // 25)
    results = HighDimOLS.from_formula("y ~ .", data, groups="unit").fit("ridgepath")
    assert advised(results) == f"its groups and {IN_ORDER}"
    ordered = shuffled(data).sort_values(["unit", "y"])
    assert not alarms(HighDimOLS.from_formula("y ~ .", ordered, groups="unit").fit("ridgepath"))


def test_harmless_dependence_leaves_a_note():
    y, x = draw(400, 20)
    model = HighDimOLS(y + ar(0.6, 400, np.random.default_rng(1)), x)
    for method, words in [
        ("adaptive", "too little to move the estimates"),
        ("auto", "only for the standard error of the intercept"),
    ]:
        results = model.fit(method)
        assert results.diagnostics.passed
        assert words in " ".join(str(results.summary()).split())


@pytest.mark.parametrize(("method", "covariates"), [("ridgepath", "t"), ("auto", None)])
def test_dependence_that_spoils_a_printed_coefficient_is_not_harmless(method, covariates):
    (y, x), school = draw(2000, 10), np.arange(2000) // 100
    data = pd.DataFrame(x).add_prefix("x").assign(t=school % 2, school=school, pupil=range(2000))
    data = data.assign(y=y + 0.35 * np.sin(school)).set_index(["school", "pupil"])
    plain, mended = (
        HighDimOLS.from_formula("y ~ .", data, covariates=covariates, groups=groups)
        for groups in (None, "school")
    )
    with pytest.warns(AssumptionWarning, match="coefficient of 't' is about (.*) times") as caught:
        error = plain.fit(method).coefficients().bse["t"]
    said = float(re.search("about (.*?) times", str(caught[0].message))[1])
    assert "school" in str(caught[0].message)
    assert mended.fit(method).coefficients().bse["t"] / error == pytest.approx(said, 0.25)


@may_warn("share some of their noise")
def test_rows_of_x_that_are_not_alike_are_never_decorrelated(monkeypatch):
    monkeypatch.delattr("hdvar.dependence.detection._decorrelated_spectrum")
    y, x = ar(0.9, 400, np.random.default_rng(1)), draw(400, 20)[1]
    assert "standard errors are about" in HighDimOLS(y, x).fit().diagnostics.messages[0]


@may_warn("share some of their noise")
def test_a_long_table_is_judged_by_its_residuals(monkeypatch):
    monkeypatch.setattr(neighbours, "_MOST_ENTRIES_LOADED", 0)
    monkeypatch.delattr("hdvar.dependence.detection._decorrelated_spectrum")
    values = ar(0.8, (1000, 11), np.random.default_rng(1))
    assert alarms(HighDimOLS(values[:, 0], values[:, 1:]).fit())


@may_warn("share some of their noise")
def test_a_large_fit_is_checked_too(monkeypatch):
    as_if_large(monkeypatch)
    assert alarms(HighDimOLS.from_formula("y ~ .", SERIES).fit("ols"))
    assert HighDimOLS.from_formula("y ~ .", shuffled(SERIES)).fit("ols").diagnostics.passed


@may_warn("share some of their noise")
def test_a_second_cycle_fails_a_fit_with_time():
    rng = np.random.default_rng(1)
    values = ar(0.95, (330, 41), rng, period=5) + ar(0.95, (330, 41), rng, period=11)
    results = HighDimOLS(values[:, 0], values[:, 1:], time=range(330)).fit("ridgepath")
    assert "one cycle only" in results.diagnostics.messages[-1]


@pytest.mark.parametrize("by", ["nothing", "outcome", "predictor", "dummy", "another outcome"])
def test_sorting_independent_rows_raises_no_alarm(by):
    runs, found = 25, []
    for seed in range(runs):
        y, x = draw(100, 15, seed, rho=0.8, tau2=3)
        other, x[:, 1] = y + np.random.default_rng(seed + 100).normal(size=100), x[:, 1] > 0
        keys = {"outcome": y, "predictor": x[:, 0], "dummy": x[:, 1], "another outcome": other}
        rows = np.argsort(keys.get(by, np.zeros(100)), kind="stable")
        found.append(alarms(HighDimOLS(y[rows], x[rows]).fit("ridgepath")))
    assert np.mean(found) < 0.02 + binomial_margin(0.02, runs)


@may_warn("share some of their noise")
@pytest.mark.real_data
@pytest.mark.parametrize("name", ["counties", "demand on market"])
def test_real_dependence_is_caught(name):
    assert all(
        alarms(HighDimOLS(each.y, each.x).fit("ridgepath")) for each in DESIGNS[name].samples(3)
    )


@may_warn("share some of their noise")
@pytest.mark.real_data
def test_wheat_in_its_own_order_gets_a_usable_answer():
    y, x = real_data.read("wheat"), real_data.predictors("wheat")
    assert HighDimOLS(y["4"], x).fit("ridgepath").diagnostics.passed
    in_order, mixed = (HighDimOLS(f(y["1"]), f(x)).fit() for f in (lambda k: k, shuffled))
    assert alarms(in_order)
    assert_answers(in_order, mixed)
    advised_fit = HighDimOLS(y["1"], x, time=np.arange(len(x))).fit()
    assert 3 * advised_fit.bse["sigma2"] < advised_fit.sigma2 < y["1"].var()


@may_warn("share some of their noise")
def test_a_random_walk_on_the_lags_of_others_is_caught():
    """Their trend is nearly all of the kernel, and the fit leaves residuals that look white."""
    failed = 0
    for rng in map(np.random.default_rng, range(12)):
        walks = rng.normal(size=(190, 3)).cumsum(axis=0)
        x = np.hstack([walks[lag : lag + 150] for lag in range(40)])
        y = rng.normal(size=150).cumsum() + rng.normal(size=150)
        failed += not HighDimOLS(y, x).fit("ridgepath").diagnostics.passed
    assert failed >= 10


@may_warn("share some of their noise")
@pytest.mark.slow
@pytest.mark.parametrize("serial", [-0.2, 0.0, 0.1, 0.4])
def test_the_shortcut_for_a_large_x_changes_no_verdict(serial, monkeypatch, rng):
    x = ar(0.3, (850, 1200), rng)
    y = x @ rng.normal(size=1200) / 1200**0.5 + ar(serial, 850, rng)
    decomposed = mock.Mock(wraps=detection._by_likelihood)
    monkeypatch.setattr(detection, "_by_likelihood", decomposed)
    quick = HighDimOLS(y, x).fit("ridgepath")
    if abs(serial) > 0.1:
        assert decomposed.called == alarms(quick) == (serial > 0)
    monkeypatch.setattr(detection, "LARGE_SAMPLE", np.inf)
    assert quick.diagnostics.table.equals(HighDimOLS(y, x).fit("ridgepath").diagnostics.table)
