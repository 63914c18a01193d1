"""No coefficient or prediction is given that the data do not determine."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from hdvar import DesignWarning, HighDimMultiOLS, HighDimOLS
from tests.support import draw, fit, ignore_missing, small_frame

DATA = small_frame(96).assign(firm=np.arange(96) % 12, k=np.resize(list("ppqqr"), 96))
DATA["size"] = np.sin(DATA.firm)


@pytest.mark.parametrize("method", ["reml", "ols"])
@pytest.mark.parametrize("covariates", ["size + C(firm) + w", "w + C(firm) + size"])
def test_a_covariate_that_dummies_absorb_in_any_order(covariates, method):
    results = HighDimOLS.from_formula("y ~ a + x", DATA, covariates=covariates).fit(method)
    found = results.coefficients(["size", "w"])
    assert list(found.summary_frame()["note"]) == ["collinear", ""]
    assert np.isnan([found.params["size"], results.fe_params["size"]]).all()
    assert found.params["w"] == pytest.approx(
        smf.ols("y ~ a + x + w + C(firm)", DATA).fit().params["w"]
    )
    assert "Not determined: 'size'" in str(found.summary())
    with pytest.raises(ValueError, match="Leave one of those columns out"):
        results.t_test("size = 0")
    mended = HighDimOLS.from_formula("y ~ a + x", DATA, covariates="size + w").fit(method)
    assert np.isfinite(mended.t_test("size = 0").pvalue)
    assert results.predict(DATA[:5]).notna().all()


@pytest.mark.parametrize(("d", "weights"), [(10, [1, -2]), (50, [1, -2]), (90, [3, 0])])
def test_a_treatment_that_the_predictors_determine_has_an_infinite_interval(d, weights):
    y, x = draw(70, d)
    t = x[:, :2] @ weights
    results = HighDimOLS(y, x, covariates=t).fit("adaptive", check=False)
    with pytest.warns(DesignWarning, match="infinite for 'covariate'.*Leave out the predictors"):
        found = results.coefficients()
    assert list(found.conf_int().iloc[0]) == [-np.inf, np.inf]
    assert found.pvalues.iloc[0] == 1
    assert "the predictors determine" in " ".join(
        str(pickle.loads(pickle.dumps(results)).summary()).split()
    )
    assert np.isfinite(
        HighDimOLS(y, x[:, 2:], covariates=t).fit("adaptive", check=False).coefficients().bse
    ).all()


def test_a_column_that_is_both_a_predictor_and_a_covariate_is_no_control():
    y, x = draw(40, 60)
    x = pd.DataFrame(x).add_prefix("x")
    found, expected = (
        HighDimOLS(y, each, covariates=x[["x0"]]).fit(check=False).coefficients()
        for each in (x, x.drop(columns="x0"))
    )
    assert found.params["x0"] == pytest.approx(expected.params["x0"], abs=expected.bse["x0"] / 20)


def test_only_the_copies_among_wide_predictors_are_infinite():
    y, x = draw(40, 60)
    x[:, 50] = 2 - 3 * x[:, 4]
    x[1] = x[0]
    with pytest.warns(DesignWarning, match="infinite for 'x5', 'x51':"):
        HighDimOLS(y, x).fit(check=False).coefficients()


def test_a_treatment_with_little_of_its_own_is_flagged_where_it_is_printed():
    y, x = draw(50, 120)
    results = HighDimOLS(y, x, covariates=x.sum(axis=1)).fit(check=False)
    assert results.coefficients().summary_frame()["note"].iloc[0] == "weak"
    for slim in (False, True):
        assert "may explain nearly all of 'covariate'" in str(results.summary(slim=slim))


@pytest.mark.parametrize("cell", [("p", "u"), ("r", "v")])
@pytest.mark.parametrize(
    ("method", "formula", "options"),
    [
        ("reml", "y ~ a", {"covariates": "k * g"}),
        ("ols", "y ~ a", {"covariates": "k * g", "weights": "w", "groups": "firm"}),
        ("ols", "y ~ a + k * g", {"covariates": "x"}),
    ],
)
def test_a_combination_of_levels_that_was_never_seen(method, formula, options, cell):
    is_empty = (DATA.k == cell[0]) & (DATA.g == cell[1])
    results = HighDimOLS.from_formula(formula, DATA[~is_empty], **options).fit(method, check=False)
    for each in (results, pickle.loads(pickle.dumps(results))):
        with pytest.warns(DesignWarning, match="combination of levels"):
            predicted, errors = each.predict(DATA), each.get_prediction(DATA).se_mean
        np.testing.assert_array_equal(predicted.isna(), is_empty)
        np.testing.assert_array_equal(np.isnan(errors), is_empty)
        np.testing.assert_allclose(predicted[~is_empty], results.fittedvalues)
    assert fit("y ~ a", DATA[~is_empty], covariates="k + g").predict(DATA).notna().all()


@ignore_missing
def test_each_of_many_outcomes_has_its_own_empty_cells():
    is_empty = (DATA.k == "q") & (DATA.g == "v")
    data = DATA.assign(x=DATA.x.mask(is_empty))
    model = HighDimMultiOLS.from_formula(
        "cbind(y, x) ~ a + w", data, covariates="k * g", missing="drop"
    )
    with pytest.warns(DesignWarning, match="combination of levels"):
        predicted = model.fit(check=False).predict(DATA)
    np.testing.assert_array_equal(predicted.isna(), data[["y", "x"]].isna())


def test_a_randomized_fit_finds_a_determined_treatment_too():
    y, x = draw(900, 550)
    results = HighDimOLS(y, x, covariates=x[:, 0] - x[:, 1]).fit("reml", traces="randomized")
    with pytest.warns(DesignWarning, match="infinite"):
        assert np.isinf(results.coefficients().bse).all()
