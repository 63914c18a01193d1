"""A Solver for a problem whose fixed effects include predictors that the outcome selected.

A row that helped to select them would look easier to predict than a new row is. So each row is
predicted from the selection that was made without its fold, and from ridge regression of what that
selection leaves, with the row itself left out as usual.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hdvar._support.numerics import Array
from hdvar.problem.fixed_effects import Outcome
from hdvar.problem.problem import Problem, with_selected
from hdvar.solvers.dense import cross_validation, forward_selection
from hdvar.solvers.dense.forward_selection import Selected
from hdvar.solvers.dense.leave_blocks_out import DenseFolds, Folds
from hdvar.solvers.dense.leave_one_out import HatMatrix
from hdvar.solvers.dense.solver import DenseSolver
from hdvar.solvers.route import Route
from hdvar.solvers.solver import Solver
from hdvar.solvers.statistics import CrossValidation


def after_selection(solver: Solver) -> Solver:
    """A solver whose fixed effects include the predictors that stand out, if any does."""

    def compute() -> Solver | None:
        selected = forward_selection.select(solver.problem, solver.place)
        if not len(selected.positions):
            return None
        problem = with_selected(solver.design, solver.outcome, selected.positions)
        ratio = solver.outcome.scale / problem.outcomes[0].scale
        return SelectedSolver(problem, replace(solver._route, probes=None), selected, ratio)

    return solver.cached("selected", compute) or solver


class SelectedSolver(DenseSolver):
    """`ratio` takes the selection's remainders to the units of this outcome."""

    def __init__(self, problem: Problem, route: Route, selected: Selected, ratio: float) -> None:
        super().__init__(problem, 0, route)
        assert self.design.selection is not None
        self._selected = selected
        self._ratio = ratio
        self._whole = self.design.selection.whole
        # A penalty is relative to the mean eigenvalue, which the selected columns had a part in.
        self._unit = self.design.total_variance / self._whole.total_variance

    def _on_whole(self, outcomes: Array) -> Problem:
        """The problem of (rows, k) outcomes on the design that has no predictor selected."""
        return Problem(self._whole, [Outcome(each, 1.0, 1.0) for each in outcomes.T], None)

    @cached_property
    def _by_fold(self) -> Problem:
        """The problem whose outcomes are what each fold's selection leaves."""
        return self._on_whole(self._selected.remainders * self._ratio)

    def leave_one_out(self, penalty: float) -> tuple[Array, Array]:
        folds = self._selected.folds
        penalties = np.full(len(folds), penalty * self._unit)
        by_fold, precisions = HatMatrix(self._by_fold).leave_one_out(
            np.arange(len(folds)), penalties
        )
        residuals = np.empty(len(by_fold))
        for k, rows in enumerate(folds):
            residuals[rows] = by_fold[rows, k]
        return residuals, precisions[:, 0]

    def cross_validation(self) -> CrossValidation:
        def compute() -> CrossValidation:
            remainder = self._selected.remainder[:, None]
            # The search for a penalty takes an outcome's mean square to be 1.
            hat = HatMatrix(
                self._on_whole(remainder / np.sqrt(np.sum(remainder**2) / self._whole.n))
            )
            best = cross_validation.best_penalties(hat)
            penalty = best[0] / self._unit
            df = cross_validation.effective_df(hat, best)[0]
            residuals, precisions = self.leave_one_out(penalty)
            y = self.outcome.values
            return cross_validation.summarize(penalty, df, residuals, precisions, y)

        return self.cached("cross-validation", compute)

    def folds(self) -> Folds:
        return _SelectedFolds(self._by_fold, self._unit)

    def alike(self, problem: Problem, place: int = 0) -> Solver:
        if problem.design.selection is None:
            return super().alike(problem, place)
        return SelectedSolver(problem, self._route, self._selected, self._ratio)


class _SelectedFolds(DenseFolds):
    """Folds with selected predictors, whose penalties are 1/`unit` of the whole design's."""

    def __init__(self, by_fold: Problem, unit: float) -> None:
        super().__init__(by_fold, slice(None))
        self.grid = self.grid / unit
        self.ell = self.ell / unit
