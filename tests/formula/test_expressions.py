"""Expressions see what patsy would give them, and formulas that mislead are pointed out."""

import numpy as np
import pandas as pd
import patsy
import pytest

from hdvar import DesignWarning, HighDimOLS, MissingValueWarning
from tests.support import assert_same, draw, fit, ignore_missing, message_of, small_frame

DATA = small_frame(40).assign(k=np.arange(40) % 5, flag=np.arange(40) % 3 == 0).sort_values("a")
DATA["g"] = DATA["g"].astype(object)
GAPPY = DATA.assign(x=DATA["x"].mask(DATA.index.isin([10, 20])), w=DATA["w"].mask(DATA.index == 5))


def within(x):
    return x - GAPPY.groupby("g")["a"].transform("mean")


def zeroed(x, flag):
    x = x.copy()
    x[flag] = 0
    return x


NAMES = {"within": within, "zeroed": zeroed, "lookup": np.array([3.0, 1, 4, 1, 5]), "np": np}


def model(right, data=GAPPY, **options):
    return HighDimOLS.from_formula(f"y ~ {right}", data, eval_env=NAMES, **options)


@ignore_missing
@pytest.mark.parametrize(
    "term",
    [
        "within(a)",
        "x.fillna(0)",
        "a.shift(1)",
        "x.shift(1)",
        "x.diff()",
        "a.rank()",
        "I(a - a.mean())",
        "np.where(np.isnan(x), 0, x)",
        "I(x.isna())",
        "I(x.fillna(1) > 0)",
        "a.where(flag, 0)",
        "zeroed(a, flag)",
        "I(a - a[flag].mean())",
        "I(~flag)",
        "lookup[k]",
        "I(k & 1)",
        "C(k * 2 + 1)",
        "I(k.astype(str) == '3')",
        "I(a.index % 7)",
    ],
)
def test_a_term_has_patsys_rows_values_and_names(term):
    expected = patsy.dmatrix(
        f"{term} + w", GAPPY, patsy.EvalEnvironment([NAMES]), "drop", "dataframe"
    )
    found = model(f"{term} + w")
    names = [name.replace("( ", "(") for name in expected.columns[1:]]
    assert found.exog_names == names
    np.testing.assert_allclose(found.exog, expected.iloc[:, 1:])


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int16", "int64", "float32", "int8[pyarrow]"])
def test_a_function_gets_the_dtype_and_no_narrow_type_spoils_the_numbers(dtype):
    seen = []

    def cubed(k):
        seen.append(k.dtype)
        return k**3

    data = DATA.assign(k=(30 * DATA["k"]).astype(dtype))
    formula = "y ~ cubed(k) + log1p(k) + I(k^12 / 1e24) + np.power(k, 12) + I(k - 100)"
    k = 30.0 * DATA["k"]
    expected = np.column_stack([k**3, np.log1p(k), k**12 / 1e24, k**12, k - 100])
    np.testing.assert_allclose(HighDimOLS.from_formula(formula, data).exog, expected, rtol=1e-13)
    assert seen[0] == data["k"].dtype


def test_a_result_goes_by_its_labels_unless_it_has_none():
    in_order = DATA["w"].sort_index()
    names = {"minus": lambda x: x - in_order, "bare": lambda x: pd.Series(x.to_numpy() * 2)}
    for subset in (None, DATA["k"] > 0):
        found = HighDimOLS.from_formula(
            "y ~ minus(x) + bare(x) + x.sort_values()", DATA, subset, eval_env=names
        )
        rows = DATA if subset is None else DATA[subset]
        expected = np.column_stack([rows["x"] - rows["w"], 2 * rows["x"], rows["x"]])
        np.testing.assert_allclose(found.exog, expected)
    with pytest.raises(ValueError, match="index differs"):
        model("x.set_axis(x.index + 100)", DATA)


@ignore_missing
@pytest.mark.parametrize(
    "term",
    [
        "center(a)",
        "scale(log(w))",
        "bs(a, df=4)",
        "cr(x, df=3)",
        "poly(a, 2)",
        "k.astype(int):x.astype(int)",
        "I(a * np.mean(x.to_numpy()))",
    ],
)
def test_what_learns_from_the_data_or_cannot_take_gaps_gets_the_complete_rows(term):
    data = GAPPY.assign(y=GAPPY["y"].mask(GAPPY["a"] == GAPPY["a"].max()))
    right = f"{term} + x + log(w)"
    np.testing.assert_allclose(
        model(right, data).exog, model(right, data.dropna()).exog, atol=1e-12
    )


@pytest.mark.parametrize(
    "term", ["np.where(x > 0, 1, 0)", "I(1 * (x > 0))", "x.gt(0).astype(int)", "I(x %in% c(0, 1))"]
)
def test_a_comparison_hides_no_gap(term):
    assert len(model(f"{term} + a").endog) == 38


