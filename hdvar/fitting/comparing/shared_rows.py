"""Whether two models have the same rows, some of the same, or none."""

from typing import Literal

import numpy as np

from hdvar._support.messages import listing
from hdvar.fitting.store import FitData
from hdvar.inputs.dataset import Dataset

# Two studies may have the same outcomes by design, as when each lists its cases first.
_MOST_VALUES_BY_DESIGN = 10


def overlap(first: Dataset, second: Dataset) -> Literal["all", "some", "none", "unknown"]:
    """What the rows' labels and outcomes make certain. Shared labels may only count the rows."""
    labels = first.origin.index.to_flat_index(), second.origin.index.to_flat_index()
    is_shared = labels[0].isin(labels[1])
    is_telling = len(np.unique(first.observed)) > _MOST_VALUES_BY_DESIGN
    if is_telling and np.array_equal(first.observed, second.observed):
        return "all"
    if not is_shared.any():
        return "none"
    in_second = set(zip(labels[1], second.observed, strict=True))
    agree = in_second.issuperset(zip(labels[0][is_shared], first.observed[is_shared], strict=True))
    return "some" if is_telling and agree else "unknown"


def are_paired(first: FitData, second: FitData, paired: bool | None) -> bool:
    """Whether two fits have the same rows. If not, they are independent, or else refused."""
    a, b = first.dataset, second.dataset
    found = overlap(a, b)
    if found == "some" or (paired and len(a.outcome) != len(b.outcome)):
        raise partial_overlap_error(a, b, "The two fits")
    if paired is None and found == "unknown":
        raise ValueError(
            "The two fits share labels of rows, which may only count them, so it is not known "
            "whether those are the same rows. Pass paired=True if all are, or paired=False if "
            "none is."
        )
    if found == "all" if paired is None else paired:
        require_same_outcome(first, second, "The two fits")
        return True
    if len(shared := a.origin.groups.intersection(b.origin.groups)):
        raise ValueError(
            f"The two fits share the groups {listing(map(str, shared))}, so they are not "
            "independent. Give each fit whole groups of its own. If these are different groups, "
            "give them different labels."
        )
    return False


def require_same_outcome(first: FitData, second: FitData, pair: str) -> None:
    """Refuse two models of the same rows that do not divide the same variance."""
    if not np.array_equal(first.dataset.outcome, second.dataset.outcome):
        raise ValueError(
            f"{pair} have different outcomes. On the same rows they need the same, and the same "
            "offset."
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
        "subset=other.fittedvalues.index."
    )
