"""The Gram matrix G: the smaller of XXᵀ and XᵀX, for the adjusted and whitened X.

Matrices are in Fortran order with only the lower triangle filled, and are multiplied
by SciPy's BLAS alone: alternating with NumPy's makes their two thread pools fight.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pandas.errors import PerformanceWarning
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from hdvar._support import memory
from hdvar._support.caching import cached
from hdvar._support.numerics import Array
from hdvar.exceptions import warn
from hdvar.problem import passes
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.passes import ScaledPass
from hdvar.problem.problem import Design
from hdvar.problem.scan import Scan
from hdvar.problem.whitening import BandWhitener, FullWhitener, Whitener
from hdvar.solvers.dense import single
from hdvar.solvers.dense.triangle import Triangle, add_outer, projected, symmetric, weighted_sum
from hdvar.solvers.likelihood import LARGE_SAMPLE
from hdvar.solvers.statistics import Traces
from hdvar.tables.reduction import Tile
from hdvar.tables.table import STRIP_ENTRIES

LONGEST_STRIP = 2**14
MATRICES_NEEDED = 1.5  # half for G, and one to work in
SLOW_WIDTH = 10_000


@dataclass(frozen=True)
class Gram:
    lower: Triangle  # G / tr G
    trace: float
    removed: float  # the trace that the fixed effects took away, relative to `trace`
    single: bool = False  # whether it has float32's rounding


def require_room(width: int, matrices: float) -> None:
    """Refuse work that needs more width × width matrices than memory holds."""
    memory.require(
        matrices * 8 * width**2,
        f"Working on the {width:,} x {width:,} Gram matrix",
        'A randomized fit needs no such matrix: call fit(traces="randomized").',
    )


@cached
def warn_if_slow(design: Design) -> None:
    """Warn before a factorization that takes minutes."""
    if design.width >= SLOW_WIDTH:
        warn(
            f"With at least {design.width:,} rows and predictors, this exact step will take "
            'minutes. fit(traces="randomized") is far quicker, and nearly the same.',
            PerformanceWarning,
        )


def matrices_for_components(count: int) -> float:
    """The matrices needed: half for each kernel, half for its transform, and two decompositions."""
    return count + 5


def gram_with_room(design: Design, matrices: float = MATRICES_NEEDED) -> Gram:
    """Form G, once it is known that the work to come will fit."""
    require_room(design.width, matrices - 0.5 if design.known("gram") else matrices)
    return gram(design)


@cached
def gram(design: Design) -> Gram:
    """Form G. With components it is put together from theirs, so a column enters one product."""
    mixture = design.mixture
    if design.wide and (mixture or design.kernel_count > 1):
        weights = mixture.weights if mixture else np.ones(design.kernel_count)
        kernels = row_kernels(mixture.whole if mixture else design)
        lower = weighted_sum(weights / weights.sum(), kernels)
    elif mixture and not mixture.whole.wide:
        lower = gram(mixture.whole).lower.unpacked()[np.ix_(mixture.positions, mixture.positions)]
        lower *= mixture.factors
        lower *= mixture.factors[:, None]
        lower /= np.trace(lower)
    elif design.wide and (before := design.before_decorrelation):
        derived = gram(before)
        lower = _decorrelated(derived.lower, design)
        return Gram(
            Triangle(lower), float(design.scan.squares.sum()), _removed(design), derived.single
        )
    elif design.wide and design.selection:
        # Projecting the whole design's matrix spares a pass over X.
        whole = gram(design.selection.whole)
        derived = GramOperator.of(design).finished(whole.lower.unpacked())
        removed = (1 + whole.removed) * (1 + derived.removed) - 1
        return Gram(derived.lower, derived.trace * whole.trace, removed, whole.single)
    else:
        return GramOperator.of(design).matrix()
    return Gram(
        Triangle(lower), float(design.scan.squares.sum()), _removed(design), design.scan.single
    )


def _removed(design: Design) -> float:
    """The share of X that the fixed effects took away, ‖QᵀX‖²/tr G."""
    return float(np.sum(design.scan.loadings**2) / design.scan.squares.sum())


def _decorrelated(kernel: Triangle, design: Design) -> Array:
    """(I - QQᵀ)WKWᵀ(I - QQᵀ) over its trace, below the diagonal. That spares a pass over X."""
    fixed = design.fixed
    assert fixed.noise.corr is not None
    half = fixed.noise.corr.whiten(kernel.symmetric().T, overwrite=True)
    matrix = fixed.noise.corr.whiten(np.ascontiguousarray(half.T), overwrite=True)
    lower = projected(matrix if matrix.flags.f_contiguous else matrix.T, fixed.basis)
    lower /= np.trace(lower)
    return lower


def double_gram(design: Design) -> Gram:
    """Form G again in float64, when float32's has turned out too coarse."""
    if design.mixture and design.wide and not design.mixture.whole.scan.single:
        return replace(gram(design), single=False)
    scan = replace(design.scan, single=False)
    return GramOperator(scan, design.fixed.basis, design.whitener()).matrix()


