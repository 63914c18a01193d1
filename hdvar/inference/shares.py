"""Variances by component, and their shares of the total."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hdvar._support.typing import Array

_FEW_DIRECTIONS = 30


@dataclass(frozen=True)
class Shares:
    """`variances` and `covariance` have the noise first, and then the components."""

    names: list[str]
    sizes: list[int]
    random: list[bool]
    variances: Array
    covariance: Array
    freedom: Array  # for each component, how many directions its variance rests on
    source: str  # the method that estimated them

    def totals(self) -> tuple[float, float, Array]:
        summing = np.array(
            [np.arange(len(self.variances)) == 0, np.arange(len(self.variances)) > 0]
        )
        sigma2, tau2 = summing @ self.variances
        return float(sigma2), float(tau2), summing @ self.covariance @ summing.T

    def row(self, chosen: Array, alpha: float) -> list[float]:
        """τ² and share of the chosen components together, each with its error, and the interval."""
        part = np.append(0.0, chosen)
        tau2, total = part @ self.variances, self.variances.sum()
        share = tau2 / total
        gradient = (part - np.clip(share, 0, 1)) / total
        errors = np.sqrt(np.maximum([g @ self.covariance @ g for g in (part, gradient)], 0))
        ends = _interval(share, errors[1], float(self.freedom @ chosen), alpha)
        return [tau2, errors[0], share, errors[1], *ends]


def _interval(share: float, error: float, freedom: float, alpha: float) -> Array:
    """Wald's, unless the variance rests on so few directions that its estimate is skewed."""
    if freedom >= _FEW_DIRECTIONS or not 0 <= share < 1:
        return share + special.ndtri([alpha / 2, 1 - alpha / 2]) * error
    # The odds, plus what noise adds to them, then vary as a χ².
    odds, level = share / (1 - share), error / (1 - share) ** 2 * np.sqrt(freedom / 2)
    quantiles = special.chdtri(freedom, [alpha / 2, 1 - alpha / 2])
    ends = np.maximum(odds + level * (freedom / quantiles - 1), 0)
    return ends / (1 + ends)
