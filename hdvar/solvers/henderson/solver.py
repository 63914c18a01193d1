"""A Solver that needs no Gram matrix, for random intercepts with many levels."""

import numpy as np
from scipy import optimize

from hdvar._support.numerics import Array
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.problem import Problem
from hdvar.solvers.coefficient_cov import CoefficientCov, units_of
from hdvar.solvers.dense import cross_validation
from hdvar.solvers.dense.solver import DenseSolver
from hdvar.solvers.henderson.equations import Equations
from hdvar.solvers.henderson.likelihood import HendersonModel
from hdvar.solvers.henderson.prediction_errors import HendersonCov
from hdvar.solvers.route import Cost, Route, Work
from hdvar.solvers.solver import Solver
from hdvar.solvers.statistics import CrossValidation, LeastSquares

_LEAST_PENALTY = 1e-6


class HendersonSolver(DenseSolver):
    """A solver whose solves and residuals come from Henderson's equations.

    The spectrum is exact, if asked for. Once it is reweighted, `model` is still of the whole.
    """

    def __init__(
        self, problem: Problem, place: int, route: Route, model: HendersonModel | None = None
    ) -> None:
        super().__init__(problem, place, route)
        self._model = model or HendersonModel(self.design, problem.cross_products()[:, place])

    def cost(self, work: Work) -> Cost:
        if work == "solves":
            return Cost.INCLUDED
        # Beside these equations, any decomposition is dear.
        return super().cost(work) if work == "gram" else Cost.COSTLY

    def reweighted(self, weights: Array, keep: bool = False, single: bool = False) -> Solver:
        problem = super().reweighted(weights, keep).problem
        return HendersonSolver(problem, 0, self._route, self._model)

    def least_squares(self) -> LeastSquares:
        return self.cached("henderson least squares", self._model.least_squares)

    def _equations(self, penalty: float) -> Equations:
        """The equations at V = αI + K, for this design's one kernel."""
        weights = self.design.mixture.weights if self.design.mixture else np.ones(1)
        return self._model.equations(np.append(penalty, weights / weights.sum()))

    def coefficients(self, penalty: float | None, outcomes: Array | None = None) -> Array:
        whole = self._model.design
        mixture = self.design.mixture
        cross = self._model.cross[:, None] if outcomes is None else whole.transposed_times(outcomes)
        blup, _ = self._equations(penalty or self.cross_validation().penalty).solve(cross)
        if mixture:
            blup = blup[mixture.positions] / mixture.factors[:, None]
        return blup[:, 0] if outcomes is None else blup

    def coefficient_cov(self, penalty: float) -> CoefficientCov:
        mixture = self.design.mixture
        positions = mixture.positions if mixture else np.arange(self.d)
        return HendersonCov(*units_of(self.design.scan), self._equations(penalty), positions)

    def _leave_one_out(self, penalty: float) -> tuple[Array, Array]:
        """e = Py/Pᵢᵢ, and the Pᵢᵢ."""
        equations = self._equations(penalty)
        whole = self._model.design
        signal = whole.times(equations.solve(self._model.cross[:, None])[0])[:, 0]
        precisions = np.where(whole.predictable(), equations.precisions(), np.nan)
        return project_out(whole.fixed.basis, self.outcome.values - signal) / precisions, precisions

    def leave_one_out(self, penalty: float) -> tuple[Array, Array]:
        known = self.problem.known(self._key("henderson best"))
        if known and known[0].penalty == penalty:
            return known[1].copy(), known[2]
        return self._leave_one_out(penalty)

    def least_penalty(self) -> float:
        return _LEAST_PENALTY

    def cross_validation(self) -> CrossValidation:
        """Leave one out at the penalty that generalized cross-validation picks, as for any very
        tall X.
        """

        def compute() -> tuple[CrossValidation, Array, Array]:
            best = optimize.minimize_scalar(
                lambda log: self._equations(np.exp(log)).generalized_error(self._model.cross),
                bounds=np.log([_LEAST_PENALTY, 1 / _LEAST_PENALTY]),
                method="bounded",
                options={"xatol": 0.1},
            )
            residuals, precisions = self._leave_one_out(penalty := np.exp(best.x))
            # tr P is no more than (tr P)²/tr P², and needs no further product.
            df = np.nansum(precisions)
            y = self.outcome.values
            summary = cross_validation.summarize(penalty, df, residuals, precisions, y)
            return summary, residuals, precisions

        return self.cached("henderson best", compute)[0]
