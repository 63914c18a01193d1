"""Sampling covariances under Gaussian noise, which are known at every σ² and τ².

Var σ̂², Cov(σ̂², τ̂²) and Var τ̂² are each a polynomial aσ⁴ + bσ²τ² + cτ⁴. So such a covariance
is a (3, 3) array, with a row (a, b, c) for each of the three.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from hdvar._support.numerics import Array
from hdvar.inference.estimate import Estimate, SamplingCov
from hdvar.inference.intervals import all_four, invert_wald_test, variance_bound
from hdvar.solvers.statistics import Spectrum

SIGMA4 = np.array([1.0, 0.0, 0.0])
TAU4 = np.array([0.0, 0.0, 1.0])
TOTAL4 = np.array([1.0, 2.0, 1.0])  # (σ² + τ²)²


def covariance_at(polynomials: Array, sigma2: Any, tau2: Any) -> Array:
    """The (2, 2) matrix at a point, or (2, 2, k) at k points."""
    noise, both, signal = polynomials @ np.array([sigma2**2, sigma2 * tau2, tau2**2])
    return np.array([[noise, both], [both, signal]])


def conditional_cov(spectrum: Spectrum, noise_weights: Array, signal_weights: Array) -> Array:
    """2Σww'v² with v = σ² + τ²ℓ, for σ̂² = Σwz² and τ̂² = Σw'z². It holds X fixed, and not β.

    With a quadrature it gains what the probes leave in Σwv and Σw'v.
    """
    ell = spectrum.eigenvalues
    products = np.array([noise_weights**2, noise_weights * signal_weights, signal_weights**2])
    polynomials = (
        2 * (products * spectrum.counts) @ np.array([np.ones_like(ell), 2 * ell, ell**2]).T
    )
    if spectrum.quadrature:
        terms = np.array([w * power for w in (noise_weights, signal_weights) for power in (1, ell)])
        blocks = spectrum.probe_cov(terms).reshape(2, 2, 2, 2)[[0, 0, 1], :, [0, 1, 1]]
        polynomials += np.c_[blocks[:, 0, 0], blocks[:, 0, 1] + blocks[:, 1, 0], blocks[:, 1, 1]]
    return polynomials


def residual_cov(noise_variance: Array, n: int) -> Array:
    """The covariance of σ̂² and T₁ - σ̂², from Var σ̂², if σ̂² is unbiased for any Σ and β.

    For any such estimator Cov(σ̂², T₁) = 2σ⁴/n, and Var T₁ = 2(σ² + τ²)²/n.
    """
    shared = 2 * SIGMA4 / n
    return np.array(
        [noise_variance, shared - noise_variance, noise_variance + 2 * TOTAL4 / n - 2 * shared]
    )


@dataclass(frozen=True, kw_only=True)
class GaussianCov(SamplingCov):
    """Its intervals invert a Wald test that takes the variance at the hypothesis.

    The total σ² + τ² stays at T₁. Where νσ̂²/σ² is exactly χ², that gives the interval for σ².
    """

    polynomials: Array
    df_resid: int | None = None  # ν

    @classmethod
    def at(
        cls, polynomials: Array, sigma2: float, tau2: float, df_resid: int | None = None
    ) -> "GaussianCov":
        """The covariance with its matrix taken at this point, or at 0 for a negative variance."""
        matrix = covariance_at(polynomials, max(sigma2, 0.0), max(tau2, 0.0))
        return cls(matrix, polynomials=polynomials, df_resid=df_resid)

    def bounded(self, fit: Estimate, n: int, alpha: float, spectrum: Spectrum | None) -> Array:
        # No part can exceed the total. That matters only where the test would never reject.
        top = variance_bound(1.0, n, alpha)
        total = fit.sigma2 + fit.tau2
        sigma2 = invert_wald_test(fit.sigma2, self._noise_variance, alpha, top)
        if self.df_resid:
            quantiles = special.chdtri(self.df_resid, [alpha / 2, 1 - alpha / 2])
            sigma2 = tuple(fit.sigma2 * self.df_resid / quantiles)
        share = (0.0, 1.0)
        if total > 0:
            share = invert_wald_test(fit.sigma2 / total, self._share_variance, alpha, 1.0)
        return all_four(
            sigma2, invert_wald_test(fit.tau2, self._signal_variance, alpha, top), share
        )

    def _noise_variance(self, sigma2: Any) -> Any:
        """Var σ̂² at (σ², 1 - σ²)."""
        return covariance_at(self.polynomials, sigma2, np.maximum(1 - sigma2, 0))[0, 0]

    def _signal_variance(self, tau2: Any) -> Any:
        """Var τ̂² at (1 - τ², τ²)."""
        return covariance_at(self.polynomials, np.maximum(1 - tau2, 0), tau2)[1, 1]

    def _share_variance(self, share: Any) -> Any:
        """Var{(1 - s)σ̂² - sτ̂²}, which is the delta method's for the noise's share s."""
        (a, b), (_, c) = covariance_at(self.polynomials, share, 1 - share)
        return (1 - share) ** 2 * a - 2 * share * (1 - share) * b + share**2 * c
