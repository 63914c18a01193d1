"""The labels of groups, where arguments come from, and terms that look at other rows."""

import io
import pickle
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from hdvar import DesignWarning, HighDimMultiOLS, HighDimOLS, HighDimOLSResults
from tests.support import assert_same, draw, fit, ignore_missing, message_of

pytestmark = ignore_missing

Y, X = draw(120, 3)
DATA = pd.DataFrame(X).add_prefix("x").assign(firm=np.arange(120) // 4, year=np.arange(120) % 4)
DATA["y"] = Y + 2 * np.sin(DATA.firm * 7) + DATA.year
PANEL = {"groups": "firm", "time": "year"}
GROUPINGS = ["y ~ x0 + (1 | firm)", "y ~ x0 + (1 | half/firm)"]


def reloaded(results):
    return pickle.loads(pickle.dumps(results))


@pytest.mark.parametrize("dtype", [object, "string", "category", pd.ArrowDtype(pa.string())])
@pytest.mark.parametrize("blank", ["", " ", "nan", "-9"])
def test_a_blank_label_is_missing(blank, dtype):
    is_known, options = DATA.index % 7 > 0, {"na_values": -9} if blank == "-9" else {}
    labels = DATA.firm.map("f{}".format).where(is_known, blank).astype(dtype)
    data = DATA.assign(firm=labels, half=DATA.firm // 15)
    assert "missing in 18 rows" in message_of(lambda: fit("y ~ x0", data, groups="firm", **options))
    assert "missing in 18 rows" in message_of(lambda: HighDimOLS(Y, X, groups=labels, **options))
    for formula in GROUPINGS:
        assert_same(fit(formula, data, **options), fit(formula, data[is_known]))


@pytest.mark.parametrize(("label", "advice"), [("Firm3 ", "str.strip"), ("NA", r"na_values=\['NA")])
def test_doubtful_labels_draw_a_warning(label, advice):
    labels = DATA.firm.map("firm{}".format).mask(DATA.index % 30 == 0, label)
    data = DATA.assign(firm=labels, half=DATA.firm // 15)
    for formula, options in [("y ~ x0", {"groups": "firm"}), *((each, {}) for each in GROUPINGS)]:
        with pytest.warns(DesignWarning, match=advice):
            fit(formula, data, **options)
    tidy = data.assign(firm=labels.str.strip().str.lower()) if label != "NA" else data
    assert fit(GROUPINGS[0], tidy, na_values=["NA"]).nobs == (116 if label == "NA" else 120)


def test_neither_the_names_of_groups_nor_a_shuffle_changes_a_prediction():
    def predicted(data):
        return fit("y ~ x0 + x1", data, groups="firm").get_prediction(DATA[:3]).summary_frame(0.2)

    for data in (DATA.assign(firm=(-DATA.firm).astype(str)), DATA.sample(frac=1, random_state=0)):
        np.testing.assert_allclose(predicted(data), predicted(DATA), 1e-4)


DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.firm, "D")
HOURS = (pd.Timestamp("2021-10-30 12:00", tz="UTC") + pd.to_timedelta(DATA.firm, "h")).dt
RETYPED = {
    "dates as text": (DAYS, DAYS.astype(str)),
    "text as dates": (DAYS.astype(str), DAYS.dt.date),
    "periods as text": (DAYS.dt.to_period("D"), DAYS.astype(str)),
    "the repeated hour": (HOURS.tz_convert("Europe/London"),) * 2,
    "floats": (DATA.firm, DATA.firm * 1.0),
}


@pytest.mark.parametrize("formula", GROUPINGS)
@pytest.mark.parametrize("kind", RETYPED)
def test_a_known_group_is_matched_in_another_type(kind, formula):
    old, new = (DATA.assign(firm=each, half=DATA.firm // 15) for each in RETYPED[kind])
    results = fit(formula, old)
    for each in (results, reloaded(results)):
        np.testing.assert_allclose(each.predict(new), results.fittedvalues)


@pytest.mark.parametrize("formula", GROUPINGS)
@pytest.mark.parametrize("respell", [int, lambda k: str(int(k)), lambda k: f"{k} "])
def test_a_near_miss_is_refused_and_never_new(respell, formula):
    data = DATA.assign(firm=DATA.firm.map("{:03d}".format), half=DATA.firm // 15)
    results = reloaded(fit(formula, data))
    assert "dtype=str" in message_of(
        lambda: results.predict(data.assign(firm=data.firm.map(respell)))
    )
    again = pd.read_csv(io.StringIO(data.to_csv()), dtype={"firm": str})
    np.testing.assert_allclose(results.predict(again), results.predict(data))


def test_new_rows_that_match_no_group_say_so():
    results = fit(GROUPINGS[0], DATA)
    assert results.predict(DATA.assign(firm=DATA.firm + 29)).notna().all()
    with pytest.warns(DesignWarning, match="No new row has a level of 'firm'"):
        results.predict(DATA.assign(firm=DATA.firm + 30))


@pytest.mark.parametrize(
    ("frequency", "written"),
    [("Y", "A-DEC"), ("Y", "Y-DEC"), ("min", "T"), ("min", "min"), ("W", "W-SUN"), ("Q", "Q-DEC")],
)
def test_periods_that_another_pandas_saved(frequency, written):
    data = DATA.assign(year=pd.period_range("2010", periods=4, freq=frequency)[DATA.year])
    results = fit("y ~ x0 + C(year)", data)
    with mock.patch.object(pd.Period, "freqstr", written):
        loaded = reloaded(results)
    np.testing.assert_allclose(loaded.predict(data), results.fittedvalues)


def test_a_column_that_is_passed_itself_leaves_the_dot():
    data = DATA.assign(w=1.0 + DATA.index % 3)
    named = fit("y ~ .", data, weights="w", **PANEL)
    given = {"groups": data.firm.astype(str), "time": data[["year"]], "weights": data.w}
    assert_same(fit("y ~ .", data, **given), named)
    assert_same(fit("y ~ .", data, groups=["firm"], time=["year"], weights="w"), named)
    derived = fit("y ~ .", data, groups=data.firm // 2, weights=1 / data.w)
    assert {"firm", "w"} <= set(derived.model.exog_names)


def test_levels_of_the_index_work_anywhere_but_in_the_dot():
    indexed, options = DATA.set_index(["firm", "year"]), {"covariates": "C(year)"}
    results = fit("y ~ . + x0:year + (1 | firm)", indexed, **options)
    expected = fit("y ~ . + x0:year + (1 | firm)", DATA, **options)
    assert_same(results, expected)
    np.testing.assert_allclose(reloaded(results).predict(indexed), expected.fittedvalues)
    assert list(indexed) == ["x0", "x1", "x2", "y"]


@pytest.mark.parametrize("both", [["firm", "year"], DATA[["firm", "year"]]])
def test_two_columns_of_groups_get_advice_that_works(both):
    assert 'covariates="C(year)"' in message_of(lambda: fit("y ~ x0", DATA, groups=both))
    assert fit("y ~ x0", DATA, covariates="C(year)", **PANEL).nobs == 120


@pytest.mark.parametrize(
    ("order", "declared"), [(["firm", "year"], PANEL), (["year", "firm"], {"groups": "firm"})]
)
def test_a_difference_that_crosses_groups_draws_advice_that_works(order, declared):
    data = DATA.sort_values(order)
    with pytest.warns(DesignWarning, match=r"In y.diff\(\), x0.diff\(\).*x.groupby\(firm\).diff"):
        fit("y.diff() ~ x0.diff()", data, **declared)
    by_hand = DATA.groupby("firm")[["y", "x0"]].diff().join(DATA[["firm", "year"]])
    found = fit("y.groupby(firm).diff() ~ x0.groupby(firm).diff()", data, **declared)
    assert_same(found, fit("y ~ x0", by_hand, **declared), 1e-3)


def test_a_lag_needs_the_rows_in_order_of_time():
    data = DATA.assign(t=DATA.index).sample(frac=1, random_state=0)
    with pytest.warns(DesignWarning, match="sort the data by time"):
        fit("y ~ x0.shift() + I(x1 - x1.mean())", data, time="t")
    assert fit("y ~ x0.shift() + I(x1 - x1.mean())", data.sort_values("t"), time="t").nobs == 119


@pytest.mark.parametrize(
    ("outcome", "term"),
    [
        ("y", "y.shift(1)"),
        ("y.diff()", "y.shift(1)"),
        ("y.shift(-1)", "y"),
        ("y", "y.shift().rolling(3).mean()"),
    ],
)
def test_a_lag_of_the_outcome_is_a_fair_predictor(outcome, term):
    by_hand = DATA.assign(left=eval(f"DATA.{outcome}"), right=eval(f"DATA.{term}"))
    assert_same(fit(f"{outcome} ~ x0 + {term}", DATA), fit("left ~ x0 + right", by_hand))


@pytest.mark.parametrize(
    "term", ["y.diff()", "y.rolling(3).max()", "I(y > 100)", "y.groupby(firm).transform('mean')"]
)
def test_a_term_that_holds_the_rows_own_outcome_is_not(term):
    assert "would explain itself" in message_of(lambda: fit(f"y ~ x0 + {term}", DATA))
    with pytest.raises(ValueError, match="would explain itself"):
        HighDimMultiOLS.from_formula(f"cbind(x1, y) ~ x0 + {term}", DATA)


def ranks(values):
    return values.rank()


@pytest.mark.parametrize(
    "term",
    [
        "I(year - year.min())",
        "I(x1 > x1.median())",
        "ranks(x1)",
        "x1.clip(upper=x1.quantile(0.95))",
    ],
)
def test_a_term_that_depends_on_its_batch_warns_when_predicting(term):
    results = HighDimOLS.from_formula(f"y ~ x0 + {term}", DATA).fit(check=False)
    with pytest.warns(DesignWarning, match="depends on the other rows that come with it"):
        results.predict(DATA[:9])


@pytest.mark.parametrize(
    "term",
    ["center(year)", "np.exp(x1)", "bs(x1, df=4)", "poly(x1, 2)", "I(x1 > 0)", "C(year % 2)"],
)
def test_one_that_does_not_is_silent(term):
    results = fit(f"y ~ x0 + {term}", DATA)
    np.testing.assert_allclose(results.predict(DATA[:9]), results.fittedvalues[:9])


def test_a_lag_predicts_after_loading_and_save_says_what_will_not():
    results = fit("y ~ x0 + x1.groupby(firm).shift()", DATA)
    results.save(file := io.BytesIO())
    with pytest.warns(DesignWarning, match="depends on the other rows"):
        predicted = HighDimOLSResults.load(io.BytesIO(file.getvalue())).predict(DATA)
    np.testing.assert_allclose(predicted.dropna(), results.fittedvalues)
    with pytest.warns(DesignWarning, match="will not predict.*the attribute 'rank'"):
        fit("y ~ x0 + x1.rank()", DATA).save(io.BytesIO())


def test_the_advice_for_a_row_beyond_a_spline():
    old, new = DATA[DATA.x1 < 1], DATA[DATA.x1 >= 1]
    assert "upper_bound" in message_of(lambda: fit("y ~ bs(x1, df=4)", old).predict(new))
    for term in ("bs(x1, df=4, lower_bound=-9, upper_bound=9)", "cr(x1, df=4)"):
        assert fit(f"y ~ {term}", old).predict(new).notna().all()
