"""The intercept and covariates, and an outcome adjusted for them.

To adjust is to whiten the rows, and then project the fixed effects out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from hdvar._support.messages import listing
from hdvar._support.numerics import CONSTANT_BELOW, LARGEST, SMALLEST, Array, rank_tolerance
from hdvar._support.validation import require_rows
from hdvar.exceptions import infinite_error, range_error
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.noise.covariance import CorrelatedNoise, NoiseCov


@dataclass(frozen=True)
class Outcome:
    """An adjusted outcome, scaled to ‖y‖² = n so that fourth powers stay in range."""

    values: Array  # (rows,)
    variance: float  # T₁ in the caller's units, at weight 1
    scale: float  # what the values were divided by

    @cached_property
    def kurtosis(self) -> float:
        """The excess kurtosis, mean(y⁴)/mean(y²)² - 3."""
        squares = self.values**2
        return float(len(squares) * np.einsum("i,i", squares, squares) / squares.sum() ** 2 - 3)


@dataclass(frozen=True)
class FixedEffects:
    basis: Array  # (rows, rank): orthonormal columns Q that span the whitened fixed effects
    intercept: bool
    noise: NoiseCov

    @classmethod
    def of(
        cls, covariates: Array, labels: list[str], intercept: bool, noise: NoiseCov
    ) -> "FixedEffects":
        """Span the (rows, k) covariates. If they span the constant, that counts as an intercept."""
        if labels and (infinite := np.isinf(covariates).any(axis=0)).any():
            raise infinite_error(listing(labels[j] for j in np.flatnonzero(infinite)))
        basis = _basis(covariates, intercept, noise)
        if not intercept and np.abs(project_out(basis, noise.intercept)).max() < 1e-9:
            intercept = True
            basis = _basis(covariates, True, noise)
        require_rows(*basis.shape)
        return cls(basis, intercept, noise)

    @property
    def n(self) -> int:
        """The effective rows: the rows less the rank of the fixed effects."""
        return self.basis.shape[0] - self.basis.shape[1]

    def adjust(self, y: Array, name: str) -> Outcome:
        """(I - QQᵀ) R^(-1/2) y, for y of shape (rows,)."""
        low, high = float(y.min()), float(y.max())
        size = max(-low, high)
        span = high - low
        if size == np.inf:
            raise infinite_error(listing([name]))
        if span <= CONSTANT_BELOW * size:
            raise ValueError(
                f"The outcome {name!r} is constant, so it has no variance to divide into "
                "signal and noise. Check the outcome and the rows selected."
            )
        if not SMALLEST < size < LARGEST:
            raise range_error([name])
        centred = y - y.sum() / len(y) if self.intercept else y
        residual = project_out(self.basis, self.noise.whiten(centred))
        variance = float(residual @ residual) / self.n
        if variance**0.5 <= rank_tolerance(len(y)) * span + CONSTANT_BELOW * size:
            raise ValueError(
                f"The covariates explain the outcome {name!r} exactly, and leave nothing to "
                "estimate. Remove the covariate that reproduces it."
            )
        return Outcome(residual / variance**0.5, variance * self.noise.mean_weight, variance**0.5)

    def decorrelated(self, corr: NoiseCorr) -> "FixedEffects":
        """The fixed effects of rows that are also multiplied by the W of this correlation."""
        basis = np.linalg.qr(corr.whiten(self.basis))[0]
        return FixedEffects(basis, self.intercept, CorrelatedNoise(self.noise, corr))

    def readjust(self, outcome: Outcome) -> Outcome:
        """(I - QQᵀ)Wy, for an outcome that was adjusted before `decorrelated`."""
        assert self.noise.corr is not None
        return self.rescaled(outcome, self.noise.corr.whiten(outcome.values))

    def extended(self, columns: Array) -> "FixedEffects":
        """These with some whitened columns added, which must be linearly independent of them."""
        for _ in range(2):
            columns = np.linalg.qr(project_out(self.basis, columns))[0]
        return FixedEffects(np.hstack([self.basis, columns]), self.intercept, self.noise)

    def rescaled(self, outcome: Outcome, values: Array) -> Outcome:
        """(I - QQᵀ) values, as an outcome. The values are in the units of this one's."""
        residual = project_out(self.basis, values)
        growth = float(residual @ residual) / self.n
        root = growth**0.5
        return Outcome(residual / root, outcome.variance * growth, outcome.scale * root)


def project_out(basis: Array, values: Array) -> Array:
    """(I - QQᵀ) values, for an orthonormal Q of shape (rows, rank)."""
    return values - basis @ (basis.T @ values)


def _basis(covariates: Array, intercept: bool, noise: NoiseCov) -> Array:
    """Q, by pivoted QR of R^(-1/2) [1, covariates]."""
    rows = len(covariates)
    constant = noise.intercept[:, None] * rows**-0.5 if intercept else np.empty((rows, 0))
    if not (covariates.size and covariates.any()):
        return constant
    sizes = np.abs(covariates).max(axis=0)
    columns = covariates[:, sizes > 0]
    if intercept:
        columns = columns - columns.mean(axis=0)
    # Dividing by the size before centring gives every column the same rounding error.
    columns = project_out(constant, noise.whiten(columns / sizes[sizes > 0] / rows**0.5))
    q, r, _ = linalg.qr(columns, mode="economic", pivoting=True)
    rank = int((np.abs(np.diag(r)) > rank_tolerance(*columns.shape)).sum())
    return np.linalg.qr(np.hstack([constant, q[:, :rank]]))[0]
