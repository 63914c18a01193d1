"""The eigenvalues of the Gram matrix and the outcome's energy along each."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from hdvar._support.typing import Array
from hdvar.design.adjustment import EPSILON
from hdvar.design.gram import Gram
from hdvar.design.summaries import Spectrum


@dataclass(frozen=True)
class Tridiagonal:
    """A Gram matrix in a basis whose first axis is y (for XXᵀ) or Xᵀy (for XᵀX)."""

    diagonal: Array
    off_diagonal: Array
    squared_length: float  # of that first vector
    trace: float
    removed: float


def tridiagonalize(gram: Gram, vector: Array, wide: bool) -> Tridiagonal:
    """Reduce the matrix in place. No eigenvector of it is ever needed."""
    lower = gram.lower
    if not wide:
        vector = vector / gram.trace**0.5
    length = float(np.linalg.norm(vector))
    if length > 0:
        mirror = vector / length
        mirror[0] += np.copysign(1.0, mirror[0])
        mirror /= np.linalg.norm(mirror)
        image = blas.dsymv(1.0, lower, mirror, lower=1)
        image -= (mirror @ image) * mirror
        lower = blas.dsyr2(-2.0, mirror, image, a=lower, lower=1, overwrite_a=1)
    if len(lower) == 1:
        diagonal, off_diagonal = lower[0].copy(), np.zeros(0)
    else:
        # With lower=1, LAPACK's reflections leave the first axis where it is.
        work = int(lapack.dsytrd_lwork(len(lower), lower=1)[0])
        _, diagonal, off_diagonal, _, _ = lapack.dsytrd(lower, lower=1, lwork=work, overwrite_a=1)
    return Tridiagonal(diagonal, off_diagonal, length**2, gram.trace, gram.removed)


def _eigenvalues_and_first_components(matrix: Tridiagonal) -> tuple[Array, Array]:
    """Divide and conquer: the MRRR driver is slower, and can fail on a large null space."""
    if len(matrix.diagonal) == 1:
        return matrix.diagonal, np.ones(1)
    if hasattr(lapack, "dstevd"):
        values, vectors, failed = lapack.dstevd(matrix.diagonal, matrix.off_diagonal)
        if failed:
            raise linalg.LinAlgError("The eigenvalues of the Gram matrix did not converge.")
    else:  # before SciPy 1.16
        band = np.array([matrix.diagonal, np.append(matrix.off_diagonal, 0)])
        values, vectors = linalg.eig_banded(band, lower=True)
    return values, vectors[0].copy()


def decompose(matrix: Tridiagonal, n: int, d: int, wide: bool, kurtosis: float) -> Spectrum:
    values, components = _eigenvalues_and_first_components(matrix)
    energies = matrix.squared_length * components**2
    rounding = EPSILON * max(len(values), max(n, d) ** 0.5, 32) * (values[-1] + matrix.removed)
    positive = values > rounding
    positive[:-n] = False
    positive[-1] = True
    if wide:
        null_energy = energies[~positive].sum()
        values, energies = values[positive], energies[positive]
    else:
        values, energies = values[positive], energies[positive] / values[positive]
        null_energy = n - energies.sum()

    # How y divides within an eigenspace is arbitrary, so equal eigenvalues are pooled.
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > 1e-11 * values)
    counts = np.diff(starts, append=len(values))
    null_count = n - len(values)
    values = np.add.reduceat(values, starts) / counts
    energies = np.add.reduceat(energies, starts)
    if null_count:
        values, counts = np.append(0.0, values), np.append(null_count, counts)
        energies = np.append(null_energy, energies)
    # A floor at rounding level keeps the likelihood of a perfect fit finite.
    energies = np.maximum(energies, EPSILON**2 * counts)
    energies *= n / energies.sum()
    return Spectrum(values * n, counts, energies, matrix.trace / n**2, d, kurtosis)
