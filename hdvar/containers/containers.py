"""Recognising what the caller's data are held in, and bringing small parts into pandas."""

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from hdvar._support import memory
from hdvar.containers import attrs
from hdvar.containers.columns import from_arrow, from_masked, from_polars, native
from hdvar.containers.row_labels import RowLabels, is_default, require_same_rows
from hdvar.tables import stores

Kind = Literal[
    "array", "masked array", "records", "frame", "series", "mapping", "sparse", "store",
    "genotypes", "dask array", "dask frame", "anndata", "xarray", "polars frame", "polars series",
    "arrow table", "arrow array", "other",
]  # fmt: skip
DASK = ("dask array", "dask frame")
NAMED_COLUMNS = ("frame", "mapping", "records", "polars frame", "arrow table")

# The optional libraries' containers, by module and class.
_OPTIONAL: dict[tuple[str, str], Kind] = {
    ("dask.array", "Array"): "dask array",
    ("dask.dataframe", "DataFrame"): "dask frame",
    ("dask.dataframe", "Series"): "dask frame",
    ("anndata", "AnnData"): "anndata",
    ("xarray", "DataArray"): "xarray",
    ("polars", "DataFrame"): "polars frame",
    ("polars", "Series"): "polars series",
    ("pyarrow", "Table"): "arrow table",
    ("pyarrow", "RecordBatch"): "arrow table",
    ("pyarrow", "Array"): "arrow array",
    ("pyarrow", "ChunkedArray"): "arrow array",
    ("hdvar.io", "Genotypes"): "genotypes",
}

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


def kind(value: object) -> Kind:
    """The one place that tells containers apart."""
    if isinstance(value, np.ndarray):
        if value.dtype.names is not None:
            return "records"
        return "masked array" if isinstance(value, np.ma.MaskedArray) else "array"
    if isinstance(value, pd.DataFrame | pd.Series):
        return "frame" if value.ndim == 2 else "series"
    if sparse.issparse(value):
        return "sparse"
    for (module, name), optional_kind in _OPTIONAL.items():
        # A library that is not loaded has no instances. Another thread may be loading it.
        if isinstance(value, getattr(sys.modules.get(module), name, ())):
            return optional_kind
    if isinstance(value, Mapping):
        return "mapping"
    return "store" if stores.is_store(value) else "other"


def is_dask(value: object) -> bool:
    return kind(value) in DASK


def has_named_columns(value: object) -> bool:
    return kind(value) in NAMED_COLUMNS


def unsupported(value: object, name: str, otherwise: str) -> TypeError:
    library = type(value).__module__.split(".")[0]
    own = type(value).__name__
    what = own if library == "builtins" else f"{library} {own}"
    way_out = _WAYS_OUT.get((library, own))
    remedy = f"Pass {way_out.format(name)} instead." if way_out else otherwise
    return TypeError(f"{name} is of type {what}, which hdvar cannot read as it is. {remedy}")


def row_labels(value: Any, name: str, known: Kind | None = None) -> RowLabels | None:
    """The labels of anything but a Dask collection, which must be computed to tell."""
    match known or kind(value):
        case "frame" | "series":
            columns = value.columns if value.ndim == 2 else None
            return RowLabels(name, value.index, families=_families(value), columns=columns)
        case "genotypes":
            return RowLabels(name, value.index, pandas=False, families=value._fam[["fid", "iid"]])
        case "arrow table" if stored := stored_index(value):
            levels = [pd.Index(from_arrow(value[key]), name=k) for key, k in stored.items()]
            index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
            return RowLabels(name, index, to_pandas=".to_pandas()")
        case "anndata":
            return RowLabels(name, value.obs_names, ".obs_names", by_loc=False)
        case "xarray" if value.dims and value.dims[0] in value.indexes:
            return RowLabels(name, value.indexes[value.dims[0]], f".indexes[{value.dims[0]!r}]")
        case "mapping":
            by_column = (row_labels(column, f"{name}[{key!r}]") for key, column in value.items())
            return next(filter(None, by_column), None)
    return None


