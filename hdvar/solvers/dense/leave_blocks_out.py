"""Cross-validation for dependent rows, which leaves out whole groups or blocks of time.

Ridge regression on the whitened rows has the hat matrix B diag(h) Bᵀ. B holds the fixed effects,
with h = 1, and the left singular vectors of X, with h = ℓ/(ℓ + α). Without the rows G, it is

    c = {diag(1/h) - B_GᵀB_G}⁻¹ (Bᵀy - B_Gᵀy_G)

that multiplies B. The errors are taken on the rows as they were given, e_G = {W⁻¹(y - Bc)}_G, so
that no row is predicted from the noise of its neighbours.
"""

from abc import ABC, abstractmethod

import numpy as np

from hdvar._support.numerics import Array
from hdvar.problem.problem import Design, Problem
from hdvar.solvers.dense.cross_validation import refined, usual_grid
from hdvar.solvers.dense.leave_one_out import HatMatrix
from hdvar.solvers.statistics import CrossValidation

# A covariate that only the rows left out have would make the system singular.
MOST_FITTED = 1 - 1e-9


class Folds(ABC):
    """For a problem with one outcome, whose noise is correlated."""

    def __init__(self, design: Design, grid: Array) -> None:
        self.design, self.grid = design, grid

    @abstractmethod
    def residuals(self, penalties: Array) -> Array:
        """e, of shape (rows, penalties)."""

    def residuals_at(self, penalty: float) -> Array:
        """e, of shape (rows,). It is NaN in a row that the covariates fit by itself."""
        found = self.residuals(np.array([penalty]))[:, 0]
        return np.where(self.design.predictable(), found, np.nan)

    def variances(self, penalty: float) -> Array | None:
        """The v of `coefficient_cov` for each weighted row, once its fold is left out.

        It is None if that would cost a solve for each row.
        """
        return None

    def cross_validate(self) -> CrossValidation:
        """At the penalty with the least mean(e²). It has (tr PR)²/tr((PR)²) degrees of freedom."""
        fixed, used = self.design.fixed, self.design.predictable()
        corr = fixed.noise.corr
        assert corr is not None
        penalty = refined(self.grid, np.mean(self.residuals(self.grid)[used] ** 2, axis=0))
        squares = self.residuals_at(penalty)[used] ** 2
        error, fourth_moment = float(squares.mean()), float(np.mean(squares**2))
        basis = np.linalg.qr(corr.unwhiten(fixed.basis))[0] if fixed.basis.size else fixed.basis
        trace, square = corr.centred_traces(basis)
        kurtosis = fourth_moment / max(error**2, 1e-300) - 3
        return CrossValidation(
            penalty, len(squares), trace**2 / square, error, fourth_moment, 0.0, kurtosis
        )


class DenseFolds(Folds):
    """By the formula above. If the problem has several outcomes, each fold has its own."""

    def __init__(self, problem: Problem) -> None:
        self.hat, fixed = HatMatrix(problem), problem.design.fixed
        super().__init__(problem.design, usual_grid(self.hat)[::2])
        assert fixed.noise.corr is not None
        self.y, self.corr, positive = problem.y, fixed.noise.corr, self.hat.ell > 0
        vectors = self.hat.left_vectors(np.arange(len(self.y)))[:, positive]
        self.vectors = np.column_stack([fixed.basis, vectors])
        self.ell = np.append(np.full(fixed.basis.shape[1], np.inf), self.hat.ell[positive])
        self.originals = self.corr.unwhiten(self.vectors)

    def _shrinkage(self, penalties: Array) -> Array:
        """h, with a row for each penalty."""
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(1 / (1 + penalties[:, None] / self.ell), nan=1.0) * MOST_FITTED

    def variances(self, penalty: float) -> Array:
        """oᵀ{diag(1/h) - B_GᵀB_G}⁻¹o, for each row o of W⁻¹B."""
        roots, found = np.sqrt(self._shrinkage(np.array([penalty]))[0]), np.empty(len(self.y))
        for rows in self.corr.dependence.folds():
            block, own = self.vectors[rows] * roots, (self.originals[rows] * roots).T
            found[rows] = np.einsum("ij,ij->j", own, left_out_residuals(block.T, own))
        return found

    def residuals(self, penalties: Array) -> Array:
        shrinkage = self._shrinkage(penalties)
        originals, along = self.corr.unwhiten(self.y), self.vectors.T @ self.y
        residuals = np.empty((len(self.y), len(penalties)))
        for k, rows in enumerate(self.corr.dependence.folds()):
            block, own = self.vectors[rows], k % self.y.shape[1]
            coefficients = _without(block, along[:, own] - block.T @ self.y[rows, own], shrinkage)
            residuals[rows] = originals[rows, own, None] - self.originals[rows] @ coefficients.T
        return residuals


def _without(block: Array, along: Array, shrinkage: Array) -> Array:
    """c for each row h of `shrinkage`, by a system of the smaller of B_G's two sizes."""
    products = block.T @ block if len(block) > len(along) else None
    found = np.empty(shrinkage.shape)
    for k, roots in enumerate(np.sqrt(shrinkage)):
        target = roots * along
        if products is None:
            scaled = block * roots
            found[k] = target + scaled.T @ _solved(scaled @ scaled.T, scaled @ target)
        else:
            found[k] = _solved(products * roots * roots[:, None], target)
        found[k] *= roots
    return found


def left_out_residuals(factor: Array, residuals: Array) -> Array:
    """(I - FFᵀ)⁻¹ residuals, by a system of the smaller of F's two sizes."""
    if len(factor) <= factor.shape[1]:
        return _solved(factor @ factor.T, residuals)
    return residuals + factor @ _solved(factor.T @ factor, factor.T @ residuals)


def _solved(leverages: Array, target: Array) -> Array:
    """(I - leverages)⁻¹ target."""
    return np.linalg.solve(np.eye(len(target)) - leverages, target)
