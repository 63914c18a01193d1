"""Cross-validation for dependent rows, which leaves out whole groups or blocks of time.

Ridge regression on the whitened rows has the hat matrix B diag(h) Bᵀ. B holds the fixed effects,
with h = 1, and the left singular vectors of X, with h = ℓ/(ℓ + α). Without the rows G, it is

    c = {diag(1/h) - B_GᵀB_G}⁻¹ (Bᵀy - B_Gᵀy_G)

that multiplies B. The errors are taken on the rows as they were given, e_G = {W⁻¹(y - Bc)}_G, so
that no row is predicted from the noise of its neighbours.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from hdvar._support.numerics import Array, scipy_matmul
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.noise.covariance import CorrelatedNoise
from hdvar.problem.passes import FoldReader, is_read_by_fold
from hdvar.problem.problem import Design, Problem
from hdvar.solvers.dense.cross_validation import (
    descend_grid,
    generalized_errors,
    parabolic_minimum,
    usual_grid,
)
from hdvar.solvers.dense.leave_one_out import HatMatrix
from hdvar.solvers.dense.triangle import add_outer, symmetric
from hdvar.solvers.statistics import CrossValidation

# A covariate that only the rows left out have would make the system singular.
MOST_FITTED = 1 - 1e-9
# Up to this many entries in B, every penalty is tried.
_MOST_ENTRIES_FOR_ALL_FOLDS = 2**17


def _noise_corr(design: Design) -> NoiseCorr:
    """The R by which the rows were whitened. It is I if they are still as they were given."""
    if design.dependence is not None:
        return NoiseCorr(design.dependence)
    assert design.fixed.noise.corr is not None
    return design.fixed.noise.corr


class Folds(ABC):
    """The folds of one outcome whose rows have groups or times."""

    def __init__(self, design: Design, grid: Array) -> None:
        self.design = design
        self.grid = grid
        self.corr = _noise_corr(design)

    @abstractmethod
    def residuals(self, penalties: Array) -> Array:
        """The left-out errors e, of shape (rows, penalties)."""

    def residuals_at(self, penalty: float) -> Array:
        """The left-out errors at one penalty. They are NaN where the covariates fit a row alone."""
        residuals = self.residuals(np.array([penalty]))[:, 0]
        return np.where(self.design.predictable(), residuals, np.nan)

    def variances(self, penalty: float) -> Array | None:
        """The v of `coefficient_cov` for each weighted row, once its fold is left out.

        It is None if that would cost a solve for each row.
        """
        return None

    def _summed_errors(self, penalties: Array) -> Array:
        """The sum of squared errors Σe² at each penalty."""
        residuals = self.residuals(penalties)
        residuals[~self.design.predictable()] = 0
        return np.einsum("ij,ij->j", residuals, residuals)

    def _errors_on_grid(self) -> Array:
        """Σe² at each penalty of the grid, or infinity at those that are not worth trying."""
        return self._summed_errors(self.grid)

    def cross_validate(self) -> CrossValidation:
        """Summarize e at the best penalty. Its mean square has (tr PR)²/tr((PR)²) degrees of
        freedom.
        """
        fixed = self.design.fixed
        corr = self.corr
        used = self.design.predictable()
        penalty = parabolic_minimum(self.grid, self._errors_on_grid())
        squares = self.residuals_at(penalty)[used] ** 2
        error = float(squares.mean())
        fourth_moment = float(np.mean(squares**2))
        basis = np.linalg.qr(corr.unwhiten(fixed.basis))[0] if fixed.basis.size else fixed.basis
        trace, square = corr.centred_traces(basis)
        kurtosis = fourth_moment / max(error**2, 1e-300) - 3
        return CrossValidation(
            penalty, len(squares), trace**2 / square, error, fourth_moment, 0.0, kurtosis
        )


class _LeftVectors:
    """B, fold by fold. If X is too large to copy, B is [Q, X]T, and X is read as it is needed.

    `blocks` has each fold's B_G, or B_GᵀB_G if that is no larger. `cross` has its Y_GᵀB_G.
    """

    def __init__(self, problem: Problem) -> None:
        self.hat = hat = HatMatrix(problem)
        design = problem.design
        corr = _noise_corr(problem.design)
        basis = design.fixed.basis
        first = int(np.sum(hat.ell == 0))
        self.ell = np.append(np.full(basis.shape[1], np.inf), hat.ell[first:])
        scan = design.scan
        if isinstance(scan.noise, CorrelatedNoise):
            scan = replace(scan, noise=scan.noise.first)
        self._transform = None
        self._read: Callable[[Array], Array]
        folds: Iterator[tuple[Array, Array]]
        if is_read_by_fold(scan):
            reader = FoldReader(scan, corr.unwhiten(basis) if basis.size else basis)
            self._transform = linalg.block_diag(np.eye(basis.shape[1]), hat.vectors / hat.lengths)
            self._read = reader.read
            folds = reader.whitened(corr)
        else:
            vectors = hat.vectors if design.wide else hat.left_vectors(np.arange(len(basis)))
            vectors = np.hstack([basis, vectors[:, first:]])
            self._read = corr.unwhiten(vectors).__getitem__
            folds = ((rows, vectors[rows]) for rows in corr.dependence.folds)
        self.blocks = []
        self.cross = []
        for rows, values in folds:
            self.cross.append(self._times_transform(scipy_matmul(problem.y[rows].T, values)))
            if len(rows) >= len(self.ell):
                lower = add_outer(np.zeros((values.shape[1],) * 2, order="F"), values.T, 1.0)
                values = self._times_transform(symmetric(lower)).T
            self.blocks.append(self._times_transform(values))

    def _times_transform(self, values: Array) -> Array:
        """Take rows from the columns that are read to those of B."""
        return values if self._transform is None else scipy_matmul(values, self._transform)

    def originals(self, rows: Array, coefficients: Array | None = None) -> Array:
        """Some rows of W⁻¹B, or their product with some coefficients."""
        if coefficients is None:
            return self._times_transform(self._read(rows))
        if self._transform is not None:
            coefficients = scipy_matmul(self._transform, coefficients)
        return scipy_matmul(self._read(rows), coefficients)


def _is_shared(problem: Problem) -> bool:
    """Whether it has several outcomes on the rows as given. Each is decorrelated by itself."""
    return len(problem.outcomes) > 1 and problem.design.dependence is not None


def _left_vectors(problem: Problem) -> _LeftVectors:
    """The vectors that a problem's outcomes share. They are large, so only the latest are kept."""
    if not _is_shared(problem):
        return _LeftVectors(problem)
    latest: dict[Problem, _LeftVectors] = problem.design.cached("folds", dict)
    if (vectors := latest.get(problem)) is None:
        latest.clear()
        vectors = latest[problem] = _LeftVectors(problem)
    return vectors


