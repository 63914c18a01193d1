"""Profile-likelihood intervals for several variances, from a few numbers that a fit keeps.

A true profile would cost a search over n × n matrices for each end of each interval, and a saved
result could not give it. So the likelihood is approximated around its maximum θ̂, where V is V̂.

The statistic yᵀV̂⁻¹KₖV̂⁻¹y has the mean ξₖ = Σₗ Iₖₗθₗ, with Iₖₗ = tr(V̂⁻¹KₖV̂⁻¹Kₗ). By Satterthwaite's
approximation it is a scaled χ² with νₖ = ξ̂ₖ²/Iₖₖ degrees of freedom. Let rₖ be the signed root of
that χ²'s deviance, and R the statistics' correlation matrix. The deviance is then taken as

    rᵀR⁻¹r + Σ gₖθₖ ξ̂ₖ/ξₖ,

where g is its true gradient at θ̂, which is 0 except for a variance on the boundary. This has the
true slope and expected curvature at θ̂, and the skewness that few levels give.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import optimize, special

from hdvar._support.numerics import Array
from hdvar.inference.information import inverse
from hdvar.inference.intervals import Interval, all_four

WithGradient = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True)
class ComponentLikelihood:
    """Each array has the noise first, and then the components."""

    theta: Array  # θ̂
    information: Array  # I
    gradient: Array  # g

    def rescaled(self, scales: Array) -> "ComponentLikelihood":
        """The same likelihood, for the parameters θ times `scales`."""
        information = self.information / np.outer(scales, scales)
        return ComponentLikelihood(self.theta * scales, information, self.gradient / scales)

    @cached_property
    def _sizes(self) -> Array:
        """The roots of the information's diagonal, √Iₖₖ."""
        return np.sqrt(np.diag(self.information))

    @cached_property
    def _precision(self) -> Array:
        """The inverse of the statistics' correlation matrix, R⁻¹."""
        return inverse(self.information / np.outer(self._sizes, self._sizes), floor=1e-14)

    @property
    def covariance(self) -> Array:
        """The covariance of θ̂, which is the inverse of the expected information I/2."""
        return 2 * self._precision / np.outer(self._sizes, self._sizes)

    @property
    def satterthwaite_df(self) -> Array:
        """The degrees of freedom of each variance, νₖ = (Iθ)ₖ²/Iₖₖ."""
        return (self.information @ self.theta / self._sizes) ** 2

    def deviance(self, theta: Array) -> tuple[float, Array]:
        """The deviance above its least value, and its gradient."""
        positive = np.maximum(self.information, 0)
        fitted = positive @ self.theta
        ratios = np.maximum(positive @ theta / fitted, 1e-30)
        logs = np.log(ratios)
        near = np.abs(logs) < 1e-5
        roots = np.where(near, logs, np.sign(logs) * np.sqrt(np.abs(2 * (logs + np.expm1(-logs)))))
        slopes = np.where(near, 1.0, -np.expm1(-logs) / np.where(near, 1.0, roots))
        weights = np.sqrt(self.satterthwaite_df / 2)
        solved = self._precision @ (weights * roots)
        boundary = self.gradient * theta / ratios
        by_log = 2 * solved * weights * slopes - boundary
        value = float(solved @ (weights * roots) + boundary.sum())
        return value, (by_log / (ratios * fitted)) @ positive + self.gradient / ratios

    def interval(
        self, part: Array, alpha: float, is_share: bool, inflation: float = 1.0
    ) -> Interval:
        """The range of Σθ over the mask `part`, or of its share, where the deviance is ≤ χ²₁(α).

        `inflation` multiplies that limit, for a variance that the likelihood understates.
        """
        limit = float(special.chdtri(1, alpha)) * inflation
        levels = np.sqrt(self.satterthwaite_df) / self._sizes
        # The search is in log(1 + θ/level), in which the deviance is nearly quadratic.
        steps = np.minimum(np.sqrt(np.diag(self.covariance)) / (levels + self.theta), 1.0)
        # As each ν is at least 1, the deviance has passed its limit by the farthest point.
        start = np.log1p(self.theta / levels) / steps
        farthest = (limit + 3) / steps

        def at(point: Array) -> tuple[Array, Array]:
            # With no variance at all there would be no share.
            theta = levels * np.expm1(np.clip(point, 1e-30, farthest) * steps)
            return theta, (theta + levels) * steps

        def room(point: Array) -> tuple[float, Array]:
            theta, slopes = at(point)
            value, gradient = self.deviance(theta)
            return 1 - value / limit, -gradient * slopes / limit

        # A share rises with the ratio of the part to the rest. Offsets keep the logarithms finite.
        rest = (1 - part) * is_share
        offset = float(np.sqrt(max(part @ self.covariance @ part, 1e-300)))

        def objective(point: Array, sign: float) -> tuple[float, Array]:
            theta, slopes = at(point)
            above, below = part @ theta, rest @ theta
            if is_share:
                above, below = above + offset * (above + below), below + offset * (above + below)
                gradient = (part + offset) / above - (rest + offset) / below
                return sign * np.log(above / below) / unit, sign * gradient * slopes / unit
            above += offset
            return sign * np.log(above) / unit, sign * part * slopes / above / unit

        unit = offset / (part @ self.theta + offset)
        ends = []
        for sign in (1.0, -1.0):
            extreme = _constrained_minimum(partial(objective, sign=sign), room, start, farthest)
            theta = np.where(extreme < 1e-7, 0, at(extreme)[0])
            ends.append(float(part @ theta / (theta.sum() if is_share else 1)))
        return ends[0], ends[1]

    def totals(self, alpha: float) -> Array:
        """The (4, 2) ends for σ², τ² = Στₖ², the SNR and r2."""
        noise = np.eye(len(self.theta))[0]
        sigma2, tau2 = (self.interval(part, alpha, is_share=False) for part in (noise, 1 - noise))
        return all_four(sigma2, tau2, self.interval(noise, alpha, is_share=True))


def _constrained_minimum(
    objective: WithGradient, room: WithGradient, start: Array, farthest: Array
) -> Array:
    """The x in [0, farthest] with the least objective and room(x) ≥ 0, which `start` has.

    Where the deviance is steep SLSQP can leap out and not return. It then gets a trust region.
    """
    point = start
    radius = np.inf
    sides = np.vstack([np.eye(len(start)), -np.eye(len(start))])
    for _ in range(40):
        # Not as `bounds`, which an older SciPy oversteps by rounding, and then warns of.
        edges = np.append(-np.maximum(point - radius, 0), np.minimum(point + radius, farthest))
        constraints = [
            {"type": "ineq", "fun": lambda x: room(x)[0], "jac": lambda x: room(x)[1]},
            {"type": "ineq", "fun": lambda x, e=edges: sides @ x + e, "jac": lambda x: sides},
        ]
        options = {"ftol": 1e-12, "maxiter": 300}
        candidate = optimize.minimize(
            objective, point, method="SLSQP", jac=True, constraints=constraints, options=options
        ).x
        if not (
            room(candidate)[0] > -1e-5 and objective(candidate)[0] <= objective(point)[0] + 1e-6
        ):
            radius = min(radius, 1.0) / 2
        elif np.abs(candidate - point).max() < 0.99 * radius:
            return candidate
        else:
            point = candidate
            radius = 1.5 * radius
    return point
