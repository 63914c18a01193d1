"""Fitted linear predictors: ridge regression, and the methods' own."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from hdvar._support import memory, progress_bars, validation
from hdvar._support.caching import Cache, cached
from hdvar._support.numerics import Array
from hdvar.algebra.solver import Solver
from hdvar.design.fixed_effects import project_out
from hdvar.exceptions import infinite_error, kernel_error
from hdvar.fitting.store import Fit, Source
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.new_rows import NewRows, read_new_rows
from hdvar.methods import METHODS, reml
from hdvar.tables.reduction import Reduction, State, Tile


class _Times(Reduction):
    """(X - shift)β, for new rows."""

    label = "Predicting"

    def __init__(self, rows: int, shift: Array, coefficients: Array) -> None:
        self.rows, self.shift, self.coefficients = rows, shift, coefficients

    def start(self) -> State:
        return [np.zeros(self.rows)]

    def add(self, state: State, tile: Tile) -> None:
        state[0][tile.rows] += tile.shifted(self.shift) @ self.coefficients[tile.columns]


class Predictor:
    """ŷ = Xβ + Cγ + offset, where γ fits the fixed effects C to y - Xβ by least squares."""

    def __init__(self, dataset: Dataset, solver: Solver, scaled: Array) -> None:
        """`scaled`, of shape (d,), takes the scaled predictors to the scaled outcome."""
        design, fixed, scale = solver.design, solver.design.fixed, solver.outcome.scale
        self._dataset, self._scan, noise = dataset, design.scan, fixed.noise
        self.coef = pd.Series(scaled * scale / self._scan.scale, design.labels, name="coef")

        signal = design.times(scaled[:, None])[:, 0] * scale
        adjusted = solver.outcome.values * scale - project_out(fixed.basis, signal)
        self._residuals, rest = noise.unwhiten(adjusted), dataset.outcome - noise.unwhiten(signal)

        covariates = dataset.covariates
        self._centres, self._intercept = np.zeros(covariates.shape[1]), 0.0
        if fixed.intercept:
            self._centres, self._intercept = noise.mean(covariates), float(noise.mean(rest))
        self._slopes = np.zeros(covariates.shape[1])
        if covariates.any():
            sizes = np.where(covariates.any(axis=0), np.abs(covariates).max(axis=0), 1)
            columns = noise.whiten((covariates - self._centres) / sizes)
            left, values, right = linalg.svd(columns, full_matrices=False)
            rank = fixed.basis.shape[1] - fixed.intercept
            along = left[:, :rank].T @ noise.whiten(rest - self._intercept)
            self._slopes = (along / values[:rank]) @ right[:rank] / sizes

    @property
    def resid(self) -> pd.Series:
        return self._dataset.by_row(self._residuals, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        return self._dataset.by_row(self._dataset.observed - self._residuals, "fittedvalues")

    @cached_property
    def _ranges(self) -> pd.DataFrame:
        """The least and the greatest value in the model's rows, by the label of a column."""
        loaded = {k: v[np.isfinite(v)] for k, v in self._dataset.origin.loaded.items()}
        ends = {
            name: (values.min(), values.max()) for name, values in loaded.items() if len(values)
        }
        ends |= dict(
            zip(self.coef.index, zip(self._scan.low, self._scan.high, strict=True), strict=True)
        )
        return pd.DataFrame(list(ends.values()), list(ends), ["low", "high"])

    def predict(self, exog: Any, covariates: Any, predictors: Any) -> pd.Series:
        if exog is None and predictors is None:
            if covariates is not None:
                raise TypeError("covariates are for new rows. Pass those rows' exog too.")
            return self.fittedvalues
        if self._dataset.kernels:
            raise kernel_error("Predicting new rows")
        with memory.guard():
            given = {"exog": exog, "predictors": predictors, "covariates": covariates}
            return self._predicted(read_new_rows(self._dataset.design_info, given, self._ranges))

    def _predicted(self, new: NewRows) -> pd.Series:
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


def with_rows(source: Source | None) -> Source:
    if source is None:
        raise ValueError(
            "This result was loaded or had its data removed, so it has no rows and no ridge "
            "coefficients: it cannot predict, give residuals or try another penalty. Fit the model "
            "again for those. Its estimates, intervals and ridge().cv_error still work."
        )
    return source


