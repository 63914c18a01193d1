"""Reading rectangles of a pandas frame as float64."""

from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.typing import Array

_FRAGMENTED_ABOVE = 100


class FrameSource:
    """A frame as it is now: columns that the caller adds or replaces later stay out."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.shape = frame.shape
        self._columns = _separate_columns(frame)
        self.is_fragmented = self._columns is not None
        self._frame = pd.DataFrame() if self.is_fragmented else frame.copy(deep=False)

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


def is_run(positions: Array) -> bool:
    return bool((np.diff(positions) == 1).all())


def _floats(column: Any) -> Array:
    if type(column) is np.ndarray:
        return column
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def _separate_columns(frame: pd.DataFrame) -> list[Any] | None:
    """The columns' own arrays, if pandas stores them apart, as read_csv leaves them.

    Slicing such a frame through the public interface is five times slower. Should
    pandas drop these two private names, that is all that is lost.
    """
    try:
        if len(frame._mgr.blocks) > _FRAGMENTED_ABOVE:
            return list(frame._iter_column_arrays())
    except AttributeError:
        pass
    return None
