"""The least-squares estimates, as users see them."""

from dataclasses import replace

import pandas as pd

from hdvar.fitting.store import Fit
from hdvar.inference.parameters import NAMES, Parameters
from hdvar.report.frames import intervals


class Classical:
    """The classical estimates, from the residuals of least squares.

    With ``groups`` or ``time`` it is generalized least squares, at the fitted correlation.

    Attributes
    ----------
    sigma2 : float
        The residual sum of squares over ``df_resid``: ``scale`` in statsmodels' OLS.
    tau2 : float
        The outcome's variance less ``sigma2``.
    df_resid : int
        The effective rows less the rank of the predictors.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = replace(fit, data=None)  # so that this keeps no data alive
        self._estimate = fit.classical(fit.least_squares())
        self._parameters = Parameters.of(self._estimate, fit.description.variance)
        self.sigma2, self.tau2 = map(float, self._parameters.values[:2])
        self.df_resid = fit.least_squares().df_resid

    @property
    def bse(self) -> pd.Series:
        """The standard errors of ``sigma2`` and ``tau2``."""
        return pd.Series(self._parameters.errors[:2], index=NAMES[:2], copy=True)

    def conf_int(self, alpha: float = 0.05, method: str = "bounded") -> pd.DataFrame:
        """Intervals for ``sigma2`` and ``tau2``. ``"bounded"`` is the exact χ² one for sigma2."""
        ends = intervals(self._fit, alpha, method, self._estimate)[:2]
        return pd.DataFrame(ends, index=NAMES[:2])

    def __repr__(self) -> str:
        return (
            f"Classical(sigma2={self.sigma2:.6g}, tau2={self.tau2:.6g}, df_resid={self.df_resid})"
        )
