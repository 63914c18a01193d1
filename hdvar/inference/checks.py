"""Checks of a fit's assumptions. Their limits come from the coverage study.

Correlation among the predictors is what lets a signal bias an estimate, so the limits
are tight where X shows correlation and loose where it shows none.
"""

from dataclasses import dataclass

import numpy as np

from hdvar._support.typing import Array
from hdvar.design.adjustment import Adjustment
from hdvar.design.summaries import Spectrum, Traces
from hdvar.inference.estimate import Estimate

Z_UNCORRELATED, _Z_CORRELATED = 2.5, 1.645
_LARGEST_GAP = 1.0
LARGEST_ERROR_RATIO = 1.3
_LARGEST_NOISE_SHARE = 1.5
_LARGEST_TOTAL = 2.0
# Two estimators that nearly coincide differ significantly by an amount that is no concern.
_NEGLIGIBLE = 0.2


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    limit: float
    passed: bool
    problem: str  # what a failure means, in plain words

    @classmethod
    def at_most(cls, name: str, value: float, limit: float, problem: str) -> "Check":
        passed = bool(value <= limit)
        return cls(name, float(value), float(limit), passed, "" if passed else problem)


@dataclass(frozen=True)
class Dispersion:
    """m₂/m₁², which is 1 for Σ = I, with its standard deviation there."""

    value: float
    chance: float  # 2/n for equal weights
    probe_error: float

    @classmethod
    def of(cls, traces: Traces, adjustment: Adjustment) -> "Dispersion":
        n, d = traces.n, traces.d
        if not adjustment.weighted:
            return cls(traces.dispersion, 2 / n, traces.probe_error)
        # Weights make rows unequally long, which spreads the eigenvalues as correlation does.
        weights = adjustment.root**2
        square = float(np.mean(weights**2))
        value = traces.dispersion - (square - 1) * (d + 1) * n / ((n - 1) * (n + 2))
        lengths = 8 * d * np.mean((weights * (weights - square)) ** 2) / n**3
        chance = np.sqrt((2 * square / n) ** 2 + lengths + (2 * d * (square - 1) / n**2) ** 2)
        return cls(value, float(chance), traces.probe_error * traces.dispersion)

    @property
    def shows_correlation(self) -> bool:
        return bool(self.value - 1 > 3 * np.hypot(self.chance, self.probe_error))


def _conditional_error(spectrum: Spectrum, weights: Array, reml: Estimate) -> float:
    variances = spectrum.variances(reml.sigma2, reml.tau2)
    return float(np.sqrt(2 * spectrum.counts @ (weights * variances) ** 2))


def excess(estimate: Estimate, weights: Array, spectrum: Spectrum, reml: Estimate) -> float:
    """The z statistic for σ̂² less the estimate that other weights give."""
    assert estimate.weights is not None
    error = np.hypot(
        _conditional_error(spectrum, estimate.weights - weights, reml),
        _NEGLIGIBLE * estimate.sigma2_error + 1e-12,
    )
    return float((estimate.sigma2 - weights @ spectrum.energies) / error)


def even_signal(
    estimate: Estimate,
    spectrum: Spectrum,
    reml: Estimate,
    path: Estimate,
    unit: float,
    correlated: bool,
    heavy_tails: bool,
) -> list[Check]:
    """For methods that take the signal to be spread evenly over the directions of Σ."""
    assert path.weights is not None
    limit = _Z_CORRELATED if correlated else Z_UNCORRELATED
    distance = abs(excess(estimate, path.weights, spectrum, reml))
    bend = _bend(spectrum, reml)
    advantage = "does not need the signal to be spread evenly over the predictors' directions"
    cause = "so the signal is unevenly spread"
    if heavy_tails:
        advantage, cause = "assumes less", "as can happen with noise as far from Gaussian as this"
    return [
        Check.at_most(
            "Difference from the ridge path (|z|)",
            distance,
            limit,
            f"sigma2 = {estimate.sigma2 * unit:.4g} disagrees with the ridge path's "
            f"{path.sigma2 * unit:.4g} (z = {distance:.3g}), which {advantage}.",
        ),
        Check.at_most(
            "Bend in the spectrum (|z|)",
            abs(bend),
            limit,
            f"The outcome's variance does not rise in a straight line with the strength of the "
            f"predictors' directions (z = {abs(bend):.3g}), {cause}.",
        ),
    ]


def _bend(spectrum: Spectrum, reml: Estimate) -> float:
    """The score test for a logarithmic term in E z²."""
    ell, root = spectrum.eigenvalues, np.sqrt(spectrum.counts)
    if len(ell) < 3:
        return 0.0
    variances = spectrum.variances(reml.sigma2, reml.tau2)
    fitted = np.linalg.qr((root * np.array([1 / variances, ell / variances])).T)[0]
    direction = root * np.log(ell + spectrum.median_positive / 10)
    direction -= fitted @ (fitted.T @ direction)
    residuals = root * (spectrum.energies / (spectrum.counts * variances) - 1)
    return float(direction @ residuals / np.sqrt(2 * direction @ direction))


