"""The errors of a regression's predictions.

They come from the model of a second regression, which is the BLUP except for least squares. Under
that model, a row's mean has the expectation m and the variance σ²v, with v as in
`coefficient_cov`. So any prediction ŷ has the mean squared error σ²v + (ŷ - m)².
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hdvar._support.messages import counted
from hdvar._support.numerics import Array
from hdvar.exceptions import DesignWarning, warn
from hdvar.prediction.conformal import Scores
from hdvar.prediction.new_rows import read_new_rows
from hdvar.prediction.new_tables import NewTables, open_new_rows
from hdvar.prediction.predictor import predict
from hdvar.prediction.regression import Regression, TrainingData, new_rows, to_basis
from hdvar.prediction.results import PredictionNoise, PredictionResults
from hdvar.solvers.coefficient_cov import CoefficientCov, SpectralCov
from hdvar.tables.table import Table


@dataclass(frozen=True)
class PredictionCov:
    """All that is needed to compute v for any row."""

    cov: CoefficientCov
    positions: Array  # of its columns, which leave out a component that has no variance
    to_basis: Array  # takes a row's fixed effects to their coordinates q
    new_groups: dict[str, float]  # the variance of each random intercept, over σ²
    selected: Array | None  # which of its columns are fixed effects

    def variances(self, rows: Table, fixed_part: Array) -> Array:
        """v for rows of its columns, whose [1, covariates - centres] are `fixed_part`."""
        if (selected := self.selected) is not None:
            columns = rows.interleave([], selected)
            values = columns.dense(*(slice(0, size) for size in columns.shape))
            fixed_part = np.hstack([fixed_part, np.nan_to_num(values - self.cov.shift[selected])])
        return self.cov.variances(rows, fixed_part @ self.to_basis)


def errors(blup: Regression) -> PredictionCov:
    def compute(rows: TrainingData) -> PredictionCov:
        cov = rows.solver.coefficient_cov(blup.penalty)
        if blup.sandwiches:
            assert isinstance(cov, SpectralCov)
            cov = replace(cov, sandwiches=blup.sandwiches())
        kept = rows.solver.design.scan.kept
        selection = rows.solver.design.selection
        selected = selection.positions if selection else None
        return PredictionCov(cov, kept, to_basis(rows), _new_groups(rows, blup.penalty), selected)

    return blup.from_rows("errors", compute)


def _new_groups(rows: TrainingData, penalty: float) -> dict[str, float]:
    """1/α in the units of the indicators. Least squares determines no such intercept."""
    design = rows.solver.design
    components = rows.dataset.components
    variances = {}
    if components is None:
        return {}
    alpha = penalty * design.total_variance or np.nan
    for k in np.flatnonzero(components.random):
        # A component with no variance has no columns, and any other's share one scale.
        scales = design.scan.scale[components.of_column[design.scan.kept] == k][:1]
        variances[components.names[k]] = float(np.sum(scales**-2.0) / alpha)
    return variances


def _variance(blup: Regression) -> tuple[float, int]:
    """σ̂² and its degrees of freedom: RSS/df, or (‖r‖² + α‖β‖²)/n, which is REML's."""

    def compute(rows: TrainingData) -> tuple[float, int]:
        solver = rows.solver
        unit = rows.solver.outcome.scale**2
        if not blup.penalty:
            fit = solver.least_squares()
            return fit.rss / fit.df_resid * unit, fit.df_resid
        residuals = blup.adjusted_residuals()
        beta = blup.coefficients()
        shrinkage = blup.penalty * solver.design.total_variance * (beta @ beta) if beta.any() else 0
        return float(residuals @ residuals + shrinkage) / solver.n * unit, solver.n

    return blup.from_rows("variance", compute)


def left_out(regression: Regression, blup: Regression) -> Array | None:
    """The mean squared error over σ² of each weighted row's left-out prediction, if known."""
    residuals, variances = blup.left_out()
    if variances is None:
        return None
    return variances + (regression.left_out()[0] - residuals) ** 2 / _variance(blup)[0]


