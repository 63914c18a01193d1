"""Intervals that stay inside the parameter space, by inverting a test."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special

from hdvar._support.numerics import Array

Interval = tuple[float, float]

GRID = 200
_FARTHEST_LOG_SNR = 200.0


def invert_wald_test(
    value: float, variance: Callable[[Any], Any], alpha: float, top: float
) -> Interval:
    """The h in [0, top] for which (value - h)² - (value - h₀)² ≤ χ²₁(α) variance(h).

    h₀ is the admissible point nearest to `value`. So a hypothesis is judged against the best one,
    as in a likelihood ratio, and an estimate outside the range gives no tiny or empty interval.
    """
    nearest = min(max(value, 0.0), top)
    critical = float(special.chdtri(1, alpha))

    def excess(hypothesis: Any) -> Any:
        distance = (nearest - hypothesis) * (2 * value - nearest - hypothesis)
        return distance - critical * np.maximum(variance(hypothesis), 0)

    low, high = (last_accepted(excess, np.linspace(nearest, end, GRID)) for end in (0.0, top))
    return low, high


def last_accepted(excess: Callable[[Any], Any], path: Array) -> float:
    """Walk outward from an accepted point, to where `excess` last rises through zero."""
    inside = np.flatnonzero(excess(path) <= 0)
    last = int(inside[-1]) if len(inside) else 0
    if last == len(path) - 1 or excess(path[last]) >= 0 or excess(path[last + 1]) <= 0:
        return float(path[last])
    ends = np.nan_to_num(path[last : last + 2], neginf=-_FARTHEST_LOG_SNR, posinf=_FARTHEST_LOG_SNR)
    return float(optimize.brentq(excess, *ends, xtol=1e-300, rtol=1e-13, maxiter=2000))


def variance_bound(value: float, df: float, alpha: float) -> float:
    """value df/χ², an upper bound at the level α/20, which costs next to no coverage."""
    return float(value * df / special.chdtri(df, 1 - alpha / 20))


def all_four(sigma2: Interval, tau2: Interval, noise_share: Interval) -> Array:
    """The (4, 2) ends, with snr = (1 - s)/s and r2 = 1 - s mapped from the noise's share s."""
    share = np.array(noise_share[::-1])
    with np.errstate(divide="ignore"):
        return np.array([sigma2, tau2, (1 - share) / share, 1 - share])
