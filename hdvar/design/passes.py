"""Passes over the scaled X, each of which proves that X is still what the scan saw.

X is read in place, so its owner can edit it between two passes. Every pass therefore
takes each column's product with one random vector, and compares it with the scan's.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from hdvar._support.typing import Array
from hdvar.design.scan import Scan
from hdvar.tables.reduction import Reduction, State, Tile


class ChangedError(ValueError):
    """X was edited under a model."""


def changed_error() -> ValueError:
    return ChangedError(
        "The data were changed in place after this model was built. It reads them without "
        "copying, so build the model again, or give it a copy."
    )


class ScaledPass(Reduction):
    """Folds the tiles of the shifted, scaled and weighted X into one array."""

    def __init__(self, scan: Scan) -> None:
        self.shift, self.scale, self.probe = scan.shift, scan.scale, scan.witness.probe
        self.root = scan.root

    @abstractmethod
    def empty(self) -> Array: ...

    @abstractmethod
    def fold(self, total: Array, values: Any, tile: Tile) -> Array: ...

    def combine(self, first: Array, second: Array) -> Array:
        return first + second

    def start(self) -> State:
        return [self.empty(), np.zeros(len(self.shift))]

    def add(self, state: State, tile: Tile) -> None:
        state[0] = self.fold(state[0], self.witnessed(state, tile), tile)

    def witnessed(self, state: State, tile: Tile) -> Any:
        """The tile's scaled values, once they have been noted for the proof."""
        values, probe = tile.shifted(self.shift, self.scale, self.root), self.probe[tile.rows]
        # Not BLAS: NumPy's threads would still be spinning when SciPy's start.
        seen = values.T @ probe if sparse.issparse(values) else np.einsum("i,ij->j", probe, values)
        state[1][tile.own_columns] += seen[tile.borrowed :]
        return values

    def finish(self, state: State) -> Array:
        return state[0]

    def merge(self, first: State, second: State) -> State:
        return [self.combine(first[0], second[0]), first[1] + second[1]]

    def over(self, scan: Scan) -> Array:
        state = scan.table.reduce(self)
        if not scan.witness.agrees_with(state[1] * self.scale):
            raise changed_error()
        return self.finish(state)


class _Product(ScaledPass):
    label = "Multiplying"
    multiplies = True

    def __init__(self, scan: Scan, vectors: Array, transpose: bool) -> None:
        super().__init__(scan)
        self.vectors, self.transpose = vectors, transpose
        self.length = scan.table.shape[transpose]

    def empty(self) -> Array:
        return np.zeros((self.length, self.vectors.shape[1]))

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        if self.transpose:
            total[tile.columns] += values.T @ self.vectors[tile.rows]
        else:
            total[tile.rows] += values @ self.vectors[tile.columns]
        return total


def product(scan: Scan, vectors: Array, transpose: bool = False) -> Array:
    """X @ vectors, or Xᵀ @ vectors, before any adjustment."""
    return _Product(scan, vectors, transpose).over(scan)


class _Load(ScaledPass):
    accepts_sparse = False

    def empty(self) -> Array:
        return np.zeros((len(self.probe), len(self.shift)))

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        total[tile.rows, tile.columns] = values
        return total


def load(scan: Scan) -> Array:
    return _Load(scan).over(scan)
