"""The covariance σ²R of the noise.

The methods assume R = I. So y, X and the fixed effects are whitened, that is multiplied by
R^(-1/2), and nothing else needs to know R.
"""

from typing import Any

import numpy as np
from scipy import sparse

from hdvar._support.numerics import Array
from hdvar.problem.noise.correlation import NoiseCorr

_ALL = slice(None)


class NoiseCov:
    """R = I: the rows are independent, and equally noisy."""

    is_identity = True
    corr: NoiseCorr | None = None  # set if rows share noise

    def __init__(self, rows: int, mean_weight: float = 1.0) -> None:
        self.intercept = np.ones(rows)  # R^(-1/2) 1
        self.mean_weight = mean_weight  # σ² times this is the noise of a row of weight 1

    @property
    def diagonal(self) -> "NoiseCov":
        """The covariance with the same variances, and no correlation."""
        return self

    def whiten(self, values: Any, rows: slice | Array = _ALL, overwrite: bool = False) -> Any:
        """R^(-1/2) values, for a vector or a matrix, dense or sparse, that holds those `rows`."""
        return values

    def decorrelate(self, values: Array) -> Array:
        """What is left of `whiten` after that of the `diagonal`."""
        return values

    def transposed_whiten(self, values: Array) -> Array:
        """The transpose of `whiten`, for (rows, k) values."""
        return self.whiten(values)

    def unwhiten(self, values: Array) -> Array:
        """R^(1/2) values, for a vector or a matrix."""
        return values

    def mean(self, values: Array) -> Array:
        """The generalized least-squares mean of each column, 1ᵀR⁻¹ values / 1ᵀR⁻¹1."""
        return self.intercept @ self.whiten(values) / (self.intercept @ self.intercept)


class WeightedNoise(NoiseCov):
    """R = diag(1/w), with the weights w scaled to mean 1."""

    is_identity = False

    def __init__(self, weights: Array) -> None:
        self.mean_weight = float(weights.mean())
        self.intercept = np.sqrt(weights / self.mean_weight)

    def whiten(self, values: Any, rows: slice | Array = _ALL, overwrite: bool = False) -> Any:
        roots = self.intercept[rows]
        if sparse.issparse(values):
            return sparse.diags(roots) @ values
        return np.multiply(values.T, roots, out=values.T if overwrite else None).T

    def unwhiten(self, values: Array) -> Array:
        return (values.T / self.intercept).T


class CorrelatedNoise(NoiseCov):
    """Another covariance, whose whitened rows are still correlated. It needs all rows at once."""

    is_identity = False
    corr: NoiseCorr

    def __init__(self, first: NoiseCov, corr: NoiseCorr) -> None:
        self.first = first
        self.corr = corr
        self.mean_weight = first.mean_weight
        self.intercept = corr.whiten(first.intercept)

    @property
    def diagonal(self) -> NoiseCov:
        return self.first.diagonal

    def whiten(self, values: Any, rows: slice | Array = _ALL, overwrite: bool = False) -> Any:
        return self.corr.whiten(self.first.whiten(values, rows, overwrite))

    def decorrelate(self, values: Array) -> Array:
        return self.corr.whiten(self.first.decorrelate(values))

    def transposed_whiten(self, values: Array) -> Array:
        if not values.size:
            return values
        return self.first.transposed_whiten(self.corr.transposed_whiten(values))

    def unwhiten(self, values: Array) -> Array:
        return self.first.unwhiten(self.corr.unwhiten(values)) if values.size else values


def noise_cov(rows: int, weights: Array | None) -> NoiseCov:
    """The covariance that a model's weights state. A correlation has to be estimated first."""
    if weights is None:
        return NoiseCov(rows)
    return WeightedNoise(weights) if np.ptp(weights) else NoiseCov(rows, float(weights.mean()))
