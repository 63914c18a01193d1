"""The one seam between the methods and the algebra.

A method asks a Solver for traces, a spectrum, a solve or leave-one-out residuals, and never
learns where they come from. `choice` decides that from the fit's arguments alone. Two routes to a
statistic differ by rounding, so what happens to be computed already has no say.

A penalty α is in units of the mean eigenvalue of XXᵀ.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hdvar._support.numerics import Array
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.problem import Problem
from hdvar.solvers.coefficient_cov import CoefficientCov
from hdvar.solvers.dense.correlated_noise import CorrelatedModel
from hdvar.solvers.dense.leave_blocks_out import Folds
from hdvar.solvers.dense.mixed_model import MixedModel
from hdvar.solvers.likelihood import Likelihood, MomentEquations
from hdvar.solvers.route import Cost, Route, Work
from hdvar.solvers.statistics import (
    CrossValidation,
    Eigenbasis,
    LeastSquares,
    PairSpectrum,
    Spectrum,
    Traces,
)

T = TypeVar("T")


class Solver(ABC):
    """Answers about the outcome at one place of a problem."""

    def __init__(self, problem: Problem, place: int, route: Route) -> None:
        self.problem = problem
        self.place = place
        self._route = route
        self.design = problem.design
        self.outcome = problem.outcomes[place]
        self.n, self.d = self.design.n, self.design.d

    @abstractmethod
    def cost(self, work: Work) -> Cost:
        """What that work would add to this fit."""

    # Traces and the spectrum

    @abstractmethod
    def traces(self, rough: bool = False) -> Traces:
        """tr((XᵀX)ᵏ) for k = 1, 2, 3. Rough ones serve a check, and cost no Gram matrix."""

    @abstractmethod
    def spectrum(self, rough: bool = False) -> Spectrum:
        """The eigenvalues ℓ, and the outcome's squared projections z². REML needs a rough one."""

    @abstractmethod
    def squares_of(self, shuffles: Array, rng: np.random.Generator) -> Array:
        """z² for (rows, k) adjusted shuffles of the outcome, of shape (k, eigenspaces)."""

    @abstractmethod
    def pair_spectrum(self, other: "Solver") -> PairSpectrum:
        """Σzzᵀ over each eigenspace, for two solvers that are `paired`."""

    @abstractmethod
    def eigenbasis(self, combinations: Any) -> Eigenbasis:
        """Eigenvectors that span Xm, for (d, k) vectors m as `Design.images` takes them."""

    # Several variances, with V = ΣθₖKₖ

    @abstractmethod
    def kernel_products(self) -> Array:
        """tr(KₖKₗ), for this design's components or for those that it is a mixture of."""

    @abstractmethod
    def moment_equations(self) -> MomentEquations:
        """The moment equations of the components' variances."""

    @abstractmethod
    def likelihood(self) -> Likelihood:
        """REML's deviance, with its derivatives."""

    @abstractmethod
    def mixed_model(self) -> MixedModel:
        """The kernels themselves, as dense matrices."""

    @abstractmethod
    def correlated_model(self, dependence: Dependence) -> CorrelatedModel:
        """Solves and determinants with V = R + ΣsₖKₖ, for any R that these rows may have."""

    # Regressions

    @abstractmethod
    def least_squares(self) -> LeastSquares:
        """The rank of X, and min ‖y - Xβ‖²."""

    @abstractmethod
    def coefficients(self, penalty: float | None, outcomes: Array | None = None) -> Array:
        """β = (XᵀX + αI)⁺Xᵀy, of shape (d,). A penalty of None is that of `out_of_sample`.

        With (rows, k) adjusted `outcomes` in place of y, it is (d, k).
        """

    @abstractmethod
    def dual_coefficients(self, penalty: float) -> Array:
        """The a for which β = Xᵀa, of shape (rows,)."""

    @abstractmethod
    def dual_form(self, images: Array, squares: Array, penalty: float) -> Array:
        """xᵀ(XᵀX + αI)⁻¹x for vectors x that are known only by Xx, adjusted, and by ‖x‖²."""

    @abstractmethod
    def coefficient_cov(self, penalty: float) -> CoefficientCov:
        """The errors of those β, and of their predictions."""

    @abstractmethod
    def least_penalty(self) -> float:
        """The penalty below which the ridge fit no longer changes, or rounding takes over."""

    # Rows that are left out

    @abstractmethod
    def leave_one_out(self, penalty: float) -> tuple[Array, Array]:
        """e, and its precisions Pᵢᵢ. e is NaN in a row that the covariates fit by itself."""

    @abstractmethod
    def cross_validation(self) -> CrossValidation:
        """The moments of those e, at the best penalty."""

    @abstractmethod
    def folds(self) -> Folds:
        """For correlated noise, the errors when whole groups or blocks of time are left out."""

    def out_of_sample(self) -> CrossValidation:
        """`cross_validation`, except that rows which share noise are left out together."""
        if self.design.fixed.noise.corr is None:
            return self.cross_validation()
        return self.cached("by block", lambda: self.folds().cross_validate())

    @abstractmethod
    def neighbour_likeness(self, dependence: Dependence, trend: Array) -> tuple[float, float]:
        """tr(AK)/n for the rows that A links, and its z statistic, once a trend is removed."""

    # Related problems

    @abstractmethod
    def alike(self, problem: Problem, place: int = 0) -> "Solver":
        """A solver of the same kind, for a problem that was made from this one."""

    def paired(self, other: "Solver") -> tuple["Solver", "Solver"]:
        """Solvers for this outcome and another, whose spectra have the same eigenspaces."""
        return self, other

    def reweighted(self, weights: Array, keep: bool = False, single: bool = False) -> "Solver":
        """A solver for the one kernel ΣwₖKₖ. With `keep`, later calls share its work."""
        build = partial(self.problem.reweighted, self.place, weights, single)
        if not keep:
            return self.alike(build())
        kept: dict[bytes, Problem] = self.cached("reweighted", dict)
        key = weights.tobytes()
        return self.alike(kept.get(key) or kept.setdefault(key, build()))

    def cached(self, name: str, compute: Callable[[], T]) -> T:
        """Keep a value for every later fit of this outcome."""
        return self.problem.cached(self._key(name), compute)

    def _key(self, name: str) -> Hashable:
        """The key of a cached value. Solvers that differ by more than rounding have their own."""
        return name, self.place


def unwhitened(solver: Solver) -> Solver:
    """A solver for the same outcome, with nothing assumed of Σ."""
    if not solver.design.predictor_cov.whitens:
        return solver
    return solver.alike(solver.problem.unwhitened(), solver.place)


def least_component_eigenvalue(solver: Solver) -> float:
    """For a mixture of components, the least √m₂ of any, in units of ℓ. Otherwise infinite."""
    if (mixture := solver.design.mixture) is None:
        return np.inf
    n = solver.n
    sizes = mixture.whole.component_sizes
    weights = mixture.weights
    variances = np.diag(solver.kernel_products())[1:] / n - 1
    sphericities = np.maximum(sizes * n * variances / ((n - 1) * (n + 2)), 1.0)
    return float((weights / weights.sum() * n / sizes * np.sqrt(sphericities))[weights > 0].min())
