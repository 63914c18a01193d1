"""Untidy frames: each is read rightly, or refused with the cause."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hdvar import DesignWarning, HighDimOLS, MissingValueWarning
from tests.support import assert_same, fit, ignore_missing, small_frame

DATA = small_frame(40)
CLEAN = fit("y ~ .", DATA)
WHOLE = DATA.assign(a=np.round(DATA["a"] * 40).clip(-120, 120), x=(DATA["x"] > 0) * 1.0)


def model(formula, data, **options):
    return HighDimOLS.from_formula(formula, data, **options)


def with_gaps(data, **rows):
    return data.assign(**{k: data[k].mask(data.index.isin(v)) for k, v in rows.items()})


@pytest.mark.parametrize(
    "label",
    [
        "my col",
        "a.b",
        "a-b",
        "it's",
        'say "x"',
        "é",
        "1st",
        "class",
        3,
        2.5,
        "C",
        "Q",
        "I",
        "Intercept",
        "1/0",
    ],
)
def test_any_label_works_under_the_dot(label):
    numeric, text = (model("y ~ .", DATA.rename(columns={old: label})) for old in "ag")
    assert_same(numeric.fit(check=False), CLEAN)
    assert numeric.exog_names[0] == str(label)
    assert text.exog_names[2] == f"{label}[T.v]"


def test_functions_work_beside_columns_of_their_names():
    data = DATA.rename(columns={"a": "C", "x": "I", "w": "Q"})
    assert_same(fit("y ~ C + I(I) + C(g) + Q('Q')", data), CLEAN)


@pytest.mark.parametrize("labels", [list("ayaga"), [1, "y", "1", "g", "w"]])
def test_duplicate_labels(labels):
    with pytest.raises(ValueError, match="Duplicate column labels"):
        model("y ~ .", DATA.set_axis(labels, axis=1))


@ignore_missing
@pytest.mark.parametrize("index", [[0] * 40, pd.MultiIndex.from_product([range(4), range(10)])])
def test_rows_go_by_position(index):
    data, formula = with_gaps(DATA, x=[3]), "y ~ . + center(x):a"
    assert_same(fit(formula, data.set_axis(index)), fit(formula, data))


@pytest.mark.parametrize(
    "dtypes",
    [
        {"a": "Int64", "x": "boolean", "w": "Float64", "y": "Float64", "g": "string"},
        {
            "a": "int16[pyarrow]",
            "x": "bool[pyarrow]",
            "w": "double[pyarrow]",
            "g": "string[pyarrow]",
        },
        {"a": pd.SparseDtype(float, 0), "x": pd.SparseDtype(float), "g": "category"},
        {"a": "int8", "x": bool, "g": object},
        {"a": "float32", "x": "uint8"},
        {"a": object, "y": object},
    ],
)
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ .^2 + I(a^2) - 1"])
def test_dtypes_give_the_float64_result(dtypes, formula):
    assert_same(fit(formula, WHOLE.astype(dtypes)), fit(formula, WHOLE))


@pytest.mark.parametrize("dtype", ["Int64", "Float32", "int64[pyarrow]", pd.SparseDtype(float)])
def test_pd_na_is_missing(dtype):
    data = with_gaps(WHOLE, a=[2], g=[5]).astype({"a": dtype, "g": "string"})
    assert_same(fit("y ~ . + I(a^2)", data), fit("y ~ . + I(a^2)", WHOLE.drop([2, 5])))


def test_a_nan_in_a_nullable_outcome_is_missing():
    values = with_gaps(DATA, y=[2])["y"].to_numpy()
    data = DATA.assign(y=pd.arrays.FloatingArray(values, np.zeros(40, dtype=bool)))
    assert_same(fit("y ~ .", data), fit("y ~ .", DATA.drop(2)))


def test_polars_frames_dicts_and_records():
    columns = {label: column.tolist() for label, column in DATA.items()}
    for data in (columns, pl.DataFrame(columns), DATA.to_records(index=False)):
        assert_same(fit("y ~ .", data), CLEAN)
    columns["a"][0] = columns["g"][1] = None
    assert_same(fit("y ~ .", pl.DataFrame(columns)), fit("y ~ .", DATA.iloc[2:]))


def test_an_object_column_of_numbers_and_none_is_numeric():
    values = [None, Decimal("1.5"), 2, True, *DATA["a"][4:]]
    data = DATA.assign(a=pd.Series(values, dtype=object))
    assert_same(fit("y ~ .", data), fit("y ~ .", data.iloc[1:].astype({"a": float})))


def test_levels_keep_their_order_and_unused_ones_go_after_rows_do():
    groups = pd.Categorical(["gone", *DATA["g"][1:]], ["never", "gone", "v", "u"])
    assert model("y ~ g", with_gaps(DATA.assign(g=groups), y=[0])).exog_names == ["g[T.u]"]


@pytest.mark.parametrize(
    "values",
    [
        [f"s{i}" for i in range(40)],
        pd.Categorical([f"s{min(i, 36)}" for i in range(40)]),
        pd.date_range("2020-01-01", periods=4).repeat(10),
        pd.date_range("2020-01-01", periods=4, tz="UTC").repeat(10),
        pd.date_range("2020-01-01", periods=4).repeat(10).date,
        pd.to_timedelta(np.arange(40) % 4, "D"),
        ["2020-01-31", "2021-12-01"] * 20,
    ],
)
def test_ids_and_dates_under_the_dot(values):
    data = DATA.assign(id=values)
    with pytest.raises(ValueError, match='"- id"'):
        model("y ~ .", data)
    assert_same(fit("y ~ . - id", data), CLEAN)
    for formula in ("y ~ . - id + C(id)", "y ~ . + C(id)"):
        assert fit(formula, data).n_predictors == 4 + data["id"].nunique() - 1


@pytest.mark.parametrize(
    ("label", "values"),
    [
        ("Unnamed: 0", np.arange(40) * 7),
        ("rownames", np.arange(40) + 1),
        ("case", np.arange(40.0) + 1001),
        ("case", np.arange(60)[np.arange(60) % 3 > 0]),
        ("case", np.random.default_rng(0).permutation(40) + 1),
    ],
)
def test_a_row_counter_under_the_dot_warns(label, values):
    data = DATA.assign(**{label: values})
    with pytest.warns(DesignWarning, match="row counter") as caught:
        model("y ~ .", data)
    assert caught[0].filename == __file__
    assert model(f"y ~ `{label}`", data).exog_names == [label]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.assign(leak=DATA["y"]), "'leak' is a copy of the outcome"),
        (DATA.assign(leak=32 - 1.8 * DATA["y"]), "'leak' is a copy of the outcome"),
        (DATA.iloc[[*range(40), 3, 3, 9]], "3 rows of 43 exactly repeat"),
        (DATA.assign(g=["u", "v", "?", "u"] * 10), r"na_values=\['\?'\]"),
        (DATA.assign(g=["u", "v", "u ", "u"] * 10), "differ only in spaces"),
        (DATA.assign(g=["Bern", "v", "BERN.", "v"] * 10), "differ only in spaces"),
        (DATA.assign(g=["\u00fc", "v", "u\u0308", "v"] * 10), "differ only in spaces"),
        (DATA.assign(x=DATA["x"].mask(DATA.index == 3, -999)), r"na_values=\[-999\]"),
    ],
)
def test_doubtful_data_warn_and_are_noted_in_the_summary(data, message):
    with pytest.warns(DesignWarning, match=message) as caught:
        results = fit("y ~ .", data)
    assert str(caught[0].message) in results.summary().extra_txt


def test_rows_that_agree_only_in_their_first_columns_are_not_repeats(rng):
    x = np.hstack([np.ones((20, 1500)), rng.integers(0, 2, (20, 100))])
    assert "repeat" not in HighDimOLS(np.arange(20) % 2, x).fit(check=False).summary().as_text()


def test_constant_columns_are_dropped_and_counted():
    rounding = np.resize([0.3, 0.1 + 0.2], 40)
    results = fit("y ~ .", DATA.assign(one=1, tenth=0.1, word="same", rounding=rounding))
    assert_same(results, CLEAN)
    assert "Constant columns dropped:,4" in results.summary().as_csv()


def test_a_constant_column_stays_constant_when_its_gaps_are_filled(rng):
    x = np.column_stack([rng.normal(size=5000), np.full(5000, 0.1)])
    x[::2, 1] = np.nan
    assert HighDimOLS(rng.normal(size=5000), x, missing="mean").fit(check=False).n_predictors == 1


def test_arithmetic_on_misread_text_gives_no_dummies():
    with pytest.raises(ValueError, match="mostly numbers"):
        model("y ~ I(2 * t)", DATA.assign(t=["1,5", "2,5"] * 20))


def test_a_bool_outcome_is_zero_and_one():
    high = DATA["y"] > 3
    assert_same(fit("y ~ .", DATA.assign(y=high)), fit("y ~ .", DATA.assign(y=high * 1.0)))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.assign(y=DATA["g"]), "must be numeric"),
        (DATA.assign(y=DATA["g"].astype("category")), "must be numeric"),
        (DATA.assign(y=2.0), "is constant"),
        (DATA.assign(x=DATA["x"].mask(DATA.index == 3, np.inf)), "Infinite values in 'x'"),
        (DATA.assign(x=DATA["x"] * 1j), "'x' holds complex"),
        (DATA.assign(x=[[1, 2]] * 40), "'x' holds lists"),
        (DATA.iloc[:3], "Too few rows"),
        (DATA.iloc[:0], "Too few rows"),
        (DATA[["y"]], "no predictors"),
        (DATA[["y"]].assign(x=1.0), "No predictors are left"),
        (DATA.set_axis(pd.MultiIndex.from_product([["p"], DATA.columns]), axis=1), "Flatten"),
        (DATA.to_numpy(), "must be a DataFrame"),
        ({"y": [1, 2], "x": [1]}, "equal length"),
    ],
)
def test_unusable_data(data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model("y ~ .", data)


def test_one_mask_is_taken_before_stateful_transforms():
    data, formula = with_gaps(DATA, y=[0], x=[1], w=[2], g=[3]), "y ~ center(a):x + g"
    found = model(formula, data, covariates="w")
    np.testing.assert_allclose(found.exog, model(formula, DATA.iloc[4:]).exog)
    assert "Rows dropped:,4" in found.fit(check=False).summary().as_csv()


def test_a_comparison_does_not_hide_a_missing_value():
    data = with_gaps(DATA, x=[1], g=[2])
    assert fit("y ~ I(x > 0) + I(g == 'u')", data).nobs == 38


def test_losing_many_rows_warns_and_losing_all_is_an_error():
    with pytest.warns(
        MissingValueWarning, match=r"6 of 40.*'w' \(5\), 'a' \(1\).*missing=\"mean\""
    ):
        model("y ~ .", with_gaps(DATA, a=[9], w=range(5)))
    with pytest.raises(ValueError, match=r"No complete row.*'w' \(30\).*missing=\"mean\""):
        model("y ~ .", with_gaps(DATA, a=range(30, 40), w=range(30)))
    with pytest.raises(ValueError, match="Missing values.*'g'"):
        model("y ~ .", with_gaps(DATA, g=[1]), missing="raise")


def test_missing_mean():
    data = with_gaps(DATA.assign(k=np.arange(40) % 2), y=[0], x=[0, 1, 2], g=[3], w=[4], k=[5])
    rest = data.iloc[1:]
    by_hand = rest.fillna({"x": rest["x"].mean(), "w": rest["w"].mean(), "g": "z", "k": 9})
    formula = "y ~ a * x + g + I(x^2) + C(k)"
    results = fit(formula, data, missing="mean", covariates="w")
    assert_same(results, fit(formula, by_hand, covariates="w"))
    assert "g[T.<missing>]" in results.model.exog_names
    assert "Rows dropped:,1" in results.summary().as_csv()
    assert "Values filled in:,5" in results.summary().as_csv()
    with pytest.raises(ValueError, match="No value is present in 'x'"):
        model("y ~ .", DATA.assign(x=np.nan), missing="mean")


@pytest.mark.parametrize("rows", [40, 4])
@pytest.mark.parametrize("method", ["moments", "reml"])
def test_huge_offsets_and_scales(rows, method):
    tidy = DATA.assign(a=(DATA["a"] + 1e9) - 1e9).iloc[-rows:]
    untidy = tidy.assign(a=tidy["a"] + 1e9, x=tidy["x"] * 1e-100, w=tidy["w"] * 1e100)
    found, expected = (model("y ~ .", data).fit(method, check=False) for data in (untidy, tidy))
    assert_same(found, expected)
    if rows == 40:
        assert found.classical.sigma2 == pytest.approx(expected.classical.sigma2, rel=1e-9)


@pytest.mark.parametrize("missing", ["drop", "mean"])
def test_the_callers_data_are_unchanged(missing):
    def spoil(values):
        values[:] = 2 * values
        return values

    data = with_gaps(DATA, x=[1], g=[2]).astype({"g": "category"})
    before = data.copy(deep=True)
    built = HighDimOLS.from_formula("y ~ .^2 + spoil(a)", data, missing=missing)
    for method in ("moments", "ols", "scaled_lasso"):
        built.fit(method).summary()
    pd.testing.assert_frame_equal(data, before)
