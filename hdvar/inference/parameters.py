"""The four reported parameters, with their covariance by the delta method."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hdvar._support.numerics import Array
from hdvar.inference.estimate import Estimate

NAMES = ("sigma2", "tau2", "snr", "r2")


@dataclass(frozen=True)
class Parameters:
    """Errors and correlations stay in range at scales where a variance would overflow."""

    values: Array
    errors: Array
    correlation: Array

    @classmethod
    def of(cls, estimate: Estimate, variance: float) -> "Parameters":
        """Add snr = τ²/σ² and r2 = τ²/(σ² + τ²), by the delta method. `variance` is T₁.

        The gradient is taken with 0 in place of a negative estimate.
        """
        values = parameter_values(estimate, variance)
        noise, signal = estimate.admissible
        ratio = np.array([-signal, noise])
        undefined = [np.nan] * 2
        of_snr = undefined if np.isnan(values[2]) else ratio / noise**2
        of_r2 = undefined if np.isnan(values[3]) else ratio / (noise + signal) ** 2
        gradient = np.array([[1, 0], [0, 1], of_snr, of_r2])
        covariance = gradient @ estimate.cov.matrix @ gradient.T
        errors = np.sqrt(np.maximum(np.diag(covariance), 0))
        products = np.outer(errors, errors)
        correlation = covariance / np.where(products == 0, 1, products)
        return cls(np.array(values), errors * units(variance), correlation)

    @property
    def covariance(self) -> Array:
        with np.errstate(over="ignore", under="ignore"):
            return self.correlation * np.outer(self.errors, self.errors)

    @property
    def z(self) -> Array:
        """Each estimate over its standard error."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.values / self.errors

    @property
    def pvalues(self) -> Array:
        """The two-sided p-values, 2Φ(-|z|)."""
        return 2 * special.ndtr(-np.abs(self.z))

    def wald(self, alpha: float) -> Array:
        """The (4, 2) ends, estimate ± z(α/2) standard errors."""
        margin = -special.ndtri(alpha / 2) * self.errors
        return np.column_stack([self.values - margin, self.values + margin])


def parameter_values(estimate: Estimate, variance: float) -> tuple[float, float, float, float]:
    """σ², τ², the SNR and r2, in the caller's units. A ratio needs a positive denominator."""
    sigma2, tau2 = float(estimate.sigma2), float(estimate.tau2)
    snr = tau2 / sigma2 if sigma2 > 0 else np.nan
    r2 = tau2 / (sigma2 + tau2) if sigma2 + tau2 > 0 else np.nan
    return sigma2 * variance, tau2 * variance, snr, r2


def units(variance: float) -> Array:
    """What each parameter is multiplied by, to take it from T₁ = 1 to the caller's units."""
    return np.array([variance, variance, 1.0, 1.0])
