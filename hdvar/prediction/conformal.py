"""Intervals for a new observation, from the residuals of rows that were left out.

Each residual eᵢ is divided by sᵢ = √(1 + κvᵢ), where σ²vᵢ is the mean squared error that the model
gives the prediction of its mean. A new row's error, divided in the same way, is about as likely to
have any rank among those scores. So a quantile of the scores covers it, whether or not the noise is
Gaussian or the signal even.

The model says κ = 1. On real data an unusual row may be far harder to predict than that, or no
harder than the rest, so κ is fitted.
"""

import math
from dataclasses import dataclass

import numpy as np

from hdvar._support.numerics import Array

_SLOPES = np.geomspace(1 / 16, 16, 33)  # the κ that are tried, as set by the study `predictions`


def spread(variances: Array, slope: float) -> Array:
    """s = √(1 + κv). Rounding may leave a v just below 0."""
    return np.sqrt(1 + slope * np.maximum(variances, 0))


@dataclass(frozen=True)
class Scores:
    values: Array  # |eᵢ|/sᵢ, in ascending order
    df: float  # ν, how many independent rows they are worth
    slope: float  # κ

    @classmethod
    def of(cls, residuals: Array, variances: Array | None, df: float) -> "Scores":
        """Score the eᵢ and vᵢ of all the rows. Without the vᵢ, κ is 0.

        κ minimizes mean(log s) + log mean(|e|/s), which is the likelihood of Laplace errors.
        """
        errors = np.abs(residuals)
        slope = 0.0
        if variances is not None:
            used = np.isfinite(errors + variances)
            errors = errors[used]
            variances = variances[used]
            spreads = (spread(variances, each) for each in _SLOPES)
            losses = [
                np.exp(np.log(s).sum() / max(len(s), 1)) * np.sum(errors / s) for s in spreads
            ]
            # Where the rows cannot tell, as when all the vᵢ are equal, the model's κ stands.
            is_flat = np.ptp(losses) <= 1e-6 * max(losses)
            slope = 1.0 if is_flat else float(_SLOPES[np.argmin(losses)])
            errors = errors / spread(variances, slope)
        values = np.sort(errors[np.isfinite(errors)])
        return cls(values, min(df, len(values)), slope)

    def quantile(self, alpha: float) -> float:
        """The score of rank ⌈(1 - α) n (1 + 1/ν)⌉, or infinity if (1 - α)(n + 1) is over n.

        For independent rows that is ⌈(1 - α)(n + 1)⌉. Rows that share noise show less of the tail.
        """
        n = len(self.values)
        if n < fewest_rows(alpha):
            return np.inf
        return float(self.values[min(math.ceil((1 - alpha) * (n + n / self.df) - 1e-9), n) - 1])


def fewest_rows(alpha: float) -> int:
    """The least n with (1 - α)(n + 1) ≤ n."""
    return math.ceil(1 / alpha - 1 - 1e-9)
