"""The correlation matrix R of rows that share noise.

The noise is the sum of a part that a group shares, a first-order autoregression, a seasonal one,
and white noise. With Z the groups' indicators,

    R = gZZᵀ + (1 - g){aC + bS + (1 - a - b)I}.

Within a group C = φ^|s - t|, and S = ψ^k for two rows that are exactly k periods apart. Products
and solves with R take time in proportion to the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hdvar._support.numerics import Array
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.noise.filters import ArmaFilter, Cycle, Filter, SeasonalFilter

# A row whose correlation with another is below this has no effect on that one's whitened value.
_FORGOTTEN = 1e-20


@dataclass(frozen=True)
class NoiseCorr:
    """R, with a W for which WRWᵀ = I. W mixes no groups."""

    dependence: Dependence
    group: float = 0.0  # g
    serial: float = 0.0  # a
    decay: float = 0.5  # φ
    cycle: Cycle | None = None
    seasonal: float = 0.0  # b
    seasonal_decay: float = 0.5  # ψ

    def autoregressions(self) -> list[tuple[Dependence, float, float]]:
        """C and S, where they apply: the series, its share of σ², and its decay."""
        rest = 1 - self.group
        parts = []
        if self.dependence.time is not None:
            parts.append((self.dependence, rest * self.serial, self.decay))
        if self.cycle:
            parts.append((self.cycle.phases, rest * self.seasonal, self.seasonal_decay))
        return parts

    def times(self, values: Array) -> Array:
        """R values, for (rows, k) values."""
        product = values + self.group * (self.dependence.group_totals(values) - values)
        for series, share, decay in self.autoregressions():
            product += share * (series.autoregression(decay, values) - values)
        return product

    def for_fold(self, rows: Array) -> tuple[Array, "NoiseCorr"]:
        """The rows that W needs for one of the `folds`, which come last, and R among them.

        A block of time needs the rows before it, as far back as the noise remembers.
        """
        whole = self.dependence
        cycle = self.cycle
        if whole.groups is None:
            first = start = int(np.flatnonzero(whole.order == rows[0])[0])
            for series, share, decay in self.autoregressions():
                assert series.time is not None
                memory = series.step * np.log(_FORGOTTEN) / np.log(decay) if share else 0.0
                earliest = series.time[rows[0]] - memory
                first = min(first, int(np.searchsorted(series.time[whole.order], earliest)))
            rows = whole.order[first : start + len(rows)]
        part = whole.among(rows)
        if cycle:
            cycle = Cycle(part, cycle.period, cycle.phases.step)
        return rows, replace(self, dependence=part, cycle=cycle)

    def centred_traces(self, basis: Array) -> tuple[float, float]:
        """tr(PR) and tr((PR)²), with P = I - QQᵀ for an orthonormal (rows, rank) basis Q.

        tr R² is the sum of R's squared entries, and those of C and S multiply to autoregressions.
        """
        rows = len(basis)
        sizes = self.dependence.sizes

        def off_diagonal(series: Dependence, decay: float) -> float:
            return float(series.autoregression(decay, np.ones((rows, 1))).sum()) - rows

        square = rows + self.group**2 * float(sizes @ (sizes - 1.0))
        parts = self.autoregressions()
        for series, share, decay in parts:
            square += 2 * self.group * share * off_diagonal(series, decay)
            square += share**2 * off_diagonal(series, decay**2)
        if self.cycle:
            both = self.decay**self.cycle.phases.step * self.seasonal_decay
            square += 2 * parts[0][1] * parts[1][1] * off_diagonal(self.cycle.phases, both)
        if not basis.size:
            return rows, square
        images = self.times(basis)
        inner = basis.T @ images
        return rows - np.trace(inner), square - 2 * np.sum(images**2) + np.sum(inner**2)

    @cached_property
    def log_det(self) -> float:
        """The log-determinant log|R|."""
        log_det = self._filter.log_det if self._filter else 0.0
        if self.group:
            log_det += len(self.dependence.codes) * np.log1p(-self.group)
            log_det += 2 * np.log(self._shared[2]).sum()
        return float(log_det)

    def whiten(self, values: Array, overwrite: bool = False) -> Array:
        """W values, for a vector or a matrix with all the rows."""
        if not values.size:
            return values
        white = values.reshape(len(values), -1)
        if self._filter:
            white = self._in_order(self._filter.innovations, white, overwrite)
        return self._stretched(white, -1).reshape(values.shape)

    def solve(self, values: Array) -> Array:
        """R⁻¹ values = WᵀW values, for (rows, k) values."""
        return self.transposed_whiten(self.whiten(values))

    def transposed_whiten(self, values: Array) -> Array:
        """Wᵀ values, for (rows, k) values."""
        stretched = self._stretched(values, -1)
        return self._in_order(self._filter.transposed, stretched) if self._filter else stretched

    def unwhiten(self, values: Array) -> Array:
        """W⁻¹ values, for a vector or a matrix."""
        original = self._stretched(values.reshape(len(values), -1), 1)
        if self._filter:
            original = self._in_order(self._filter.inverse, original)
        return original.reshape(values.shape)

    @cached_property
    def _filter(self) -> Filter | None:
        """The filter of aC + bS + (1 - a - b)I, or None if that is I."""
        if self.cycle and self.seasonal:
            shares = (self.serial, self.seasonal)
            decays = (self.decay, self.seasonal_decay)
            return SeasonalFilter(self.cycle, shares, decays)
        return ArmaFilter(self.dependence, self.serial, self.decay) if self.serial else None

    def _in_order(
        self, function: Callable[[Array], Array], values: Array, overwrite: bool = False
    ) -> Array:
        """A filter's function of the rows, each of which returns to its place."""
        order = self.dependence.order
        if self.dependence.is_ordered:
            return function(values if overwrite else np.array(values, dtype=float))
        filtered = np.empty(values.shape)
        filtered[order] = function(values[order])
        return filtered

    @cached_property
    def _shared(self) -> tuple[Array | None, Array, Array]:
        """Among the innovations, a group's shared noise lies along one vector u.

        Return u, which is None if it is all ones. Then for each group, ‖u‖² and the factor f by
        which that noise raises the standard deviation along u.
        """
        direction = None
        squares = self.dependence.sizes[:, None]
        if self._filter:
            ones = np.ones((len(self.dependence.codes), 1))
            direction = self._in_order(self._filter.innovations, ones)
            squares = self.dependence.group_sums(direction**2)
        return direction, squares, np.sqrt(1 + self.group / (1 - self.group) * squares)

    def _stretched(self, values: Array, power: int) -> Array:
        """[√(1 - g){I + (f - 1)uuᵀ/‖u‖²}]^power values, in each group."""
        if not self.group:
            return values
        direction, squares, factors = self._shared
        along = self.dependence.group_sums(values if direction is None else direction * values)
        along *= (factors**power - 1) / squares
        stretched = np.take(along, self.dependence.codes, axis=0)
        if direction is not None:
            stretched *= direction
        stretched += values
        stretched *= (1 - self.group) ** (power / 2)
        return stretched
