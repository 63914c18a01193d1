"""Multiple imputation, and statsmodels' own results."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.imputation import mice
from statsmodels.stats.diagnostic import het_breuschpagan

from hdvar import CoefficientModel, HighDimMultiOLS, HighDimOLS
from tests.support import draw, small_frame

FORMULA = "y ~ a + b + c + d"  # as many predictors as a fit has parameters
# statsmodels' imputers draw on NumPy's global generator, and some versions warn of that.
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:statsmodels")


def with_gaps():
    y, x = draw(120, 5)
    data = pd.DataFrame(x, columns=[*"abcd", "dose"]).assign(y=y)
    data.loc[:20, "a"] = data.loc[15:30, "dose"] = np.nan
    return data


def assert_rubins_rules(pooled, fits):
    estimates = pd.DataFrame([each.params for each in fits])
    within = np.mean([each.bse**2 for each in fits], axis=0)
    table = pooled.summary().tables[1]
    assert list(table.index) == list(estimates.columns)
    np.testing.assert_allclose(table["Coef."], estimates.mean())
    np.testing.assert_allclose(table["Std.Err."] ** 2, within + (1 + 1 / 3) * estimates.var())
    assert (table["FMI"] > 0).all()


CASES = [
    (HighDimOLS, None, {"method": "ridgepath"}, ["sigma2", "tau2", "snr", "r2"]),
    (HighDimOLS, None, {}, ["sigma2", "tau2", "snr", "r2"]),
    (CoefficientModel, None, {}, ["Intercept", *"abcd"]),
    (CoefficientModel, None, {"method": "reml"}, list("abcd")),
    (CoefficientModel, "dose", {"method": "adaptive", "coef_method": "gls"}, ["dose"]),
    (CoefficientModel, "dose", {"check": False, "names": ["b", "dose"]}, ["b", "dose"]),
]


@pytest.mark.parametrize(("kind", "covariates", "options", "labels"), CASES)
def test_mice_pools_by_rubins_rules(kind, covariates, options, labels):
    np.random.seed(0)  # noqa: NPY002
    imputer = mice.MICEData(with_gaps())
    analysis = mice.MICE(FORMULA, kind, imputer, 0, {"covariates": covariates}, dict(options))
    pooled = analysis.fit(1, 3)
    assert pooled.exog_names == ["Intercept"] * (len(labels) == 1) + labels
    assert_rubins_rules(pooled, analysis.results_list)


@pytest.mark.parametrize(("kind", "covariates", "options", "labels"), CASES)
def test_mi_pools_by_rubins_rules(kind, covariates, options, labels):
    np.random.seed(0)  # noqa: NPY002
    analysis = sm.MI(
        sm.BayesGaussMI(with_gaps()),
        kind,
        formula=FORMULA,
        model_kwds_fn=lambda data: {"data": data, "covariates": covariates},
        fit_kwds=lambda data: options,
        burn=5,
        nrep=3,
        skip=1,
    )
    pooled = analysis.fit(results_cb=lambda results: results)
    assert list(pooled.results[0].params.index) == labels
    assert_rubins_rules(pooled, pooled.results)


def test_mice_serves_wide_data_with_a_short_formula():
    np.random.seed(0)  # noqa: NPY002
    y, x = draw(60, 80)
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    data.loc[:9, "x0"] = np.nan
    imputer = mice.MICEData(data)
    imputer.set_imputer("x0", "y + x1")
    analysis = mice.MICE("y ~ .", HighDimOLS, imputer, 0, fit_kwds={"method": "ridgepath"})
    assert_rubins_rules(analysis.fit(1, 3), analysis.results_list)


def test_start_params_leaves_the_model_as_it_was():
    model = HighDimOLS(*draw(40, 3))
    labels = model.exog_names
    assert model.fit("ols", start_params=None).r2 == model.fit("ols").r2
    assert model.exog_names == labels


def test_to_statsmodels_serves_its_diagnostics():
    data = small_frame(60).set_axis(range(100, 160))
    data.loc[103, "a"] = np.nan
    results = HighDimOLS.from_formula("y ~ a + x", data, covariates="g").fit("ols", check=False)
    converted, expected = results.to_statsmodels(), smf.ols("y ~ g + a + x", data).fit()
    pd.testing.assert_series_equal(converted.params, expected.params)
    assert (converted.aic, converted.scale) == pytest.approx((expected.aic, results.sigma2))
    pd.testing.assert_frame_equal(
        converted.get_influence().summary_frame(), expected.get_influence().summary_frame()
    )
    np.testing.assert_allclose(
        *(het_breuschpagan(each.resid, each.model.exog) for each in (converted, expected))
    )
    with pytest.raises(AttributeError, match=r"to_statsmodels\(\)"):
        _ = results.aic


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("declared", [{}, {"groups": "pen"}, {"time": "day"}])
def test_to_statsmodels_has_its_own_errors_which_are_no_larger(declared, weights, rng):
    data = small_frame(80).assign(pen=np.arange(80) % 16, day=rng.permutation(80))
    model = HighDimOLS.from_formula("y ~ a + g + offset(x)", data, weights=weights, **declared)
    results = model.fit("ols", cov_type="robust", check=False)
    theirs, ours = results.to_statsmodels(), results.coefficients()
    assert theirs.cov_type == {"groups": "cluster", "time": "HAC", "": "HC3"}["".join(declared)]
    pd.testing.assert_series_equal(theirs.params, ours.params)
    assert (ours.bse / theirs.bse).between(1 - 1e-9, 1.6 if declared else 1 + 1e-9).all()


def test_to_statsmodels_says_when_it_cannot():
    y, x = draw(40, 3)
    model = HighDimOLS(y, x)
    with pytest.raises(ValueError, match=r'fit\("ols"\).to_statsmodels'):
        model.fit("reml").to_statsmodels()
    results = model.fit("ols")
    with pytest.raises(ValueError, match="Fit the model again"):
        pickle.loads(pickle.dumps(results)).to_statsmodels()
    x[5, 1] += 1
    with pytest.raises(ValueError, match="changed in place"):
        results.to_statsmodels()


def test_predictions_have_statsmodels_members():
    data = small_frame()
    mine = HighDimOLS.from_formula("y ~ a + x", data).fit("ols", check=False)
    theirs = smf.ols("y ~ a + x", data).fit()
    for name in ("se_obs", "var_pred_mean", "df"):
        np.testing.assert_allclose(
            *(getattr(each.get_prediction(data[:5]), name) for each in (mine, theirs))
        )


@pytest.mark.filterwarnings("ignore:'flat' could not be fitted")
def test_many_outcomes_are_labelled_by_outcome():
    data = small_frame().assign(flat=1.0).set_axis(range(100, 130))
    data.loc[104, "w"] = np.nan
    many = HighDimMultiOLS.from_formula("cbind(y, flat, w) ~ a + x", data).fit("ols", check=False)
    assert list(many.params) == list(many.r2.index) == list(many.resid) == ["y", "flat", "w"]
    for name in ("y", "w"):
        expected = smf.ols(f"{name} ~ a + x", data).fit()
        assert many.sigma2[name] == pytest.approx(expected.scale)
        assert many.r2[name] == pytest.approx(expected.rsquared_adj)
        assert many.tau2[name] == many.params.loc["tau2", name] == many[name].tau2
        np.testing.assert_allclose(many.resid[name], expected.resid.reindex(data.index))
    assert many.params["flat"].isna().all()
    assert many.resid["flat"].isna().all()
