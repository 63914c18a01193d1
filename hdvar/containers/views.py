"""Viewing a container of predictors as a Table."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar.containers.containers import Kind
from hdvar.tables.dense_table import DenseTable
from hdvar.tables.frames import frame_source, is_zero_filled, to_sparse
from hdvar.tables.sources import ArraySource, MaskedSource
from hdvar.tables.sparse_table import SparseTable
from hdvar.tables.stores import StoreSource
from hdvar.tables.table import STRIP_ENTRIES, Table


def _dask_table(array: Any) -> Table:
    from hdvar.containers.dask_table import DaskTable

    return DaskTable(array)


# Each kind of matrix that is read in place, and how to view it.
MATRICES: dict[Kind, Callable[[Any], Table]] = {
    "array": lambda array: DenseTable.of(ArraySource(array)),
    "masked array": lambda array: DenseTable.of(MaskedSource(array)),
    "sparse": SparseTable,
    "store": lambda store: DenseTable.of(StoreSource(store)),
    "genotypes": lambda genotypes: DenseTable.of(genotypes._source),
    "dask array": _dask_table,
}


def matrix_table(matrix: Any, kind: Kind = "array") -> Table:
    return MATRICES[kind](matrix)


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
