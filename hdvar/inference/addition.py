"""What a set of predictors adds to others: Δ = σ² without it - σ² with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from hdvar.inference.bounded import accepted


@dataclass(frozen=True)
class Addition:
    name: str
    share: float  # Δ, over the outcome's variance
    variance: float
    null_variance: float
    slope: float  # the least by which the variance grows with Δ
    pvalue: float

    def interval(self, alpha: float) -> tuple[float, float]:
        def variance(hypothesis: Any) -> Any:
            moved = self.variance + self.slope * (hypothesis - max(self.share, 0.0))
            return np.maximum(moved, min(self.null_variance, self.variance))

        return accepted(
            self.share, variance, float(special.chdtri(1, alpha)), max(2.0, 2 * self.share)
        )


def upper_tail(value: float, mean: float, variance: float, third: float) -> float:
    """By the shifted χ² that has a quadratic form's first three cumulants."""
    z, skew = (value - mean) / np.sqrt(variance), third / variance**1.5
    if skew < 1e-3:
        return float(special.ndtr(-z))
    freedom = 8 / skew**2
    return float(stats.chi2.sf(freedom + z * np.sqrt(2 * freedom), freedom))
