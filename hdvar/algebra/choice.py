"""Which solver a fit gets, and whether memory will hold its work."""

from hdvar.algebra import eigen, gram, henderson
from hdvar.algebra.henderson_solver import HendersonSolver
from hdvar.algebra.solver import Probes, RandomizedSolver, Route, Solver, is_routine
from hdvar.design.problem import Problem

# Past this width of the Gram matrix, a fit that Henderson's equations can do is not decomposed.
HENDERSON_WIDTH = 1000


def choose_solver(
    problem: Problem, place: int, needs: Route, check: bool | str, probes: Probes | None
) -> Solver:
    """The solver for a problem's outcome number `place`. The checks want the spectrum."""
    if needs == "likelihood":
        design = problem.design
        if check != "always" and design.width > HENDERSON_WIDTH and henderson.applies(design):
            return HendersonSolver(problem, place)
        needs = "spectrum"
    route = "spectrum" if check == "always" or (check and is_routine(problem.design)) else needs
    if probes:
        return RandomizedSolver(problem, place, route, probes)
    return Solver(problem, place, route)


def require_room(width: int, kernel_count: int, needs: Route, check: bool | str) -> None:
    """Refuse what will not fit before a long first pass over X, and not after it."""
    if needs in ("likelihood", "spectrum") or check == "always":
        matrices: float = eigen.MATRICES_NEEDED
    elif needs == "gram":
        matrices = gram.MATRICES_NEEDED
    else:
        return
    gram.require_room(
        width, gram.matrices_for_components(kernel_count) if kernel_count > 1 else matrices
    )
