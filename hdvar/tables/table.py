"""The predictors as a table that can be read tile by tile."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from hdvar._support import progress_bars
from hdvar._support.numerics import Array
from hdvar.tables.calls import Calls
from hdvar.tables.reduction import CACHE_ENTRIES, Reduction, State, Tile

# BLAS wants a thick tile.
STRIP_ENTRIES = 2**21
THINNEST_STRIP = 128
# Rows that are loaded may cost a pass over other data, so they come in larger blocks.
BLOCK_ENTRIES = 2**22

Codes = dict[float, Array]  # each code for a missing value, with a mask of its columns


class Table(ABC):
    shape: tuple[int, int]
    kind: str  # completes the sentence "X is ..."
    in_memory = False
    is_sparse = False
    may_have_missing = True
    is_editable = False  # whether it views memory that the caller can write to

    @property
    def cost(self) -> float:
        """Roughly how many numbers a pass reads."""
        return float(self.shape[0]) * self.shape[1]

    @property
    def offers_strips(self) -> bool:
        """Whether one pass over whole rows or columns is faster than two products."""
        return self.calls() is None

    @abstractmethod
    def reduce(self, reduction: Reduction) -> State: ...

    @abstractmethod
    def dense(self, rows: slice, columns: slice | Array) -> Array:
        """Read a small part as float64."""

    @abstractmethod
    def select_rows(self, positions: Array) -> "Table": ...

    @abstractmethod
    def select_columns(self, positions: Array) -> "Table": ...

    @abstractmethod
    def filled(self, values: Array) -> "Table":
        """Replace the missing entries of each column by its entry in `values`."""

    @abstractmethod
    def with_gaps(self, codes: Codes) -> "Table":
        """Replace each code by NaN, in the columns that it applies to."""

    @abstractmethod
    def beside(self, extras: list[Array]) -> "Table":
        """Append columns that are in memory."""

    def interleave(self, extras: list[Array], order: Array) -> "Table":
        """Append the columns of `extras`, and take all the columns in `order`."""
        extras = [extra for extra in extras if extra.shape[1]]
        table = self.beside(extras) if extras else self
        unchanged = np.array_equal(order, np.arange(table.shape[1]))
        return table if unchanged else table.select_columns(order)

    def calls(self) -> Calls | None:
        """The table as packed genotype calls, if that is the faster way to multiply it."""
        return None

    def persisted(self) -> "Table":
        """The same table, made ready for many passes. What that holds is freed with it."""
        return self

    def column(self, position: int) -> Array:
        return self.dense(slice(0, self.shape[0]), slice(position, position + 1))[:, 0]

    def fingerprint(self) -> bytes:
        """A digest that changes when the caller edits the data that this table views."""
        return b""


class LocalTable(Table):
    """A table that this process reads, one tile after another."""

    is_editable = True
    reads_copies = False  # every tile is a fresh float64 array

    @abstractmethod
    def read(self, rows: slice, columns: slice, reduction: Reduction) -> object: ...

    @abstractmethod
    def tile_shape(self, reduction: Reduction) -> tuple[int, int]: ...

    def strip_shape(self, by_rows: bool, entries: float = STRIP_ENTRIES) -> tuple[int, int]:
        n, d = self.shape
        length = d if by_rows else n
        thinnest = min(THINNEST_STRIP, 4 * STRIP_ENTRIES // length)
        thickness = max(int(entries // length), thinnest, 8)
        return (thickness, d) if by_rows else (n, thickness)

    def tiles(self, reduction: Reduction, skip: int = 0) -> Iterator[Tile]:
        """Yield tiles that cover all but the first `skip` columns, which are only borrowed."""
        n, d = self.shape
        height, width = self.tile_shape(reduction)
        for left in range(skip, d, width):
            borrowed = min(reduction.reach, left)
            columns = slice(left - borrowed, min(left + width, d))
            for top in range(0, n, height):
                rows = slice(top, min(top + height, n))
                values = self.read(rows, columns, reduction)
                yield Tile(values, rows, columns, borrowed, self.reads_copies)

    def reduce(self, reduction: Reduction) -> State:
        state = reduction.start()
        height, width = self.tile_shape(reduction)
        count = -(-self.shape[0] // height) * -(-self.shape[1] // width)
        with progress_bars.bar(count, reduction.label) as bar, np.errstate(all="ignore"):
            for tile in self.tiles(reduction):
                if (
                    reduction.elementwise
                    and height * width > 4 * CACHE_ENTRIES
                    and not self.is_sparse
                ):
                    for _, piece in tile.pieces():
                        reduction.add(state, piece)
                else:
                    reduction.add(state, tile)
                bar.update()
        return state


def row_blocks(rows: int, width: float) -> Iterator[slice]:
    """Runs of rows that are small enough to load, at this many numbers to a row."""
    step = max(int(BLOCK_ENTRIES // max(width, 1)), 8)
    return (slice(top, min(top + step, rows)) for top in range(0, rows, step))


def without_codes(values: Array, codes: Codes, columns: slice | Array) -> Array:
    values = values.astype(np.float64)
    for code, applies in codes.items():
        values[(values == code) & applies[columns]] = np.nan
    return values


def digest(*parts: Array) -> bytes:
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()
