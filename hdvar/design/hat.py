"""Ridge regression's leave-one-out residuals, for many outcomes and penalties at once.

With H the hat matrix, row i's is rᵢ/(I - H)ᵢᵢ, and a group's are ((I - H)_GG)⁻¹ r_G. Both
kinds of Gram matrix give I - H = base + B diag(f) Bᵀ, where the penalty enters f alone:

    XXᵀ: B holds all the eigenvectors, f = α/(ℓ + α), and there is no base.
    XᵀX: B holds the left singular vectors, f = -ℓ/(ℓ + α), and the base is the adjustment.

Penalties are in units of the mean eigenvalue.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from hdvar._support.typing import Array
from hdvar.design.adjustment import EPSILON
from hdvar.design.passes import ScaledPass
from hdvar.design.predictors import Predictors
from hdvar.tables.reduction import Tile

_BLOCK_ENTRIES = 2**18

Fold = Callable[[Array, Array, Array], None]  # a total, some rows, and their part of B


@dataclass(frozen=True)
class _Fits:
    """Several ridge fits, each of one outcome at one of a few distinct penalties."""

    factors: Array  # f, with a column for each distinct penalty
    floor: Array  # below which a diagonal entry is rounding error
    penalty_of: Array
    shrunk: Array  # f Bᵀy, with a column for each fit
    outcome_of: Array
    outcomes: Array | None  # None where there is no base
    base: Array | None  # its diagonal

    def residuals(self, rows: Array, vectors: Array) -> Array:
        residuals = _times(vectors, self.shrunk)
        return (
            residuals
            if self.outcomes is None
            else residuals + self.outcomes[rows][:, self.outcome_of]
        )

    def diagonal(self, rows: Array, vectors: Array) -> Array:
        diagonal = _times(vectors**2, self.factors)
        diagonal = diagonal if self.base is None else diagonal + self.base[rows, None]
        return np.where(diagonal > self.floor, diagonal, np.nan)[:, self.penalty_of]


class Hat:
    """Ridge regression of adjusted outcomes on unwhitened predictors."""

    def __init__(self, predictors: Predictors, outcomes: Array, coordinates: Array) -> None:
        """`coordinates` are those of Y or of XᵀY, along the Gram matrix's eigenvectors."""
        self.x, self.outcomes = predictors, outcomes
        decomposition = predictors.decomposition()
        self.ell = decomposition.values * predictors.n
        self.level = decomposition.trace / predictors.n
        self.vectors, self.z = predictors.eigenvectors(), coordinates
        if not predictors.wide:
            null = int(np.sum(self.ell == 0))
            self.ell, self.vectors = self.ell[null:], self.vectors[:, null:]
            self.lengths = np.sqrt(self.ell * self.level)
            self.z = coordinates[null:] / self.lengths[:, None]

    def coefficients(self, outcome: int, penalty: float) -> Array:
        """Of the scaled predictors."""
        shrunk = self.z[:, outcome] * (self.ell > 0) / (self.ell + penalty) / self.level
        if self.x.wide:
            return self.x.cross((self.vectors @ shrunk)[:, None])[:, 0]
        return self.vectors @ (shrunk * self.lengths)

    def left_out(self, outcomes: Array, penalties: Array) -> tuple[Array, Array]:
        """Residuals and, up to a factor, their precisions. A column for each outcome and penalty.

        The residual is NaN in a row that the covariates fit by itself.
        """
        fits = self._fits(outcomes, penalties)
        residuals, precisions = self._over_rows(
            (2, len(self.outcomes), len(outcomes)), _Collect(fits)
        )
        residuals /= precisions
        residuals[~self.x.predictable()] = np.nan
        for members, grouped, diagonal in self._groups(fits):
            residuals[members], precisions[members] = grouped, diagonal
        return residuals, precisions

    def summed_errors(self, outcomes: Array, penalties: Array) -> Array:
        """Σe² for each outcome and penalty. Infinite where rounding would decide it."""
        alone, totals = self.x.predictable().copy(), []
        for members in self.x.groups():
            alone[members] = False
        for span in spans(len(outcomes), len(self.ell) // 16 + 1):
            fits = self._fits(outcomes[span], penalties[span])
            totals.append(self._over_rows(fits.penalty_of.shape, _Sum(fits, alone)))
            for _, grouped, _ in self._groups(fits):
                totals[-1] += np.sum(grouped**2, axis=(0, 1))
        return np.nan_to_num(np.concatenate(totals), nan=np.inf, posinf=np.inf)

    def _fits(self, outcomes: Array, penalties: Array) -> _Fits:
        distinct, penalty_of = np.unique(penalties, return_inverse=True)
        ratios = (self.ell / distinct[:, None]).T
        factors = 1 / (1 + ratios) if self.x.wide else -ratios / (1 + ratios)
        shrunk = (factors.T[penalty_of] * self.z.T[outcomes]).T
        if self.x.wide:
            return _Fits(factors, np.zeros(len(distinct)), penalty_of, shrunk, outcomes, None, None)
        basis = self.x.adjustment.basis
        # A leverage near 1 leaves 1 - h only as many digits as the eigenvalues have.
        floor = 100 * EPSILON * self.ell[-1] / (self.ell[0] + distinct)
        base = 1 - np.einsum("ij,ij->i", basis, basis)
        return _Fits(factors, floor, penalty_of, shrunk, outcomes, self.outcomes, base)

    def _over_rows(self, shape: tuple[int, ...], fold: Fold) -> Array:
        if not self.x.wide:
            return _OverLeftVectors(self, shape, fold).over(self.x.scan)
        total, rows = np.zeros(shape), len(self.outcomes)
        for span in spans(rows, rows, least=min(shape[-1], 512)):
            fold(total, np.arange(span.start, span.stop), self.vectors[span])
        return total

    def left_vectors(self, rows: Array) -> Array:
        if self.x.wide:
            return self.vectors[rows]
        scan = self.x.scan
        values = scan.table.select_rows(rows).dense(slice(0, len(rows)), slice(0, len(scan.kept)))
        values = (values - scan.shift) / scan.scale * self.x.adjustment.root[rows, None]
        values -= self.x.adjustment.basis[rows] @ scan.loadings
        return values @ self.vectors / self.lengths

    def _groups(self, fits: _Fits) -> Iterator[tuple[Array, Array, Array]]:
        """Members, left-out residuals and precisions, each indexed by group and then member.

        Rows with the same predictors differ only in weight and covariates. Off the space
        that those span, I - H is the identity, so only that small space needs solving.
        """
        adjustment, count = self.x.adjustment, len(fits.penalty_of)
        for same_size in self.x.groups():
            size = same_size.shape[1]
            width = min(size, adjustment.basis.shape[1] + 1)
            entries = (size + width**2) * len(self.ell) + size * width * count
            for span in spans(len(same_size), entries // 4):
                members = same_size[span]
                vectors = self.left_vectors(members.ravel())
                residuals = fits.residuals(members.ravel(), vectors).reshape(*members.shape, -1)
                basis = adjustment.basis[members]
                axes = np.linalg.qr(np.concatenate([adjustment.root[members, None], basis], 2))[0]
                across = axes.transpose(0, 2, 1)
                reduced = across @ vectors.reshape(*members.shape, -1)
                blocks = (reduced[:, :, None] * reduced[:, None]) @ fits.factors
                blocks = blocks.transpose(0, 3, 1, 2)
                if fits.base is not None:
                    loadings = across @ basis
                    blocks += (np.eye(width) - loadings @ loadings.transpose(0, 2, 1))[:, None]
                values, rotations = np.linalg.eigh(blocks)
                values = np.where(values > fits.floor[:, None], values, np.nan)[:, fits.penalty_of]
                directions = (axes[:, None] @ rotations)[:, fits.penalty_of]
                along, growth = np.einsum("gams,gma->gas", directions, residuals), 1 / values - 1
                grouped = residuals + np.einsum("gams,gas->gma", directions, along * growth)
                yield members, grouped, 1 / (1 + np.einsum("gams,gas->gma", directions**2, growth))


def spans(count: int, entries_each: int, least: int = 1) -> Iterator[slice]:
    step = max(_BLOCK_ENTRIES // max(entries_each, 1), least)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _times(rows: Array, columns: Array) -> Array:
    """By SciPy's BLAS, whose threads the decomposition has just used."""
    return blas.dgemm(1.0, columns, rows.T, trans_a=1).T


@dataclass(frozen=True)
class _Sum:
    fits: _Fits
    counted: Array

    def __call__(self, total: Array, rows: Array, vectors: Array) -> None:
        left_out = self.fits.residuals(rows, vectors) / self.fits.diagonal(rows, vectors)
        left_out[~self.counted[rows]] = 0
        total += np.einsum("ij,ij->j", left_out, left_out)


@dataclass(frozen=True)
class _Collect:
    fits: _Fits

    def __call__(self, total: Array, rows: Array, vectors: Array) -> None:
        total[0, rows] = self.fits.residuals(rows, vectors)
        total[1, rows] = self.fits.diagonal(rows, vectors)


class _OverLeftVectors(ScaledPass):
    label = "Cross-validation"
    strips = "rows"

    def __init__(self, hat: Hat, shape: tuple[int, ...], fold: Fold) -> None:
        super().__init__(hat.x.scan)
        self.shape, self.take, self.basis = shape, fold, hat.x.adjustment.basis
        self.transform = hat.vectors / hat.lengths
        self.loadings = _times(hat.x.scan.loadings, self.transform) if self.basis.size else None

    def empty(self) -> Array:
        return np.zeros(self.shape)

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        values = values.tocsr() if sparse.issparse(values) else values
        for span in spans(values.shape[0], max(values.shape[1], self.shape[-1]), least=128):
            rows, part = np.arange(span.start, span.stop) + tile.rows.start, values[span]
            if sparse.issparse(part):
                vectors = part @ self.transform
            else:
                vectors = blas.dgemm(1.0, self.transform.T, part.T).T
            if self.loadings is not None:
                vectors = blas.dgemm(
                    -1.0, self.loadings.T, self.basis[rows].T, 1.0, vectors.T, overwrite_c=1
                ).T
            self.take(total, rows, vectors)
        return total
