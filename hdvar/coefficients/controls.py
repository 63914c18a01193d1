"""The predictors that the debiased estimator fits one by one, under select=True.

Its error grows with what the other predictors explain of the outcome, and with what they explain of
the covariate. So it takes those that stand out for either, as double selection does. Unlike that,
it still allows for all the rest.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hdvar._support.numerics import Array
from hdvar.inputs.dataset import Dataset
from hdvar.problem import passes
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.problem import Design, Problem, with_selected
from hdvar.solvers.dense.forward_selection import ROWS_PER_SELECTED, strong_predictors
from hdvar.solvers.solver import Solver, unwhitened

_MOST_COVARIATES = 20  # More are mostly the levels of factors, and each would cost a search.
_DETERMINED_BELOW = 1e-5  # of a column's length


def with_controls(dataset: Dataset, given: Solver, selected: Solver) -> Solver:
    """A solver of the given rows with those predictors fixed. `selected` has the outcome's."""
    given = unwhitened(given)
    chosen = selected.design.selection
    design = given.design
    for_outcome = chosen.positions.tolist() if chosen else []

    def compute() -> Solver | None:
        for_covariates = design.cached("controls", lambda: _for_covariates(dataset, design))
        both = np.array(list(dict.fromkeys(for_outcome + for_covariates)), int)
        both = both[: design.n // ROWS_PER_SELECTED]
        if len(both) > len(for_outcome):
            problem = with_selected(design, given.outcome, _independent(design, both))
            # Some predictor must be left for the estimator's kernel.
            if problem.design.scan.squares.any():
                return given.alike(problem)
        if chosen and design.dependence:
            return given.alike(with_selected(design, given.outcome, chosen.positions))
        return selected if chosen else None

    return given.cached("controls", compute) or given


def _for_covariates(dataset: Dataset, design: Design) -> list[int]:
    """The predictors that stand out when each covariate is the outcome, and none is fixed."""
    if not 0 < len(dataset.covariate_labels) <= _MOST_COVARIATES:
        return []
    # A predictor that the covariates explain would pass for the one cause of some of them.
    positions = np.flatnonzero(design.scan.squares)
    first = int(design.fixed.intercept)
    scan = design.scan.subset(positions)
    squares = scan.squares + np.sum(scan.loadings[first:] ** 2, axis=0)
    scan = replace(scan, loadings=scan.loadings[:first], squares=squares)
    fixed = replace(design.fixed, basis=design.fixed.basis[:, :first])
    outcomes = []
    for values, label in zip(dataset.covariates.T, dataset.covariate_labels, strict=True):
        with suppress(ValueError):  # for a constant
            outcomes.append(fixed.adjust(values, label))
    if not outcomes:
        return []
    problem = Problem(Design(scan, fixed, design.all_labels), outcomes, None)
    chosen = [strong_predictors(problem, place) for place in range(len(outcomes))]
    return positions[np.concatenate(chosen)].tolist()


def _independent(design: Design, positions: Array) -> Array:
    """The positions, without any that would complete a set which determines a covariate."""
    columns = project_out(design.fixed.basis, passes.load(design.scan.subset(positions)))
    columns /= np.linalg.norm(columns, axis=0)
    return positions[np.abs(np.diag(np.linalg.qr(columns, mode="r"))) > _DETERMINED_BELOW]
