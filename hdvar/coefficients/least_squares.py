"""Coefficients by least squares, with the errors that statsmodels gives them.

With f and m as in `targets` and C = (XᵀX)⁺, an estimate is wᵀy for w = Qf - XCm. Its classical
variance is σ̂²‖w‖² = σ̂²(‖f‖² + mᵀCm).
"""

from collections.abc import Iterable, Iterator

import numpy as np

from hdvar._support.numerics import Array
from hdvar.coefficients import sandwich
from hdvar.coefficients.sandwich import Sandwich
from hdvar.coefficients.table import CoefficientTable, correlation_of
from hdvar.coefficients.targets import CoefficientColumns, block_size, dense
from hdvar.inputs.dataset import Dataset
from hdvar.prediction.blup import along_fixed, centred_loadings
from hdvar.problem.problem import ISOLATED_BELOW, Design
from hdvar.solvers.coefficient_cov import SpectralCov
from hdvar.solvers.solver import Solver


def ordinary(
    dataset: Dataset, solver: Solver, positions: Array, is_robust: bool, is_joint: bool
) -> CoefficientTable:
    """The table of the columns at `positions`. A kernel's intercept is for the mean sample.

    The errors are clustered or HAC for dependent rows that the solver has not decorrelated.
    """
    design = solver.design
    scan = solver.design.scan
    fit = solver.least_squares()
    if not fit.df_resid:
        raise ValueError(
            'method="ols" needs more rows than columns, and no residual degrees of freedom are '
            'left. Use method="debiased", which does not.'
        )
    columns = CoefficientColumns(dataset, design)
    count = len(positions)
    coefficients = solver.coefficients(0.0)
    cov = solver.coefficient_cov(0.0)
    assert isinstance(cov, SpectralCov)
    loadings = centred_loadings(
        design, scan.mean * bool(dataset.kernels and design.fixed.intercept)
    )
    kind, residuals = _sandwich(solver, coefficients, cov, is_robust)

    values = np.empty(count)
    is_open = np.empty(count, bool)
    fixed_rank = design.fixed.basis.shape[1]
    # Each w, in an orthonormal basis of the fixed effects and then of X.
    coordinates = np.empty((fixed_rank + len(cov.along), count))
    for block in columns.blocks(positions, block_size(design)):
        contrasts, combinations = columns.targets(positions[block], loadings)
        values[block] = along_fixed(dataset, design) @ contrasts
        values[block] -= combinations.T @ coefficients * solver.outcome.scale
        raw = dense(combinations) * scan.scale[:, None]
        roots = cov.axes.T @ (raw / cov.scale[:, None]) * np.sqrt(cov.along)[:, None]
        coordinates[:, block] = np.vstack([contrasts, -roots])
        is_open[block] = columns.is_collinear(positions[block]) | np.isnan(cov.quadratic(raw))

    blocks: Iterable[Array] = [coordinates * (fit.rss / fit.df_resid) ** 0.5]
    if kind:
        blocks = kind.scores_by_block(_terms(design, cov, coordinates, residuals), count)
    products = sum(s.T @ s if is_joint else np.einsum("ij,ij->j", s, s) for s in blocks)
    variances = np.diag(products) if is_joint else products
    errors = np.where(is_open, np.nan, np.sqrt(variances) * solver.outcome.scale)
    correlation = correlation_of(np.asarray(products), errors) if is_joint else None
    values[np.isnan(errors)] = np.nan
    df = np.full(count, float(kind.df if kind else fit.df_resid))
    labels = [columns.labels[j] for j in positions]
    name = kind.name if kind else "classical"
    return CoefficientTable(labels, values, errors, df, "ols", name, correlation)


def _terms(
    design: Design, cov: SpectralCov, coordinates: Array, residuals: Array
) -> Iterator[tuple[slice, Array]]:
    """wᵢeᵢ for a block of rows at a time, since the w of all the coefficients are as large as X."""
    noise = design.fixed.noise
    basis = noise.unwhiten(design.fixed.basis)
    factors = residuals * noise.intercept
    for span, whitened in cov.whitened(design.scan.table, basis):
        yield span, np.hstack([basis[span], whitened]) @ coordinates * factors[span, None]


def _sandwich(
    solver: Solver, coefficients: Array, cov: SpectralCov, is_robust: bool
) -> tuple[Sandwich | None, Array]:
    """The kind of sandwich, and its residuals r. HC3's are r/(1 - h), for the leverages h.

    Clusters have the factor G/(G - 1) × (rows - 1)/df.
    """
    design = solver.design
    fit = solver.least_squares()
    fixed = design.fixed
    dependence = design.dependence
    if not (dependence or is_robust):
        return None, np.empty(0)
    fitted = design.images(coefficients[:, None])[:, 0]
    residuals = solver.outcome.values - fitted
    if dependence and dependence.groups is not None:
        count = len(dependence.sizes)
        factor = count / (count - 1) * (len(residuals) - 1) / fit.df_resid
        return sandwich.clustered(dependence.groups, "groups", factor), residuals
    if dependence:
        return sandwich.newey_west(dependence, fit.df_resid), residuals
    variances = cov.variances(design.scan.table, fixed.noise.unwhiten(fixed.basis))
    rest = 1 - variances * fixed.noise.intercept**2
    # A row with a level to itself has no residual, and is taken to be as noisy as the others.
    inflated = np.full(len(rest), (fit.rss / fit.df_resid) ** 0.5)
    np.divide(residuals, rest, out=inflated, where=rest > ISOLATED_BELOW)
    return sandwich.by_row("HC3", fit.df_resid), inflated
