"""Least squares' coefficients and errors are statsmodels', wherever those hold."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import signal

from hdvar import HighDimOLS, HighDimOLSResults
from tests import textbook
from tests.support import ignore_design, small_frame, trial

pytestmark = ignore_design

DATA = small_frame(480).assign(firm=np.arange(480) % 60, day=np.arange(480) * 7 % 480)
DATA["y"] += DATA.a * DATA.x + np.sin(DATA.firm)
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.sort_values("day").firm}}
ERRORS = {
    "classical": ({}, None, {}),
    "HC3": ({}, "robust", {"cov_type": "HC3"}),
    "clustered in 60 groups": ({"groups": "firm"}, None, CLUSTERED),
    "clustered": ({"groups": "firm", "time": "day"}, "robust", CLUSTERED),
}


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("kind", ERRORS)
def test_each_kind_of_error(kind, weights):
    declared, cov_type, options = ERRORS[kind]
    model = HighDimOLS.from_formula("y ~ a + x", DATA, covariates="g", weights=weights, **declared)
    results, ordered = model.fit("ols", cov_type=cov_type), DATA.sort_values("day")
    theirs = smf.wls("y ~ g + a + x", ordered, weights=ordered.w if weights else 1.0)
    theirs = theirs.fit(use_t=True, **options)
    for each in (results, pickle.loads(pickle.dumps(results))):
        found = each.coefficients()
        assert found.cov_type.startswith(kind)
        for name in ("params", "bse", "tvalues", "pvalues"):
            np.testing.assert_allclose(getattr(found, name), getattr(theirs, name), 1e-7)
        np.testing.assert_allclose(found.conf_int(0.1), theirs.conf_int(0.1), 1e-7)
        np.testing.assert_allclose(found.cov_params(), theirs.cov_params(), 1e-7)
        assert each.wald_test("a, x").pvalue == pytest.approx(theirs.f_test("a, x").pvalue)
        predicted, expected = each.get_prediction(DATA[:9]), theirs.get_prediction(DATA[:9])
        np.testing.assert_allclose(predicted.predicted_mean, expected.predicted_mean)
        np.testing.assert_allclose(predicted.se_mean, expected.se_mean)
        assert f"ols ({kind.split()[0]})" in str(each.summary())
    other = model.fit("reml", cov_type=cov_type).coefficients(["x", "g"], method="ols")
    np.testing.assert_allclose(other.bse, theirs.bse[["x", "g[T.v]"]], 1e-7)


def test_a_row_with_a_level_to_itself_leaves_the_other_robust_errors_as_they_were():
    data = DATA.assign(alone=DATA.index == 5)
    results = HighDimOLS.from_formula("y ~ a + x + alone", data).fit("ols", cov_type="robust")
    theirs = smf.ols("y ~ a + x", DATA.drop(5)).fit(cov_type="HC3")
    np.testing.assert_allclose(results.coefficients().bse[theirs.bse.index], theirs.bse)
    assert results.coefficients("alone").bse.iloc[0] > theirs.scale**0.5


@pytest.mark.parametrize("declared", ["groups", "time"])
def test_a_sandwich_that_may_not_hold_is_raised_to_the_fitted_models_variance(declared):
    data = DATA.assign(few=DATA.firm // 10, t=(DATA.firm < 10) * 1.0).sort_values("day")
    drift = signal.lfilter([1], [1, -0.7], np.random.default_rng(1).normal(size=480))
    data["y"] += np.sin(data.few) if declared == "groups" else drift
    column = {"groups": "few", "time": "day"}[declared]
    results = HighDimOLS.from_formula("y ~ t + a", data, **{declared: column}).fit("ols")
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": 5}}
    if declared == "groups":
        options = {"cov_type": "cluster", "cov_kwds": {"groups": data.few}}
    theirs = smf.ols("y ~ t + a", data).fit(**options)
    labels = data[column].to_numpy()
    corr = textbook.fitted_noise_corr(
        results, *((labels, None) if declared == "groups" else (None, labels))
    )
    w = np.linalg.pinv(theirs.model.exog)
    modelled = np.sqrt(np.diag(w @ corr @ w.T) * results.model.fit("reml", check=False).sigma2)
    table = results.coefficients()
    assert (modelled > theirs.bse).any()
    np.testing.assert_allclose(table.bse, np.maximum(theirs.bse, modelled), 1e-4)
    np.testing.assert_allclose(results.to_statsmodels().bse, theirs.bse)
    origin = results.get_prediction(data[:1].assign(t=0.0, a=0.0))
    assert origin.se_mean == pytest.approx(table.bse["Intercept"])


def test_a_committed_file_keeps_its_robust_predictions_and_its_table_for_a_trial():
    loaded = HighDimOLSResults.load(Path(__file__).parents[1] / "saved/format4-ols.pickle")
    theirs = smf.ols("y ~ d + x0 + x1", trial()).fit(cov_type="HC3")
    found, expected = (each.get_prediction(trial()[:5]).se_mean for each in (loaded, theirs))
    np.testing.assert_allclose(found, expected)
    assert loaded.coefficients("d", method="gls").cov_type == "robust"
