"""A Solver that decomposes nothing, and needs X only for its products with a few vectors."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from hdvar._support.numerics import Array
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.problem import Design, Problem
from hdvar.solvers.coefficient_cov import CoefficientCov, units_of
from hdvar.solvers.dense import neighbours
from hdvar.solvers.dense.correlated_noise import CorrelatedModel
from hdvar.solvers.dense.leave_blocks_out import Folds
from hdvar.solvers.dense.mixed_model import MixedModel
from hdvar.solvers.randomized import hutchinson, lanczos
from hdvar.solvers.randomized.folds import LanczosFolds
from hdvar.solvers.randomized.kernel_products import KernelProducts
from hdvar.solvers.randomized.lanczos import Iteration, KrylovSpace
from hdvar.solvers.randomized.likelihoods import LanczosCorrelatedModel, LanczosModel
from hdvar.solvers.randomized.quadrature import Nodes
from hdvar.solvers.randomized.ridge import LanczosCov, LanczosHat
from hdvar.solvers.solver import Likelihood, Probes, RandomizedSolver, Route, Solver, is_routine
from hdvar.solvers.statistics import CrossValidation, LeastSquares, Spectrum, Traces

T = TypeVar("T")
# From a spectrum and `least_component_eigenvalue`, to some estimates and how far they may move.
# Without the latter, they are REML's alone.
StoppingRule = Callable[[Spectrum, float | None], Array]

# The work between two passes grows with the square of the block's width.
_OUTCOMES_AT_ONCE = 49
# Up to this width, forming the components' kernels costs less than a search does in passes.
DENSE_WIDTH = 512
_QUICK_GRAM = 1e11  # multiplications, which take a second or two


class LanczosSolver(RandomizedSolver):
    """Its spectrum is a quadrature. Outcomes are taken in batches, which share the passes.

    On the route "gram" that matrix has been formed anyway, and stands in for X.
    """

    has_spectrum = has_residuals = True

    def __init__(
        self, problem: Problem, place: int, route: Route, probes: Probes, rule: StoppingRule
    ) -> None:
        super().__init__(problem, place, route, probes.with_whole_seed)
        self._rule, self._column = rule, place % _OUTCOMES_AT_ONCE
        self._batch = slice(place - self._column, place - self._column + _OUTCOMES_AT_ONCE)
        self._own = slice(self._column, self._column + 1)
        # Related designs keep only the latest iteration between them, as it is large.
        self._latest: dict[Any, Iteration] = _origin(self.design).cached("iteration", dict)

    # The iteration

    def _kernels(self, by_component: bool = False) -> KernelProducts:
        """The products with X's one kernel, or with those of its components."""
        return KernelProducts(self.design, by_component, self.route == "gram")

    def _signs(self, blocks: int = 1) -> Array:
        """The probes, or as many as fill that many blocks beside an outcome."""
        count = blocks * (self.probes.count + 1) - 1
        return lanczos.signs(len(self.outcome.values), count, self.probes.seed)

    def _iteration(self) -> Iteration:
        """From the batch's outcomes, and then the probes."""
        key = self._batch_key(self.problem)
        if (found := self._latest.get(key)) is None:
            self._latest.clear()
            start = np.column_stack([self.problem.y[:, self._batch], self._signs()])
            found = self._latest[key] = Iteration(KrylovSpace.of(start, self.design.fixed.basis))
        return found

    def _nodes(self, is_rough: bool = False) -> Nodes:
        """At the first checkpoint where every outcome of the batch meets the stopping rule."""
        iteration = self._iteration()

        def compute() -> Nodes:
            least = None if is_rough else self.least_component_eigenvalue()

            @lru_cache(maxsize=1)
            def nodes(space: KrylovSpace) -> Nodes:
                return Nodes.of(self.design, space, self.probes.count)

            def measure(space: KrylovSpace) -> Any:
                return np.hstack([self._rule(each, least) for each in self._spectra(nodes(space))])

            # The ridge path does not converge from one side, so two values may agree by chance.
            spaces, window = iteration.spaces(self._kernels()), 2 if is_rough else 4
            space, is_settled = lanczos.until_settled(spaces, measure, window)
            return replace(nodes(space), is_settled=is_settled)

        return iteration.cached(("nodes", is_rough), compute)

    def _spectra(self, nodes: Nodes) -> list[Spectrum]:
        """Of the batch."""
        outcomes = self.problem.outcomes[self._batch]
        return [nodes.spectrum(k, each.kurtosis) for k, each in enumerate(outcomes)]

    def _hat(self) -> LanczosHat:
        """Ridge regression of the batch."""
        nodes, outcomes = self._nodes(), self.problem.y[:, self._batch]
        return self._iteration().cached("hat", lambda: LanczosHat(nodes, outcomes))

    def _for_batch(self, name: str, compute: Callable[[], list[T]]) -> T:
        """This outcome's entry of a list that is computed once for its batch."""
        return self.problem.cached(self._batch_key(name), compute)[self._column]

    def _batch_key(self, what: Hashable) -> Hashable:
        """As `_key`, for what the batch shares."""
        return what, self._batch.start, self.route, self.probes

    # Traces and the spectrum

    def traces(self) -> Traces:
        return self.spectrum().traces()

    def cheap_traces(self) -> Traces:
        # What is assumed of Σ is checked on differences that 15 probes would not resolve.
        if self.design.predictor_cov.is_assumed:
            return self.exact("passes").cheap_traces()
        return self.traces()

    def _kernel_products(self, whole: Design) -> Array:
        def compute() -> Array:
            y, probes = self.outcome.values, self.probes
            return hutchinson.ProbedKernels(whole, y, probes.count, probes.seed).moments().products

        return whole.cached(("kernel products", self.probes), compute)

    def spectrum(self) -> Spectrum:
        if self.design.kernel_count > 1:
            return self.rough_spectrum()  # Only the tests of signal weight the components equally.
        return self._for_batch("spectra", lambda: self._spectra(self._nodes()))

    def rough_spectrum(self) -> Spectrum:
        return self._for_batch("rough spectra", lambda: self._spectra(self._nodes(is_rough=True)))

    def _squares_of_shuffles(self, vectors: Array, rng: np.random.Generator) -> Array:
        nodes = self._nodes(is_rough=self.design.kernel_count > 1)
        return LanczosHat(nodes, self.problem.y[:, self._batch]).shuffled_squares(vectors, rng)

    def paired(self, other: Solver) -> tuple[Solver, Solver]:
        if other.problem is self.problem and self._batch.start <= other.place < self._batch.stop:
            return self, other
        problem = Problem(self.design, [self.outcome, other.outcome], None)
        return self.alike(problem, 0), self.alike(problem, 1)

    def _pooled_products(self, other: Solver, total: float) -> Array:
        nodes = self._nodes()
        along = nodes.projections(slice(0, _OUTCOMES_AT_ONCE))[0]
        products = along[:, self._column] * along[:, other.place - self._batch.start]
        return nodes.with_null(total - products.sum(), products)

    # Solves

    def least_squares(self) -> LeastSquares:
        return self.exact("gram").least_squares()

    def may_form_gram(self) -> bool:
        is_quick = self.design.scan.table.cost * self.design.width <= _QUICK_GRAM
        return self.route == "gram" or (is_quick and is_routine(self.design))

    def ridge_coefficients(self, penalty: float) -> Array:
        if self.design.predictor_cov.whitens:
            return self.unwhitened().ridge_coefficients(penalty)
        return self.design.transposed_times(self.dual_coefficients(penalty)[:, None])[:, 0]

    def ridge_coefficients_of(self, vectors: Array, penalty: float) -> Array:
        if self.design.predictor_cov.whitens:
            return self.unwhitened().ridge_coefficients_of(vectors, penalty)
        return self.design.transposed_times(self._solve(vectors, penalty))

    def best_ridge_coefficients(self) -> Array:
        return self.ridge_coefficients(self.out_of_sample().penalty)

    def dual_coefficients(self, penalty: float) -> Array:
        spaces = self._iteration().spaces(self._kernels())
        return lanczos.solved(spaces, penalty, self._own)[:, 0] / self.design.total_variance

    def dual_form(self, images: Array, squares: Array, penalty: float) -> Array:
        rest = squares - np.einsum("ij,ij->j", images, self._solve(images, penalty))
        return np.maximum(rest, 0) / (penalty * self.design.total_variance)

    def coefficient_cov(self, penalty: float) -> CoefficientCov:
        if self.design.predictor_cov.whitens:
            return self.unwhitened().coefficient_cov(penalty)
        form, leading = partial(self.dual_form, penalty=penalty), self._hat().leading_cov(penalty)
        return LanczosCov(*units_of(self.design.scan), self.design, form, leading)

    def _solve(self, vectors: Array, penalty: float) -> Array:
        """(XXᵀ + αI)⁻¹ vectors, for (rows, k) adjusted vectors."""
        solved = lanczos.solve(
            vectors, self._kernels(), self.design.fixed.basis, penalty, self._signs()
        )
        return solved / self.design.total_variance

    def likelihood(self) -> Likelihood:
        if self.design.width <= DENSE_WIDTH:
            return self.exact().likelihood()
        moments = self.cached("moments", self.kernel_moments)
        kernels = self._kernels(by_component=True)
        # What makes a spectrum's counts more exact would not be smooth in θ, so this takes more.
        return LanczosModel(self.design, self.outcome.values, self._signs(2), kernels, moments)

    def mixed_model(self) -> MixedModel:
        return self.exact().mixed_model()

    def correlated_model(self) -> CorrelatedModel:
        kernels = self._kernels(by_component=True)
        return LanczosCorrelatedModel(self.design, self.outcome.values, self._signs(), kernels)

    # Residuals

    def cross_validation(self) -> CrossValidation:
        if self.design.predictor_cov.whitens:
            return self.unwhitened().cross_validation()
        return self._for_batch("cross-validation", lambda: self._hat().cross_validate())

    def leave_one_out(self, penalty: float) -> tuple[Array, Array]:
        if self.design.predictor_cov.whitens:
            return self.unwhitened().leave_one_out(penalty)
        residuals, precisions = self._hat().leave_one_out(self._own, penalty)
        return residuals[:, 0], precisions

    def _folds(self) -> Folds:
        return LanczosFolds(self.design, self.outcome.values, self._kernels())

    def least_penalty(self) -> float:
        return float(self._hat().penalty_grid()[0])

    # Rows that might be dependent

    def neighbour_likeness(self, dependence: Dependence, trend: Array) -> tuple[float, float]:
        return neighbours.likeness(
            self.design, dependence, trend, self.cheap_traces(), by_gram=False
        )

    def is_cheap_to_decorrelate(self) -> bool:
        return not self.design.scan.table.is_sparse  # Whitening would fill in its zeros.

    # Related problems, and what has been computed

    def alike(self, problem: Problem, place: int = 0) -> "LanczosSolver":
        mixture = problem.design.mixture
        has_gram = self.design is (mixture.whole if mixture else problem.design)
        route = self.route if has_gram else "passes"
        return LanczosSolver(problem, place, route, self.probes, self._rule)

    def _key(self, name: str) -> Hashable:
        return name, self.place, self.route, self.probes

    def at_hand(self) -> Route:
        keys = map(self._batch_key, ("spectra", "rough spectra"))
        return "spectrum" if any(map(self.problem.known, keys)) else "passes"


def _origin(design: Design) -> Design:
    """The design that this one was reweighted or decorrelated from."""
    parent = design.mixture.whole if design.mixture else design.before_decorrelation
    return _origin(parent) if parent else design
