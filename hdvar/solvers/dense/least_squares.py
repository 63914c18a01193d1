"""The rank of X and the residual sum of squares.

The Gram matrix settles both when it is well conditioned. Otherwise squaring has lost
the small singular values, and X itself is factored, a strip at a time.
"""

from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from hdvar._support import memory
from hdvar._support.caching import cached
from hdvar._support.numerics import EPSILON, Array, rank_tolerance
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.passes import ScaledPass
from hdvar.problem.problem import Design, Problem
from hdvar.solvers.coefficient_cov import SpectralCov, units_of
from hdvar.solvers.dense import single
from hdvar.solvers.dense.gram import Gram, double_gram, gram_with_room, require_room
from hdvar.solvers.statistics import LeastSquares, Spectrum
from hdvar.tables.reduction import Tile

_SURELY_FULL_RANK = 1e10  # a condition number of the Gram matrix
_RSS_ACCURACY = 1e-10
# A kernel's factor is a square root, and has little more than half of the kernel's digits.
_FACTOR_ROUNDING = 1e-9


def _if_reliable(n: int, rank: int, rss: float, condition: float) -> LeastSquares | None:
    """The fit, unless a Gram matrix of this condition number leaves it too few digits."""
    if rank == n and condition < _SURELY_FULL_RANK:
        return LeastSquares(n, n, 0.0)
    if rank < n and EPSILON * condition * n < _RSS_ACCURACY * rss:
        return LeastSquares(n, rank, rss)
    return None


def from_spectrum(spectrum: Spectrum) -> LeastSquares | None:
    """RSS = Σz² over the null space. None where rounding would decide."""
    n = spectrum.n
    null_count = spectrum.null_count
    if n - null_count < min(n, spectrum.d):
        return None
    positive = spectrum.eigenvalues[spectrum.eigenvalues > 0]
    condition = positive[-1] / positive[0]
    return _if_reliable(n, n - null_count, float(spectrum.squares[0]), condition)


@cached
def by_cholesky(problem: Problem) -> list[LeastSquares | None]:
    """RSS = n - ‖L⁻¹Xᵀy‖² for each outcome, with G = LLᵀ. None where rounding would decide."""
    design = problem.design
    count = len(problem.outcomes)
    cross = None if design.wide else problem.cross_products()
    gram = gram_with_room(design)
    fits = _from_gram(gram, design, cross, count)
    if gram.single and None in fits:
        return _from_gram(double_gram(design), design, cross, count)
    return fits


def _from_gram(
    gram: Gram, design: Design, cross: Array | None, count: int
) -> list[LeastSquares | None]:
    """The fits of `count` outcomes. `cross` is XᵀY, which only a tall X needs."""
    n = design.n
    size = gram.lower.size
    wide = design.wide
    basis = design.fixed.basis
    work = gram.lower.unpacked()
    if wide and basis.size:
        # What was projected out is known to be null, and must not stop the factorization.
        work = blas.dsyrk(1 / size, basis, 1.0, work, lower=1, overwrite_c=1)
    norm = 2 * np.einsum("ij,ij", work, work) ** 0.5 + gram.removed
    factor, failed = lapack.dpotrf(work, lower=1, overwrite_a=1)
    if failed or (not wide and size > n):
        return [None] * count
    inverse_condition, _ = lapack.dpocon(factor, norm, uplo="L")
    if not inverse_condition > 0 or (
        # This estimate of the condition is too large by about the root of the size.
        gram.single and not single.suits_condition(1 / inverse_condition / size**0.5, wide)
    ):
        return [None] * count
    if cross is None:
        return [_if_reliable(n, n, 0.0, 1 / inverse_condition)] * count
    explained = blas.dtrsm(1.0, factor, cross / gram.trace**0.5, lower=1)
    return [_if_reliable(n, size, n - float(e @ e), 1 / inverse_condition) for e in explained.T]


