"""Choosing each outcome's ridge penalty by its leave-one-out error."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from hdvar._support.caching import cached
from hdvar._support.numerics import Array
from hdvar.problem.problem import Problem
from hdvar.solvers.dense.leave_one_out import HatMatrix
from hdvar.solvers.route import VERY_TALL
from hdvar.solvers.statistics import CrossValidation

_PER_DECADE = 4  # penalties on the grid
# A convention: errors that rest on fewer degrees of freedom count as their upper bound at 99%.
_FEWEST_DF = 5
_BOUND_QUANTILE = 0.99
# Up to this many entries in the eigenvectors, every penalty is tried.
_MOST_ENTRIES_FOR_WHOLE_GRID = 2**20
# In a very tall X with this many entries, leverages are too small to
# move the best penalty, and a search over the rows would double the cost.
_VERY_LARGE = 2**24


@cached
def cross_validate(problem: Problem) -> list[CrossValidation]:
    """Each outcome's cross-validation, at the penalty with the least mean(e²)."""
    hat = HatMatrix(problem)
    penalties = best_penalties(hat)
    residuals, precisions = hat.leave_one_out(np.arange(len(penalties)), penalties)
    if len(penalties) == 1:
        # The check for dependent rows reads them again, which would cost a pass over a tall X.
        problem.cached(("left out", penalties[0]), lambda: (residuals, precisions))
    columns = zip(
        penalties,
        effective_df(hat, penalties),
        residuals.T,
        precisions.T,
        problem.y.T,
        strict=True,
    )
    return [summarize(*each) for each in columns]


@cached
def best_coefficients(problem: Problem) -> Array:
    """The (d, outcomes) coefficients β at each outcome's best penalty."""
    penalties = np.array([each.penalty for each in cross_validate(problem)])
    return HatMatrix(problem).coefficients(np.arange(len(penalties)), penalties)


def usual_grid(hat: HatMatrix) -> Array:
    """The `penalty_grid` for the eigenvalues of a hat matrix."""
    positive = hat.ell[hat.ell > 0]
    return penalty_grid(positive, len(positive) == hat.design.n)


def penalty_grid(positive: Array, has_full_rank: bool) -> Array:
    """Penalties from where the fit stops changing, or rounding takes over, to a flat fit."""
    low = max(1e-12 * positive[-1], positive[0] / 1e3 * has_full_rank)
    high = 1e3 * positive[-1]
    return np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)) + 1)


def _shrinkage(hat: HatMatrix, penalties: Array) -> tuple[Array, int]:
    """The eigenvalues of I - H outside the null space of X, and that space's size."""
    ell = hat.ell[hat.ell > 0]
    return 1 / (1 + ell / penalties[:, None]), hat.design.n - len(ell)


def effective_df(hat: HatMatrix, penalties: Array) -> Array:
    """f = tr(I - H)²/tr((I - H)²), the residuals' degrees of freedom at each penalty."""
    shrinkage, null = _shrinkage(hat, penalties)
    return (null + shrinkage.sum(axis=1)) ** 2 / (
        null + np.einsum("ij,ij->i", shrinkage, shrinkage)
    )


def generalized_errors(hat: HatMatrix, grid: Array, outcomes: slice = slice(None)) -> Array:
    """Generalized cross-validation, ‖(I - H)y‖²/tr(I - H)², of shape (outcomes, grid)."""
    shrinkage, null = _shrinkage(hat, grid)
    squares = hat.z[hat.ell > 0, outcomes] ** 2
    rest = np.maximum(hat.design.n - squares.sum(axis=0), 0) * (null > 0)
    rss = np.einsum("ik,ai->ka", squares, shrinkage**2) + rest[:, None]
    return rss / (null + shrinkage.sum(axis=1)) ** 2


def best_penalties(hat: HatMatrix) -> Array:
    """The α with the least Σe², for each outcome."""
    grid = usual_grid(hat)
    rows = len(hat.outcomes)
    count = hat.z.shape[1]
    df = effective_df(hat, grid)
    if rows * len(hat.ell) <= _MOST_ENTRIES_FOR_WHOLE_GRID:
        outcomes, places = np.indices((count, len(grid))).reshape(2, -1)
        errors = hat.summed_errors(outcomes, grid[places]).reshape(count, -1)
    else:
        errors = generalized_errors(hat, grid)
        if not (rows > VERY_TALL * hat.design.d and rows * hat.design.d > _VERY_LARGE):
            errors = descend_grid(
                lambda outcomes, places: hat.summed_errors(outcomes, grid[places]),
                guarded(errors, df),
                reach=1 if hat.design.wide else 4,  # A tall X is read again for each step.
            )
    return np.array([parabolic_minimum(grid, each) for each in guarded(errors, df)])


