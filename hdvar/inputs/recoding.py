"""Whether a covariate only recodes a column, as log(x) does, so that the dot leaves it out."""

import numpy as np
import pandas as pd

from hdvar.formula.column_types import as_numbers
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.variables import Numbers

_ROUNDING = 1e-9  # of a column's range


def is_one_to_one(evaluator: Evaluator, factor: int) -> bool:
    """Whether an expression in one column tells apart the same rows as that column.

    One number that is made from another must also be monotone in it, as x² and |x| have no ties
    in a sample of a continuous x.
    """
    ((label, column), *_) = evaluator.inputs(factor).items()
    rows = ~np.any(list(evaluator.gaps(factor).values()), axis=0)
    variable = evaluator.evaluate(factor, rows, rows, fill=False)
    rows &= ~variable.absent
    numbers = as_numbers(column, label)
    values = variable.values[rows] if isinstance(variable, Numbers) else variable.codes[rows, None]
    if numbers is None or not isinstance(variable, Numbers):
        codes = pd.factorize(column)[0][rows, None]
        distinct = (np.unique(each, axis=0) for each in (codes, values, np.hstack([codes, values])))
        return len(set(map(len, distinct))) == 1
    order = np.argsort(numbers[rows])
    with np.errstate(invalid="ignore"):
        gaps = np.diff(numbers[rows][order])
        steps = np.diff(values[order], axis=0)
        if (np.abs(steps[gaps == 0]) > _ROUNDING * np.ptp(values, axis=0)).any():
            return False
    steps = steps[gaps > _ROUNDING * gaps.sum()]
    if values.shape[1] > 1:
        return bool(steps.any(axis=1).all())
    return bool((steps > 0).all() or (steps < 0).all())
