"""Predictors held in a SciPy sparse matrix."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hdvar._support.numerics import Array
from hdvar.tables.reduction import Reduction
from hdvar.tables.table import STRIP_ENTRIES, Codes, LocalTable, Table, digest, without_codes

# Above this density BLAS on dense tiles beats a sparse product.
DENSE_TILES_ABOVE = 0.03


class SparseTable(LocalTable):
    kind = "sparse"

    def __init__(self, matrix: Any) -> None:
        convert = sparse.csr_matrix if matrix.format == "csr" else sparse.csc_matrix
        matrix = convert(matrix)
        if not matrix.has_canonical_format:
            # SciPy would otherwise tidy the caller's index arrays in place.
            matrix = matrix.copy()
            matrix.sum_duplicates()
        self._matrix = matrix
        self.shape = matrix.shape
        self._density = max(matrix.nnz, 1) / max(float(self.shape[0]) * self.shape[1], 1)
        self.is_sparse = self._density <= DENSE_TILES_ABOVE
        self.may_have_missing = matrix.dtype.kind == "f"

    @classmethod
    def copy_of(cls, table: Table) -> "SparseTable":
        rows, d = table.shape
        values = table.dense(slice(0, rows), slice(0, d)) if d else np.empty((rows, 0))
        return cls(sparse.csc_matrix(values))

    @cached_property
    def _by_row(self) -> Any:
        return self._matrix.tocsr()

    @cached_property
    def _by_column(self) -> Any:
        return self._matrix.tocsc()

    @property
    def cost(self) -> float:
        return float(self._matrix.nnz) if self.is_sparse else super().cost

    def _by_rows(self, reduction: Reduction) -> bool:
        if reduction.strips:
            return reduction.strips == "rows"
        return self.shape[0] > self.shape[1]

    def _stays_sparse(self, reduction: Reduction) -> bool:
        return self.is_sparse and reduction.accepts_sparse

    def tile_shape(self, reduction: Reduction) -> tuple[int, int]:
        entries: float = STRIP_ENTRIES
        if self._stays_sparse(reduction):
            entries = STRIP_ENTRIES / 4 / self._density
        return self.strip_shape(self._by_rows(reduction), entries)

    def read(self, rows: slice, columns: slice, reduction: Reduction) -> Any:
        matrix = self._by_row if self._by_rows(reduction) else self._by_column
        part = matrix[rows, columns].astype(np.float64)
        return part if self._stays_sparse(reduction) else part.toarray()

    def dense(self, rows: slice, columns: slice | Array) -> Array:
        return self._matrix[rows, columns].toarray().astype(np.float64)

    def select_rows(self, positions: Array) -> "SparseTable":
        return SparseTable(self._matrix[positions])

    def select_columns(self, positions: Array) -> "SparseTable":
        return SparseTable(self._matrix[:, positions])

    def filled(self, values: Array) -> "SparseTable":
        matrix = self._by_row.astype(np.float64, copy=True)
        missing = np.isnan(matrix.data)
        matrix.data[missing] = values[matrix.indices[missing]]
        return SparseTable(matrix)

    def with_gaps(self, codes: Codes) -> "SparseTable":
        if 0 in codes:
            raise ValueError(
                "na_values cannot include 0 for a sparse matrix, as most entries would then be "
                "missing. Pass a dense array if that is meant."
            )
        matrix = self._by_row
        values = without_codes(matrix.data, codes, matrix.indices)
        return SparseTable(sparse.csr_matrix((values, matrix.indices, matrix.indptr), self.shape))

    def beside(self, extras: list[Array]) -> "SparseTable":
        parts = [self._matrix, *map(sparse.csc_matrix, extras)]
        return SparseTable(sparse.hstack(parts, format="csc", dtype=np.float64))

    def fingerprint(self) -> bytes:
        data = self._matrix.data
        return digest(data[:: len(data) // 10_000 + 1])