def guarded(errors: Array, df: Array) -> Array:
    """The (outcomes, grid) errors, or upper bounds on them where too few df would decide.

    Near d = n the residuals come down to one or two directions, which may be small by luck.
    """
    lucky = df[np.argmin(errors, axis=1)] < _FEWEST_DF
    return np.where(lucky[:, None], errors * (df / special.chdtri(df, _BOUND_QUANTILE)), errors)


def descend_grid(
    summed_errors: Callable[[Array, Array], Array], guesses: Array, reach: int, also: Any = False
) -> Array:
    """Try the penalties within reach of each outcome's best until it stays. Others are infinite.

    The (outcomes, grid) `guesses` at the errors say where to start, and the penalties of the mask
    `also` are tried in any case. `summed_errors` takes places among the outcomes and in the grid.
    """
    best = np.argmin(guesses, axis=1)
    errors = np.full(guesses.shape, np.inf)
    tried = np.zeros(errors.shape, dtype=bool)
    while True:
        distance = np.abs(np.arange(guesses.shape[1]) - best[:, None])
        unsettled = ((distance <= 1) & ~tried).any(axis=1)
        lost = tried.any(axis=1) & np.isinf(errors).all(axis=1)
        wanted = (((distance <= reach) & unsettled[:, None]) | lost[:, None] | also) & ~tried
        if not wanted.any():
            return errors
        errors[wanted] = summed_errors(*np.nonzero(wanted))
        tried |= wanted
        best = np.argmin(errors, axis=1)
        reach = reach + 1


def parabolic_minimum(grid: Array, errors: Array) -> float:
    """The lowest point of a parabola through the best penalty and its neighbours."""
    best = int(np.argmin(errors))
    if not 0 < best < len(errors) - 1 or not np.isfinite(errors[best - 1 : best + 2]).all():
        return float(grid[best])
    before, at, after = errors[best - 1 : best + 2]
    step = (before - after) / max(2 * (before - 2 * at + after), 1e-300)
    return float(grid[best] * (grid[1] / grid[0]) ** step)


def summarize(
    penalty: float, df: float, residuals: Array, precisions: Array, y: Array
) -> CrossValidation:
    """The moments of one outcome's (rows,) residuals e, whose precisions are the Pᵢᵢ."""
    used: Any = ~np.isnan(residuals)
    used = slice(None) if used.all() else used
    residuals = residuals[used]
    precisions = precisions[used]
    squares = residuals**2
    rows = len(squares)
    error = float(squares.mean())
    fourth_moment = float(np.einsum("i,i", squares, squares)) / rows
    standardized = np.multiply(squares, precisions, out=squares)
    spread = np.einsum("i,i", standardized, standardized) / rows
    return CrossValidation(
        penalty=float(penalty),
        rows=rows,
        effective_df=float(df),
        error=error,
        fourth_moment=fourth_moment,
        leverage_excess=max(error - float(standardized.sum() / precisions.sum()), 0.0),
        kurtosis=float(spread / max(standardized.mean() ** 2, 1e-300) - 3),
        skewness=_skewness(residuals * np.sqrt(np.abs(precisions))),
        outcome_skewness=_skewness(y),
        variance_trend=_trend(standardized, y[used] - residuals),
        leverage_trend=_trend(standardized, -precisions),
    )


def _trend(squares: Array, keys: Array) -> float:
    """The z statistic of Σ rank × square, for squares that are multiples of one χ²₁."""
    rows = len(squares)
    ranks = np.arange(rows) - (rows - 1) / 2
    trend = np.einsum("i,i", ranks, squares[np.argsort(keys)]) / np.sqrt((rows**3 - rows) / 6)
    return float(trend / max(squares.mean(), 1e-300))


def _skewness(values: Array) -> float:
    """mean(v³)/mean(v²)^(3/2), about the mean."""
    values = values - values.mean()
    squares = values**2
    return float(
        np.einsum("i,i", squares, values) / len(values) / max(squares.mean(), 1e-200) ** 1.5
    )
