"""Predictors held in a Dask array. Only imported when the caller brings one."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.local
import dask.threaded
import numpy as np
from dask.callbacks import Callback

from hdvar._support import progress_bars
from hdvar._support.numerics import Array
from hdvar.containers.containers import loaded
from hdvar.tables.dense_table import DenseTable
from hdvar.tables.reduction import Reduction, State
from hdvar.tables.sources import ArraySource
from hdvar.tables.table import Codes, Table, without_codes

_STRIP_BYTES = 2**27
# Of their memory. By default a worker starts to spill to disk at 0.6.
_MOST_OF_THE_WORKERS = 0.5


class DaskTable(Table):
    kind = "a Dask collection"

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            # compute_chunk_sizes works in place.
            array = array.copy().compute_chunk_sizes()
        if np.ma.isMaskedArray(array._meta):
            array = array.map_blocks(_as_floats, meta=np.empty((0, 0)))
        self._array = array
        self.shape = (int(array.shape[0]), int(array.shape[1]))

    @property
    def cost(self) -> float:
        return np.inf

    @property
    def offers_strips(self) -> bool:
        """False, as making strips would send X from worker to worker."""
        return False

    def persisted(self) -> "DaskTable":
        """The table in the workers' memory, if that has room. Otherwise each pass remakes it."""
        if (client := active_client()) is None:
            return self
        limits = client.run(
            lambda dask_worker: dask_worker.memory_manager.memory_limit or np.inf, on_error="ignore"
        )
        if self._array.nbytes > _MOST_OF_THE_WORKERS * sum(limits.values()):
            return self
        return DaskTable(client.persist(self._array))

    def reduce(self, reduction: Reduction) -> State:
        blocks = list(self._blocks(reduction))
        # Threads can add into one Gram matrix, where processes need one for each task.
        scheduler = dask.base.get_scheduler()
        if reduction.strips and scheduler in (None, dask.threaded.get, dask.local.get_sync):
            accumulator = _Accumulator(reduction)
            parts = [dask.delayed(accumulator.add)(*block) for block in blocks]
            _compute(dask.delayed(_finished)(parts), parts, reduction.label)
            return accumulator.state

        shared = dask.delayed(reduction, traverse=False)
        parts = [dask.delayed(_reduce_block)(shared, *block) for block in blocks]
        # A fixed tree makes the rounding independent of which worker did what.
        level = parts
        while len(level) > 1:
            pairs = zip(level[::2], level[1::2], strict=False)
            merged = [dask.delayed(_merge)(shared, *pair) for pair in pairs]
            level = merged + level[2 * len(merged) :]
        # What a worker sent, or a scheduler may cache, must not be written to.
        return [np.array(part, order="F") for part in _compute(level[0], parts, reduction.label)]

    def _blocks(self, reduction: Reduction) -> Iterator[tuple[Any, Any, int, int]]:
        """Each lazy block, the columns that it borrows, and where its corner lies."""
        array = self._in_strips(reduction)
        tops, lefts = (np.cumsum((0, *sizes)).tolist() for sizes in array.chunks)
        for (i, j), block in np.ndenumerate(array.to_delayed(optimize_graph=False)):
            top = tops[i]
            bottom = tops[i + 1]
            left = lefts[j]
            if top < bottom and left < lefts[j + 1]:
                borrowed = min(reduction.reach, left)
                overlap = array[top:bottom, left - borrowed : left] if borrowed else None
                yield block, overlap, top, left

    def _in_strips(self, reduction: Reduction) -> Any:
        array = self._array
        if reduction.strips is None:
            return array
        whole = 1 if reduction.strips == "rows" else 0
        length = self.shape[whole]
        across = 1 - whole
        # On a cluster each strip yields a whole Gram matrix, which a thin one would not be worth.
        wanted = max(array.chunksize[0] * array.chunksize[1] // length, length // 2)
        thickness = max(min(wanted, _STRIP_BYTES // (length * array.dtype.itemsize)), 8)
        if array.numblocks[whole] == 1 and array.chunksize[across] >= thickness:
            return array
        return array.rechunk({whole: -1, across: thickness}, method="tasks")

    def dense(self, rows: slice, columns: slice | Array) -> Array:
        array = self._array if isinstance(columns, slice) else self._dense_chunks()
        return array[rows, columns].map_blocks(_as_floats, meta=np.empty((0, 0))).compute().copy()

    def _dense_chunks(self) -> Any:
        """The array with dense chunks, as not every Dask can index or join sparse ones."""
        if isinstance(self._array._meta, np.ndarray):
            return self._array
        return self._array.map_blocks(_as_floats, meta=np.empty((0, 0)))

    def select_rows(self, positions: Array) -> "DaskTable":
        return DaskTable(self._dense_chunks()[positions])

    def select_columns(self, positions: Array) -> "DaskTable":
        return DaskTable(self._dense_chunks()[:, positions])

    def beside(self, extras: list[Array]) -> "DaskTable":
        chunks = (self._array.chunks[0], -1)
        parts = [da.from_array(extra, chunks=chunks, name=False) for extra in extras]
        return DaskTable(da.concatenate([self._dense_chunks(), *parts], axis=1))

    def filled(self, values: Array) -> "DaskTable":
        return self._mapped(partial(_filled, values=values))

    def with_gaps(self, codes: Codes) -> "DaskTable":
        return self._mapped(partial(_without_codes, codes=codes))

    def _mapped(self, function: Callable[[Any, Array], Array]) -> "DaskTable":
        """Apply a function of a block and the positions of its columns."""
        columns = da.arange(self.shape[1], chunks=(self._array.chunks[1],))
        meta = np.empty((0, 0))
        return DaskTable(da.blockwise(function, "ij", self._array, "ij", columns, "j", meta=meta))


def _filled(block: Any, columns: Array, values: Array) -> Array:
    block = _as_floats(block)
    return np.where(np.isnan(block), values[columns], block)


def _without_codes(block: Any, columns: Array, codes: Codes) -> Array:
    return without_codes(_as_array(block), codes, columns)


def _as_floats(block: Any) -> Array:
    return _as_array(block).astype(np.float64, copy=False)


def _as_array(block: Any) -> Array:
    return np.asarray(loaded(block))


class _Accumulator:
    def __init__(self, reduction: Reduction) -> None:
        self.reduction = reduction
        self.state = reduction.start()
        self.lock = threading.Lock()

    def add(self, block: Any, overlap: Any, top: int, left: int) -> None:
        values = _as_array(block)
        skip = 0
        if overlap is not None:
            values = np.hstack([_as_array(overlap), values])
            skip = overlap.shape[1]
        with self.lock, np.errstate(all="ignore"):
            for tile in DenseTable.of(ArraySource(values)).tiles(self.reduction, skip):
                rows, columns = _moved(tile.rows, top), _moved(tile.columns, left - skip)
                self.reduction.add(self.state, replace(tile, rows=rows, columns=columns))


def _reduce_block(reduction: Reduction, *block: Any) -> State:
    accumulator = _Accumulator(reduction)
    accumulator.add(*block)
    return accumulator.state


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def _merge(reduction: Reduction, first: State, second: State) -> State:
    return reduction.merge(first, second)


def _finished(part: object) -> None:
    """Stand in for a part, so that watching it neither fetches nor pins its arrays."""


def active_client() -> Any | None:
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def _compute(total: Any, parts: list[Any], label: str) -> Any:
    with progress_bars.bar(len(parts), label) as bar:
        if client := active_client():
            return _compute_on_cluster(client, total, parts, bar.update)
        keys = {part.key for part in parts}
        # Entering a Callback would register it for every thread of the process.
        watch = (None, None, None, lambda key, *_: key in keys and bar.update(), None)
        return total.compute(optimize_graph=False, callbacks=[*Callback.active, watch])


def _compute_on_cluster(
    client: Any, total: Any, parts: list[Any], advance: Callable[[], object]
) -> Any:
    from distributed import as_completed

    result, *markers = client.compute([total, *map(dask.delayed(_finished), parts)])
    try:
        for marker in as_completed(markers, loop=client.loop):
            # A marker kept alive would be recomputed, with its part, if its worker died.
            marker.release()
            advance()
        return result.result()
    finally:
        client.cancel([result, *markers])
