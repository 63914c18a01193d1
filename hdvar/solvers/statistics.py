"""What a solver hands to the methods.

The fixed effects are projected out, n counts the dimensions left, and ‖y‖² = n.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hdvar._support.numerics import Array
from hdvar.exceptions import NotIdentifiedError

T = TypeVar("T")

_UNSEEN_TAIL = 100.0  # as set by the study `real_outcomes`


@dataclass(frozen=True)
class Traces:
    """The traces wₖ = tr((XᵀX)ᵏ), relative to the first."""

    n: int
    d: int
    m1: float  # w₁/(nd)
    square: float  # w₂/w₁²
    cube: float  # w₃/w₁³
    square_variance: float = 0.0  # that random probes leave in `square`

    @property
    def eigenvalue_variance(self) -> float:
        """mean(ℓ²) - 1 = n w₂/w₁² - 1."""
        return self.n * self.square - 1

    @property
    def sphericity(self) -> float:
        """m₂/m₁², with m₂ = (w₂ - w₁²/n)/(d(n - 1)(n + 2)). It is 1 for Σ = I, and else more."""
        n = self.n
        return self.d * n * self.eigenvalue_variance / ((n - 1) * (n + 2))

    @property
    def q(self) -> float:
        """m₁m₃/m₂², floored at 1, which is the least that a true Σ can give.

        Here m₃ = n(w₃ - 3w₂w₁/n + 2w₁³/n²) / (d(n - 1)(n - 2)(n + 2)(n + 4)).
        """
        n = self.n
        centred = self.cube - 3 * self.square / n + 2 / n**2
        third = self.d**2 * n**4 * centred / ((n - 1) * (n - 2) * (n + 2) * (n + 4))
        return max(third / self.sphericity**2, 1.0)

    @property
    def probe_error(self) -> float:
        """δ, the relative standard error that random probes leave in m₂."""
        if self.square_variance == 0:
            return 0.0
        return float(self.n * np.sqrt(self.square_variance) / self.eigenvalue_variance)

    def require_identified(self) -> None:
        """Raise if all the ℓ are equal, as σ² + τ²ℓ then shows only the sum of σ² and τ²."""
        if not self.eigenvalue_variance > 1e-10:
            raise NotIdentifiedError(
                "Signal and noise cannot be told apart: all rows are equally far from each other, "
                "as when each has a dummy column of its own. Leave out such id columns."
            )


@dataclass(frozen=True)
class Quadrature:
    """How a Spectrum was approximated. Only its sums of smooth functions of ℓ then have meaning."""

    probes: int
    estimated: Array  # a mask of the nodes whose counts rest on the probes
    block: int  # that many such nodes in a row stand for one band of eigenvalues
    has_trace: bool  # whether Σℓ was known
    is_settled: bool


@dataclass(frozen=True)
class Spectrum:
    """The distinct eigenvalues of XXᵀ/n, and the projections z of y on its eigenvectors.

    Each array has an entry for each eigenspace, as do the weights w of a sum Σwz².
    """

    eigenvalues: Array  # ℓ: ascending, and divided by their mean; a null space comes first
    counts: Array  # the dimension of each eigenspace
    squares: Array  # the sum of z² over each
    mean_eigenvalue: float
    d: int
    kurtosis: float  # the outcome's excess kurtosis, which z no longer shows
    # What methods have derived from the eigenvalues alone. Outcomes on one X share it.
    shared: dict[Any, Any] = field(default_factory=dict, compare=False, repr=False)
    quadrature: Quadrature | None = None  # None if it is exact
    _own: dict[Any, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    def cached(self, key: Any, compute: Callable[[], T], shared: bool = False) -> T:
        """Keep a derived value. Two threads may both compute it, but get the same one."""
        values = self.shared if shared else self._own
        return values[key] if key in values else values.setdefault(key, compute())

    @cached_property
    def n(self) -> int:
        """The number of rows, less the rank of the fixed effects."""
        return round(float(self.counts.sum()))

    @property
    def null_count(self) -> int:
        """The dimension of the null space, n - rank X."""
        return int(self.counts[0]) if self.eigenvalues[0] == 0 else 0

    @property
    def median_positive(self) -> float:
        """m, the median of the ℓ that are above 0."""

        def compute() -> float:
            bands = self.in_bands()
            positive = bands.eigenvalues > 0
            ell = bands.eigenvalues[positive]
            counts = bands.counts[positive]
            if self.quadrature is None:
                return float(np.median(np.repeat(ell, counts)))
            return float(np.interp(counts.sum() / 2, np.cumsum(counts) - counts / 2, ell))

        return self.cached("median", compute, shared=True)

    def band_sums(self, values: Array) -> Array:
        """Sum over each band of a quadrature's nodes. An exact eigenspace is a band by itself."""
        if self.quadrature is None:
            return values
        pooled = self.quadrature.estimated & (self.eigenvalues > 0)
        block = self.quadrature.block
        follows = np.append(False, pooled[:-1]) & pooled & ((np.cumsum(pooled) - 1) % block > 0)
        return np.add.reduceat(values, np.flatnonzero(~follows))

    def in_bands(self) -> "Spectrum":
        """Pool each band into one eigenspace, as z² and the counts do not match node by node."""
        if self.quadrature is None:
            return self
        counts, sums = map(self.band_sums, (self.counts, self.counts * self.eigenvalues))
        squares = self.band_sums(self.squares)
        return Spectrum(sums / counts, counts, squares, self.mean_eigenvalue, self.d, self.kurtosis)

    @property
    def inflation(self) -> float:
        """The most by which the probes multiply the variance of a sum over the spectrum."""
        quadrature = self.quadrature
        return 1 + 1 / quadrature.probes if quadrature and quadrature.estimated.sum() > 1 else 1.0

    @property
    def is_settled(self) -> bool:
        """False for a quadrature that was still moving when it had to stop."""
        return self.quadrature is None or self.quadrature.is_settled

    def probe_cov(self, functions: Array) -> Array:
        """What the probes leave in the sums Σf(ℓ), for (k, eigenspaces) values f. It is (k, k).

        That is (2/probes) Σgg', where g is what a regression on 1 and ℓ leaves of f, since those
        two sums are known. Eigenvalues that count exactly are left out.
        """
        if self.quadrature is None or not (estimated := self.quadrature.estimated).any():
            return np.zeros((len(functions),) * 2)
        roots = np.sqrt(self.counts[estimated])
        ell = self.eigenvalues[estimated]
        known = np.linalg.qr(np.array([roots, roots * ell][: 1 + self.quadrature.has_trace]).T)[0]
        rest = functions[:, estimated] * roots
        rest -= rest @ known @ known.T
        return 2 / self.quadrature.probes * rest @ rest.T

    def mean(self, values: Array) -> Array:
        """The average over all n eigenvalues, along the last axis."""
        return (values * self.counts).sum(axis=-1) / self.n

    def variances(self, sigma2: float, tau2: float) -> Array:
        """v = σ² + τ²ℓ, which is E z² when the signal is spread evenly over the predictors."""
        return sigma2 + tau2 * self.eigenvalues

    def traces(self) -> Traces:
        """The relative traces, wₖ/w₁ᵏ = mean(ℓᵏ)/nᵏ⁻¹."""

        def compute() -> Traces:
            n, d = self.n, self.d
            square, cube = (float(self.mean(self.eigenvalues**k)) / n ** (k - 1) for k in (2, 3))
            variance = float(self.probe_cov(self.eigenvalues[None] ** 2)[0, 0]) / n**4
            return Traces(n, d, self.mean_eigenvalue / d * n, square, cube, variance)

        return self.cached("traces", compute, shared=True)

    def require_identified(self) -> None:
        self.traces().require_identified()


