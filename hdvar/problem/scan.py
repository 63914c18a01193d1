"""The first pass over X, which validates it and finds all that is linear in its size."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from hdvar._support.messages import listing
from hdvar._support.numerics import CONSTANT_BELOW, LARGEST, SMALLEST, Array
from hdvar.exceptions import infinite_error, range_error
from hdvar.problem.fixed_effects import FixedEffects
from hdvar.problem.noise.covariance import NoiseCov
from hdvar.tables import gaps
from hdvar.tables.calls import Calls
from hdvar.tables.reduction import Reduction, State, Tile
from hdvar.tables.table import Table

_CHECKSUM_SEED = 20130
# Far above rounding error, and far below any edit that could move an estimate.
_CHECKSUM_TOLERANCE = 1e-10
_BY_COLUMN = "kept shift scale mean low high deviation squares checksums tolerances".split()


@dataclass(frozen=True)
class Scan:
    """The columns that vary, with a statistic for each unless the comment says otherwise.

    From here on, X stands for R^(-1/2) (table - shift) / scale.
    """

    table: Table
    noise: NoiseCov
    kept: Array  # their positions among all the columns
    # The position of the constant column that best serves as an intercept, if any, and its value.
    constant_column: Array
    constant: float  # 0 if there is none
    shift: Array
    scale: Array
    mean: Array
    low: Array
    high: Array
    deviation: Array  # root of the sum of squares about the mean, in raw units
    loadings: Array  # (rank, d): QᵀX, for the fixed effects' basis Q
    squares: Array  # the squared length of each adjusted column
    standardized: bool
    probe: Array  # (rows,): a random vector
    checksums: Array  # its products with the unscaled columns, by which later passes know them
    tolerances: Array
    single: bool  # whether the Gram product is first tried in float32
    # For a kernel's factor: how many predictors each column counts as.
    multiplicity: Array | None = None

    def subset(self, positions: Array) -> "Scan":
        """The scan of the columns at `positions`."""
        return replace(
            self,
            table=self.table.interleave([], positions),
            loadings=self.loadings[:, positions],
            multiplicity=None if self.multiplicity is None else self.multiplicity[positions],
            **{name: getattr(self, name)[positions] for name in _BY_COLUMN},
        )

    def rescaled(self, factors: Array) -> "Scan":
        """The scan of X diag(factors)."""
        return replace(
            self,
            scale=self.scale / factors,
            loadings=self.loadings * factors,
            squares=self.squares * factors**2,
        )


class _Sums(Reduction):
    """Sums of squares and products about the first row, which spare a pass for the means."""

    label = "Scanning the columns"

    def __init__(self, origin: Array, vectors: Array, noise: NoiseCov) -> None:
        self.origin = origin
        self.vectors = vectors
        self.noise = noise
        self.multiplies = vectors.shape[1] > 32

    def start(self) -> State:
        d = len(self.origin)
        highest = np.full(d, np.inf)
        return [np.zeros(d), np.zeros((self.vectors.shape[1], d)), highest, -highest]

    def add(self, state: State, tile: Tile) -> None:
        squares, products, low, high = (part[..., tile.columns] for part in state)
        np.minimum(low, _flat(tile.values.min(axis=0)), out=low)
        np.maximum(high, _flat(tile.values.max(axis=0)), out=high)
        values = self.noise.whiten(tile.shifted(self.origin), tile.rows, overwrite=True)
        vectors = self.vectors[tile.rows]
        if sparse.issparse(values):
            squares += np.ravel(values.multiply(values).sum(axis=0))
            products += (values.T @ vectors).T
        else:
            squares += np.einsum("ij,ij->j", values, values)
            products += vectors.T @ values

    def of_calls(self, calls: Calls) -> State:
        """The same sums from packed calls, by how much of each column's weight has each code."""
        roots = self.noise.intercept
        values = calls.values()
        totals = calls.totals(roots**2)
        vectors = self.vectors * roots[:, None]
        seen = totals > 0
        squares = np.sum(totals * (values - self.origin[:, None]) ** 2, axis=1, where=seen)
        products = calls.transposed_times(vectors).T - np.outer(vectors.sum(axis=0), self.origin)
        low = values.min(axis=1, initial=np.inf, where=seen)
        high = values.max(axis=1, initial=-np.inf, where=seen)
        return [squares, products * (squares != 0), low, high]

    def merge(self, first: State, second: State) -> State:
        extremes = [np.minimum(first[2], second[2]), np.maximum(first[3], second[3])]
        return super().merge(first[:2], second[:2]) + extremes


