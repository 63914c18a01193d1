"""Warnings about valid numbers that are probably not what the user means."""

import math
from dataclasses import dataclass

import numpy as np

from hdvar._support.messages import listing
from hdvar._support.typing import Array
from hdvar.exceptions import Remarks
from hdvar.inputs.dataset import Dataset
from hdvar.tables.table import Table

_TRANSFORMS = (np.log, np.log1p, np.sqrt, np.reciprocal)
_LEAST_CORRELATION = 0.3
_MOST_INSPECTED = 3


@dataclass(frozen=True)
class Profile:
    """What one pass found out about the predictors that vary."""

    table: Table
    labels: list[str]
    low: Array
    high: Array
    mean: Array
    deviation: Array  # root of the sum of squares about the mean


def report_outcomes_among_predictors(
    datasets: list[Dataset], profile: Profile, correlations: Array, remarks: list[Remarks]
) -> None:
    """`correlations` are given the covariates, with a column for each dataset."""
    labels, candidates = profile.labels, []
    for correlation, own in zip(correlations.T, remarks, strict=True):
        strong = np.flatnonzero(np.abs(correlation) > _LEAST_CORRELATION)
        squares = correlation[strong] ** 2
        if (copies := squares >= 1 - 1e-12).any():
            own.add(
                f"The predictor {listing(labels[j] for j in strong[copies])} is a copy of the "
                "outcome, up to units, which makes sigma2 look too small. Leave it out."
            )
        candidates.append(strong[~copies][np.argsort(-squares[~copies])[:_MOST_INSPECTED]])
    wanted = np.unique(np.concatenate(candidates))
    if not len(wanted):
        return
    rows = slice(0, min(profile.table.shape[0], 1000))
    columns = profile.table.select_columns(wanted).dense(rows, slice(0, len(wanted)))
    for dataset, chosen, own in zip(datasets, candidates, remarks, strict=True):
        for j in chosen:
            if _is_transform(columns[:, np.searchsorted(wanted, j)], dataset.outcome[rows]):
                own.add(
                    f"The predictor {labels[j]!r} is the outcome on another scale, such as its "
                    "logarithm, which makes sigma2 look too small. Leave it out of the model."
                )


def _is_transform(x: Array, y: Array) -> bool:
    """Monotony alone proves nothing: a good calibration curve is monotone too."""
    steps = np.diff(x[np.lexsort((x, y))])
    if np.count_nonzero(steps) < 10 or min(np.mean(steps > 0), np.mean(steps < 0)) > 0.1:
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


def report_total_row(y: Array, table: Table, remarks: Remarks) -> None:
    def is_total(column: Array) -> bool:
        close = math.isclose(column[-1], column[:-1].sum(), rel_tol=1e-4)
        return bool(close and np.count_nonzero(column) > 5)

    # Not every column: the line's own label may have become a dummy.
    if is_total(y) and any(is_total(table.column(j)) for j in range(min(table.shape[1], 5))):
        remarks.add(
            "The last row holds the sums of the rows above it, like the total line of a "
            "spreadsheet. Remove it with data.iloc[:-1]."
        )
