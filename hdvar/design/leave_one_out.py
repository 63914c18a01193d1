"""Ridge regression's leave-one-out residuals, for many penalties from one decomposition.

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
from scipy import sparse, special
from scipy.linalg import blas

from hdvar._support.typing import Array
from hdvar.design.adjustment import EPSILON
from hdvar.design.passes import ScaledPass
from hdvar.design.predictors import Predictors
from hdvar.design.summaries import CrossValidation, Spectrum
from hdvar.tables.reduction import Tile

_PER_DECADE = 4
_FEWEST_FREEDOM = 5
_BLOCK_ENTRIES = 2**18
# With this many rows for each predictor, and in all, leverages are too small to move the
# best penalty, and a search over the rows would double the cost.
_VERY_TALL, _VERY_LARGE = 20, 2**24

Fold = Callable[[Array, Array, Array], None]  # a total, some rows, and their part of B


@dataclass(frozen=True)
class LeftOut:
    penalty: float
    freedom: float
    left_out: Array  # NaN where the covariates fit a row by itself
    precisions: Array  # of the left-out residuals, up to a factor

    def summary(self) -> CrossValidation:
        used: Any = ~np.isnan(self.left_out)
        used = slice(None) if used.all() else used
        squares, precisions = self.left_out[used] ** 2, self.precisions[used]
        rows, error = len(squares), float(squares.mean())
        fourth_moment = float(np.einsum("i,i", squares, squares)) / rows
        standardized = np.multiply(squares, precisions, out=squares)
        spread = np.einsum("i,i", standardized, standardized) / rows
        return CrossValidation(
            penalty=self.penalty,
            rows=rows,
            freedom=self.freedom,
            error=error,
            fourth_moment=fourth_moment,
            gap=max(error - float(standardized.sum() / precisions.sum()), 0.0),
            kurtosis=float(spread / max(standardized.mean() ** 2, 1e-300) - 3),
        )


class Ridge:
    """Ridge regression of one adjusted outcome on unwhitened predictors."""

    def __init__(self, predictors: Predictors, y: Array, cross: Array) -> None:
        self.x, self.y = predictors, y
        decomposition = predictors.decomposition()
        self.ell = decomposition.values * predictors.n
        self.level = decomposition.trace / predictors.n
        self.vectors = predictors.eigenvectors()
        coordinates = decomposition.coordinates((y if predictors.wide else cross)[:, None])[:, 0]
        if not predictors.wide:
            null = int(np.sum(self.ell == 0))
            self.ell, self.vectors = self.ell[null:], self.vectors[:, null:]
            self.lengths = np.sqrt(self.ell * self.level)
            coordinates = coordinates[null:] / self.lengths
        self.z = coordinates

    def coefficients(self, penalty: float) -> Array:
        """Of the scaled predictors."""
        shrunk = self.z * (self.ell > 0) / (self.ell + penalty) / self.level
        if self.x.wide:
            return self.x.cross((self.vectors @ shrunk)[:, None])[:, 0]
        return self.vectors @ (shrunk * self.lengths)

    def penalties(self) -> Array:
        """From where the fit no longer changes, or rounding takes over, to where it is flat."""
        positive = self.ell[self.ell > 0]
        low = max(1e-12 * positive[-1], positive[0] / 1e3 * (len(positive) == self.x.n))
        high = 1e3 * positive[-1]
        return np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)) + 1)

    def best_penalty(self, spectrum: Spectrum) -> float:
        penalties, rows = self.penalties(), len(self.y)
        if rows > _VERY_TALL * self.x.d and rows * self.x.d > _VERY_LARGE:
            shrinkage = 1 / (1 + spectrum.eigenvalues / penalties[:, None])
            errors = shrinkage**2 @ spectrum.energies / spectrum.mean(shrinkage) ** 2
        else:
            errors = self._summed_errors(penalties)
        best, freedom = int(np.argmin(errors)), self._freedom(penalties)
        if freedom[best] < _FEWEST_FREEDOM:
            # Near d = n the residuals come down to one or two directions, which may be small
            # by luck. So compare upper bounds on the errors.
            errors = errors * freedom / special.chdtri(freedom, 0.99)
            best = int(np.argmin(errors))
        if not 0 < best < len(errors) - 1 or not np.isfinite(errors[best - 1 : best + 2]).all():
            return float(penalties[best])
        before, at, after = errors[best - 1 : best + 2]
        step = (before - after) / max(2 * (before - 2 * at + after), 1e-300)
        return float(penalties[best] * (penalties[1] / penalties[0]) ** step)

    def at(self, penalty: float) -> LeftOut:
        rows, penalties = len(self.y), np.array([penalty])
        found = self._over_rows((rows, 2), _Collect(self._hat(penalties)))
        left_out, precisions = found.T
        left_out /= precisions
        left_out[~self.x.predictable()] = np.nan
        for members, grouped, diagonal in self._groups(penalties):
            left_out[members], precisions[members] = grouped[..., 0], diagonal[..., 0]
        return LeftOut(penalty, float(self._freedom(penalties)[0]), left_out, precisions)

    def _freedom(self, penalties: Array) -> Array:
        """The residuals' effective degrees of freedom, tr(I - H)² over tr((I - H)²)."""
        ell = self.ell[self.ell > 0]
        shrinkage, null = 1 / (1 + ell / penalties[:, None]), self.x.n - len(ell)
        return (null + shrinkage.sum(axis=1)) ** 2 / (null + np.sum(shrinkage**2, axis=1))

    def _summed_errors(self, penalties: Array) -> Array:
        alone = self.x.predictable().copy()
        for members in self.x.groups():
            alone[members] = False
        total = self._over_rows(penalties.shape, _Sum(self._hat(penalties), alone))
        for _, grouped, _ in self._groups(penalties):
            total += np.sum(grouped**2, axis=(0, 1))
        return np.where(np.isnan(total), np.inf, total)

    def _hat(self, penalties: Array) -> "_Hat":
        ratios = self.ell[:, None] / penalties
        if self.x.wide:
            return _Hat(1 / (1 + ratios), self.z, None, None, np.zeros(len(penalties)))
        basis = self.x.adjustment.basis
        # A leverage near 1 leaves 1 - h only as many digits as the eigenvalues have.
        floor = 100 * EPSILON * self.ell[-1] / (self.ell[0] + penalties)
        return _Hat(
            -ratios / (1 + ratios), self.z, self.y, 1 - np.einsum("ij,ij->i", basis, basis), floor
        )

    def _over_rows(self, shape: tuple[int, ...], fold: Fold) -> Array:
        if not self.x.wide:
            return _OverLeftVectors(self, shape, fold).over(self.x.scan)
        total, rows = np.zeros(shape), len(self.y)
        for span in _spans(rows, rows):
            fold(total, np.arange(span.start, span.stop), self.vectors[span])
        return total

    def _left_vectors(self, rows: Array) -> Array:
        if self.x.wide:
            return self.vectors[rows]
        scan = self.x.scan
        values = scan.table.select_rows(rows).dense(slice(0, len(rows)), slice(0, self.x.d))
        values = (values - scan.shift) / scan.scale * self.x.adjustment.root[rows, None]
        values -= self.x.adjustment.basis[rows] @ scan.loadings
        return values @ self.vectors / self.lengths

    def _groups(self, penalties: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Members, left-out residuals and precisions, each indexed by group and then member.

        Rows with the same predictors differ only in weight and covariates. Off the space
        that those span, I - H is the identity, so only that small space needs solving.
        """
        hat, adjustment = self._hat(penalties), self.x.adjustment
        for same_size in self.x.groups():
            size = same_size.shape[1]
            width = min(size, adjustment.basis.shape[1] + 1)
            entries = size * (len(self.ell) + len(penalties)) + width**2 * len(self.ell)
            for span in _spans(len(same_size), entries):
                members = same_size[span]
                vectors = self._left_vectors(members.ravel())
                residuals = hat.residuals(members.ravel(), vectors).reshape(*members.shape, -1)
                basis = adjustment.basis[members]
                axes = np.linalg.qr(np.concatenate([adjustment.root[members, None], basis], 2))[0]
                across = axes.transpose(0, 2, 1)
                reduced = across @ vectors.reshape(*members.shape, -1)
                blocks = (reduced[:, :, None] * reduced[:, None]) @ hat.factors
                blocks = blocks.transpose(0, 3, 1, 2)
                if hat.base is not None:
                    loadings = across @ basis
                    blocks += (np.eye(width) - loadings @ loadings.transpose(0, 2, 1))[:, None]
                values, rotations = np.linalg.eigh(blocks)
                values = np.where(values > hat.floor[:, None], values, np.nan)
                directions = axes[:, None] @ rotations
                along = np.einsum("gams,gma->gas", directions, residuals)
                with np.errstate(all="ignore"):
                    growth = 1 / values - 1
                    grouped = residuals + np.einsum("gams,gas->gma", directions, along * growth)
                    variances = 1 + np.einsum("gams,gas->gma", directions**2, growth)
                yield members, grouped, 1 / variances


def _spans(count: int, entries_each: int) -> Iterator[slice]:
    step = max(_BLOCK_ENTRIES // entries_each, 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _times(rows: Array, columns: Array) -> Array:
    """By SciPy's BLAS, whose threads the decomposition has just used."""
    return blas.dgemm(1.0, columns, rows.T, trans_a=1).T


@dataclass(frozen=True)
class _Hat:
    """I - H, with a column of `factors` for each penalty."""

    factors: Array
    z: Array
    y: Array | None
    base: Array | None  # its diagonal
    floor: Array

    def residuals(self, rows: Array, vectors: Array) -> Array:
        residuals = _times(vectors, self.factors * self.z[:, None])
        return residuals if self.y is None else residuals + self.y[rows, None]

    def diagonal(self, rows: Array, vectors: Array) -> Array:
        diagonal = _times(vectors**2, self.factors)
        diagonal = diagonal if self.base is None else diagonal + self.base[rows, None]
        return np.where(diagonal > self.floor, diagonal, np.nan)


@dataclass(frozen=True)
class _Sum:
    hat: _Hat
    counted: Array

    def __call__(self, total: Array, rows: Array, vectors: Array) -> None:
        left_out = self.hat.residuals(rows, vectors) / self.hat.diagonal(rows, vectors)
        total += np.sum(left_out[self.counted[rows]] ** 2, axis=0)


@dataclass(frozen=True)
class _Collect:
    hat: _Hat

    def __call__(self, total: Array, rows: Array, vectors: Array) -> None:
        total[rows] = np.hstack(
            [self.hat.residuals(rows, vectors), self.hat.diagonal(rows, vectors)]
        )


class _OverLeftVectors(ScaledPass):
    label = "Cross-validation"
    strips = "rows"

    def __init__(self, ridge: Ridge, shape: tuple[int, ...], fold: Fold) -> None:
        super().__init__(ridge.x.scan)
        self.shape, self.take, self.basis = shape, fold, ridge.x.adjustment.basis
        self.transform = ridge.vectors / ridge.lengths
        self.loadings = _times(ridge.x.scan.loadings, self.transform) if self.basis.size else None

    def empty(self) -> Array:
        return np.zeros(self.shape)

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        values = values.tocsr() if sparse.issparse(values) else values
        for span in _spans(*values.shape):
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
