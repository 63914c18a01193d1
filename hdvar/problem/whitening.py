"""Whiteners: d × d matrices W such that the columns of XW are uncorrelated, of variance 1.

They are applied to (d,) or (d, k) arrays, and never formed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from hdvar._support import memory
from hdvar._support.messages import listing
from hdvar._support.numerics import EPSILON, Array
from hdvar.problem.scan import Scan


@dataclass(frozen=True)
class _DenseFactor:
    """The factor L of a dense Σ = LLᵀ."""

    lower: Array

    @property
    def diagonal(self) -> Array:
        return np.diag(self.lower)

    def solve(self, vectors: Array, transpose: bool) -> Array:
        """L⁻¹ vectors, or L⁻ᵀ vectors."""
        return linalg.solve_triangular(self.lower, vectors, lower=True, trans=int(transpose))


@dataclass(frozen=True)
class _BandedFactor:
    """The factor L of a sparse Σ = LLᵀ, once the predictors are taken in `order`."""

    band: Array
    order: Array

    @classmethod
    def of(cls, correlation: Any) -> "_BandedFactor":
        """Reorder to a narrow band, whose memory is known before any is allocated."""
        order = reverse_cuthill_mckee(correlation.tocsr(), symmetric_mode=True)
        lower = sparse.tril(correlation.tocsr()[order][:, order]).tocoo()
        reach = int((lower.row - lower.col).max())
        d = len(order)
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
        """L⁻¹ vectors, or L⁻ᵀ vectors."""
        columns = vectors.reshape(len(vectors), -1)
        columns = columns if transpose else columns[self.order]
        solved, _ = lapack.dtbtrs(self.band, columns, uplo="L", trans="T" if transpose else "N")
        return (solved[np.argsort(self.order)] if transpose else solved).reshape(vectors.shape)


@dataclass(frozen=True)
class FullWhitener:
    """W = D⁻¹L⁻ᵀ, for Σ = DLLᵀD with D diagonal."""

    factor: _DenseFactor | _BandedFactor
    deviations: Array

    def times(self, vectors: Array) -> Array:
        return (self.factor.solve(vectors, transpose=True).T / self.deviations).T

    def transposed_times(self, vectors: Array) -> Array:
        return self.factor.solve((vectors.T / self.deviations).T, transpose=False)


@dataclass(frozen=True)
class BandWhitener:
    """Each whitened column combines the column itself and the `reach` before it."""

    transposed: Any  # Wᵀ in compressed rows
    reach: int

    def times(self, vectors: Array) -> Array:
        return self.transposed.T @ vectors

    def transposed_times(self, vectors: Array) -> Array:
        return self.transposed @ vectors


Whitener = FullWhitener | BandWhitener


def given_whitener(matrix: Any, labels: list[str], scan: Scan) -> Whitener:
    """The whitener of the caller's Σ, or of its correlations if the columns were standardized."""
    if not sparse.issparse(matrix):
        d = len(scan.kept)
        memory.require(
            4 * 8 * d**2,
            f"Factoring the {d:,} x {d:,} predictor_cov",
            "If it is mostly zeros, pass a SciPy sparse matrix. Or use hdvar.covariance.Banded.",
        )
    if isinstance(matrix, pd.DataFrame):
        matrix = _aligned(matrix, [labels[j] for j in scan.kept])
    try:
        if np.iscomplexobj(matrix):
            raise TypeError("complex values")
        if sparse.issparse(matrix):
            covariance = sparse.csr_matrix(matrix, dtype=np.float64, copy=True)
        else:
            covariance = np.ma.filled(np.ma.asarray(matrix, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise TypeError(f"predictor_cov must hold real numbers ({error}).") from error
    covariance = _kept_part(covariance, len(labels), scan)
    return full_whitener(covariance, "predictor_cov", as_correlation=scan.standardized)


def full_whitener(covariance: Any, name: str, as_correlation: bool = False) -> Whitener:
    """Whiten by the Cholesky factor of a (d, d) Σ, dense or sparse, which errors call `name`."""
    is_sparse = sparse.issparse(covariance)
    if not np.isfinite(covariance.data if is_sparse else covariance).all():
        raise ValueError(f"{name} has missing or infinite entries. Every entry must be finite.")
    not_definite = ValueError(
        f"{name} is not positive definite. Redundant columns make it singular, as does "
        "estimating it from too few rows: give the population matrix, or leave "
        "predictor_cov=None."
    )
    if (covariance.diagonal() <= 0).any():
        raise not_definite
    deviations = np.sqrt(covariance.diagonal())
    if is_sparse:
        correlation = sparse.diags(1 / deviations) @ covariance @ sparse.diags(1 / deviations)
    else:
        correlation = covariance / deviations
        correlation /= deviations[:, None]
    # Loose enough for a matrix that was computed in single precision.
    asymmetry = abs(correlation - correlation.T).max()
    if asymmetry > 1e-6:
        raise ValueError(
            f"{name} is not symmetric: as correlations, mirrored entries differ by up to "
            f"{asymmetry:.2g}. Check that its rows and columns are in the same order."
        )
    try:
        factor = (
            _BandedFactor.of(correlation)
            if is_sparse
            else _DenseFactor(linalg.cholesky(correlation, lower=True))
        )
    except linalg.LinAlgError:
        raise not_definite from None
    if factor.diagonal.min() ** 2 < 100 * EPSILON * len(deviations):
        raise not_definite
    deviations = np.ones(len(deviations)) if as_correlation else deviations
    if is_sparse and correlation.nnz == len(deviations):
        return BandWhitener(sparse.diags(1 / deviations, format="csr"), reach=0)
    return FullWhitener(factor, deviations)


def _aligned(frame: pd.DataFrame, labels: list[str]) -> Array:
    """The rows and columns of `frame` that have these labels, in their order."""
    positions = []
    for side, axis in (("index", frame.index), ("columns", frame.columns)):
        names = pd.Index([str(label) for label in axis])
        if names.has_duplicates:
            raise ValueError(
                f"predictor_cov has duplicate labels in its {side}: "
                f"{listing(names[names.duplicated()].unique())}. Give each predictor one."
            )
        positions.append(names.get_indexer(labels))
        if (positions[-1] < 0).any():
            absent = [labels[j] for j in np.flatnonzero(positions[-1] < 0)]
            raise ValueError(
                f"The labels in the {side} of predictor_cov lack {listing(absent)}. Label it "
                "with the predictors' names, or pass an array in the predictors' order."
            )
    return frame.to_numpy()[np.ix_(*positions)]


def _kept_part(covariance: Any, columns: int, scan: Scan) -> Any:
    """Accept a matrix with or without the constant columns, or without the intercept."""
    everything = np.arange(columns)
    for covered in (scan.kept, everything, np.delete(everything, scan.constant_column)):
        if covariance.shape == (len(covered), len(covered)):
            if len(covered) == len(scan.kept):
                return covariance
            positions = np.searchsorted(covered, scan.kept)
            return covariance[np.ix_(positions, positions)]
    d = len(scan.kept)
    raise ValueError(
        f"predictor_cov has shape {covariance.shape}, but the {d:,} predictors need shape "
        f"({d}, {d}). Give one row and one column to each predictor."
    )
