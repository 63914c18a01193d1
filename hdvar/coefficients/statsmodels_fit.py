"""A least-squares fit made again by statsmodels, with the errors that `least_squares` gives."""

from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import memory
from hdvar.coefficients.sandwich import newey_west_lags
from hdvar.coefficients.targets import CoefficientColumns
from hdvar.exceptions import kernel_error
from hdvar.inputs.dataset import Dataset
from hdvar.problem.problem import Design

_COPIES = 5  # of X, that statsmodels makes in taking its pseudo-inverse


def by_statsmodels(dataset: Dataset, design: Design, is_robust: bool) -> Any:
    """Fit all the columns. A single series has its rows in the order of time."""
    from statsmodels.regression.linear_model import OLS, WLS  # which are slow to import

    if dataset.kernels:
        raise kernel_error("to_statsmodels()")
    columns = CoefficientColumns(dataset, design)
    table = design.scan.table
    rows, d = table.shape
    purpose = f"statsmodels' fit of {rows:,} x {d:,}"
    memory.require(_COPIES * 8 * rows * d, purpose, "Call coefficients() for its table.")
    # A pass shows that X is still what was fitted.
    design.times(np.zeros((d, 1)))
    values = np.hstack([columns.fixed_values, table.dense(slice(0, rows), slice(0, d))])

    order: Any = slice(None)
    options: dict[str, Any] = {"cov_type": "HC3"} if is_robust else {}
    if (dependence := dataset.dependence) and dependence.groups is not None:
        options = {"cov_type": "cluster", "cov_kwds": {"groups": dependence.groups}}
    elif dependence:
        order = dependence.order
        options = {"cov_type": "HAC", "cov_kwds": {"maxlags": newey_west_lags(rows)}}

    endog = dataset.by_row(dataset.outcome, dataset.outcome_name).iloc[order]
    exog = pd.DataFrame(values[order], endog.index, columns.labels)
    if dataset.weights is None:
        return OLS(endog, exog).fit(use_t=True, **options)
    return WLS(endog, exog, dataset.weights[order].copy()).fit(use_t=True, **options)
