"""Restricted maximum likelihood (REML), for y ~ N(0, σ²I + τ₁²K₁ + τ₂²K₂ + ...).

With one kernel that is zᵢ ~ N(0, σ² + τ²ℓᵢ), and the spectrum is all that is needed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize
from scipy.special import expit

from hdvar._support import progress_bars
from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.algebra.mixed_model import MixedModel
from hdvar.algebra.solver import Solver
from hdvar.algebra.statistics import Spectrum
from hdvar.design.problem import Design
from hdvar.exceptions import NotIdentifiedError
from hdvar.inference import checks
from hdvar.inference.estimate import Estimate
from hdvar.inference.likelihood import InformationCov, ProfileLikelihood
from hdvar.inference.robust import PlugInCov
from hdvar.inference.variance_components import VarianceComponents, collinear
from hdvar.methods import bivariate_reml
from hdvar.methods.method import Method

_MOST_STEPS = 200
_TOLERANCE = 1e-9  # of the gain in deviance from the last step, which is still taken
_LEAST_NOISE = 1e-10
# A component that REML finds empty may still hold a signal that favours some directions.
_LEAST_WEIGHT = 0.05


@dataclass(frozen=True)
class Maximum:
    theta: Array  # (σ², τ₁², τ₂², ...)
    converged: bool


def estimate(solver: Solver) -> Estimate:
    """The maximum, with the inverse of the expected information as its covariance."""
    if solver.design.kernel_count == 1:
        return from_spectrum(solver.spectrum())
    return solver.cached("reml", lambda: _by_component(solver))


def from_spectrum(spectrum: Spectrum) -> Estimate:
    """For one kernel. The information is Σ(1, ℓ)ᵀ(1, ℓ)/(2v²), with v = σ² + τ²ℓ."""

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
        return Estimate(sigma2, tau2, InformationCov(matrix), from_likelihood=True, weights=weights)

    return spectrum.cached("reml", compute)


def _by_component(solver: Solver) -> Estimate:
    """For several kernels. The information is tr(KₖV⁻¹KₗV⁻¹)/2."""
    found = maximum(solver)
    information, traces = solver.mixed_model().information(found.theta)
    sizes = np.sqrt(np.diag(information))
    values, vectors = linalg.eigh(information / np.outer(sizes, sizes))
    covariance = 2 * (vectors / np.maximum(values, 1e-14)) @ vectors.T / np.outer(sizes, sizes)
    sigma2 = found.theta[0] if found.theta[0] > 1.5 * _LEAST_NOISE else 0.0
    theta, df = np.append(sigma2, found.theta[1:]), (traces / sizes)[1:] ** 2
    fit = from_components(solver.design, theta, covariance, df, "reml")
    return replace(fit, converged=found.converged)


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
    """Over all the components. It is found once for each outcome."""

    def compute() -> Maximum:
        model = solver.mixed_model()
        require_distinct(model.products, solver.design.component_names)
        return average_information(model)

    return solver.cached("maximum", compute)


def require_distinct(products: Array, names: list[str]) -> None:
    """The variances are identified only if the kernels, with I, are linearly independent."""
    if same := collinear(products, names, exactly=True):
        raise NotIdentifiedError(
            f"The variances of {listing(same, 8)} cannot be told apart, as they relate the rows "
            "in the same way. Merge those components, or leave one out."
        )


def average_information(model: MixedModel) -> Maximum:
    """Newton's method with the average information, from the moment estimate, halving as needed."""
    moments = model.moments()
    start = np.linalg.solve(moments.products, moments.quadratic_forms)
    theta = np.maximum(start, np.append(0.1, np.full(len(start) - 1, 0.1 / len(start))))
    current = model.evaluate(theta / theta.sum())
    assert current is not None  # some of the variance is noise
    with progress_bars.bar(_MOST_STEPS, "REML") as bar:
        for _ in range(_MOST_STEPS):
            theta, deviance = current.theta, current.deviance
            gradient, information = model.derivatives(current)
            step = _newton_step(theta, gradient, information)
            expected = -gradient @ step
            if expected < _TOLERANCE:
                return Maximum(np.maximum(theta + step, 0), True)
            for length in 0.5 ** np.arange(30):
                current = model.evaluate(np.maximum(theta + length * step, 0))
                if current and current.deviance < deviance - length * expected / 10 + 1e-9:
                    break
            else:
                # Rounding hides any further gain.
                return Maximum(theta, bool(expected < 1e-3))
            if deviance - current.deviance < 1e-9 and length < 1:
                return Maximum(current.theta, bool(expected < 1e-3))
            bar.update()
    return Maximum(current.theta, False)


def _newton_step(theta: Array, gradient: Array, information: Array) -> Array:
    """The s that minimizes gᵀs + sᵀIs/2 with θ + s ≥ 0. As least squares, it is never singular."""
    lowest = np.append(max(theta[0] / 20, _LEAST_NOISE), np.zeros(len(theta) - 1))
    sizes = np.sqrt(np.maximum(np.diag(information), 1e-8))
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    roots = np.sqrt(np.maximum(values, 1e-12))
    root = vectors.T * roots[:, None]
    target = root @ ((theta - lowest) * sizes) - vectors.T @ (gradient / sizes) / roots
    found = optimize.lsq_linear(root, target, (0, np.inf), method="bvls", tol=1e-14).x
    return np.maximum(found, 0) / sizes + lowest - theta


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


METHOD = Method(
    "reml",
    lambda solver, request: estimate(solver),
    cov_types=("information", "robust"),
    checks=(checks.even_signal, checks.in_range, checks.total_in_range),
    by_component=True,
    suffers_from_oversampling=True,
    pair=bivariate_reml.estimate,
)
