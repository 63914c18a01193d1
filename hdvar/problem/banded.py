"""Estimating autoregressive and banded whiteners, in time linear in n·d."""

import numpy as np
from scipy import linalg, sparse

from hdvar._support.numerics import Array
from hdvar.problem.passes import ScaledPass
from hdvar.problem.scan import Scan
from hdvar.problem.whitening import BandWhitener
from hdvar.tables.reduction import Tile

_WIDEST_SEARCHED = 30
_WINDOW_ENTRIES = 2**20


class _LaggedProducts(ScaledPass):
    label = "Estimating the predictors' covariance"
    accepts_sparse = False

    def __init__(self, scan: Scan, reach: int) -> None:
        super().__init__(scan)
        self.reach = reach

    def empty(self) -> Array:
        return np.zeros((self.reach + 1, len(self.shift)))

    def fold(self, total: Array, values: Array, tile: Tile) -> Array:
        total[:, tile.own_columns] += _lagged(values, self.reach)[:, tile.borrowed :]
        return total


def _lagged(values: Array, reach: int) -> Array:
    """The inner products of columns j and j - k, as entry (k, j)."""
    width = values.shape[1]
    products = np.zeros((reach + 1, width))
    for lag in range(min(reach + 1, width)):
        products[lag, lag:] = np.einsum("ij,ij->j", values[:, lag:], values[:, : width - lag])
    return products


def _band(scan: Scan, n: int, reach: int) -> Array:
    """The covariances of the adjusted columns j and j - k, as entry (k, j) for k ≤ reach."""
    products = _LaggedProducts(scan, reach).over(scan)
    return (products - _lagged(scan.loadings, reach)) / n


def _whitener(coefficients: Array) -> BandWhitener:
    """The whitener in whose column j the column j - k has the weight at entry (k, j)."""
    reach = len(coefficients) - 1
    d = coefficients.shape[1]
    diagonals = [coefficients[lag, lag:] for lag in range(reach + 1)]
    offsets = [-lag for lag in range(reach + 1)]
    return BandWhitener(sparse.diags(diagonals, offsets, shape=(d, d), format="csr"), reach)


def autoregressive_whitener(scan: Scan, n: int, order: int) -> BandWhitener:
    """Solve the Yule-Walker equations for the autocovariances γₖ = Σᵢⱼ xᵢⱼxᵢ,ⱼ₋ₖ / (n(d - k))."""
    d = len(scan.kept)
    if order >= d:
        raise ValueError(f"AR({order}) needs more than {order} predictors, and there are {d}.")
    autocovariances = _band(scan, n, order).sum(axis=1) / (d - np.arange(order + 1))
    if not scan.standardized:
        autocovariances[0] = 1.0
    try:
        cholesky = linalg.cholesky(linalg.toeplitz(autocovariances), lower=True)
    except linalg.LinAlgError:
        remedy = (
            "Use a lower order, or Banded()." if scan.standardized else "Pass standardize=True."
        )
        raise ValueError(
            f"No stationary AR({order}) process has the predictors' autocovariances "
            f"{np.round(autocovariances[:4], 4).tolist()}. {remedy}"
        ) from None
    # Row j of the inverse predicts a column from the j before it.
    predictors = linalg.solve_triangular(cholesky, np.eye(order + 1), lower=True)
    coefficients = np.repeat(predictors[-1, ::-1, None], d, axis=1)
    for j in range(order):
        coefficients[: j + 1, j] = predictors[j, j::-1]
    return _whitener(coefficients)


def banded_whitener(scan: Scan, n: int, bandwidth: int | None) -> BandWhitener:
    """Regress each column on the `bandwidth` before it, and standardize the residual."""
    d = len(scan.kept)
    if bandwidth is not None and bandwidth > n - 3:
        raise ValueError(
            f"Banded({bandwidth}) regresses each column on more columns than {n} effective "
            "rows allow. Use a smaller bandwidth, or let Banded() choose."
        )
    reach = min(d - 1, min(_WIDEST_SEARCHED, n // 5) if bandwidth is None else bandwidth)
    band = _band(scan, n, reach)
    deviations = np.sqrt(np.maximum(band[0], 0))
    with np.errstate(all="ignore"):
        for lag in range(reach + 1):
            band[lag, lag:] /= deviations[lag:] * deviations[: d - lag]
    if bandwidth is None:
        reach = _best_bandwidth(band, n)

    coefficients = np.empty((reach + 1, d))
    last = np.eye(reach + 1)[None, :, -1:]
    for columns in _batches(d, reach):
        upper = _window_cholesky(band, columns, reach).transpose(0, 2, 1)
        coefficients[:, columns] = np.roll(np.linalg.solve(upper, last)[:, :, 0], 1, axis=1).T
    for lag in range(reach + 1):
        coefficients[lag, lag:] /= deviations[: d - lag]
    return _whitener(coefficients)


def _batches(d: int, reach: int) -> list[Array]:
    """Sets of columns whose windows together fit in a few megabytes."""
    return np.array_split(np.arange(d), min(d, d * (reach + 1) ** 2 // _WINDOW_ENTRIES + 1))


def _window_cholesky(band: Array, columns: Array, reach: int) -> Array:
    """Factor the correlations of columns j - 1, ..., j - reach, j, for each j given.

    In that order the last row of a factor holds the regressions on 1, 2, ... neighbours.
    """
    lags = np.roll(np.arange(reach + 1), -1)
    later = columns[:, None, None] - np.minimum.outer(lags, lags)
    windows = band[np.abs(np.subtract.outer(lags, lags)), np.maximum(later, 0)]
    # The first columns have fewer neighbours: pad with uncorrelated ones.
    outside = columns[:, None, None] < np.maximum.outer(lags, lags)
    windows = np.where(outside, np.eye(reach + 1), windows)
    try:
        factors = np.linalg.cholesky(windows)
        if (np.diagonal(factors, axis1=1, axis2=2) > 1e-6).all():
            return factors
    except np.linalg.LinAlgError:
        pass
    raise ValueError(
        f"A predictor is an exact combination of the covariates and the {reach} columns "
        "before it, so no banded covariance matrix is positive definite. Remove redundant "
        "columns, give a smaller bandwidth, or leave predictor_cov=None."
    )


def _best_bandwidth(band: Array, n: int) -> int:
    """The k with the least corrected AIC, Σⱼ log sⱼ²(k) + 2(k + 1)/(n - k - 2)."""
    reach = len(band) - 1
    d = band.shape[1]
    sizes = np.arange(reach + 1)
    criterion = np.zeros(reach + 1)
    for columns in _batches(d, reach):
        last_rows = _window_cholesky(band, columns, reach)[:, -1, :]
        residual_variances = np.cumsum(last_rows[:, ::-1] ** 2, axis=1)[:, ::-1]
        used = np.minimum(sizes, columns[:, None])
        criterion += (np.log(residual_variances) + 2 * (used + 1) / (n - used - 2)).sum(axis=0)
    return int(np.argmin(criterion))
