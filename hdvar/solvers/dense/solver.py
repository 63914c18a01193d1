"""A Solver that forms the Gram matrix, and decomposes it if asked."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hdvar._support.numerics import EPSILON, Array
from hdvar.problem.fixed_effects import Outcome
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.problem import Design, Problem
from hdvar.solvers.coefficient_cov import CoefficientCov, DualCov, SpectralCov, units_of
from hdvar.solvers.dense import (
    cross_validation,
    eigen,
    gram,
    least_squares,
    mixed_model,
    neighbours,
)
from hdvar.solvers.dense.correlated_noise import CorrelatedModel, correlated_model
from hdvar.solvers.dense.leave_blocks_out import DenseFolds, Folds
from hdvar.solvers.dense.leave_one_out import HatMatrix
from hdvar.solvers.dense.mixed_model import MixedModel
from hdvar.solvers.henderson.likelihood import HendersonModel
from hdvar.solvers.likelihood import Likelihood, MomentEquations
from hdvar.solvers.randomized import hutchinson
from hdvar.solvers.route import HUTCHINSON_PROBES, Cost, Needs, Probes, Work
from hdvar.solvers.solver import Solver
from hdvar.solvers.statistics import (
    CrossValidation,
    Eigenbasis,
    LeastSquares,
    PairSpectrum,
    Spectrum,
    Traces,
)

_MOST_SMALL_COV = 300  # predictors, whose covariance takes a megabyte


class DenseSolver(Solver):
    """All is exact, except that a route with probes takes the moments' traces from those."""

    def cost(self, work: Work) -> Cost:
        design = self.design
        route = self._route
        if work == "eigenbasis":
            return self.cost("spectrum")
        if work == "coefficient covariance":
            return Cost.COSTLY if design.wide or self.d > _MOST_SMALL_COV else Cost.CHEAP
        if work == "decorrelation":
            is_cheap = self._takes_spectrum and neighbours.is_cheap_to_decorrelate(design)
            return Cost.CHEAP if is_cheap else Cost.COSTLY
        if work == "decompositions":
            return Cost.CHEAP if route.is_cheap_to_decompose else Cost.COSTLY
        is_included = route.includes != "passes" if work == "gram" else self._takes_spectrum
        if is_included and work != "checks":
            return Cost.INCLUDED
        if route.is_cheap_to_decompose:
            return Cost.CHEAP
        if self.problem.known(self._key("spectrum")) or (work == "gram" and design.known("gram")):
            return Cost.AT_HAND
        return Cost.COSTLY

    @property
    def _takes_spectrum(self) -> bool:
        """Whether this fit does in any case, so that other statistics can be read off it."""
        return self._route.includes == "spectrum"

    def traces(self, rough: bool = False) -> Traces:
        if self._route.probes and not rough:
            return _probed_traces(self.design, self._route.probes)
        if self._takes_spectrum:
            return self.spectrum().traces()
        if rough:
            return _probed_traces(self.design, Probes(HUTCHINSON_PROBES, 0))
        return gram.traces(self.design)

    def spectrum(self, rough: bool = False) -> Spectrum:
        return self.cached("spectrum", self._spectrum)

    def _spectrum(self) -> Spectrum:
        """The spectrum. In a nearly perfect fit only QR leaves the null space's z² any digits."""
        spectrum = eigen.eigenspaces(self.design).spectrum(
            self._coordinates(), self.outcome.kurtosis
        )
        if not spectrum.null_count or spectrum.squares[0] > 1e-6 * spectrum.n:
            return spectrum
        exact = least_squares.by_qr(self.problem)[self.place]
        if not exact.df_resid:
            return spectrum
        null = spectrum.null_count * max(exact.rss / exact.df_resid, EPSILON**2)
        return replace(spectrum, squares=np.append(null, spectrum.squares[1:]))

    def _coordinates(self) -> Array:
        """This outcome's column of `eigen.coordinates`."""
        return eigen.coordinates(self.problem)[:, self.place]

    def _with_outcomes(self, vectors: Array) -> Problem:
        """The problem with (rows, k) adjusted vectors in place of y."""
        return Problem(self.design, [Outcome(each, 1.0, 1.0) for each in vectors.T], None)

    def squares_of(self, shuffles: Array, rng: np.random.Generator) -> Array:
        squares = eigen.coordinates(self._with_outcomes(shuffles)).T ** 2
        return eigen.eigenspaces(self.design).pooled(squares, np.sum(shuffles**2, axis=0))

    def pair_spectrum(self, other: Solver) -> PairSpectrum:
        products = self._coordinates() * eigen.coordinates(other.problem)[:, other.place]
        total = float(self.outcome.values @ other.outcome.values)
        both = eigen.eigenspaces(self.design).pooled(products, total)
        return PairSpectrum.of(self.spectrum(), other.spectrum(), both)

    def eigenbasis(self, combinations: Any) -> Eigenbasis:
        return HatMatrix(self.problem).eigenbasis(combinations)

    def kernel_products(self) -> Array:
        if mixture := self.design.mixture:
            return mixed_model.kernel_products(mixture.whole)
        return (
            self._probed_kernels.moments() if self._route.probes else self.likelihood()
        ).products

    def moment_equations(self) -> MomentEquations:
        return self._probed_kernels if self._route.probes else self.mixed_model()

    @cached_property
    def _probed_kernels(self) -> hutchinson.ProbedKernels:
        """The moment equations and their covariance share one set of probes."""
        assert self._route.probes is not None
        return hutchinson.ProbedKernels(self.design, self.outcome.values, self._route.probes)

    def likelihood(self) -> Likelihood:
        if self._route.has_many_levels:
            return HendersonModel(self.design, self.problem.cross_products()[:, self.place])
        return self.mixed_model()

    def mixed_model(self) -> MixedModel:
        if self.design.wide:
            return MixedModel.of_rows(self.design, self.outcome.values)
        # The kernels come first, so that a lack of room for them is found at once.
        mixed_model.kernels(self.design)
        return MixedModel.of_columns(self.design, self._coordinates(), self.spectrum())

    def correlated_model(self, dependence: Dependence) -> CorrelatedModel:
        return correlated_model(self.problem, self.place, dependence)

    def least_squares(self) -> LeastSquares:
        if self._takes_spectrum:
            quick_fit = least_squares.from_spectrum(self.spectrum())
        else:
            quick_fit = least_squares.by_cholesky(self.problem)[self.place]
        return quick_fit or least_squares.by_qr(self.problem)[self.place]

    def coefficients(self, penalty: float | None, outcomes: Array | None = None) -> Array:
        problem = self.problem
        if penalty is None and len(problem.outcomes) > 1 and not self.design.fixed.noise.corr:
            return cross_validation.best_coefficients(problem)[:, self.place]  # in one pass for all
        if penalty == 0:
            rank = self.least_squares().rank
            if outcomes is not None:
                return least_squares.coefficients(self.design, outcomes, rank)
            compute = partial(least_squares.coefficients, self.design, problem.y, rank)
            return problem.cached(("least-squares coefficients", rank), compute)[:, self.place]
        penalty = penalty or self.out_of_sample().penalty
        if outcomes is None:
            return HatMatrix(problem).coefficients(np.array([self.place]), penalty)[:, 0]
        hat = HatMatrix(self._with_outcomes(outcomes))
        return hat.coefficients(np.arange(outcomes.shape[1]), penalty)

    def dual_coefficients(self, penalty: float) -> Array:
        return HatMatrix(self.problem).dual_coefficients(self.place, penalty)

    def dual_form(self, images: Array, squares: Array, penalty: float) -> Array:
        return HatMatrix(self._with_outcomes(images)).dual_form(squares, penalty)

    def coefficient_cov(self, penalty: float) -> CoefficientCov:
        if not penalty:
            return least_squares.coefficient_cov(self.design, self.least_squares().rank)
        units = units_of(self.design.scan)
        if self.design.wide:
            return DualCov(*units, self.design, partial(self.dual_form, penalty=penalty))
        hat = HatMatrix(self.problem)
        along = 1 / (np.append(hat.ell, 0.0) + penalty) / hat.mean_eigenvalue
        return SpectralCov(*units, hat.vectors, along[:-1], along[-1])

    def least_penalty(self) -> float:
        return float(cross_validation.usual_grid(HatMatrix(self.problem))[0])

    def leave_one_out(self, penalty: float) -> tuple[Array, Array]:
        places = np.array([self.place])
        penalties = np.array([penalty])
        known = self.problem.known(("left out", penalty))
        residuals, precisions = known or HatMatrix(self.problem).leave_one_out(places, penalties)
        return residuals[:, 0].copy(), precisions[:, 0].copy()

    def cross_validation(self) -> CrossValidation:
        return cross_validation.cross_validate(self.problem)[self.place]

    def folds(self) -> Folds:
        return DenseFolds(self.problem, slice(self.place, self.place + 1))

    def neighbour_likeness(self, dependence: Dependence, trend: Array) -> tuple[float, float]:
        traces = self.traces(rough=True)
        by_gram = self.design.wide
        return neighbours.likeness(self.design, dependence, trend, traces, by_gram)

    def alike(self, problem: Problem, place: int = 0) -> Solver:
        return DenseSolver(problem, place, replace(self._route, probes=None))


def exact(solver: Solver, includes: Needs | None = None) -> Solver:
    """A solver for the same outcome with no probes, and by default as much work included."""
    if solver.design.selection:  # whose solver is exact, and includes everything
        return solver
    route = replace(solver._route, includes=includes or solver._route.includes, probes=None)
    return DenseSolver(solver.problem, solver.place, route)


def used_single_precision(solver: Solver) -> bool | None:
    """False if a fit tried float32 and fell back on double. None if it did not try."""
    design = solver.design
    includes = solver._route.includes
    if not design.scan.single or includes in ("passes", "likelihood"):
        return None
    if includes == "spectrum":
        return eigen.decomposition(design).single
    return design.kernel_count > 1 or gram.gram(design).single


def _probed_traces(design: Design, probes: Probes) -> Traces:
    """Outcomes share them, unless the seed is a generator, which gives new probes each time."""
    compute = partial(hutchinson.traces, design, probes.count, probes.seed)
    return design.cached(probes, compute) if isinstance(probes.seed, int) else compute()
