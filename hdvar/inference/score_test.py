"""Whether some columns add anything to a fitted model, when each row has a noise of its own.

Let P = σ²V⁻¹ for the smaller model, with its residuals r = Py. Let K be the kernel of the added
columns times P, with mean eigenvalue 1, and D = K(K + I)⁻¹. The statistic is Σ Dᵢⱼrᵢrⱼ over i ≠ j,
so no row's own noise enters it. It has no proof, and is measured by the study `trials`.
"""

import numpy as np
from scipy import special

from hdvar._support.numerics import Array, scipy_matmul


def pvalue(factor: Array, covariance: Array, residuals: Array, precisions: Array) -> float:
    """It takes a (rows, k) F with FFᵀ = D, C = FᵀPF, r and the Pᵢᵢ.

    The null distribution is that of Gaussian noise, whose variance s is what these pairs of rows
    show: s² = ΣDᵢⱼ²rᵢ²rⱼ²/ΣDᵢⱼ²PᵢᵢPⱼⱼ, over i ≠ j. A few noisy rows may make it more skewed.
    """
    diagonal = np.einsum("ij,ij->i", factor, factor)

    def pairs(variances: Array) -> tuple[Array, float]:
        """Fᵀ diag(v) F, and ΣDᵢⱼ²vᵢvⱼ over i ≠ j."""
        scaled = factor * np.sqrt(variances)[:, None]
        gram = scipy_matmul(scaled.T, scaled)
        return gram, float(np.sum(gram**2) - np.sum((diagonal * variances) ** 2))

    (seen, observed), (modelled, expected) = pairs(residuals**2), pairs(precisions)
    if min(observed / np.sum(seen**2), expected / np.sum(modelled**2)) < 1e-9:
        return 1.0  # One row carries the columns, and its noise cannot be told from their effect.
    noise = np.sqrt(observed / expected)
    statistic = np.sum((residuals @ factor) ** 2) - diagonal @ residuals**2
    mean = noise * (np.trace(covariance) - diagonal @ precisions)
    variance = 2 * np.sum(covariance**2) * observed / np.sum(modelled**2)
    return _upper_tail((statistic - mean) / variance**0.5, max(map(_skewness, (covariance, seen))))


def _skewness(covariance: Array) -> float:
    """√8 tr C³/(tr C²)^1.5, which is that of ‖u‖² for u ~ N(0, C)."""
    unit = covariance / np.linalg.norm(covariance)
    return float(8**0.5 * np.sum(scipy_matmul(unit, unit) * unit))


def _upper_tail(z: float, skewness: float) -> float:
    """The chance of more than z standard deviations, for a χ² with 8/skewness² df."""
    df = 8 / skewness**2
    return float(special.chdtrc(df, max(df + z * np.sqrt(2 * df), 0.0)))
