"""Freeing the large matrices that solvers keep in a problem. They are made again if needed."""

from hdvar.problem.problem import Problem

_MATRICES = "gram decomposition eigenvectors iteration row_kernels _rotated_kernels".split()
_MATRICES += ["eigenbasis of groups", "folds", "left vectors"]


def release(problem: Problem, place: int, shared: bool) -> None:
    """Free the matrices of the outcome at `place`, and with `shared` those of its design too."""
    reweighted = problem.known(("reweighted", place)) or {}
    designs = [each.design for each in reweighted.values()]
    if whitened := problem.known(("decorrelated", place)):
        release(whitened[0].problem, whitened[0].place, shared=True)
    for name in ("selected", "controls"):
        if selected := problem.known((name, place)):
            release(selected.problem, selected.place, shared=True)
    if shared:
        designs += filter(None, [problem.design, problem.design.known("unwhitened")])
    for design in designs:
        design.forget(*_MATRICES)
