"""The eigenvalues and eigenvectors of the Gram matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from hdvar._support.typing import Array
from hdvar.design.adjustment import EPSILON
from hdvar.design.gram import Gram
from hdvar.design.triangle import Triangle

_HAS_STEVD = hasattr(lapack, "dstevd")  # from SciPy 1.16
# Half each for the Gram matrix and the reflections; the eigenvectors; LAPACK's workspace.
MATRICES_NEEDED = 3 if _HAS_STEVD else 4


@dataclass(frozen=True)
class Rotation:
    """The orthogonal Q for which QᵀGQ is tridiagonal, as a product of reflections."""

    reflections: Triangle  # acts on all rows but the first
    factors: Array
    single: bool = False  # whether the reflections are only as exact as float32

    def transposed_times(self, vectors: Array) -> Array:
        rotated = np.array(vectors, order="F")
        # The least workspace selects LAPACK's unblocked code, which suits a few vectors.
        work = vectors.shape[1] if vectors.shape[1] < 8 else 64 * (vectors.shape[1] + 65)
        for left, panel in self.reflections.panels():
            factors = self.factors[left : left + panel.shape[1]]
            rotated[left + 1 :] = lapack.dormqr(
                "L", "T", panel.copy(order="F"), factors, rotated[left + 1 :], work
            )[0]
        return rotated

    def times_square(self, matrix: Array) -> Array:
        """Q @ matrix in C order, each panel's reflections taken at once as I - Y T Yᵀ."""
        transposed = matrix.T.astype(np.float32 if self.single else np.float64, order="F")
        gemm, syrk, trsm = blas.get_blas_funcs(("gemm", "syrk", "trsm"), (transposed,))
        for left, panel in reversed(list(self.reflections.panels())):
            factors = self.factors[left : left + panel.shape[1]]
            y = np.asfortranarray(np.tril(panel, -1), transposed.dtype)
            np.fill_diagonal(y, 1.0)
            y *= factors != 0
            inverse_t = syrk(1.0, y, trans=1)
            np.fill_diagonal(inverse_t, 1 / np.where(factors != 0, factors, 1.0))
            part = transposed[:, left + 1 :]
            along = trsm(1.0, inverse_t, gemm(1.0, part, y), side=1, trans_a=1)
            gemm(-1.0, along, y, 1.0, part, trans_b=1, overwrite_c=1)
        return transposed.astype(np.float64, copy=False).T


@dataclass(frozen=True)
class Decomposition:
    """G = Q V diag(values) Vᵀ Qᵀ. The product QV is formed only for what needs it row by row."""

    rotation: Rotation
    vectors: Array
    values: Array  # ascending, of sum 1, and exactly 0 where only rounding error is left
    trace: float
    n: int
    d: int
    wide: bool
    single: bool  # whether the Gram matrix had float32's rounding

    def coordinates(self, vectors: Array) -> Array:
        """Along the eigenvectors, for each column of `vectors`."""
        return blas.dgemm(1.0, self.vectors, self.rotation.transposed_times(vectors), trans_a=1)


def tridiagonalize(gram: Gram, single: bool) -> tuple[Rotation, Array, Array]:
    """Return Q, with the diagonal and the off-diagonal of QᵀGQ."""
    lower = gram.lower.unpacked(np.float32 if single else np.float64)
    if len(lower) == 1:
        return Rotation(Triangle(lower[1:, :-1]), np.zeros(0)), lower[0], np.zeros(0)
    work = int(lapack.dsytrd_lwork(len(lower), lower=1)[0])
    reduce = lapack.ssytrd if single else lapack.dsytrd
    lower, *found, _ = reduce(lower, lower=1, lwork=work, overwrite_a=1)
    diagonal, off_diagonal, factors = (each.astype(np.float64) for each in found)
    return Rotation(Triangle(lower[1:, :-1]), factors, single), diagonal, off_diagonal


def decompose(
    gram: Gram, reduced: tuple[Rotation, Array, Array], n: int, d: int, wide: bool
) -> Decomposition:
    values, vectors = _eigenpairs(*reduced[1:])
    rounding = EPSILON * max(len(values), max(n, d) ** 0.5, 32) * (values[-1] + gram.removed)
    positive = values > rounding
    positive[:-n] = False
    positive[-1] = True
    return Decomposition(
        reduced[0], vectors, values * positive, gram.trace, n, d, wide, gram.single
    )


def _eigenpairs(diagonal: Array, off_diagonal: Array) -> tuple[Array, Array]:
    """Divide and conquer: the MRRR driver is slower, and can fail on a large null space."""
    if len(diagonal) == 1:
        return diagonal, np.ones((1, 1))
    if not _HAS_STEVD:
        return linalg.eig_banded(np.array([diagonal, np.append(off_diagonal, 0)]), lower=True)
    values, vectors, failed = lapack.dstevd(diagonal, off_diagonal)
    if failed:
        raise linalg.LinAlgError("The eigenvalues of the Gram matrix did not converge.")
    return values, vectors
