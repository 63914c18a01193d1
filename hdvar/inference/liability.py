"""A two-valued outcome's r2 on the scale of a Gaussian liability."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hdvar._support.numerics import Array


@dataclass(frozen=True)
class Cases:
    """The larger of an outcome's two values counts as a case."""

    control: float
    case: float
    share: float

    @classmethod
    def of(cls, y: Array) -> "Cases | None":
        """None unless y has exactly two values."""
        if len(set(y[:16].tolist())) > 2:  # which settles it for most outcomes
            return None
        low, high = y.min(), y.max()
        cases = y == high
        if not (cases | (y == low)).all():
            return None
        return cls(float(low), float(high), float(cases.mean()))

    def liability_factor(self, prevalence: float) -> float:
        """K²(1 - K)²/(φ²P(1 - P)), of Lee, Wray, Goddard and Visscher.

        K is the prevalence, P the share of cases, and φ the normal density at the threshold.
        """
        density = np.exp(-(special.ndtri(prevalence) ** 2) / 2) / np.sqrt(2 * np.pi)
        return float(
            (prevalence * (1 - prevalence) / density) ** 2 / (self.share * (1 - self.share))
        )

    def are_oversampled(self, prevalence: float, rows: int) -> bool:
        """Whether the rarer kind is, by more than chance and by enough to matter."""
        rare, share = (
            (prevalence, self.share) if prevalence <= 0.5 else (1 - prevalence, 1 - self.share)
        )
        return bool(share > max(1.25 * rare, rare + 3 * np.sqrt(rare * (1 - rare) / rows)))
