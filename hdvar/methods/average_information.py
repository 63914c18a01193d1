"""The highest peak of the restricted likelihood, for several variances θ = (σ², τ₁², τ₂², ...)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdvar._support import progress_bars
from hdvar._support.numerics import Array
from hdvar.inference.information import bounded_newton_step, scaled_eigenpairs
from hdvar.solvers.likelihood import Deviance, Likelihood

LEAST_NOISE = 1e-10
_MOST_STEPS = 200
# A kernel with fewer strong directions than this may hide signal in its weak ones.
# These two decide only where else a higher peak is looked for.
_UNEVEN_BELOW = 50
_MOST_SEARCHED = 4
_SNRS = np.array([0, *np.geomspace(0.1, 1e8, 10)])

# From θ, the gradient, the information and whether the step is the last, to the next θ.
Target = Callable[[Array, Array, Array, bool], Array]


@dataclass(frozen=True)
class Maximum:
    theta: Array
    deviance: float
    gradient: Array
    converged: bool


def nearest_peak(model: Likelihood) -> Maximum:
    """The peak that is reached from the moment estimate."""
    moments = model.moments()
    start = np.linalg.solve(moments.products, moments.quadratic_forms)
    start = np.maximum(start, np.append(0.1, np.full(len(start) - 1, 0.1 / len(start))))
    return climb(model, start / start.sum(), _newton_target)


def highest_peak(model: Likelihood) -> Maximum:
    """Climb again from wherever a search shows another peak, until none is higher."""
    best = nearest_peak(model)
    directions = model.n**2 / np.diag(model.products)[1:]
    # A lone column has no weak directions, and so comes last.
    order = np.argsort(np.where(directions < 1 + 1e-9, np.inf, directions), kind="stable")
    searched = order[directions[order] < _UNEVEN_BELOW][:_MOST_SEARCHED]
    uneven = np.isin(np.arange(len(order)), searched)
    while uneven.any():
        peaks = (
            climb(model, each, _newton_target) for each in _other_starts(model, best.theta, uneven)
        )
        level = best.deviance - max(1e-4, model.tolerance)
        higher = next((each for each in peaks if each.deviance < level), None)
        if higher is None:
            break
        best = higher
    return best


def _other_starts(model: Likelihood, theta: Array, uneven: Array) -> Iterator[Array]:
    """The other dips in the deviance along some lines, with the scale of θ profiled out.

    A line gives one ratio τₖ²/σ² to an uneven component, or to all of them. The others keep theirs,
    or else the line leaves them out.
    """
    ratios = theta[1:] / theta[0]
    each_one = np.eye(len(uneven), dtype=bool)[uneven]
    for moved in [*each_one, uneven] if len(each_one) > 1 else each_one:
        without = [ratios * ~uneven] if ratios[uneven & ~moved].any() else []
        for kept in (ratios, *without):
            shapes = [np.append(1.0, np.where(moved, snr, kept)) for snr in _SNRS]
            points, values = zip(*(_profiled(model, each) for each in shapes), strict=True)
            padded = np.array([np.inf, *values, np.inf])
            dips = (padded[1:-1] < padded[:-2] - 1e-6) & (padded[1:-1] <= padded[2:] + 1e-6)
            if kept is ratios and moved.sum() == 1:
                here = np.searchsorted(_SNRS, ratios[moved][0])
                dips[max(here - 1, 0) : here + 1] = False
            yield from (points[j] for j in np.flatnonzero(dips))


def _profiled(model: Likelihood, shape: Array) -> tuple[Array, float]:
    """The multiple of `shape` with the least deviance, and that deviance."""
    if (at := model.evaluate(shape / shape.sum())) is None:
        return shape, np.inf
    scale = at.quadratic / model.n
    theta = at.theta * scale
    theta[0] = max(theta[0], LEAST_NOISE)
    return theta, at.deviance - at.quadratic + model.n * (np.log(scale) + 1)


def climb(model: Deviance, start: Array, target: Target) -> Maximum:
    """Newton's method with the average information, halving each step as needed.

    `target` minimizes the quadratic approximation among the possible θ, which form a convex set.
    """
    current: Any = model.evaluate(start)
    if current is None:
        return Maximum(start, np.inf, np.zeros(len(start)), False)
    with progress_bars.bar(_MOST_STEPS, "REML") as bar:
        for _ in range(_MOST_STEPS):
            theta = current.theta
            deviance = current.deviance
            gradient, information = model.derivatives(current)
            step = target(theta, gradient, information, False) - theta
            expected = -gradient @ step
            if expected < model.tolerance:
                return Maximum(target(theta, gradient, information, True), deviance, gradient, True)
            for length in 0.5 ** np.arange(30):
                current = model.evaluate(theta + length * step)
                if current and current.deviance < deviance - length * expected / 10 + 1e-9:
                    break
            else:
                # Rounding hides any further gain.
                return Maximum(theta, deviance, gradient, bool(expected < 1e-3))
            if deviance - current.deviance < 1e-9 and length < 1:
                return Maximum(current.theta, current.deviance, gradient, bool(expected < 1e-3))
            bar.update()
    return Maximum(current.theta, current.deviance, gradient, False)


def _newton_target(theta: Array, gradient: Array, information: Array, is_last: bool) -> Array:
    """θ + s ≥ 0, for the s that minimizes gᵀs + sᵀIs/2.

    Only the last step may take the noise all the way to its boundary.
    """
    lowest = np.zeros(len(theta))
    lowest[0] = max(0.0 if is_last else theta[0] / 20, LEAST_NOISE)
    sizes, values, vectors = scaled_eigenpairs(information, least=1e-8)
    least = (lowest - theta) * sizes
    step = bounded_newton_step(gradient / sizes, values, vectors, (least, np.inf), 1e-14)
    return np.maximum(step - least, 0) / sizes + lowest
