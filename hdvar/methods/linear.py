"""Estimators of the form σ̂² = Σwz², with their covariance conditional on X."""

from typing import Any

from hdvar._support.typing import Array
from hdvar.design.summaries import Spectrum
from hdvar.inference.estimate import Estimate, conditional_law, covariance_at
from hdvar.methods import reml


def from_weights(spectrum: Spectrum, weights: Array, **extra: Any) -> Estimate:
    sigma2 = float(weights @ spectrum.energies)
    law = conditional_law(spectrum, weights, 1 / spectrum.n - weights)
    fitted = reml.estimate(spectrum)
    covariance = covariance_at(law, fitted.sigma2, fitted.tau2)
    return Estimate(sigma2, 1 - sigma2, covariance, law, weights=weights, **extra)


def from_statistic(
    spectrum: Spectrum, shares: Array, noise: float, signal: float, **extra: Any
) -> Estimate:
    """Solve T₁ = σ² + τ² with T₂ = mean(shares z²), whose mean is noise σ² + signal τ²."""
    return from_weights(spectrum, (signal - shares) / (spectrum.n * (signal - noise)), **extra)
