"""Whitening by a sparse Σ, as a band: its memory is known before any is allocated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from hdvar._support import memory
from hdvar._support.typing import Array


@dataclass(frozen=True)
class BandedFactor:
    """L, for Σ = LLᵀ once the predictors are taken in `order`."""

    band: Array
    order: Array

    @classmethod
    def of(cls, correlation: Any) -> "BandedFactor":
        order = reverse_cuthill_mckee(correlation.tocsr(), symmetric_mode=True)
        lower = sparse.tril(correlation.tocsr()[order][:, order]).tocoo()
        reach, d = int((lower.row - lower.col).max()), len(order)
        memory.require(
            2 * 8 * (reach + 1) * d,
            f"Factoring the sparse predictor_cov, whose entries lie up to {reach:,} columns apart,",
            "Give a matrix that is banded or in blocks, or use hdvar.covariance.AR or Banded.",
        )
        band = np.zeros((reach + 1, d), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        return cls(linalg.cholesky_banded(band, lower=True, overwrite_ab=True), order)

    @property
    def diagonal(self) -> Array:
        return self.band[0]

    def solve(self, vectors: Array, transpose: bool) -> Array:
        columns = vectors.reshape(len(vectors), -1)
        columns = columns if transpose else columns[self.order]
        solved, _ = lapack.dtbtrs(self.band, columns, uplo="L", trans="T" if transpose else "N")
        return (solved[np.argsort(self.order)] if transpose else solved).reshape(vectors.shape)
