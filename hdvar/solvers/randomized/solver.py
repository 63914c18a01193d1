"""A Solver that decomposes nothing, and needs X only for its products with a few vectors."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property, lru_cache, partial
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
from hdvar.solvers.dense.solver import exact
from hdvar.solvers.likelihood import Likelihood, MomentEquations
from hdvar.solvers.randomized import hutchinson, lanczos
from hdvar.solvers.randomized.folds import LanczosFolds
from hdvar.solvers.randomized.kernel_products import KernelProducts
from hdvar.solvers.randomized.lanczos import Iteration, KrylovSpace
from hdvar.solvers.randomized.likelihoods import LanczosCorrelatedModel, LanczosModel
from hdvar.solvers.randomized.quadrature import Nodes
from hdvar.solvers.randomized.ridge import LanczosCov, LanczosHat
from hdvar.solvers.route import Cost, Route, StoppingRule, Work
from hdvar.solvers.solver import Solver, least_component_eigenvalue, unwhitened
from hdvar.solvers.statistics import (
    CrossValidation,
    Eigenbasis,
    LeastSquares,
    PairSpectrum,
    Spectrum,
    Traces,
)

T = TypeVar("T")
# The work between two passes grows with the square of the block's width.
_OUTCOMES_AT_ONCE = 49
# This kept debiased coefficients within a third of a standard error of the exact ones.
_BASIS_TOLERANCE = 2e-4


class LanczosSolver(Solver):
    """A solver whose spectrum is a quadrature. Outcomes come in batches, which share the passes.

    Where the fit includes the Gram matrix, that stands in for X.
    """

    def __init__(self, problem: Problem, place: int, route: Route, rule: StoppingRule) -> None:
        assert route.probes is not None
        self._probes = route.probes.with_whole_seed
        super().__init__(problem, place, replace(route, probes=self._probes))
        self._rule = rule
        self._column = place % _OUTCOMES_AT_ONCE
        self._batch = slice(place - self._column, place - self._column + _OUTCOMES_AT_ONCE)
        self._own = slice(self._column, self._column + 1)
        # The ridge path does not converge from one side, so two values may agree by chance.
        self._window = 3 if route.has_rough_path else 4
        # Related designs keep only the latest iteration between them, as it is large.
        self._latest: dict[Any, Iteration] = _origin(self.design).cached("iteration", dict)

    def cost(self, work: Work) -> Cost:
        if work in ("solves", "spectrum") or (work == "gram" and self._route.includes == "gram"):
            return Cost.INCLUDED
        if work == "eigenbasis":
            is_one_block = self.design.fixed.basis.shape[1] <= _OUTCOMES_AT_ONCE
            return Cost.CHEAP if is_one_block or self._route.has_small_kernels else Cost.COSTLY
        if work == "checks":
            keys = map(self._batch_key, ("spectra", "rough spectra"))
            return Cost.AT_HAND if any(map(self.problem.known, keys)) else Cost.COSTLY
        if work == "decorrelation":
            # Whitening would fill in the zeros of a sparse X.
            return Cost.COSTLY if self.design.scan.table.is_sparse else Cost.CHEAP
        is_quick = work in ("gram", "decompositions") and self._route.has_quick_gram
        return Cost.CHEAP if is_quick else Cost.COSTLY

    # The iteration

    def _kernels(self, by_component: bool = False) -> KernelProducts:
        """The products with X's one kernel, or with those of its components."""
        return KernelProducts(self.design, by_component, self._route.includes == "gram")

    def _signs(self, blocks: int = 1) -> Array:
        """The probes, or as many as fill that many blocks beside an outcome."""
        count = blocks * (self._probes.count + 1) - 1
        return lanczos.signs(len(self.outcome.values), count, self._probes.seed)

    def _iteration(self) -> Iteration:
        """The iteration that starts from the batch's outcomes, and then the probes."""
        key = self.problem, self._batch.start, self._route.includes, self._probes
        if (iteration := self._latest.get(key)) is None:
            self._latest.clear()
            start = np.column_stack([self.problem.y[:, self._batch], self._signs()])
            iteration = self._latest[key] = Iteration(
                KrylovSpace.of(start, self.design.fixed.basis)
            )
        return iteration

    def _nodes(self, is_rough: bool = False) -> Nodes:
        """The nodes at the first checkpoint where every outcome of the batch meets the stopping
        rule.
        """
        iteration = self._iteration()
        window = 2 if is_rough else self._window

        def compute() -> Nodes:
            least = None if is_rough else least_component_eigenvalue(self)

            @lru_cache(maxsize=1)
            def nodes(space: KrylovSpace) -> Nodes:
                return Nodes.of(self.design, space, self._probes.count)

            def measure(space: KrylovSpace) -> Any:
                return np.hstack([self._rule(each, least) for each in self._spectra(nodes(space))])

            space, is_settled = lanczos.until_settled(
                iteration.spaces(self._kernels()), measure, window
            )
            return replace(nodes(space), is_settled=is_settled)

        return iteration.cached(("nodes", window), compute)

    def _spectra(self, nodes: Nodes) -> list[Spectrum]:
        """The spectrum of each outcome of the batch."""
        outcomes = self.problem.outcomes[self._batch]
        return [nodes.spectrum(k, each.kurtosis) for k, each in enumerate(outcomes)]

    def _hat(self) -> LanczosHat:
        """Ridge regression of the batch."""
        nodes = self._nodes()
        outcomes = self.problem.y[:, self._batch]
        return self._iteration().cached(("hat", self._window), lambda: LanczosHat(nodes, outcomes))

    def _for_batch(self, name: str, compute: Callable[[], list[T]]) -> T:
        """This outcome's entry of a list that is computed once for its batch."""
        return self.problem.cached(self._batch_key(name), compute)[self._column]

    def _batch_key(self, what: Hashable) -> Hashable:
        """The key of a cached value that the batch shares."""
        return what, self._batch.start, self._route.includes, self._probes, self._window

    # Traces and the spectrum

    def traces(self, rough: bool = False) -> Traces:
        # What is assumed of Σ is checked on differences that 15 probes would not resolve.
        if rough and self.design.predictor_cov.is_assumed:
            return exact(self, "passes").traces(rough)
        return self.spectrum().traces()

    def spectrum(self, rough: bool = False) -> Spectrum:
        # Only the tests of signal weight the components equally.
        rough = rough or self.design.kernel_count > 1
        name = "rough spectra" if rough else "spectra"
        return self._for_batch(name, lambda: self._spectra(self._nodes(rough)))

    def squares_of(self, shuffles: Array, rng: np.random.Generator) -> Array:
        nodes = self._nodes(is_rough=self.design.kernel_count > 1)
        return LanczosHat(nodes, self.problem.y[:, self._batch]).shuffled_squares(shuffles, rng)

    def paired(self, other: Solver) -> tuple[Solver, Solver]:
        if other.problem is self.problem and self._batch.start <= other.place < self._batch.stop:
            return self, other
        problem = Problem(self.design, [self.outcome, other.outcome], None)
        return self.alike(problem, 0), self.alike(problem, 1)

    def pair_spectrum(self, other: Solver) -> PairSpectrum:
        nodes = self._nodes()
        along = nodes.projections(slice(0, _OUTCOMES_AT_ONCE))[0]
        products = along[:, self._column] * along[:, other.place - self._batch.start]
        null = float(self.outcome.values @ other.outcome.values) - products.sum()
        return PairSpectrum.of(self.spectrum(), other.spectrum(), nodes.with_null(null, products))

    def eigenbasis(self, combinations: Any) -> Eigenbasis:
        """Ritz vectors, from a space that can solve at a small share of the median eigenvalue.

        For a tall X the least penalties matter most, and its null space is kept out of the probes.
        """
        design = self.design
        images = design.images(combinations)
        penalty = self.spectrum().median_positive / (10 if design.wide else 100)
        probes = self._signs()[:, images.shape[1] - 1 :]
        if not design.wide and probes.size:
            probes = design.images(design.transposed_times(probes))
        start = np.hstack([images, probes])
        spaces = Iteration(KrylovSpace.of(start, self.design.fixed.basis)).spaces(self._kernels())
        space = lanczos.until_solved(spaces, penalty, slice(images.shape[1]), _BASIS_TOLERANCE)
        values, vectors = space.ritz
        positive = space.ritz[0] > 0
        coordinates = space.rotated[positive, : images.shape[1]] / self.design.total_variance**0.5
        return Eigenbasis(
            values[positive], coordinates, lambda c: space.vectors(vectors[:, positive] @ c)
        )

    # Several variances

    def kernel_products(self) -> Array:
        whole = self.design.mixture.whole if self.design.mixture else self.design
        key = "kernel products", self._probes
        return whole.cached(key, lambda: self.moment_equations().moments().products)

    def moment_equations(self) -> MomentEquations:
        return self._probed_kernels

    @cached_property
    def _probed_kernels(self) -> hutchinson.ProbedKernels:
        """The components' kernels times the probes."""
        whole = self.design.mixture.whole if self.design.mixture else self.design
        return hutchinson.ProbedKernels(whole, self.outcome.values, self._probes)

    def likelihood(self) -> Likelihood:
        if self._route.has_small_kernels:
            return exact(self).likelihood()
        moments = self.cached("moments", lambda: self._probed_kernels.moments())
        kernels = self._kernels(by_component=True)
        # What makes a spectrum's counts more exact would not be smooth in θ, so this takes more.
        return LanczosModel(self.design, self.outcome.values, self._signs(2), kernels, moments)

    def mixed_model(self) -> MixedModel:
        return exact(self).mixed_model()

    def correlated_model(self, dependence: Dependence) -> CorrelatedModel:
        kernels = self._kernels(by_component=True)
        return LanczosCorrelatedModel(self.design, self.outcome.values, self._signs(), kernels)

    # Regressions

    def least_squares(self) -> LeastSquares:
        return exact(self, "gram").least_squares()

    def coefficients(self, penalty: float | None, outcomes: Array | None = None) -> Array:
        if self.design.predictor_cov.whitens:
            return unwhitened(self).coefficients(penalty, outcomes)
        penalty = penalty or self.out_of_sample().penalty
        if outcomes is None:
            return self.design.transposed_times(self.dual_coefficients(penalty)[:, None])[:, 0]
        return self.design.transposed_times(self._solve(outcomes, penalty))

    def dual_coefficients(self, penalty: float) -> Array:
        spaces = self._iteration().spaces(self._kernels())
        return lanczos.solved(spaces, penalty, self._own)[:, 0] / self.design.total_variance

    def dual_form(self, images: Array, squares: Array, penalty: float) -> Array:
        # A solve by passes for each of a kernel's samples would cost more than factoring it did.
        return exact(self).dual_form(images, squares, penalty)

    def _solved_form(self, images: Array, squares: Array, penalty: float) -> Array:
        """`dual_form`, by a solve for each vector."""
        rest = squares - np.einsum("ij,ij->j", images, self._solve(images, penalty))
        return np.maximum(rest, 0) / (penalty * self.design.total_variance)

    def coefficient_cov(self, penalty: float) -> CoefficientCov:
        if self.design.predictor_cov.whitens:
            return unwhitened(self).coefficient_cov(penalty)
        form = partial(self._solved_form, penalty=penalty)
        times = partial(self._cov_times, penalty=penalty)
        leading = self._hat().leading_cov(penalty)
        return LanczosCov(*units_of(self.design.scan), self.design, form, leading, times)

    def _cov_times(self, vectors: Array, penalty: float) -> Array:
        """(XᵀX + αI)⁻¹v = {v - Xᵀ(XXᵀ + αI)⁻¹Xv}/α, for (d, k) vectors v."""
        fitted = self.coefficients(penalty, self.design.images(vectors))
        return (vectors - fitted) / (penalty * self.design.total_variance)

    def _solve(self, vectors: Array, penalty: float) -> Array:
        """(XXᵀ + αI)⁻¹ vectors, for (rows, k) adjusted vectors."""
        solved = lanczos.solve(
            vectors, self._kernels(), self.design.fixed.basis, penalty, self._signs()
        )
        return solved / self.design.total_variance

    # Residuals

    def cross_validation(self) -> CrossValidation:
        if self.design.predictor_cov.whitens:
            return unwhitened(self).cross_validation()
        return self._for_batch("cross-validation", lambda: self._hat().cross_validate())

    def leave_one_out(self, penalty: float) -> tuple[Array, Array]:
        if self.design.predictor_cov.whitens:
            return unwhitened(self).leave_one_out(penalty)
        residuals, precisions = self._hat().leave_one_out(self._own, penalty)
        return residuals[:, 0], precisions

    def folds(self) -> Folds:
        return LanczosFolds(self.design, self.outcome.values, self._kernels())

    def least_penalty(self) -> float:
        return float(self._hat().penalty_grid()[0])

    # Rows that might be dependent

    def neighbour_likeness(self, dependence: Dependence, trend: Array) -> tuple[float, float]:
        return neighbours.likeness(
            self.design, dependence, trend, self.traces(rough=True), by_gram=False
        )

    # Related problems

    def alike(self, problem: Problem, place: int = 0) -> "LanczosSolver":
        mixture = problem.design.mixture
        has_gram = self.design is (mixture.whole if mixture else problem.design)
        route = self._route if has_gram else replace(self._route, includes="passes")
        return LanczosSolver(problem, place, route, self._rule)

    def _key(self, name: str) -> Hashable:
        return name, self.place, self._route.includes, self._probes, self._window


def _origin(design: Design) -> Design:
    """The design that this one was reweighted or decorrelated from."""
    parent = design.mixture.whole if design.mixture else design.before_decorrelation
    return _origin(parent) if parent else design
