"""Checks against two yardsticks that hold whatever Σ and β are, and of the noise's tails."""

import numpy as np
from scipy import special

from hdvar.design.summaries import CrossValidation, Spectrum
from hdvar.inference.checks import LARGEST_ERROR_RATIO, Z_UNCORRELATED, Check, excess
from hdvar.inference.estimate import Estimate

FEWEST_RESIDUAL_DF = 10
TAILS = "Robust / reported std err"
LEAST_SQUARES = "Excess over least squares (z)"


def _credited_error(estimate: Estimate, yardstick: float, n: int) -> float:
    """A vast standard error excuses no estimate that is several times too large."""
    error = estimate.sigma2_error
    if np.isnan(error):  # the lasso methods report none
        error = estimate.sigma2 * np.sqrt(2 / n)
    return min(error, yardstick / 2) + 1e-12


def against_cross_validation(estimate: Estimate, cv: CrossValidation, unit: float) -> Check:
    error = np.hypot(_credited_error(estimate, cv.error, cv.rows), cv.standard_error)
    distance = (estimate.sigma2 - cv.error) / error
    problem = (
        f"sigma2 = {estimate.sigma2 * unit:.4g} is too large: ridge regression predicts rows that "
        f"it has not seen with a mean squared error of {cv.error * unit:.4g}, and the noise "
        "cannot exceed that."
    )
    return Check.at_most("Excess over cross-validation (z)", distance, Z_UNCORRELATED, problem)


def against_least_squares(
    estimate: Estimate, spectrum: Spectrum, reml: Estimate, unit: float
) -> list[Check]:
    """No signal can reach the null space, so it exposes signal that was taken for noise."""
    df = spectrum.null_count
    if df < FEWEST_RESIDUAL_DF:
        return []
    weights = (spectrum.eigenvalues == 0) / df
    classical = float(weights @ spectrum.energies)
    # Least squares' own error is taken at a σ² that chance has not made too small.
    noise = min(reml.sigma2, classical * df / special.chdtri(df, 0.999))
    error = np.hypot(_credited_error(estimate, noise, spectrum.n), noise * np.sqrt(2 / df))
    distance = (estimate.sigma2 - classical) / error
    if estimate.weights is not None:
        distance = max(distance, excess(estimate, weights, spectrum, reml))
    # With columns that are dependent only to within rounding, least squares may not be defined.
    full_rank = spectrum.n - df == spectrum.d
    source = (
        "of least squares"
        if full_rank
        else "found in the directions that the predictors leave empty"
    )
    problem = (
        f"sigma2 = {estimate.sigma2 * unit:.4g} is well above the "
        f"{classical * unit:.4g} {source} (z = {distance:.3g}), so "
        "signal is being counted as noise, or else some rows are near copies of others."
    )
    return [Check.at_most(LEAST_SQUARES, distance, Z_UNCORRELATED, problem)]


def gaussian_errors(estimate: Estimate, cv: CrossValidation, n: int, has_robust: bool) -> Check:
    """Only the kurtosis that chance cannot explain counts against the reported errors."""
    cumulant = min(cv.kurtosis_beyond_chance * cv.error**2, cv.cumulant)
    ratio = np.sqrt(1 + cumulant / n / (estimate.covariance[0, 0] + 1e-24))
    option = ' cov_type="robust" allows for that.' * has_robust
    return Check.at_most(
        TAILS,
        ratio,
        LARGEST_ERROR_RATIO,
        f"The noise has heavy tails, or is larger in some rows (excess kurtosis "
        f"{cv.kurtosis:.3g}), so the standard error of sigma2 is at least {ratio:.2g} times too "
        f"small.{option}",
    )
