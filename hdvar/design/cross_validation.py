"""Choosing each outcome's ridge penalty by its leave-one-out error."""

from typing import Any

import numpy as np
from scipy import special

from hdvar._support.typing import Array
from hdvar.design.hat import Hat
from hdvar.design.summaries import CrossValidation

_PER_DECADE = 4
_FEWEST_FREEDOM = 5
# Up to this many entries in the eigenvectors, every penalty is tried.
_ALL_TRIED = 2**20
# With this many rows for each predictor, and entries in all, leverages are too small to
# move the best penalty, and a search over the rows would double the cost.
_VERY_TALL, _VERY_LARGE = 20, 2**24


def cross_validate(hat: Hat) -> list[CrossValidation]:
    penalties = _best_penalties(hat)
    residuals, precisions = hat.left_out(np.arange(len(penalties)), penalties)
    columns = zip(penalties, _freedom(hat, penalties), residuals.T, precisions.T, strict=True)
    return [_summary(*each) for each in columns]


def penalty_grid(hat: Hat) -> Array:
    """From where the fit no longer changes, or rounding takes over, to where it is flat."""
    positive = hat.ell[hat.ell > 0]
    low = max(1e-12 * positive[-1], positive[0] / 1e3 * (len(positive) == hat.x.n))
    high = 1e3 * positive[-1]
    return np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)) + 1)


def _shrinkage(hat: Hat, penalties: Array) -> tuple[Array, int]:
    """The eigenvalues of I - H outside the null space of X, and that space's size."""
    ell = hat.ell[hat.ell > 0]
    return 1 / (1 + ell / penalties[:, None]), hat.x.n - len(ell)


def _freedom(hat: Hat, penalties: Array) -> Array:
    """The residuals' effective degrees of freedom, tr(I - H)² over tr((I - H)²)."""
    shrinkage, null = _shrinkage(hat, penalties)
    return (null + shrinkage.sum(axis=1)) ** 2 / (
        null + np.einsum("ij,ij->i", shrinkage, shrinkage)
    )


def _generalized_errors(hat: Hat, grid: Array) -> Array:
    """What the errors would be if all leverages were equal. A row for each outcome."""
    (shrinkage, null), energies = _shrinkage(hat, grid), hat.z[hat.ell > 0] ** 2
    rest = np.maximum(hat.x.n - energies.sum(axis=0), 0) * (null > 0)
    squares = np.einsum("ik,ai->ka", energies, shrinkage**2) + rest[:, None]
    return squares / (null + shrinkage.sum(axis=1)) ** 2


def _best_penalties(hat: Hat) -> Array:
    grid, rows, count = penalty_grid(hat), len(hat.outcomes), hat.z.shape[1]
    freedom = _freedom(hat, grid)
    # Near d = n the residuals come down to one or two directions, which may be small by
    # luck. Where that would decide, upper bounds on the errors are compared.
    caution = freedom / special.chdtri(freedom, 0.99)

    def guarded(errors: Array) -> Array:
        lucky = freedom[np.argmin(errors, axis=1)] < _FEWEST_FREEDOM
        return np.where(lucky[:, None], errors * caution, errors)

    if rows * len(hat.ell) <= _ALL_TRIED:
        outcomes, places = np.indices((count, len(grid))).reshape(2, -1)
        errors = hat.summed_errors(outcomes, grid[places]).reshape(count, -1)
    else:
        errors = _generalized_errors(hat, grid)
        if not (rows > _VERY_TALL * hat.x.d and rows * hat.x.d > _VERY_LARGE):
            errors = _downhill(hat, grid, np.argmin(guarded(errors), axis=1))
    return np.array([_refined(grid, each) for each in guarded(errors)])


def _downhill(hat: Hat, grid: Array, best: Array) -> Array:
    """Try the neighbours of each outcome's best penalty until it stays. Others are infinite."""
    errors = np.full((len(best), len(grid)), np.inf)
    tried = np.zeros(errors.shape, dtype=bool)
    # A tall X is read again for each step, so its steps are longer.
    reach = 1 if hat.x.wide else 4
    while True:
        distance = np.abs(np.arange(len(grid)) - best[:, None])
        unsettled = ((distance <= 1) & ~tried).any(axis=1)
        lost = tried.any(axis=1) & np.isinf(errors).all(axis=1)
        wanted = (((distance <= reach) & unsettled[:, None]) | lost[:, None]) & ~tried
        if not wanted.any():
            return errors
        outcomes, places = np.nonzero(wanted)
        errors[wanted], tried[wanted] = hat.summed_errors(outcomes, grid[places]), True
        best, reach = np.argmin(errors, axis=1), reach + 1


def _refined(grid: Array, errors: Array) -> float:
    """The lowest point of a parabola through the best penalty and its neighbours."""
    best = int(np.argmin(errors))
    if not 0 < best < len(errors) - 1 or not np.isfinite(errors[best - 1 : best + 2]).all():
        return float(grid[best])
    before, at, after = errors[best - 1 : best + 2]
    step = (before - after) / max(2 * (before - 2 * at + after), 1e-300)
    return float(grid[best] * (grid[1] / grid[0]) ** step)


def _summary(
    penalty: float, freedom: float, residuals: Array, precisions: Array
) -> CrossValidation:
    used: Any = ~np.isnan(residuals)
    used = slice(None) if used.all() else used
    squares, precisions = residuals[used] ** 2, precisions[used]
    rows, error = len(squares), float(squares.mean())
    fourth_moment = float(np.einsum("i,i", squares, squares)) / rows
    standardized = np.multiply(squares, precisions, out=squares)
    spread = np.einsum("i,i", standardized, standardized) / rows
    return CrossValidation(
        penalty=float(penalty),
        rows=rows,
        freedom=float(freedom),
        error=error,
        fourth_moment=fourth_moment,
        gap=max(error - float(standardized.sum() / precisions.sum()), 0.0),
        kurtosis=float(spread / max(standardized.mean() ** 2, 1e-300) - 3),
    )
