"""The forms that groups and time may take, and those that they may not."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

from hdvar import HighDimOLS
from tests.benchmarks.dependent_designs import ar
from tests.support import assert_same, ignore_missing

RNG, STEPS = np.random.default_rng(0), np.delete(np.arange(43), [5, 6, 20])
DATA = pd.DataFrame(ar(0.8, (40, 4), RNG), columns=list("yabc")).assign(g=STEPS // 8, t=STEPS)
DAYS = pd.Timestamp("2020-03-20") + pd.to_timedelta(STEPS, "D")
TIMES = {
    "dates": DAYS,
    "dates with a zone": DAYS.tz_localize("UTC").tz_convert("Europe/Paris"),
    "date objects": list(DAYS.date),
    "NumPy dates": DAYS.to_numpy().astype("datetime64[D]"),
    "periods": pd.period_range("2001-01", periods=43, freq="M")[STEPS],
    "durations": pd.to_timedelta(STEPS, "h"),
    "nanoseconds": 1_700_000_000_000_000_000 + STEPS,
    "categories": pd.Categorical(STEPS),
    "nullable": pd.array(STEPS, "Int64"),
    "Polars": pl.Series(DAYS.to_numpy()),
}
GROUPS = {
    "text": DATA.g.map("unit {}".format),
    "categories with unused levels": pd.Categorical(DATA.g, range(9)),
    "floats": DATA.g / 2,
    "dates": DAYS[DATA.g],
    "tuples": pd.Series(list(zip(DATA.g // 2, DATA.g % 2, strict=True))),
}


def fit(data=DATA, formula="y ~ a + b + c", **options):
    return HighDimOLS.from_formula(formula, data, **options).fit("reml", check=False)


@pytest.mark.parametrize("kind", TIMES)
def test_each_kind_of_time_gives_one_answer(kind):
    arrays = HighDimOLS(DATA.y, DATA[list("abc")], time=TIMES[kind]).fit("reml", check=False)
    assert_same(arrays, fit(time="t"), 1e-4)


@pytest.mark.parametrize("kind", GROUPS)
def test_each_kind_of_label_gives_one_answer(kind):
    assert_same(fit(groups=GROUPS[kind]), fit(groups="g"), 1e-4)


@pytest.mark.parametrize(
    "data",
    [
        DATA.assign(t=DAYS),
        DATA.set_index(["g", "t"]),
        pl.from_pandas(DATA.assign(t=DAYS, g=GROUPS["text"])),
        dd.from_pandas(DATA.assign(t=DAYS), npartitions=2),
    ],
    ids=["columns", "index", "Polars", "Dask"],
)
def test_the_dot_leaves_their_columns_out(data):
    assert_same(fit(data, "y ~ .", groups="g", time="t"), fit(groups="g", time="t"), 1e-4)


@ignore_missing
def test_rows_that_are_left_out_need_no_label_and_leave_a_gap():
    out = DATA.index.isin([3, 4, 30])
    gaps, expected = DATA.assign(y=DATA.y.mask(out), t=DATA.t.mask(out)), fit(DATA[~out], time="t")
    assert_same(fit(gaps, time="t"), expected)
    assert_same(fit(subset=~out, time=STEPS), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": np.ones(40)}, "same label in all the rows"),
        ({"groups": "t"}, "different label in every row"),
        ({"groups": DATA.g.mask(DATA.t == 3)}, "groups is missing in 1 row"),
        ({"groups": ["", "", *"ab" * 19]}, "groups is missing in 2 rows"),
        ({"groups": "g", "na_values": {"g": 0}}, "groups is missing in 6 rows"),
        ({"groups": "h"}, "In groups, "),
        ({"groups": DATA[["g", "t"]]}, "one value for each row"),
        ({"groups": DATA.g[::-1]}, "order"),
        ({"time": DAYS.where(STEPS > 0)}, "time is missing in 1 row"),
        ({"time": "g"}, "time repeats: .* groups="),
        ({"time": STEPS // 2, "groups": "g"}, "time repeats within the group 0"),
        ({"time": DAYS.astype(str)}, "text such as '2020-03-20'.* pd.to_datetime"),
        ({"time": np.where(STEPS, STEPS, -np.inf)}, "infinite"),
        ({"time": "t", "predictor_cov": "identity"}, "cannot be combined with groups or time"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(**options)
