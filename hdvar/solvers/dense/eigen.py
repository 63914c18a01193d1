"""The eigenvalues and eigenvectors of the Gram matrix, and the outcomes' projections on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from hdvar._support import numerics, progress_bars
from hdvar._support.caching import cached
from hdvar._support.numerics import EPSILON, Array
from hdvar.problem.problem import Design, Problem
from hdvar.solvers.dense import single
from hdvar.solvers.dense.gram import Gram, double_gram, gram_with_room, require_room, warn_if_slow
from hdvar.solvers.dense.triangle import Triangle
from hdvar.solvers.statistics import Spectrum

_HAS_STEVD = hasattr(lapack, "dstevd")  # from SciPy 1.16
# Half each for the Gram matrix and the reflections; the eigenvectors; LAPACK's workspace.
MATRICES_NEEDED = 3 if _HAS_STEVD else 4
# LAPACK reports no progress, so a bar for a long call must be up before it starts.
_SLOW_WIDTH = 3000


@dataclass(frozen=True)
class Householder:
    """The orthogonal Q for which QᵀGQ is tridiagonal, as a product of reflections."""

    reflections: Triangle  # acts on all rows but the first
    factors: Array
    single: bool = False  # whether the reflections are only as exact as float32

    def transposed_times(self, vectors: Array) -> Array:
        """Multiply (width, k) vectors by Qᵀ."""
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
        """Q @ matrix in C order, each panel's reflections taken at once as I - YTYᵀ."""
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
    """G/tr G = QV diag(values) VᵀQᵀ. The product QV is formed only for what needs it by row."""

    rotation: Householder
    vectors: Array
    values: Array  # ascending, of sum 1, and exactly 0 where only rounding error is left
    trace: float
    single: bool  # whether the Gram matrix had float32's rounding


@cached
def decomposition(design: Design) -> Decomposition:
    """Decompose G. If float32 cannot tell a null direction from a weak one, do it again."""
    require_room(design.width, MATRICES_NEEDED - 0.5)
    warn_if_slow(design)
    gram = gram_with_room(design, MATRICES_NEEDED)
    attempt = _decompose(gram, design)
    if not gram.single or single.suits_spectrum(
        attempt.values[-design.n :], gram.removed, design.wide
    ):
        return attempt
    del attempt
    return _decompose(double_gram(design), design)


def _decompose(gram: Gram, design: Design) -> Decomposition:
    """Decompose, keeping at most n positive eigenvalues, and none within rounding error of 0."""
    with progress_bars.bar(2, "Eigenvalues", at_once=design.width > _SLOW_WIDTH) as bar:
        rotation, diagonal, off_diagonal = tridiagonalize(gram, gram.single and design.wide)
        bar.update()
        values, vectors = _eigenpairs(diagonal, off_diagonal)
    terms = max(len(values), max(design.n, design.d) ** 0.5, 32)
    positive = values > EPSILON * terms * (values[-1] + gram.removed)
    positive[: -design.n] = False
    positive[-1] = True
    return Decomposition(rotation, vectors, values * positive, gram.trace, gram.single)


def tridiagonalize(gram: Gram, single: bool) -> tuple[Householder, Array, Array]:
    """Return Q, with the diagonal and the off-diagonal of QᵀGQ."""
    lower = gram.lower.unpacked(np.float32 if single else np.float64)
    if len(lower) == 1:
        return Householder(Triangle(lower[1:, :-1]), np.zeros(0)), lower[0], np.zeros(0)
    work = int(lapack.dsytrd_lwork(len(lower), lower=1)[0])
    reduce = lapack.ssytrd if single else lapack.dsytrd
    lower, *reduced, _ = reduce(lower, lower=1, lwork=work, overwrite_a=1)
    diagonal, off_diagonal, factors = (each.astype(np.float64) for each in reduced)
    reflections = Triangle(lower[1:, :-1], lower.dtype)
    return Householder(reflections, factors, single), diagonal, off_diagonal


