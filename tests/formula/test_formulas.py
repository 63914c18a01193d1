"""What each formula means."""

import math
import sys

import numpy as np
import pandas as pd
import patsy
import pytest

from hdvar import DesignWarning, HighDimOLS, MissingValueWarning
from hdvar._support import memory
from tests.support import assert_same, fit, small_frame

DATA = small_frame()
ALL = "a x g[T.v] w"
LME4_TERMS = "(a|g);(1 + a | g);(0 + a | g);(1 || g);(1 | g*w);(1 | g:w):a;a:(1 | g);1 | g".split(
    ";"
)
PAIRS = "a:x a:g[T.v] a:w x:g[T.v] x:w g[T.v]:w"


def model(formula, data=DATA, **options):
    return HighDimOLS.from_formula(formula, data, **options)


def wide_frame(rows, columns):
    values = np.random.default_rng(0).normal(size=(rows, columns + 1))
    return pd.DataFrame(values, columns=["y", *(f"x{j}" for j in range(columns))])


@pytest.mark.parametrize(
    ("formula", "predictors"),
    [
        ("y ~ .", ALL),
        ("y ~ . + .", ALL),
        ("y~.-y", ALL),
        ("y ~ . - x", "a g[T.v] w"),
        ("y ~ . - (x + w)", "a g[T.v]"),
        ("y ~ . - x + x", "a g[T.v] w x"),
        ("np.log(y) ~ .", ALL),
        ("scale(y) ~ .", ALL),
        ("I(y/w) ~ .", "a x g[T.v]"),
        ("y - x ~ .", "a g[T.v] w"),
        ("y - x ~ a + x", "a x"),
        ("y ~ .^2", f"{ALL} {PAIRS}"),
        ("y ~ .**2", f"{ALL} {PAIRS}"),
        ("y ~ (. - w)^2", "a x g[T.v] a:x a:g[T.v] x:g[T.v]"),
        ("y ~ (a + x + w)^9 - x:a", "a x w a:w x:w a:x:w"),
        ("y ~ .:g", "g[T.v] a:g[u] a:g[v] x:g[u] x:g[v] w:g[u] w:g[v]"),
        ("y ~ .*g", f"{ALL} a:g[T.v] x:g[T.v] w:g[T.v]"),
        ("y ~ x + x:g", "x x:g[T.v]"),
        ("y ~ x:g", "x:g[u] x:g[v]"),
        ("y ~ as.factor(g)", "as.factor(g)[T.v]"),
        ("y ~ g + x %in% g", "g[T.v] x:g[u] x:g[v]"),
        ("y ~ (a + x)%in%(w + g) - 1", "a:w:g[u] a:w:g[v] x:w:g[u] x:w:g[v]"),
        ("y ~ a * x %in% w", "a x:w a:x:w"),
        ("y ~ g/x", "g[T.v] g[u]:x g[v]:x"),
        ("y ~ . + I(x^2)", f"{ALL} I(x^2)"),
        ("y ~ . - 1", "a x g[u] g[v] w"),
        ("y ~ 0 + .", "a x g[u] g[v] w"),
        ("y ~ -1 + g + 1", "g[T.v]"),
        ("y ~ x + `x` + Q('x') + log(w) + log( `w` )", "x log(w)"),
        ("y ~ factor(g) +\n  sqrt(w) + exp(a)", "factor(g)[T.v] sqrt(w) exp(a)"),
    ],
)
def test_predictors(formula, predictors):
    assert model(formula).exog_names == predictors.split()


@pytest.mark.parametrize(
    ("formula", "outcome"),
    [
        ("log(y) ~ .", np.log(DATA["y"])),
        ("I(y/w) ~ .", DATA["y"] / DATA["w"]),
        ("y - x ~ .", DATA["y"] - DATA["x"]),
        ("y^2 + 1 ~ .", DATA["y"] ** 2 + 1),
        ("I(y > 3) ~ .", DATA["y"] > 3),
        ("y ~ . + offset(log(w)) + offset(a)", DATA["y"] - np.log(DATA["w"]) - DATA["a"]),
    ],
)
def test_outcomes(formula, outcome):
    np.testing.assert_allclose(model(formula).endog, outcome)


def test_an_offset_is_taken_from_the_outcome():
    assert_same(fit("y ~ . - w + offset(w)", DATA), fit("I(y - w) ~ .", DATA))


def test_a_caret_is_a_power_and_small_integers_do_not_overflow():
    data = DATA.assign(k=np.resize([100, 3, -120], 30).astype("int8"), b=DATA["a"] > 0)
    k, b = data["k"].astype(float), data["b"].astype(float)
    found = model("y ~ I(k^2 + 1) + I(b + b) + k:b", data).exog
    np.testing.assert_array_equal(found, np.column_stack([k**2 + 1, 2 * b, k * b]))


