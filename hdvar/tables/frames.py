"""Reading rectangles of a pandas frame as float64."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hdvar._support.numerics import Array
from hdvar.tables.sources import ArraySource, Source, is_run

_FRAGMENTED_ABOVE = 100


class FrameSource(Source):
    """A frame as it is now: columns that the caller adds or replaces later stay out."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.shape = frame.shape
        self._columns = _separate_columns(frame)
        self.gives_copies = self._columns is not None
        self._frame = pd.DataFrame() if self.gives_copies else frame.copy(deep=False)

    def take(self, rows: slice | Array, columns: Array) -> Array:
        all_rows = isinstance(rows, slice) and rows == slice(0, self.shape[0])
        if self._columns is not None:
            parts = [self._columns[j] for j in columns.tolist()]
            parts = parts if all_rows else [part[rows] for part in parts]
            values = np.concatenate(list(map(_floats, parts)), dtype=np.float64)
            return values.reshape(len(parts), -1).T
        # Slicing comes before indexing, so that a contiguous request is a view.
        first = int(columns.min())
        last = int(columns.max())
        part = self._frame.iloc[:, first : last + 1]
        if not all_rows:
            part = part.iloc[rows]
        if not is_run(columns):
            part = part.take(columns - first, axis=1)
        return part.to_numpy(dtype=np.float64, na_value=np.nan)


def _floats(column: Any) -> Array:
    if type(column) is np.ndarray:
        return column
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def _separate_columns(frame: pd.DataFrame) -> list[Any] | None:
    """The columns' own arrays, if pandas stores them apart, as read_csv leaves them.

    Slicing such a frame through the public interface is five times slower. Should
    pandas drop its private names, that is all that is lost. Big-endian columns are
    taken apart too, since pandas cannot index them.
    """
    if not _is_native(frame):
        return [
            column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
            for _, column in frame.items()
        ]
    if _block_count(frame) > _FRAGMENTED_ABOVE and hasattr(frame, "_iter_column_arrays"):
        return list(frame._iter_column_arrays())
    return None


def _is_native(frame: pd.DataFrame) -> bool:
    return all(getattr(dtype, "isnative", True) for dtype in set(frame.dtypes.tolist()))


class BlockSource(ArraySource):
    """Columns that pandas holds in one array, read without its cost for each slice."""

    def __init__(self, frame: pd.DataFrame) -> None:
        super().__init__(frame.to_numpy())
        # While a view of it lives, pandas 3 copies a frame before writing to it.
        self._frame = frame


def frame_source(frame: pd.DataFrame, positions: Array) -> tuple[Source, Array]:
    """A source for the numeric columns at `positions`, and their positions in it."""
    first = int(positions.min())
    last = int(positions.max())
    if 0 < _block_count(frame) <= _FRAGMENTED_ABOVE and _is_native(frame):
        part = frame.iloc[:, first : last + 1]
        if _block_count(part) == 1 and isinstance(part.dtypes.iloc[0], np.dtype):
            return BlockSource(part), positions - first
    return FrameSource(frame), positions


def _block_count(frame: pd.DataFrame) -> int:
    """How many arrays pandas keeps the frame in, or 0 if it will not say."""
    return len(getattr(getattr(frame, "_mgr", None), "blocks", ()))


def is_zero_filled(dtype: Any) -> bool:
    return (
        type(dtype) is pd.SparseDtype
        and bool(pd.notna(dtype.fill_value))
        and (dtype.fill_value == 0)
    )


def to_sparse(frame: pd.DataFrame, positions: Array) -> Any:
    rows = []
    values = []
    columns = [column for _, column in frame.items()]
    for column in map(columns.__getitem__, positions):
        if is_zero_filled(column.dtype):
            rows.append(column.array.sp_index.to_int_index().indices)
            values.append(column.array.sp_values.astype(np.float64))
        else:
            dense = column.to_numpy(dtype=np.float64, na_value=np.nan)
            rows.append(np.flatnonzero(dense))
            values.append(dense[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csc_matrix(
        (np.concatenate(values), np.concatenate(rows), starts), shape=(len(frame), len(positions))
    )
