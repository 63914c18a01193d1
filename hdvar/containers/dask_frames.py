"""Keeping the rows of Dask frames paired. Only imported when the caller brings one.

A shuffle, which lies behind merge, set_index and sort_values, may order a partition's rows
differently on every run. So the outcome is loaded in the same run that notes each row of
predictors, and every later run puts its rows back in that order.
"""

from contextlib import suppress
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from hdvar._support import memory
from hdvar._support.numerics import Array
from hdvar.containers.columns import native
from hdvar.containers.containers import is_dask, kind
from hdvar.containers.dask_table import DaskTable, active_client
from hdvar.containers.row_labels import is_default
from hdvar.containers.views import matrix_table
from hdvar.exceptions import DesignWarning, warn
from hdvar.tables.frames import FrameSource
from hdvar.tables.row_groups import row_hashes
from hdvar.tables.table import Table


class NotAlignedError(ValueError):
    """Two collections do not have the same rows in each partition."""


def shuffles(collection: Any) -> set[str]:
    """Names for its shuffles by disk or between workers. Each of those has one barrier."""
    if kind(collection) == "dask frame" and hasattr(collection, "optimize"):
        collection = collection.optimize()
    names = {key[0] if isinstance(key, tuple) else key for key in collection.__dask_graph__()}
    return {name for name in map(str, names) if "barrier" in name}


def side_by_side(collections: list[Any]) -> Any | None:
    """One frame of all their columns, numbered, if they are parts of one frame."""
    import dask.dataframe as dd

    if len({(each.npartitions, each.divisions) for each in collections}) > 1:
        return None
    meta = _concatenated(*(each._meta for each in collections))
    joined = dd.map_partitions(_concatenated, *collections, meta=meta)
    if len(shuffles(joined)) > max(len(shuffles(each)) for each in collections):
        return None
    return joined


def _concatenated(*parts: Any) -> pd.DataFrame:
    if not all(part.index.equals(parts[0].index) for part in parts):
        raise NotAlignedError
    joined = pd.concat([part.reset_index(drop=True) for part in parts], axis=1, ignore_index=True)
    return joined.set_axis(parts[0].index)


def pin(frame: Any, plain: list[int], others: list[int]) -> tuple[Table, pd.DataFrame]:
    """View the columns at `plain` as a table, and load those at `others`, in one row order."""
    used = sorted({*plain, *others})
    if len(used) < len(frame.columns):
        frame = frame.iloc[:, used]
    lazy = np.searchsorted(used, plain)
    eager = np.searchsorted(used, others)
    # Running a shuffle once saves time, and steps after it may move rows between partitions.
    if shuffles(frame) and (active_client() or memory.fits(32 * len(used) * len(frame))):
        frame = frame.persist()
    partitions = frame.to_delayed()
    noted = dask.compute(*(dask.delayed(_noted)(each, lazy, eager) for each in partitions))
    small = _stacked([columns for columns, _ in noted])
    blocks = [
        da.from_delayed(
            dask.delayed(_in_order)(partition, lazy, hashes), (len(hashes), len(plain)), float
        )
        for partition, (_, hashes) in zip(partitions, noted, strict=True)
        if len(hashes)
    ]
    if not (blocks and plain):
        return matrix_table(np.empty((len(small), len(plain)))), small
    return DaskTable(da.concatenate(blocks)), small


def load(collection: Any) -> Any:
    """Compute a collection, with the levels of its categories as `_stacked` orders them."""
    if kind(collection) != "dask frame":
        return collection.compute()
    frame = collection.to_frame() if collection.ndim == 1 else collection
    whole = _stacked(list(dask.compute(*frame.to_delayed())))
    return whole.iloc[:, 0].rename(collection.name) if collection.ndim == 1 else whole


def _stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Join partitions. Where each found its own categories, sort those, as pandas would have.

    Dask lists them as it meets them, and the reference level would depend on the partitions.
    """
    from dask.dataframe.dispatch import concat

    unsettled = {
        label: object
        for j, (label, dtype) in enumerate(parts[0].dtypes.items())
        if dtype == "category" and len({tuple(p.dtypes.iloc[j].categories) for p in parts}) > 1
    }
    if not unsettled:
        return concat(parts)
    whole = concat([part.astype(unsettled) for part in parts])
    return whole.astype(dict.fromkeys(unsettled, "category"))


def _values(partition: pd.DataFrame, positions: Array) -> Array:
    if not (len(positions) and len(partition)):
        return np.empty((len(partition), len(positions)))
    return FrameSource(partition).take(slice(0, len(partition)), positions)


def _noted(partition: pd.DataFrame, lazy: Array, eager: Array) -> tuple[pd.DataFrame, Array]:
    # Copies, as a view would keep the whole partition alive.
    columns = {i: native(partition.iloc[:, j]).array.copy() for i, j in enumerate(eager)}
    return pd.DataFrame(columns, index=partition.index), row_hashes(_values(partition, lazy))


def _in_order(partition: pd.DataFrame, positions: Array, expected: Array) -> Array:
    values = _values(partition, positions)
    hashes = row_hashes(values)
    if np.array_equal(hashes, expected):
        return values
    present = np.argsort(hashes)
    wanted = np.argsort(expected)
    if not np.array_equal(hashes[present], expected[wanted]):
        raise ValueError(
            "The Dask frame holds other rows each time that it is computed, so its predictors "
            "cannot be paired with its outcome. Call .persist() on it first, or write it out "
            "with to_parquet and read that."
        )
    return values[present[np.argsort(wanted)]]


def from_one_run(collections: list[Any]) -> list[Any] | None:
    """Dask arrays cut from one shuffled array, fixed by running that shuffle once."""
    if any(kind(each) != "dask array" for each in collections):
        return None
    first, *others = map(shuffles, collections)
    if not first or any(each != first for each in others):
        return None
    return list(dask.persist(*collections, optimize_graph=False))


def require_settled(collection: Any, index: pd.Index | None, name: str, checked: bool) -> None:
    """Refuse or warn of a shuffled collection that is computed apart from the other arguments.

    `checked` says whether its labels will be compared with theirs.
    """
    if not shuffles(collection):
        return
    has_ids = index is not None and index.is_unique and not is_default(index)
    if has_ids and (checked or getattr(index, "is_monotonic_increasing", False)):
        return
    problem = (
        f"{name} comes from a Dask shuffle (merge, set_index, sort_values or the like), which "
        "may order its rows differently on every run, so they may not match those of the "
        "other arguments. Call .persist() on the frame before taking any of them from it, or "
        "pass the frame itself to from_formula."
    )
    if checked and index is not None and index.has_duplicates:
        raise ValueError(problem)
    warn(problem, DesignWarning)


def compute_together(columns: list[Any], names: list[str]) -> list[Any]:
    """Load the Dask collections among the columns, in one run if they share a frame."""
    all_series = all(kind(column) == "dask frame" and column.ndim == 1 for column in columns)
    if all_series and (joined := side_by_side(columns)) is not None:
        with suppress(NotAlignedError):
            return [column for _, column in load(joined).items()]
    columns = from_one_run(columns) or columns
    computed = []
    for column, name in zip(columns, names, strict=True):
        computed.append(load(column) if is_dask(column) else column)
        if is_dask(column):
            require_settled(column, getattr(computed[-1], "index", None), name, checked=True)
    return computed
