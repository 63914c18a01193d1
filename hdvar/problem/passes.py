"""Passes over the scaled X, each of which checks that X is still what the scan saw.

X is read in place, so its owner can edit it between two passes. Every pass therefore takes
each column's checksum, its product with one random vector, and compares it with the scan's.
Packed calls need none, as they are offered only while their file is as it was opened.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from hdvar._support import memory
from hdvar._support.numerics import Array, scipy_matmul
from hdvar.exceptions import changed_error
from hdvar.problem.fixed_effects import FixedEffects
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.noise.covariance import CorrelatedNoise
from hdvar.problem.scan import Scan
from hdvar.tables.reduction import CACHE_ENTRIES, Reduction, State, Tile
from hdvar.tables.table import BLOCK_ENTRIES, THINNEST_STRIP

# In standard deviations. A column that lies further from 0 is shifted first, to keep its digits.
_FARTHEST_SHIFT = 100


class ScaledPass(Reduction):
    """Folds the tiles of the shifted, scaled and whitened X into one array."""

    def __init__(self, scan: Scan) -> None:
        self.shift = scan.shift
        self.scale = scan.scale
        self.probe = scan.probe
        self.noise = scan.noise

    @abstractmethod
    def empty(self) -> Array:
        """The total before any tile."""

    @abstractmethod
    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        """The total with one more tile, whose part of X is `values`."""

    def combine(self, first: Array, second: Array) -> Array:
        """The total of two workers' totals."""
        return first + second

    def start(self) -> State:
        return [self.empty(), np.zeros(len(self.shift))]

    def add(self, state: State, tile: Tile) -> None:
        state[0] = self.fold(state[0], self.checksummed(state, tile), tile)

    def checksummed(self, state: State, tile: Tile) -> Any:
        """The tile's scaled values, once they have been added to the checksums."""
        values = tile.shifted(self.shift, self.scale)
        values = self.noise.diagonal.whiten(values, tile.rows, overwrite=True)
        probe = self.probe[tile.rows]
        # Not BLAS: NumPy's threads would still be spinning when SciPy's start.
        seen = values.T @ probe if sparse.issparse(values) else np.einsum("i,ij->j", probe, values)
        state[1][tile.own_columns] += seen[tile.borrowed :]
        return self.noise.decorrelate(values)

    def finish(self, state: State) -> Array:
        """The result, once every tile is in."""
        return state[0]

    def merge(self, first: State, second: State) -> State:
        return [self.combine(first[0], second[0]), first[1] + second[1]]

    def over(self, scan: Scan) -> Array:
        """Run the pass. Correlated rows can be whitened only in whole columns, or fold by fold."""
        if isinstance(self.noise, CorrelatedNoise):
            first = replace(scan, scale=self.scale, noise=self.noise.first)
            if self.strips == "rows" or (self.strips is None and is_read_by_fold(first)):
                total = self.empty()
                columns = slice(0, len(self.scale))
                for rows, values in FoldReader(first).whitened(self.noise.corr):
                    total = self.fold(total, values, Tile(values, rows, columns))
                return total
            self.strips = "columns"
            self.accepts_sparse = False
        state = scan.table.reduce(self)
        _require_unchanged(scan, state[1] * self.scale)
        return self.finish(state)


def _require_unchanged(scan: Scan, checksums: Array) -> None:
    """Refuse an X whose checksums are no longer those of the scan."""
    if not (np.abs(checksums - scan.checksums) <= scan.tolerances).all():
        raise changed_error()


def is_read_by_fold(scan: Scan) -> bool:
    """Whether X is tall, too large to copy lightly, and quick to give any of its rows."""
    rows, d = scan.table.shape
    return scan.table.in_memory and rows > d and rows * d > BLOCK_ENTRIES and not scan.noise.corr


