"""Dense stores that hand out rectangles. A DenseTable does the rest for any of them."""

import mmap
from abc import ABC, abstractmethod
from typing import Any, Literal

import numpy as np

from hdvar._support.numerics import Array
from hdvar.tables.calls import Calls


class Source(ABC):
    """A dense store of columns, from which a DenseTable takes rectangles."""

    shape: tuple[int, int]
    on_disk: str | None = None  # completes the sentence "X is ..."
    may_have_missing = True
    gives_copies = False  # every rectangle is a fresh float64 array
    # What it reads fastest: small runs of rows or of columns, or large blocks of columns.
    layout: Literal["rows", "columns", "blocks"] = "blocks"
    tile: tuple[int, int] | None = None  # set if a read is so costly that it must be large

    @abstractmethod
    def take(self, rows: slice | Array, columns: Array) -> Array:
        """Real numbers of any dtype, with NaN for missing ones. They may be a view."""

    def calls(self, rows: slice | Array, columns: Array) -> Calls | None:
        """The rectangle as packed genotype calls, if that is the faster way to multiply it."""
        return None


class ArraySource(Source):
    def __init__(self, array: Array) -> None:
        self._array = np.asarray(array)
        self.shape = array.shape
        self.may_have_missing = array.dtype.kind not in "biu"
        self.layout = "columns" if array.flags.f_contiguous else "rows"
        owner: Any = array
        while isinstance(owner, np.ndarray):
            owner = owner.base
        self.on_disk = "a memory-mapped file" if isinstance(owner, mmap.mmap) else None

    def take(self, rows: slice | Array, columns: Array) -> Array:
        array = self._array
        if is_run(columns):
            return array[rows, columns[0] : columns[-1] + 1]
        return array[rows][:, columns] if isinstance(rows, slice) else array[np.ix_(rows, columns)]


class MaskedSource(ArraySource):
    def __init__(self, array: Any) -> None:
        super().__init__(array.data)
        self._mask = ArraySource(np.broadcast_to(array.mask, array.shape))
        self.may_have_missing = True

    def take(self, rows: slice | Array, columns: Array) -> Array:
        values = super().take(rows, columns).astype(np.float64)
        values[self._mask.take(rows, columns)] = np.nan
        return values


def is_run(positions: Array) -> bool:
    return len(positions) < 2 or not np.count_nonzero(positions[1:] - positions[:-1] != 1)
