"""Whether some columns add anything to a fitted model, when each row has a noise of its own.

Let P = σ²V⁻¹ for the smaller model, with its residuals r = Py. Let K be the kernel of the added
columns times P, with mean eigenvalue 1, and D = K(K + I)⁻¹. The statistic is Σ Dᵢⱼrᵢrⱼ over i ≠ j,
so no row's own noise enters it. It has no proof, and is measured by the study `trials`.
"""

import numpy as np
from scipy import linalg, special

from hdvar._support.numerics import Array, scipy_matmul


def pvalue(hat: Array, columns: Array, y: Array, n: int) -> float:
    """It takes an H with P = I - HHᵀ, and the added columns, as (rows, k) arrays.

    The null distribution is that of Gaussian noise, whose variance s is what the pairs of rows
    show: s² = ΣDᵢⱼ²rᵢ²rⱼ²/ΣDᵢⱼ²PᵢᵢPⱼⱼ, over i ≠ j. A few noisy rows may make it more skewed.
    """

    def times_p(vectors: Array) -> Array:
        return vectors - scipy_matmul(hat, scipy_matmul(hat.T, vectors))

    left = times_p(columns)
    left *= n**0.5 / np.linalg.norm(left)
    inner = linalg.cholesky(_gram(left, 1.0) + np.eye(left.shape[1]), lower=True)
    factor = linalg.solve_triangular(inner, left.T, lower=True).T  # F, with FFᵀ = D
    residuals = times_p(y[:, None])[:, 0]
    precisions = np.maximum(1 - _row_squares(hat), 1e-12)
    diagonal = _row_squares(factor)

    seen, modelled = _gram(factor, residuals**2), _gram(factor, precisions)
    observed = np.sum(seen**2) - np.sum((diagonal * residuals**2) ** 2)
    expected = np.sum(modelled**2) - np.sum((diagonal * precisions) ** 2)
    if not (observed > 1e-9 * np.sum(seen**2) and expected > 1e-9 * np.sum(modelled**2)):
        return 1.0  # One row carries the columns, and its noise cannot be told from their effect.
    images = times_p(factor)
    covariance = scipy_matmul(factor.T, images)
    unit_mean = np.trace(covariance) - diagonal @ precisions

    # Each row's noise also reaches the others' residuals, which moves the mean by tr(PDP diag v).
    sigma2 = y @ residuals / n
    squares = residuals**2 / precisions**2
    excess = np.maximum(squares * precisions - sigma2, squares - sigma2 / precisions)
    moved = excess @ (_row_squares(images) - diagonal * (2 * precisions - 1))
    moved -= np.sum(_gram(hat, diagonal) * _gram(hat, excess))
    # An effect inflates that v too, so the mean is halfway between this one and the pairs'.
    mean = (unit_mean * (sigma2 + np.sqrt(observed / expected)) + moved) / 2

    statistic = np.sum((residuals @ factor) ** 2) - diagonal @ residuals**2
    variance = 2 * np.sum(covariance**2) * observed / np.sum(modelled**2)
    return _upper_tail((statistic - mean) / variance**0.5, max(map(_skewness, (covariance, seen))))


def _gram(columns: Array, weights: Array | float) -> Array:
    """Aᵀ diag(w) A."""
    return scipy_matmul(columns.T * weights, columns)


def _row_squares(columns: Array) -> Array:
    return np.einsum("ij,ij->i", columns, columns)


def _skewness(covariance: Array) -> float:
    """√8 tr C³/(tr C²)^1.5, which is that of ‖u‖² for u ~ N(0, C)."""
    unit = covariance / np.linalg.norm(covariance)
    return float(8**0.5 * np.sum(scipy_matmul(unit, unit) * unit))


def _upper_tail(z: float, skewness: float) -> float:
    """The chance of more than z standard deviations, for a χ² with 8/skewness² df."""
    df = 8 / skewness**2
    return float(special.chdtrc(df, max(df + z * np.sqrt(2 * df), 0.0)))
