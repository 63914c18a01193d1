"""Arrays that live in a file or a store, and that only slices can read: HDF5, zarr, xarray."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from hdvar._support.numerics import Array
from hdvar.tables.sources import Source, is_run

# The most that is read at once. A store of this size is simply loaded.
CELL_ENTRIES = 2**22
_ARRAYS = {"h5py": "Dataset", "anndata": "Dataset", "zarr": "Array", "xarray": "Variable"}


class _InHdf5:
    """An HDF5 dataset or sparse group, which is opened again if it was closed or pickled."""

    def __init__(self, value: Any) -> None:
        node = getattr(value, "group", value)
        self._kind = None if node is value else type(value)
        self._value = value
        self._path = node.file.filename
        self._name = node.name

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_value": None}

    def __getitem__(self, key: tuple[slice, slice]) -> Any:
        value = self._value
        if value is not None and getattr(value, "group", value).id.valid:
            return value[key]
        import h5py

        try:
            file = h5py.File(self._path, "r")
        except OSError as error:
            raise ValueError(
                f"X is read in place from {self._path!r}, which was closed and cannot be opened "
                f"again ({error}). Keep the file open while you use the model, or load X."
            ) from error
        with file:
            node = file[self._name]
            return (node if self._kind is None else self._kind(node))[key]


class StoreSource(Source):
    """A store. It leaves `on_disk` unset, so that a method which needs all of X may load it."""

    def __init__(self, store: Any) -> None:
        self.shape = (n, d) = tuple(map(int, store.shape))  # type: ignore[assignment]
        self.may_have_missing = store.dtype.kind not in "biu"
        in_hdf5 = type(getattr(store, "group", store)).__module__.startswith("h5py")
        self._store = _InHdf5(store) if in_hdf5 else store
        height, width = _chunk_shape(store)
        # Whole chunks, so that an elementwise pass decompresses each only once.
        width = min(d, width * max(CELL_ENTRIES // (width * min(height, n)), 1), CELL_ENTRIES)
        fitting = max(CELL_ENTRIES // width, 1)
        self.tile = (fitting // height * height or fitting, width)

    def take(self, rows: slice | Array, columns: Array) -> Array:
        rows = np.arange(*rows.indices(self.shape[0])) if isinstance(rows, slice) else rows
        spans = [int(np.ptp(each)) + 1 for each in (rows, columns)]
        if spans[0] * spans[1] <= 2 * CELL_ENTRIES:
            return self._box(rows, columns)
        assert self.tile is not None
        values = np.empty((len(rows), len(columns)))
        for down in _by_cell(rows, self.tile[0]):
            for across in _by_cell(columns, self.tile[1]):
                values[np.ix_(down, across)] = self._box(rows[down], columns[across])
        return values

    def _box(self, rows: Array, columns: Array) -> Array:
        top = int(rows.min())
        left = int(columns.min())
        box = self._store[top : int(rows.max()) + 1, left : int(columns.max()) + 1]
        box = box.toarray() if sparse.issparse(box) else np.asarray(box)
        box = box if is_run(rows) else box[rows - top]
        return box if is_run(columns) else box[:, columns - left]


def _by_cell(positions: Array, size: int) -> list[Array]:
    cells = positions // size
    return [np.flatnonzero(cells == cell) for cell in np.unique(cells)]


def _chunk_shape(store: Any) -> tuple[int, int]:
    chunks = getattr(store, "chunks", None) or getattr(store, "encoding", {}).get("chunks")
    if chunks and len(chunks) == 2:
        return int(chunks[0]), int(chunks[1])
    by_column = "csc" in type(store).__name__.lower()
    return (store.shape[0], 1) if by_column else (1, store.shape[1])


def is_stored(value: Any) -> bool:
    """Whether a value is an array in such a store, of any shape and dtype."""
    kind = type(value)
    library = kind.__module__.partition(".")[0]
    return library in _ARRAYS and kind.__name__.endswith(_ARRAYS[library])


def is_store(value: Any) -> bool:
    """Whether a value is a stored matrix of numbers, which can be read in place."""
    is_matrix = is_stored(value) and len(value.shape) == 2 and min(value.shape) > 0
    return is_matrix and value.dtype.kind in "biuf"


def is_small(store: Any) -> bool:
    return store.shape[0] * store.shape[1] <= CELL_ENTRIES


def load_whole(store: Any) -> Array:
    """Load a store. HDF5's bytes are decoded, or they would not match text from elsewhere."""
    if is_store(store):
        return StoreSource(store).take(slice(0, store.shape[0]), np.arange(store.shape[1]))
    if hasattr(store, "asstr") and store.dtype.kind in "SO":
        with suppress(TypeError):
            store = store.asstr("utf-8")
    values = np.asarray(store[...])
    return values.astype(object) if values.dtype.kind == "T" else values