def converted_row_labels(original: Any, index: pd.Index, name: str) -> RowLabels | None:
    """The labels of columns that became a frame with this index, which pandas may have made up."""
    if kind(original) == "frame":
        return row_labels(original, name)
    has_own = not is_default(index) or (kind(original) == "mapping" and has_row_labels(original))
    return RowLabels(name, index, pandas=not is_default(index)) if has_own else None


def _families(frame: Any) -> pd.DataFrame | None:
    if not frame.attrs or frame.index.nlevels > 1:
        return None
    lists = attrs.recall(frame, attrs.FAMILIES)
    table = None if lists is None else attrs.from_lists(lists).reindex(frame.index)
    return None if table is None or table.isna().any(axis=None) else table


def stored_index(data: Any) -> dict[str, Any]:
    """The columns of an Arrow table that were a pandas frame's index, with the levels' names."""
    written = (data.schema.pandas_metadata if kind(data) == "arrow table" else None) or {}
    names = {each.get("field_name"): each["name"] for each in written.get("columns", ())}
    # An index that is stored as a range would be stale once the table is filtered.
    keys = (key for key in written.get("index_columns", ()) if isinstance(key, str))
    return {key: names.get(key) for key in keys if key in data.schema.names}


def has_row_labels(value: Any) -> bool:
    return kind(value) == "dask frame" or row_labels(value, "") is not None


def computed(value: Any) -> Any:
    return value.compute() if is_dask(value) else value


def loaded(value: Any) -> Any:
    """Bring something small into NumPy or pandas, with whatever is masked as missing."""
    container = kind(value)
    if container in ("sparse", "dask array", "anndata", "xarray") or stores.is_stored(value):
        shape = " x ".join(f"{size:,}" for size in value.shape)
        if not math.isnan(size := math.prod(value.shape)):
            memory.require(16 * size, f"Loading {shape} values", "Pass fewer rows or columns.")
    match container:
        case "dask array" | "dask frame":
            return loaded(value.compute())
        case "anndata":
            return value.to_df()
        case "sparse":
            return value.toarray()
        case "series":
            return native(value)
        case "polars series":
            return from_polars(value)
        case "arrow array":
            return from_arrow(value)
        case "genotypes":
            return value.to_pandas()
        case "xarray":
            return _from_xarray(value)
        case "store" | "other" if stores.is_stored(value):
            return stores.load_whole(value)
        case "records" | "polars frame" | "arrow table":
            return as_frame(value)
        case "masked array":
            return from_masked(value)
        case "other" if isinstance(value, list | tuple) and _holds_masks(value):
            return from_masked(np.ma.stack([np.ma.asarray(row) for row in value]))
    return value


def _from_xarray(array: Any) -> Any:
    """Load an xarray, into pandas if its last dimension has labels."""
    indexes = [array.indexes.get(dim) for dim in array.dims]
    values = array.to_numpy()
    if array.ndim not in (1, 2) or indexes[-1] is None:
        return values
    if array.ndim == 2:
        return pd.DataFrame(values, *indexes, copy=False)
    return native(pd.Series(values, indexes[0], name=array.name, copy=False))


def _holds_masks(values: Sequence[Any]) -> bool:
    return any(issubclass(each, np.ma.MaskedArray) for each in set(map(type, values)))


def column_labels(data: Any) -> pd.Index:
    if isinstance(data, pd.DataFrame) or (kind(data) == "dask frame" and data.ndim == 2):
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
    if isinstance(data, pd.DataFrame):
        return data
    if positions is None:
        positions = np.flatnonzero(~labels.isin(stored_index(data))).tolist()
    by_position = kind(data) == "arrow table"
    columns = [data[j if by_position else labels[j]] for j in positions]
    labels = labels[list(positions)]
    indexes = [row_labels(c, f"{name}[{k!r}]") for k, c in zip(labels, columns, strict=True)]
    indexes.append(row_labels(data, name) if by_position else None)
    index = require_same_rows([each for each in indexes if each])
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
