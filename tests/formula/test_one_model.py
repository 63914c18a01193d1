"""The formula and the covariates are one model, whose terms each have a role."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from hdvar import HighDimOLS
from tests.support import assert_same, fit, ignore_design, ignore_missing, trial

pytestmark = [ignore_design, ignore_missing, pytest.mark.filterwarnings("ignore:::patsy")]

DATA = trial().assign(w=np.linspace(1, 9, 120) ** 2 % 7 + 1, k=np.arange(120) % 4)
VARIABLES = ["x0", "x1", "d", "g", "s", "C(k, Sum)"]
terms = st.lists(st.sampled_from(VARIABLES), min_size=1, max_size=3, unique=True)
models = st.lists(
    st.tuples(terms, st.sampled_from(["predictor", "covariate", "both"])),
    min_size=1,
    max_size=5,
    unique_by=lambda each: frozenset(each[0]),
)


def by_column(values):
    """An interaction's factors may be written in any order."""
    return values.rename(lambda name: ":".join(sorted(name.split(":")))).sort_index()


@settings(max_examples=120)
@given(models, st.booleans())
def test_least_squares_is_statsmodels_on_the_joined_formula(model, intercept):
    data = trial(240).assign(k=np.arange(240) % 4)

    def written(*roles):
        return [":".join(term) for term, role in model if role in roles]

    first = "x2" if intercept else "0 + x2"
    covariates = written("covariate", "both")
    formula = " + ".join([f"y ~ {first}", *written("predictor", "both")])
    joined = " + ".join([f"y ~ {first}", *covariates, *written("predictor")])
    theirs = smf.ols(joined, data).fit()
    assume(theirs.model.rank == len(theirs.params))
    ours = fit(formula, data, "ols", covariates=" + ".join(covariates) or None)
    assert ours.sigma2 == pytest.approx(theirs.scale)
    np.testing.assert_allclose(ours.fittedvalues, theirs.fittedvalues, atol=1e-8)
    table = ours.coefficients()
    pd.testing.assert_series_equal(by_column(table.params), by_column(theirs.params), atol=1e-8)
    pd.testing.assert_series_equal(by_column(table.bse), by_column(theirs.bse))


@pytest.mark.parametrize(
    ("covariates", "left_out"),
    [
        ("w", ["w"]),
        ("log(w)", ["w"]),
        ("I(1 / w)", ["w"]),
        ("bs(w, df=4)", ["w"]),
        ("poly(x0, 2)", ["x0"]),
        ("C(k)", ["k"]),
        ("I(d > 0.5)", ["d"]),  # which has two values
        ("d + d:x0", ["d"]),
        ("d * x0", ["d", "x0"]),
        ("I(x0 > 0)", []),
        ("I(x0 ** 2)", []),
        ("I(x0 * x1)", []),
        ("C(k > 1)", []),
        ("np.maximum(x0, 0)", []),
    ],
)
@pytest.mark.parametrize("library", ["pandas", "polars", "dask.dataframe"])
def test_the_dot_leaves_out_only_what_a_covariate_is_or_recodes(covariates, left_out, library):
    data = DATA.drop(columns=["g", "s"])
    data.loc[3, "x0"] = np.nan
    expected = [name for name in data if name not in ["y", *left_out]]
    if library != "pandas":
        options = {} if library == "polars" else {"npartitions": 2}
        data = pytest.importorskip(library).from_pandas(data, **options)
    assert HighDimOLS.from_formula("y ~ .", data, covariates=covariates).exog_names == expected


@pytest.mark.parametrize(("covariates", "names"), [("log(w)", ["x0"]), ("I(w > 3)", ["x0", "w"])])
def test_a_table_of_predictors_follows_the_dots_rule(covariates, names):
    tables = {"data": DATA[["y"]], "predictors": DATA[["x0", "w"]]}
    assert HighDimOLS.from_formula("y ~ 1", **tables, covariates=covariates).exog_names == names


def test_a_straight_line_shows_no_jump():
    data = DATA[["y", "x0", "x1"]].assign(y=DATA["y"] + 5 * DATA["x0"])
    found = fit("y ~ .", data, "ols", covariates="I(x0 > 0)").coefficients().pvalues.iloc[1]
    assert found == pytest.approx(smf.ols("y ~ I(x0 > 0) + x0 + x1", data).fit().pvalues.iloc[1])


def test_a_term_in_both_is_a_covariate():
    data = DATA.drop(columns=["g", "s"])
    both, apart = (fit(k, data, "reml", covariates="d") for k in ("y ~ d*.", "y ~ . + .:d"))
    assert_same(both, apart)


def test_new_rows_are_coded_as_the_models_were(tmp_path):
    results = fit("y ~ x0 + g + d:g", DATA, "ols", covariates="d")
    results.save(tmp_path / "fit")
    expected = smf.ols("y ~ x0 + g * d", DATA).fit().predict(DATA[:5])
    for each in (results, type(results).load(tmp_path / "fit")):
        np.testing.assert_allclose(each.predict(DATA[:5]), expected)


@pytest.mark.parametrize("value", [1.0, 5.0, -0.25])
def test_a_constant_column_serves_as_the_intercept(value):
    data, formula = DATA.assign(y=DATA["y"] + 10, c=value), "y ~ 0 + c + x0 + x1"
    ours, theirs = fit(formula, data, "ols"), smf.ols(formula, data).fit()
    pd.testing.assert_series_equal(ours.coefficients().params, theirs.params)
    pd.testing.assert_series_equal(ours.coefficients().bse, theirs.bse)
    np.testing.assert_allclose(ours.predict(data[:5]), theirs.predict(data[:5]))
    assert_same(fit(formula, data, "reml"), fit("y ~ x0 + x1", data, "reml"))


def test_a_predictor_keeps_its_row_beside_a_covariate_of_the_same_label():
    x, covariates = (pd.DataFrame(DATA[k].to_numpy()) for k in (["x0", "x1"], ["x2"]))
    params = HighDimOLS(DATA["y"], x, covariates=covariates).fit("ols").coefficients().params
    assert list(params.index) == ["Intercept", "0", "exog[0]", "1"]
    np.testing.assert_allclose(params, smf.ols("y ~ x2 + x0 + x1", DATA).fit().params)


def test_fixed_effects_after_a_bar_point_to_covariates():
    with pytest.raises(ValueError, match=r"covariates='C\(g\)'"):
        fit("y ~ x0 | g", DATA)
    expected = smf.ols("y ~ x0 + g", DATA).fit().scale
    assert fit("y ~ x0", DATA, "ols", covariates="C(g)").sigma2 == pytest.approx(expected)
