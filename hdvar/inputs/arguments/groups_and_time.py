"""The arguments `groups` and `time`."""

import numpy as np
import pandas as pd

from hdvar._support.messages import counted
from hdvar._support.numerics import Array
from hdvar.containers import group_labels
from hdvar.exceptions import Remarks
from hdvar.formula.column_types import Column, factorize
from hdvar.inputs.arguments.times import read_time
from hdvar.problem.noise.dependence import Dependence

SEVERAL_COLUMNS = {
    "groups": (
        "groups takes one column. For a two-way panel, pass the units as groups and the years as "
        'time, and adjust for what a year shares with covariates="C(year)". For a group for each '
        "combination, pass data.groupby([a, b]).ngroup()."
    ),
    "time": (
        "time takes one column. Combine a year and a month into one number, such as "
        "12 * year + month, or with pd.to_datetime."
    ),
    "weights": "weights takes one column. Multiply them, if each is a factor of the weight.",
}


def read_dependence(
    by_row: dict[str, Column], keep: Array, index: pd.Index, remarks: Remarks
) -> Dependence | None:
    """The groups and times of the rows that are kept, which have this index."""
    if "groups" not in by_row and "time" not in by_row:
        return None
    groups, time = (
        _present(by_row[name], keep, name) if name in by_row else None
        for name in ("groups", "time")
    )
    if groups is not None:
        group_labels.report_doubts(groups, "groups", remarks)
    dependence = Dependence(
        None if groups is None else group_codes(groups, index),
        None if time is None else read_time(time, remarks),
    )
    if groups is not None and len(dependence.sizes) == 1:
        remedy = "Leave groups out" + (
            ", and pass time= if they are a series" if time is None else ""
        )
        raise ValueError(
            "groups has the same label in all the rows used. What they all share cannot be told "
            f"from the intercept. {remedy}."
        )
    if groups is not None and dependence.sizes.max() == 1:
        raise ValueError(
            "groups has a different label in every row used, so no two rows share any noise. Pass "
            "the label that a unit's rows have in common, or leave groups out."
        )
    if time is not None and len(tied := dependence.tied_rows()):
        raise _tie_error(groups, time, tied)
    return dependence


def _tie_error(groups: pd.Series | None, time: pd.Series, tied: Array) -> ValueError:
    where = "" if groups is None else f" within the group {groups.iloc[tied[0]]}"
    remedy = "Average such rows, or leave time out."
    if groups is None and 10 * len(tied) > len(time):
        remedy = (
            "If the rows are several series, say which is which with groups=. If rows with the "
            "same time share noise, pass the times as groups instead."
        )
    elif groups is None:
        remedy = "Average such rows, or if they are several series, pass groups=."
    moment = time.iloc[tied[0]]
    if isinstance(moment, pd.Timestamp) and not moment.tz and 1 <= moment.hour <= 3:
        remedy = (
            "If the clocks went back then, give the times their zone, with "
            f'.dt.tz_localize(zone, ambiguous="infer"). {remedy}'
        )
    return ValueError(
        f"time repeats{where}: {counted(len(tied), 'row')} with the time of another, such as "
        f"{moment}. {remedy}"
    )


def _present(column: Column, keep: Array, name: str) -> pd.Series:
    values = pd.Series(column)[keep]
    if name == "groups":
        values = group_labels.without_blanks(values)
    if count := int(values.isna().sum()):
        remedy = "give each a label of its own" if name == "groups" else "fill in their times"
        causes = ' A blank, "nan" or a code in na_values counts as missing.' * (name == "groups")
        raise ValueError(
            f"{name} is missing in {counted(count, 'row')}, so what they share with other rows is "
            f"unknown. Leave those rows out, or {remedy}.{causes}"
        )
    return values


def group_codes(labels: pd.Series, index: pd.Index) -> Array:
    """Numbers from 0, in the order in which the groups appear, so that their names do not matter.

    Rows that are numbered are taken in that order, so that shuffling a frame changes nothing.
    """
    codes = factorize(labels, "groups")[0]
    if index.dtype.kind not in "iu" or not index.is_unique:
        return codes
    return np.argsort(pd.unique(codes[index.argsort()]))[codes]
