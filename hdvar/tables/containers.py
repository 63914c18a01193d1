"""Recognising what the caller's data are held in."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse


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
