"""The fixed effects γ, by generalized least squares at REML's variances.

With b̂ the BLUP of the predictors' effects, γ̂ is the least-squares fit of the fixed effects C to
y - Xb̂. So with C = QR and L = QᵀX,

    γ̂ = R⁻¹(Qᵀy - Lb̂),   Var γ̂ = R⁻¹{σ²I + L Var(b̂ - b) Lᵀ}R⁻ᵀ = (CᵀV⁻¹C)⁻¹.

Every method but least squares takes REML's variances here. Another method's can be so far off that
intervals at those would not cover.
"""

from dataclasses import replace

import numpy as np

from hdvar._support.numerics import Array
from hdvar.coefficients.least_squares import LeastSquaresFit
from hdvar.coefficients.method import CoefficientMethod, FittedModel
from hdvar.coefficients.sandwich import ByRow
from hdvar.coefficients.table import CoefficientTable, correlation_of
from hdvar.coefficients.tabulation import Estimates, tabulate
from hdvar.coefficients.targets import CoefficientColumns, as_covariates
from hdvar.prediction.blup import along_fixed


def model_based(model: FittedModel, positions: Array, is_joint: bool) -> CoefficientTable:
    """The table as mixed-model software gives it."""
    if model.is_least_squares:
        fit = LeastSquaresFit(model.dataset, model.solver)
        table = fit.independent(positions, is_joint, is_robust=False)
        return replace(table, df=np.minimum(table.df, model.most_df))
    blup = model.blup()
    dataset, positions = as_covariates(model.dataset, blup.whole, positions)
    columns = CoefficientColumns(dataset, blup.whole)
    labels = [columns.fixed_labels[j] for j in positions]
    inverse = columns.inverse_triangle[positions]
    if not inverse.size:
        return CoefficientTable(labels, *np.full((3, len(labels)), np.nan))
    values = inverse @ (along_fixed(dataset, blup.whole) - blup.loadings @ blup.coefficients)
    covariance = inverse @ blup.fixed_cov @ inverse.T * blup.sigma2
    variances = np.diag(covariance)
    errors = np.sqrt(np.abs(variances)) * blup.solver.outcome.scale
    df = np.minimum(blup.satterthwaite_df(inverse, variances), model.most_df)
    correlation = correlation_of(covariance, errors) if is_joint else None
    return CoefficientTable(labels, values, errors, df, correlation=correlation)


def estimate(model: FittedModel, positions: Array, is_joint: bool) -> CoefficientTable:
    """That table, with its errors raised where the rows that carry an estimate are the noisier."""
    if model.is_least_squares:
        return _after_least_squares(model, positions, is_joint)
    table = model_based(model, positions, is_joint)
    blup = model.blup()
    design, scale = blup.solver.design, blup.solver.outcome.scale
    if not design.fixed.basis.size:
        return table
    dataset, positions = as_covariates(model.dataset, blup.whole, positions)
    contrasts = CoefficientColumns(dataset, blup.whole).inverse_triangle[positions].T
    # w = (Q - X Var(b̂ - b)Lᵀ/σ²)f, in units that keep its fourth powers in range
    units = np.linalg.norm(contrasts, axis=0)
    contrasts = np.nan_to_num(contrasts / units)
    functionals = design.fixed.basis @ contrasts - design.images(blup.cross_cov @ contrasts)
    kind = ByRow(blup.solver.leave_one_out(blup.penalty)[0])
    errors = table.errors / (units * scale)
    variances, df = kind.raised(functionals, errors**2)
    correlation = table.correlation
    if correlation is not None:
        scores = kind.scores(functionals)
        covariance = correlation * np.nan_to_num(np.outer(errors, errors)) + scores.T @ scores
        correlation = correlation_of(covariance, errors)
    return replace(
        table,
        errors=np.sqrt(variances) * units * scale,
        df=np.minimum(df, table.df),
        cov_type=kind.name,
        correlation=correlation,
    )


def _after_least_squares(model: FittedModel, positions: Array, is_joint: bool) -> CoefficientTable:
    """The same where the predictors are fixed effects too."""
    fit = LeastSquaresFit(model.dataset, model.solver)
    kind = ByRow(fit.left_out)

    def estimates(block: Array) -> Estimates:
        values, coordinates = fit.estimates(block)
        units = np.where(np.isnan(values), np.nan, np.linalg.norm(coordinates, axis=0))
        w = fit.functionals(np.nan_to_num(coordinates / units))
        variances, df = kind.raised(w, np.full(len(block), fit.sigma2))
        return Estimates(
            values,
            np.sqrt(variances) * units * fit.solver.outcome.scale,
            np.minimum(df, min(fit.df, model.most_df)),
            lambda: np.vstack([fit.sigma2**0.5 * w, kind.scores(w)]),
        )

    method = "gls" if model.given.design.dependence else "ols"
    return tabulate(fit.columns, estimates, positions, is_joint, method, kind.name)


METHOD = CoefficientMethod(
    "gls",
    estimate,
    "The coefficients are by GLS, which assumes that the covariates are unrelated to the "
    "predictors and to any group effects, as in a randomized trial. Otherwise they can be off by "
    "several standard errors.",
    has_predictors=False,
)
