"""Reading rectangles of a pandas frame as float64."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hdvar._support.typing import Array
from hdvar.tables.sources import Source, is_run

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
        first, last = int(columns.min()), int(columns.max())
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
    pandas drop these two private names, that is all that is lost. Big-endian columns are
    taken apart too, since pandas cannot index them.
    """
    if not all(getattr(dtype, "isnative", True) for dtype in set(frame.dtypes.tolist())):
        return [
            column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
            for _, column in frame.items()
        ]
    try:
        if len(frame._mgr.blocks) > _FRAGMENTED_ABOVE:
            return list(frame._iter_column_arrays())
    except AttributeError:
        pass
    return None


def is_zero_filled(dtype: Any) -> bool:
    return (
        type(dtype) is pd.SparseDtype
        and bool(pd.notna(dtype.fill_value))
        and (dtype.fill_value == 0)
    )


def to_sparse(frame: pd.DataFrame, positions: Array) -> Any:
    rows, values, wanted = [], [], set(positions.tolist())
    for column in (column for j, (_, column) in enumerate(frame.items()) if j in wanted):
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
