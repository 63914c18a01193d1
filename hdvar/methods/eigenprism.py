"""EigenPrism, of Janson, Barber and Candès: the weights of least worst-case variance."""

import numpy as np
from scipy import optimize

from hdvar._support.numerics import Array
from hdvar.inference import checks
from hdvar.inference.estimate import Estimate
from hdvar.inference.gaussian import TOTAL4, GaussianCov, conditional_cov, covariance_at
from hdvar.methods import reml
from hdvar.methods.method import Method
from hdvar.solvers.statistics import Spectrum


def minimax_weights(spectrum: Spectrum, target: tuple[int, int]) -> tuple[Array, float]:
    """The w that minimizes M = max(Σw², Σw²ℓ²) with (Σw, Σwℓ) = target, by its dual, and M."""
    ell = spectrum.eigenvalues
    counts = spectrum.counts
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
    """Σwz² with the target (1, 0) for σ², and (0, 1) for τ². Each variance is at most 2MT₁²."""
    spectrum.require_identified()
    noise_weights, noise_bound = minimax_weights(spectrum, (1, 0))
    signal_weights, signal_bound = minimax_weights(spectrum, (0, 1))

    # The method bounds each variance but not the covariance, so the two bounds are
    # joined by the estimates' conditional correlation.
    fitted = reml.from_spectrum(spectrum)
    conditional = covariance_at(
        conditional_cov(spectrum, noise_weights, signal_weights), fitted.sigma2, fitted.tau2
    )
    correlation = conditional[0, 1] / np.sqrt(conditional[0, 0] * conditional[1, 1])
    both = correlation * np.sqrt(noise_bound * signal_bound)
    bounds = spectrum.inflation * np.array([noise_bound, both, signal_bound])
    cov = GaussianCov.at(2 * np.outer(bounds, TOTAL4), 1.0, 0.0)
    sigma2, tau2 = (
        float(weights @ spectrum.squares) for weights in (noise_weights, signal_weights)
    )
    return Estimate(sigma2, tau2, cov, weights=noise_weights)


METHOD = Method(
    "eigenprism",
    lambda solver, request: estimate(solver.spectrum()),
    cov_types=("worst case",),
    checks=(checks.even_signal, checks.in_range, checks.total_in_range),
    refuses_dependence="its guarantee holds only for independent rows",
    fits_line=True,
)
