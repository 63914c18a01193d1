"""Restricted maximum likelihood (REML), for y ~ N(0, σ²I + τ₁²K₁ + τ₂²K₂ + ...).

With one kernel that is zᵢ ~ N(0, σ² + τ²ℓᵢ), and the spectrum is all that is needed.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.exceptions import NotIdentifiedError
from hdvar.inference import checks
from hdvar.inference.component_likelihood import ComponentLikelihood
from hdvar.inference.estimate import Estimate
from hdvar.inference.likelihood import InformationCov, ProfileLikelihood
from hdvar.inference.likelihood_ratio import mixture_tail
from hdvar.inference.robust import PlugInCov
from hdvar.inference.signal import SignalTest
from hdvar.inference.variance_components import VarianceComponents, collinear
from hdvar.methods import bivariate_reml
from hdvar.methods.average_information import LEAST_NOISE, Maximum, highest_peak
from hdvar.methods.method import RANDOMIZED, SELECT, Method
from hdvar.problem.problem import Design
from hdvar.solvers.solver import Solver
from hdvar.solvers.statistics import Spectrum

# A component that REML finds empty may still hold a signal that favours some directions.
# Its least weight was set by the study `components`.
_LEAST_WEIGHT = 0.05


def estimate(solver: Solver) -> Estimate:
    """The maximum, with the inverse of the expected information as its covariance."""
    if solver.design.kernel_count == 1 and solver.cost("spectrum") <= solver.cost("solves"):
        return from_spectrum(solver.spectrum())
    return solver.cached("reml", lambda: _by_component(solver))


def from_spectrum(spectrum: Spectrum) -> Estimate:
    """REML for one kernel, with the information Σ(1, ℓ)ᵀ(1, ℓ)/(2v²), where v = σ² + τ²ℓ."""

    def compute() -> Estimate:
        spectrum.require_identified()
        profile = ProfileLikelihood(spectrum)
        log_snr = profile.maximum()
        scale = float(profile.scale(log_snr))
        sigma2, tau2 = float(scale * expit(-log_snr)), float(scale * expit(log_snr))

        variances = spectrum.variances(sigma2, tau2)
        scores = np.array([1 / variances, spectrum.eigenvalues / variances])
        (a, b), (_, c) = (scores * spectrum.counts) @ scores.T / 2
        matrix = np.array([[c, -b], [-b, a]]) / (a * c - b * b)
        weights = matrix[0] @ scores / (2 * variances)
        matrix += spectrum.probe_cov(matrix @ scores / 2)
        return Estimate(sigma2, tau2, InformationCov(matrix), from_likelihood=True, weights=weights)

    return spectrum.cached("reml", compute)


def _by_component(solver: Solver) -> Estimate:
    """REML for several kernels, with the information tr(KₖV⁻¹KₗV⁻¹)/2."""
    peak = maximum(solver)
    information = solver.likelihood().information(peak.theta)
    sigma2 = peak.theta[0] if peak.theta[0] > 1.5 * LEAST_NOISE else 0.0
    theta = np.append(sigma2, peak.theta[1:])
    gradient = np.where(theta > 0, 0.0, np.maximum(peak.gradient, 0))
    likelihood = ComponentLikelihood(theta, information, gradient)
    fit = from_components(
        solver.design, theta, likelihood.covariance, likelihood.satterthwaite_df[1:], "reml"
    )
    assert fit.components is not None
    components = replace(fit.components, likelihood=likelihood)
    return replace(fit, components=components, likelihood=likelihood, converged=peak.converged)


def from_components(
    design: Design, theta: Array, covariance: Array, df: Array, source: str
) -> Estimate:
    """σ̂² = θ₀ and τ̂² = θ₁ + θ₂ + ..., from θ and its (k + 1, k + 1) covariance."""
    summing = np.array([np.arange(len(theta)) == 0, np.arange(len(theta)) > 0])
    sigma2, tau2 = map(float, summing @ theta)
    cov = PlugInCov(summing @ covariance @ summing.T, bound=max(sigma2, 1.0), bound_df=design.n)
    components = VarianceComponents.of(design, theta, covariance, df, source)
    return Estimate(sigma2, tau2, cov, components=components)


def maximum(solver: Solver) -> Maximum:
    """The likelihood's maximum over all the components. It is found once for each outcome."""

    def compute() -> Maximum:
        model = solver.likelihood()
        require_distinct(model.products, solver.design.component_names)
        return highest_peak(model)

    return solver.cached("maximum", compute)


def likelihood_ratio_test(solver: Solver) -> SignalTest:
    """Test all the components at once, with no spectrum. With no signal the deviance is n."""
    ratio = max(solver.n - maximum(solver).deviance, 0.0)
    return SignalTest(ratio, mixture_tail(ratio, solver.design.kernel_count), "lrt")


def require_distinct(products: Array, names: list[str]) -> None:
    """The variances are identified only if the kernels, with I, are linearly independent."""
    if same := collinear(products, names, exactly=True):
        raise NotIdentifiedError(
            f"The variances of {listing(same, 8)} cannot be told apart, as they relate the rows "
            "in the same way. Merge those components, or leave one out."
        )


def kernel_weights(theta: Array) -> Array:
    """wₖ = max(τₖ², mean(τ²)/20), so that a few strong predictors are not lost among weak ones."""
    signal = theta[1:]
    return (
        np.maximum(signal, _LEAST_WEIGHT * signal.mean()) if signal.any() else np.ones(len(signal))
    )


def one_kernel(solver: Solver) -> Solver:
    """The problem with its components merged into ΣwₖKₖ. With one already, it is unchanged."""
    if solver.design.kernel_count == 1:
        return solver
    return solver.reweighted(kernel_weights(maximum(solver).theta), keep=True)


def at_variances(solver: Solver, theta: Array) -> tuple[Solver, float]:
    """The one kernel Στₖ²Kₖ, and the penalty σ²/τ² at which ridge regression gives the BLUP."""
    signal = theta[1:]
    if solver.design.kernel_count > 1:
        solver = solver.reweighted(signal if signal.any() else np.ones(len(signal)), keep=True)
    penalty = float(theta[0] / signal.sum()) if signal.any() else np.inf
    return solver, penalty or solver.least_penalty() / 1e3


METHOD = Method(
    "reml",
    lambda solver, request: estimate(solver),
    cov_types=("information", "robust"),
    checks=(checks.even_signal, checks.in_range, checks.total_in_range, checks.r2_bound),
    options=RANDOMIZED + SELECT,
    needs=lambda request: "likelihood",
    by_component=True,
    pair=bivariate_reml.estimate,
    fits_line=True,
)
