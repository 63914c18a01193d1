"""Warnings about valid numbers that are probably not what the user means.

A check takes one outcome's `_Data`, and adds what it has to say to the remarks.
"""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hdvar._support.caching import cached
from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.exceptions import DesignWarning, Remarks
from hdvar.formula.labels import quoted
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.warnings.missing_codes import report_codes
from hdvar.inputs.warnings.profile import Profile

_INDEX_LABEL = re.compile(r"Unnamed: 0(\.\d+)?|rownames|row\.names|__index_level_\d+__")
_FIRST_ROWS = 16
_MOST_COUNTERS = 20
_TRANSFORMS = (np.log, np.log1p, np.sqrt, np.reciprocal)
_LEAST_CORRELATION = 0.3
_MOST_TRANSFORMS = 3
_ROWS_COMPARED = 1000
_TOLERATED_REPEATS = 0.05
_MOST_LISTED = 12


@dataclass(frozen=True)
class _Data:
    profile: Profile
    dataset: Dataset
    copies: list[str]  # the predictors that are perfectly correlated with the outcome
    closest: dict[str, Array]  # the first rows of those that come next


def check_data(
    profile: Profile, datasets: list[Dataset], correlations: Array, remarks: list[Remarks]
) -> None:
    """Run the checks. `correlations` is (d, outcomes), with the fixed effects projected out."""
    copies = []
    closest = []
    labels = profile.labels
    for squares in (correlations**2).T:
        strong = (squares > _LEAST_CORRELATION**2).nonzero()[0].tolist()
        copies.append([labels[j] for j in strong if squares[j] >= 1 - 1e-12])
        strong.sort(key=squares.__getitem__, reverse=True)
        closest.append(strong[len(copies[-1]) :][:_MOST_TRANSFORMS])
    # One reading serves all the outcomes, as X may be on a disk or a cluster.
    table = profile.scan.table
    heads = {}
    if wanted := sorted({j for each in closest for j in each}):
        rows = slice(0, min(table.shape[0], _ROWS_COMPARED))
        heads = dict(zip(wanted, table.dense(rows, np.array(wanted)).T, strict=True))
    for dataset, same, near, own in zip(datasets, copies, closest, remarks, strict=True):
        data = _Data(profile, dataset, same, {labels[j]: heads[j] for j in near})
        for check in _CHECKS:
            check(data, own)


def _kernel_as_predictors(data: _Data, remarks: Remarks) -> None:
    if _looks_like_a_kernel(data.profile):
        remarks.add(
            "The predictors form a square, symmetric matrix. If it is a kernel or a relationship "
            "matrix, call HighDimOLS.from_kernel(endog, kernel): as predictors it is squared, "
            "which gives other estimates."
        )


@cached
def _looks_like_a_kernel(profile: Profile) -> bool:
    table = profile.dataset.origin.table
    rows, d = table.shape
    if rows != d or rows < 4 or profile.dataset.kernels:
        return False
    corner = table.dense(slice(0, min(rows, 64)), slice(0, min(rows, 64)))
    with np.errstate(all="ignore"):
        symmetric = np.abs(corner - corner.T).max() <= 1e-5 * np.abs(corner).max()
    return bool(symmetric and np.triu(corner, 1).any())


def _row_counters(data: _Data, remarks: Remarks) -> None:
    if data.dataset.formula and (names := _counters(data.profile)):
        remarks.add(
            f"{listing(names)} looks like a row counter, yet the dot makes it a predictor. "
            f'Leave it out with "- {quoted(names[0])}" in the formula.'
        )


@cached
def _counters(profile: Profile) -> list[str]:
    origin = profile.dataset.origin
    wanted = profile.dataset.origin.mask.wanted
    table = origin.table if wanted.all() else origin.table.select_rows(np.flatnonzero(wanted))
    rows, d = table.shape
    labels = origin.plain
    under_dot = np.asarray(origin.under_dot)
    if rows < 5 or origin.sums is None or not under_dot.any():
        return []
    head = table.dense(slice(0, min(rows, _FIRST_ROWS)), slice(0, d))
    with np.errstate(invalid="ignore"):
        rising = (np.diff(head, axis=0) >= 1).all(axis=0)
    shuffled = np.isin(origin.sums, [rows * (rows - 1) / 2, rows * (rows + 1) / 2])
    candidates = np.flatnonzero(under_dot & (rising | shuffled))[:_MOST_COUNTERS]
    counters = {j for j in candidates if _counts_rows(table.column(j))}
    named = map(labels.index, filter(_INDEX_LABEL.fullmatch, labels))
    return [labels[j] for j in sorted(counters.union(j for j in named if under_dot[j]))]


