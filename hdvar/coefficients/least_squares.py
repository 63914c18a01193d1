"""Coefficients by least squares, with statsmodels' errors wherever those hold.

With f and m as in `targets` and C = (XᵀX)⁺, an estimate is wᵀy for w = Qf - XCm. Its classical
variance is σ̂²‖w‖² = σ̂²(‖f‖² + mᵀCm).
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hdvar._support.numerics import Array
from hdvar.coefficients import sandwich
from hdvar.coefficients.method import CoefficientMethod, FittedModel
from hdvar.coefficients.table import CoefficientTable, correlation_of
from hdvar.coefficients.tabulation import Estimates, tabulate
from hdvar.coefficients.targets import CoefficientColumns, dense
from hdvar.inputs.dataset import Dataset
from hdvar.prediction.blup import along_fixed, centred_loadings
from hdvar.problem.problem import ISOLATED_BELOW
from hdvar.solvers.coefficient_cov import SpectralCov
from hdvar.solvers.solver import Solver

# With so many effective groups statsmodels' errors hold, by the study `trials`. HAC's never do.
_ENOUGH_GROUPS = 15


class LeastSquaresFit:
    """Each w has coordinates in an orthonormal basis of the fixed effects, and then of X.

    A kernel's intercept is for the mean sample.
    """

    def __init__(self, dataset: Dataset, solver: Solver) -> None:
        fit = solver.least_squares()
        if not fit.df_resid:
            raise ValueError(
                'method="ols" needs more rows than columns, and no residual degrees of freedom are '
                'left. Use method="debiased", which does not.'
            )
        self.solver = solver
        self.design = design = solver.design
        self.df = fit.df_resid
        self.sigma2 = fit.rss / fit.df_resid
        self.columns = CoefficientColumns(dataset, design)
        self.coefficients = solver.coefficients(0.0)
        cov = solver.coefficient_cov(0.0)
        assert isinstance(cov, SpectralCov)
        self.cov = cov
        self.rank = design.fixed.basis.shape[1] + len(cov.along)
        is_centred = bool(dataset.kernels and design.fixed.intercept)
        self.loadings = centred_loadings(design, design.scan.mean * is_centred)

    def estimates(self, positions: Array) -> tuple[Array, Array]:
        """The values, which are NaN where they are not determined, and the coordinates."""
        cov = self.cov
        values = np.empty(len(positions))
        coordinates = np.empty((self.rank, len(positions)))
        for block in self.columns.blocks(positions):
            contrasts, combinations = self.columns.targets(positions[block], self.loadings)
            values[block] = along_fixed(self.columns.dataset, self.design) @ contrasts
            values[block] -= combinations.T @ self.coefficients * self.solver.outcome.scale
            raw = dense(combinations) * self.design.scan.scale[:, None]
            roots = cov.axes.T @ (raw / cov.scale[:, None]) * np.sqrt(cov.along)[:, None]
            coordinates[:, block] = np.vstack([contrasts, -roots])
            values[block[np.isnan(cov.quadratic(raw))]] = np.nan
        values[self.columns.is_collinear(positions)] = np.nan
        return values, coordinates

    def functionals(self, coordinates: Array) -> Array:
        """The w, of shape (rows, k)."""
        cov, design = self.cov, self.design
        fixed, rest = np.split(coordinates, [design.fixed.basis.shape[1]])
        slopes = cov.axes * np.sqrt(cov.along) @ rest * (design.scan.scale / cov.scale)[:, None]
        return design.fixed.basis @ fixed + design.images(slopes)

    @cached_property
    def residuals(self) -> Array:
        return self.solver.outcome.values - self.design.images(self.coefficients[:, None])[:, 0]

    @cached_property
    def left_out(self) -> Array:
        """r/(1 - h), for the leverages h. A row with a level to itself is as noisy as the rest."""
        noise = self.design.fixed.noise
        if noise.corr:
            leverages = np.sum(self.functionals(np.eye(self.rank)) ** 2, axis=1)
        else:
            basis = noise.unwhiten(self.design.fixed.basis)
            leverages = self.cov.variances(self.design.scan.table, basis) * noise.intercept**2
        inflated = np.full(len(leverages), self.sigma2**0.5)
        rest = 1 - leverages
        return np.divide(self.residuals, rest, out=inflated, where=rest > ISOLATED_BELOW)

    def hc3(self) -> Array:
        """The covariance of the coordinates, Σe²bbᵀ over the basis' rows b, a block at a time."""
        noise = self.design.fixed.noise
        basis = noise.unwhiten(self.design.fixed.basis)
        factors = self.left_out * noise.intercept
        blocks = self.cov.whitened(self.design.scan.table, basis)
        scores = (np.hstack([basis[span], rest]) * factors[span, None] for span, rest in blocks)
        return np.asarray(sum(each.T @ each for each in scores))

    @cached_property
    def clusters(self) -> sandwich.ByCluster:
        """statsmodels' sandwich. That of groups has the factor G/(G - 1) × (rows - 1)/df."""
        dependence = self.design.dependence
        assert dependence is not None
        rows = len(self.residuals)
        kind = sandwich.clustered(
            self.solver, self.residuals, self.solver.outcome.scale, _ENOUGH_GROUPS
        )
        if dependence.groups is None:
            name = f"HAC with {sandwich.newey_west_lags(rows)} lags"
            return replace(
                kind, kind=name, sets=sandwich.newey_west_runs(dependence), enough=np.inf
            )
        count = len(dependence.sizes)
        return replace(kind, sets=kind.sets * (count / (count - 1) * (rows - 1) / self.df) ** 0.5)

    def independent(self, positions: Array, is_joint: bool, is_robust: bool) -> CoefficientTable:
        """The table with classical errors, or with HC3."""
        values, coordinates = self.estimates(positions)
        images = self.hc3() @ coordinates if is_robust else self.sigma2 * coordinates
        variances = np.abs(np.einsum("ij,ij->j", coordinates, images))
        errors = np.where(np.isnan(values), np.nan, np.sqrt(variances) * self.solver.outcome.scale)
        correlation = correlation_of(coordinates.T @ images, errors) if is_joint else None
        labels = [self.columns.labels[j] for j in positions]
        df = np.full(len(positions), float(self.df))
        name = "HC3" if is_robust else "classical"
        return CoefficientTable(labels, values, errors, df, "ols", name, correlation)

    def dependent(self, positions: Array, is_joint: bool) -> CoefficientTable:
        """The table with the clusters' sandwich, which is raised where it does not hold."""
        kind = self.clusters

        def estimates(block: Array) -> Estimates:
            values, coordinates = self.estimates(block)
            w = self.functionals(coordinates)
            scores, holds = kind.scores(w), kind.holds(w)
            variances, df = kind.raised(w, np.zeros(len(block)))
            errors = np.sqrt(variances) * self.solver.outcome.scale
            return Estimates(
                values,
                np.where(np.isnan(values), np.nan, errors),
                np.where(holds, kind.sets.shape[0] - 1, df),
                lambda: np.vstack([scores, kind.model_roots(w * ~holds)]),
            )

        return tabulate(self.columns, estimates, positions, is_joint, "ols", kind.name)

    def covs(self) -> list[Array]:
        """Robust covariances of the coordinates, over σ̂². A prediction takes the greatest."""
        if self.design.dependence is None:
            return [self.hc3() / self.sigma2]
        kind = self.clusters
        basis = self.functionals(np.eye(self.rank))
        roots = [kind.scores(basis)]
        values, coordinates = self.estimates(np.arange(len(self.columns.labels)))
        if not kind.holds(basis @ coordinates[:, ~np.isnan(values)]).all():
            roots.append(kind.model_roots(basis))
        return [each.T @ each / self.sigma2 for each in roots]


def estimate(model: FittedModel, positions: Array, is_joint: bool) -> CoefficientTable:
    """`groups` and `time` change the errors, and not the coefficients."""
    fit = LeastSquaresFit(model.dataset, model.given)
    if model.given.design.dependence:
        return fit.dependent(positions, is_joint)
    return fit.independent(positions, is_joint, model.is_robust)


METHOD = CoefficientMethod("ols", estimate, "The coefficients are those of least squares.")
