"""Columns drawn from arrays, memory maps and DataFrames, without copying them."""

import mmap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hdvar._support.typing import Array
from hdvar.tables.frames import FrameSource, is_run
from hdvar.tables.reduction import Reduction
from hdvar.tables.table import CACHE_ENTRIES, STRIP_ENTRIES, LocalTable, digest


@dataclass(eq=False)
class DenseTable(LocalTable):
    """Column j is column `position[j]` of `sources[owner[j]]`."""

    sources: list[Any]
    owner: Array
    position: Array
    kept_rows: Array | None = None  # ascending
    fill: Array | None = None

    def __post_init__(self) -> None:
        n = self.sources[0].shape[0] if self.kept_rows is None else len(self.kept_rows)
        self.shape = (n, len(self.position))
        self.in_memory = not any(_on_disk(source) for source in self.sources)
        self.kind = "in memory" if self.in_memory else "a memory-mapped file"
        self.reads_copies = all(
            isinstance(source, FrameSource) and source.is_fragmented for source in self.sources
        )
        self.may_have_missing = not all(
            isinstance(source, np.ndarray) and source.dtype.kind in "biu" for source in self.sources
        )

    @classmethod
    def of(cls, source: Any, positions: Array | None = None) -> "DenseTable":
        if positions is None:
            positions = np.arange(source.shape[1])
        return cls([source], np.zeros(len(positions), dtype=int), positions)

    def tile_shape(self, reduction: Reduction) -> tuple[int, int]:
        if reduction.strips:
            return self.strip_shape(reduction.strips == "rows")
        n, d = self.shape
        if reduction.multiplies:
            width = min(d, 2**11)
            return max(STRIP_ENTRIES // 2 // width, 1), width
        first = self.sources[0]
        if isinstance(first, np.ndarray) and not first.flags.f_contiguous:
            width = min(d, 2**12)
            return CACHE_ENTRIES // width, width
        # pandas charges by the slice and by the column, so its tiles are larger.
        entries = CACHE_ENTRIES if isinstance(first, np.ndarray) else STRIP_ENTRIES // 8
        height = min(n, 2**15)
        return height, max(entries // height, 2 * reduction.reach)

    def read(
        self, rows: slice, columns: slice | Array, reduction: Reduction | None = None
    ) -> Array:
        wanted = rows if self.kept_rows is None else self.kept_rows[rows]
        owner, position = self.owner[columns], self.position[columns]
        if (owner == owner[0]).all():
            values = _take(self.sources[owner[0]], wanted, position)
        else:
            values = np.empty((rows.stop - rows.start, len(owner)), order="F")
            for index in np.unique(owner):
                mine = owner == index
                values[:, mine] = _take(self.sources[index], wanted, position[mine])
        if self.fill is not None:
            values = np.where(np.isnan(values), self.fill[columns], values)
        return values

    def dense(self, rows: slice, columns: slice) -> Array:
        return self.read(rows, columns).astype(np.float64)

    def select_rows(self, keep: Array) -> "DenseTable":
        if keep.all():
            return self
        rows = np.flatnonzero(keep) if self.kept_rows is None else self.kept_rows[keep]
        return replace(self, kept_rows=rows)

    def select_columns(self, positions: Array) -> "DenseTable":
        return replace(
            self,
            owner=self.owner[positions],
            position=self.position[positions],
            fill=None if self.fill is None else self.fill[positions],
        )

    def filled(self, values: Array) -> "DenseTable":
        return replace(self, fill=values)

    def beside(self, extras: list[Array]) -> "DenseTable":
        """Append columns, which are given for the kept rows only."""
        parts = [self, *map(DenseTable.of, extras)]
        return DenseTable(
            [self, *extras],
            np.concatenate([np.full(part.shape[1], i) for i, part in enumerate(parts)]),
            np.concatenate([np.arange(part.shape[1]) for part in parts]),
        )

    def fingerprint(self) -> bytes:
        n, d = self.shape
        top = slice(0, min(n, 4096))
        edges = (self.dense(top, slice(j, j + 1)) for j in (0, d - 1))
        return digest(self.dense(slice(0, min(n, 4)), slice(0, d)), *edges)


def _on_disk(source: Any) -> bool:
    while isinstance(source, np.ndarray):
        source = source.base
    return isinstance(source, mmap.mmap)


def _take(source: Any, rows: slice | Array, columns: Array) -> Array:
    if isinstance(source, DenseTable):
        assert isinstance(rows, slice)
        return source.read(rows, columns)
    if isinstance(source, FrameSource):
        return source.take(rows, columns)
    array = np.asarray(source)
    if is_run(columns):
        return array[rows, columns[0] : columns[-1] + 1]
    return array[rows][:, columns] if isinstance(rows, slice) else array[np.ix_(rows, columns)]
