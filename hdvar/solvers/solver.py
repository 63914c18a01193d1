"""The one seam between the methods and the algebra.

A method asks a Solver for traces, a spectrum, a solve or leave-one-out residuals, and never
learns where they come from. `choice.choose_solver` decides that from the fit's arguments alone.
Two routes to a statistic differ by rounding, so what happens to be computed already has no say.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, TypeVar

import numpy as np

from hdvar._support import memory
from hdvar._support.caching import cached
from hdvar._support.numerics import EPSILON, Array
from hdvar.problem.fixed_effects import Outcome, project_out
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.problem import Design, Problem, decorrelated, outcomes_per_problem
from hdvar.solvers.coefficient_cov import CoefficientCov, DualCov, SpectralCov, units_of
from hdvar.solvers.dense import (
    cross_validation,
    eigen,
    gram,
    least_squares,
    mixed_model,
    neighbours,
)
from hdvar.solvers.dense.bivariate_model import BivariateModel
from hdvar.solvers.dense.correlated_noise import CorrelatedModel, correlated_model
from hdvar.solvers.dense.leave_blocks_out import DenseFolds, Folds
from hdvar.solvers.dense.leave_one_out import HatMatrix, predictable
from hdvar.solvers.dense.mixed_model import MixedModel, QuadraticForm
from hdvar.solvers.henderson import equations
from hdvar.solvers.henderson.likelihood import HendersonModel
from hdvar.solvers.randomized import hutchinson
from hdvar.solvers.randomized.likelihoods import LanczosModel
from hdvar.solvers.statistics import (
    CrossValidation,
    KernelMoments,
    LeastSquares,
    PairSpectrum,
    Spectrum,
    Traces,
)

T = TypeVar("T")
# The costliest thing that a fit computes: passes over X, the Gram matrix, or its eigenvalues.
# A "likelihood" comes from Henderson's equations where they are much the cheaper way.
Route = Literal["passes", "gram", "likelihood", "spectrum"]
Likelihood = MixedModel | HendersonModel | LanczosModel

# Past this width of the Gram matrix, a decomposition is made only on request.
ROUTINE_WIDTH = 5000
# Beside an outcome, 15 make a block of 16, which is what the kernels for packed calls take.
HUTCHINSON_PROBES, LANCZOS_PROBES = 64, 15


@dataclass(frozen=True)
class Probes:
    count: int
    seed: Any

    @cached_property
    def with_whole_seed(self) -> "Probes":
        """With a seed that gives the same probes each time. A generator is asked for one, once."""
        if isinstance(self.seed, int):
            return self
        if isinstance(self.seed, np.integer):
            return Probes(self.count, int(self.seed))
        return Probes(self.count, int(np.random.default_rng(self.seed).integers(2**31)))


@cached
def is_routine(design: Design) -> bool:
    """Whether a decomposition is cheap enough to be made unasked."""
    matrices: float = eigen.MATRICES_NEEDED * (2 if design.predictor_cov.whitens else 1)
    if design.components:
        matrices = gram.matrices_for_components(design.kernel_count)
    return design.width <= ROUTINE_WIDTH and memory.fits(matrices * 8 * design.width**2)


class Solver:
    """Exact answers about one outcome of a problem, from dense matrices."""

    probes: Probes | None = None

    def __init__(self, problem: Problem, place: int = 0, route: Route = "spectrum") -> None:
        self.problem, self.place, self.route = problem, place, route
        self.design, self.outcome = problem.design, problem.outcomes[place]
        self.n, self.d = self.design.n, self.design.d

    @property
    def has_spectrum(self) -> bool:
        """Whether this fit takes the spectrum in any case, so that it costs nothing to ask."""
        return self.route == "spectrum"

    @property
    def has_residuals(self) -> bool:
        """The same, for least squares and the leave-one-out residuals."""
        return self.route in ("likelihood", "spectrum")

    # Traces

    def cross_moment(self) -> float:
        """The paper's T₂ = ‖Xᵀy‖²/n². Its T₁ is 1."""
        return float(self.problem.cross_norms()[self.place]) / self.n**2

    def traces(self) -> Traces:
        """tr((XᵀX)ᵏ) for k = 1, 2, 3."""
        return self.spectrum().traces() if self.has_spectrum else gram.traces(self.design)

    def cheap_traces(self) -> Traces:
        """The same, with no Gram matrix unless the spectrum is taken anyway."""
        if self.has_spectrum:
            return self.spectrum().traces()
        return _probed_traces(self.design, Probes(HUTCHINSON_PROBES, 0))

    def kernel_moments(self) -> KernelMoments:
        """tr(KₖKₗ) and yᵀKₖy, for the components' kernels."""
        return self.mixed_model().moments()

    def sandwich(self, theta: Array) -> Array:
        """tr(KₖVKₗV), for V = ΣθₖKₖ."""
        return self.mixed_model().sandwich(theta)

    # The spectrum

    def spectrum(self) -> Spectrum:
        """The eigenvalues ℓ, and the outcome's squared projections z²."""
        return self.cached("spectrum", self._spectrum)

    def rough_spectrum(self) -> Spectrum:
        """One that needs to be exact enough for REML alone."""
        return self.spectrum()

    def _spectrum(self) -> Spectrum:
        """In a nearly perfect fit subtraction leaves the null space's z² no digits, and QR does."""
        found = eigen.eigenspaces(self.design).spectrum(self._coordinates(), self.outcome.kurtosis)
        if not found.null_count or found.squares[0] > 1e-6 * found.n:
            return found
        exact = least_squares.by_qr(self.problem)[self.place]
        if not exact.df_resid:
            return found
        null = found.null_count * max(exact.rss / exact.df_resid, EPSILON**2)
        return replace(found, squares=np.append(null, found.squares[1:]))

    def _coordinates(self) -> Array:
        """This outcome's column of `eigen.coordinates`."""
        return eigen.coordinates(self.problem)[:, self.place]

    def shuffled_squares(self, count: int) -> Array:
        """The z² of `count` shuffles of the adjusted outcome, of shape (count, eigenspaces)."""
        design, y, rng, found = self.design, self.outcome.values, np.random.default_rng(0), []
        # The shuffles start from an order that does not depend on the one that the rows came in.
        sums = design.times(design.transposed_times(y[:, None]))[:, 0]
        order = np.argsort(np.lexsort((sums.round(6), y.round(9))))
        step = outcomes_per_problem(len(y), len(design.scan.kept))
        for start in range(0, count, step):
            shuffled = rng.permuted(np.tile(np.sort(y), (min(step, count - start), 1)), axis=1)
            vectors = project_out(design.fixed.basis, shuffled[:, order].T)
            found.append(self._squares_of_shuffles(vectors, rng))
        return np.vstack(found).clip(0)

    def _squares_of_shuffles(self, vectors: Array, rng: np.random.Generator) -> Array:
        """For (rows, k) adjusted vectors. Only a solver that approximates them needs `rng`."""
        squares = eigen.coordinates(self._with_outcomes(vectors)).T ** 2
        return eigen.eigenspaces(self.design).pooled(squares, np.sum(vectors**2, axis=0))

    def _with_outcomes(self, vectors: Array) -> Problem:
        """For (rows, k) adjusted vectors in place of y."""
        return Problem(self.design, [Outcome(each, 1.0, 1.0) for each in vectors.T], None)

    def paired(self, other: "Solver") -> tuple["Solver", "Solver"]:
        """For this outcome and another on the same design, with spectra on the same eigenspaces."""
        return self, other

    def _pooled_products(self, other: "Solver", total: float) -> Array:
        """Σzz' over each eigenspace, given yᵀy'."""
        products = self._coordinates() * other._coordinates()
        return eigen.eigenspaces(self.design).pooled(products, total)

    def pair_spectrum(self, other: "Solver") -> PairSpectrum:
        """Σzzᵀ over each eigenspace, for two solvers that are `paired`."""
        both = self._pooled_products(other, float(self.outcome.values @ other.outcome.values))
        scatter = np.array([[self.spectrum().squares, both], [both, other.spectrum().squares]])
        return PairSpectrum(self.spectrum(), scatter.transpose(2, 0, 1))

    def least_component_eigenvalue(self) -> float:
        """For a mixture of components, the least √m₂ of any, in units of ℓ. Otherwise infinite."""
        if (mixture := self.design.mixture) is None:
            return np.inf
        n, sizes, weights = self.n, mixture.whole.component_sizes, mixture.weights
        variances = np.diag(self._kernel_products(mixture.whole))[1:] / n - 1
        sphericities = np.maximum(sizes * n * variances / ((n - 1) * (n + 2)), 1.0)
        return float(
            (weights / weights.sum() * n / sizes * np.sqrt(sphericities))[weights > 0].min()
        )

    def _kernel_products(self, whole: Design) -> Array:
        """tr(KₖKₗ), for the design that this one is a mixture of."""
        return mixed_model.kernel_products(whole)

    # Solves

    def may_form_gram(self) -> bool:
        """Whether what needs the Gram matrix, such as least squares, may be computed unasked."""
        return self.route != "passes" or is_routine(self.design)

    def least_squares(self) -> LeastSquares:
        """The rank of X, and min ‖y - Xβ‖²."""
        if self.has_spectrum:
            found = least_squares.from_spectrum(self.spectrum())
        else:
            found = least_squares.by_cholesky(self.problem)[self.place]
        return found or least_squares.by_qr(self.problem)[self.place]

    def least_squares_coefficients(self) -> Array:
        """The shortest β that minimizes ‖y - Xβ‖², of shape (d,)."""
        rank = self.least_squares().rank
        compute = partial(least_squares.coefficients, self.design, self.problem.y, rank)
        return self.problem.cached(("least-squares coefficients", rank), compute)[:, self.place]

    def ridge_coefficients(self, penalty: float) -> Array:
        """(XᵀX + αI)⁻¹Xᵀy, of shape (d,). A penalty α is in units of XXᵀ's mean eigenvalue."""
        return HatMatrix(self.problem).coefficients(np.array([self.place]), penalty)[:, 0]

    def ridge_coefficients_of(self, vectors: Array, penalty: float) -> Array:
        """The same for (rows, k) adjusted vectors in place of y, of shape (d, k)."""
        hat = HatMatrix(self._with_outcomes(vectors))
        return hat.coefficients(np.arange(vectors.shape[1]), penalty)

    def best_ridge_coefficients(self) -> Array:
        """`ridge_coefficients` at the penalty of `out_of_sample`. Outcomes share the pass."""
        if len(self.problem.outcomes) == 1 or self.design.fixed.noise.corr:
            return self.ridge_coefficients(self.out_of_sample().penalty)
        return cross_validation.best_coefficients(self.problem)[:, self.place]

    def dual_coefficients(self, penalty: float) -> Array:
        """The a for which β = Xᵀa, of shape (rows,). A penalty of 0 is for least squares."""
        return HatMatrix(self.problem).dual_coefficients(self.place, penalty)

    def dual_form(self, images: Array, squares: Array, penalty: float) -> Array:
        """xᵀ(XᵀX + αI)⁻¹x for vectors x that are known only by Xx, adjusted, and by ‖x‖²."""
        return HatMatrix(self.unwhitened()._with_outcomes(images)).dual_form(squares, penalty)

    def coefficient_cov(self, penalty: float) -> CoefficientCov:
        """Of ridge regression, or at a penalty of 0 of least squares."""
        if not penalty:
            return least_squares.coefficient_cov(self.design, self.least_squares().rank)
        units = units_of(self.design.scan)
        if self.design.wide:
            return DualCov(*units, self.design, partial(self.dual_form, penalty=penalty))
        hat = HatMatrix(self.problem)
        along = 1 / (np.append(hat.ell, 0.0) + penalty) / hat.mean_eigenvalue
        return SpectralCov(*units, hat.vectors, along[:-1], along[-1])

    def likelihood(self) -> Likelihood:
        """REML's deviance for V = ΣθₖKₖ, with its derivatives."""
        if equations.applies(self.design):
            return HendersonModel(self.design, self.problem.cross_products()[:, self.place])
        return self.mixed_model()

    def mixed_model(self) -> MixedModel:
        """Solves and determinants with V = ΣθₖKₖ."""
        if self.design.wide:
            return MixedModel.of_rows(self.design, self.outcome.values)
        # The kernels come first, so that a lack of room for them is found at once.
        mixed_model.kernels(self.design)
        return MixedModel.of_columns(self.design, self._coordinates(), self.spectrum())

    def bivariate_model(self, other: "Solver") -> BivariateModel:
        """The same with V = ΣGₖ ⊗ Kₖ, for this outcome and another on the same design."""
        cross = float(self.outcome.values @ other.outcome.values)
        return BivariateModel(self.mixed_model(), other.mixed_model(), cross)

    def correlated_model(self) -> CorrelatedModel:
        """Solves and determinants with V = R + ΣsₖKₖ, for any correlation R of the noise."""
        return correlated_model(self.design, self.outcome.values)

    def quadratic_form(self, part: "Solver", weights: Array) -> QuadraticForm:
        """Σwz² as a form in y, for the spectrum of a solver that `reweighted` gave."""
        return self.mixed_model().weighted_squares(part.problem, part.spectrum(), weights)

    # Leave-one-out residuals

    def cross_validation(self) -> CrossValidation:
        """Of ridge regression, at its best penalty."""
        return cross_validation.cross_validate(self.problem)[self.place]

    def leave_one_out(self, penalty: float) -> tuple[Array, Array]:
        """e, and its precisions Pᵢᵢ. e is NaN in a row that the covariates fit by itself."""
        places, penalties = np.array([self.place]), np.array([penalty])
        residuals, precisions = HatMatrix(self.problem).leave_one_out(places, penalties)
        return residuals[:, 0], precisions[:, 0]

    def out_of_sample(self) -> CrossValidation:
        """`cross_validation`, except that rows which share noise are left out together."""
        if self.design.fixed.noise.corr is None:
            return self.cross_validation()
        return self.cached("by block", lambda: self._folds().cross_validate())

    def out_of_sample_residuals(self, penalty: float) -> Array:
        """`leave_one_out` in the same way. The rows are weighted, but not decorrelated."""
        if self.design.fixed.noise.corr is None:
            return self.leave_one_out(penalty)[0]
        return self._folds().residuals_at(penalty)

    def out_of_sample_spread(self, penalty: float) -> tuple[Array, Array | None]:
        """The same residuals, with the v of `coefficient_cov` for each prediction, if known."""
        if self.design.fixed.noise.corr is None:
            residuals, precisions = self.leave_one_out(penalty)
            return residuals, 1 / np.where(precisions > 0, precisions, np.nan) - 1
        folds = self._folds()
        return folds.residuals_at(penalty), folds.variances(penalty)

    def _folds(self) -> Folds:
        """For noise that is correlated."""
        return DenseFolds(self.problem)

    def out_of_sample_error(self, penalty: float) -> float:
        """mean(e²) over the rows that can be predicted. It is NaN if rounding decides any e."""
        return float(np.mean(self.out_of_sample_residuals(penalty)[predictable(self.design)] ** 2))

    def least_penalty(self) -> float:
        """Below this the ridge fit no longer changes, or rounding takes over."""
        return float(cross_validation.usual_grid(HatMatrix(self.problem))[0])

    # Rows that might be dependent

    def neighbour_likeness(self, dependence: Dependence, trend: Array) -> tuple[float, float]:
        """tr(AK)/n for the rows that A links, and its z statistic, once a trend is removed."""
        traces, by_gram = self.cheap_traces(), self.design.wide
        return neighbours.likeness(self.design, dependence, trend, traces, by_gram)

    def is_cheap_to_decorrelate(self) -> bool:
        """Whether `decorrelated_spectrum` may be called unasked."""
        return self.has_spectrum and neighbours.is_cheap_to_decorrelate(self.design)

    def decorrelated_spectrum(self, corr: NoiseCorr) -> tuple[Spectrum, float, float]:
        """Of the whitened rows, with their T₁ over this one, and log|R| + log|QᵀR⁻¹Q|.

        All the outcomes share the decomposition, which is not kept.
        """

        def compute() -> tuple[Problem, float]:
            white = decorrelated(self.design, self.problem.outcomes, corr)
            basis = corr.whiten(self.design.fixed.basis)
            return white, corr.log_det + np.linalg.slogdet(basis.T @ basis)[1]

        problem, log_det = self.problem.cached(corr, compute)
        white = self.alike(problem, self.place)
        spectrum = white.rough_spectrum()
        white.release(shared=True)
        return spectrum, white.outcome.variance / self.outcome.variance, log_det

    # Related problems

    def exact(self, route: Route | None = None) -> "Solver":
        """For the same outcome with no probes, by default on the same route."""
        return Solver(self.problem, self.place, route or self.route)

    def alike(self, problem: Problem, place: int = 0) -> "Solver":
        """For a problem that was made from this one."""
        return Solver(problem, place, self.route)

    def unwhitened(self) -> "Solver":
        """With nothing assumed of Σ."""
        return self.alike(self.problem.unwhitened(), self.place)

    def reweighted(self, weights: Array, keep: bool = False) -> "Solver":
        """With the one kernel ΣwₖKₖ. With `keep`, later calls with these weights share its work."""
        build = partial(self.problem.reweighted, self.place, weights)
        if not keep:
            return self.alike(build())
        kept: dict[bytes, Problem] = self.cached("reweighted", dict)
        key = weights.tobytes()
        return self.alike(kept.get(key) or kept.setdefault(key, build()))

    def with_dependence(self, dependence: Dependence) -> "Solver":
        """As if the model had declared it."""
        scan = replace(self.design.scan, single=False)
        design = replace(self.design, scan=scan, dependence=dependence)
        return Solver(Problem(design, [self.outcome], None))

    def decorrelated(self, corr: NoiseCorr, beside: "Solver | None" = None) -> "Solver":
        """On rows that are independent if their correlation was R. It may hold a second outcome."""
        outcomes = [self.outcome, beside.outcome] if beside else [self.outcome]
        return self.alike(decorrelated(self.design, outcomes, corr))

    # What has been computed

    def cached(self, name: str, compute: Callable[[], T]) -> T:
        """Keep a value for every later fit of this outcome."""
        return self.problem.cached(self._key(name), compute)

    def known(self, name: str) -> Any:
        """That value if it has been computed, and otherwise None."""
        return self.problem.known(self._key(name))

    def _key(self, name: str) -> Hashable:
        """Solvers whose values differ by more than rounding keep them apart."""
        return name, self.place

    def at_hand(self) -> Route:
        """The costliest thing that is at hand, or is cheap enough to compute unasked."""
        if is_routine(self.design) or self.known("spectrum"):
            return "spectrum"
        return "gram" if self.design.known("gram") else "passes"

    def used_single_precision(self) -> bool | None:
        """False if this route tried float32 and fell back on double. None if it did not try."""
        if not self.design.scan.single or self.route == "passes":
            return None
        if self.has_spectrum:
            return eigen.decomposition(self.design).single
        return self.design.kernel_count > 1 or gram.gram(self.design).single

    def release(self, shared: bool) -> None:
        """Free the large matrices of this outcome, and with `shared` those of its design too."""
        kept = self.known("reweighted") or {}
        designs = [problem.design for problem in kept.values()]
        if whitened := self.known("decorrelated"):
            whitened[0].release(shared=True)
        if shared:
            designs += filter(None, [self.design, self.design.known("unwhitened")])
        for design in designs:
            design.forget(
                "gram",
                "decomposition",
                "eigenvectors",
                "iteration",
                "row_kernels",
                "_rotated_kernels",
            )


class RandomizedSolver(Solver):
    """Traces by random probes, from products with X alone. The rest is exact, if asked for."""

    probes: Probes

    def __init__(self, problem: Problem, place: int, route: Route, probes: Probes) -> None:
        super().__init__(problem, place, route)
        self.probes = probes

    def traces(self) -> Traces:
        return _probed_traces(self.design, self.probes)

    def kernel_moments(self) -> KernelMoments:
        return self._probed_kernels.moments()

    def sandwich(self, theta: Array) -> Array:
        return self._probed_kernels.sandwich(theta)

    @cached_property
    def _probed_kernels(self) -> hutchinson.ProbedKernels:
        """The moment equations and their covariance share one set of probes."""
        count, seed = self.probes.count, self.probes.seed
        return hutchinson.ProbedKernels(self.design, self.outcome.values, count, seed)


def _probed_traces(design: Design, probes: Probes) -> Traces:
    """Outcomes share them, unless the seed is a generator, which gives new probes each time."""
    compute = partial(hutchinson.traces, design, probes.count, probes.seed)
    return design.cached(probes, compute) if isinstance(probes.seed, int) else compute()
