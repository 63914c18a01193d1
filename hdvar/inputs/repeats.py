"""Rows that repeat others, with their outcome or without."""

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.typing import Array
from hdvar.exceptions import Remarks
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.suspects import Profile

# Rows agree by design or by chance when there are only a few predictors, or one factor.
_FEWEST_PREDICTORS = 20
_TOLERATED_SHARE = 0.05
_MOST_LISTED = 12


def report_repeats(dataset: Dataset, profile: Profile, first: Array, remarks: Remarks) -> None:
    """`first` gives for each row the first one with the same predictors."""
    rows = len(first)
    later = first != np.arange(rows)
    if not later.any():
        return
    index = dataset.origin.index
    exact = pd.DataFrame({"x": first, "y": dataset.outcome}).duplicated().to_numpy()
    if count := int(exact.sum()):
        remarks.add(
            f"{counted(count, 'row')} of {rows:,} exactly {'repeats' if count == 1 else 'repeat'} "
            f"an earlier row, outcome included ({_named(index, exact)}), which makes sigma2 look "
            f"too small. Unless they are separate observations, {_removal(dataset)}."
        )
    shared = later & ~exact
    if shared.any() and _can_tell_rows_apart(dataset, profile):
        count = int(shared.sum())
        message = (
            f"{counted(count, 'row')} of {rows:,} {'repeats' if count == 1 else 'repeat'} the "
            f"predictors of an earlier row, with another outcome ({_named(index, shared)}). If "
            "they are records of the same individuals, whatever else an individual's records "
            "share counts as signal. Average the outcome over each individual, and keep one row."
        )
        if count > _TOLERATED_SHARE * rows:
            remarks.add(message)
        else:
            remarks.messages.append(message)


def individuals(dataset: Dataset, profile: Profile, first: Array) -> Array | None:
    """`first`, if equal rows are records of one individual and not cells of a factorial design."""
    distinct = int(np.sum(first == np.arange(len(first))))
    if distinct == len(first):
        return None
    few_repeats = 4 * distinct >= len(first) and distinct > len(profile.labels) + 2
    return (
        first if few_repeats or (distinct > 3 and _can_tell_rows_apart(dataset, profile)) else None
    )


def _named(index: pd.Index, rows: Array) -> str:
    return f"row{'s' * (int(rows.sum()) > 1)} {listing(index[rows], 3, quote=False)}"


def _can_tell_rows_apart(dataset: Dataset, profile: Profile) -> bool:
    plain = set(dataset.origin.plain)
    own = np.array([label in plain for label in profile.labels])
    # For dummies, this is the number of factors that they code.
    filled = ((profile.mean - profile.low) / (profile.high - profile.low))[own]
    return own.sum() >= _FEWEST_PREDICTORS and np.minimum(filled, 1 - filled).sum() > 3


def _removal(dataset: Dataset) -> str:
    origin = dataset.origin
    if dataset.formula is None:
        return "keep the rows where ~pd.DataFrame(np.column_stack([endog, exog])).duplicated()"
    used = [origin.columns[j] for j in origin.used]
    unused = sorted(set(origin.columns).difference(used))
    if not unused:
        return "remove them with data.drop_duplicates()"
    if len(unused) <= _MOST_LISTED:
        columns = f"data.columns.difference({unused})"
    elif len(used) <= _MOST_LISTED:
        columns = str(used)
    else:
        columns = "data.columns.intersection([model.endog_names, *model.exog_names])"
    return f"remove them with data.drop_duplicates({columns})"
