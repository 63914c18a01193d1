"""What every method returns, in units of the outcome's variance T₁."""

from dataclasses import dataclass, field, replace

import numpy as np

from hdvar._support.numerics import Array
from hdvar.inference.check_kinds import HARMLESS_ERROR_RATIO, LARGEST_ERROR_RATIO
from hdvar.inference.component_likelihood import ComponentLikelihood
from hdvar.inference.intervals import all_four, variance_bound
from hdvar.inference.variance_components import VarianceComponents
from hdvar.solvers.statistics import Spectrum, Traces


@dataclass(frozen=True)
class SamplingCov:
    """The sampling covariance of (σ̂², τ̂²). Each kind knows how to make bounded intervals.

    This base stands for a method that gives no standard errors.
    """

    matrix: Array = field(default_factory=lambda: np.full((2, 2), np.nan))

    is_robust = False
    is_adjusted = False  # for the noise's tails or its correlation, which a likelihood leaves out

    def bounded(self, fit: "Estimate", n: int, alpha: float, spectrum: Spectrum | None) -> Array:
        """The (4, 2) ends for σ², τ², the SNR and r2, all inside the parameter space."""
        return np.full((4, 2), np.nan)


@dataclass(frozen=True)
class Estimate:
    sigma2: float
    tau2: float
    cov: SamplingCov = field(default_factory=SamplingCov)
    # What `cov` would be if it were robust. Only the bounded intervals use it.
    robust_cov: SamplingCov | None = None
    from_likelihood: bool = False  # whether it maximizes the likelihood of a spectrum
    likelihood: ComponentLikelihood | None = None  # that it maximizes, for several kernels
    components: VarianceComponents | None = None
    weights: Array | None = None  # the w of σ̂² = Σwz², at least to first order
    weight_line: tuple[float, float] | None = None  # a and b, if nw = a + bλ on any spectrum
    coefficients: Array | None = None  # β̂, of the scaled predictors
    traces: Traces | None = None  # those that it was made from
    settings: dict[str, float] = field(default_factory=dict)
    converged: bool = True

    @property
    def admissible(self) -> tuple[float, float]:
        """σ̂² and τ̂², with 0 in place of a negative one."""
        return max(self.sigma2, 0.0), max(self.tau2, 0.0)

    @property
    def is_possible(self) -> bool:
        return self.sigma2 >= 0 and self.tau2 >= 0

    @property
    def variances(self) -> Array:
        """θ = (σ², τ₁², τ₂², ...), with none negative. τ² is divided as the components' is."""
        noise, signal = self.admissible
        parts = self.components.variances[1:].clip(0) if self.components else np.ones(1)
        if self.likelihood or not parts.any():
            return np.append(noise, parts)
        return np.append(noise, parts * (signal / parts.sum()))

    @property
    def has_random_intercept(self) -> bool:
        """Whether τ² includes the variance of some groups."""
        return self.components is not None and any(self.components.random)

    @property
    def sigma2_error(self) -> float:
        return float(np.sqrt(self.cov.matrix[0, 0]))

    def bounded_intervals(self, n: int, alpha: float, spectrum: Spectrum | None) -> Array:
        """The intervals of its kind of covariance, widened to hold each possible estimate.

        A bound from elsewhere, such as cross-validation's, may otherwise cut an estimate off.
        """
        ends = self.cov.bounded(self, n, alpha, spectrum)
        if self.likelihood:
            profile = self.likelihood.totals(alpha)
            ends = _hull(ends, profile) if self.cov.is_adjusted else profile
        if self.robust_cov:
            ends = self._widened(ends, n, alpha, spectrum)
        values = np.array([self.sigma2, self.tau2, np.nan, np.nan])
        if values[:2].min() >= 0 and self.sigma2 + self.tau2 > 0:
            snr = self.tau2 / self.sigma2 if self.sigma2 else np.inf
            values[2:] = snr, self.tau2 / (self.sigma2 + self.tau2)
        else:
            values[(values < 0) | (values > variance_bound(1.0, n, alpha))] = np.nan
        return np.where(np.isnan(values)[:, None], ends, _hull(ends, np.c_[values, values]))

    def with_robust_errors(self) -> "Estimate":
        """This estimate with `robust_cov` as its covariance."""
        return replace(self, cov=self.robust_cov or self.cov, robust_cov=None)

    def _widened(self, ends: Array, n: int, alpha: float, spectrum: Spectrum | None) -> Array:
        """Each end moves out to the robust one, as σ̂²'s error grows from 1.1 to 1.3 times.

        The robust intervals alone would be up to a third wider even where the noise is Gaussian.
        """
        robust = self.with_robust_errors()
        ratio = robust.sigma2_error / max(self.sigma2_error, 1e-150)
        weight = np.interp(ratio, [HARMLESS_ERROR_RATIO, LARGEST_ERROR_RATIO], [0.0, 1.0])
        if not weight:
            return ends
        both = np.array([ends, _hull(ends, robust.bounded_intervals(n, alpha, spectrum))])
        sigma2, tau2 = np.tensordot([1 - weight, weight], both[:, :2], 1)
        noise_share = np.dot([1 - weight, weight], 1 / (1 + both[:, 2, ::-1]))
        return all_four(sigma2, tau2, noise_share)

    def weighted(self, spectrum: Spectrum) -> "Estimate":
        """This estimate with the weights w = (a + bλ)/n, for the eigenvalues λ of XXᵀ/n."""
        if self.weight_line is None:
            return self
        a, b = self.weight_line
        eigenvalues = spectrum.mean_eigenvalue * spectrum.eigenvalues
        return replace(self, weights=(a + b * eigenvalues) / spectrum.n)

    def made_possible(self) -> "Estimate":
        """This estimate with τ̂² ≥ 0, which any components divide in their own proportions."""
        totals = np.array(self.admissible)
        components = self.components and self.components.dividing(totals, self.cov.matrix)
        return replace(self, tau2=self.admissible[1], components=components)

    def without_weights(self) -> "Estimate":
        """Drop the weights, which are as long as the spectrum and serve only the checks."""
        return self if self.weights is None else replace(self, weights=None)

    def totals(self) -> "Estimate":
        """Drop the weights and the components, which a table of methods does not show."""
        return replace(self, weights=None, components=None)


def _hull(first: Array, second: Array) -> Array:
    """The shortest intervals that hold both sets of (4, 2) ends."""
    return np.c_[np.minimum(first[:, 0], second[:, 0]), np.maximum(first[:, 1], second[:, 1])]
