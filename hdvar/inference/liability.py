"""A two-valued outcome's r2 on the scale of a Gaussian liability."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hdvar._support.numerics import Array

# A convention: cases are oversampled beyond this factor, and this many standard errors.
_OVERSAMPLED_BY = 1.25
_OVERSAMPLED_Z = 3


@dataclass(frozen=True)
class Cases:
    """The larger of an outcome's two values counts as a case."""

    control: float
    case: float
    share: float

    @classmethod
    def of(cls, y: Array) -> "Cases | None":
        """The cases of an outcome, or None unless it has exactly two values."""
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
        """Whether the rarer kind is oversampled, by more than chance and by enough to matter."""
        rare, share = (
            (prevalence, self.share) if prevalence <= 0.5 else (1 - prevalence, 1 - self.share)
        )
        return bool(
            share
            > max(_OVERSAMPLED_BY * rare, rare + _OVERSAMPLED_Z * np.sqrt(rare * (1 - rare) / rows))
        )
