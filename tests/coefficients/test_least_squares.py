"""Least squares' coefficients and errors are statsmodels'."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf

from hdvar import HighDimOLS
from tests.support import ignore_design, small_frame

pytestmark = ignore_design

DATA = small_frame(120).assign(firm=np.arange(120) % 12, day=np.arange(120) * 7 % 120)
DATA["y"] += DATA.a * DATA.x + np.sin(DATA.firm)
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.sort_values("day").firm}}
ERRORS = {
    "classical": ({}, None, {}),
    "HC3": ({}, "robust", {"cov_type": "HC3"}),
    "clustered in 12 groups": ({"groups": "firm"}, None, CLUSTERED),
    "clustered": ({"groups": "firm", "time": "day"}, "robust", CLUSTERED),
    "HAC with 4 lags": ({"time": "day"}, None, {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}),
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
        assert f"ols ({kind.split()[0]})" in str(each.summary())
    other = model.fit("reml", cov_type=cov_type).coefficients(["x", "g"], method="ols")
    np.testing.assert_allclose(other.bse, theirs.bse[["x", "g[T.v]"]], 1e-7)


def test_a_row_with_a_level_to_itself_leaves_the_other_robust_errors_as_they_were():
    data = DATA.assign(alone=DATA.index == 5)
    results = HighDimOLS.from_formula("y ~ a + x + alone", data).fit("ols", cov_type="robust")
    theirs = smf.ols("y ~ a + x", DATA.drop(5)).fit(cov_type="HC3")
    np.testing.assert_allclose(results.coefficients().bse[theirs.bse.index], theirs.bse)
    assert results.coefficients("alone").bse.iloc[0] > theirs.scale**0.5
