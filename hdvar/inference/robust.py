"""Standard errors that allow for heavy tails and unequal noise, and their bounded intervals.

Both show in the leave-one-out residuals of ridge regression. The outcome's own distribution
would hide them when the signal is strong.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from hdvar._support.numerics import Array
from hdvar.exceptions import NotIdentifiedError
from hdvar.inference import likelihood_ratio
from hdvar.inference.estimate import Estimate, SamplingCov
from hdvar.inference.intervals import all_four, invert_wald_test, variance_bound
from hdvar.inference.parameters import Parameters
from hdvar.inference.signal import r2_lower_bound
from hdvar.solvers.statistics import CrossValidation, Spectrum

_MOST_GROWTH = 2.0  # of the extrapolated variance, as set by the study `real_outcomes`


@dataclass(frozen=True, kw_only=True)
class PlugInCov(SamplingCov):
    """A covariance that is known only at the estimate, and is extrapolated for its intervals.

    An inverted Wald test needs the variance at the hypothesis. Part of that has a known form,
    such as the (2σ⁴ + κ₄)/n of any σ̂². The rest is taken to grow in proportion to σ², but at
    most twofold: the weights suit the σ² that was found, and others would suit a far larger one.
    """

    bound: float  # an estimate of something that σ² cannot exceed
    bound_df: float
    noise_cumulant: float = 0.0  # κ₄
    total_cumulant: float = 0.0  # the outcome's
    leverage_variance: float = 0.0  # what unequal noise adds to Var σ̂²

    def bounded(self, fit: Estimate, n: int, alpha: float, spectrum: Spectrum | None) -> Array:
        total = fit.sigma2 + fit.tau2
        most_noise = variance_bound(self.bound, self.bound_df, alpha)
        noise, signal, share = (
            partial(variance, fit, n)
            for variance in (self._noise_variance, self._signal_variance, self._share_variance)
        )
        # The bound is a share of T₁, and REML's total may be less than that.
        most_share = min(most_noise / min(total, 1.0), 1.0)
        least, most = invert_wald_test(fit.sigma2 / total, share, alpha, most_share)
        if most == 1 and spectrum is not None:
            with suppress(NotIdentifiedError):
                most -= self._r2_floor(spectrum, alpha / 2)

        total_df = max(2 * n / (2 + self.total_cumulant), 1.0)
        most_signal = variance_bound(max(total, 1.0), total_df, alpha)
        low, high = invert_wald_test(fit.tau2, signal, alpha, most_signal)
        # Where r2 is known to be above 0, so is τ², even at the least total that chance allows.
        low = max(low, (1 - most) * total_df / special.chdtri(total_df, alpha / 20))
        sigma2 = invert_wald_test(fit.sigma2, noise, alpha, most_noise)
        return all_four(sigma2, (low, max(low, high)), (min(least, most), most))

    def _r2_floor(self, spectrum: Spectrum, size: float) -> float:
        """What r2 exceeds if a test of signal rejects, or else 0. A robust fit asks both tests."""
        floor = r2_lower_bound(spectrum, size)
        return (
            likelihood_ratio.r2_lower_bound(spectrum, size)
            if self.is_robust and not floor
            else floor
        )

    def _extrapolated(
        self, fit: Estimate, variance: float, known: Any, at: float, hypothesis: Any, sigma2: Any
    ) -> Any:
        """Carry `variance` from the estimate `at` to a hypothesis whose noise is `sigma2`.

        known(h, g) is the part of known form at h, when σ² has grown by the factor g.
        """
        base = max(fit.sigma2, fit.sigma2_error, 1e-300)
        growth = np.clip(sigma2, base, _MOST_GROWTH * base) / base
        rest = max(variance - known(at, 1.0) - self.leverage_variance, 0.0)
        return known(hypothesis, growth) + rest * growth + self.leverage_variance

    def _noise_variance(self, fit: Estimate, n: int, sigma2: Any) -> Any:
        """Var σ̂², of which (2σ⁴ + κ₄)/n is known."""

        def known(value: Any, growth: Any) -> Any:
            return (2 * value**2 + self.noise_cumulant * growth**2) / n

        at = min(fit.admissible[0], 1.0)
        return self._extrapolated(fit, self.matrix[0, 0], known, at, sigma2, sigma2)

    def _share_variance(self, fit: Estimate, n: int, share: Any) -> Any:
        """Var ŝ for the noise's share s. Its known part is {4s²(1 - s) + κ₄(1 - s)² + κ_signal
        s²}/n.
        """

        def known(value: Any, growth: Any) -> Any:
            noise = self.noise_cumulant * growth**2
            signal = np.maximum(self.total_cumulant - noise, 0)
            return (4 * value**2 * (1 - value) + noise * (1 - value) ** 2 + signal * value**2) / n

        noise, signal = fit.admissible
        variance = Parameters.of(fit, 1.0).errors[3] ** 2
        if fit.sigma2 < 0 or fit.tau2 < 0:
            # The delta method divides by a total that clipping has inflated.
            variance *= (noise + signal) ** 2
        at = noise / (noise + signal)
        sigma2 = share * (fit.sigma2 + fit.tau2)
        return self._extrapolated(fit, variance, known, at, share, sigma2)

    def _signal_variance(self, fit: Estimate, n: int, tau2: Any) -> Any:
        """Var τ̂². A smaller τ² means a larger σ², and a larger one adds 2(τ⁴ - τ̂⁴)/n."""
        noise, signal = fit.admissible
        variance = partial(self._noise_variance, fit, n)
        lower = variance(np.maximum(noise + signal - tau2, noise)) - variance(noise)
        return self.matrix[1, 1] + lower + 2 * np.maximum(tau2**2 - signal**2, 0) / n


class RobustCov(PlugInCov):
    """A Gaussian covariance after `make_robust`. Its bound is the cross-validated error."""

    is_robust = is_adjusted = True


def make_robust(fit: Estimate, cv: CrossValidation, n: int, kurtosis: float) -> Estimate:
    """Add the kurtosis correction κ₄/n to Var σ̂², and raise its Gaussian part to at least H².

    Var T₁ gains the outcome's own cumulant over n. Every estimator discounts rows of high
    leverage, and H is their excess error, which may be noise that was missed.
    """
    noise = cv.cumulant
    total = max(kurtosis, cv.cumulant)
    leverage = float(max(cv.leverage_excess**2 - fit.cov.matrix[0, 0], 0.0))
    added = np.diag([noise, total - noise]) / n + leverage * np.array([[1, -1], [-1, 1]])
    cov = RobustCov(
        fit.cov.matrix + added,
        bound=cv.error,
        bound_df=cv.satterthwaite_df,
        noise_cumulant=noise,
        total_cumulant=total,
        leverage_variance=leverage,
    )
    if components := fit.components:
        covariance = components.covariance.copy()
        covariance[0, 0] += added[0, 0]
        components = replace(components, covariance=covariance)
    return replace(fit, cov=cov, components=components)