def test_removing_the_intercept_keeps_a_row():
    assert fit("y ~ a + x - 1", DATA).nobs_effective == 30
    assert fit("y ~ a + x", DATA).nobs_effective == 29


def test_a_missing_value_in_a_removed_column_drops_no_row():
    assert fit("y ~ . - x", DATA.assign(x=np.nan)).nobs == 30


def test_twenty_thousand_names_written_out():
    data, limit = wide_frame(10, 20_000), sys.getrecursionlimit()
    assert_same(fit("y ~ " + " + ".join(data.columns[1:]), data), fit("y ~ .", data))
    assert sys.getrecursionlimit() == limit


def test_quoted_labels_and_dots_that_are_not_the_dot():
    data = DATA.rename(columns={"a": "my col", "x": "a.b", "y": 1})
    found = model('`1` ~ `my col` + Q("a.b") + I(0.5 * np.log(w)) + I(`my col` * .5)', data)
    expected = np.column_stack([DATA["a"], DATA["x"], np.log(DATA["w"]) / 2, DATA["a"] / 2])
    np.testing.assert_allclose(found.exog, expected)
    assert found.exog_names[:2] == ["my col", "a.b"]
    assert found.endog_names == "1"


@pytest.mark.parametrize("label", ["yield", "Obesity.BMI", "lambda", "class", "größe", "np", "log"])
def test_a_bare_label_is_its_column(label):
    data = DATA.rename(columns={"y": label, "x": "Date.Month"})
    assert_same(fit(f"{label} ~ . - Date.Month", data), fit("y ~ . - x", DATA))
    assert_same(fit(f"np.log({label}) ~ exp(Date.Month)", data), fit("log(y) ~ exp(x)", DATA))


def test_a_bare_one_beside_a_column_of_that_name_is_the_intercept_with_a_warning():
    with pytest.warns(DesignWarning, match="backticks"):
        assert "1" in model("y ~ . - 1", DATA.rename(columns={"a": "1"})).exog_names


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ . - ww", "'ww' is not a column.*Did you mean w"),
        ("y ~ . - `ww`", "Did you mean w"),
        ("Y ~ .", "Did you mean y"),
        ("y ~ log(xx)", "Did you mean x"),
        ("y ~ . - id", "'id' is not a column"),
        ("y ~ nothing(x)", "no function 'nothing'"),
        ("y ~ log(.)", "dot.*inside a function"),
        (". ~ x", "dot.*cannot be an outcome"),
        ("~ x", "no outcome"),
        ("y ~", "no predictors"),
        ("y ~ 1", "no predictors"),
        ("y ~ x - x", "no predictors"),
        ("y", "needs '~'"),
        ("y ~ x ~ a", "only one"),
        ("y ~ x + y", "explain itself"),
        ("log(y) ~ x:y", "explain itself"),
        ("y + x ~ .", "one outcome"),
        ("np.c_[y, x] ~ .", "several outcomes"),
        ("g ~ .", "must be numeric"),
        ("cbind(y, x) ~ .", "one outcome"),
        *((f"y ~ x + {term}", "only random effects") for term in LME4_TERMS),
        ("y ~ x # + a", "comments"),
        ("y ~ x, a", "joined by '[+]'"),
        ("y ~ . − x", "typographic sign −.*plain -"),
        ("y ~ a − x", "typographic sign −"),
        ("y ∼ .", "plain ~"),
        ("y ~ a × x", "plain [*]"),
        ("y ~ I(g == “u”)", 'plain "'),
        ("y ~ c", "'c' is not a column"),
        ("y ~ poly(x, 30)", "distinct values"),
        ("y ~ x +", "term is missing"),
        ("y ~ x * * a", "term is missing"),
        ("y ~ (x)(a)", "operator is missing"),
        ("y ~ x a", "joined by"),
        ("y ~ (x", "never closed"),
        ("y ~ x)", "closes nothing"),
        ("y ~ `x", "never closed"),
        ("y ~ x^a", "positive whole number"),
        ("y ~ 1:x", "must be variables"),
        ("y ~ 2 * x", "'2' is not a column"),
        ("y ~ x:offset(w)", "offset cannot"),
        ("y ~ log(g)", "could not be evaluated"),
        ("y ~ np.mean(x)", "one value for each"),
        ("y ~ C(g, Treatment('z'))", "reference level"),
        ("y ~ C(g, levels=['u'])", "not among its levels"),
        ("y ~ log(x - x)", "Infinite values"),
    ],
)
def test_errors_say_why(formula, message):
    with pytest.raises(ValueError, match=message):
        model(formula)


def test_an_error_puts_carets_under_the_bad_part():
    with pytest.raises(ValueError, match="typo") as caught:
        model("y ~ . - typo")
    assert str(caught.value).endswith("y ~ . - typo\n            ^^^^")


