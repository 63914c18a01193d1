"""Finding rows of a table that are exactly alike."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from hdvar._support.numerics import Array
from hdvar.tables.reduction import Reduction, State, Tile
from hdvar.tables.table import Table

_STAGES = (8, 256)
_FEW_ROWS = 1000


@lru_cache(maxsize=4)
def _multipliers(columns: int) -> Array:
    return np.random.default_rng(0).integers(2**63, size=columns, dtype=np.uint64) * 2 + 1


def _mixed(values: Array) -> Array:
    # Adding zero turns -0.0 into 0.0. Small whole numbers differ only in their high bits.
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    return bits


def row_hashes(values: Array, multipliers: Array | None = None) -> Array:
    """A hash of each row, in integer arithmetic, since BLAS may round equal rows differently."""
    if multipliers is None:
        multipliers = _multipliers(values.shape[1])
    return np.einsum("ij,j->i", _mixed(values), multipliers)


class _RowHash(Reduction):
    label = "Comparing rows"

    def __init__(self, shape: tuple[int, int]) -> None:
        self.rows = shape[0]
        self.multipliers = _multipliers(shape[1])

    def start(self) -> State:
        return [np.zeros(self.rows, dtype=np.uint64)]

    def add(self, state: State, tile: Tile) -> None:
        multipliers = self.multipliers[tile.columns]
        if sparse.issparse(tile.values):
            entries = tile.values.tocoo()
            mixed = _mixed(entries.data) * multipliers[entries.col]
            np.add.at(state[0], entries.row + tile.rows.start, mixed)
        else:
            state[0][tile.rows] += row_hashes(tile.values, multipliers)


def first_equal_rows(table: Table) -> Array:
    """For each row, the position of the first row that equals it, which may be its own."""
    rows, d = table.shape
    first = np.arange(rows)
    tied = np.arange(rows)
    if table.in_memory and rows <= _FEW_ROWS and len(set(table.column(0).tolist())) == rows:
        return first  # as for any measured column, and a pass would be much of a small fit
    # More columns are read only for the rows that still agree. A few sparse ones tell nothing.
    stages = [] if table.is_sparse else [width for width in _STAGES if 4 * width < d]
    for width in [*stages, d]:
        part = table if width == d else table.select_columns(np.arange(width))
        narrowed = 2 * len(tied) < rows
        part = part.select_rows(tied) if narrowed else part
        (hashes,) = part.reduce(_RowHash(part.shape))
        hashes = hashes if narrowed else hashes[tied]
        if np.diff(np.sort(hashes)).all():
            return first
        _, leaders, groups, sizes = np.unique(hashes, True, True, True)
        if width == d:
            first[tied] = tied[leaders][groups]
        tied = tied[sizes[groups] > 1]
    return first