class DenseFolds(Folds):
    """Folds by the formula above. If `outcomes` picks several, each fold has its own."""

    def __init__(self, problem: Problem, outcomes: slice) -> None:
        self.problem = problem
        self.outcomes = outcomes
        self.vectors = vectors = _left_vectors(problem)
        super().__init__(problem.design, usual_grid(vectors.hat)[::2])
        self.ell = vectors.ell
        self.originals = self.corr.unwhiten(problem.y[:, outcomes])
        self.cross = np.array([each[outcomes] for each in vectors.cross])
        self._guesses = generalized_errors(vectors.hat, self.grid, outcomes)[:1]

    def _errors_on_grid(self) -> Array:
        if _is_shared(self.problem):
            return self.problem.cached("errors by fold", self._errors_of_all)[self.outcomes][0]
        rows = len(self.originals)
        width = len(self.ell)
        grid = self.grid
        if rows * width <= _MOST_ENTRIES_FOR_ALL_FOLDS:
            return super()._errors_on_grid()
        # The errors can have several dips. Tall folds cost little beside the pass that reads them.
        stride = 1 if rows >= width * len(self.cross) else 4
        also = (grid > self.ell.min() / 1e3) & (np.arange(len(grid)) % stride == 0)
        return descend_grid(
            lambda _, each: self._summed_errors(grid[each]), self._guesses, 1, also
        )[0]

    def _errors_of_all(self) -> Array:
        """Σe² of shape (outcomes, grid), from one solve for each fold and penalty."""
        y = self.problem.y
        vectors = self.vectors
        used = self.design.predictable()
        errors = np.zeros((y.shape[1], len(self.grid)))
        whole = sum(vectors.cross)
        for k, fold in enumerate(self.corr.dependence.folds):
            rows = fold[used[fold]]
            along = (whole - vectors.cross[k]).T
            originals = vectors.originals(fold)[used[fold]]
            for total, roots in zip(errors.T, self._roots(self.grid)[:, None], strict=True):
                fitted = scipy_matmul(originals, _without(vectors.blocks[k], roots, along))
                total += np.sum((y[rows] - fitted) ** 2, axis=0)
        return errors

    def _roots(self, penalties: Array) -> Array:
        """√h, with a row for each penalty."""
        ratios = np.zeros((len(penalties), len(self.ell)))
        np.divide(penalties[:, None], self.ell, out=ratios, where=self.ell < np.inf)
        return np.sqrt(MOST_FITTED / (1 + ratios))

    def variances(self, penalty: float) -> Array:
        """oᵀ{diag(1/h) - B_GᵀB_G}⁻¹o, for each row o of W⁻¹B."""
        roots = self._roots(np.array([penalty]))
        variances = np.empty(len(self.originals))
        for rows, block in zip(self.corr.dependence.folds, self.vectors.blocks, strict=True):
            own = self.vectors.originals(rows).T
            variances[rows] = np.einsum("ij,ij->j", own, _without(block, roots, own))
        return variances

    def residuals(self, penalties: Array) -> Array:
        residuals = np.empty((len(self.originals), len(penalties)))
        all_roots = self._roots(penalties)
        whole = self.cross.sum(axis=0)
        for k, rows in enumerate(self.corr.dependence.folds):
            block = self.vectors.blocks[k]
            own = k % len(whole)
            along = (whole[own] - self.cross[k, own])[:, None]
            fitted = self.vectors.originals(rows, _without(block, all_roots, along))
            residuals[rows] = self.originals[rows, own, None] - fitted
        return residuals


