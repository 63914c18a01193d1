"""Recognising what the caller's data are held in, and bringing small parts into pandas."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hdvar.tables.columns import from_arrow, from_masked, from_polars, native
from hdvar.tables.row_labels import RowLabels, require_same_rows
from hdvar.tables.stores import Labelled

# By library and type. Any other container gets general advice.
_WAYS_OUT = {
    ("polars", "LazyFrame"): "{}.collect()",
    ("anndata", "AnnData"): "{}.to_memory().to_df()",
    ("pyarrow", "FileSystemDataset"): "{}.to_table()",
    ("pyarrow", "InMemoryDataset"): "{}.to_table()",
    ("pyarrow", "ParquetFile"): "{}.read()",
    ("pandas", "TextFileReader"): "pd.concat({})",
    ("xarray", "DataArray"): "{}.to_pandas()",
    ("dask", "Delayed"): "{}.compute()",
    ("builtins", "generator"): "list({})",
    ("builtins", "map"): "list({})",
}


def _is_instance(value: object, module: str, *names: str) -> bool:
    """Test a type without importing its library: unloaded, it can have no instances."""
    library = sys.modules.get(module)
    if library is None or type(value) is np.ndarray:
        return False
    # Another thread may be in the middle of importing it.
    return any(isinstance(value, getattr(library, name, ())) for name in names)


def is_dask_array(value: object) -> bool:
    return _is_instance(value, "dask.array", "Array")


def is_dask_frame(value: object) -> bool:
    return _is_instance(value, "dask.dataframe", "DataFrame", "Series")


def is_dask(value: object) -> bool:
    return is_dask_array(value) or is_dask_frame(value)


def is_anndata(value: object) -> bool:
    return _is_instance(value, "anndata", "AnnData")


def is_xarray(value: object) -> bool:
    return _is_instance(value, "xarray", "DataArray")


def is_labelled(value: object) -> bool:
    return isinstance(value, Labelled) or hasattr(type(value), "_labelled")


def as_labelled(value: Any) -> Labelled:
    return value if isinstance(value, Labelled) else value._labelled()


def is_polars_series(value: object) -> bool:
    return _is_instance(value, "polars", "Series")


def has_named_columns(value: object) -> bool:
    return (
        isinstance(value, pd.DataFrame | Mapping)
        or _is_instance(value, "polars", "DataFrame")
        or _is_instance(value, "pyarrow", "Table", "RecordBatch")
        or (isinstance(value, np.ndarray) and value.dtype.names is not None)
    )


def unsupported(value: object, name: str, otherwise: str) -> TypeError:
    kind = type(value)
    library = kind.__module__.split(".")[0]
    what = kind.__name__ if library == "builtins" else f"{library} {kind.__name__}"
    way_out = _WAYS_OUT.get((library, kind.__name__))
    remedy = f"Pass {way_out.format(name)} instead." if way_out else otherwise
    return TypeError(f"{name} is of type {what}, which hdvar cannot read as it is. {remedy}")


def row_labels(value: Any, name: str) -> RowLabels | None:
    """The labels of anything but a Dask collection, which must be computed to tell."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return RowLabels(name, value.index)
    if is_labelled(value):
        return None if value.index is None else RowLabels(name, value.index, pandas=False)
    if is_anndata(value):
        return RowLabels(name, value.obs_names, ".obs_names", by_loc=False)
    if is_xarray(value) and value.dims and value.dims[0] in value.indexes:
        return RowLabels(name, value.indexes[value.dims[0]], f".indexes[{value.dims[0]!r}]")
    if isinstance(value, Mapping):
        found = (row_labels(column, f"{name}[{key!r}]") for key, column in value.items())
        return next(filter(None, found), None)
    return None


def computed(value: Any) -> Any:
    return value.compute() if is_dask(value) else value


def loaded(value: Any) -> Any:
    """Bring something small into NumPy or pandas, with whatever is masked as missing."""
    value = computed(value)
    if is_anndata(value):
        value = value.to_df()
    if sparse.issparse(value):
        return value.toarray()
    if isinstance(value, pd.Series):
        return native(value)
    if is_polars_series(value):
        return from_polars(value)
    if _is_instance(value, "pyarrow", "Array", "ChunkedArray"):
        return from_arrow(value)
    if is_labelled(value) and not isinstance(value, Labelled):
        return value.to_pandas()
    if is_xarray(value):
        return value.to_numpy()
    if has_named_columns(value) and not isinstance(value, pd.DataFrame | Mapping):
        return as_frame(value)
    if isinstance(value, list | tuple) and _holds_masks(value):
        value = np.ma.stack([np.ma.asarray(row) for row in value])
    return from_masked(value) if np.ma.isMaskedArray(value) else value


def _holds_masks(values: Sequence[Any]) -> bool:
    return any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, values)))


def column_labels(data: Any) -> pd.Index:
    if isinstance(data, pd.DataFrame) or (is_dask_frame(data) and data.ndim == 2):
        return data.columns
    if not has_named_columns(data):
        arrays = "It must be a DataFrame or a dict of columns. For arrays, call HighDimOLS(y, X)."
        raise unsupported(data, "data", arrays)
    if isinstance(data, np.ndarray):
        return pd.Index(data.dtype.names)
    labels = data.keys() if isinstance(data, Mapping) else data.schema.names
    return pd.Index(list(labels() if callable(labels) else labels), dtype=object)


def as_frame(data: Any, positions: Sequence[int] | None = None, name: str = "data") -> pd.DataFrame:
    """Convert the columns at `positions` alone, so that no other can cause an error."""
    labels = column_labels(data)
    positions = range(len(labels)) if positions is None else positions
    if isinstance(data, pd.DataFrame):
        return data
    by_position = _is_instance(data, "pyarrow", "Table", "RecordBatch")
    columns = [data[j if by_position else labels[j]] for j in positions]
    labels = labels[list(positions)]
    if any(map(is_dask, columns)):
        from hdvar.tables.dask_frames import compute_together

        columns = compute_together(columns, [f"{name}[{label!r}]" for label in labels])
    found = [row_labels(c, f"{name}[{k!r}]") for k, c in zip(labels, columns, strict=True)]
    index = require_same_rows([each for each in found if each])
    try:
        frame = pd.DataFrame(dict(enumerate(map(_unlabelled, columns))), index=index)
    except ValueError as error:
        raise ValueError(
            f"{name} must hold one-dimensional columns of equal length ({error})."
        ) from error
    frame.columns = labels
    return frame


def _unlabelled(column: Any) -> Any:
    values = loaded(column)
    if isinstance(values, np.ndarray):
        return values.astype(values.dtype.newbyteorder("="), copy=False)
    return values.array if isinstance(values, pd.Series) else values
