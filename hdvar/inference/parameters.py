"""The four reported parameters, with their covariance by the delta method."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hdvar._support.typing import Array
from hdvar.inference.estimate import Estimate

NAMES = ("sigma2", "tau2", "snr", "r2")


@dataclass(frozen=True)
class Parameters:
    """Errors and correlations stay in range at scales where a variance would overflow."""

    values: Array
    errors: Array
    correlation: Array

    @classmethod
    def of(cls, estimate: Estimate, unit: float) -> "Parameters":
        sigma2, tau2 = estimate.sigma2, estimate.tau2
        noise, signal = estimate.admissible
        has_snr, has_r2 = sigma2 > 0, sigma2 + tau2 > 0
        values = [
            sigma2,
            tau2,
            tau2 / sigma2 if has_snr else np.nan,
            tau2 / (sigma2 + tau2) if has_r2 else np.nan,
        ]
        ratio = np.array([-signal, noise])
        gradient = np.array(
            [
                [1, 0],
                [0, 1],
                ratio / noise**2 if has_snr else [np.nan] * 2,
                ratio / (noise + signal) ** 2 if has_r2 else [np.nan] * 2,
            ]
        )
        covariance = gradient @ estimate.covariance @ gradient.T
        errors = np.sqrt(np.maximum(np.diag(covariance), 0))
        products = np.outer(errors, errors)
        correlation = covariance / np.where(products == 0, 1, products)
        return cls(np.array(values) * units(unit), errors * units(unit), correlation)

    @property
    def covariance(self) -> Array:
        with np.errstate(over="ignore", under="ignore"):
            return self.correlation * np.outer(self.errors, self.errors)

    @property
    def z(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.values / self.errors

    @property
    def pvalues(self) -> Array:
        return 2 * special.ndtr(-np.abs(self.z))

    def wald(self, alpha: float) -> Array:
        margin = -special.ndtri(alpha / 2) * self.errors
        return np.column_stack([self.values - margin, self.values + margin])


def units(unit: float) -> Array:
    return np.array([unit, unit, 1.0, 1.0])
