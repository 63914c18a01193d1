"""EigenPrism, of Janson, Barber and Candès: the weights of least worst-case variance."""

import numpy as np
from scipy import optimize

from hdvar._support.typing import Array
from hdvar.design.regression import Regression
from hdvar.design.summaries import Spectrum
from hdvar.inference.checks import Check
from hdvar.inference.estimate import (
    TOTAL4,
    Estimate,
    conditional_law,
    covariance_at,
    require_uneven,
)
from hdvar.inference.scrutiny import Scrutiny
from hdvar.methods import reml
from hdvar.methods.method import Method, Request


def minimax_weights(spectrum: Spectrum, target: tuple[int, int]) -> tuple[Array, float]:
    """Minimize max(Σw², Σw²ℓ²) subject to (Σw, Σwℓ) = target, through its dual."""
    ell, counts = spectrum.eigenvalues, spectrum.counts
    constraints = np.array([np.ones_like(ell), ell])

    def weights_at(mix: float) -> Array:
        scaled = constraints / (1 - mix + mix * ell**2)
        return np.linalg.solve((scaled * counts) @ constraints.T, target) @ scaled

    def dual_slope(mix: float) -> float:
        return float(counts @ (weights_at(mix) ** 2 * (ell**2 - 1)))

    last = 1 - 1e-10  # at 1, a zero eigenvalue would divide by zero
    if dual_slope(0.0) <= 0:
        mix = 0.0
    elif dual_slope(last) >= 0:
        mix = last
    else:
        mix = optimize.brentq(dual_slope, 0.0, last, xtol=1e-15)
    weights = weights_at(mix)
    return weights, float(max(counts @ weights**2, counts @ (weights * ell) ** 2))


def estimate(spectrum: Spectrum) -> Estimate:
    require_uneven(spectrum)
    noise_weights, noise_bound = minimax_weights(spectrum, (1, 0))
    signal_weights, signal_bound = minimax_weights(spectrum, (0, 1))

    # The method bounds each variance but not the covariance, so the two bounds are
    # joined by the estimates' conditional correlation.
    fitted = reml.estimate(spectrum)
    conditional = covariance_at(
        conditional_law(spectrum, noise_weights, signal_weights), fitted.sigma2, fitted.tau2
    )
    correlation = conditional[0, 1] / np.sqrt(conditional[0, 0] * conditional[1, 1])
    both = correlation * np.sqrt(noise_bound * signal_bound)
    law = 2 * np.outer([noise_bound, both, signal_bound], TOTAL4)
    return Estimate(
        float(noise_weights @ spectrum.energies),
        float(signal_weights @ spectrum.energies),
        covariance_at(law, 1.0, 0.0),
        law,
        weights=noise_weights,
    )


class EigenPrism(Method):
    name = "eigenprism"
    cov_types = ("worst case",)

    def estimate(self, data: Regression, request: Request, spectral: bool) -> Estimate:
        return estimate(data.spectrum())

    def checks(self, fit: Scrutiny) -> list[Check]:
        return fit.even_signal() + fit.in_range(total=True)
