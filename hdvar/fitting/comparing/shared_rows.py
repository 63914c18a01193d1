"""Whether two models have the same rows, some of the same, or none."""

from typing import Literal

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar.fitting.store import FitData
from hdvar.inputs.dataset import Dataset

_COLUMNS_COMPARED = 32


def overlap(first: Dataset, second: Dataset) -> Literal["all", "some", "none"]:
    """Rows are known by their labels, unless one label has two values of the same outcome.

    Then the labels only count the rows, as those of arrays do, and the values have to tell.
    """
    labels = first.origin.index.to_flat_index(), second.origin.index.to_flat_index()
    is_shared = labels[0].isin(labels[1])
    if np.array_equal(first.outcome, second.outcome):
        # Two studies may each list their cases and then their controls.
        is_by_design = not is_shared.any() and np.count_nonzero(np.diff(first.outcome)) == 1
        return "none" if is_by_design else "all"
    if not is_shared.any():
        return "none"
    in_second = set(zip(labels[1], second.observed, strict=True))
    agree = in_second.issuperset(zip(labels[0][is_shared], first.observed[is_shared], strict=True))
    if agree or first.outcome_name != second.outcome_name:
        return "all" if labels[0].equals(labels[1]) else "some"
    if _match_beyond_chance(first.observed[:, None], second.observed[:, None]):
        return "some"
    common = pd.Index(first.labels).intersection(second.labels)[:_COLUMNS_COMPARED]
    if common.empty or first.kernels or second.kernels:
        return "none"
    mine, theirs = _values(first, common), _values(second, common)
    if np.array_equal(mine, theirs):
        return "all"
    return "some" if _match_beyond_chance(mine, theirs) else "none"


def _values(dataset: Dataset, labels: pd.Index) -> Array:
    positions = np.array([dataset.labels.index(label) for label in labels])
    table = dataset.predictors.select_columns(np.sort(positions))
    values = table.dense(slice(0, table.shape[0]), slice(0, len(labels)))
    return values[:, np.argsort(np.argsort(positions))].astype(float)


def _match_beyond_chance(first: Array, second: Array) -> bool:
    """Whether more rows of one recur in the other than the repeats within each would suggest.

    Of the n₁n₂ pairs, the same share should match as of the pairs within a table.
    """
    codes = np.unique(np.vstack([first, second]), axis=0, return_inverse=True)[1].ravel()
    counts = [np.bincount(each, minlength=len(codes)) for each in np.split(codes, [len(first)])]
    repeats = sum(each @ (each - 1) for each in counts)
    pairs = sum(len(each) * (len(each) - 1) for each in (first, second))
    expected = repeats / pairs * len(first) * len(second)
    return bool(counts[0] @ counts[1] > 2 * expected + 5)


def require_same_outcome(first: FitData, second: FitData, pair: str) -> None:
    """Refuse two models of the same rows that do not divide the same variance."""
    if not np.array_equal(first.dataset.outcome, second.dataset.outcome):
        raise ValueError(
            f"{pair} have different outcomes. Give them the same, and the same offset. If their "
            "rows are different ones, give those different labels."
        )
    mine, theirs = first.given, second.given
    is_alike = (
        mine.n == theirs.n
        and np.isclose(mine.outcome.variance, theirs.outcome.variance, 1e-9, 0)
        and np.allclose(mine.outcome.values, theirs.outcome.values)
    )
    if not is_alike:
        raise ValueError(
            f"{pair} differ in their covariates, intercept or weights. Give them the same, and "
            "name what is to be tested among the predictors."
        )
    a, b = first.dataset.dependence, second.dataset.dependence
    if (a or b) and not (a and b and a.same_as(b)):
        raise ValueError(f"{pair} differ in their groups or time. Give them the same.")


def partial_overlap_error(first: Dataset, second: Dataset, pair: str) -> ValueError:
    return ValueError(
        f"{pair} use different rows ({len(first.outcome):,} and {len(second.outcome):,}) that "
        "partly overlap, or the same in another order, so the covariance of their estimates is not "
        "known. Missing values are a common cause. Fit both to the same rows, as with "
        "subset=other.fittedvalues.index. If no row is in both, give the rows different labels."
    )
