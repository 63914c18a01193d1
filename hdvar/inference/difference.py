"""The difference of two estimates, by the method of variance estimates recovery (MOVER).

Each end of an interval shows how far the truth may lie on that side. So with the margins p below
the first estimate and q above the second, the difference has the lower margin √(p² + q² - 2ρpq),
where ρ is the correlation of the estimates (Zou, 2007). The upper margin takes the other two.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from hdvar._support.numerics import Array

_FARTHEST_Z = 7.0  # beyond which 1 - α, and so an interval, has few digits left


@dataclass(frozen=True)
class Difference:
    """The differences in σ², τ² and r2, for the first fit less the second."""

    estimates: Array  # (3,)
    errors: Array  # (3,)
    intervals: Callable[[float], Array]  # from α to the (3, 2) ends

    def pvalue(self, row: int) -> float:
        """The least α at which that row's interval leaves out 0."""

        def clearance(z: float) -> float:
            lower, upper = self.intervals(2 * special.ndtr(-z))[row]
            return max(lower, -upper)

        least = 1e-3
        if clearance(least) <= 0:
            return 1.0
        if clearance(_FARTHEST_Z) > 0:
            return float(2 * special.ndtr(-_FARTHEST_Z))
        return float(2 * special.ndtr(-optimize.brentq(clearance, least, _FARTHEST_Z, xtol=1e-4)))


def combined(first: Array, second: Array, correlation: float) -> Array:
    """√(p² + q² - 2ρpq), for two standard errors or two margins p and q."""
    return np.hypot(first - second, np.sqrt(2 * (1 - correlation) * first) * np.sqrt(second))


def mover(estimates: Array, ends: Array, wald_margins: Array, correlation: float) -> Array:
    """The (k, 2) ends of the differences, from two fits' (2, k) estimates and (2, k, 2) ends.

    An impossible estimate counts as the nearest end of its interval. An end that a bound has cut
    short does not show how the estimate varies, so no margin is taken as less than Wald's. The
    result is still kept to the differences that the two intervals allow.
    """
    centres = np.clip(estimates, ends[..., 0], ends[..., 1])
    first, second = np.maximum(np.abs(ends - centres[..., None]), wald_margins[..., None])
    margins = combined(first, second[:, ::-1], correlation)
    least, most = (ends[0] - ends[1, :, ::-1]).T
    unbounded = (centres[0] - centres[1])[:, None] + margins * [-1, 1]
    return unbounded.clip(least[:, None], most[:, None])


def as_shares(ends: Array, centre: float, relative_margin: float) -> Array:
    """The ends of Δ/T, from those of Δ and its estimate, each over the estimate of T.

    T is known to within `relative_margin` of itself, and an end h gains that share of h in
    quadrature. So an end at 0 stays there.
    """
    margins = np.hypot(ends - centre, relative_margin * ends)
    return np.clip(centre + margins * [-1, 1], -1, 1)
