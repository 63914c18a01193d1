"""Which rows may share noise: their groups and their times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from hdvar._support.numerics import Array

_GROUP_FOLDS = 20
_TIME_FOLDS = 10
_LONGEST_GAP = 50  # steps


@dataclass(frozen=True, eq=False)
class Dependence:
    """Which rows may share noise. At least one of the two is given."""

    groups: Array | None  # (rows,): numbers from 0, none of them unused
    time: Array | None  # (rows,): distinct within a group, in any units
    given_step: float | None = None  # set if these rows are part of others, whose step they keep

    @cached_property
    def codes(self) -> Array:
        """Each row's group. A single series is one group."""
        return np.zeros_like(self.time, int) if self.groups is None else self.groups

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each group."""
        return np.bincount(self.codes)

    @cached_property
    def order(self) -> Array:
        """The rows by group, and within a group by time."""
        return np.lexsort((self.codes if self.time is None else self.time, self.codes))

    @cached_property
    def is_ordered(self) -> bool:
        """Whether the rows are already in that order."""
        return bool((np.diff(self.order) > 0).all())

    @cached_property
    def step(self) -> float:
        """The median time between neighbouring rows of a group."""
        return self.given_step or float(np.median(self._gaps[np.isfinite(self._gaps)]))

    @cached_property
    def steps(self) -> Array:
        """The steps from the row before to each row, in `order`. It is infinite where a group
        starts.
        """
        return self._gaps / self.step

    @cached_property
    def places(self) -> Array:
        """Each row's distance from the first of all, in whole steps. Groups follow each other."""
        places = np.empty(len(self.order), int)
        steps = np.clip(np.nan_to_num(self.steps, posinf=1.0), 1, _LONGEST_GAP)
        places[self.order] = np.cumsum(np.rint(steps)) - 1
        return places

    @cached_property
    def span(self) -> float:
        """The most steps from a group's first row to its last."""
        within = np.where(np.isfinite(self.steps), self.steps, 0.0)
        return float(np.bincount(self.codes[self.order], within).max())

    @cached_property
    def _gaps(self) -> Array:
        """`steps`, in the units of `time`."""
        assert self.time is not None
        gaps = np.diff(self.time[self.order], prepend=-np.inf)
        gaps[1:][np.diff(self.codes[self.order]) > 0] = np.inf
        return gaps

    @cached_property
    def _indicators(self) -> sparse.csc_matrix:
        """Zᵀ, of shape (groups, rows)."""
        rows = len(self.codes)
        return sparse.csc_matrix((np.ones(rows), self.codes, np.arange(rows + 1)))

    @cached_property
    def pairs(self) -> float:
        """tr A², for the A of `neighbour_totals`. It counts each pair of rows twice."""
        return float(np.sum((self.sizes if self.time is None else 2) * (self.sizes - 1.0)))

    def tied_rows(self) -> Array:
        """The rows whose time is that of the row before them."""
        return self.order[self._gaps == 0]

    def group_sums(self, values: Array) -> Array:
        """Zᵀ values, which has a row for each group."""
        return self._indicators @ values

    def group_totals(self, values: Array) -> Array:
        """ZZᵀ values, which gives each row the sum over its group."""
        return self.group_sums(values)[self.codes]

    def autoregression(self, decay: float, values: Array) -> Array:
        """C values, for (rows, k) values and C = φ^|s - t| within groups.

        C = B⁻¹ + B⁻ᵀ - I, where B takes φ^|s - t| times the row before from each row.
        """
        band = bidiagonal(-(decay**self.steps))
        ordered = values[self.order]
        product = np.empty(values.shape)
        product[self.order] = (
            sum(solve_bidiagonal(band, ordered.copy(), way) for way in "NT") - ordered
        )
        return product

    def lags(self, rows: Array) -> Array:
        """|s - t| in steps, for each pair of these rows. It is infinite across groups."""
        assert self.time is not None
        time = self.time[rows]
        steps = (time - time.min()) / self.step
        lags = np.abs(np.subtract.outer(steps, steps))
        if len(self.sizes) > 1:
            lags[self.codes[rows, None] != self.codes[rows]] = np.inf
        return lags

    def neighbour_totals(self, values: Array) -> Array:
        """A values, where A = 1 for two rows next to each other in time, or else in one group."""
        if self.time is None:
            return self.group_totals(values) - values
        linked = np.isfinite(self.steps[1:])
        later = self.order[1:][linked]
        earlier = self.order[:-1][linked]
        totals = np.zeros(values.shape)
        totals[later] = values[earlier]
        totals[earlier] += values[later]
        return totals

    def cycle(self, period: int, step: float | None = None) -> "Dependence":
        """A series for each group and phase, of the rows that are whole periods apart."""
        phases = np.unique(self.codes * period + self.places % period, return_inverse=True)[1]
        return Dependence(phases, self.places.astype(float), step)

    @cached_property
    def folds(self) -> list[Array]:
        """The rows that cross-validation leaves out together: whole groups, or blocks of time."""
        if self.groups is None:
            return np.array_split(self.order, min(_TIME_FOLDS, len(self.order)))
        folds = self.groups % _GROUP_FOLDS
        return [np.flatnonzero(folds == k) for k in range(folds.max() + 1)]

    def among(self, rows: Array) -> "Dependence":
        """The dependence among some whole groups, or in a stretch of one series."""
        groups = self.groups
        if groups is not None:
            groups = np.unique(groups[rows], return_inverse=True)[1]
        if self.time is None:
            return Dependence(groups, None)
        return Dependence(groups, self.time[rows], self.step)

    def same_as(self, other: "Dependence") -> bool:
        """Whether both give the same R."""
        pairs = len(set(zip(self.codes.tolist(), other.codes.tolist(), strict=True)))
        if not pairs == len(self.sizes) == len(other.sizes):
            return False
        if self.time is None or other.time is None:
            return self.time is other.time
        mine, theirs = self.time / self.step, other.time / other.step
        return np.allclose(mine - mine.min(), theirs - theirs.min())


def powers(decay: float, lags: Array) -> Array:
    """φ^lags. A floor keeps out subnormal numbers, which slow a factorization tenfold."""
    exponents = lags * np.log(decay)
    return np.exp(np.maximum(exponents, -80, out=exponents), out=exponents)


def bidiagonal(below: Array) -> Array:
    """LAPACK's form of a unit lower bidiagonal matrix, whose row i has below[i] left of its 1."""
    return np.array([np.ones(len(below)), np.append(below[1:], 0.0)])


def solve_bidiagonal(band: Array, values: Array, transpose: str = "N") -> Array:
    """Solve by such a matrix, or by its transpose. The values may be overwritten."""
    return lapack.dtbtrs(band, values, uplo="L", trans=transpose, diag="U", overwrite_b=1)[0]
