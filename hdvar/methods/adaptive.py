"""The adaptive estimator: REML's model with a signal that may lean toward some directions.

With m the median positive eigenvalue and a *tilt* a, let g ∝ ℓ(ℓ + m)ᵃ have mean 1. The model is
zᵢ ~ N(0, σ²(1 + snr gᵢ)), which at a = 0 is REML's. The estimator averages σ² over the posterior of
a and the SNR, on a grid. Its constants were set by the studies `real_outcomes` and `coverage`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp, softmax

from hdvar._support.numerics import Array
from hdvar.inference import checks
from hdvar.inference.estimate import Estimate
from hdvar.inference.gaussian import TOTAL4, GaussianCov, residual_cov
from hdvar.inference.likelihood import ProfileLikelihood
from hdvar.inference.quantiles import SCORES, QuantileCov, quantiles
from hdvar.inference.robust import make_robust
from hdvar.methods import ridgepath
from hdvar.methods.method import RANDOMIZED, SELECT, Method
from hdvar.solvers.solver import Solver, least_component_eigenvalue
from hdvar.solvers.statistics import CrossValidation, Spectrum

# The prior: the odds of some signal, and the scale and range of the tilt's Cauchy density.
_ODDS_OF_SIGNAL = 0.5
_TILT_SCALE = 0.35
_TILTS = (-2.0, 4.0)
# The most that cross-validation adds to the log odds. A quadrature's errors would outgrow more.
_MOST_EVIDENCE = 4.0
# The posterior mean is too large in a small sample with a strong signal, and too small where the
# rows of high leverage, which it discounts, are the noisy ones.
_SHRINKAGE = 8.0
_FOR_LEVERAGE = 0.5
# The grid's steps suit this many rows. With more the posterior narrows, and so do they.
_TILT_STEP = 0.15
_LOG_SNR_STEP = 0.5
_ROWS_OF_THE_STEPS = 150
_LEAST_LOG_SNR = -7.0
# The eigenvalues that stand for the rest: this many by rank, and two in each such range of log ℓ.
_NODES_BY_RANK = 64
_NODE_RANGE = 0.2


@dataclass(frozen=True)
class Posterior:
    """The cells of the grid, which all have some signal. With none, σ² is T₁ = 1."""

    noises: Array  # each cell's σ², at its best
    weights: Array  # their probabilities, given that there is signal
    log_bayes_factor: float  # for some signal against none

    def mean(self, power: int = 1) -> float:
        """The mean of σ² to that power, given that there is signal."""
        return float(np.einsum("i,i", self.weights, self.noises**power))


def estimate(solver: Solver) -> Estimate:
    """σ̂² = 1 - p + ps(1 + H/2CV)/{1 + 8(1 - s)/n}, and τ̂² = T₁ - σ̂².

    Here p is the probability of signal, and s ≤ T₁ is the posterior mean given that. σ̂² is at most
    T₁ and the leave-one-out error CV. Its variance is the posterior's, with 2σ⁴/n in each cell.
    """
    spectrum = solver.spectrum()
    n = spectrum.n
    cv = solver.cross_validation()
    cells = posterior(spectrum)
    signal = expit(np.log(_ODDS_OF_SIGNAL) + cells.log_bayes_factor + _evidence(solver, cv))
    mean = min(cells.mean(), 1.0)
    mean *= (1 + _FOR_LEVERAGE * cv.leverage_excess / cv.error) / (1 + _SHRINKAGE * (1 - mean) / n)
    sigma2 = float(min((1 - signal) + signal * mean, cv.error, 1.0))

    given_signal = max(cells.mean(2) - cells.mean() ** 2, 0.0)
    between = signal * (given_signal + (1 - signal) * (1 - cells.mean()) ** 2) * spectrum.inflation
    polynomials = residual_cov((between + 2 * sigma2**2 / n) * TOTAL4, n)
    gaussian = Estimate(sigma2, 1 - sigma2, GaussianCov.at(polynomials, sigma2, 1 - sigma2))
    robust = make_robust(gaussian, cv, n, spectrum.kurtosis).cov

    logs = np.log(np.append(cells.noises, 1.0) / sigma2)
    # The weight on no signal must not shorten the interval on the side of more signal.
    below = -quantiles(logs[:-1], cells.weights, -SCORES)
    weights = np.append(signal * cells.weights, 1 - signal)
    margins = np.array([below, quantiles(logs, weights, SCORES)]).clip(0)
    cov = QuantileCov.of(robust, margins * spectrum.inflation**0.5, cv)
    return Estimate(sigma2, 1 - sigma2, cov)


def _evidence(solver: Solver, cv: CrossValidation) -> float:
    """(n/2) log(CV₀/CV), where CV₀ is the leave-one-out error of the fixed effects alone.

    An outlier in an unusual row can pass for signal in the likelihood, but predicts no other row.
    """
    design = solver.design
    rows = design.predictable()
    leverages = np.sum(design.fixed.basis[rows] ** 2, axis=1)
    alone = np.mean((solver.outcome.values[rows] / (1 - leverages)) ** 2)
    return float(np.clip(solver.n / 2 * np.log(alone / cv.error), -_MOST_EVIDENCE, _MOST_EVIDENCE))


def posterior(spectrum: Spectrum) -> Posterior:
    """With v = 1 + snr g, a cell has σ² = mean(z²/v) and the log likelihood -(Σlog v + n log σ²)/2.

    Given some signal, the prior of snr/(1 + snr) is uniform.
    """
    spectrum.require_identified()
    n = spectrum.n
    ell, counts, squares = _on_nodes(spectrum)
    tilts, log_snrs = _grid(spectrum)
    shapes = ell * (ell + spectrum.median_positive) ** tilts[:, None]
    shapes /= np.einsum("aj,j->a", shapes, counts)[:, None] / n
    snrs = np.exp(log_snrs)

    def summed(function: np.ufunc, terms: Array) -> Array:
        """Σ function(v) terms in each cell. One tilt at a time keeps v small."""
        return np.array([function(1 + np.outer(snrs, g)) @ terms for g in shapes])

    key = "adaptive", len(log_snrs)
    log_determinants = spectrum.cached(key, lambda: summed(np.log, counts), shared=True)
    noises = summed(np.reciprocal, squares) / n
    prior = np.outer(1 / (1 + (tilts / _TILT_SCALE) ** 2), expit(log_snrs) * expit(-log_snrs))
    logs = (np.log(prior / prior.sum()) - (log_determinants + n * np.log(noises)) / 2).ravel()
    return Posterior(noises.ravel(), softmax(logs), float(logsumexp(logs)))


def _grid(spectrum: Spectrum) -> tuple[Array, Array]:
    """The tilts, and the values of log(snr) up to where all of the spectrum is signal."""
    # A null space says much of σ², but no more of the signal than a few times its rank would.
    rows = min(spectrum.n, 4 * (spectrum.n - spectrum.null_count))
    fineness = max(rows / _ROWS_OF_THE_STEPS, 1.0) ** 0.5
    reach = ProfileLikelihood(spectrum).grid()
    return (
        np.arange(*_TILTS, _TILT_STEP / fineness),
        np.arange(_LEAST_LOG_SNR, reach[np.isfinite(reach)][-1], _LOG_SNR_STEP / fineness),
    )


def _on_nodes(spectrum: Spectrum) -> tuple[Array, Array, Array]:
    """Some of the ℓ, with counts and z² whose sums are those of linear interpolation between them.

    A cell's sums are of smooth functions of ℓ, so about a hundred nodes serve for any n.
    """

    def from_x() -> tuple[Array, Array]:
        ell = spectrum.eigenvalues
        ranges = np.floor(np.log(np.maximum(ell, 1e-300)) / _NODE_RANGE + 0.5)
        lasts = np.flatnonzero(np.diff(ranges))
        by_rank = np.linspace(0, len(ell) - 1, _NODES_BY_RANK).round().astype(int)
        nodes = np.unique(ell[np.r_[by_rank, lasts, lasts + 1]])
        return nodes, np.interp(ell, nodes, np.arange(len(nodes)))

    nodes, places = spectrum.cached("nodes", from_x, shared=True)
    left = np.minimum(places.astype(int), len(nodes) - 2)
    right_share = places - left
    counts, squares = (
        np.bincount(np.r_[left, left + 1], np.r_[each * (1 - right_share), each * right_share])
        for each in (spectrum.counts, spectrum.squares)
    )
    return nodes, counts, squares


def _ridge_path_weights(solver: Solver) -> Array:
    """This estimate is no sum Σwz². Where one is needed, the ridge path's stands in."""
    weights = ridgepath.from_spectrum(solver.spectrum(), least_component_eigenvalue(solver)).weights
    assert weights is not None
    return weights


METHOD = Method(
    "adaptive",
    lambda solver, request: estimate(solver),
    cov_types=("robust",),
    checks=(checks.in_range,),
    options=RANDOMIZED + SELECT,
    false_alarm_rate=0.02,
    signal_test="lrt",
    weights=_ridge_path_weights,
    is_always_possible=True,
    caveat=lambda estimate: (
        "The adaptive method rests on simulations, and has no proof. It counts as noise any signal "
        "in combinations of the predictors that hardly vary."
    ),
)
