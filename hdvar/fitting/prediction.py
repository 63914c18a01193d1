"""Which regression a result predicts with, and the ridge regressions that users see."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import memory, progress_bars, validation
from hdvar.exceptions import NotIdentifiedError, kernel_error
from hdvar.fitting.store import Fit, Source
from hdvar.methods import METHODS, reml
from hdvar.prediction import uncertainty
from hdvar.prediction.regression import NO_ROWS, Regression, Rows
from hdvar.prediction.results import PredictionResults


def with_rows(source: Source | None) -> Source:
    if source is None:
        raise ValueError(NO_ROWS)
    return source


def default_name(fit: Fit) -> str:
    """Least squares and the lassos predict by their own fit, and the others by ridge regression."""
    return "own" if METHODS[fit.method].is_least_squares or fit.coefficients else "cv"


def regression(fit: Fit, name: str | None = None) -> Regression:
    """That of "cv" or "reml", or by default the one that the result predicts with."""
    name = name or default_name(fit)
    if fit.source is None:
        if name not in fit.kept.regressions:
            raise ValueError(fit.kept.reason)
        return fit.kept.regressions[name]
    return fit.cached(("regression", name), lambda: _regression(fit, name))


def _regression(fit: Fit, name: str | float) -> Regression:
    """A number is a penalty, in the units of `ridge_alpha`."""
    source = with_rows(fit.source)
    with progress_bars.showing(source.progress), memory.guard():
        if name == "reml":
            blup = fit.blup(source.solver)
            solver, penalty = blup.solver, blup.penalty
        elif name == "own":
            solver, penalty = source.solver, 0.0
        elif isinstance(name, str):
            solver = reml.one_kernel(source.solver)
            penalty = solver.out_of_sample().penalty
        else:
            solver = reml.one_kernel(source.solver)
            penalty = name / source.solver.design.total_variance
    rows = Rows(
        source.dataset, source.given.design, solver, source.progress, fit.rows.effective_rows
    )
    lasso = fit.estimate.coefficients if name == "own" else None
    return Regression(rows, penalty, name == "cv", lasso is not None).knowing(coefficients=lasso)


def reference(fit: Fit, found: Regression) -> Regression:
    """The regression whose model gives the errors of this one: the BLUP, or else itself.

    A penalty that cross-validation chose says little of them, as it may be near 0 by chance.
    """
    if found.rows is None:
        return found if found.known("errors") else fit.kept.regressions.get("reml", found)
    if found.penalty:
        with suppress(NotIdentifiedError):
            blup = regression(fit, "reml")
            # With no noise at all, rounding may decide the BLUP's residuals.
            if np.isnan(blup.left_out()[0]).sum() <= np.isnan(found.left_out()[0]).sum():
                return blup
    return found


def get_prediction(
    fit: Fit, found: Regression, given: dict[str, Any], weights: Any
) -> PredictionResults:
    return uncertainty.get_prediction(found, reference(fit, found), given, weights)


def ridge(fit: Fit, alpha: Any) -> "RidgeFit":
    """For the argument of `HighDimOLSResults.ridge`."""
    if isinstance(alpha, str) and validation.one_of(alpha, "alpha", ("cv", "reml")) == "cv":
        cv = fit.best_ridge()
        return RidgeFit(fit, "cv", cv.penalty, cv.error)
    if isinstance(alpha, str):
        return RidgeFit(fit, "reml", *fit.cached("reml_ridge", lambda: _figures(fit, "reml")))
    alpha = alpha if alpha == np.inf else validation.between(alpha, "alpha")
    found = _regression(fit, float(alpha))
    return RidgeFit(fit, found, *_figures(fit, found))


def _figures(fit: Fit, which: Regression | str) -> tuple[float, float]:
    """Its penalty over the mean eigenvalue, and its cross-validated error over T₁."""
    if fit.source is None:
        raise ValueError(fit.kept.reason)
    found = regression(fit, which) if isinstance(which, str) else which
    solver, described = fit.source.solver, fit.description
    assert found.rows is not None
    with progress_bars.showing(fit.source.progress), memory.guard():
        error = found.rows.solver.out_of_sample_error(found.penalty)
    penalty = found.penalty * solver.design.total_variance / described.total_variance
    if np.isnan(error):
        raise ValueError(
            f"alpha={penalty * described.total_variance:.3g} is so small that rounding decides "
            'some leave-one-out residuals. Use a larger one, or fit("ols") for least squares.'
        )
    return penalty, error * solver.outcome.variance / described.variance


class RidgeFit:
    """A ridge regression on the model's predictors, from :meth:`HighDimOLSResults.ridge`.

    The intercept and covariates are not penalized. Series by row keep the data's index.
    """

    def __init__(self, fit: Fit, which: Regression | str, penalty: float, error: float) -> None:
        self._fit, self._which = fit, which
        self._penalty, self._error = penalty, error  # over the mean eigenvalue, and over T₁

    @property
    def _regression(self) -> Regression:
        """A loaded result may have the figures without the coefficients."""
        return regression(self._fit, self._which) if isinstance(self._which, str) else self._which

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