@cached
def predictor(fit: Fit) -> Predictor:
    """With the method's own coefficients, or else with those of the best ridge regression."""
    source, own = with_rows(fit.source), METHODS[fit.method].coefficients
    if not own and fit.estimate.coefficients is None:
        return ridge(fit, "cv")._predictor()
    with progress_bars.showing(source.progress), memory.guard():
        solver = reml.one_kernel(source.solver)
        coefficients = own(solver) if own else fit.estimate.coefficients
        assert coefficients is not None
        return Predictor(source.dataset, solver, coefficients)


def ridge(fit: Fit, alpha: Any) -> "RidgeFit":
    """For the argument of `HighDimOLSResults.ridge`."""
    if isinstance(alpha, str) and validation.one_of(alpha, "alpha", ("cv", "reml")) == "cv":
        cv = fit.best_ridge()
        return fit.cached("ridge", lambda: RidgeFit(fit, cv.penalty, cv.error))
    source = with_rows(fit.source)
    with progress_bars.showing(source.progress), memory.guard():
        solver = reml.one_kernel(source.solver)
        units = source.solver.design.total_variance / fit.description.total_variance
        if isinstance(alpha, str):
            fitted = reml.estimate(source.solver.unwhitened())
            solver, penalty = reml.at_variances(source.solver, fitted.variances)
        else:
            alpha = alpha if alpha == np.inf else validation.between(alpha, "alpha")
            penalty = alpha / fit.description.total_variance / units
        error = solver.out_of_sample_error(penalty)
    if np.isnan(error):
        raise ValueError(
            f"alpha={alpha} is so small that rounding decides some leave-one-out residuals. "
            'Use a larger one, or fit("ols") for least squares.'
        )
    error *= solver.outcome.variance / fit.description.variance
    return RidgeFit(fit, penalty * units, error, solver)


class RidgeFit(Cache):
    """A ridge regression on the model's predictors, from :meth:`HighDimOLSResults.ridge`.

    The intercept and covariates are not penalized. Series by row keep the data's index.
    """

    def __init__(
        self, fit: Fit, penalty: float, error: float, solver: Solver | None = None
    ) -> None:
        super().__init__()
        self._solver = solver  # of the one kernel, if it is at hand
        self._description, self._source = fit.description, fit.source
        self._penalty, self._error = penalty, error  # over the mean eigenvalue, and over T₁

    @cached
    def _predictor(self) -> Predictor:
        source = with_rows(self._source)
        with progress_bars.showing(source.progress), memory.guard():
            solver = self._solver or reml.one_kernel(source.solver)
            return Predictor(source.dataset, solver, solver.ridge_coefficients(self._own(source)))

    @cached
    def _leave_one_out(self) -> Array:
        source = with_rows(self._source)
        with progress_bars.showing(source.progress), memory.guard():
            solver = self._solver or reml.one_kernel(source.solver)
            residuals = solver.out_of_sample_residuals(self._own(source)) * solver.outcome.scale
        return solver.design.fixed.noise.diagonal.unwhiten(residuals)

    def _own(self, source: Source) -> float:
        """The penalty, over the mean eigenvalue of the rows that the solver sees."""
        return self._penalty * (
            self._description.total_variance / source.solver.design.total_variance
        )

    @property
    def alpha(self) -> float:
        """The penalty, on the scale of :attr:`HighDimOLSResults.ridge_alpha`."""
        return self._penalty * self._description.total_variance

    @property
    def cv_error(self) -> float:
        """The mean of the squared ``loo_resid``, times the weights if there are any."""
        return self._error * self._description.variance

    @property
    def coef(self) -> pd.Series:
        """The coefficients of the predictors that vary, in the data's units."""
        if with_rows(self._source).dataset.kernels:
            raise kernel_error("coef")
        # The BLUP leaves out a component that has no variance.
        labels = with_rows(self._source).given.design.labels
        coef = self._predictor().coef
        return coef.copy() if len(coef) == len(labels) else coef.reindex(labels, fill_value=0.0)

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

        With ``groups`` or ``time``, its whole group or its block of time is left out too.
        NaN for a row that has a covariate's level to itself.
        """
        return with_rows(self._source).dataset.by_row(self._leave_one_out(), "loo_resid")

    def predict(
        self, exog: Any = None, *, covariates: Any = None, predictors: Any = None
    ) -> pd.Series:
        """Predict new rows. See :meth:`HighDimOLSResults.predict`."""
        with progress_bars.showing(with_rows(self._source).progress):
            return self._predictor().predict(exog, covariates, predictors)

    def __repr__(self) -> str:
        return f"<RidgeFit: alpha={self.alpha:.4g}, cv_error={self.cv_error:.4g}>"
