"""The variances behind the bounded intervals of the ridge path and of robust fits.

A z-test needs the variance at the hypothesis, which is larger for a larger σ². But the
weights were chosen for the σ² that was found, and other weights would suit one far above
it. So the variance grows with the hypothesis only up to a limit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from hdvar.inference.estimate import Allowance, Estimate
from hdvar.inference.parameters import Parameters

_MOST_STRETCH = 2.0


def chance_ceiling(value: float, degrees_of_freedom: float, alpha: float) -> float:
    """An upper bound on a variance, made loose enough to cost next to no coverage."""
    return float(value * degrees_of_freedom / special.chdtri(degrees_of_freedom, 1 - alpha / 20))


@dataclass(frozen=True)
class StretchedVariances:
    estimate: Estimate
    allowance: Allowance
    n: int

    def _stretch(self, sigma2: Any) -> Any:
        base = max(self.estimate.sigma2, self.estimate.sigma2_error, 1e-300)
        return np.clip(sigma2, base, _MOST_STRETCH * base) / base

    def _around(self, variance: float, known: Any, at: float, hypothesis: Any, total: float) -> Any:
        """`known` gives the part of a variance whose form is known. The rest is stretched."""
        gap = self.allowance.gap_variance
        rest, stretch = max(variance - known(at, 1.0) - gap, 0.0), self._stretch(hypothesis * total)
        return known(hypothesis, stretch) + rest * stretch + gap

    def noise(self, sigma2: Any) -> Any:
        def known(value: Any, stretch: Any) -> Any:
            return (2 * value**2 + self.allowance.noise_cumulant * stretch**2) / self.n

        at = min(self.estimate.admissible[0], 1.0)
        return self._around(self.estimate.covariance[0, 0], known, at, sigma2, 1.0)

    def share(self, share: Any) -> Any:
        """Of σ² over the total."""

        def known(value: Any, stretch: Any) -> Any:
            noise = self.allowance.noise_cumulant * stretch**2
            signal = np.maximum(self.allowance.total_cumulant - noise, 0)
            tails = noise * (1 - value) ** 2 + signal * value**2
            return (4 * value**2 * (1 - value) + tails) / self.n

        noise, signal = self.estimate.admissible
        variance = Parameters.of(self.estimate, 1.0).errors[3] ** 2
        if self.estimate.sigma2 < 0 or self.estimate.tau2 < 0:
            # The delta method divides by a total that clipping has inflated.
            variance *= (noise + signal) ** 2
        total = self.estimate.sigma2 + self.estimate.tau2
        return self._around(variance, known, noise / (noise + signal), share, total)

    def signal(self, tau2: Any) -> Any:
        """A smaller τ² means a larger σ², and a larger one varies more itself."""
        noise, signal = self.estimate.admissible
        lower = self.noise(np.maximum(noise + signal - tau2, noise)) - self.noise(noise)
        higher = 2 * np.maximum(tau2**2 - signal**2, 0) / self.n
        return self.estimate.covariance[1, 1] + lower + higher