def moment_errors(
    estimate: Estimate,
    spectrum: Spectrum,
    reml: Estimate,
    path: Estimate,
    unit: float,
    correlated: bool,
) -> list[Check]:
    """Whether the standard error of the unknown-Σ estimator can be taken at its word."""
    assert estimate.weights is not None
    error = estimate.sigma2_error
    ratio = _conditional_error(spectrum, estimate.weights, reml) / error
    by = f"about {ratio:.2g} times" if ratio < 20 else "far"
    checks = [
        Check.at_most(
            "Conditional / reported std err",
            ratio,
            LARGEST_ERROR_RATIO,
            f"A few strong directions dominate the predictors, so the standard error of sigma2, "
            f"{error * unit:.3g}, is {by} too small.",
        )
    ]
    if correlated:
        # A bias of two standard errors ruins the interval, yet is often too small to be
        # significant. So here the estimate must be confirmed, not merely unrefuted.
        gap = abs(estimate.sigma2 - path.sigma2) / error
        problem = (
            f"The predictors are correlated, which can bias this estimator, and the ridge path "
            f"does not confirm it: their values of sigma2 lie {gap:.1f} standard errors apart."
        )
        checks.append(Check.at_most("Gap to the ridge path (std errs)", gap, _LARGEST_GAP, problem))
    return checks


def agrees_with_path(estimate: Estimate, path: Estimate, unit: float, correlated: bool) -> Check:
    """For moments by component, whose errors are already conditional on X."""
    gap = abs(estimate.sigma2 - path.sigma2) / np.hypot(
        estimate.sigma2_error, path.sigma2_error / 2
    )
    problem = (
        f"sigma2 = {estimate.sigma2 * unit:.4g} is not confirmed by the ridge path's "
        f"{path.sigma2 * unit:.4g}: they lie {gap:.1f} standard errors apart."
    )
    limit = _Z_CORRELATED if correlated else Z_UNCORRELATED
    return Check.at_most("Gap to the ridge path (std errs)", gap, limit, problem)


def in_range(estimate: Estimate, unit: float, strict: bool) -> Check:
    """Unless `strict`, an estimate may leave the range by as much as chance allows."""
    share = estimate.sigma2
    # However vast the standard error, chance excuses no more than the outcome's variance.
    margin = 1e-12 + (0.0 if strict else min(Z_UNCORRELATED * estimate.sigma2_error, 1.0))
    problem = (
        f"sigma2 = {share * unit:.4g} is impossible: it must lie between 0 and the outcome's "
        f"variance, {unit:.4g}."
    )
    if share < 0:
        passed = share >= -margin
        limit = 0.0 if strict else -margin
        return Check("sigma2 / Var(y)", share, limit, passed, "" if passed else problem)
    return Check.at_most("sigma2 / Var(y)", share, max(_LARGEST_NOISE_SHARE, 1 + margin), problem)


def total_in_range(estimate: Estimate, unit: float) -> Check:
    """For the methods whose σ̂² and τ̂² need not add up to the outcome's variance."""
    total = estimate.sigma2 + estimate.tau2
    return Check.at_most(
        "(sigma2 + tau2) / Var(y)",
        total,
        _LARGEST_TOTAL,
        f"sigma2 + tau2 is {total:.3g} times the outcome's variance of {unit:.4g}, so tau2, snr "
        "and r2 overstate the signal in these data.",
    )


def unit_variance(estimate: Estimate, traces: Traces) -> Check:
    n, d = traces.n, traces.d
    significant = 3.5 * np.sqrt(2 / (n * d))
    # An error in m₁ moves σ̂² by up to (d/n + 1) times as much.
    material = 0.5 * estimate.sigma2_error / (d / n + 1)
    return Check.at_most(
        "Predictor variance (|m1 - 1|)",
        abs(traces.m1 - 1),
        max(significant, material),
        f"The predictors' variance is {traces.m1:.4g} times what predictor_cov says; if only "
        "their units are off, pass standardize=True.",
    )


def uncorrelated(dispersion: Dispersion) -> Check:
    return Check.at_most(
        "Predictor correlation (m2/m1^2)",
        dispersion.value,
        1 + max(4 * dispersion.chance, 0.02, 3.5 * dispersion.probe_error),
        "The predictors have correlations or unequal variances that this fit assumes away: "
        f"m2/m1^2 is {dispersion.value:.4g}, and should be 1.",
    )


def enough_rows_for_covariance(estimate: Estimate, n: int, d: int) -> Check:
    # Whitening by the sample covariance moves σ̂² by τ²d/n.
    return Check.at_most(
        "Predictors per row (d/n)",
        d / n,
        min(estimate.sigma2_error, 1.0),
        f"A general covariance estimator fitted to these same rows is not norm-consistent at "
        f"d/n = {d / n:.3g}: it absorbs part of the signal, and biases sigma2.",
    )


def sparse_signal(estimate: Estimate, path: Estimate, unit: float) -> Check:
    distance = (estimate.sigma2 - path.sigma2) / max(path.sigma2_error, 1e-12)
    return Check.at_most(
        "Excess over the ridge path (z)",
        distance,
        Z_UNCORRELATED,
        f"sigma2 = {estimate.sigma2 * unit:.4g} is well above the ridge path's "
        f"{path.sigma2 * unit:.4g} (z = {distance:.3g}): the signal is not sparse enough for "
        "this method, which counts what it misses as noise.",
    )
