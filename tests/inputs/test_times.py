"""Times in the forms that people hold them."""

import datetime

import numpy as np
import pandas as pd
import pytest

from hdvar import DesignWarning, HighDimOLS
from tests.support import draw, message_of

Y, X = draw(60, 3)
MONTHS = pd.period_range("1999-06", periods=60, freq="M")
QUARTERS = pd.period_range("1999Q3", periods=60, freq="Q")
DAYS, WEEKS, HOURS = (pd.date_range("2020-12-30", periods=60, freq=k) for k in ("D", "7D", "60min"))


def steps(time, **options):
    return HighDimOLS(Y, X, time=time, **options)._sample.first.dependence.steps[1:]


EVENLY_SPACED = {
    "yyyymm": MONTHS.strftime("%Y%m").astype(int),
    "yyyy.mm": MONTHS.strftime("%Y.%m").astype(float),
    "yyyyq": QUARTERS.year * 10 + QUARTERS.quarter,
    "yyyy.q": QUARTERS.year + QUARTERS.quarter / 10,
    "yyyyww": WEEKS.strftime("%G%V").astype(int),
    "yyyyddd": DAYS.strftime("%Y%j").astype(int),
    "yyyymmdd": DAYS.strftime("%Y%m%d").astype(float),
    "yyyymmddHH": HOURS.strftime("%Y%m%d%H").astype("int64"),
    "a counter": 200_090 + np.arange(60),
    "years": 1950 + np.arange(60),
    "middles of years": 1950.5 + np.arange(60),
    "fractions of years": 1990 + np.arange(60) / 4,
    "int8": np.arange(-120, 120, 4).astype(np.int8),
    "nullable int16": pd.array(np.arange(-30_000, 30_000, 1000), "Int16"),
    "all of int64": (np.arange(-30, 30) * 2**58).astype(np.int64),
    "waves": pd.Categorical.from_codes(range(60), [f"wave {k}" for k in range(60)], ordered=True),
    "five centuries": pd.date_range("1680", periods=60, freq="3000D").as_unit("ns"),
    "old dates": [datetime.date(1200, 1, 1) + datetime.timedelta(9 * k) for k in range(60)],
}


@pytest.mark.parametrize("name", EVENLY_SPACED)
def test_evenly_spaced_times_are_one_step_apart(name):
    np.testing.assert_allclose(steps(EVENLY_SPACED[name]), 1, 1e-9)


def test_the_summary_says_how_a_code_was_read():
    results = HighDimOLS(Y, X, time=EVENLY_SPACED["yyyymm"]).fit(check=False)
    assert "of the form yyyymm." in " ".join(str(results.summary()).split())


def test_a_code_without_its_century_draws_advice_that_works():
    codes = pd.date_range("2020-01-20", periods=60).strftime("%y%m%d").astype(int)
    with pytest.warns(DesignWarning, match='format="%y%m%d"'):
        steps(codes)
    np.testing.assert_allclose(steps(pd.to_datetime(codes, format="%y%m%d")), 1)


def test_the_advice_for_text_is_safe_for_dates_with_the_day_first():
    text = MONTHS.to_timestamp().strftime("%d/%m/%Y")
    assert 'format="%d/%m/%Y"' in message_of(lambda: steps(text))
    np.testing.assert_allclose(steps(pd.to_datetime(text, format="%d/%m/%Y")), 1, 0.1)
    with pytest.warns(DesignWarning, match="dayfirst=True"):
        steps(pd.to_datetime(text))


def test_the_hour_that_repeats_when_clocks_go_back():
    hours = pd.Series(pd.date_range("2021-10-30", periods=60, freq="60min", tz="Europe/Berlin"))
    local = hours.dt.tz_localize(None)
    assert 'tz_localize(zone, ambiguous="infer")' in message_of(lambda: steps(local))
    np.testing.assert_allclose(steps(local.dt.tz_localize("Europe/Berlin", ambiguous="infer")), 1)