def test_a_function_that_hides_a_gap_is_pointed_out():
    def high(x):
        return (x > 0) * 1.0

    with pytest.warns(MissingValueWarning, match=r"2 rows where 'x' is missing.*subset=\['x'\]"):
        assert len(HighDimOLS.from_formula("y ~ high(x)", GAPPY).endog) == 40


@pytest.mark.parametrize("missing", ["raise", "mean"])
def test_a_gap_that_the_formula_fills_is_no_gap(missing):
    results = model("x.fillna(0)", missing=missing).fit(check=False)
    np.testing.assert_allclose(results.model.exog[:, 0], GAPPY["x"].fillna(0))
    assert "filled" not in results.summary().as_text()


def test_poly_gives_the_orthogonal_polynomials_of_the_tables():
    data = pd.DataFrame({"x": [1, 2, 3, 4, 5] * 2, "y": np.cos(np.arange(10))})
    tabulated = np.array([[-2, -1, 0, 1, 2], [2, -1, -2, -1, 2], [-1, 2, 0, -2, 1]]).T
    expected = np.vstack([tabulated] * 2) / np.sqrt([20, 28, 20])
    np.testing.assert_allclose(model("poly(x, 3)", data).exog, expected, atol=1e-14)
    np.testing.assert_allclose(model("poly(x + 1e6, degree=3)", data).exog, expected, atol=1e-9)
    np.testing.assert_array_equal(model("poly(x, 2, raw=TRUE)", data).exog[:, 1], data["x"] ** 2)


def test_in_tests_membership_inside_an_expression():
    np.testing.assert_array_equal(model("I(k %in% c(1, 3))").exog[:, 0], DATA["k"].isin([1, 3]))


@pytest.mark.parametrize("right", ["a - w", "a-w", "-x + .", ". - C(g)", ". - a:x", ". - x - x"])
def test_a_removal_with_no_effect_warns(right):
    with pytest.warns(DesignWarning, match="no effect"):
        model(right, DATA)


def test_removing_what_the_dot_leaves_out_anyway_is_quiet():
    assert model(". - y - w - k", DATA, covariates="w").exog_names == ["a", "x", "g[T.v]", "flag"]


@pytest.mark.parametrize("label", ["x-1", "x:a", "x/a", "x+a", "log(y)"])
def test_text_that_spells_a_label_warns(label):
    data = small_frame().rename(columns={"w": label, "y": "out"}).assign(y=np.arange(30) % 4 + 1)
    with pytest.warns(DesignWarning, match="read as part of a formula"):
        fit(f"out ~ g + {label}", data)
    assert fit(f"out ~ g + `{label}`", data).model.exog_names == ["g[T.v]", label]


@pytest.mark.parametrize(
    "formula",
    [
        "np.log(data.y) ~ .",
        "I(data['y'] > 1) ~ .",
        "I(data.loc[:, 'y'] > 1) ~ .",
        "y ~ x1 + np.sin(data.y)",
        "logged ~ .",
        "rooted ~ .",
    ],
)
def test_an_outcome_that_reaches_the_predictors_by_another_route(formula):
    y, x = draw(100, 200)
    data = pd.DataFrame(x).add_prefix("x").assign(y=np.exp(y / 2))
    names = {"data": data, "logged": np.log10(data["y"]).round(4), "rooted": data["y"] ** 0.5}
    assert "'y'" in message_of(lambda: fit(formula, data, eval_env=names))


def test_a_close_calibration_is_not_taken_for_the_outcome(rng):
    data = pd.DataFrame({"x": np.linspace(1, 2, 30)})
    data["y"] = 3 * data["x"] + rng.normal(0, 0.003, 30)
    assert_same(fit("y ~ x", data), fit("data.y ~ x", data, eval_env={"data": data}))


@pytest.mark.parametrize("name", ["positive", "transform", "shift", "isna", "fillna"])
def test_a_function_is_not_trusted_with_gaps_for_its_name(name):
    functions = {name: lambda x: x > 0}
    found = HighDimOLS.from_formula(f"y ~ a + {name}(x)", GAPPY, eval_env=functions)
    np.testing.assert_array_equal(found.exog, model("a + I(x > 0)").exog)
    assert len(found.endog) == len(GAPPY) - 2


@pytest.mark.parametrize("function", [pd.isna, np.isnan])
def test_a_librarys_test_for_gaps_is_known_under_any_name(function):
    found = HighDimOLS.from_formula("y ~ a + gap(x)", GAPPY, eval_env={"gap": function})
    assert len(found.endog) == len(GAPPY)
    assert found.exog[:, found.exog_names.index("gap(x)[T.True]")].sum() == 2
