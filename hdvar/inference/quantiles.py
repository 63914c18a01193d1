"""Bounded intervals from quantiles of log σ², widened for what a Gaussian model leaves out.

The quantiles show how much is lost by not knowing the signal: they are the adaptive estimator's
posterior, or follow from least squares' degrees of freedom. Margins are joined in quadrature. The
constants were set by the studies `real_outcomes` and `coverage`.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from hdvar._support.numerics import Array
from hdvar.exceptions import NotIdentifiedError
from hdvar.inference.estimate import Estimate, SamplingCov
from hdvar.inference.intervals import all_four, variance_bound
from hdvar.inference.robust import RobustCov
from hdvar.solvers.statistics import CrossValidation, Spectrum

SCORES = np.linspace(0, 4, 17)  # the normal scores at which the quantiles are kept
_TAIL = 0.4  # of α, which each quantile cuts off
_SEEN_TAILS = 1.5  # the weight of the kurtosis in a lower margin
_FADING_ROWS = 100


def quantiles(values: Array, weights: Array, scores: Array) -> Array:
    """The quantiles Φ(scores) of weighted values, each of which stands at its weight's middle."""
    matters = np.flatnonzero(weights > 1e-12)
    order = matters[np.argsort(values[matters])]
    middles = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(special.ndtr(scores), middles, values[order])


@dataclass(frozen=True, kw_only=True)
class QuantileCov(RobustCov):
    """Its own fields have no units, so they hold however the estimate is scaled."""

    margins: Array  # (2, SCORES): from log σ̂² down to the quantiles, and up to them
    kurtosis: float  # k, the excess of the left-out residuals
    unseen_variance: float  # u²

    @classmethod
    def of(cls, robust: SamplingCov, margins: Array, cv: CrossValidation) -> "QuantileCov":
        """u² = {k/2 + 2/(1 + n/100) + 8 clip(g² - 6/n, 0, 1)}/n + (H/CV)²/2, for the skewness g.

        Nearly all that the quantiles miss on real data lies above them, since a small sample
        lacks the far tail of the noise. u is the relative error that this leaves in σ̂².
        """
        n, error = cv.rows, max(cv.error, 1e-150)
        kurtosis = max(cv.fourth_moment / error**2 - 3, 0.0)
        skewed = np.clip(max(cv.skewness**2, cv.outcome_skewness**2) - 6 / n, 0, 1)
        unseen = (kurtosis / 2 + 2 / (1 + n / _FADING_ROWS) + 8 * skewed) / n
        unseen += (cv.leverage_excess / error) ** 2 / 2
        return cls(**vars(robust), margins=margins, kurtosis=kurtosis, unseen_variance=unseen)

    def bounded(self, fit: Estimate, n: int, alpha: float, spectrum: Spectrum | None) -> Array:
        """If the signal were known, log σ̂² would have the variance (2 + k)/n.

        That of log(σ̂²/T₁) would be at most (4r2 + k r2 + κ)/n, for the signal's fourth cumulant
        κ. Each margin joins one of these to a quantile's, and an upper one to
        max(CV, σ̂²) expm1(zu).
        """
        noise = min(fit.sigma2, 1.0)
        r2 = 1 - noise
        z = -special.ndtri(alpha / 2)
        below, above = (np.interp(-special.ndtri(_TAIL * alpha), SCORES, k) for k in self.margins)
        unseen = max(self.bound, noise) * np.expm1(z * self.unseen_variance**0.5)
        top = max(variance_bound(self.bound, self.bound_df, alpha), fit.sigma2)

        def ends(value: float, variances: list[float], added: float) -> tuple[float, float]:
            down, up = np.hypot([below, above], z * np.sqrt(variances))
            return value * np.exp(-down), min(value + np.hypot(value * np.expm1(up), added), top)

        tails = _SEEN_TAILS * self.kurtosis
        of_signal = max(self.total_cumulant - self.kurtosis * noise**2, 0.0)
        of_share = (4 * r2 + tails * r2 + of_signal) / n
        # An unseen tail would raise T₁ too, and so moves the share less.
        least, most = np.minimum(ends(noise, [of_share] * 2, unseen * (1 - noise / 2)), 1.0)
        if most == 1 and spectrum is not None:
            with suppress(NotIdentifiedError):
                most = max(1 - self._r2_floor(spectrum, alpha / 2), noise)

        # τ² is r2 times the total, whose logarithm's variance includes its covariance with r̂2's.
        total = z * np.sqrt((2 + 4 * noise + self.total_cumulant) / n)
        low, high = 1 - most, 1 - least
        tau2 = (
            max(r2 - np.hypot(r2 - low, low * np.expm1(-total)), 0.0) if low else 0.0,
            r2 + np.hypot(high - r2, high * np.expm1(total)),
        )
        return all_four(ends(fit.sigma2, [(2 + tails) / n, 2 / n], unseen), tau2, (least, most))
