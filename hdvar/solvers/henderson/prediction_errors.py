"""The errors of predictions from Henderson's equations, in the terms of `equations`.

A row has the entry z in the column of its level l, and t in the other columns and the fixed
effects. The variance of `coefficient_cov` is then

    v = γ₁sₗz² + aᵀNa,   with a = t - γ₁sₗz Bₗ,

which takes no work in proportion to the number of levels.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hdvar._support.numerics import Array
from hdvar.solvers.coefficient_cov import CoefficientCov
from hdvar.solvers.henderson.equations import Equations
from hdvar.tables.reduction import Reduction, State, Tile
from hdvar.tables.table import Table, row_blocks


class _Levels(Reduction):
    """The number of the column in which each row has its 1, counting from 1."""

    def __init__(self, rows: int) -> None:
        self.rows = rows

    def start(self) -> State:
        return [np.zeros(self.rows)]

    def add(self, state: State, tile: Tile) -> None:
        numbers = np.arange(tile.columns.start, tile.columns.stop) + 1.0
        state[0][tile.rows] += tile.values @ numbers


@dataclass(frozen=True)
class HendersonCov(CoefficientCov):
    equations: Equations
    positions: Array  # of these columns among those of the equations

    def quadratic(self, vectors: Array) -> Array:
        scale = self.equations.x.design.scan.scale
        whole = np.zeros((len(scale), vectors.shape[1]))
        whole[self.positions] = vectors / scale[self.positions, None]
        return np.einsum("ij,ij->j", whole, self.equations.solve(whole)[0])

    def variances(self, rows: Table, coordinates: Array) -> Array:
        x = self.equations.x
        count = rows.shape[0]
        is_level = np.isin(self.positions, x.levels)
        levels = np.full(count, -1)
        if is_level.any():
            (numbers,) = rows.select_columns(np.flatnonzero(is_level)).reduce(_Levels(count))
            levels = np.rint(numbers).astype(int) - 1
        columns = np.flatnonzero(~is_level)
        by_block = []
        places = np.searchsorted(x.others, self.positions[columns])
        others = rows.select_columns(columns)
        scale = x.design.scan.scale[x.others[places]]
        for span in row_blocks(count, len(x.within)):
            t = np.zeros((span.stop - span.start, len(x.within)))
            t[:, len(x.others) :] = coordinates[span]
            if len(columns):
                values = others.dense(span, slice(0, len(columns))) - self.shift[columns]
                t[:, places] = np.nan_to_num(values, posinf=0, neginf=0) / scale
            by_block.append(self._variances_at(levels[span], t))
        return np.concatenate(by_block)

    def diagonal(self, positions: Array) -> Array:
        x = self.equations.x
        columns = self.positions[positions]
        is_level = np.isin(columns, x.levels)
        entries = np.empty(len(columns))
        others = columns[~is_level]
        inverse = np.diag(self.equations.inverse)[np.searchsorted(x.others, others)]
        entries[~is_level] = inverse / x.design.scan.scale[others] ** 2
        places = np.flatnonzero(is_level)
        levels = np.searchsorted(x.levels, columns[is_level])
        for span in row_blocks(len(levels), len(x.within)):
            entries[places[span]] = self._variances_at(levels[span], np.zeros((1, len(x.within))))
        return entries

    def _variances_at(self, levels: Array, t: Array) -> Array:
        """v for rows with these levels, where -1 is none."""
        equations = self.equations
        x = self.equations.x
        z = (levels >= 0) / x.design.scan.scale[x.levels[0]]
        weights = equations.first * equations.shrinkage[levels] * z
        between = x.between[levels]
        a = t - weights[:, None] * (between.toarray() if sparse.issparse(between) else between)
        return weights * z + np.einsum("ij,ij->i", a, a @ equations.inverse)
