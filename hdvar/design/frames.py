"""Reading rectangles of a pandas frame as float64."""

from typing import Any

import numpy as np
import pandas as pd

from hdvar._typing import Array

_FRAGMENTED_ABOVE = 100


class FrameSource:
    """A frame as it is now: columns that the caller adds or replaces later stay out."""

    def __init__(self, frame: pd.DataFrame, snapshot: bool = True) -> None:
        self._frame = frame.copy(deep=False) if snapshot else frame
        self.shape = frame.shape
        self._columns = _separate_columns(self._frame)

    def take(self, rows: slice | Array, columns: Array) -> Array:
        if self._columns is not None:
            parts = [_floats(self._columns[j][rows]) for j in columns.tolist()]
            return np.concatenate(parts, dtype=np.float64).reshape(len(parts), -1).T
        # Slicing comes before indexing, so that a contiguous request is a view.
        first, last = int(columns.min()), int(columns.max())
        part = self._frame.iloc[:, first : last + 1]
        if not (isinstance(rows, slice) and rows == slice(0, len(part))):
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
