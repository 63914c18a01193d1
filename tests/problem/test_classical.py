"""Least squares, against statsmodels and NIST."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.diagnostic import het_breuschpagan

from hdvar import AssumptionWarning, HighDimOLS
from hdvar.solvers.dense import least_squares
from tests import real_data
from tests.support import assert_mean, draw, ignore_design, may_warn

DEGREES = {"filip": 10, "pontius": 2, "norris": 1} | {f"wampler{i}": 5 for i in range(1, 6)}


@may_warn("predictors are correlated", "predictors are so correlated")
@pytest.mark.filterwarnings("ignore:.*rank.deficient")
@pytest.mark.parametrize("check", [False, True])
@pytest.mark.parametrize(
    ("n", "d", "rank"), [(50, 10, 10), (50, 48, 48), (50, 30, 12), (50, 90, 20)]
)
def test_residual_variance_and_rank_match_statsmodels(n, d, rank, check, rng):
    y, x = draw(n, rank)
    x, z = x @ rng.normal(size=(rank, d)) + 100, rng.normal(size=(n, int(rank < 48)))
    design = sm.add_constant(np.column_stack([z, x[:, :rank]]))
    expected = sm.OLS(y, design).fit()
    classical = HighDimOLS(y, x, covariates=z).fit(check=check).classical
    assert classical.df_resid == expected.df_resid
    assert classical.sigma2 == pytest.approx(expected.scale, rel=1e-8)


def test_method_ols_gives_the_adjusted_r_squared_and_the_exact_interval():
    y, x = draw(60, 20)
    expected, results = sm.OLS(y, sm.add_constant(x)).fit(), HighDimOLS(y, x).fit("ols")
    assert results.r2 == pytest.approx(expected.rsquared_adj)
    assert results.classical.tau2 == pytest.approx(y.var(ddof=1) - expected.scale)
    exact = expected.ssr / stats.chi2.ppf([0.95, 0.05], 39)
    np.testing.assert_allclose(results.conf_int(0.1, "bounded").loc["sigma2"], exact)
    np.testing.assert_allclose(results.classical.conf_int(0.1, "bounded").loc["sigma2"], exact)
    pd.testing.assert_frame_equal(results.classical.conf_int(), results.conf_int().iloc[:2])


def test_standard_errors_match_simulation():
    fits = [
        HighDimOLS(*draw(150, 75, seed)).fit("ols", check=False).classical for seed in range(500)
    ]
    errors = np.array([[fit.sigma2 - 1, fit.tau2 - 1] for fit in fits])
    assert_mean(errors, 0)
    assert_mean(errors**2, np.mean([fit.bse**2 for fit in fits], axis=0))


@pytest.mark.parametrize("d", [39, 40, 100])
def test_without_residual_degrees_of_freedom(d):
    model = HighDimOLS(*draw(40, d))
    assert model.fit(check=False).classical is None
    assert "classical" not in model.fit(check=False).summary().as_text()
    with pytest.raises(ValueError, match="no residual degrees of freedom"):
        model.fit("ols")


def test_it_is_computed_only_when_asked_for(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("least squares ran")

    for name in ("by_cholesky", "from_spectrum", "by_qr"):
        monkeypatch.setattr(least_squares, name, refuse)
    results = HighDimOLS(*draw(100, 10)).fit("moments")
    with pytest.raises(AssertionError, match="least squares ran"):
        results.summary()


@pytest.mark.real_data
@ignore_design
@pytest.mark.parametrize("check", [False, True])
@pytest.mark.parametrize("name", [*DEGREES, "longley", "noint1", "noint2"])
def test_nist_certified_residual_deviations(name, check):
    folder = real_data.folder() / "nist"
    certified = json.loads((folder / "certified.json").read_text())[name]
    data = pd.read_csv(folder / f"{name}.csv")
    formula = "y ~ ." if name == "longley" else "y ~ x - 1"
    if name in DEGREES:
        formula = "y ~ " + " + ".join(f"I(x^{k + 1})" for k in range(DEGREES[name]))
    # Norris's noise is unequal, as the next test shows.
    cov_type = "robust" if check and name == "norris" else None
    model = HighDimOLS.from_formula(formula, data)
    classical = model.fit("ols", check=check, cov_type=cov_type).classical
    assert classical.df_resid == certified["residual_df"]
    exact_fit = 1e-14 * data["y"].std()
    assert classical.sigma2**0.5 == pytest.approx(certified["residual_sd"], rel=5e-8, abs=exact_fit)


@pytest.mark.real_data
def test_norris_fails_a_check_because_its_noise_grows_with_the_ozone():
    data = pd.read_csv(real_data.folder() / "nist/norris.csv")
    peer = sm.OLS(data["y"], sm.add_constant(data["x"])).fit()
    assert het_breuschpagan(peer.resid, peer.model.exog)[1] < 0.05
    assert peer.resid[data["x"] > 500].var() > 3 * peer.resid[data["x"] < 500].var()
    with pytest.warns(AssumptionWarning, match="standard errors.*grows with the fitted value"):
        HighDimOLS.from_formula("y ~ x", data).fit("ols")