class FoldReader:
    """[Q, X - QQᵀX, Y] for rows that are still to be decorrelated. By default it is X alone.

    Unless it `is_read_by_fold`, it is loaded whole.
    """

    def __init__(self, scan: Scan, basis: Array | None = None, y: Array | None = None) -> None:
        rows, d = scan.table.shape
        self._scan = scan
        self._basis, self._y = (np.empty((rows, 0)) if v is None else v for v in (basis, y))
        self._predictors = slice(self._basis.shape[1], self._basis.shape[1] + d)
        self.width = self._predictors.stop + self._y.shape[1]
        self._loaded = None
        if not is_read_by_fold(scan):
            memory.require(
                4 * 8 * rows * d,
                f"Allowing for dependent rows in {rows:,} x {d:,} predictors",
                "Fit some of the groups, or a shorter stretch of time.",
            )
            self._loaded = np.empty((rows, self.width))
            self._fill(self._loaded, np.arange(rows), load(scan))

    def read(self, rows: Array) -> Array:
        """Read some rows, with no check for edits."""
        return self._read(rows)[0] if self._loaded is None else self._loaded[rows]

    def _read(self, rows: Array, probe: Array | None = None) -> tuple[Array, Array]:
        """Read some rows in pieces that stay in cache, with their checksums if there is a probe."""
        values = np.empty((len(rows), self.width))
        checksums = np.zeros(len(self._scan.scale))
        step = max(CACHE_ENTRIES // self.width, THINNEST_STRIP)
        for top in range(0, len(rows), step):
            piece = slice(top, top + step)
            x = scaled_rows(self._scan, rows[piece])
            if probe is not None:
                checksums += np.einsum("i,ij->j", probe[piece], x)
            self._fill(values[piece], rows[piece], x)
        return values, checksums * self._scan.scale

    def _fill(self, values: Array, rows: Array, x: Array) -> None:
        """Write some rows into `values`, given their part of X, which is overwritten."""
        basis = self._basis[rows]
        own = self._predictors
        if basis.size:
            x = blas.dgemm(-1.0, self._scan.loadings.T, basis.T, 1.0, x.T, overwrite_c=1).T
        values[:, : own.start] = basis
        values[:, own] = x
        values[:, own.stop :] = self._y[rows]

    def whitened(self, corr: NoiseCorr, by_fold: bool = False) -> Iterator[tuple[Array, Array]]:
        """Each fold's rows, with their whitened values. What is loaded may come all at once."""
        scan = self._scan
        folds = corr.dependence.folds
        if self._loaded is not None:
            white = corr.whiten(self._loaded)
            if by_fold:
                yield from ((rows, white[rows]) for rows in folds)
            else:
                yield np.arange(len(white)), white
            return
        checksums = np.zeros(len(scan.scale))
        for rows in folds:
            needed, part = corr.for_fold(rows)
            earlier = len(needed) - len(rows)
            values, seen = self._read(needed, np.pad(scan.probe[rows], (earlier, 0)))
            checksums += seen
            yield rows, part.whiten(values, overwrite=True)[earlier:]
        _require_unchanged(scan, checksums)


def scaled_rows(scan: Scan, rows: Array) -> Array:
    """Some rows of X, for noise that is not correlated."""
    values = scan.table.select_rows(rows).dense(slice(0, len(rows)), slice(0, len(scan.scale)))
    values -= scan.shift
    values *= 1 / scan.scale
    return scan.noise.whiten(values, rows, overwrite=True)


class _Product(ScaledPass):
    label = "Multiplying"
    multiplies = True

    def __init__(self, scan: Scan, vectors: Array, transpose: bool) -> None:
        super().__init__(scan)
        self.vectors = vectors
        self.transpose = transpose
        self.length = scan.table.shape[transpose]

    def empty(self) -> Array:
        return np.zeros((self.length, self.vectors.shape[1]))

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        if self.transpose:
            total[tile.columns] += values.T @ self.vectors[tile.rows]
        else:
            total[tile.rows] += values @ self.vectors[tile.columns]
        return total


class _RawProduct(_Product):
    """Multiplies by the table as it is, which spares a copy of every tile."""

    def add(self, state: State, tile: Tile) -> None:
        for values, rows in _in_double(tile):
            # By BLAS, since no call to SciPy's follows.
            state[1][tile.columns] += values.T @ self.probe[rows]
            state[0] = self.fold(state[0], values, replace(tile, rows=rows))


def _in_double(tile: Tile) -> Iterator[tuple[Any, slice]]:
    """Runs of a tile's rows as float64. Those that are converted share one small buffer."""
    values = tile.values
    top = tile.rows.start
    if values.dtype == np.float64:
        yield values, tile.rows
        return
    step = max(CACHE_ENTRIES // values.shape[1], 64)
    buffer = np.empty_like(values[:step], np.float64, subok=False)
    for start in range(0, len(values), step):
        part = buffer[: len(values) - start]
        part[:] = values[start : start + step]
        yield part, slice(top + start, top + start + len(part))


def _raw_product(scan: Scan, vectors: Array, transpose: bool) -> Array:
    """The `product` before the shift, the scale and the weights are applied."""
    if calls := scan.table.calls():
        return calls.transposed_times(vectors) if transpose else calls.times(vectors)
    probe = scan.noise.whiten(scan.probe)
    checksums = scan.checksums + scan.shift * probe.sum()
    raw = replace(scan, scale=np.ones(len(scan.scale)), probe=probe, checksums=checksums)
    return _RawProduct(raw, vectors, transpose).over(raw)


def product(scan: Scan, vectors: Array, transpose: bool = False) -> Array:
    """X @ vectors for (d, k) vectors, or Xᵀ @ vectors for (rows, k), with no projection."""
    if corr := scan.noise.corr:
        # W is applied to the thin side, so that X may come in any tiles.
        scan = replace(scan, noise=scan.noise.diagonal)
        if transpose:
            return product(scan, corr.transposed_whiten(vectors), transpose)
        return corr.whiten(product(scan, vectors))
    is_far = np.abs(scan.shift) * len(scan.probe) ** 0.5 > _FARTHEST_SHIFT * scan.deviation
    if is_far.any() and not scan.table.calls():
        return _Product(scan, vectors, transpose).over(scan)
    if transpose:
        vectors = scan.noise.whiten(vectors)
        cross = _raw_product(scan, vectors, transpose) - np.outer(scan.shift, vectors.sum(axis=0))
        return cross / scan.scale[:, None]
    vectors = vectors / scan.scale[:, None]
    return scan.noise.whiten(_raw_product(scan, vectors, transpose) - scan.shift @ vectors)


class _RowSquares(ScaledPass):
    label = "Finding the leverages"

    def empty(self) -> Array:
        return np.zeros(len(self.probe))

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        if sparse.issparse(values):
            total[tile.rows] += np.ravel(values.multiply(values).sum(axis=1))
        else:
            total[tile.rows] += np.einsum("ij,ij->i", values, values)
        return total


def row_squares(scan: Scan) -> Array:
    """The diagonal of XXᵀ, with no projection."""
    if scan.noise.corr or (calls := scan.table.calls()) is None:
        return _RowSquares(scan).over(scan)
    by_code = ((calls.values() - scan.shift[:, None]) / scan.scale[:, None]) ** 2
    return calls.row_totals(np.nan_to_num(by_code)) * scan.noise.intercept**2


class _Load(ScaledPass):
    accepts_sparse = False

    def empty(self) -> Array:
        return np.zeros((len(self.probe), len(self.shift)))

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        total[tile.rows, tile.columns] = values
        return total


def load(scan: Scan) -> Array:
    """X as one (rows, d) array, with no projection."""
    return _Load(scan).over(scan)


class _Adjust(ScaledPass):
    """Each column's squared length, and below it its products with some vectors."""

    label = "Whitening the rows"
    thickness = 1 / 16

    def __init__(self, scan: Scan, vectors: Array) -> None:
        super().__init__(scan)
        self.vectors = vectors

    def empty(self) -> Array:
        return np.zeros((1 + self.vectors.shape[1], len(self.shift)))

    def fold(self, total: Array, values: Array, tile: Tile) -> Array:
        total[0, tile.columns] += np.einsum("ij,ij->j", values, values)
        total[1:, tile.columns] += scipy_matmul(self.vectors[tile.rows].T, values)
        return total


def rescanned(scan: Scan, fixed: FixedEffects, y: Array) -> tuple[Scan, Array]:
    """The scan and XᵀY for correlated noise. Each column keeps its shift and its scale."""
    scan = replace(scan, noise=fixed.noise, single=False)
    rank = fixed.basis.shape[1]
    sums = _Adjust(scan, np.column_stack([fixed.basis, y])).over(scan)
    loadings = sums[1 : 1 + rank].copy()  # A view would keep XᵀY alive, for every outcome.
    squares = np.maximum(sums[0] - np.einsum("ij,ij->j", loadings, loadings), 0)
    scan = replace(scan, loadings=loadings, squares=squares * (scan.squares > 0))
    return scan, sums[1 + rank :].T
