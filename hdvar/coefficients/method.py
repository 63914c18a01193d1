"""What a method for coefficients declares, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass

from hdvar._support.numerics import Array
from hdvar.coefficients.table import CoefficientTable
from hdvar.inputs.dataset import Dataset
from hdvar.prediction.blup import Blup
from hdvar.solvers.solver import Solver


@dataclass(frozen=True)
class FittedModel:
    dataset: Dataset
    given: Solver  # of the rows as they were given
    solver: Solver  # of the decorrelated rows, with any selected predictors fixed
    is_least_squares: bool
    is_robust: bool
    select: bool
    most_df: float  # that estimating the noise's correlation leaves
    blup: Callable[[], Blup]
    left_out: Callable[[], Array]  # ridge regression's residuals, in the outcome's units


@dataclass(frozen=True)
class CoefficientMethod:
    name: str
    # From the columns' positions, and whether their correlations are wanted.
    estimate: Callable[[FittedModel, Array, bool], CoefficientTable]
    assumptions: str  # as they are printed with the table
    has_predictors: bool = True  # whether it gives their coefficients after any method of fitting