def _without(block: Array, all_roots: Array, targets: Array) -> Array:
    """{diag(1/h) - B_GᵀB_G}⁻¹ targets, side by side for each row √h of `all_roots`.

    The block is B_GᵀB_G if it is square. Otherwise it is B_G, and Woodbury's identity gives
    H + HB_Gᵀ(I - B_G H B_Gᵀ)⁻¹B_G H for the inverse, with H = diag(h).
    """
    count = targets.shape[1]
    if len(block) == len(targets):
        columns = all_roots[:, :, None]
        return np.hstack([r * _solved(-r * block * r.T, r * targets) for r in columns])
    shrinkage = np.repeat(all_roots.T**2, count, axis=1)
    shrunk = shrinkage * np.tile(targets, len(all_roots))
    inner = scipy_matmul(block, shrunk)
    for k, roots in enumerate(all_roots):
        own = slice(k * count, (k + 1) * count)
        inner[:, own] = _solved(
            blas.dsyrk(-1.0, (block * roots).T, trans=1, lower=1), inner[:, own]
        )
    return shrunk + shrinkage * scipy_matmul(block.T, inner)


def left_out_residuals(factor: Array, residuals: Array) -> Array:
    """(I - FFᵀ)⁻¹ residuals, by a system of the smaller of F's two sizes."""
    is_short = len(factor) <= factor.shape[1]
    side = factor if is_short else factor.T
    lower = add_outer(np.zeros((len(side),) * 2, order="F"), side, -1.0)
    if is_short:
        return _solved(lower, residuals)
    return residuals + scipy_matmul(factor, _solved(lower, scipy_matmul(factor.T, residuals)))


def _solved(lower: Array, targets: Array) -> Array:
    """(I + A)⁻¹ targets, for the symmetric A with this lower triangle, which is overwritten."""
    lower.flat[:: len(lower) + 1] += 1
    _, solved, failed = lapack.dposv(lower, targets, lower=1)
    # Rounding can take a leverage that is near 1 beyond it.
    return lapack.dsysv(lower, targets, lower=1)[2] if failed else solved
