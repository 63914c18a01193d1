"""What every method returns, in units of the outcome's variance T₁."""

from dataclasses import dataclass, field, replace

import numpy as np

from hdvar._support.numerics import Array
from hdvar.algebra.statistics import Spectrum, Traces
from hdvar.inference.variance_components import VarianceComponents


@dataclass(frozen=True)
class SamplingCov:
    """The sampling covariance of (σ̂², τ̂²). Each kind knows how to make bounded intervals.

    This base stands for a method that gives no standard errors.
    """

    matrix: Array = field(default_factory=lambda: np.full((2, 2), np.nan))

    is_robust = False

    def bounded(self, fit: "Estimate", n: int, alpha: float, spectrum: Spectrum | None) -> Array:
        """The (4, 2) ends for σ², τ², the SNR and r2, all inside the parameter space."""
        return np.full((4, 2), np.nan)


@dataclass(frozen=True)
class Estimate:
    sigma2: float
    tau2: float
    cov: SamplingCov = field(default_factory=SamplingCov)
    from_likelihood: bool = False  # whether it maximizes the likelihood of a spectrum
    components: VarianceComponents | None = None
    weights: Array | None = None  # the w of σ̂² = Σwz², at least to first order
    coefficients: Array | None = None  # β̂, of the scaled predictors
    traces: Traces | None = None  # those that it was made from
    settings: dict[str, float] = field(default_factory=dict)
    converged: bool = True

    @property
    def admissible(self) -> tuple[float, float]:
        """σ̂² and τ̂², with 0 in place of a negative one."""
        return max(self.sigma2, 0.0), max(self.tau2, 0.0)

    @property
    def sigma2_error(self) -> float:
        """The standard error of σ̂²."""
        return float(np.sqrt(self.cov.matrix[0, 0]))

    def bounded_intervals(self, n: int, alpha: float, spectrum: Spectrum | None) -> Array:
        """Those that its kind of covariance gives."""
        return self.cov.bounded(self, n, alpha, spectrum)

    def without_weights(self) -> "Estimate":
        """For keeping. Only the checks need the weights, which are as long as the spectrum."""
        return self if self.weights is None else replace(self, weights=None)

    def totals(self) -> "Estimate":
        """For a table of methods, which shows no components either."""
        return replace(self, weights=None, components=None)
