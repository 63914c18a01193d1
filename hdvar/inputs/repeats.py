"""Rows that repeat others, with their outcome or without."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.typing import Array
from hdvar.exceptions import DesignWarning, Remarks
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.suspects import Profile

# Rows agree by design or by chance when there are only a few predictors, or one factor.
_FEWEST_PREDICTORS = 20
_TOLERATED_SHARE = 0.05
_MOST_LISTED = 12


@dataclass(frozen=True)
class Repeats:
    first: Array  # for each row, the first one with the same predictors
    tells_rows_apart: bool
    # `first`, if equal rows are records of one individual and not cells of a factorial design.
    individuals: Array | None

    @classmethod
    def of(cls, dataset: Dataset, profile: Profile, first: Array) -> "Repeats | None":
        distinct = int(np.sum(first == np.arange(len(first))))
        if distinct == len(first):
            return None
        apart = bool(_can_tell_rows_apart(dataset, profile))
        few_repeats = 4 * distinct >= len(first) and distinct > len(profile.labels) + 2
        return cls(first, apart, first if few_repeats or (apart and distinct > 3) else None)

    def report(self, dataset: Dataset, remarks: Remarks) -> None:
        rows, index = len(self.first), dataset.origin.index
        modelled = dataset.partition is not None and any(dataset.partition.random)
        if modelled and not dataset.origin.plain:
            return  # the rows of a group are meant to be alike
        order = np.lexsort((dataset.outcome, self.first))
        exact = np.zeros(rows, dtype=bool)
        exact[order[1:]] = (np.diff(self.first[order]) == 0) & (
            np.diff(dataset.outcome[order]) == 0
        )
        if count := int(exact.sum()):
            remarks.add(
                f"{counted(count, 'row')} of {rows:,} exactly repeat{'s' * (count == 1)} "
                f"an earlier row, outcome included ({_named(index, exact)}), which makes sigma2 "
                f"look too small. Unless they are separate observations, {_removal(dataset)}."
            )
        shared = (self.first != np.arange(rows)) & ~exact
        if self.tells_rows_apart and not modelled and (count := int(shared.sum())):
            remarks.add(
                f"{counted(count, 'row')} of {rows:,} {'repeats' if count == 1 else 'repeat'} the "
                f"predictors of an earlier row, with another outcome ({_named(index, shared)}). If "
                "they are records of the same individuals, whatever else an individual's records "
                "share counts as signal. Add (1 | individual) to a formula, with a column of ids.",
                DesignWarning if count > _TOLERATED_SHARE * rows else None,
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
    if dataset.kernels:
        return "leave them out of endog and of the kernel"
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
