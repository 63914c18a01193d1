"""The Gram product in float32, and when its result can be trusted."""

import numpy as np

from hdvar._support.numerics import Array
from hdvar.problem.passes import ScaledPass
from hdvar.problem.scan import Scan
from hdvar.solvers.dense.triangle import add_outer
from hdvar.tables.reduction import State, Tile

# Rounding grows with the number of terms that are summed in float32.
_MOST_TERMS = 8192
# These keep σ² within 1e-4 of T₁, which tests/problem/test_single.py holds them to.
# float32 moves each eigenvalue by about 1e-7 of the largest. With a tall X that goes straight
# into σ². With a wide one, what counts is the error beside a typical eigenvalue.
_LARGEST_CONDITION = {"tall": 1e3, "wide": 1e6}
_LARGEST_OVER_MEDIAN = 3e3
_MOST_REMOVED = 100.0
_LEAST_VARIANCE = 1e-4


class SingleProduct(ScaledPass):
    """Forms G in float32. Its state ends with the sum of the latest strips, and their terms."""

    label = "Gram matrix"
    accepts_sparse = False
    thickness = 3

    def __init__(self, scan: Scan, wide: bool) -> None:
        super().__init__(scan)
        self.wide = wide
        self.size = scan.table.shape[not wide]
        self.strips = "columns" if wide else "rows"
        # Entries of about 1 stay within float32's range, whatever the units.
        total = scan.squares.sum() + np.sum(scan.loadings**2)
        self.unit = float(np.sqrt(total / len(self.probe) / len(self.shift)))
        self.scale = scan.scale * self.unit

    def empty(self) -> Array:
        return np.zeros((self.size, self.size), order="F")

    def start(self) -> State:
        return [*super().start(), np.zeros((self.size,) * 2, np.float32, order="F"), np.zeros(1)]

    def add(self, state: State, tile: Tile) -> None:
        values = np.empty_like(tile.values, np.float32, subok=False)
        for place, piece in tile.pieces():
            values[place] = self.checksummed(state, piece)
        state[2] = self.fold(state[2], values, tile)
        state[3] += values.shape[self.wide]
        if state[3][0] >= _MOST_TERMS:
            state[0] += state[2]
            state[2][:] = 0
            state[3][:] = 0

    def fold(self, total: Array, values: Array, tile: Tile) -> Array:
        return add_outer(total, values if self.wide else values.T, 1.0)

    def merge(self, first: State, second: State) -> State:
        total, seen = super().merge(first, second)
        total += first[2]
        total += second[2]
        return [total, seen, np.zeros_like(first[2]), np.zeros(1)]

    def finish(self, state: State) -> Array:
        total = state[0]
        total += state[2]
        total *= self.unit**2
        return total


def suits_traces(removed: float, eigenvalue_variance: float) -> bool:
    """Whether float32 serves the traces. Past these limits they are lost to cancellation."""
    return 0 <= removed + 1e-3 < _MOST_REMOVED and eigenvalue_variance > _LEAST_VARIANCE


def suits_condition(condition: float, wide: bool) -> bool:
    """Whether a Gram matrix of this condition number can be solved with."""
    return 0 < condition < _LARGEST_CONDITION["wide" if wide else "tall"]


def suits_spectrum(ascending: Array, removed: float, wide: bool) -> bool:
    """Whether these eigenvalues are all well above the rounding error of the largest."""
    least = ascending[0]
    largest = ascending[-1] + removed
    typical = bool(largest < _LARGEST_OVER_MEDIAN * np.median(ascending))
    return least > 0 and typical and suits_condition(largest / least, wide)
