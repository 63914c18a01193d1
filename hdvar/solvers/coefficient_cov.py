"""The errors of a regression's coefficients, and of the predictions that they make.

With X adjusted for the fixed effects, the error of ridge regression's β̂ has the covariance σ²C,

    C = (XᵀX + αI)⁻¹,

if the β are independent with variance σ²/α. Least squares is α = 0. Take a row with predictors x,
whose fixed effects have the coordinates q in their basis Q. With L = QᵀX before the adjustment,
the error of its predicted mean has the variance σ²v,

    v = qᵀq + (x - Lᵀq)ᵀC(x - Lᵀq).

Here x, L and C are in the units of the caller's columns.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hdvar._support.numerics import EPSILON, Array
from hdvar.problem.problem import Design
from hdvar.problem.scan import Scan
from hdvar.tables.table import Table, row_blocks

# From (rows, k) adjusted vectors u and their ‖x‖², where u = Xx, to xᵀCx for the scaled columns.
DualForm = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class CoefficientCov(ABC):
    shift: Array
    scale: Array  # that the columns were divided by
    loadings: Array  # L, of shape (rank, d)

    _copies = 1  # of a block of rows, that its size allows for

    @abstractmethod
    def quadratic(self, vectors: Array) -> Array:
        """xᵀCx for each column x of (d, k) vectors."""

    def variances(self, rows: Table, coordinates: Array) -> Array:
        """v for each row, given their q as a (rows, rank) array."""
        forms = [self.quadratic(vectors) for _, vectors in self._adjusted(rows, coordinates)]
        return np.concatenate(forms) + np.sum(coordinates**2, axis=1)

    def diagonal(self, positions: Array) -> Array:
        """The diagonal entries Cⱼⱼ of some columns."""
        d = len(self.scale)
        units = (np.arange(d)[:, None] == positions[s] for s in row_blocks(len(positions), d))
        return np.concatenate([self.quadratic(each * 1.0) for each in units])

    def _adjusted(self, rows: Table, coordinates: Array) -> Iterator[tuple[slice, Array]]:
        """x - Lᵀq for a block of rows at a time, as columns. A row with a gap counts as 0."""
        for span in row_blocks(rows.shape[0], self._copies * rows.shape[1]):
            values = rows.dense(span, slice(0, rows.shape[1])) - self.shift
            values -= coordinates[span] @ self.loadings
            yield span, np.nan_to_num(values, copy=False, posinf=0, neginf=0).T


def units_of(scan: Scan) -> tuple[Array, Array, Array]:
    """The first three fields of a CoefficientCov."""
    return scan.shift, scan.scale, scan.loadings * scan.scale


@dataclass(frozen=True)
class SpectralCov(CoefficientCov):
    """The covariance V diag(along) Vᵀ + across (I - VVᵀ) of scaled coefficients, without data."""

    axes: Array  # V, with orthonormal columns
    along: Array
    across: float  # NaN for least squares, which determines nothing there
    # Other covariances of q and the `whitened` coordinates than I. Then v is the greatest by any.
    sandwiches: Sequence[Array] = ()

    _copies = 8  # Small blocks cost nothing here, as none takes a pass over X.

    def parts(self, vectors: Array) -> tuple[Array, Array]:
        """xᵀV diag(along) Vᵀx, and ‖x - VVᵀx‖², which is 0 if it is only rounding error."""
        scaled = vectors / self.scale[:, None]
        rotated = self.axes.T @ scaled
        rest = np.zeros(vectors.shape[1])
        if self.axes.shape[1] < len(self.axes):
            rest = np.sum((scaled - self.axes @ rotated) ** 2, axis=0)
            rest *= rest > EPSILON * np.sum(scaled**2, axis=0) + EPSILON**1.5
        return self.along @ rotated**2, rest

    def quadratic(self, vectors: Array) -> Array:
        inside, rest = self.parts(vectors)
        return inside + np.where(rest > 0, rest * self.across, 0.0)

    def variances(self, rows: Table, coordinates: Array) -> Array:
        variances = super().variances(rows, coordinates)
        for span, rest in self.whitened(rows, coordinates) if self.sandwiches else ():
            both = np.hstack([coordinates[span], rest])
            forms = np.max([np.sum(both @ each * both, axis=1) for each in self.sandwiches], axis=0)
            variances[span] = np.where(np.isnan(variances[span]), np.nan, np.abs(forms))
        return variances

    def whitened(self, rows: Table, coordinates: Array) -> Iterator[tuple[slice, Array]]:
        """diag(along)^½ Vᵀ(x - Lᵀq) for a block of rows at a time, as rows."""
        root = self.axes * np.sqrt(self.along) / self.scale[:, None]
        return ((span, vectors.T @ root) for span, vectors in self._adjusted(rows, coordinates))

    def diagonal(self, positions: Array) -> Array:
        squares = self.axes[positions] ** 2
        rest = 1 - squares.sum(axis=1)
        outside = np.where(rest > 100 * EPSILON * len(self.along), rest * self.across, 0.0)
        return (squares @ self.along + outside) / self.scale[positions] ** 2


@dataclass(frozen=True)
class DualCov(CoefficientCov):
    """The covariance for a wide X, which is read again for each block of rows."""

    design: Design
    form: DualForm

    def quadratic(self, vectors: Array) -> Array:
        scaled = vectors / self.scale[:, None]
        basis = self.design.fixed.basis
        parts = (scaled[:, span] for span in row_blocks(scaled.shape[1], len(basis)))
        forms = [self.form(self.design.images(each), np.sum(each**2, axis=0)) for each in parts]
        return np.concatenate(forms)