def noise(regression: Regression, blup: Regression) -> PredictionNoise:
    def compute(rows: TrainingData) -> PredictionNoise:
        variance, df = _variance(blup)
        scores = None
        if regression.penalty:
            scores = Scores.of(regression.left_out()[0], left_out(regression, blup), rows.df)
        mean_weight = rows.given.fixed.noise.mean_weight
        is_weighted = rows.dataset.weights is not None
        return PredictionNoise(variance, min(df, rows.df), mean_weight, is_weighted, scores)

    return regression.from_rows("noise", compute)


def get_prediction(
    regression: Regression, blup: Regression, given: dict[str, Any], weights: Any
) -> PredictionResults:
    """`given` has the arguments of `predict`."""
    if regression.is_lasso:
        raise ValueError(
            "A lasso's predictions have no standard errors. Call ridge().get_prediction(), which "
            "has them for ridge regression."
        )
    if regression.rows is None and not (regression.known("noise") and blup.known("errors")):
        raise ValueError(
            "This result was loaded, and the errors of its predictions need the rows that it was "
            "fitted to, which are never saved. predict() works, with a mean squared error of about "
            "ridge().cv_error. For get_prediction(), fit the model again."
        )
    with regression.working():
        if new_rows(given):
            info = regression.predictor().columns.info
            new = open_new_rows(info, new_rows(given | {"weights": weights}))
            mean, expected = predict([regression.predictor(), blup.predictor()], new).T
            index = new.index
            weights = new.weights
            variances = _of_new_rows(blup, new, ~np.isnan(mean))
        elif weights is None:
            fitted = regression.fittedvalues()
            rows = blup.rows
            assert rows is not None
            mean = fitted.to_numpy()
            expected = blup.fittedvalues().to_numpy()
            design = rows.solver.design
            index = fitted.index
            weights = rows.dataset.weights
            coordinates = design.fixed.noise.unwhiten(design.fixed.basis)
            variances = errors(blup).cov.variances(design.scan.table, coordinates)
        else:
            raise TypeError("weights are for new rows. Pass those rows' exog too.")
    fitted_noise = noise(regression, blup)
    if blup is not regression:
        variances += (mean - expected) ** 2 / fitted_noise.variance
    if undetermined := int(np.sum(np.isnan(variances) & ~np.isnan(mean))):
        warn(
            f"Least squares does not determine the prediction of {counted(undetermined, 'row')}, "
            "whose errors are NaN. Such a row is in a new group, or breaks a linear relation that "
            "holds among the model's predictors. Call ridge().get_prediction().",
            DesignWarning,
        )
    return PredictionResults(mean, variances, weights, index, fitted_noise)


def _of_new_rows(blup: Regression, new: NewTables, wanted: Array) -> Array:
    """v, with the variance of each new group's intercept."""
    columns, rows = blup.predictor().columns, blup.rows
    read, _ = read_new_rows(columns.info, new, wanted)
    fixed_part = np.column_stack([np.ones(len(new.index)), read.covariates - columns.centres])
    if rows and rows.dataset.kernels:
        if blup.sandwiches:
            raise ValueError(
                "After least squares, a kernel's new rows have no robust or clustered errors. Call "
                "ridge().get_prediction()."
            )
        pairs = enumerate(zip(new.kernels, rows.dataset.kernels.given, strict=True))
        parts = {k: (each.table, each.diagonal(new.index, old)) for k, (each, old) in pairs}
        fixed = rows.solver.design.fixed
        q = fixed_part @ to_basis(rows)
        contrasts = fixed.noise.transposed_whiten(fixed.basis)
        return blup.dual().variances(parts, contrasts, q) + np.sum(q**2, axis=1)
    known = errors(blup)
    blocks = ((span, table.interleave([], known.positions)) for span, table in read.blocks())
    variances = np.concatenate([known.variances(table, fixed_part[span]) for span, table in blocks])
    for name, is_new in read.new_groups.items():
        variances[is_new] += known.new_groups[name]
    return variances
