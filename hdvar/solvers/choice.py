"""Which route a fit takes, and whether memory will hold its work. All is decided here."""

from dataclasses import replace

from hdvar._support import memory
from hdvar._support.caching import cached
from hdvar.problem.problem import Design, Problem
from hdvar.solvers.dense import eigen, gram
from hdvar.solvers.dense.solver import DenseSolver, exact
from hdvar.solvers.henderson.solver import HendersonSolver
from hdvar.solvers.randomized.solver import LanczosSolver
from hdvar.solvers.route import (
    FEWEST_RESIDUAL_DF,
    LANCZOS_PROBES,
    Cost,
    Needs,
    Probes,
    Route,
    StoppingRule,
)
from hdvar.solvers.solver import Solver

# Past this width of the Gram matrix, a decomposition is made only on request.
CHEAP_WIDTH = 5000
# Past this one, a fit that Henderson's equations can do is not decomposed.
HENDERSON_WIDTH = 1000
# With fewer levels than this, a decomposition of the whole Gram matrix is as quick as they are.
MANY_LEVELS = 200
# Up to this width, forming the components' kernels costs less than a search does in passes.
DENSE_WIDTH = 512
_MOST_ITERATED = 128  # vectors, past which an iteration costs more than a decomposition
COSTLY_PASS = 1e8  # entries of X, from which a randomized fit takes some seconds
QUICK_GRAM = 1e11  # multiplications, which take a second or two


def for_fit(
    problem: Problem,
    place: int,
    needs: Needs,
    check: bool | str,
    probes: Probes | None,
    rule: StoppingRule,
) -> Solver:
    """The solver for a problem's outcome number `place`. The checks want the spectrum."""
    design = problem.design
    route = _route(design, needs, probes)
    if probes and needs in ("likelihood", "spectrum"):
        # By X's shape alone, so that how it is stored changes no result.
        is_rough = needs == "likelihood" and has_costly_passes(design, probes)
        route = replace(route, includes="passes", has_rough_path=is_rough)
        return LanczosSolver(problem, place, route, rule)
    is_henderson = needs == "likelihood" and route.has_many_levels
    if is_henderson and check != "always" and design.width > HENDERSON_WIDTH:
        return HendersonSolver(problem, place, route)
    if needs == "likelihood" or check == "always" or (check and route.is_cheap_to_decompose):
        route = replace(route, includes="spectrum")
    return DenseSolver(problem, place, route)


def for_checks(solver: Solver, rule: StoppingRule) -> Solver:
    """The solver for a fit's checks. If the fit has no residuals, they get a quadrature."""
    if solver.cost("solves") is Cost.INCLUDED:
        return solver
    own = solver._route.probes
    route = replace(
        solver._route, probes=Probes(LANCZOS_PROBES, own.with_whole_seed.seed if own else 0)
    )
    return LanczosSolver(solver.problem, solver.place, route, rule)


def needs_probes(design: Design, needs: Needs) -> bool:
    """Whether an exact fit would decompose a matrix that is too large to do so unasked."""
    is_henderson = needs == "likelihood" and _has_many_levels(design)
    return not (is_henderson or _is_cheap_to_decompose(design))


def has_costly_passes(design: Design, probes: Probes | None) -> bool:
    """Whether a fit that needs the spectrum would be randomized, and take some seconds a pass."""
    is_randomized = probes is not None or not _is_cheap_to_decompose(design)
    return is_randomized and design.n * design.d >= COSTLY_PASS


def for_later(solver: Solver) -> Solver:
    """The solver for what is asked of a result. It drops probes that served only the traces."""
    return exact(solver) if type(solver) is DenseSolver else solver


def for_comparison(solver: Solver) -> Solver:
    """A solver on which every method can be fitted. A randomized fit's is randomized too."""
    return solver if isinstance(solver, LanczosSolver) else exact(solver, "spectrum")


def for_coefficients(solver: Solver, count: int) -> Solver:
    """The solver for that many debiased coefficients. An iteration serves only a few."""
    is_few = count <= _MOST_ITERATED and not solver._route.has_small_kernels
    return solver if isinstance(solver, LanczosSolver) and is_few else exact(solver, "spectrum")


def for_part(solver: Solver, problem: Problem) -> Solver:
    """The solver for some of a problem's columns, which may be few enough to decompose."""
    is_iterated = isinstance(solver, LanczosSolver) and problem.design.width > DENSE_WIDTH
    return solver.alike(problem) if is_iterated else for_exact_fit(problem)


def for_eigenvectors(solver: Solver) -> Solver:
    """A solver that has every eigenvector, whichever route the fit took."""
    return exact(solver, "spectrum")


def for_exact_fit(problem: Problem, place: int = 0) -> Solver:
    """The solver for work that no quadrature serves, or that is known to be small."""
    return DenseSolver(problem, place, _route(problem.design, "spectrum", None))


def _route(design: Design, includes: Needs, probes: Probes | None) -> Route:
    """The route with these needs, and with what the design's size allows."""
    is_cheap_to_decompose = _is_cheap_to_decompose(design)
    return Route(
        includes,
        probes,
        is_cheap_to_decompose,
        has_many_levels=_has_many_levels(design),
        has_quick_gram=is_cheap_to_decompose
        and design.scan.table.cost * design.width <= QUICK_GRAM,
        has_small_kernels=design.width <= DENSE_WIDTH,
    )


@cached
def _is_cheap_to_decompose(design: Design) -> bool:
    """Whether a decomposition is cheap enough to be made unasked."""
    matrices: float = eigen.MATRICES_NEEDED * (2 if design.predictor_cov.whitens else 1)
    if design.components:
        matrices = gram.matrices_for_components(design.kernel_count)
    return design.width <= CHEAP_WIDTH and memory.fits(matrices * 8 * design.width**2)


def _has_many_levels(design: Design) -> bool:
    """Whether a random intercept has many levels, on enough independent rows to show σ²."""
    if not design.components or design.dependence or design.fixed.noise.corr:
        return False
    levels = design.component_sizes * design.components.random
    fewest_df = max(design.d - levels.sum(), FEWEST_RESIDUAL_DF)
    return levels.max() >= MANY_LEVELS and design.n - design.d >= fewest_df


def require_room(
    width: int, kernel_count: int, needs: Needs, check: bool | str, probes: Probes | None
) -> None:
    """Refuse what will not fit before a long first pass over X, and not after it."""
    if probes and needs != "passes":
        return
    if needs in ("likelihood", "spectrum") or check == "always":
        matrices: float = eigen.MATRICES_NEEDED
    elif needs == "gram":
        matrices = gram.MATRICES_NEEDED
    else:
        return
    gram.require_room(
        width, gram.matrices_for_components(kernel_count) if kernel_count > 1 else matrices
    )
