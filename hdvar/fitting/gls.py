"""The fixed effects γ, by generalized least squares at the fitted variances.

With b̂ the BLUP of the predictors' effects, γ̂ is the least-squares fit of the fixed effects C to
y - Xb̂. So with C = QR and L = QᵀX,

    γ̂ = R⁻¹(Qᵀy - Lb̂),   Var γ̂ = R⁻¹{σ²I + L Var(b̂ - b) Lᵀ}R⁻ᵀ = (CᵀV⁻¹C)⁻¹.
"""

from dataclasses import dataclass

import numpy as np

from hdvar._support.numerics import Array
from hdvar.algebra.solver import Solver
from hdvar.design.fixed_effects import project_out
from hdvar.design.problem import Design
from hdvar.exceptions import NotIdentifiedError, kernel_error
from hdvar.inputs.dataset import Dataset
from hdvar.methods import reml

_ALIASED_BELOW = 1e-9


@dataclass(frozen=True)
class FixedEstimates:
    """In the caller's units. Both are NaN for a coefficient that the data do not determine."""

    labels: list[str]
    values: list[float]
    errors: list[float]


def generalized(dataset: Dataset, solver: Solver, theta: Array) -> FixedEstimates:
    """For θ = (σ², τ₁², ...). The predictors are centred, and a random intercept's mean is 0."""
    whole, (solver, penalty) = solver.design, reml.at_variances(solver, theta)
    design, scale, signal = solver.design, solver.outcome.scale, theta[1:].sum()
    labels, inverse = _inverse_triangle(dataset, whole)
    if not labels:
        return FixedEstimates([], [], [])
    is_centred = np.full(len(whole.component_of), whole.fixed.intercept)
    if whole.components:
        is_centred &= ~np.array(whole.components.random)[whole.component_of]
    is_centred = is_centred[design.mixture.positions] if design.mixture else is_centred
    loadings = _loadings(design, design.scan.mean * is_centred)

    values = _along_fixed(dataset, design) - loadings @ solver.ridge_coefficients(penalty) * scale
    # Var(b̂ - b) = Var(b) {I - (XᵀX + αI)⁻¹XᵀX}.
    images = project_out(design.fixed.basis, design.times(loadings.T))
    left = loadings.T - solver.ridge_coefficients_of(images, penalty)
    covariance = theta[0] * np.eye(len(values)) + loadings @ left * (signal / design.total_variance)
    variances = np.einsum("ij,jk,ik->i", inverse, covariance, inverse)
    return FixedEstimates(
        labels, (inverse @ values).tolist(), (np.sqrt(np.abs(variances)) * scale).tolist()
    )


def ordinary(dataset: Dataset, solver: Solver) -> FixedEstimates:
    """With the predictors as fixed effects too, so that Var b̂ = σ²(XᵀX)⁻¹."""
    design, fit, scale = solver.design, solver.least_squares(), solver.outcome.scale
    if dataset.kernels:
        raise kernel_error("fe_params by least squares")
    if design.wide:
        raise NotIdentifiedError(
            "The predictors outnumber the rows, so least squares does not determine their "
            'coefficients. Use ridge().coef, or fit("reml").fe_params for the covariates.'
        )
    labels, inverse = _inverse_triangle(dataset, design)
    coefficients = solver.least_squares_coefficients() * scale
    is_dropped, inverse = np.isnan(inverse).any(axis=1), np.nan_to_num(inverse)
    combinations = np.vstack([-inverse @ _loadings(design, 0.0), np.diag(1 / design.scan.scale)])
    values, variances = combinations @ coefficients, solver.least_squares_variances(combinations)
    values[: len(labels)] += inverse @ _along_fixed(dataset, design)
    variances[: len(labels)] += np.where(is_dropped, np.nan, np.sum(inverse**2, axis=1))
    errors = np.sqrt(variances * fit.rss / fit.df_resid) * scale
    values[np.isnan(errors)] = np.nan
    return FixedEstimates(labels + design.labels, values.tolist(), errors.tolist())


def _along_fixed(dataset: Dataset, design: Design) -> Array:
    """Qᵀy."""
    return design.fixed.basis.T @ design.fixed.noise.whiten(dataset.outcome)


def _loadings(design: Design, centres: Array | float) -> Array:
    """L, for columns that are taken about these centres and not about the scan's shift."""
    scan, ones = design.scan, design.fixed.basis.T @ design.fixed.noise.intercept
    return scan.loadings + np.outer(ones, (scan.shift - centres) / scan.scale)


def _inverse_triangle(dataset: Dataset, design: Design) -> tuple[list[str], Array]:
    """The fixed effects' labels, and R⁻¹. As in R, one that those before it explain gets NaN."""
    fixed, ones, labels = design.fixed, design.scan.ones, list(dataset.covariate_labels)
    columns = dataset.covariates
    # sm.add_constant's column is the intercept. Under a formula that has one, it is not.
    is_given = len(ones) > 0 and not (dataset.formula and dataset.intercept)
    if dataset.intercept or is_given:
        labels.insert(0, dataset.labels[ones[0]] if is_given else "Intercept")
        columns = np.column_stack([np.ones(len(columns)), columns])
    coordinates = fixed.basis.T @ fixed.noise.whiten(columns)
    lengths = np.linalg.norm(coordinates, axis=0)
    coordinates /= np.where(lengths > 0, lengths, 1.0)

    kept, span = [], coordinates[:, :0]
    for j, column in enumerate(coordinates.T):
        rest = project_out(span, project_out(span, column))
        if np.linalg.norm(rest) > _ALIASED_BELOW:
            kept.append(j)
            span = np.column_stack([span, rest / np.linalg.norm(rest)])
    inverse = np.full(coordinates.T.shape, np.nan)
    if kept:
        inverse[kept] = np.linalg.pinv(coordinates[:, kept]) / lengths[kept, None]
    return labels, inverse
