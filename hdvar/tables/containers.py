"""Recognising what the caller's data are held in, and choosing a table for it."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hdvar._support.typing import Array
from hdvar.tables.dense_table import DenseTable
from hdvar.tables.frames import FrameSource
from hdvar.tables.sparse_table import SparseTable
from hdvar.tables.table import STRIP_ENTRIES, Table


def _is_instance(value: object, module: str, *names: str) -> bool:
    """Test a type without importing its library: unloaded, it can have no instances."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, n) for n in names))


def is_dask_array(value: object) -> bool:
    return _is_instance(value, "dask.array", "Array")


def is_dask_frame(value: object) -> bool:
    return _is_instance(value, "dask.dataframe", "DataFrame", "Series")


def is_polars(value: object) -> bool:
    return _is_instance(value, "polars", "DataFrame", "Series")


def loaded(value: Any) -> Any:
    """Bring something small, such as the outcome, into pandas or NumPy."""
    if is_dask_array(value) or is_dask_frame(value):
        value = value.compute()
    if sparse.issparse(value):
        return value.toarray()
    if is_polars(value):
        return as_frame(value) if hasattr(value, "columns") else _from_polars(value)
    if np.ma.isMaskedArray(value) and value.dtype.kind in "biuf":
        return np.ma.filled(value.astype(np.float64), np.nan)
    return value


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if is_polars(data) and hasattr(data, "columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data})
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    raise TypeError(
        f"data must be a DataFrame or a dict of columns, not {type(data).__name__}. "
        "For arrays, call HighDimOLS(y, X)."
    )


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes[1:]):
        raise ValueError(
            "The Series in data have different indexes, so their rows may not match. "
            "Align them in a DataFrame first."
        )
    try:
        return pd.DataFrame({label: loaded(column) for label, column in data.items()})
    except ValueError as error:
        raise ValueError(
            f"data must hold one-dimensional columns of equal length ({error})."
        ) from error


def _from_polars(column: Any) -> pd.Series:
    # to_pandas would need pyarrow.
    values = column.to_numpy()
    if type(column.dtype).__name__ == "Enum":
        values = pd.Categorical(values, categories=column.dtype.categories.to_list())
    return pd.Series(values, name=column.name)


def array_table(matrix: Any) -> Table:
    if is_dask_array(matrix):
        from hdvar.tables.dask_table import DaskTable

        return DaskTable(matrix)
    return SparseTable(matrix) if sparse.issparse(matrix) else DenseTable.of(matrix)


def frame_table(frame: Any, positions: Array) -> Table:
    """View the numeric columns of a pandas or Dask frame that stand at `positions`."""
    if len(positions) == 0:
        return DenseTable.of(np.empty((len(frame), 0)))
    if is_dask_frame(frame):
        return array_table(_dask_values(frame[list(frame.columns[positions])]))
    dtypes = frame.dtypes.to_numpy()[positions]
    if np.mean([_is_zero_filled(dtype) for dtype in dtypes]) > 0.9:
        return SparseTable(_to_sparse(frame.take(positions, axis=1)))
    if len(frame) * len(positions) > 2 * STRIP_ENTRIES or not len(frame):
        return DenseTable.of(FrameSource(frame), positions)
    # pandas is slow to read piecemeal, so a small frame is copied once.
    values = FrameSource(frame).take(slice(0, len(frame)), positions)
    return DenseTable.of(np.array(values, order="F"))


def _dask_values(frame: Any) -> Any:
    return frame.astype("float64").to_dask_array(lengths=True)


def _is_zero_filled(dtype: Any) -> bool:
    return (
        type(dtype) is pd.SparseDtype
        and bool(pd.notna(dtype.fill_value))
        and (dtype.fill_value == 0)
    )


def _to_sparse(frame: pd.DataFrame) -> Any:
    rows, values = [], []
    for _, column in frame.items():
        if _is_zero_filled(column.dtype):
            rows.append(column.array.sp_index.to_int_index().indices)
            values.append(column.array.sp_values.astype(np.float64))
        else:
            dense = column.to_numpy(dtype=np.float64, na_value=np.nan)
            rows.append(np.flatnonzero(dense))
            values.append(dense[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csc_matrix(
        (np.concatenate(values), np.concatenate(rows), starts), shape=frame.shape
    )


def interleave(table: Table, extras: list[Array], order: Array) -> Table:
    """Append the columns of `extras` to the table's, and take them all in `order`."""
    extras = [extra for extra in extras if extra.shape[1]]
    if not extras:
        unchanged = np.array_equal(order, np.arange(table.shape[1]))
        return table if unchanged else table.select_columns(order)
    assert isinstance(table, SparseTable | DenseTable)
    return table.beside(extras).select_columns(order)
