"""What every method returns, in units of the outcome's variance."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hdvar._support.typing import Array
from hdvar.design.summaries import Spectrum, Traces
from hdvar.inference.shares import Shares

# A variance law gives Var σ̂², Cov and Var τ̂², each as a combination of σ⁴, σ²τ² and τ⁴.
SIGMA4 = np.array([1.0, 0.0, 0.0])
TAU4 = np.array([0.0, 0.0, 1.0])
TOTAL4 = np.array([1.0, 2.0, 1.0])


class NotIdentifiedError(ValueError):
    """This method cannot tell signal from noise on these data."""


@dataclass(frozen=True)
class Allowance:
    """What a robust covariance holds beyond the Gaussian one, and cross-validation's bound."""

    noise_cumulant: float
    total_cumulant: float
    gap_variance: float
    bound: float
    bound_df: float
    robust: bool = True  # False where there is no allowance, and only the bound is of use


@dataclass(frozen=True)
class Estimate:
    sigma2: float
    tau2: float
    covariance: Array = field(default_factory=lambda: np.full((2, 2), np.nan))
    law: Array | None = None  # lets a bounded interval take the variance at any point
    df_resid: int | None = None  # set when σ̂² is exactly a scaled χ²
    from_likelihood: bool = False
    allowance: Allowance | None = None
    shares: Shares | None = None
    weights: Array | None = None  # σ̂² is weights @ energies, at least to first order
    coefficients: Array | None = None
    traces: Traces | None = None  # those that it was made from
    settings: dict[str, float] = field(default_factory=dict)
    converged: bool = True

    @property
    def admissible(self) -> tuple[float, float]:
        return max(self.sigma2, 0.0), max(self.tau2, 0.0)

    @property
    def is_robust(self) -> bool:
        return self.allowance is not None and self.allowance.robust

    @property
    def sigma2_error(self) -> float:
        return float(np.sqrt(self.covariance[0, 0]))

    @classmethod
    def from_law(cls, sigma2: float, tau2: float, law: Array, **extra: Any) -> "Estimate":
        covariance = covariance_at(law, max(sigma2, 0.0), max(tau2, 0.0))
        return cls(float(sigma2), float(tau2), covariance, law, **extra)


def covariance_at(law: Array, sigma2: Any, tau2: Any) -> Array:
    noise, both, signal = law @ np.array([sigma2**2, sigma2 * tau2, tau2**2])
    return np.array([[noise, both], [both, signal]])


def conditional_law(spectrum: Spectrum, noise_weights: Array, signal_weights: Array) -> Array:
    """2 Σ w w' v², which holds X fixed and lets β vary."""
    ell = spectrum.eigenvalues
    products = np.array([noise_weights**2, noise_weights * signal_weights, signal_weights**2])
    return 2 * (products * spectrum.counts) @ np.array([np.ones_like(ell), 2 * ell, ell**2]).T


def residual_law(noise_variance: Array, n: int) -> Array:
    """The law of σ̂² and 1 - σ̂², for a σ̂² that is unbiased whatever Σ and β are.

    Any such estimator has covariance 2σ⁴/n with the outcome's sample variance.
    """
    shared = 2 * SIGMA4 / n
    return np.array(
        [noise_variance, shared - noise_variance, noise_variance + 2 * TOTAL4 / n - 2 * shared]
    )


def require_spread(spread: float) -> None:
    if not spread > 1e-10:
        raise NotIdentifiedError(
            "Signal and noise cannot be told apart: all rows are equally far from each other, "
            "as when each has a dummy column of its own. Leave out such id columns."
        )


def require_uneven(spectrum: Spectrum) -> None:
    require_spread(spectrum.traces().spread)
