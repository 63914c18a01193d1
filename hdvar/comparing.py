"""Comparing the results of two or more fits."""

from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import memory, progress_bars, validation
from hdvar.exceptions import AssumptionWarning, warn
from hdvar.fitting.comparing import shared_rows
from hdvar.fitting.comparing.difference import of_different_rows, of_same_rows
from hdvar.fitting.comparing.nested import compare_nested
from hdvar.fitting.store import FitData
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
    models = list(map(_data_of, results))
    return increments_frame(
        compare_nested(models), models[-1].given.outcome.variance, alpha, "added"
    )


def difference(a: Any, b: Any, alpha: float = 0.05, *, paired: bool | None = None) -> pd.DataFrame:
    """By how much the noise, the signal and the share explained differ between two fits.

    Parameters
    ----------
    a, b : HighDimOLSResults
        Fits with no rows in common, such as those of two groups. Or fits of the same rows and
        outcome, with any two sets of predictors. Those need the same covariates, weights, groups
        and time.
    alpha : float
        One minus the confidence level.
    paired : bool, optional
        Whether the fits have the same rows. By default they are independent if they share no label
        of a row, and paired if they have the same outcome, with over ten distinct values.
        Otherwise you must say. Fits of different rows may share no label of ``groups``.

    Returns
    -------
    DataFrame
        The rows ``sigma2``, ``tau2`` and ``r2``, with the ``estimate`` of a less that of b, its
        ``std_err``, an interval from ``lower`` to ``upper``, and a ``pvalue``. The interval
        combines the two bounded intervals, and for the same rows allows for the covariance of the
        estimates. The p-value is the least ``alpha`` at which it leaves out 0, down to 3e-12.

    Warns
    -----
    AssumptionWarning
        If either fit failed its checks.

    Examples
    --------
    >>> import hdvar
    >>> data = hdvar.simulate.independent(n=400, d=100).sample(seed=1)
    >>> a, b = (hdvar.HighDimOLS.from_formula("y ~ .", data[k::2]).fit() for k in (0, 1))
    >>> bool(hdvar.difference(a, b).loc["r2", "pvalue"] > 0.05)
    True
    """
    alpha = validation.between(alpha, "alpha", 0, 1)
    paired = None if paired is None else validation.flag(paired, "paired")
    first, second = _data_of(a), _data_of(b)
    for name, results in (("first", a), ("second", b)):
        if np.isnan(results.bse["sigma2"]):
            raise ValueError(
                f'The {name} fit is by method="{results.method}", which gives no standard errors. '
                "Call fit() with no method."
            )
    with progress_bars.showing(first.progress), memory.guard():
        paired = shared_rows.are_paired(first, second, paired)
        change = (of_same_rows if paired else of_different_rows)(a._fit, b._fit)
    for name, results in (("first", a), ("second", b)):
        if results.diagnostics.passed is False:
            warn(
                f"Do not rely on this difference: the {name} fit failed its checks. Follow the "
                "advice in its summary, for both fits.",
                AssumptionWarning,
            )
    lower, upper = change.intervals(alpha).T
    columns = {
        "estimate": change.estimates,
        "std_err": change.errors,
        "lower": lower,
        "upper": upper,
        "pvalue": [change.pvalue(row) for row in range(3)],
    }
    return pd.DataFrame(columns, ["sigma2", "tau2", "r2"])


def _data_of(results: Any) -> FitData:
    if not isinstance(results, HighDimOLSResults):
        raise TypeError(
            f"Only results of HighDimOLS can be compared, and not a {type(results).__name__}. Pass "
            "each model's fit()."
        )
    if results._fit.data is None:
        raise ValueError(
            "A result that was loaded, or had its data removed, cannot be compared. Fit it again."
        )
    return results._fit.data
