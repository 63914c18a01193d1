"""Fitted linear predictors: ridge regression, and the methods' own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from hdvar._support import progress_bars, validation
from hdvar._support.once import Remembers, once
from hdvar._support.typing import Array
from hdvar.design import passes
from hdvar.design.adjustment import infinite_error, project_out
from hdvar.design.cross_validation import penalty_grid
from hdvar.exceptions import kernel_error
from hdvar.fitting.preparation import Preparation
from hdvar.inputs.new_rows import read_new_rows
from hdvar.methods import reml
from hdvar.report.saved_evidence import no_rows_error
from hdvar.tables.reduction import Reduction, State, Tile


class _Times(Reduction):
    label = "Predicting"

    def __init__(self, rows: int, shift: Array, coefficients: Array) -> None:
        self.rows, self.shift, self.coefficients = rows, shift, coefficients

    def start(self) -> State:
        return [np.zeros(self.rows)]

    def add(self, state: State, tile: Tile) -> None:
        state[0][tile.rows] += tile.shifted(self.shift) @ self.coefficients[tile.columns]


class Predictor:
    """Coefficients for X, with the intercept and covariates fitted to what they leave."""

    def __init__(self, prepared: Preparation, scaled: Array) -> None:
        """`scaled` takes the scaled predictors to the scaled outcome."""
        self._dataset, data = prepared.dataset, prepared.fitted
        self._scan, adjustment = data.predictors.scan, data.predictors.adjustment
        size = data.outcome.size
        self.coef = pd.Series(scaled * size / self._scan.scale, data.predictors.labels, name="coef")

        signal = passes.product(self._scan, scaled[:, None])[:, 0] * size
        residuals = data.outcome.values * size - project_out(adjustment.basis, signal)
        self._residuals = residuals / adjustment.root
        rest = self._dataset.outcome - signal / adjustment.root

        covariates, weights = self._dataset.covariates, adjustment.root**2
        self._centres, self._intercept = np.zeros(covariates.shape[1]), 0.0
        if adjustment.intercept:
            self._centres = np.average(covariates, 0, weights)
            self._intercept = float(np.average(rest, weights=weights))
        self._slopes = np.zeros(covariates.shape[1])
        if covariates.any():
            sizes = np.where(covariates.any(axis=0), np.abs(covariates).max(axis=0), 1)
            columns = (covariates - self._centres) / sizes * adjustment.root[:, None]
            left, values, right = linalg.svd(columns, full_matrices=False)
            rank = adjustment.basis.shape[1] - adjustment.intercept
            along = left[:, :rank].T @ ((rest - self._intercept) * adjustment.root)
            self._slopes = (along / values[:rank]) @ right[:rank] / sizes

    def by_row(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._dataset.origin.index, name=name, copy=True)

    @property
    def resid(self) -> pd.Series:
        return self.by_row(self._residuals, "resid")

    @property
    def observed(self) -> Array:
        return self._dataset.outcome + self._dataset.offset

    @property
    def fittedvalues(self) -> pd.Series:
        return self.by_row(self.observed - self._residuals, "fittedvalues")

    def predict(self, exog: Any, covariates: Any) -> pd.Series:
        if exog is None:
            if covariates is not None:
                raise TypeError("covariates are for new rows. Pass those rows' exog too.")
            return self.fittedvalues
        if self._dataset.kernels:
            raise kernel_error("Predicting new rows")
        new = read_new_rows(self._dataset.recipe, exog, covariates)
        table, scan = new.predictors, self._scan
        if len(scan.kept) < table.shape[1]:
            table = table.select_columns(scan.kept)
        (signal,) = table.reduce(_Times(len(new.index), scan.shift, self.coef.to_numpy()))
        with np.errstate(invalid="ignore"):
            rest = self._intercept + (new.covariates - self._centres) @ self._slopes + new.offset
            values = np.where(new.incomplete, np.nan, signal + rest)
        if not np.isfinite(values[~new.incomplete]).all():
            raise infinite_error(["the new rows"])
        return pd.Series(values, new.index, name="predicted")


@dataclass(frozen=True)
class _Scores:
    alpha: float
    cv_error: float


class RidgeFit(Remembers):
    """A ridge regression on the model's predictors, from :meth:`HighDimOLSResults.ridge`.

    The intercept and covariates are not penalized. Series by row keep the data's index.
    """

    def __init__(
        self, scores: _Scores, source: tuple[Preparation, float, bool | None] | None
    ) -> None:
        super().__init__()
        self._scores, self._source = scores, source

    @classmethod
    def _of_data(cls, prepared: Preparation, alpha: Any, progress: bool | None) -> "RidgeFit":
        data = prepared.fitted
        level = float(data.predictors.scan.squares.sum()) / data.n
        if isinstance(alpha, str) and validation.one_of(alpha, "alpha", ("cv", "reml")) == "cv":
            penalty, error = data.cross_validation().penalty, data.cross_validation().error
            return cls(
                _Scores(penalty * level, error * data.outcome.unit), (prepared, penalty, progress)
            )
        if isinstance(alpha, str):
            fitted = reml.estimate(data.unwhitened().spectrum())
            penalty = fitted.sigma2 / fitted.tau2 if fitted.tau2 else np.inf
            penalty = penalty or penalty_grid(data.batch.hat())[0] / 1e3
        else:
            penalty = (alpha if alpha == np.inf else validation.between(alpha, "alpha")) / level
        error = float(np.mean(data.left_out(penalty)[data.predictors.predictable()] ** 2))
        if np.isnan(error):
            raise ValueError(
                f"alpha={alpha} is so small that rounding decides some leave-one-out residuals. "
                'Use a larger one, or fit("ols") for least squares.'
            )
        return cls(
            _Scores(penalty * level, error * data.outcome.unit), (prepared, penalty, progress)
        )

    @classmethod
    def _without_data(cls, alpha: float, cv_error: float) -> "RidgeFit":
        return cls(_Scores(alpha, cv_error), None)

    def _data(self) -> tuple[Preparation, float, bool | None]:
        if self._source is None:
            raise no_rows_error()
        return self._source

    @once
    def _predictor(self) -> Predictor:
        prepared, penalty, progress = self._data()
        with progress_bars.showing(progress):
            data = prepared.fitted
            return Predictor(prepared, data.batch.hat().coefficients(data.place, penalty))

    @once
    def _left_out(self) -> Array:
        prepared, penalty, progress = self._data()
        with progress_bars.showing(progress):
            return prepared.fitted.left_out(penalty)

    @property
    def alpha(self) -> float:
        """The penalty, on the scale of :attr:`HighDimOLSResults.ridge_alpha`."""
        return self._scores.alpha

    @property
    def cv_error(self) -> float:
        """The mean of the squared ``loo_resid``, times the weights if there are any."""
        return self._scores.cv_error

    @property
    def coef(self) -> pd.Series:
        """The coefficients of the predictors that vary, in the data's units."""
        if self._data()[0].dataset.kernels:
            raise kernel_error("coef")
        return self._predictor().coef.copy()

    @property
    def fittedvalues(self) -> pd.Series:
        """The predictions for the model's own rows, any offset included."""
        return self._predictor().fittedvalues

    @property
    def resid(self) -> pd.Series:
        """The outcome less ``fittedvalues``. With d > n these understate the noise."""
        return self._predictor().resid

    @property
    def loo_resid(self) -> pd.Series:
        """Each row's error when it is left out of the fit, with any that share its predictors.

        NaN for a row that has a covariate's level to itself.
        """
        prepared = self._data()[0]
        data = prepared.fitted
        values = self._left_out() * data.outcome.size / data.predictors.adjustment.root
        return pd.Series(values, prepared.dataset.origin.index, name="loo_resid")

    def predict(self, exog: Any = None, *, covariates: Any = None) -> pd.Series:
        """Predict new rows. See :meth:`HighDimOLSResults.predict`."""
        with progress_bars.showing(self._data()[2]):
            return self._predictor().predict(exog, covariates)

    def __repr__(self) -> str:
        return f"<RidgeFit: alpha={self.alpha:.4g}, cv_error={self.cv_error:.4g}>"