@cached
def row_kernels(design: Design) -> list[Triangle]:
    """XₖXₖᵀ over its trace, for each component of a wide X."""
    require_room(design.width, matrices_for_components(design.kernel_count))
    warn_if_slow(design)
    if before := design.before_decorrelation:
        return [Triangle(_decorrelated(kernel, design)) for kernel in row_kernels(before)]
    scans = map(design.scan_of, range(design.kernel_count))
    basis = design.fixed.basis
    return [GramOperator(scan, basis, by_rows=True).matrix().lower for scan in scans]


@cached
def traces(design: Design) -> Traces:
    """tr Gᵏ for k = 1, 2, 3, with no decomposition."""
    formed = gram_with_room(design)
    n = design.n
    d = design.d
    # Only the standard errors use the cube, so six digits will do where more would take time.
    is_rough = formed.single or design.width > LARGE_SAMPLE
    cube = formed.lower.cube_trace(np.float32 if is_rough else np.float64)
    return Traces(n, d, formed.trace / (n * d), formed.lower.trace_with(formed.lower), cube)


@dataclass(frozen=True)
class GramOperator:
    """G, before it is formed. `matrix` forms it, and `products` only multiplies by it."""

    scan: Scan
    basis: Array  # of the fixed effects
    whitener: Whitener | None = None
    by_rows: bool = False  # whether G is XXᵀ even if that is the larger

    @classmethod
    def of(cls, design: Design) -> "GramOperator":
        return cls(design.scan, design.fixed.basis, design.whitener())

    @property
    def wide(self) -> bool:
        """Whether G is XXᵀ."""
        rows, d = self.scan.table.shape
        return rows <= d or self.by_rows

    @property
    def size(self) -> int:
        return self.scan.table.shape[not self.wide]

    def products(self) -> LinearOperator:
        """G as an operator. Each product reads X once or twice."""
        return LinearOperator((self.size,) * 2, self._times, matmat=self._times, dtype=np.float64)

    def _times(self, vectors: Array) -> Array:
        """Multiply (size, k) vectors by G."""
        scan = self.scan
        whitener = self.whitener
        # One pass over strips does it, unless they would be too thin to read efficiently.
        by_strips = self.size <= LONGEST_STRIP or scan.table.is_sparse
        by_strips &= scan.table.offers_strips and scan.noise.corr is None
        by_strips &= self.size == min(scan.table.shape)
        if self.wide:
            vectors = project_out(self.basis, vectors)
            if by_strips and not isinstance(whitener, FullWhitener):
                product = _Multiply(scan, True, whitener, vectors).over(scan)
            else:
                product = self._wide_times_in_two_passes(vectors)
            return project_out(self.basis, product)
        if whitener is not None:
            vectors = whitener.times(vectors)
        if by_strips:
            product = _Multiply(scan, False, None, vectors).over(scan)
        else:
            product = passes.product(scan, passes.product(scan, vectors), transpose=True)
        product -= scan.loadings.T @ (scan.loadings @ vectors)
        return product if whitener is None else whitener.transposed_times(product)

    def matrix(self) -> Gram:
        """Form G in one pass over X. A product in float32 is kept only if it is accurate enough."""
        if self.scan.single:
            in_single = self.finished(single.SingleProduct(self.scan, self.wide).over(self.scan))
            n = len(self.basis) - self.basis.shape[1]
            if single.suits_traces(
                in_single.removed, n * in_single.lower.trace_with(in_single.lower) - 1
            ):
                return replace(in_single, single=True)
        if not self.wide and self.whitener is not None:
            require_room(self.size, 3)
        if self.wide and isinstance(self.whitener, FullWhitener):
            return self.finished(self._fully_whitened_matrix())
        return self.finished(_Accumulate(self.scan, self.wide, self.whitener).over(self.scan))

    def finished(self, lower: Array) -> Gram:
        """Project the fixed effects out of a raw product, and turn XᵀX into WᵀXᵀXW."""
        before = lower.trace()
        if self.wide:
            lower = projected(lower, self.basis)
        elif self.basis.size:
            lower = add_outer(lower, self.scan.loadings.T, -1.0)
        removed = before / lower.trace() - 1
        if not self.wide and self.whitener is not None:
            lower = self.whitener.transposed_times(symmetric(lower).T)
            lower = np.triu(self.whitener.transposed_times(lower.T)).T
        trace = float(lower.trace())
        lower *= 1 / trace
        return Gram(Triangle(lower), trace, float(removed))

    def _wide_times_in_two_passes(self, vectors: Array) -> Array:
        """XΣ⁻¹Xᵀ vectors, for (rows, k) vectors."""
        cross = passes.product(self.scan, vectors, transpose=True)
        if self.whitener is not None:
            cross = self.whitener.times(self.whitener.transposed_times(cross))
        return passes.product(self.scan, cross)

    def _fully_whitened_matrix(self) -> Array:
        """Form XΣ⁻¹Xᵀ a few rows at a time, as a full Σ ties all the columns together."""
        rows, d = self.scan.table.shape
        lower = np.empty((rows, rows), order="F")
        step = max(2 * STRIP_ENTRIES // d, 1)
        for left in range(0, rows, step):
            axes = np.eye(rows, min(step, rows - left), -left)
            lower[:, left : left + step] = np.tril(self._wide_times_in_two_passes(axes), -left)
        return lower


class _OverStrips(ScaledPass):
    """A sum over strips S of X, laid so that the Gram matrix is the sum of the S Sᵀ."""

    def __init__(self, scan: Scan, wide: bool, whitener: Whitener | None) -> None:
        super().__init__(scan)
        self.wide = wide
        self.size = scan.table.shape[not wide]
        self.strips = "columns" if wide else "rows"
        self.whitener = whitener if wide and isinstance(whitener, BandWhitener) else None
        if self.whitener is not None:
            self.reach = self.whitener.reach

    def strip(self, values: Any, tile: Tile) -> Any:
        """S, of shape (size, thickness), with the columns whitened if Σ is banded."""
        if self.whitener is not None:
            return (self.whitener.transposed[tile.own_columns, tile.columns] @ values.T).T
        return values if self.wide else values.T


class _Accumulate(_OverStrips):
    """Forms the Gram matrix, ΣSSᵀ."""

    label = "Gram matrix"

    def empty(self) -> Array:
        return np.zeros((self.size, self.size), order="F")

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        strip = self.strip(values, tile)
        if not sparse.issparse(strip):
            return add_outer(total, strip, 1.0)
        strip = strip.tocsr()
        transposed = strip.T.tocsr()
        step = max(STRIP_ENTRIES // self.size, 1)
        for top in range(0, self.size, step):
            part = (strip[top : top + step] @ transposed).tocoo()
            lower = part.row + top >= part.col
            total[part.row[lower] + top, part.col[lower]] += part.data[lower]
        return total


class _Multiply(_OverStrips):
    """Multiplies vectors by the Gram matrix ΣSSᵀ, without forming it."""

    label = "Multiplying"

    def __init__(self, scan: Scan, wide: bool, whitener: Whitener | None, vectors: Array) -> None:
        super().__init__(scan, wide, whitener)
        self.vectors = vectors

    def empty(self) -> Array:
        return np.zeros(self.vectors.shape)

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        strip = self.strip(values, tile)
        total += strip @ (strip.T @ self.vectors)
        return total
