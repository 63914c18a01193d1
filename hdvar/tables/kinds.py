"""The one place that chooses how a container of predictors is read."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hdvar._support.typing import Array
from hdvar.tables import containers
from hdvar.tables.dense_table import DenseTable
from hdvar.tables.frames import frame_source, is_zero_filled, to_sparse
from hdvar.tables.sources import ArraySource, MaskedSource
from hdvar.tables.sparse_table import SparseTable
from hdvar.tables.stores import StoreSource, is_store
from hdvar.tables.table import STRIP_ENTRIES, Table


def _dask_table(array: Any) -> Table:
    from hdvar.tables.dask_table import DaskTable

    return DaskTable(array)


# Each kind of matrix that is read in place: how to recognise it, and how to view it.
_KINDS: list[tuple[Callable[[Any], bool], Callable[[Any], Table]]] = [
    (containers.is_dask_array, _dask_table),
    (sparse.issparse, SparseTable),
    (is_store, lambda store: DenseTable.of(StoreSource(store))),
    (np.ma.isMaskedArray, lambda array: DenseTable.of(MaskedSource(array))),
    (lambda value: isinstance(value, np.ndarray), lambda array: DenseTable.of(ArraySource(array))),
]


def is_matrix(value: Any) -> bool:
    return any(recognises(value) for recognises, _ in _KINDS)


def matrix_table(matrix: Any) -> Table:
    return next(view(matrix) for recognises, view in _KINDS if recognises(matrix))


def frame_table(frame: pd.DataFrame, positions: Array) -> Table:
    """View the numeric columns that stand at `positions`."""
    if len(positions) == 0 or len(frame) == 0:
        return matrix_table(np.empty((len(frame), len(positions))))
    dtypes = frame.dtypes.to_numpy()[positions]
    if np.mean([is_zero_filled(dtype) for dtype in dtypes]) > 0.9:
        return SparseTable(to_sparse(frame, positions))
    source, places = frame_source(frame, positions)
    if len(frame) * len(positions) > 2 * STRIP_ENTRIES:
        return DenseTable.of(source, places)
    # pandas is slow to read piecemeal, so a small frame is copied once.
    return matrix_table(np.array(source.take(slice(0, len(frame)), places), order="F"))
