"""A table of estimates wᵀy, which are made a block at a time as their w may be as large as X."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hdvar._support import progress_bars
from hdvar._support.numerics import Array
from hdvar.coefficients.table import DETERMINED, WEAK, CoefficientTable, correlation_of
from hdvar.coefficients.targets import CoefficientColumns


@dataclass(frozen=True)
class Estimates:
    """Of one block."""

    values: Array
    errors: Array
    df: Array
    roots: Callable[[], Array]  # columns whose products give their correlations
    is_weak: Array | bool = False


def tabulate(
    columns: CoefficientColumns,
    estimates: Callable[[Array], Estimates],
    positions: Array,
    is_joint: bool,
    method: str,
    cov_type: str,
) -> CoefficientTable:
    """`estimates` takes the positions of some fixed effects, or of some predictors."""
    count = len(positions)
    values, errors, df = np.full((3, count), np.nan)
    is_weak = np.zeros(count, bool)
    roots = []
    wanted = np.flatnonzero(~columns.is_collinear(positions))
    blocks = [wanted[each] for each in columns.blocks(positions[wanted])]
    with progress_bars.bar(len(blocks), "Coefficients") as bar:
        for block in blocks:
            part = estimates(positions[block])
            values[block] = part.values
            errors[block] = part.errors
            df[block] = part.df
            is_weak[block] = part.is_weak
            if is_joint:
                roots.append(part.roots())
            bar.update()

    correlation = None
    if is_joint:
        covariance = np.zeros((count, count))
        if blocks:
            order, stacked = np.concatenate(blocks), np.hstack(roots)
            covariance[np.ix_(order, order)] = stacked.T @ stacked
        correlation = correlation_of(covariance, errors)
    labels = [columns.labels[j] for j in positions]
    flaws = {labels[j]: WEAK for j in np.flatnonzero(is_weak)}
    flaws |= {labels[j]: DETERMINED for j in np.flatnonzero(np.isinf(errors))}
    values[~np.isfinite(errors)] = np.nan
    return CoefficientTable(labels, values, errors, df, method, cov_type, correlation, flaws)
