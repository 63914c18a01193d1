"""Columns drawn from arrays, memory maps and DataFrames, without copying them."""

from dataclasses import dataclass, replace

import numpy as np

from hdvar._support.numerics import Array
from hdvar.tables.calls import Calls
from hdvar.tables.reduction import CACHE_ENTRIES, Reduction
from hdvar.tables.sources import ArraySource, Source
from hdvar.tables.table import (
    STRIP_ENTRIES,
    Codes,
    LocalTable,
    digest,
    without_codes,
)


@dataclass(eq=False)
class DenseTable(LocalTable):
    """Column j is column `position[j]` of `sources[owner[j]]`."""

    sources: list[Source]
    owner: Array
    position: Array
    kept_rows: Array | None = None
    fill: Array | None = None

    def __post_init__(self) -> None:
        n = self.sources[0].shape[0] if self.kept_rows is None else len(self.kept_rows)
        self.shape = (n, len(self.position))
        self.kind = next((s.on_disk for s in self.sources if s.on_disk), "in memory")
        self.in_memory = self.kind == "in memory"
        self.reads_copies = all(source.gives_copies for source in self.sources)
        self.may_have_missing = any(source.may_have_missing for source in self.sources)

    @classmethod
    def of(cls, source: Source, positions: Array | None = None) -> "DenseTable":
        if positions is None:
            positions = np.arange(source.shape[1])
        return cls([source], np.zeros(len(positions), dtype=int), positions)

    def tile_shape(self, reduction: Reduction) -> tuple[int, int]:
        if reduction.strips:
            # Thick float64 copies would fall out of cache, and cost more than they gain.
            thickness = 1 if self.reads_copies else reduction.thickness
            return self.strip_shape(reduction.strips == "rows", STRIP_ENTRIES * thickness)
        n, d = self.shape
        if self.sources[0].tile:
            return self.sources[0].tile
        if reduction.multiplies:
            width = min(d, 2**11)
            return max(STRIP_ENTRIES // 2 // width, 1), width
        layout = self.sources[0].layout
        if layout == "rows":
            width = min(d, 2**12)
            return CACHE_ENTRIES // width, width
        # pandas charges by the slice and by the column, so its tiles are larger.
        entries = CACHE_ENTRIES if layout == "columns" else STRIP_ENTRIES // 8
        height = min(n, 2**15)
        return height, max(entries // height, 2 * reduction.reach)

    def read(
        self, rows: slice | Array, columns: slice | Array, reduction: Reduction | None = None
    ) -> Array:
        wanted = rows if self.kept_rows is None else self.kept_rows[rows]
        owner = self.owner[columns]
        position = self.position[columns]
        if len(self.sources) == 1 or (owner == owner[0]).all():
            values = self.sources[owner[0]].take(wanted, position)
        else:
            height = rows.stop - rows.start if isinstance(rows, slice) else len(rows)
            values = np.empty((height, len(owner)), order="F")
            for index in np.unique(owner):
                mine = owner == index
                values[:, mine] = self.sources[index].take(wanted, position[mine])
        if self.fill is not None:
            values = np.where(np.isnan(values), self.fill[columns], values)
        return values

    def dense(self, rows: slice, columns: slice | Array) -> Array:
        values = self.read(rows, columns)
        is_gathered = self.kept_rows is not None and values.base is None
        return values.astype(np.float64, copy=not is_gathered)

    def calls(
        self, rows: slice | Array = slice(None), columns: slice | Array = slice(None)
    ) -> Calls | None:
        owner = self.owner[columns]
        wanted = rows if self.kept_rows is None else self.kept_rows[rows]
        if not len(owner) or (owner != owner[0]).any():
            return None
        packed = self.sources[owner[0]].calls(wanted, self.position[columns])
        if packed and packed.fill is None and self.fill is not None:
            return replace(packed, fill=self.fill[columns])
        return packed

    def select_rows(self, positions: Array) -> "DenseTable":
        rows = positions if self.kept_rows is None else self.kept_rows[positions]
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

    def with_gaps(self, codes: Codes) -> "DenseTable":
        return DenseTable.of(_TableSource(self, codes))

    def beside(self, extras: list[Array]) -> "DenseTable":
        parts = [_TableSource(self), *map(ArraySource, extras)]
        return DenseTable(
            parts,
            np.concatenate([np.full(part.shape[1], i) for i, part in enumerate(parts)]),
            np.concatenate([np.arange(part.shape[1]) for part in parts]),
        )

    def fingerprint(self) -> bytes:
        n, d = self.shape
        spread = np.unique(np.linspace(0, n - 1, 8).astype(int))
        edges = (self.dense(slice(0, min(n, 4096)), slice(j, j + 1)) for j in (0, d - 1))
        return digest(self.read(spread, slice(0, d)), *edges)


class _TableSource(Source):
    """A table, with its choice of rows and columns, as a source for another."""

    def __init__(self, table: DenseTable, codes: Codes | None = None) -> None:
        self._codes = codes
        self._table = table
        self.shape = table.shape
        self.layout = table.sources[0].layout
        self.tile = table.sources[0].tile
        self.on_disk = None if table.in_memory else table.kind
        self.may_have_missing = table.may_have_missing or bool(codes)

    def take(self, rows: slice | Array, columns: Array) -> Array:
        values = self._table.read(rows, columns)
        return without_codes(values, self._codes, columns) if self._codes else values

    def calls(self, rows: slice | Array, columns: Array) -> Calls | None:
        return None if self._codes else self._table.calls(rows, columns)
