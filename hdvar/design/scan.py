"""One pass over X that validates it, and yields all that is linear in its size."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from hdvar._support.typing import Array
from hdvar.design.adjustment import (
    CONSTANT_BELOW,
    LARGEST,
    SMALLEST,
    Adjustment,
    infinite_error,
    range_error,
)
from hdvar.tables import gaps
from hdvar.tables.reduction import Reduction, State, Tile
from hdvar.tables.table import Table

_PROBE_SEED = 20130
# Far above rounding error, and far below any edit that could move an estimate.
_WITNESS_TOLERANCE = 1e-10


class _Sums(Reduction):
    """Sums of deviations from the first row, which spare a separate pass for the means."""

    label = "Scanning the columns"

    def __init__(self, origin: Array, vectors: Array, root: Array | None) -> None:
        self.origin, self.vectors, self.root = origin, vectors, root
        self.multiplies = vectors.shape[1] > 32

    def start(self) -> State:
        d = len(self.origin)
        return [
            np.zeros(d),
            np.zeros((self.vectors.shape[1], d)),
            np.full(d, np.inf),
            np.full(d, -np.inf),
        ]

    def add(self, state: State, tile: Tile) -> None:
        squares, products, low, high = state
        least, most = (_flat(extreme(axis=0)) for extreme in (tile.values.min, tile.values.max))
        np.minimum(low[tile.columns], least, out=low[tile.columns])
        np.maximum(high[tile.columns], most, out=high[tile.columns])
        values = tile.shifted(self.origin, None, self.root)
        vectors = self.vectors[tile.rows]
        if sparse.issparse(values):
            squares[tile.columns] += np.ravel(values.multiply(values).sum(axis=0))
        else:
            squares[tile.columns] += np.einsum("ij,ij->j", values, values)
        products[:, tile.columns] += (
            (values.T @ vectors).T if sparse.issparse(values) else vectors.T @ values
        )

    def merge(self, first: State, second: State) -> State:
        extremes = [np.minimum(first[2], second[2]), np.maximum(first[3], second[3])]
        return super().merge(first[:2], second[:2]) + extremes


def _flat(values: Any) -> Array:
    return values.toarray().ravel() if sparse.issparse(values) else values


@dataclass(frozen=True)
class Witness:
    """The product of a random vector with X - shift, by which later passes recognise X."""

    probe: Array
    products: Array
    tolerance: Array

    def agrees_with(self, products: Array) -> bool:
        return bool((np.abs(products - self.products) <= self.tolerance).all())


@dataclass(frozen=True)
class Scan:
    """The columns that vary. The methods see root (X - shift) / scale, adjusted."""

    table: Table
    kept: Array  # their positions among all the columns
    ones: Array  # the positions of the columns of ones
    shift: Array
    scale: Array
    root: Array | None  # of the weights, if they differ
    mean: Array
    low: Array
    high: Array
    deviation: Array  # root of the sum of squares about the mean, in raw units
    loadings: Array  # basisᵀX
    squares: Array  # the squared length of each adjusted column
    standardized: bool
    witness: Witness
    single: bool = False  # whether the Gram product is first tried in float32
    stands_for: Array | None = None  # for a kernel's factor: how many predictors each column is

    def subset(self, positions: Array) -> "Scan":
        by_column = "kept shift scale mean low high deviation squares".split()
        witness = replace(
            self.witness,
            products=self.witness.products[positions],
            tolerance=self.witness.tolerance[positions],
        )
        return replace(
            self,
            table=self.table.interleave([], positions),
            loadings=self.loadings[:, positions],
            witness=witness,
            stands_for=None if self.stands_for is None else self.stands_for[positions],
            **{name: getattr(self, name)[positions] for name in by_column},
        )

    def rescaled(self, factors: Array) -> "Scan":
        """With each scaled column multiplied by its factor."""
        return replace(
            self,
            scale=self.scale / factors,
            loadings=self.loadings * factors,
            squares=self.squares * factors**2,
        )


def scan(
    table: Table, labels: list[str], adjustment: Adjustment, outcomes: Array, standardize: bool
) -> tuple[Scan, Array]:
    """Return the scan, and XᵀY for the adjusted `outcomes`, which thus need no pass of theirs."""
    rows, d = table.shape
    origin = table.dense(slice(0, 1), slice(0, d))[0]
    probe = np.random.default_rng(_PROBE_SEED).uniform(-1, 1, rows)
    vectors = np.column_stack([adjustment.root, probe, outcomes, adjustment.basis])
    root = adjustment.root if adjustment.weighted else None
    squares, products, low, high = table.reduce(_Sums(origin, vectors, root))
    _require_finite(table, labels, squares, products)

    drift = products[0] / rows
    mean = origin + drift
    deviation = np.sqrt(np.maximum(squares - rows * drift**2, 0))
    varies = deviation > CONSTANT_BELOW * np.abs(mean) * rows**0.5
    if not varies.any():
        raise ValueError("No predictors are left: every one is constant in the rows used.")
    ones = np.flatnonzero(~varies & (mean == 1))
    kept = np.flatnonzero(varies)
    if len(kept) < d:
        table = table.select_columns(kept)
        origin, drift, mean, deviation = origin[kept], drift[kept], mean[kept], deviation[kept]
        products = products[:, kept]

    if adjustment.intercept:
        spread = deviation / (rows - 1) ** 0.5
        # The projection centres in any case. Shifting first only protects digits, which
        # a mostly zero column has no need of, and it would fill that column in.
        shift = np.where(table.is_sparse & (np.abs(mean) < spread), 0.0, mean)
    else:
        spread = np.hypot(deviation / rows**0.5, mean)
        shift = np.zeros(len(kept))
    scale = spread if standardize else np.ones(len(kept))

    moved = shift - origin
    products = products - np.outer(np.einsum("i,ij->j", adjustment.root, vectors), moved)
    reach = deviation + rows**0.5 * (np.abs(drift) + np.abs(moved))
    witness = Witness(probe, products[1], _WITNESS_TOLERANCE * reach)
    cross, loadings = np.split(products[2:] / scale, [outcomes.shape[1]])
    lengths = (deviation / scale) ** 2 + rows * ((drift - moved) / scale) ** 2
    adjusted = lengths - np.einsum("ij,ij->j", loadings, loadings)
    adjusted[adjusted < 1e-13 * lengths] = 0
    if not adjusted.any():
        raise ValueError(
            "No predictors are left: the covariates explain every one exactly. "
            "Name each variable as a predictor or as a covariate, not as both."
        )
    found = Scan(
        table,
        kept,
        ones,
        shift,
        scale,
        root,
        mean,
        low[kept],
        high[kept],
        deviation,
        loadings,
        adjusted,
        standardize,
        witness,
    )
    return found, cross.T


def _require_finite(table: Table, labels: list[str], squares: Array, products: Array) -> None:
    underflow = (squares < SMALLEST**2) & products.any(axis=0)
    bad = np.flatnonzero(~(squares < LARGEST**2 * table.shape[0]) | underflow)
    if not len(bad):
        return
    found = gaps.survey(table.select_columns(bad))
    if found.counts.any():
        raise gaps.present_error([labels[j] for j in bad[found.counts > 0]])
    if not np.isfinite(found.sums).all():
        raise infinite_error([labels[j] for j in bad[~np.isfinite(found.sums)]])
    raise range_error([labels[j] for j in bad])
