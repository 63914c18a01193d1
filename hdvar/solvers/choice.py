"""Which solver a fit gets, and whether memory will hold its work."""

from hdvar.problem.problem import Problem
from hdvar.solvers.dense import eigen, gram
from hdvar.solvers.henderson import equations
from hdvar.solvers.henderson.solver import HendersonSolver
from hdvar.solvers.randomized.solver import LanczosSolver, StoppingRule
from hdvar.solvers.solver import LANCZOS_PROBES, Probes, RandomizedSolver, Route, Solver, is_routine

# Past this width of the Gram matrix, a fit that Henderson's equations can do is not decomposed.
HENDERSON_WIDTH = 1000


def choose_solver(
    problem: Problem,
    place: int,
    needs: Route,
    check: bool | str,
    probes: Probes | None,
    rule: StoppingRule,
) -> Solver:
    """The solver for a problem's outcome number `place`. The checks want the spectrum."""
    if probes and needs in ("likelihood", "spectrum"):
        return LanczosSolver(problem, place, "passes", probes, rule)
    if needs == "likelihood":
        design = problem.design
        if check != "always" and design.width > HENDERSON_WIDTH and equations.applies(design):
            return HendersonSolver(problem, place)
        needs = "spectrum"
    route = "spectrum" if check == "always" or (check and is_routine(problem.design)) else needs
    if probes:
        return RandomizedSolver(problem, place, route, probes)
    return Solver(problem, place, route)


def choose_checker(solver: Solver, rule: StoppingRule) -> Solver:
    """The solver for a fit's checks. If the fit has no spectrum, they get a quadrature."""
    if solver.has_residuals:
        return solver
    probes = Probes(LANCZOS_PROBES, solver.probes.with_whole_seed.seed if solver.probes else 0)
    return LanczosSolver(solver.problem, solver.place, solver.route, probes, rule)


def choose_for_later(solver: Solver) -> Solver:
    """For what is asked of a result. That is exact, unless the estimate came from a quadrature."""
    return solver if isinstance(solver, LanczosSolver) else solver.exact()


def require_room(
    width: int, kernel_count: int, needs: Route, check: bool | str, probes: Probes | None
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
