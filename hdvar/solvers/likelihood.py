"""What each solver's likelihood offers to a search, for θ = (σ², τ₁², τ₂², ...) and V = ΣθₖKₖ."""

from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from hdvar._support.numerics import Array
from hdvar.solvers.statistics import KernelMoments

Factored = TypeVar("Factored")

# Where each step is costly, a search ends with the one that would gain this much deviance. That
# step is a tenth of a standard error long, and leaves far less.
LOOSE_TOLERANCE = 0.02
LARGE_SAMPLE = 800  # rows, beyond which the last digits of a search or a trace cost most of a fit


@dataclass(frozen=True)
class Evaluation(Generic[Factored]):
    """The restricted likelihood at one θ."""

    theta: Array
    deviance: float  # log|V| + yᵀV⁻¹y
    quadratic: float  # yᵀV⁻¹y
    factored: Factored  # V and V⁻¹y, in the form that the derivatives need


class Deviance(Protocol):
    """What Newton's method needs."""

    @property
    def tolerance(self) -> float:
        """A gain in deviance that a search need not pursue."""

    def evaluate(self, theta: Array) -> Evaluation | None:
        """The deviance at θ, or None if V is not positive definite or rounding leaves nothing of
        it.
        """

    def derivatives(self, at: Evaluation[Any]) -> tuple[Array, Array]:
        """The gradient tr(V⁻¹Kₖ) - uᵀKₖu, and the average information uᵀKₖV⁻¹Kₗu, for u = V⁻¹y."""


class Likelihood(Deviance, Protocol):
    """The restricted likelihood of one outcome."""

    @property
    def n(self) -> int:
        """The number of rows, less the rank of the fixed effects."""

    @property
    def products(self) -> Array:
        """tr(KₖKₗ), of shape (k + 1, k + 1)."""

    def moments(self) -> KernelMoments:
        """Both sides of the moment equations, tr(KₖKₗ) and yᵀKₖy."""

    def information(self, theta: Array) -> Array:
        """tr(KₖV⁻¹KₗV⁻¹), which is twice the expected information."""


class MomentEquations(Protocol):
    """The equations yᵀKₖy = Σθₗ tr(KₖKₗ)."""

    def moments(self) -> KernelMoments:
        """Both sides of the equations, tr(KₖKₗ) and yᵀKₖy."""

    def sandwich(self, theta: Array) -> Array:
        """tr(KₖVKₗV), which is half the covariance of yᵀKₖy and yᵀKₗy."""
