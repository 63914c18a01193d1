"""The one reader of times. It gives numbers whose differences are right, in any units."""

import datetime
from collections.abc import Callable

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar.exceptions import Remarks
from hdvar.formula.column_types import as_numbers

_FIRST_YEAR = 1500
_LAST_YEAR = 2100


def read_time(values: pd.Series, remarks: Remarks) -> Array:
    """Read numbers, calendar codes, dates, periods, durations or ordered categories."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        categories = values.cat.categories
        if values.cat.ordered and categories.inferred_type in ("string", "interval", "mixed"):
            return values.cat.codes.to_numpy(float)
        values = values.astype(categories.dtype)
    first = values.iloc[0]
    if isinstance(first, pd.Period):
        return pd.PeriodIndex(values).asi8.astype(float)
    if isinstance(first, datetime.timedelta):
        return pd.TimedeltaIndex(values).total_seconds().to_numpy()
    if isinstance(first, datetime.date | np.datetime64):
        return _dates(values, remarks)
    numbers = None if values.dtype.kind == "b" else as_numbers(values, "time")
    if numbers is None:
        raise TypeError(
            f"time holds {'text' if isinstance(first, str) else 'values'} such as {first!r}, and "
            "must hold numbers, dates or periods. Convert numbers with pd.to_numeric, and dates "
            'with pd.to_datetime and their format, such as format="%d/%m/%Y": it would guess that '
            "the month comes first. For waves, use pd.Categorical(time, order, ordered=True)."
        )
    if np.isinf(numbers).any():
        raise ValueError("time is infinite in some rows. Leave them out, or correct their times.")
    if (decoded := _calendar_codes(numbers, remarks)) is not None:
        return decoded
    if values.dtype.kind in "iu":
        return _since_the_first(
            values.to_numpy(np.uint64 if values.dtype.kind == "u" else np.int64)
        )
    return numbers


def _since_the_first(ticks: Array) -> Array:
    """Subtract the first time exactly. Floats would lose digits, and signed integers overflow."""
    return (ticks - ticks.min()).view(np.uint64).astype(float)


def _dates(values: pd.Series, remarks: Remarks) -> Array:
    if values.dtype.kind != "M" or isinstance(values.dtype, pd.ArrowDtype):
        # Objects may lie in several zones, or beyond the years that nanoseconds reach.
        return np.array([pd.Timestamp(each).timestamp() for each in values])
    dates = pd.DatetimeIndex(values)
    is_early_january = (dates.month == 1).all() and dates.day.max() <= 12
    if is_early_january and dates.year.nunique() > 1 and dates.day.nunique() > 3:
        remarks.add(
            "Every date in time lies between 1 and 12 January, so its days and months may have "
            "been swapped. If so, read them with pd.to_datetime(..., dayfirst=True)."
        )
    return _since_the_first(dates.asi8)


def _count_of(per_year: int) -> Callable[[int, int], float]:
    def count(year: int, part: int) -> float:
        if not 1 <= part <= per_year:
            raise ValueError
        return year * per_year + part

    return count


def _week(year: int, week: int) -> float:
    return datetime.date.fromisocalendar(year, week, 1).toordinal()


def _day_of_year(year: int, day: int) -> float:
    if not 1 <= day <= 366:
        raise ValueError
    return datetime.date(year, 1, 1).toordinal() + day


def _moment(digits: int) -> Callable[[int, int], float]:
    def seconds(year: int, rest: int) -> float:
        text = str(rest).zfill(digits)
        month, day, hour, minute, second = (int(text[k : k + 2] or 0) for k in range(0, 10, 2))
        moment = datetime.datetime(year, month, day, hour, minute, second)
        return (moment - datetime.datetime.min).total_seconds()

    return seconds


# Each code's name, its digits after the year, their meaning, and how many distinct codes rule out
# that plain numbers took this form by chance.
_CALENDAR_CODES = [
    ("yyyyq", 1, _count_of(4), 6),
    ("yyyymm", 2, _count_of(12), 3),
    ("yyyyww", 2, _week, 12),
    ("yyyyddd", 3, _day_of_year, 12),
    ("yyyymmdd", 4, _moment(4), 3),
    ("yyyymmddHH", 6, _moment(6), 12),
    ("yyyymmddHHMM", 8, _moment(8), 12),
    ("yyyymmddHHMMSS", 10, _moment(10), 12),
]


def _calendar_codes(numbers: Array, remarks: Remarks) -> Array | None:
    """Decode times such as 200112 or 2001.12, which as numbers are 89 steps from the next."""
    distinct, places = np.unique(numbers, return_inverse=True)
    for name, digits, decode, fewest in _CALENDAR_CODES:
        scaled = distinct * 10.0**digits if distinct[-1] <= _LAST_YEAR and digits < 3 else distinct
        if len(distinct) < fewest or np.abs(scaled - np.rint(scaled)).max() > 1e-6:
            continue
        years, rests = np.divmod(np.rint(scaled), 10**digits)
        if years[0] < _FIRST_YEAR or years[-1] > _LAST_YEAR or not np.ptp(rests):
            continue
        if name == "yyyyww" and rests.max() <= 31:
            continue  # It may as well be yymmdd.
        try:
            decoded = np.array([decode(int(a), int(b)) for a, b in zip(years, rests, strict=True)])
        except ValueError:
            continue
        remarks.add(f"time was read as calendar codes of the form {name}.", None)
        return decoded[places].astype(float)
    rests = distinct % 100
    is_dense = len(distinct) > 12 and np.median(np.diff(distinct)) <= 7
    restarts = len(np.unique(rests)) < len(distinct) and np.isin(rests, np.arange(1, 54)).all()
    if is_dense and restarts:
        remarks.add(
            f"time jumps at each hundred, as calendar codes such as {distinct[-1]:.0f} do, and is "
            "taken as plain numbers. If they are such codes, convert them with pd.to_datetime and "
            'their format, such as format="%y%m%d".'
        )
    return None
