"""The arguments `groups` and `time`."""

import datetime

import numpy as np
import pandas as pd

from hdvar._support.messages import counted
from hdvar._support.numerics import Array
from hdvar.formula.column_types import Column, as_numbers, factorize
from hdvar.problem.noise.dependence import Dependence


def read_dependence(by_row: dict[str, Column], keep: Array) -> Dependence | None:
    """For the rows that are kept."""
    if "groups" not in by_row and "time" not in by_row:
        return None
    groups, time = (
        _present(by_row[name], keep, name) if name in by_row else None
        for name in ("groups", "time")
    )
    found = Dependence(
        None if groups is None else group_codes(groups), None if time is None else read_time(time)
    )
    if groups is not None and len(found.sizes) == 1:
        remedy = "Leave groups out" + (
            ", and pass time= if they are a series" if time is None else ""
        )
        raise ValueError(
            "groups has the same label in all the rows used. What they all share cannot be told "
            f"from the intercept. {remedy}."
        )
    if groups is not None and found.sizes.max() == 1:
        raise ValueError(
            "groups has a different label in every row used, so no two rows share any noise. Pass "
            "the label that a unit's rows have in common, or leave groups out."
        )
    if time is not None and len(tied := found.tied_rows()):
        where = "" if groups is None else f" within the group {groups.iloc[tied[0]]}"
        remedy = (
            "If the rows are several series, say which is which with groups=. If rows with the "
            "same time share noise, pass the times as groups instead."
            if groups is None
            else "Average such rows, or leave time out."
        )
        raise ValueError(
            f"time repeats{where}: {counted(len(tied), 'row')} with the time of another, such as "
            f"{time.iloc[tied[0]]}. {remedy}"
        )
    return found


def _present(column: Column, keep: Array, name: str) -> pd.Series:
    values = pd.Series(column)[keep]
    absent = values.isna().to_numpy()
    if name == "groups" and values.dtype.kind == "O":
        absent = absent | (values.astype(object) == "").to_numpy(bool, na_value=False)
    if count := int(absent.sum()):
        remedy = "give each a label of its own" if name == "groups" else "fill in their times"
        raise ValueError(
            f"{name} is missing in {counted(count, 'row')}, so what they share with other rows is "
            f"unknown. Leave those rows out, or {remedy}."
        )
    return values


def group_codes(labels: pd.Series) -> Array:
    """Numbers from 0, in the order of the labels, so that the order of the rows changes nothing."""
    codes, levels = factorize(labels, "groups")
    order = sorted(range(len(levels)), key=lambda k: _sort_key(levels[k]))
    return np.argsort(order)[codes]


def _sort_key(label: object) -> tuple[float, str]:
    return (float(label), "") if isinstance(label, int | float) else (np.inf, str(label))


def read_time(values: pd.Series) -> Array:
    """Numbers, dates, periods or durations, as numbers."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(values.cat.categories.dtype)
    first = values.iloc[0]
    if isinstance(first, pd.Period):
        return pd.PeriodIndex(values).asi8.astype(float)
    if isinstance(first, datetime.timedelta):
        return pd.TimedeltaIndex(values).total_seconds().to_numpy()
    if isinstance(first, datetime.date | np.datetime64):
        dates = pd.DatetimeIndex(pd.to_datetime(values.to_numpy(), utc=True))
        return (dates - dates.min()).total_seconds().to_numpy()
    if values.dtype.kind in "iu":
        values = values - values.min()  # A timestamp in nanoseconds has too many digits.
    numbers = None if values.dtype.kind == "b" else as_numbers(values, "time")
    if numbers is None:
        raise TypeError(
            f"time holds {'text' if isinstance(first, str) else 'values'} such as {first!r}, and "
            "must hold numbers, dates or periods. Convert it with pd.to_datetime or pd.to_numeric."
        )
    if np.isinf(numbers).any():
        raise ValueError("time is infinite in some rows. Leave them out, or correct their times.")
    return numbers
