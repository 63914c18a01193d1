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
from hdvar.problem.noise.dependence import Dependence, bidiagonal, powers, solve_bidiagonal
from hdvar.tables.reduction import CACHE_ENTRIES

_BLOCK_ROWS = 64
_STEADY_STATE_WITHIN = 1e-15
_LEAST_WHITE = 1e-12


@dataclass(frozen=True, eq=False)
class Cycle:
    """Rows a whole number of periods apart. Only its identity is compared."""

    series: Dependence
    period: int
    given_step: float | None = None  # of the phases, if the series is part of another

    @cached_property
    def phases(self) -> Dependence:
        """One series for each place in the cycle."""
        return self.series.cycle(self.period, self.given_step)

    @cached_property
    def blocks(self) -> list[tuple[slice, bool]]:
        """Runs of whole periods, each with whether it and the run before are spaced alike."""
        series = self.series
        size = self.period * -(-_BLOCK_ROWS // self.period)
        spacing = np.column_stack([series.steps, series.places[series.order] % self.period])
        return [
            (
                slice(k, k + size),
                k > 0 and np.array_equal(spacing[k : k + size], spacing[k - size : k]),
            )
            for k in range(0, len(spacing), size)
        ]


class Filter(ABC):
    log_det: float  # of LLᵀ

    @abstractmethod
    def innovations(self, values: Array) -> Array:
        """L⁻¹ values: each row's error when those before it predict it, over its deviation."""

    @abstractmethod
    def transposed(self, values: Array) -> Array:
        """Multiply by L⁻ᵀ."""

    @abstractmethod
    def inverse(self, values: Array) -> Array:
        """Multiply by L, which undoes `innovations`."""


class ArmaFilter(Filter):
    """The filter of aC + (1 - a)I. The B that undoes C's autoregression makes that tridiagonal.

    So L = B⁻¹G√D, where GDGᵀ is the tridiagonal matrix.
    """

    def __init__(self, series: Dependence, share: float, decay: float) -> None:
        exponents = np.log(decay) * series.steps
        self.carried = np.exp(exponents)
        self.white = 1 - share
        fresh = -np.expm1(2 * exponents)
        diagonal = share * fresh + self.white * (1 + self.carried**2)
        variances, gains, _ = lapack.dpttrf(diagonal, -self.white * self.carried[1:])
        self.gains = np.append(0.0, gains)
        self.deviations = np.sqrt(variances)[:, None]
        self.log_det = float(np.log(variances).sum())

    def innovations(self, values: Array) -> Array:
        # From the end, in pieces that stay in cache.
        step = (
            max(CACHE_ENTRIES // values.shape[1], 1) if values.flags.c_contiguous else len(values)
        )
        for stop in range(len(values), 1, -step):
            start = max(stop - step, 1)
            values[start:stop] -= self.carried[start:stop, None] * values[start - 1 : stop - 1]
        if self.white:
            values = _recursion(self.gains, values)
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


def _recursion(gains: Array, values: Array) -> Array:
    """vᵢ ← vᵢ - gᵢvᵢ₋₁, row after row. The values may be overwritten.

    LAPACK takes one number at a time. With many columns it is quicker to start every block of rows
    from 0 at once, and then to add what each would have carried over from the block before.
    """
    count = len(values) // _BLOCK_ROWS
    if values.shape[1] < 32 or count < 4 or not values.flags.c_contiguous:
        return solve_bidiagonal(bidiagonal(gains), values)
    end = count * _BLOCK_ROWS
    blocks = values[:end].reshape(count, _BLOCK_ROWS, -1)
    factors = -gains[:end].reshape(count, _BLOCK_ROWS, 1)
    for row in range(1, _BLOCK_ROWS):
        blocks[:, row] += factors[:, row] * blocks[:, row - 1]
    carried = np.cumprod(factors, axis=1)
    carried[np.abs(carried) < 1e-30] = 0  # Subnormal numbers are slow.
    for k in range(1, count):
        blocks[k] += carried[k] * blocks[k - 1, -1]
    values[end - 1 :] = solve_bidiagonal(bidiagonal(gains[end - 1 :]), values[end - 1 :])
    return values


@dataclass(frozen=True)
class _Block:
    """One step of the filter. For the predicted state x, values = Px + Lw, and then x ← Ax + Gw."""

    factor: Array  # L
    loadings: Array  # P
    gains: Array  # G
    carried: Array  # the diagonal of A, as a column


class SeasonalFilter(Filter):
    """The filter of aC + bS + (1 - a - b)I, where S is the autoregression within each phase.

    The state holds C's latest value and each phase's. It is updated a block of rows at a time.
    """

    def __init__(
        self, cycle: Cycle, shares: tuple[float, float], decays: tuple[float, float]
    ) -> None:
        self.cycle = cycle
        self.size = 1 + cycle.period
        self.parts = list(zip((cycle.series, cycle.phases), shares, decays, strict=True))
        self.white = max(1 - sum(shares), _LEAST_WHITE)
        self.blocks: list[tuple[slice, _Block]] = []
        state_cov = np.zeros((self.size,) * 2)
        is_settled = False
        self.log_det = 0.0
        for span, repeats in cycle.blocks:
            # In equal steps the filter soon stops changing.
            if not (repeats and is_settled):
                block = self._block(span, state_cov)
                before = state_cov
                state_cov = (
                    block.carried * state_cov * block.carried.T + block.gains @ block.gains.T
                )
                is_settled = np.abs(state_cov - before).max() < _STEADY_STATE_WITHIN
                log_det = 2 * float(np.log(np.diag(block.factor)).sum())
            self.blocks.append((span, block))
            self.log_det += log_det

    def _block(self, span: slice, state_cov: Array) -> _Block:
        """The step for the rows in this span of the order. `state_cov` is the covariance of x."""
        series = self.cycle.series
        period = self.cycle.period
        rows = series.order[span]
        before = series.order[max(span.start - 1, 0)]
        each = np.arange(len(rows))
        own = np.eye(len(rows)) * self.white
        carried = []
        loadings = np.zeros((len(rows), self.size))
        ahead = np.zeros((self.size, len(rows)))
        slots = 0, 1 + series.places[rows] % period
        for (part, share, decay), slot in zip(self.parts, slots, strict=True):
            own += share * powers(decay, part.lags(rows))
            loadings[each, slot] = since = _fading(series, part, decay, rows, before)
            ahead[slot, each] = share * _fading(series, part, decay, rows, rows[-1])
            carried.append(since[-1])
        fading = np.repeat(carried, [1, period])[:, None]
        explained = state_cov @ loadings.T
        factor = np.asfortranarray(np.linalg.cholesky(own - loadings @ explained))
        gains = blas.dtrsm(1.0, factor, (ahead - fading * explained).T, lower=1).T
        return _Block(factor, loadings, gains, fading)

    def innovations(self, values: Array) -> Array:
        state = np.zeros((self.size, values.shape[1]))
        for rows, block in self.blocks:
            errors = values[rows] - block.loadings @ state
            values[rows] = blas.dtrsm(1.0, block.factor, errors, lower=1)
            state = block.carried * state + block.gains @ values[rows]
        return values

    def transposed(self, values: Array) -> Array:
        state = np.zeros((self.size, values.shape[1]))
        for rows, block in reversed(self.blocks):
            errors = values[rows] - block.gains.T @ state
            values[rows] = blas.dtrsm(1.0, block.factor, errors, lower=1, trans_a=1)
            state = block.carried * state + block.loadings.T @ values[rows]
        return values

    def inverse(self, values: Array) -> Array:
        state = np.zeros((self.size, values.shape[1]))
        for rows, block in self.blocks:
            predicted = block.loadings @ state
            state = block.carried * state + block.gains @ values[rows]
            values[rows] = predicted + block.factor @ values[rows]
        return values


def _fading(series: Dependence, part: Dependence, decay: float, rows: Array, other: int) -> Array:
    """decay^|s - t| between some rows and another, in the steps of `part`, and 0 across groups."""
    assert part.time is not None
    lags = np.abs(part.time[rows] - part.time[other]) / part.step
    return powers(decay, lags) * (series.codes[rows] == series.codes[other])
