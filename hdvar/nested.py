"""Comparing the results of nested models."""

from typing import Any

import pandas as pd

from hdvar.fitting.nested import compare_nested
from hdvar.fitting.store import Source
from hdvar.report.frames import increments_frame
from hdvar.results import HighDimOLSResults


def anova(*results: Any, alpha: float = 0.05) -> pd.DataFrame:
    """What each of a sequence of nested models adds to the one before.

    Parameters
    ----------
    *results : HighDimOLSResults
        Fits by any method, from the smallest model to the largest. They need the same rows,
        outcome, covariates, weights, groups and time, and each must have all the predictors of
        the one before.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    DataFrame
        One row for each step, named after the predictors that it adds, with the columns of
        :meth:`HighDimOLSResults.drop1`.

    Examples
    --------
    >>> import hdvar
    >>> data = hdvar.simulate.independent(n=300, d=200).sample(seed=1)
    >>> small, large = (hdvar.HighDimOLS.from_formula(f, data).fit() for f in ("y ~ x1", "y ~ ."))
    >>> bool(hdvar.anova(small, large)["pvalue"].iloc[0] < 0.01)
    True
    """
    if len(results) < 2:
        raise TypeError(
            "anova needs two or more nested fits. For the components of one, use drop1()."
        )
    models = list(map(_source, results))
    return increments_frame(
        compare_nested(models), models[-1].given.outcome.variance, alpha, "added"
    )


def _source(results: Any) -> Source:
    if not isinstance(results, HighDimOLSResults):
        raise TypeError(
            f"anova compares results of HighDimOLS, and not a {type(results).__name__}. Pass each "
            "model's fit()."
        )
    if results._fit.source is None:
        raise ValueError(
            "A result that was loaded, or had its data removed, cannot be compared. Fit it again."
        )
    return results._fit.source
