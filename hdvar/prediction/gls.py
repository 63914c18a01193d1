"""The fixed effects γ, by generalized least squares at REML's variances.

With b̂ the BLUP of the predictors' effects, γ̂ is the least-squares fit of the fixed effects C to
y - Xb̂. So with C = QR and L = QᵀX,

    γ̂ = R⁻¹(Qᵀy - Lb̂),   Var γ̂ = R⁻¹{σ²I + L Var(b̂ - b) Lᵀ}R⁻ᵀ = (CᵀV⁻¹C)⁻¹.

Every method but least squares takes REML's variances here. Another method's can be so far off that
intervals at those would not cover.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hdvar._support.numerics import Array
from hdvar.inputs.dataset import Dataset
from hdvar.methods import reml
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.problem import Design
from hdvar.solvers.solver import Solver, unwhitened

_ALIASED_BELOW = 1e-9


@dataclass(frozen=True)
class FixedEstimates:
    """In the caller's units. Both are NaN for a coefficient that the data do not determine."""

    labels: list[str]
    values: list[float]
    errors: list[float]
    df: list[float] | None  # of each t statistic. Older files lack them.


class Blup:
    """At REML's variances. The predictors are centred, and a random intercept's mean is 0."""

    def __init__(self, solver: Solver) -> None:
        self.estimate = reml.estimate(unwhitened(solver))
        theta = self.estimate.variances
        self.whole = solver.design
        self.solver, self.penalty = reml.at_variances(solver, theta)
        whole, design, signal = self.whole, self.solver.design, theta[1:].sum()
        # Where σ² is 0, the penalty is not quite. This keeps τ² at its value.
        self.sigma2 = float(self.penalty * signal if signal else theta[0])
        is_centred = np.full(len(whole.component_of), whole.fixed.intercept)
        if whole.components:
            is_centred &= ~np.array(whole.components.random)[whole.component_of]
        is_centred = is_centred[design.mixture.positions] if design.mixture else is_centred
        self.loadings = _loadings(design, design.scan.mean * is_centred)

    @cached_property
    def coefficients(self) -> Array:
        """b̂, of the scaled predictors, in the outcome's units."""
        return self.solver.coefficients(self.penalty) * self.solver.outcome.scale

    @cached_property
    def cross_cov(self) -> Array:
        """Var(b̂ - b)Lᵀ/σ² = {I - (XᵀX + αI)⁻¹XᵀX}Lᵀ/α, of shape (d, rank)."""
        design = self.solver.design
        if not self.loadings.size:
            return self.loadings.T
        images = project_out(design.fixed.basis, design.times(self.loadings.T))
        left = self.loadings.T - self.solver.coefficients(self.penalty, images)
        return left / (self.penalty * design.total_variance)

    @property
    def fixed_cov(self) -> Array:
        """Var(Rγ̂)/σ²."""
        return np.eye(len(self.loadings)) + self.loadings @ self.cross_cov

    def satterthwaite_df(self, combinations: Array, variances: Array) -> Array:
        """2g²/(∇gᵀ Cov θ̂ ∇g), where g is the variance of a row of `combinations` times Rγ̂.

        g is a sum of parts θₖ ∂g/∂θₖ. That of component k is σ²α times the sum over its columns of
        the squared `cross_cov`, and the noise has the rest.
        """
        design, theta, shares = (
            self.solver.design,
            self.estimate.variances,
            self.estimate.components,
        )
        if self.penalty == np.inf:
            return np.full(len(variances), float(design.n))
        owners = self.whole.component_of[
            design.mixture.positions if design.mixture else slice(None)
        ]
        parts = np.zeros((len(theta), len(variances)))
        np.add.at(parts, owners + 1, (self.cross_cov @ combinations.T) ** 2)
        parts *= self.sigma2 * self.penalty * design.total_variance
        parts[0] = variances - parts.sum(axis=0)
        slopes = parts / np.where(theta > 0, theta, np.inf)[:, None]
        covariance = shares.covariance if shares else self.estimate.cov.matrix
        spread = np.einsum("ki,kl,li->i", slopes, covariance, slopes)
        return np.clip(2 * variances**2 / np.maximum(spread, 1e-300), 1, design.n)


def generalized(dataset: Dataset, blup: Blup, most_df: float) -> FixedEstimates:
    """`most_df` is what an estimated correlation of the noise rests on."""
    labels, inverse = _inverse_triangle(dataset, blup.whole)
    if not labels:
        return FixedEstimates([], [], [], [])
    values = inverse @ (along_fixed(dataset, blup.whole) - blup.loadings @ blup.coefficients)
    variances = np.einsum("ij,jk,ik->i", inverse, blup.fixed_cov, inverse) * blup.sigma2
    errors = np.sqrt(np.abs(variances)) * blup.solver.outcome.scale
    df = np.minimum(blup.satterthwaite_df(inverse, variances), most_df)
    return FixedEstimates(labels, values.tolist(), errors.tolist(), df.tolist())


def ordinary(dataset: Dataset, solver: Solver, most_df: float) -> FixedEstimates:
    """With the predictors as fixed effects too, so that Var b̂ = σ²(XᵀX)⁻¹.

    A kernel's factor has no coefficients to show, and its intercept is for the mean sample.
    """
    design, fit, scale = solver.design, solver.least_squares(), solver.outcome.scale
    (labels, inverse), scan = _inverse_triangle(dataset, design), design.scan
    coefficients, cov = solver.coefficients(0.0) * scale, solver.coefficient_cov(0.0)
    is_dropped, inverse = np.isnan(inverse).any(axis=1), np.nan_to_num(inverse)
    loadings = _loadings(design, scan.mean * design.fixed.intercept if dataset.kernels else 0.0)
    values = inverse @ (along_fixed(dataset, design) - loadings @ coefficients)
    variances = cov.quadratic((inverse @ loadings * scan.scale).T)
    variances += np.where(is_dropped, np.nan, np.sum(inverse**2, axis=1))
    if not dataset.kernels:
        labels, values = labels + design.labels, np.append(values, coefficients / scan.scale)
        variances = np.append(variances, cov.diagonal(np.arange(len(coefficients))))
    errors = np.sqrt(variances * fit.rss / fit.df_resid) * scale
    values[np.isnan(errors)] = np.nan
    df = [float(min(fit.df_resid, most_df))] * len(labels)
    return FixedEstimates(labels, values.tolist(), errors.tolist(), df)


def along_fixed(dataset: Dataset, design: Design) -> Array:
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
