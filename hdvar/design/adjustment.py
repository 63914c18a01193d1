"""The weights, intercept and covariates, and an outcome adjusted for them."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hdvar._support.messages import listing
from hdvar._support.typing import Array
from hdvar._support.validation import require_rows

EPSILON = float(np.finfo(np.float64).eps)
# A spread this small beside the mean is rounding error, as between 0.1 + 0.2 and 0.3.
CONSTANT_BELOW = 2 * EPSILON
# Squares of anything outside this range do not survive summation in float64.
SMALLEST, LARGEST = 1e-140, 1e140


def rank_tolerance(*shape: int) -> float:
    """The size of rounding error in a factorization of columns of unit length."""
    return 32 * EPSILON * max(shape) ** 0.5


def infinite_error(labels: list[str]) -> ValueError:
    return ValueError(
        f"Infinite values in {listing(labels)}. Remove those rows, or replace the values "
        "by NaN to treat them as missing; a logarithm of zero is a common cause."
    )


def range_error(labels: list[str]) -> ValueError:
    return ValueError(
        f"The values of {listing(labels)} are too large or too small to square in double "
        f"precision. Change their units to lie between {SMALLEST:g} and {LARGEST:g}."
    )


@dataclass(frozen=True)
class Outcome:
    values: Array  # adjusted, and scaled to squared length n
    unit: float  # their variance in the caller's units, at weight 1
    size: float  # what they were divided by

    @property
    def kurtosis(self) -> float:
        squares = self.values**2
        return float(np.mean(squares**2) / np.mean(squares) ** 2 - 3)


@dataclass(frozen=True)
class Adjustment:
    basis: Array  # orthonormal columns that span what is projected out
    intercept: bool
    root: Array  # rows are multiplied by this: the roots of the weights, scaled to mean 1
    mean_weight: float
    weighted: bool  # whether the weights differ

    @classmethod
    def of(
        cls, covariates: Array, labels: list[str], intercept: bool, weights: Array | None = None
    ) -> "Adjustment":
        rows, infinite = len(covariates), np.isinf(covariates).any(axis=0)
        if infinite.any():
            raise infinite_error([labels[j] for j in np.flatnonzero(infinite)])
        root, mean_weight, weighted = np.broadcast_to(1.0, rows), 1.0, False
        if weights is not None:
            mean_weight, weighted = float(weights.mean()), bool(np.ptp(weights))
            root = np.sqrt(weights / mean_weight) if weighted else root
        basis = _basis(covariates, intercept, root)
        if not intercept and np.abs(project_out(basis, root)).max() < 1e-9:
            intercept, basis = True, _basis(covariates, True, root)
        require_rows(rows, basis.shape[1])
        return cls(basis, intercept, root, mean_weight, weighted)

    @property
    def n(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    def outcome(self, y: Array, name: str) -> Outcome:
        size = float(np.abs(y).max())
        if np.isinf(size):
            raise infinite_error([name])
        if np.ptp(y) <= CONSTANT_BELOW * size:
            raise ValueError(
                f"The outcome {name!r} is constant, so it has no variance to divide into "
                "signal and noise. Check the outcome and the rows selected."
            )
        if not SMALLEST < size < LARGEST:
            raise range_error([name])
        residual = project_out(self.basis, self.root * (y - y.mean() if self.intercept else y))
        unit = float(residual @ residual) / self.n
        if unit**0.5 <= rank_tolerance(len(y)) * np.ptp(y) + CONSTANT_BELOW * size:
            raise ValueError(
                f"The covariates explain the outcome {name!r} exactly, and leave nothing to "
                "estimate. Remove the covariate that reproduces it."
            )
        return Outcome(residual / unit**0.5, unit * self.mean_weight, unit**0.5)


def project_out(basis: Array, values: Array) -> Array:
    return values - basis @ (basis.T @ values)


def _basis(covariates: Array, intercept: bool, root: Array) -> Array:
    rows = len(covariates)
    constant = root[:, None][:, : int(intercept)] * rows**-0.5
    sizes = np.abs(covariates).max(axis=0, initial=0)
    if not sizes.any():
        return constant
    columns = covariates[:, sizes > 0]
    if intercept:
        columns = columns - columns.mean(axis=0)
    # Dividing by the size before centring gives every column the same rounding error.
    columns = project_out(constant, columns / sizes[sizes > 0] * (root[:, None] / rows**0.5))
    q, r, _ = linalg.qr(columns, mode="economic", pivoting=True)
    rank = int((np.abs(np.diag(r)) > rank_tolerance(*columns.shape)).sum())
    return np.linalg.qr(np.hstack([constant, q[:, :rank]]))[0]
