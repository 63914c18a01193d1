"""What the methods know of the data.

The intercept and covariates are projected out, and n counts the dimensions left.
The outcome is scaled so that ‖y‖² = n, which keeps fourth powers in range whatever its
units.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hdvar._support.typing import Array

T = TypeVar("T")


@dataclass(frozen=True)
class Traces:
    """Traces of the powers of W = XᵀX."""

    n: int
    d: int
    m1: float  # tr(W) / (n d)
    square: float  # tr(W²) / tr(W)²
    cube: float  # tr(W³) / tr(W)³
    square_variance: float = 0.0  # from random probes

    @property
    def spread(self) -> float:
        """The variance of the n eigenvalues of XXᵀ, relative to their mean squared."""
        return self.n * self.square - 1

    @property
    def dispersion(self) -> float:
        """The unbiased m₂ over m₁²: 1 for Σ = I, and more for any other shape."""
        n = self.n
        return self.d * n * self.spread / ((n - 1) * (n + 2))

    @property
    def skew(self) -> float:
        """q = m₁m₃/m₂², floored at the least value that a true Σ can give."""
        n = self.n
        centred = self.cube - 3 * self.square / n + 2 / n**2
        third = self.d**2 * n**4 * centred / ((n - 1) * (n - 2) * (n + 2) * (n + 4))
        return max(third / self.dispersion**2, 1.0)

    @property
    def probe_error(self) -> float:
        """The relative standard error that random probes leave in m₂."""
        if self.square_variance == 0:
            return 0.0
        return float(self.n * np.sqrt(self.square_variance) / self.spread)


@dataclass(frozen=True)
class Spectrum:
    """The distinct eigenvalues of XXᵀ/n, and how y divides among their eigenspaces."""

    eigenvalues: Array  # ascending, divided by their mean; a null space comes first
    counts: Array
    energies: Array  # the sum of z² over each eigenspace
    level: float  # the mean eigenvalue
    d: int
    kurtosis: float  # the outcome's excess kurtosis, which z no longer shows
    # What methods have derived from the eigenvalues alone. Outcomes on one X share it.
    of_x: dict[Any, Any] = field(default_factory=dict, compare=False, repr=False)
    _own: dict[Any, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    def derived(self, key: Any, compute: Callable[[], T], from_x_alone: bool = False) -> T:
        """Two threads may both compute it, but get the same value."""
        memo = self.of_x if from_x_alone else self._own
        return memo[key] if key in memo else memo.setdefault(key, compute())

    @cached_property
    def n(self) -> int:
        return int(self.counts.sum())

    @property
    def null_count(self) -> int:
        return int(self.counts[0]) if self.eigenvalues[0] == 0 else 0

    @property
    def median_positive(self) -> float:
        positive = self.eigenvalues > 0
        return self.derived(
            "median",
            lambda: float(np.median(np.repeat(self.eigenvalues[positive], self.counts[positive]))),
            from_x_alone=True,
        )

    def mean(self, values: Array) -> Array:
        """Average over all n eigenvalues, along the last axis."""
        return (values * self.counts).sum(axis=-1) / self.n

    def variances(self, sigma2: float, tau2: float) -> Array:
        """E z² when the signal is spread evenly over the predictors."""
        return sigma2 + tau2 * self.eigenvalues

    def traces(self) -> Traces:
        return self.derived("traces", self._traces, from_x_alone=True)

    def _traces(self) -> Traces:
        n = self.n
        return Traces(
            n,
            self.d,
            m1=self.level / self.d * n,
            square=float(self.mean(self.eigenvalues**2)) / n,
            cube=float(self.mean(self.eigenvalues**3)) / n**2,
        )


@dataclass(frozen=True)
class PairSpectrum:
    """Two outcomes on the same X."""

    first: Spectrum
    second: Spectrum
    products: Array  # the sum of z z' over each eigenspace

    def scatter(self) -> Array:
        """The 2 × 2 sums of squares and products, for each eigenspace."""
        rows = [[self.first.energies, self.products], [self.products, self.second.energies]]
        return np.array(rows).transpose(2, 0, 1)


@dataclass(frozen=True)
class Moments:
    n: int
    d: int
    cross: float  # the paper's T₂ = ‖Xᵀy‖² / n²; its T₁ is 1
    traces: Traces | None = None  # needed only when Σ is unknown
    spectrum: Spectrum | None = None  # needed only for the conditional covariance and the checks


@dataclass(frozen=True)
class LeastSquares:
    n: int
    rank: int
    rss: float

    @property
    def df_resid(self) -> int:
        return self.n - self.rank


@dataclass(frozen=True)
class CrossValidation:
    """The leave-one-out residuals e of ridge regression, at the penalty that suits them best."""

    penalty: float  # over the mean eigenvalue
    rows: int
    freedom: float  # the residuals' effective degrees of freedom
    error: float  # mean(e²)
    fourth_moment: float
    gap: float  # mean(e²) less the mean that weights each row by its precision, 1 - leverage
    kurtosis: float  # in excess, once each e is divided by its standard deviation

    @property
    def cumulant(self) -> float:
        return max(self.fourth_moment - 3 * self.error**2, 0.0)

    @property
    def standard_error(self) -> float:
        return float(np.sqrt(2 * self.error**2 / self.freedom + self.cumulant / self.rows))

    @property
    def degrees_of_freedom(self) -> float:
        """Of the scaled χ² that has this mean and standard error."""
        return 2 * (self.error / self.standard_error) ** 2 if self.standard_error else self.rows

    @property
    def kurtosis_beyond_chance(self) -> float:
        return max(self.kurtosis - 2 * (24 / self.rows) ** 0.5, 0.0)


@dataclass(frozen=True)
class Columns:
    """The adjusted data themselves, for the methods that estimate β."""

    x: Array
    y: Array
    n: int
    standardized: bool