def _counts_rows(column: Array) -> bool:
    """Distinct whole numbers with few gaps, as after a counter's rows were filtered."""
    if not np.isfinite(column).all() or (column != np.round(column)).any():
        return False
    allowed = len(column) * (2 if len(column) >= _FIRST_ROWS else 1)
    return bool(np.ptp(column) < allowed) and len(np.unique(column)) == len(column)


def _missing_value_codes(data: _Data, remarks: Remarks) -> None:
    report_codes(data.dataset, data.profile, remarks)


def _outcome_among_predictors(data: _Data, remarks: Remarks) -> None:
    if data.copies:
        remarks.add(
            f"The predictor {listing(data.copies)} is a copy of the outcome, up to units, which "
            "makes the noise look too small. Leave it out."
        )
    for label, column in data.closest.items():
        if _is_transform(column, data.dataset.outcome[: len(column)]):
            remarks.add(
                f"The predictor {label!r} is the outcome on another scale, such as its "
                "logarithm, which makes the noise look too small. Leave it out of the model."
            )


def _is_transform(x: Array, y: Array) -> bool:
    """Whether x is y on another scale. Monotony proves nothing, as calibration curves have it."""
    ordered = x[np.lexsort((x, y))]
    up, down = (np.count_nonzero(way(ordered[1:], ordered[:-1])) for way in (np.greater, np.less))
    if up + down < 10 or min(up, down) / (len(x) - 1) > 0.1:
        return False

    def unexplained(a: Array, b: Array) -> float:
        return 1 - np.corrcoef(a, b)[0, 1] ** 2

    with np.errstate(all="ignore"):
        # The margin is for values that were rounded in a file.
        limit = min(1e-4, unexplained(x, y) / 1000)
        return any(
            unexplained(transform(a), b) < limit
            for transform in _TRANSFORMS
            for a, b in ((x, y), (y, x))
        )


def _repeated_rows(data: _Data, remarks: Remarks) -> None:
    dataset = data.dataset
    first = data.profile.first
    rows = len(data.profile.first)
    modelled = dataset.components is not None and any(dataset.components.random)
    # With only random intercepts, the rows of a group are meant to be alike.
    if data.profile.distinct == rows or (modelled and not dataset.origin.plain):
        return
    index = dataset.origin.index
    same_outcome = pd.DataFrame(np.column_stack([first, dataset.outcome])).duplicated().to_numpy()
    exact = same_outcome
    if same_outcome.any():
        whole = np.column_stack([first, dataset.outcome, dataset.covariates])
        exact = pd.DataFrame(whole).duplicated().to_numpy()
    if count := int(exact.sum()):
        remarks.add(
            f"{counted(count, 'row')} of {rows:,} exactly {_repeat(count)} an earlier row, "
            f"outcome included ({_named(index, exact)}), which makes the noise look too small. "
            f"Unless they are separate observations, {_removal(dataset)}."
        )
    shared = (first != np.arange(rows)) & ~same_outcome
    is_declared = modelled or dataset.dependence
    if data.profile.tells_rows_apart() and not is_declared and (count := int(shared.sum())):
        remarks.add(
            f"{counted(count, 'row')} of {rows:,} {_repeat(count)} the predictors of an earlier "
            f"row, with another outcome ({_named(index, shared)}). If they are records of the same "
            "individuals, whatever else an individual's records share counts as signal. Pass "
            "their ids as groups= to count it as noise, or add (1 | individual) to a formula.",
            DesignWarning if count > _TOLERATED_REPEATS * rows else None,
        )


def _repeat(count: int) -> str:
    return "repeats" if count == 1 else "repeat"


def _named(index: pd.Index, rows: Array) -> str:
    return f"{'rows' if rows.sum() > 1 else 'row'} {listing(index[rows], 3, quote=False)}"


def _removal(dataset: Dataset) -> str:
    origin = dataset.origin
    if dataset.kernels:
        return "leave them out of endog and of the kernel"
    if dataset.formula is None:
        return "keep the rows where ~pd.DataFrame(np.column_stack([endog, exog])).duplicated()"
    if dataset.design_info and dataset.design_info.tables:
        return 'leave the later ones out of data, and pass join="inner"'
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


def _total_row(data: _Data, remarks: Remarks) -> None:
    def is_total(column: Array) -> bool:
        close = math.isclose(column[-1], column[:-1].sum(), rel_tol=1e-4)
        return bool(close and np.count_nonzero(column) > 5)

    # Not every column: the line's own label may have become a dummy.
    table = data.profile.scan.table
    columns = map(table.column, range(min(table.shape[1], 5)))
    if is_total(data.dataset.outcome) and any(map(is_total, columns)):
        remarks.add(
            "The last row holds the sums of the rows above it, like the total line of a "
            "spreadsheet. Remove it with data.iloc[:-1]."
        )


_CHECKS = (
    _kernel_as_predictors,
    _row_counters,
    _missing_value_codes,
    _outcome_among_predictors,
    _repeated_rows,
    _total_row,
)
