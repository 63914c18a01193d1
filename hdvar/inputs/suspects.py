"""Warnings about valid numbers that are probably not what the user means."""

import numpy as np
from scipy import sparse

from hdvar._support.messages import counted, listing
from hdvar._support.typing import Array
from hdvar.design.scan import Scan
from hdvar.exceptions import Remarks
from hdvar.inputs.dataset import Dataset
from hdvar.tables.reduction import Reduction, State, Tile
from hdvar.tables.table import Table

_MISSING_CODES = np.array([-99999, -9999, -999, -99, 999, 9999, 99999])
_FIRST_COLUMNS = 256
_MOST_INSPECTED = 20


def inspect(dataset: Dataset, scan: Scan, cross: Array, n: int, remarks: Remarks) -> None:
    names = np.array(dataset.labels, dtype=object)[scan.kept]
    add = remarks.add

    copies = (scan.squares > 0) & (cross**2 >= (1 - 1e-12) * n * scan.squares)
    if copies.any():
        add(
            f"The predictor {listing(names[copies])} is a copy of the outcome, up to units, "
            "which makes sigma2 look too small. Leave it out of the model."
        )
    if repeats := _repeated_rows(dataset.outcome, scan.table):
        add(
            f"{counted(repeats, 'row')} of {len(dataset.outcome):,} exactly "
            f"{'repeats' if repeats == 1 else 'repeat'} an earlier row, outcome included, "
            "which makes sigma2 look too small. Unless they are separate observations, "
            "remove them with data.drop_duplicates()."
        )
    if _ends_in_total(dataset.outcome, scan.table):
        add(
            "The last row holds the sums of the rows above it, like the total line of a "
            "spreadsheet. Remove it with data.iloc[:-1]."
        )
    if coded := _coded_missing(dataset, scan, names):
        code = next(iter(coded.values()))
        add(
            f"The value {code} lies far from all others in {listing(coded)}, and looks like "
            f"a code for a missing value. If so, read the data with na_values=[{code}]."
        )


class _RowHash(Reduction):
    """Integer arithmetic, since BLAS may round two equal rows differently."""

    label = "Comparing rows"

    def __init__(self, shape: tuple[int, int]) -> None:
        self.rows = shape[0]
        rng = np.random.default_rng(0)
        self.multipliers = rng.integers(2**63, size=shape[1], dtype=np.uint64) * 2 + 1

    def start(self) -> State:
        return [np.zeros(self.rows, dtype=np.uint64)]

    def add(self, state: State, tile: Tile) -> None:
        multipliers = self.multipliers[tile.columns]
        if sparse.issparse(tile.values):
            entries = tile.values.tocoo()
            mixed = _mixed(entries.data) * multipliers[entries.col]
            np.add.at(state[0], entries.row + tile.rows.start, mixed)
        else:
            state[0][tile.rows] += np.einsum("ij,j->i", _mixed(tile.values), multipliers)


def _mixed(values: Array) -> Array:
    # Adding zero turns -0.0 into 0.0. Small whole numbers differ only in their high bits.
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    return bits


def _repeated_rows(y: Array, table: Table) -> int:
    """Look at more columns only while some rows still agree."""
    if len(np.unique(y)) == len(y):
        return 0
    parts = [table]
    if table.shape[1] > 4 * _FIRST_COLUMNS:
        parts.insert(0, table.select_columns(np.arange(_FIRST_COLUMNS)))
    for part in parts:
        (hashes,) = part.reduce(_RowHash(part.shape))
        repeats = len(y) - len(np.unique(hashes + _mixed(y)))
        if not repeats:
            break
    return repeats


def _ends_in_total(y: Array, table: Table) -> bool:
    def is_total(column: Array) -> bool:
        close = np.isclose(column[-1], column[:-1].sum(), rtol=1e-4, atol=0)
        return bool(close and np.count_nonzero(column) > 5)

    if not is_total(y):
        return False
    # Not every column: the line's own label may have become a dummy.
    return any(is_total(table.column(j)) for j in range(min(table.shape[1], 5)))


class _Extremes(Reduction):
    label = "Looking for missing-value codes"
    accepts_sparse = False

    def __init__(self, d: int) -> None:
        self.d = d

    def start(self) -> State:
        return [np.full(self.d, np.inf), np.full(self.d, -np.inf)]

    def add(self, state: State, tile: Tile) -> None:
        low, high = state[0][tile.columns], state[1][tile.columns]
        np.minimum(low, tile.values.min(axis=0), out=low)
        np.maximum(high, tile.values.max(axis=0), out=high)

    def merge(self, first: State, second: State) -> State:
        return [np.minimum(first[0], second[0]), np.maximum(first[1], second[1])]


def _coded_missing(dataset: Dataset, scan: Scan, names: Array) -> dict[str, int]:
    found = {dataset.outcome_name: _outlying_code(dataset.outcome)}
    # Most columns need no second reading: their spread does not reach any code.
    distance = np.abs(_MISSING_CODES[:, None] - scan.mean)
    candidates = np.flatnonzero((distance <= scan.deviation).any(axis=0))
    if len(candidates) and not scan.table.is_sparse:
        part = scan.table.select_columns(candidates)
        extremes = np.array(part.reduce(_Extremes(len(candidates))))
        for j in candidates[np.isin(extremes, _MISSING_CODES).any(axis=0)][:_MOST_INSPECTED]:
            found[names[j]] = _outlying_code(scan.table.column(j))
    return {name: code for name, code in found.items() if code is not None}


def _outlying_code(column: Array) -> int | None:
    for extreme in (column.min(), column.max()):
        if extreme in _MISSING_CODES:
            rest = column[column != extreme]
            if len(rest) and np.abs(rest - extreme).min() > 2 * np.ptp(rest):
                return int(extreme)
    return None
