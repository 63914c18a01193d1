"""A pass over X, written once for every kind of table."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse

from hdvar._support.numerics import Array

# Elementwise work wants a tile that stays in cache.
CACHE_ENTRIES = 2**17

State = list[Array]
Strips = Literal["rows", "columns"] | None


@dataclass(frozen=True)
class Tile:
    """A rectangle of X. `values` may be the caller's own memory, of any real dtype."""

    values: Any
    rows: Any  # a slice, except that correlated rows may come as an array of positions
    columns: slice
    borrowed: int = 0  # leading columns that belong to the previous tile
    disposable: bool = False  # `values` is a float64 copy, which `shifted` may reuse

    @property
    def own_columns(self) -> slice:
        return slice(self.columns.start + self.borrowed, self.columns.stop)

    def pieces(self) -> Iterator[tuple[tuple[slice, slice], "Tile"]]:
        """Parts of a dense tile that stay in cache, each with its place in the tile."""
        height, width = self.values.shape
        by_column = abs(self.values.strides[0]) < abs(self.values.strides[1])
        length, across = (width, height) if by_column else (height, width)
        step = max(CACHE_ENTRIES // across, 1)
        for start in range(0, length, step):
            part = slice(start, min(start + step, length))
            place = (slice(0, height), part) if by_column else (part, slice(0, width))
            rows, columns = (
                slice(outer.start + inner.start, outer.start + inner.stop)
                for outer, inner in zip((self.rows, self.columns), place, strict=True)
            )
            yield place, Tile(self.values[place], rows, columns, 0, self.disposable)

    def shifted(self, shift: Array, scale: Array | None = None) -> Any:
        """Return (X - shift) / scale as float64, sparse if X is. Call it only once."""
        offset = shift[self.columns]
        if sparse.issparse(self.values):
            values = _sparse_minus(self.values, offset)
            return values if scale is None else values @ sparse.diags(1 / scale[self.columns])
        room = self.values if self.disposable else None
        values = np.subtract(self.values, offset, out=room, dtype=np.float64)
        if scale is not None:
            values *= 1 / scale[self.columns]
        return values


def _sparse_minus(values: Any, offset: Array) -> Any:
    """Subtract from each row, filling in only the columns whose offset is not zero."""
    ones = sparse.csr_matrix(np.ones((values.shape[0], 1)))
    return values - ones @ sparse.csr_matrix(offset[None, :])


class Reduction(ABC):
    """Folds the tiles of X, in any order and on any worker, into a few small arrays."""

    label = "Reading"
    strips: Strips = None  # set when every tile must hold whole rows or whole columns
    thickness: float = 1  # of a strip, relative to what float64 work wants
    reach = 0  # how many columns to its left a tile must borrow
    accepts_sparse = True
    multiplies = False  # set when the work is a matrix product, which wants squarer tiles

    @property
    def elementwise(self) -> bool:
        return not (self.strips or self.multiplies or self.reach)

    @abstractmethod
    def start(self) -> State: ...

    @abstractmethod
    def add(self, state: State, tile: Tile) -> None: ...

    def merge(self, first: State, second: State) -> State:
        # Not in place: a scheduler may hand the same inputs to a task twice.
        return [a + b for a, b in zip(first, second, strict=True)]


class PairedReduction(Reduction):
    """Two reductions in one pass. The first keeps one array, and leaves each tile as it was."""

    def __init__(self, first: Reduction, second: Reduction) -> None:
        self.first, self.second = first, second
        self.label = second.label
        self.multiplies = second.multiplies

    def start(self) -> State:
        return self.first.start() + self.second.start()

    def add(self, state: State, tile: Tile) -> None:
        self.first.add(state[:1], tile)
        self.second.add(state[1:], tile)

    def merge(self, first: State, second: State) -> State:
        return self.first.merge(first[:1], second[:1]) + self.second.merge(first[1:], second[1:])
