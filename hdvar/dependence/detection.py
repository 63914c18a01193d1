"""Whether rows that were taken to be independent share noise, and whether that matters.

A is 1 for two rows that might share it: neighbours in time, or members of a group. Shared noise is
counted as signal only if those rows are alike in X too. So the costly step, which fits the
correlation beside the signal, is taken only if they are alike in both y and X.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hdvar._support.numerics import Array
from hdvar.inference.likelihood import ProfileLikelihood
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.problem import Problem, decorrelated
from hdvar.solvers.likelihood import LARGE_SAMPLE
from hdvar.solvers.releasing import release
from hdvar.solvers.route import Cost
from hdvar.solvers.solver import Solver
from hdvar.solvers.statistics import Spectrum

# These were set by the study `dependent_rows`.
SIGNIFICANT = 2.1  # the z from which rows are said to share noise
_ALIKE_PREDICTORS = 3.0  # the z from which they are said to be alike in X
_LONGEST_PERIOD = 370  # steps, which is a year of days
_PEAK = 4.0  # the z of one lag among many
_NEARLY_HIGHEST = 0.6  # the share of the highest peak that a divisor of its lag must reach
_NO_SIGNAL = 2.7  # the likelihood ratio's 5% point
_WINSORIZED_AT = 2.5  # standard deviations
# The smooth trend that sorting may give is spanned by a few slow cosines.
_ROWS_PER_COSINE = 15
_MOST_COSINES = 10
_CORRELATIONS = (0.07, 0.17, 0.32, 0.5, 0.7, 0.85, 0.95, 0.99)
# Groups in runs, and many real series, forget more slowly than their first lag suggests.
_ASSUMED_DECAY = 0.8
# The deviance can be nearly level for a while, where the signal has absorbed all the noise.
_TOLERATED_RISE = 1.0


@dataclass(frozen=True)
class SharedNoise:
    """The noise that rows seem to share, and what it does to σ̂², in units of T₁."""

    z: float  # of the correlation
    shift: float  # in σ̂², when the correlation is allowed for
    added_variance: float  # of σ̂²
    corr: NoiseCorr | None = None  # if any was found
    leaves_no_signal: bool = False  # whether τ² = 0 then fits about as well


def outcome_likeness(y: Array, dependence: Dependence) -> float:
    """z = vᵀAv/√(2 tr A²), for the winsorized outcome v of variance 1."""
    v = np.clip(y, -_WINSORIZED_AT, _WINSORIZED_AT)
    v -= v.mean()
    return float(
        v @ dependence.neighbour_totals(v) / (v @ v) * len(v) / np.sqrt(2 * dependence.pairs)
    )


def period(y: Array, series: Dependence) -> int | None:
    """The lag of the highest peak after a trough in y's autocorrelation, if that is clear."""
    v = np.zeros(series.places.max() + 1)
    v[series.places] = np.clip(y, -_WINSORIZED_AT, _WINSORIZED_AT)
    size = fft.next_fast_len(len(v) * 4 // 3 + 1, real=True)
    products = fft.irfft(np.abs(fft.rfft(v, size)) ** 2, size)
    z = products[1 : min(len(v) // 3, _LONGEST_PERIOD) + 1] / products[0] * np.sqrt(len(y))
    peaks = np.minimum(z, z - np.minimum.accumulate(z))
    if not (len(z) and peaks.max() > _PEAK):
        return None
    # A multiple of the period can be the highest by chance.
    lag = int(peaks.argmax()) + 1
    fundamental = next(
        k
        for k in range(1, lag + 1)
        if lag % k == 0 and peaks[k - 1] > _NEARLY_HIGHEST * peaks.max()
    )
    return fundamental if 2 * fundamental <= series.span else None


def shared_noise(solver: Solver, dependence: Dependence, may_be_sorted: bool) -> SharedNoise:
    """Measure the shared noise, on a solver that has residuals and one kernel.

    Sorting gives independent rows a smooth trend. If they `may_be_sorted`, that does not count.
    """
    rows = len(solver.outcome.values)
    trend = _cosines(rows, min(rows // _ROWS_PER_COSINE, _MOST_COSINES) if may_be_sorted else 0)
    if solver.cost("decorrelation") <= Cost.CHEAP and _overlap(solver, dependence, trend):
        if _is_clearly_worse(solver, _corr(dependence, _CORRELATIONS[0])):
            return SharedNoise(0.0, 0.0, 0.0)
        return _by_likelihood(solver, dependence)
    return _by_residuals(solver, dependence, trend)


def _overlap(solver: Solver, dependence: Dependence, trend: Array) -> float:
    """tr(AK)/n if the rows that A links are clearly alike in X, and otherwise 0."""
    overlap, z = solver.neighbour_likeness(dependence, trend)
    return overlap if z > _ALIKE_PREDICTORS else 0.0


def _is_clearly_worse(solver: Solver, corr: NoiseCorr) -> bool:
    """Whether R fits far worse than independent rows do, by a parabola in log s near REML's s.

    For a large and wide X, that costs a fifth of what the spectrum of the whitened rows would.
    """
    is_dense = solver.cost("eigenbasis") is Cost.INCLUDED and solver.design.wide
    if not is_dense or solver.n <= LARGE_SAMPLE or len(solver.problem.outcomes) > 1:
        return False
    profile = ProfileLikelihood(solver.spectrum())
    model = solver.correlated_model(corr.dependence)
    best = profile.maximum()
    below, at, above = (model.deviance(corr, np.exp([best + step])) for step in (-0.3, 0, 0.3))
    if not 0 < (curvature := below - 2 * at + above) < np.inf:
        return False
    # This takes off twice what the parabola would gain.
    least = at - (above - below) ** 2 / (4 * curvature)
    return bool(least > profile.deviance(best) + _TOLERATED_RISE)


def _cosines(rows: int, count: int) -> Array:
    """The slowest waves of the discrete cosine transform, as orthonormal columns."""
    waves = np.cos(np.pi / rows * np.outer(np.arange(rows) + 0.5, np.arange(count)))
    return waves / np.linalg.norm(waves, axis=0)


def _corr(dependence: Dependence, value: float) -> NoiseCorr:
    """The R that gives two rows with A = 1 this correlation."""
    if dependence.time is None:
        return NoiseCorr(dependence, group=value)
    decay = max(value, _ASSUMED_DECAY)
    return NoiseCorr(dependence, serial=value / decay, decay=decay)


def _added_variance(solver: Solver, corr: NoiseCorr, sigma2: float) -> float:
    """What the correlation adds to Var σ̂²: 2σ⁴(1/ν - 1/n), with ν = (tr PR)²/tr((PR)²)."""
    trace, square = corr.centred_traces(solver.design.fixed.basis)
    return max(2 * sigma2**2 * (square / trace**2 - 1 / solver.n), 0.0)


def _by_likelihood(solver: Solver, dependence: Dependence) -> SharedNoise:
    """REML at rising correlations, until it fits worse. z is the likelihood ratio's root."""

    def reml(value: float) -> tuple[float, float, float]:
        """The deviance, that with no signal, and σ̂²."""
        spectrum = solver.spectrum(rough=True)
        scale = 1.0
        log_det = 0.0
        if value:
            spectrum, scale, log_det = _decorrelated_spectrum(solver, _corr(dependence, value))
        profile = ProfileLikelihood(spectrum)
        best = profile.maximum()
        offset = log_det + solver.n * np.log(scale)
        sigma2 = float(profile.scale(best)) / (1 + np.exp(best)) * scale
        return float(profile.deviance(best)) + offset, offset, sigma2

    fits = {0.0: reml(0.0)}
    for value in _CORRELATIONS:
        fits[value] = reml(value)
        if fits[value][0] > min(fits.values())[0] + _TOLERATED_RISE:
            break
    best = min(fits, key=fits.__getitem__)
    deviance, _, sigma2 = fits[best]
    before, _, sigma2_before = fits[0.0]
    no_signal = min(each[1] for each in fits.values())
    return SharedNoise(
        z=float(np.sqrt(before - deviance)),
        shift=sigma2 - sigma2_before,
        added_variance=_added_variance(solver, _corr(dependence, best), min(sigma2, 1.0))
        if best
        else 0.0,
        corr=_corr(dependence, best),
        leaves_no_signal=no_signal - deviance < _NO_SIGNAL,
    )


def _decorrelated_spectrum(solver: Solver, corr: NoiseCorr) -> tuple[Spectrum, float, float]:
    """The whitened rows' spectrum, their T₁ over the solver's, and log|R| + log|QᵀR⁻¹Q|.

    All the outcomes share the decomposition, which is not kept.
    """

    def compute() -> tuple[Problem, float]:
        white = decorrelated(solver.design, solver.problem.outcomes, corr)
        basis = corr.whiten(solver.design.fixed.basis)
        return white, corr.log_det + np.linalg.slogdet(basis.T @ basis)[1]

    problem, log_det = solver.problem.cached(corr, compute)
    white = solver.alike(problem, solver.place)
    spectrum = white.spectrum(rough=True)
    release(problem, solver.place, shared=True)
    return spectrum, white.outcome.variance / solver.outcome.variance, log_det


def _by_residuals(solver: Solver, dependence: Dependence, trend: Array) -> SharedNoise:
    """Measure ρ = eᵀAe/(mean(e²) tr A²), where the fit cannot have absorbed much of the noise.

    To first order, σ̂² is then too small by σ²ρ (rank/n) tr(AK)/n.
    """
    cv = solver.cross_validation()
    residuals = np.nan_to_num(solver.leave_one_out(cv.penalty)[0])
    sigma2 = min(cv.error, 1.0)
    residuals = project_out(trend, residuals)
    z = outcome_likeness(residuals / max(residuals.std(), 1e-300), dependence)
    if z < SIGNIFICANT:
        return SharedNoise(z, 0.0, 0.0)
    value = float(np.clip(z * np.sqrt(2 / dependence.pairs), 1e-3, _CORRELATIONS[-1]))
    has_spectrum = solver.cost("spectrum") is Cost.INCLUDED
    df = solver.spectrum().null_count if has_spectrum else solver.least_squares().df_resid
    shift = sigma2 * value * _overlap(solver, dependence, trend) * (1 - df / solver.n)
    corr = _corr(dependence, value)
    return SharedNoise(z, shift, _added_variance(solver, corr, sigma2), corr)
