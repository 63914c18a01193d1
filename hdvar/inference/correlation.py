"""The correlation of two outcomes' signals, and of their noises."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdvar._support.numerics import Array
from hdvar.inference.check_kinds import ONE_SIDED_Z
from hdvar.inference.intervals import invert_wald_test
from hdvar.solvers.dense.bivariate_model import ENTRY_COLUMNS, ENTRY_ROWS
from hdvar.solvers.statistics import PairSpectrum


@dataclass(frozen=True)
class PairEstimate:
    """Covariance matrices of the signals and of the noises, for outcomes of variance 1."""

    signal: Array
    noise: Array
    # Of the signal's entries and of the noise's, under each model that is entertained.
    covariances: list[tuple[Array, Array]]
    on_boundary: bool = False


@dataclass(frozen=True)
class Correlation:
    signal_corr: float
    signal_corr_se: float
    lower: float
    upper: float
    noise_corr: float
    noise_corr_se: float
    n: int
    note: str

    @classmethod
    def undefined(cls, n: int, reason: str) -> "Correlation":
        return cls(np.nan, np.nan, -1.0, 1.0, np.nan, np.nan, n, reason)


def _wishart(v: Array) -> Array:
    """The covariance of the entries of z zᵀ, for z ~ N(0, v)."""
    j = ENTRY_ROWS[:, None]
    k = ENTRY_COLUMNS[:, None]
    a = ENTRY_ROWS
    b = ENTRY_COLUMNS
    return v[..., j, a] * v[..., k, b] + v[..., j, b] * v[..., k, a]


def linear_pair(pair: PairSpectrum, weights: Array, fitted: PairEstimate) -> PairEstimate:
    """The noise's matrix is Σwzzᵀ, and the signal's is the rest of the total. `fitted` is REML's.

    As for one outcome, the effects are held fixed: the total then varies as a sample
    covariance does, and shares with the noise's estimate only the noise's own variation.
    """
    spectrum = pair.spectrum
    scatter = pair.scatter
    noise = np.tensordot(weights, scatter, 1)
    total = scatter.sum(axis=0) / spectrum.n
    signal = total - noise
    covariances = []
    for of_signal, of_noise in (
        (fitted.signal, fitted.noise),
        (_semidefinite(signal), _semidefinite(noise)),
    ):
        by_space = _wishart(of_noise + spectrum.eigenvalues[:, None, None] * of_signal)
        shared = _wishart(of_noise) / spectrum.n
        error = _semidefinite(np.tensordot(spectrum.counts * weights**2, by_space, 1) - shared)
        rest = _semidefinite(_wishart(total) / spectrum.n - shared)
        error *= spectrum.inflation
        covariances.append((error + rest, error + shared))
    return PairEstimate(signal, noise, covariances)


def _semidefinite(matrix: Array) -> Array:
    """The matrix with its negative eigenvalues set to 0."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _variance(matrix: Array, covariances: list[Array], rho: Any) -> Any:
    """Var{C - ρ√(V₁V₂)}/(V₁V₂). At the estimate it is the delta method's, and survives C = 0."""
    first, second = np.diag(matrix)
    gradient = np.array(
        [-rho / (2 * first), np.ones_like(rho) / np.sqrt(first * second), -rho / (2 * second)]
    )
    return np.max(
        [np.einsum("i...,ij,j...->...", gradient, each, gradient) for each in covariances], axis=0
    )


def _ratio(matrix: Array) -> float:
    """The correlation C/√(V₁V₂) of a 2 × 2 covariance matrix."""
    return float(matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1]))


def correlation(
    estimate: PairEstimate, names: tuple[str, str], n: int, alpha: float, residuals: Array | None
) -> Correlation:
    """ρ = C/√(V₁V₂) for the signals and for the noises, with errors by the delta method.

    `residuals` is (rows, 2), and holds the leave-one-out ones if the errors are to be robust.
    """
    signal = estimate.signal
    noise = estimate.noise
    notes = []
    of_signal = [each[0] for each in estimate.covariances]
    errors = np.sqrt(np.max([np.diag(each)[[0, 2]] for each in of_signal], axis=0))
    rho = np.nan
    error = np.nan
    low = -1.0
    high = 1.0
    if absent := [name for name, v in zip(names, np.diag(signal), strict=True) if v <= 1e-9]:
        notes.append(
            f"No signal was found in {_quoted(absent)}, so the signals have no correlation."
        )
    else:
        rho = _ratio(signal)
        error = float(np.sqrt(max(_variance(signal, of_signal, np.clip(rho, -1, 1)), 0)))
        # Fieller's interval, which takes the variance at each hypothesis. It is on [0, 2].
        ends = invert_wald_test(
            rho + 1, lambda at: _variance(signal, of_signal, at - 1), alpha, 2.0
        )
        low, high = ends[0] - 1, ends[1] - 1
        scores = zip(names, np.diag(signal) / errors, strict=True)
        if weak := [name for name, z in scores if z < ONE_SIDED_Z]:
            # A signal from a few columns or levels can be plainly there, and yet of unknown size.
            notes.append(
                f"The size of the signal in {_quoted(weak)} is too uncertain: "
                "read the interval only."
            )
        elif abs(rho) > 1 + 1e-9:
            notes.append(
                "signal_corr is outside [-1, 1] by chance. It is not clipped; the interval is."
            )
        elif estimate.on_boundary and abs(rho) > 1 - 1e-9:
            notes.append("The likelihood is highest on the boundary, where errors are approximate.")

    noise_rho = np.nan
    noise_error = np.nan
    if absent := [name for name, v in zip(names, np.diag(noise), strict=True) if v <= 1e-14]:
        notes.append(f"No noise was found in {_quoted(absent)}, so the noises have no correlation.")
    else:
        noise_rho = _ratio(noise)
        of_noise = [each[1] for each in estimate.covariances]
        variance = _variance(noise, of_noise, np.clip(noise_rho, -1, 1))
        noise_error = float(np.sqrt(max(variance, 0) + _kurtosis_correction(residuals, noise)))
    return Correlation(rho, error, low, high, noise_rho, noise_error, n, " ".join(notes))


def _quoted(names: list[str]) -> str:
    return " and ".join(map(repr, names))


def _kurtosis_correction(residuals: Array | None, noise: Array) -> float:
    """What heavy tails add to the variance of a correlation. They cancel in the signal's."""
    if residuals is None:
        return 0.0
    residuals = residuals[~np.isnan(residuals).any(axis=1)]
    errors = np.mean(residuals**2, axis=0)
    first, second = (residuals / np.sqrt(errors)).T
    rho = np.mean(first * second)
    excess = np.var(first * second - rho * (first**2 + second**2) / 2) - (1 - rho**2) ** 2
    return float(max(excess, 0) * errors.prod() / np.diag(noise).prod() / len(residuals))