def test_the_callers_functions_and_variables_are_found():
    def shifted(values):
        return values + amount

    amount, extra = 3.0, np.where(np.arange(30) == 4, np.nan, np.cos(np.arange(30)))
    found = HighDimOLS.from_formula(
        "y ~ shifted(x) + I(a * amount) + extra", DATA, subset=range(2, 30)
    )
    expected = np.column_stack([DATA["x"] + 3, DATA["a"] * 3, extra])
    np.testing.assert_allclose(found.exog, np.delete(expected, [0, 1, 4], axis=0))


def test_eval_env():
    amount = 2.0
    expected = DATA[["x"]] * amount
    for environment in (1, {"amount": 2.0}, patsy.EvalEnvironment.capture()):
        np.testing.assert_allclose(model("y ~ I(x * amount)", eval_env=environment).exog, expected)
    with pytest.raises(ValueError, match="'amount' is not a column"):
        HighDimOLS.from_formula("y ~ I(x * amount)", DATA, eval_env=-1)


def test_variables_that_shadow_the_built_in_functions_do_no_harm():
    names = {"C": 1.0, "scale": 2, "log": math.log, "x": "not the column"}
    found = model("y ~ C(g) + scale(x) + log(w)", eval_env=names)
    np.testing.assert_array_equal(found.exog, model("y ~ C(g) + scale(x) + log(w)").exog)


def test_a_callers_series_must_share_the_index():
    with pytest.raises(ValueError, match=r"other = other.loc\[data.index\]"):
        model("y ~ other", eval_env={"other": DATA["x"][::-1]})


def test_a_transform_that_is_undefined_somewhere_warns_and_drops_those_rows():
    data = DATA.assign(w=DATA["w"].mask(DATA.index == 7, -1))
    with pytest.warns(MissingValueWarning, match=r"log\(w\) is undefined \(NaN\) in 1 row"):
        found = model("y ~ log(w) + center(x)", data)
    np.testing.assert_allclose(found.exog, model("y ~ log(w) + center(x)", data.drop(7)).exog)
    with pytest.raises(ValueError, match="undefined"):
        model("y ~ log(w)", data, missing="raise")


def test_covariates_leave_the_dot_and_count_by_their_rank():
    z = np.column_stack([np.log(DATA["w"]), DATA["g"] == "v"])
    expected = HighDimOLS(DATA["y"], DATA[["a", "x"]], covariates=z).fit(check=False)
    assert_same(fit("y ~ .", DATA, covariates="log(w) + C(g)"), expected)
    assert_same(fit("y ~ .", DATA, covariates="~ log(w) + g + I(2 * log(w)) + C(g)"), expected)
    assert model("y ~ .", covariates=["w", "g"]).exog_names == ["a", "x"]


def test_a_covariate_can_interact_with_a_predictor():
    found = model("y ~ x + x:g + a:w", covariates="g + w")
    assert found.exog_names == ["x", "x:g[T.v]", "a:w"]


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (".", "dot cannot"),
        ("x", "no predictors"),
        ("y", "explain itself"),
        ("a - 1", "neither"),
        (DATA.columns, "right-hand side"),
    ],
)
def test_bad_covariates(covariates, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model("y ~ x", covariates=covariates)


def test_subset_and_drop_cols():
    chosen = DATA["a"] > -0.5
    expected = fit("y ~ . - w", DATA[chosen])
    for subset in (chosen, chosen.to_numpy(), DATA.index[chosen]):
        assert_same(fit("y ~ .", DATA, subset=subset, drop_cols=["w"]), expected)
    assert model("y ~ .", drop_cols=["g[T.v]"]).exog_names == ["a", "x", "w"]
    assert model("y ~ a + g", drop_cols=["g"]).exog_names == ["a"]
    for options in ({"subset": chosen[1:]}, {"subset": [99]}, {"drop_cols": ["ww"]}):
        with pytest.raises(ValueError, match=next(iter(options))):
            model("y ~ .", **options)


@pytest.mark.parametrize(
    "formula", ["y ~ .^2", "y ~ .*.", "y ~ .^500", "y ~ C(x0):C(x1):C(x2):C(x3):C(x4)"]
)
def test_over_a_million_columns_are_refused(formula):
    with pytest.raises(ValueError, match="over 1,000,000 columns"):
        model(formula, wide_frame(30, 1500))


def test_a_design_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 10**8)
    with pytest.raises(ValueError, match="44,850 columns.*GB of memory"):
        model("y ~ .^2", wide_frame(1000, 300))


@pytest.mark.parametrize("opening", ["(", "I("])
def test_parentheses_may_nest_100_deep(opening):
    assert fit(f"y ~ {opening * 100}x{')' * 100}", DATA).n_predictors == 1
    with pytest.raises(ValueError, match="over 100 deep"):
        model(f"y ~ {opening * 101}x{')' * 101}")
