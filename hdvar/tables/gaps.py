"""Counting a table's missing values, and filling them in."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.exceptions import MissingValuesError
from hdvar.tables.calls import COUNTS, MISSING, Calls
from hdvar.tables.reduction import Reduction, State, Tile
from hdvar.tables.table import STRIP_ENTRIES, Table


class _Count(Reduction):
    label = "Finding missing values"

    def __init__(self, shape: tuple[int, int], origin: Array | None = None) -> None:
        self.shape = shape
        self.origin = origin

    def start(self) -> State:
        n, d = self.shape
        return [np.zeros(n, dtype=int), np.zeros(d, dtype=int), np.zeros(d)]

    def add(self, state: State, tile: Tile) -> None:
        by_row, by_column, sums = state
        values = tile.values if self.origin is None else tile.shifted(self.origin)
        total = _column_sums(values)
        if np.isnan(total).any():
            if sparse.issparse(values):
                absent = values.copy()
                values = values.copy()
                absent.data = np.isnan(absent.data)
                values.data[absent.data] = 0
            else:
                absent = np.isnan(values)
                values = np.where(absent, 0, values)
            by_row[tile.rows] += np.ravel(absent.sum(axis=1))
            by_column[tile.columns] += np.ravel(absent.sum(axis=0))
            total = _column_sums(values)
        sums[tile.columns] += total


def _column_sums(values: Array) -> Array:
    return np.ravel(values.sum(axis=0, dtype=np.float64))


@dataclass(frozen=True)
class MissingCounts:
    incomplete: Array  # by row
    counts: Array  # by column
    sums: Array  # by column, of the values present


def count_missing(table: Table) -> MissingCounts:
    if (calls := table.calls()) and calls.fill is None:
        return _missing_calls(calls)
    count = _Count(table.shape)
    by_row, by_column, sums = table.reduce(count) if min(table.shape) else count.start()
    return MissingCounts(by_row > 0, by_column, sums)


def _missing_calls(calls: Calls) -> MissingCounts:
    totals = calls.totals(np.ones(len(calls.rows)))
    counts = totals[:, MISSING].astype(int)
    incomplete = np.zeros(len(calls.rows), dtype=bool)
    if counts.any():
        incomplete = calls.row_totals(np.tile(np.eye(4)[MISSING], (len(counts), 1))) > 0
    return MissingCounts(incomplete, counts, totals @ COUNTS)


def fill_with_means(table: Table, labels: list[str]) -> tuple[Table, int, Array]:
    """Return the table with column means in its gaps, the number of gaps, and the means."""
    missing = count_missing(table)
    if not missing.counts.any():
        return table, 0, missing.sums / table.shape[0]
    present = table.shape[0] - missing.counts
    if not present.all():
        raise nothing_to_average([labels[j] for j in np.flatnonzero(present == 0)])
    means = missing.sums / present
    gappy = np.flatnonzero(missing.counts)
    if not (table.is_sparse or table.calls()) and np.isfinite(means).all():
        # A mean that is off by rounding would make a constant column vary. That of calls is exact.
        top = slice(0, min(table.shape[0], max(STRIP_ENTRIES // len(gappy), 1), 64))
        start = table.select_columns(gappy).dense(top, slice(0, len(gappy)))
        gappy = gappy[~(np.fmin.reduce(start) < np.fmax.reduce(start))]
        if len(gappy):
            part = table.select_columns(gappy)
            means[gappy] += part.reduce(_Count(part.shape, means[gappy]))[2] / present[gappy]
    return table.filled(means), int(missing.counts.sum()), means


def nothing_to_average(labels: list[str]) -> ValueError:
    return ValueError(
        f"No value is present in {listing(labels)}, so there is no mean to fill in. "
        f"Leave such columns out, as with data.dropna(axis=1, how='all')."
    )


def present_error(labels: list[str]) -> ValueError:
    return MissingValuesError(
        f"Missing values (NaN) in {counted(len(labels), 'column')}: {listing(labels)}. "
        'Pass missing="drop" to leave out their rows, or missing="mean" to fill them in.'
    )
