"""The ridge regressions that users see, and predictions with their errors."""

from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import memory, progress_bars, validation
from hdvar.exceptions import kernel_error
from hdvar.fitting.store import Fit, FitData
from hdvar.prediction import uncertainty
from hdvar.prediction.regression import NO_ROWS, Regression
from hdvar.prediction.results import PredictionResults


def with_rows(data: FitData | None) -> FitData:
    if data is None:
        raise ValueError(NO_ROWS)
    return data


def get_prediction(
    fit: Fit, regression: Regression, given: dict[str, Any], weights: Any
) -> PredictionResults:
    return uncertainty.get_prediction(regression, fit.model_of_errors(regression), given, weights)


def ridge(fit: Fit, alpha: Any) -> "RidgeFit":
    """The ridge regression at the penalty that `HighDimOLSResults.ridge` is asked for."""
    if isinstance(alpha, str) and validation.one_of(alpha, "alpha", ("cv", "reml")) == "cv":
        cv = fit.best_ridge()
        return RidgeFit(fit, "cv", cv.penalty, cv.error)
    if isinstance(alpha, str):
        return RidgeFit(fit, "reml", *fit.reml_ridge())
    alpha = alpha if alpha == np.inf else validation.between(alpha, "alpha")
    data = with_rows(fit.data)
    with progress_bars.showing(data.progress), memory.guard():
        regression = fit.ridge_regression(data, float(alpha))
    return RidgeFit(fit, regression, *fit.penalty_and_error(data, regression))


class RidgeFit:
    """A ridge regression on the model's predictors, from :meth:`HighDimOLSResults.ridge`.

    The intercept and covariates are not penalized. Series by row keep the data's index.
    """

    def __init__(self, fit: Fit, which: Regression | str, penalty: float, error: float) -> None:
        self._fit = fit
        self._which = which
        self._penalty = penalty  # over the mean eigenvalue
        self._error = error  # over T₁

    @property
    def _regression(self) -> Regression:
        """A loaded result may have the figures without the coefficients."""
        if isinstance(self._which, str):
            return self._fit.cv_regression() if self._which == "cv" else self._fit.reml_regression()
        return self._which

    @property
    def alpha(self) -> float:
        """The penalty, on the scale of :attr:`HighDimOLSResults.ridge_alpha`."""
        return self._penalty * self._fit.description.total_variance

    @property
    def cv_error(self) -> float:
        """The mean of the squared ``loo_resid``, times the weights if there are any."""
        return self._error * self._fit.description.variance

    @property
    def coef(self) -> pd.Series:
        """The coefficients of the predictors that vary, in the data's units."""
        if self._fit.description.from_kernel:
            raise kernel_error("coef")
        return self._regression.coef()

    @property
    def fittedvalues(self) -> pd.Series:
        """The predictions for the model's own rows, any offset included."""
        return self._regression.fittedvalues()

    @property
    def resid(self) -> pd.Series:
        """The outcome less ``fittedvalues``. With d > n these understate the noise."""
        return self._regression.resid()

    @property
    def loo_resid(self) -> pd.Series:
        """Each row's error when it is left out of the fit, with any that share its predictors.

        With ``groups`` or ``time``, its whole group or its block of time is left out too.
        NaN for a row that has a covariate's level to itself.
        """
        return self._regression.loo_resid()

    def predict(
        self, exog: Any = None, *, covariates: Any = None, predictors: Any = None
    ) -> pd.Series:
        """Predict new rows. See :meth:`HighDimOLSResults.predict`."""
        given = {"exog": exog, "covariates": covariates, "predictors": predictors}
        return self._regression.predict(given)

    def get_prediction(
        self,
        exog: Any = None,
        *,
        covariates: Any = None,
        predictors: Any = None,
        weights: Any = None,
    ) -> PredictionResults:
        """Predictions with their errors. See :meth:`HighDimOLSResults.get_prediction`."""
        given = {"exog": exog, "covariates": covariates, "predictors": predictors}
        return get_prediction(self._fit, self._regression, given, weights)

    def __repr__(self) -> str:
        return f"<RidgeFit: alpha={self.alpha:.4g}, cv_error={self.cv_error:.4g}>"
