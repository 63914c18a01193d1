"""The best linear unbiased prediction (BLUP) b̂ of the predictors' effects, and its errors.

The fixed effects are C = QR, and L = QᵀX.
"""

from functools import cached_property

import numpy as np

from hdvar._support.numerics import Array
from hdvar.inputs.dataset import Dataset
from hdvar.methods import reml
from hdvar.problem.problem import Design
from hdvar.solvers.solver import Solver, unwhitened


class Blup:
    """The BLUP at REML's variances. Predictors are centred, and a random intercept's mean is 0."""

    def __init__(self, solver: Solver) -> None:
        self.estimate = reml.estimate(unwhitened(solver))
        theta = self.estimate.variances
        self.whole = solver.design
        self.solver, self.penalty = reml.at_variances(solver, theta)
        whole = self.whole
        design = self.solver.design
        signal = theta[1:].sum()
        # Where σ² is 0, the penalty is not quite. This keeps τ² at its value.
        self.sigma2 = float(self.penalty * signal if signal else theta[0])
        is_centred = np.full(len(whole.component_of), whole.fixed.intercept)
        if whole.components:
            is_centred &= ~np.array(whole.components.random)[whole.component_of]
        is_centred = is_centred[design.mixture.positions] if design.mixture else is_centred
        self.loadings = centred_loadings(design, design.scan.mean * is_centred)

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
        images = design.images(self.loadings.T)
        left = self.loadings.T - self.solver.coefficients(self.penalty, images)
        return left / (self.penalty * design.total_variance)

    @property
    def fixed_cov(self) -> Array:
        """The covariance of the fixed effects in their basis, Var(Rγ̂)/σ²."""
        return np.eye(len(self.loadings)) + self.loadings @ self.cross_cov

    def satterthwaite_df(self, combinations: Array, variances: Array) -> Array:
        """2g²/(∇gᵀ Cov θ̂ ∇g), where g is the variance of a row of `combinations` times Rγ̂.

        g is a sum of parts θₖ ∂g/∂θₖ. That of component k is σ²α times the sum over its columns of
        the squared `cross_cov`, and the noise has the rest.
        """
        design = self.solver.design
        theta = self.estimate.variances
        shares = self.estimate.components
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


def along_fixed(dataset: Dataset, design: Design) -> Array:
    """The outcome's coordinates in the basis of the fixed effects, Qᵀy."""
    return design.fixed.basis.T @ design.fixed.noise.whiten(dataset.outcome)


def centred_loadings(design: Design, centres: Array | float) -> Array:
    """L, for columns that are taken about these centres and not about the scan's shift."""
    scan = design.scan
    ones = design.fixed.basis.T @ design.fixed.noise.intercept
    return scan.loadings + np.outer(ones, (scan.shift - centres) / scan.scale)