def _flat(values: Any) -> Array:
    """A sparse row as a vector."""
    return values if isinstance(values, np.ndarray) else values.toarray().ravel()


@lru_cache(maxsize=1)
def _probe(rows: int) -> Array:
    """A random vector that every scan shares, so that two models' checksums can be compared."""
    probe = np.random.default_rng(_CHECKSUM_SEED).uniform(-1, 1, rows)
    probe.flags.writeable = False
    return probe


def scan(
    table: Table,
    labels: list[str],
    fixed: FixedEffects,
    y: Array,
    standardize: bool,
    single: bool = False,
) -> tuple[Scan, Array]:
    """Return the scan, and XᵀY for the adjusted outcomes Y, of shape (rows, outcomes).

    To standardize is to divide by the standard deviation, or without an intercept by the root
    mean square. Both are weighted.
    """
    rows, d = table.shape
    noise = fixed.noise
    probe = _probe(table.shape[0])
    origin = table.dense(slice(0, 1), slice(0, d))[0]
    vectors = np.concatenate([noise.intercept[:, None], probe[:, None], y, fixed.basis], axis=1)
    sums = _Sums(origin, vectors, noise)
    calls = table.calls()
    squares, products, low, high = sums.of_calls(calls) if calls else table.reduce(sums)
    _require_finite(table, labels, squares, products)

    drift = products[0] / rows
    mean = origin + drift
    deviation = np.sqrt(np.maximum(squares - rows * drift**2, 0))
    varies = deviation > CONSTANT_BELOW * rows**0.5 * np.abs(mean)
    kept = varies.nonzero()[0]
    constants = np.flatnonzero(~varies & (mean != 0))
    constant_column = constants[np.argsort(mean[constants] != 1, kind="stable")[:1]]
    constant = float(mean[constant_column].sum())
    if not len(kept):
        raise ValueError("No predictors are left: every one is constant in the rows used.")
    if len(kept) < d:
        table = table.select_columns(kept)
        origin, drift, mean, deviation, low, high, products = (
            each[..., kept] for each in (origin, drift, mean, deviation, low, high, products)
        )

    if fixed.intercept:
        spread = deviation / (rows - 1) ** 0.5
        # The projection centres in any case. Shifting first only protects digits, which
        # a mostly zero column has no need of, and it would fill that column in.
        shift = np.where(np.abs(mean) < spread, 0.0, mean) if table.is_sparse else mean
    else:
        spread = np.hypot(deviation / rows**0.5, mean)
        shift = np.zeros(len(kept))
    scale = spread if standardize else np.ones(len(kept))

    moved = shift - origin
    products -= np.einsum("i,ij->j", noise.intercept, vectors)[:, None] * moved
    scaled = products[2:] / scale
    cross = scaled[: y.shape[1]]
    loadings = scaled[y.shape[1] :]
    lengths = (deviation**2 + rows * (drift - moved) ** 2) / scale**2
    adjusted = lengths - np.einsum("ij,ij->j", loadings, loadings)
    adjusted[adjusted < 1e-13 * lengths] = 0
    if not np.count_nonzero(adjusted):
        raise ValueError(
            "No predictors are left: the covariates explain every one exactly. "
            "Name each variable as a predictor or as a covariate, not as both."
        )
    scanned = Scan(
        table=table,
        noise=noise,
        kept=kept,
        constant_column=constant_column,
        constant=constant,
        shift=shift,
        scale=scale,
        mean=mean,
        low=low,
        high=high,
        deviation=deviation,
        loadings=loadings,
        squares=adjusted,
        standardized=standardize,
        probe=probe,
        checksums=products[1],
        tolerances=_CHECKSUM_TOLERANCE * (deviation + rows**0.5 * (np.abs(drift) + np.abs(moved))),
        single=single,
    )
    return scanned, cross.T


def _require_finite(table: Table, labels: list[str], squares: Array, products: Array) -> None:
    """Say which columns are missing, infinite or out of range, if the sums show any."""
    most = LARGEST**2 * table.shape[0]
    if squares.min() >= SMALLEST**2 and squares.max() < most:
        return
    bad = np.flatnonzero(~(squares < most) | ((squares < SMALLEST**2) & products.any(axis=0)))
    if not len(bad):
        return
    missing = gaps.count_missing(table.select_columns(bad))
    if missing.counts.any():
        raise gaps.present_error([labels[j] for j in bad[missing.counts > 0]])
    if not np.isfinite(missing.sums).all():
        raise infinite_error(listing(labels[j] for j in bad[~np.isfinite(missing.sums)]))
    raise range_error([labels[j] for j in bad])