class _Triangularize(ScaledPass):
    """R from the QR factorization of Xᵀ when X is wide, else of [basis, X, Y]."""

    label = "Least squares"
    accepts_sparse = False

    def __init__(self, design: Design, y: Array) -> None:
        scan = design.scan
        wide = design.wide
        super().__init__(scan)
        rows, d = scan.table.shape
        self.basis = design.fixed.basis
        self.y = y
        self.wide = wide
        # Scaling by the length before centring gives every column the same rounding
        # error, so that one tolerance can tell a small column from a redundant one.
        self.scale = np.hypot(scan.deviation, scan.mean * rows**0.5)
        if scan.multiplicity is not None:
            # The columns of a kernel's factor share one rounding error, and some hold no more.
            self.scale = scan.scale * (self.scale / scan.scale).max()
        self.strips = "columns" if wide else "rows"
        self.size = rows if wide else self.basis.shape[1] + d + y.shape[1]

    def empty(self) -> Array:
        return np.zeros((self.size, self.size), order="F")

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        if self.wide:
            block = project_out(self.basis, values).T
        else:
            block = np.column_stack([self.basis[tile.rows], values, self.y[tile.rows]])
        return self._stacked(total, block)

    def combine(self, first: Array, second: Array) -> Array:
        return self._stacked(first.copy(order="F"), second)

    def _stacked(self, triangle: Array, block: Array) -> Array:
        """R of the triangle with the block below it."""
        return lapack.dtpqrt(0, min(48, self.size), triangle, block, overwrite_a=1)[0]


@cached
def by_qr(problem: Problem) -> list[LeastSquares]:
    """Fit each outcome by pivoted QR, whose pivots above rounding error give the rank."""
    design = problem.design
    y = problem.y
    require_room(design.width, 2)
    triangle = _Triangularize(design, y).over(design.scan)
    if design.wide:
        span = triangle.T
        rss = np.zeros(y.shape[1])
    else:
        k = design.fixed.basis.shape[1]
        end = -y.shape[1]
        span = triangle[k:end, k:end]
        y = triangle[k:end, end:]
        rss = np.sum(triangle[end:, end:] ** 2, axis=0)
    work = 66 * (max(len(span), y.shape[1]) + 65)
    factored, _, reflections, _, _ = lapack.dgeqp3(span, lwork=work)
    rotated, _, _ = lapack.dormqr("L", "T", factored, reflections, y, work)
    pivots = np.abs(np.diag(factored))
    is_factor = design.scan.multiplicity is not None
    rounding = _FACTOR_ROUNDING if is_factor else rank_tolerance(*design.scan.table.shape)
    tolerance = rounding * max(pivots[0], 1.0)
    rank = min(int((pivots > tolerance).sum()), design.n)
    rss = rss + np.sum(rotated[rank:] ** 2, axis=0)
    return [LeastSquares(design.n, rank, float(each)) for each in rss]


def coefficients(design: Design, y: Array, rank: int) -> Array:
    """B = X⁺Y, of shape (d, outcomes), by the largest `rank` singular values of X."""
    require_room(design.width, 7)
    scan = design.scan
    wide = design.wide
    basis = design.fixed.basis
    factoring = _Triangularize(design, y)
    triangle = factoring.over(scan)
    own = slice(basis.shape[1], -y.shape[1])
    left, values, right = linalg.svd(triangle.T if wide else triangle[own, own])
    along = left[:, :rank].T @ (y if wide else triangle[own, own.stop :]) / values[:rank, None]
    ratio = (scan.scale / factoring.scale)[:, None]
    if not wide:
        return right[:rank].T @ along * ratio
    dual = project_out(basis, left[:, :rank] @ (along / values[:rank, None]))
    return design.transposed_times(dual) * ratio**2


def coefficient_cov(design: Design, rank: int) -> SpectralCov:
    """C = (XᵀX)⁺, by the same singular values."""
    rows, k = design.fixed.basis.shape
    scan = design.scan
    d = len(scan.kept)
    memory.require(
        3 * 8 * d * rank, f"The errors of {d:,} least-squares coefficients", "Use fewer predictors."
    )
    factoring = _Triangularize(design, np.empty((rows, 0)))
    triangle = factoring.over(scan)
    _, values, right = linalg.svd(triangle if design.wide else triangle[k:, k:])
    axes = right[:rank].T
    if design.wide:
        images = design.transposed_times(project_out(design.fixed.basis, axes))
        axes = images * (scan.scale / factoring.scale)[:, None] / values[:rank]
    shift, _, loadings = units_of(scan)
    return SpectralCov(shift, factoring.scale, loadings, axes, values[:rank] ** -2.0, np.nan)
