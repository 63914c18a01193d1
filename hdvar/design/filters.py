"""Kalman filters, which whiten noise that is correlated in time.

Each factors its correlation matrix as LLᵀ, in time proportional to the rows. The rows come in
the `order` of a Dependence, and `values` is (rows, k). A filter may overwrite them.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from hdvar._support.numerics import Array
from hdvar.design.dependence import Dependence, bidiagonal, solve_bidiagonal

_BLOCK_ROWS = 64
_LEAST_WHITE = 1e-12


@dataclass(frozen=True, eq=False)
class Cycle:
    """Rows a whole number of periods apart. Only its identity is compared."""

    series: Dependence
    period: int

    @cached_property
    def phases(self) -> Dependence:
        """One series for each place in the cycle."""
        return self.series.cycle(self.period)


class Filter(ABC):
    log_det: float  # of LLᵀ

    @abstractmethod
    def innovations(self, values: Array) -> Array:
        """L⁻¹ values: each row's error when those before it predict it, over its deviation."""

    @abstractmethod
    def transposed(self, values: Array) -> Array:
        """L⁻ᵀ values."""

    @abstractmethod
    def inverse(self, values: Array) -> Array:
        """L values."""


class ArmaFilter(Filter):
    """For aC + (1 - a)I. The B that undoes C's autoregression makes that tridiagonal.

    So L = B⁻¹G√D, where GDGᵀ is the tridiagonal matrix.
    """

    def __init__(self, series: Dependence, share: float, decay: float) -> None:
        self.carried, self.white = decay**series.steps, 1 - share
        fresh = -np.expm1(2 * np.log(decay) * series.steps)
        diagonal = share * fresh + self.white * (1 + self.carried**2)
        variances, gains, _ = lapack.dpttrf(diagonal, -self.white * self.carried[1:])
        self.gains, self.deviations = np.append(0.0, gains), np.sqrt(variances)[:, None]
        self.log_det = float(np.log(variances).sum())

    def innovations(self, values: Array) -> Array:
        values[1:] -= self.carried[1:, None] * values[:-1]
        if self.white:
            values = solve_bidiagonal(bidiagonal(self.gains), values)
        values *= 1 / self.deviations
        return values

    def transposed(self, values: Array) -> Array:
        values = solve_bidiagonal(bidiagonal(self.gains), values / self.deviations, "T")
        values[:-1] -= self.carried[1:, None] * values[1:]
        return values

    def inverse(self, values: Array) -> Array:
        values = values * self.deviations
        values[1:] += self.gains[1:, None] * values[:-1]
        return solve_bidiagonal(bidiagonal(-self.carried), values)


@dataclass(frozen=True)
class _Block:
    """With x the state's prediction from earlier blocks, values = Px + Lw, and then x ← Ax + Gw."""

    rows: slice
    factor: Array  # L
    loadings: Array  # P
    gains: Array  # G
    carried: Array  # the diagonal of A, as a column


class SeasonalFilter(Filter):
    """For aC + bS + (1 - a - b)I, where S is the autoregression within each phase of a cycle.

    The state holds C's latest value and each phase's. It is updated a block of rows at a time.
    """

    def __init__(
        self, cycle: Cycle, shares: tuple[float, float], decays: tuple[float, float]
    ) -> None:
        series, size = cycle.series, 1 + cycle.period
        parts = list(zip((series, cycle.phases), shares, decays, strict=True))
        slots = np.zeros(len(series.codes), int), 1 + series.places % cycle.period
        self.blocks, self.size, explained = [], size, np.zeros((size, size))
        for start in range(0, len(series.order), _BLOCK_ROWS):
            span = slice(start, start + _BLOCK_ROWS)
            rows, before = series.order[span], series.order[max(start - 1, 0)]
            count, each = len(rows), np.arange(len(rows))
            own = np.eye(count) * max(1 - sum(shares), _LEAST_WHITE)
            loadings, ahead, carried = np.zeros((count, size)), np.zeros((size, count)), []
            for (part, share, decay), slot in zip(parts, slots, strict=True):
                own += share * part.powers(decay, rows)
                since = _fading(series, part, decay, rows, before)
                loadings[each, slot[rows]] = since
                ahead[slot[rows], each] = share * _fading(series, part, decay, rows, rows[-1])
                carried.append(since[-1])
            fading, known = np.repeat(carried, [1, cycle.period])[:, None], explained @ loadings.T
            factor = np.linalg.cholesky(own - loadings @ known)
            gains = blas.dtrsm(1.0, factor, (ahead - fading * known).T, lower=1).T
            explained = fading * explained * fading.T + gains @ gains.T
            self.blocks.append(_Block(span, factor, loadings, gains, fading))
        self.log_det = 2 * sum(np.log(np.diag(block.factor)).sum() for block in self.blocks)

    def innovations(self, values: Array) -> Array:
        state = np.zeros((self.size, values.shape[1]))
        for block in self.blocks:
            errors = values[block.rows] - block.loadings @ state
            values[block.rows] = blas.dtrsm(1.0, block.factor, errors, lower=1)
            state = block.carried * state + block.gains @ values[block.rows]
        return values

    def transposed(self, values: Array) -> Array:
        state = np.zeros((self.size, values.shape[1]))
        for block in reversed(self.blocks):
            errors = values[block.rows] - block.gains.T @ state
            values[block.rows] = blas.dtrsm(1.0, block.factor, errors, lower=1, trans_a=1)
            state = block.carried * state + block.loadings.T @ values[block.rows]
        return values

    def inverse(self, values: Array) -> Array:
        state = np.zeros((self.size, values.shape[1]))
        for block in self.blocks:
            predicted = block.loadings @ state
            state = block.carried * state + block.gains @ values[block.rows]
            values[block.rows] = predicted + block.factor @ values[block.rows]
        return values


def _fading(series: Dependence, part: Dependence, decay: float, rows: Array, other: int) -> Array:
    """decay^|s - t| between some rows and another, in the steps of `part`, and 0 across groups."""
    assert part.time is not None
    exponents = np.abs(part.time[rows] - part.time[other]) * (np.log(decay) / part.step)
    return np.exp(np.maximum(exponents, -80)) * (series.codes[rows] == series.codes[other])
