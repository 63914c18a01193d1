"""The smaller of XXᵀ and XᵀX, for the adjusted and whitened X.

Matrices are in Fortran order with only the lower triangle filled, and are multiplied
by SciPy's BLAS alone: alternating with NumPy's makes their two thread pools fight.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from hdvar._support import memory
from hdvar._support.typing import Array
from hdvar.design import passes, single
from hdvar.design.adjustment import project_out
from hdvar.design.passes import ScaledPass
from hdvar.design.scan import Scan
from hdvar.design.summaries import Traces
from hdvar.design.triangle import Triangle, add_outer
from hdvar.design.whitening import BandWhitener, FullWhitener, Whitener
from hdvar.tables.reduction import Tile
from hdvar.tables.table import STRIP_ENTRIES

LONGEST_STRIP = 2**14


def require_room(width: int, matrices: float) -> None:
    memory.require(
        matrices * 8 * width**2,
        f"Working on the {width:,} x {width:,} Gram matrix",
        'The moment estimator can do without it: call fit(traces="randomized", seed=0).',
    )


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
        if self.whitener is not None:
            return (self.whitener.transposed[tile.own_columns, tile.columns] @ values.T).T
        return values if self.wide else values.T


class _Accumulate(_OverStrips):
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
    label = "Random probes"

    def __init__(self, scan: Scan, wide: bool, whitener: Whitener | None, vectors: Array) -> None:
        super().__init__(scan, wide, whitener)
        self.vectors = vectors

    def empty(self) -> Array:
        return np.zeros(self.vectors.shape)

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        strip = self.strip(values, tile)
        total += strip @ (strip.T @ self.vectors)
        return total


@dataclass(frozen=True)
class Gram:
    lower: Triangle  # divided by its trace
    trace: float
    removed: float  # the trace that the projection took away, relative to `trace`
    single: bool = False  # whether it has float32's rounding

    def traces(self, n: int, d: int) -> Traces:
        # Only the standard errors use the cube, so it needs no more digits than the entries have.
        half = self.lower.unpacked(np.float32 if self.single else np.float64)
        diagonal, square = self.lower.diagonal, self.lower.trace_with(self.lower)
        # With G = L + Lᵀ, tr(G³) = 2 tr(L³) + 6 tr(LᵀL L): a third of the work of G².
        np.fill_diagonal(half, diagonal / 2)
        product, _ = (lapack.slauum if self.single else lapack.dlauum)(half, lower=1, overwrite_c=1)
        mixed = self.lower.inner(product) - np.diag(product) @ diagonal / 2
        cube = np.sum(diagonal**3) / 4 + 6 * mixed
        return Traces(n, d, self.trace / (n * d), float(square), float(cube))


@dataclass(frozen=True)
class GramOperator:
    scan: Scan
    basis: Array
    whitener: Whitener | None
    by_rows: bool = False  # whether XXᵀ is wanted even if it is the larger

    @property
    def wide(self) -> bool:
        rows, d = self.scan.table.shape
        return rows <= d or self.by_rows

    @property
    def size(self) -> int:
        return self.scan.table.shape[not self.wide]

    def matrix(self) -> Gram:
        if self.scan.single:
            found = self._finished(single.SingleProduct(self.scan, self.wide).over(self.scan))
            n = len(self.basis) - self.basis.shape[1]
            if single.suits_traces(found.removed, n * found.lower.trace_with(found.lower) - 1):
                return replace(found, single=True)
        if not self.wide and self.whitener is not None:
            require_room(self.size, 3)
        if self.wide and isinstance(self.whitener, FullWhitener):
            lower = self._fully_whitened_matrix()
        else:
            lower = _Accumulate(self.scan, self.wide, self.whitener).over(self.scan)
        return self._finished(lower)

    def _finished(self, lower: Array) -> Gram:
        before = np.trace(lower)
        if self.basis.shape[1]:
            lower = self._adjusted(lower)
        removed = before / np.trace(lower) - 1
        if not self.wide and self.whitener is not None:
            lower += np.tril(lower, -1).T
            lower = self.whitener.transposed_times(lower)
            lower = np.triu(self.whitener.transposed_times(lower.T)).T
        trace = float(np.trace(lower))
        lower *= 1 / trace
        return Gram(Triangle(lower), trace, float(removed))

    def times(self, vectors: Array) -> Array:
        """Multiply by the Gram matrix without forming it."""
        scan, whitener = self.scan, self.whitener
        # One pass over strips does it, unless they would be too thin to read efficiently.
        by_strips = self.size <= LONGEST_STRIP or scan.table.is_sparse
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

    def _adjusted(self, lower: Array) -> Array:
        if not self.wide:
            return add_outer(lower, self.scan.loadings.T, -1.0)
        # (I - QQᵀ) G (I - QQᵀ) = G - QHᵀ - HQᵀ, with H = GQ - Q QᵀGQ / 2.
        basis = self.basis
        half = blas.dsymm(1.0, lower, basis, lower=1)
        half -= blas.dgemm(0.5, basis, blas.dgemm(1.0, basis, half, trans_a=1))
        return blas.dsyr2k(-1.0, basis, half, 1.0, lower, lower=1, overwrite_c=1)

    def _wide_times_in_two_passes(self, vectors: Array) -> Array:
        cross = passes.product(self.scan, vectors, transpose=True)
        if self.whitener is not None:
            cross = self.whitener.times(self.whitener.transposed_times(cross))
        return passes.product(self.scan, cross)

    def _fully_whitened_matrix(self) -> Array:
        """A full Σ ties all columns together, so XΣ⁻¹Xᵀ is built a few rows at a time."""
        rows, d = self.scan.table.shape
        lower = np.empty((rows, rows), order="F")
        step = max(2 * STRIP_ENTRIES // d, 1)
        for left in range(0, rows, step):
            axes = np.eye(rows, min(step, rows - left), -left)
            lower[:, left : left + step] = np.tril(self._wide_times_in_two_passes(axes), -left)
        return lower