@dataclass(frozen=True)
class PairSpectrum:
    """Two outcomes on the same X."""

    spectrum: Spectrum  # of the first
    scatter: Array  # (eigenspaces, 2, 2): the sum of zzᵀ over each

    @classmethod
    def of(cls, first: Spectrum, second: Spectrum, products: Array) -> "PairSpectrum":
        """`products` has the sum of zz' over each eigenspace."""
        scatter = np.array([[first.squares, products], [products, second.squares]])
        return cls(first, scatter.transpose(2, 0, 1))


@dataclass(frozen=True)
class Eigenbasis:
    """Orthonormal vectors U with UᵀXXᵀU = diag(ℓ), which span some images Xm.

    X is in units that make the mean eigenvalue 1.
    """

    values: Array  # the ℓ, which are positive
    coordinates: Array  # (eigenvalues, k): UᵀXm
    vectors: Callable[[Array], Array]  # from coordinates c to Uc


@dataclass(frozen=True)
class LeastSquares:
    n: int
    rank: int
    rss: float

    @property
    def df_resid(self) -> int:
        """ν = n - rank X."""
        return self.n - self.rank


@dataclass(frozen=True)
class CrossValidation:
    """The leave-one-out residuals e of ridge regression, at the penalty that suits them best."""

    penalty: float  # over the mean eigenvalue
    rows: int
    effective_df: float  # f = (tr P)²/tr P²
    error: float  # mean(e²)
    fourth_moment: float  # mean(e⁴)
    leverage_excess: float  # H = mean(e²) - ΣPᵢᵢeᵢ²/ΣPᵢᵢ
    kurtosis: float  # in excess, once each e is divided by its standard deviation
    skewness: float = 0.0  # in the same way
    outcome_skewness: float = 0.0
    variance_trend: float = 0.0  # the z statistic of e² against the rank of the fitted value
    leverage_trend: float = 0.0  # the same, against the rank of the row's leverage

    @property
    def cumulant(self) -> float:
        """κ₄ = max(mean(e⁴) - 3 mean(e²)², 0) + mean(e²)² (100/rows) min(g² - 24/rows, 1/2)₊.

        A small sample of a skewed outcome mostly lacks its far tail, which the second term allows
        for. g is the larger of the two skewnesses, and 24/rows is what chance could give g².
        """
        beyond_chance = max(self.skewness**2, self.outcome_skewness**2) - 24 / self.rows
        unseen = _UNSEEN_TAIL / self.rows * min(max(beyond_chance, 0.0), 0.5)
        return max(self.fourth_moment - 3 * self.error**2, 0.0) + unseen * self.error**2

    @property
    def departure(self) -> float:
        """A test of equal Gaussian noise, by skewness and a rising variance, at most χ²₂."""
        return self.skewness**2 * self.rows / 6 + max(self.variance_trend, 0.0) ** 2

    @property
    def standard_error(self) -> float:
        """The standard error of mean(e²), √(2 mean(e²)²/f + κ₄/rows)."""
        return float(np.sqrt(2 * self.error**2 / self.effective_df + self.cumulant / self.rows))

    @property
    def satterthwaite_df(self) -> float:
        """2(error/standard error)², of the scaled χ² that has this mean and variance."""
        return 2 * (self.error / self.standard_error) ** 2 if self.standard_error else self.rows

    @property
    def kurtosis_beyond_chance(self) -> float:
        """The kurtosis less two of its standard errors, √(24/rows), and at least 0."""
        return max(self.kurtosis - 2 * (24 / self.rows) ** 0.5, 0.0)


@dataclass(frozen=True)
class KernelMoments:
    """Both sides of the moment equations for components, with K₀ = I."""

    products: Array  # (k + 1, k + 1): tr(KₖKₗ)
    quadratic_forms: Array  # (k + 1,): yᵀKₖy
    by_probe: Array | None = None  # (probes, k + 1, k + 1): each probe's estimate of `products`
