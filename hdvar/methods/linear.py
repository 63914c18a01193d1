"""Estimators of the form σ̂² = Σwz², with their covariance conditional on X."""

from typing import Any

from hdvar._support.numerics import Array
from hdvar.inference.estimate import Estimate
from hdvar.inference.gaussian import GaussianCov, conditional_cov
from hdvar.methods import reml
from hdvar.solvers.statistics import Spectrum


def from_weights(spectrum: Spectrum, weights: Array, **extra: Any) -> Estimate:
    """σ̂² = Σwz² and τ̂² = T₁ - σ̂², with the covariance 2Σww'v² taken at REML's v."""
    sigma2 = float(weights @ spectrum.squares)
    fitted = reml.from_spectrum(spectrum)
    polynomials = conditional_cov(spectrum, weights, 1 / spectrum.n - weights)
    cov = GaussianCov.at(polynomials, fitted.sigma2, fitted.tau2)
    return Estimate(sigma2, 1 - sigma2, cov, weights=weights, **extra)


def from_statistic(
    spectrum: Spectrum, factors: Array, noise: float, signal: float, **extra: Any
) -> Estimate:
    """Solve T₁ = σ² + τ² with T₂ = mean(factors z²), whose mean is noise σ² + signal τ²."""
    return from_weights(spectrum, (signal - factors) / (spectrum.n * (signal - noise)), **extra)