def _eigenpairs(diagonal: Array, off_diagonal: Array) -> tuple[Array, Array]:
    """Use divide and conquer if it fits, as MRRR is slower and can fail on a large null space."""
    if len(diagonal) == 1:
        return diagonal, np.ones((1, 1))
    if len(diagonal) > numerics.WIDEST_DIVIDE_AND_CONQUER:
        return linalg.eigh_tridiagonal(diagonal, off_diagonal, lapack_driver="stemr")
    if not _HAS_STEVD:
        return linalg.eig_banded(np.array([diagonal, np.append(off_diagonal, 0)]), lower=True)
    values, vectors, failed = lapack.dstevd(diagonal, off_diagonal)
    if failed:
        raise linalg.LinAlgError("The eigenvalues of the Gram matrix did not converge.")
    return values, vectors


@cached
def eigenvectors(design: Design) -> Array:
    """U = QV, of shape (width, width). Those of XXᵀ have the fixed effects projected out."""
    decomposed = decomposition(design)
    basis = design.fixed.basis
    require_room(design.width, 1)
    with progress_bars.bar(1, "Eigenvectors", at_once=design.width > _SLOW_WIDTH):
        vectors = decomposed.rotation.times_square(decomposed.vectors)
    if design.wide and basis.size:
        loadings = blas.dgemm(1.0, vectors.T, basis)
        blas.dgemm(-1.0, loadings, basis, 1.0, vectors.T, trans_b=1, overwrite_c=1)
    return vectors


@cached
def coordinates(problem: Problem) -> Array:
    """UᵀY for XXᵀ, and UᵀXᵀY for XᵀX. The shape is (width, outcomes)."""
    decomposed = decomposition(problem.design)
    vectors = problem.y if problem.design.wide else problem.cross_products()
    return blas.dgemm(
        1.0, decomposed.vectors, decomposed.rotation.transposed_times(vectors), trans_a=1
    )


class Eigenspaces:
    """The eigenvalues, with equal ones pooled, as how y divides among those is arbitrary."""

    def __init__(self, design: Design) -> None:
        decomposed = decomposition(design)
        self._n = design.n
        self._d = design.d
        self._wide = design.wide
        self._trace = decomposed.trace
        self._positive = decomposed.values > 0
        self._values = values = decomposed.values[self._positive]
        self._starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > 1e-11 * values)
        self._counts = np.diff(self._starts, append=len(values))
        self._eigenvalues = np.add.reduceat(values, self._starts) / self._counts * self._n
        self._null_count = self._n - len(values)
        if self._null_count:
            self._eigenvalues = np.append(0.0, self._eigenvalues)
            self._counts = np.append(self._null_count, self._counts)
        self._shared: dict[Any, Any] = {}

    def pooled(self, products: Array, total: float | Array) -> Array:
        """Σzz' over each space, from yᵀy' and the (..., width) products of coordinates."""
        inside = products[..., self._positive]
        if self._wide:
            null = products[..., ~self._positive].sum(axis=-1)
        else:
            inside = inside / self._trace / self._values
            null = total - inside.sum(axis=-1)
        pooled = np.add.reduceat(inside, self._starts, axis=-1)
        return np.concatenate([null[..., None], pooled], axis=-1) if self._null_count else pooled

    def spectrum(self, coordinates: Array, kurtosis: float) -> Spectrum:
        """The spectrum of the outcome that has these (width,) coordinates."""
        n = self._n
        # A floor at rounding level keeps the likelihood of a perfect fit finite.
        squares = np.maximum(self.pooled(coordinates**2, n), EPSILON**2 * self._counts)
        squares *= n / squares.sum()
        mean = self._trace / n**2
        return Spectrum(
            self._eigenvalues, self._counts, squares, mean, self._d, kurtosis, self._shared
        )


@cached
def eigenspaces(design: Design) -> Eigenspaces:
    """The design's eigenspaces, which are small and outlive a decomposition that is released."""
    return Eigenspaces(design)
