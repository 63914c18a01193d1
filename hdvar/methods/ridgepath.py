"""The ridge path estimator, for a signal that may favour some directions of Σ.

The ridge statistic g(α) = κ mean(z²/(ℓ + α)), with κ = 1/mean(1/(ℓ + α)), is σ² plus a bias of
known shape: signal at an eigenvalue s of Σ adds the share κ/(κ + s) of itself. A combination of
such statistics is chosen to cancel the biases. The constants were set by the studies `coverage`
and `real_outcomes`, and docs/methods.md gives the argument.
"""

import numpy as np
from scipy import linalg

from hdvar._support.numerics import EPSILON, Array
from hdvar.inference import checks
from hdvar.inference.estimate import Estimate
from hdvar.inference.gaussian import (
    TOTAL4,
    GaussianCov,
    conditional_cov,
    covariance_at,
    residual_cov,
)
from hdvar.inference.robust import make_robust
from hdvar.methods import reml
from hdvar.methods.method import RANDOMIZED, SELECT, Method
from hdvar.solvers.solver import Solver, least_component_eigenvalue
from hdvar.solvers.statistics import Spectrum

_PENALTIES = 16
_EIGENVALUES = 40
# The path runs from the median eigenvalue over the first, to the top eigenvalue times the second.
_BELOW_MEDIAN = 100
_ABOVE_TOP = 30
_BIAS_COST = 9.0
_DEVIATIONS_BELOW_MEAN = 1.5
# Near-infrared spectra hold real signal in directions a millionth as strong as the first.
_LEAST_IMPORTANCE = 0.02
# Unlike a cut-off on singular values, damping keeps the weights continuous in the data.
_DAMPING = 1e-6


def estimate(solver: Solver) -> Estimate:
    """σ̂² = Σwz² and τ̂² = T₁ - σ̂², with a robust covariance."""
    spectrum = solver.spectrum()
    gaussian = from_spectrum(spectrum, least_component_eigenvalue(solver))
    return make_robust(gaussian, solver.cross_validation(), spectrum.n, spectrum.kurtosis)


def from_spectrum(spectrum: Spectrum, least_component: float) -> Estimate:
    """σ̂² = Σwz², with its covariance under Gaussian noise.

    Var σ̂² is the largest of 2Σw²v² at this estimate, the same at REML's, and (2/3)Σw²z⁴, which
    needs no model of v.
    """
    fitted = reml.from_spectrum(spectrum)
    weights = optimal_weights(spectrum, least_component, fitted)
    sigma2 = float(weights @ spectrum.squares)

    noise = min(max(sigma2, 0.0), 1.0)
    conditional = conditional_cov(spectrum, weights, weights)
    at_estimate = covariance_at(conditional, noise, 1 - noise)[0, 0]
    terms, counts = map(spectrum.band_sums, (weights * spectrum.squares, spectrum.counts))
    means = weights * spectrum.variances(fitted.sigma2, fitted.tau2)
    variance = max(
        at_estimate,
        covariance_at(conditional, fitted.sigma2, fitted.tau2)[0, 0],
        # E z⁴ = 3v², and the square of a sum of k has the mean k(k + 2)v².
        2 * np.sum(terms**2 / (counts + 2)) + spectrum.probe_cov(means[None])[0, 0],
    )
    polynomials = residual_cov(conditional[0] + (variance - at_estimate) * TOTAL4, spectrum.n)
    cov = GaussianCov.at(polynomials, noise, 1 - noise)
    return Estimate(sigma2, 1 - sigma2, cov, weights=weights)


def optimal_weights(spectrum: Spectrum, least_component: float, fitted: Estimate) -> Array:
    """The w of the combination that minimizes 2Σw²v² + (9/4) mean(h(s) bias(s)²), at REML's v."""
    weights, biases = spectrum.cached(
        "ridge path",
        lambda: ridge_statistics(spectrum, least_component),
        shared=True,
    )
    deviations = spectrum.variances(fitted.sigma2, fitted.tau2) * np.sqrt(2 * spectrum.counts)
    cost = np.hstack([weights * deviations, biases]).T
    # NumPy's would leave its threads spinning through the eigenvectors, which come next.
    step = linalg.lstsq(cost[:, 1:], cost[:, 0], EPSILON * len(cost), check_finite=False)[0]
    return weights[0] - np.einsum("i,ij->j", step, weights[1:])


def least_penalty(spectrum: Spectrum) -> float:
    """The penalty m/100, where the path starts."""
    return spectrum.median_positive / _BELOW_MEDIAN


def penalties(spectrum: Spectrum, top: float) -> Array:
    """The 16 α of the path, which ends at 30 times the top eigenvalue."""
    return np.geomspace(least_penalty(spectrum), _ABOVE_TOP * top, _PENALTIES)


def ridge_statistics(spectrum: Spectrum, least_component: float) -> tuple[Array, Array]:
    """Combinations of the g(α), one to a row: their weights w, and the roots of their bias costs.

    The first has Σw = 1 and Σwℓ = 0, and so is unbiased wherever the paper's estimator is. The
    others have 0 for both, so any amount of them may be added.
    """
    n = spectrum.n
    ell = spectrum.eigenvalues
    counts = spectrum.counts
    shifted = ell + penalties(spectrum, ell[-1])[:, None]
    kappa = 1 / spectrum.mean(1 / shifted)[:, None]
    statistics = kappa / (n * shifted)

    eigenvalues, importance = population_eigenvalues(spectrum, least_component, ell[-1])
    biases = kappa / (kappa + eigenvalues) * np.sqrt(_BIAS_COST * importance / _EIGENVALUES) / 2
    damping = np.eye(_PENALTIES) * _DAMPING / np.sqrt(n)

    constraints = statistics @ np.array([counts, counts * ell]).T
    q, r = np.linalg.qr(constraints, mode="complete")
    feasible = q[:, :2] @ np.linalg.solve(r[:2].T, [1.0, 0.0])
    combinations = np.column_stack([feasible, q[:, 2:]]).T
    return combinations @ statistics, combinations @ np.hstack([biases, damping])


def population_eigenvalues(
    spectrum: Spectrum, least_component: float, top: float, most: float = 1.0
) -> tuple[Array, Array]:
    """The 40 eigenvalues s of Σ at which signal may sit, and h(s) = s/√m₂, kept in [0.02, most].

    Effects of a given size carry less variance along weaker directions, so their bias matters
    less. With components, √m₂ is that of the weakest, if that is less.
    """
    n, d = spectrum.n, spectrum.d
    mean = n / d
    excess = max(spectrum.traces().sphericity - 1, 0.0)
    least = max(
        spectrum.median_positive * (n - spectrum.null_count) / (2 * d),
        # A Σ close to spherical has no much weaker direction to guard.
        mean * (1 - _DEVIATIONS_BELOW_MEAN * np.sqrt(excess + 2 / n)),
    )
    eigenvalues = np.geomspace(least, top, _EIGENVALUES)
    typical = min(mean * np.sqrt(1 + excess), least_component)
    return eigenvalues, np.clip(eigenvalues / typical, _LEAST_IMPORTANCE, most)


METHOD = Method(
    "ridgepath",
    lambda solver, request: estimate(solver),
    cov_types=("robust",),
    checks=(checks.in_range,),
    options=RANDOMIZED + SELECT,
    false_alarm_rate=0.02,
    signal_test="lrt",
    caveat=lambda estimate: (
        "The ridge path rests on simulations, and has no proof. It counts as noise any signal in "
        "combinations of the predictors that hardly vary."
    ),
)
