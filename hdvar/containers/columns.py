"""Other libraries' columns as pandas holds them, with their gaps, levels and integers intact."""

from typing import Any

import numpy as np
import pandas as pd


def native(column: pd.Series) -> pd.Series:
    """Undo the two ways of storing a Series that most of pandas does not understand."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        if dtype.isnative:
            return column
        values = column.to_numpy().astype(dtype.newbyteorder("="))
    elif hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type"):  # a dictionary
        values = from_arrow(column.array.__arrow_array__())
    else:
        return column
    return pd.Series(values, index=column.index, name=column.name)


def from_arrow(column: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        # pandas' codes are signed, and older PyArrow will not convert any others.
        signed = pa.dictionary(pa.int64(), column.type.value_type, column.type.ordered)
        column = column.cast(signed)
        chunks = getattr(column, "chunks", [column])
        if not any(chunk.dictionary.null_count for chunk in chunks):
            return column.to_pandas().array
        # pandas has no level for a null.
        levels = pa.concat_arrays([chunk.dictionary for chunk in chunks]).drop_null().unique()
        values = from_arrow(column.cast(column.type.value_type))
        return pd.Categorical(values, from_arrow(levels), column.type.ordered)
    if column.null_count and (pa.types.is_integer(column.type) or column.type == pa.bool_()):
        present = column.fill_null(pa.scalar(0).cast(column.type))
        return _nullable(np.asarray(present), np.asarray(column.is_null()))
    return column.to_pandas().array


def from_polars(column: Any) -> Any:
    """Convert a Polars column. Its own to_pandas would need PyArrow."""
    dtype = column.dtype
    kind = type(dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_numpy(), categories=dtype.categories.to_list())
    if kind == "Categorical":
        return pd.Categorical(column.to_numpy())
    if dtype.is_nested() or kind.endswith("Int128"):
        return pd.Series(column.to_list(), dtype=object).to_numpy()
    if column.null_count() and (dtype.is_integer() or kind == "Boolean"):
        return _nullable(column.fill_null(strategy="zero").to_numpy(), column.is_null().to_numpy())
    return column.to_numpy()


def from_masked(array: Any) -> Any:
    absent = np.ma.getmaskarray(array)
    values = np.asarray(array.data).astype(array.dtype.newbyteorder("="))
    if not absent.any():
        return values
    if values.dtype.kind in "biu" and values.ndim == 1:
        return _nullable(values, absent)
    if values.dtype.kind in "biufc":
        return np.where(absent, np.float64("nan"), values.astype(np.result_type(values, float)))
    if values.dtype.kind in "mM":
        values[absent] = "NaT"
        return values
    return np.where(absent, np.array(None), values.astype(object))


def _nullable(values: Any, absent: Any) -> Any:
    kind = pd.arrays.BooleanArray if values.dtype.kind == "b" else pd.arrays.IntegerArray
    return kind(values, absent, copy=True)
