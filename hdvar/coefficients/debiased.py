"""Coefficients by the debiased estimator, with as many predictors as one likes.

Each estimate is wᵀy, for a w from `instrument` that gives its own column the weight 1. Its error is
wᵀε + (m + Xᵀ(w - Qf))ᵀb, so at REML's variances its variance is

    σ²‖w‖² + τ²‖m + Xᵀ(w - Qf)‖².

That is raised where the residuals show unequal or shared noise. Dependent rows are taken as they
were given, as decorrelating them needs a true model of the noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hdvar._support import progress_bars
from hdvar._support.numerics import Array
from hdvar.coefficients import sandwich
from hdvar.coefficients.instrument import Path
from hdvar.coefficients.table import DETERMINED, WEAK, CoefficientTable, correlation_of
from hdvar.coefficients.targets import CoefficientColumns, block_size, dense
from hdvar.inputs.dataset import Dataset
from hdvar.methods import reml
from hdvar.prediction.blup import along_fixed, centred_loadings
from hdvar.problem.fixed_effects import project_out
from hdvar.solvers import choice
from hdvar.solvers.route import Cost
from hdvar.solvers.solver import Solver, unwhitened

_IN_SPAN_ABOVE = 1e-8  # of the part of m that no row of X has
_COPIES_WITHIN = 1e-7
# A few rows may be combinations of the others by chance, as where dummies are rare. The
# study `coefficients` set how large a null space must be to show more than that.
_LEAST_NULL_SHARE = 0.1


def debiased(
    dataset: Dataset, given: Solver, residuals: Array, positions: Array, is_joint: bool
) -> CoefficientTable:
    """The table of the columns at `positions`. `residuals` are left-out ones, over y's scale."""
    solver = choice.for_coefficients(reml.one_kernel(unwhitened(given)), len(positions))
    table = _table(_Estimator(dataset, solver, residuals), positions, is_joint)
    # In a tall X, only a decomposition can tell a weak column from one that is determined.
    is_in_doubt = WEAK in table.flaws.values() and solver.spectrum().quadrature
    if is_in_doubt and not solver.design.wide and solver.cost("decompositions") is Cost.CHEAP:
        solver = choice.for_exact_fit(solver.problem, solver.place)
        return _table(_Estimator(dataset, solver, residuals), positions, is_joint)
    return table


def _table(estimator: "_Estimator", positions: Array, is_joint: bool) -> CoefficientTable:
    """Fill the table, a block of coefficients at a time."""
    columns = estimator.columns
    count = len(positions)
    values, errors, df = np.full((3, count), np.nan)
    is_weak = np.zeros(count, bool)
    pieces: dict[int, Array] = {}
    wanted = np.flatnonzero(~columns.is_collinear(positions))
    blocks = columns.blocks(positions[wanted], block_size(columns.design))
    with progress_bars.bar(len(blocks), "Coefficients") as bar:
        for block in (wanted[each] for each in blocks):
            part = estimator.estimates(positions[block])
            values[block] = part.values
            errors[block] = part.errors
            df[block] = part.df
            is_weak[block] = part.is_weak
            if is_joint:
                pieces |= dict(zip(block, estimator.covariance_roots(part).T, strict=True))
            bar.update()

    correlation = None
    if is_joint:
        roots = np.array([pieces[j] for j in wanted.tolist()])
        covariance = np.zeros((count, count))
        covariance[np.ix_(wanted, wanted)] = roots @ roots.T
        correlation = correlation_of(covariance, errors)
    labels = [columns.labels[j] for j in positions]
    flaws = {labels[j]: WEAK for j in np.flatnonzero(is_weak)}
    flaws |= {labels[j]: DETERMINED for j in np.flatnonzero(np.isinf(errors))}
    values[np.isinf(errors)] = np.nan
    name = estimator.sandwich.name
    return CoefficientTable(labels, values, errors, df, "debiased", name, correlation, flaws)


@dataclass(frozen=True)
class _Estimates:
    """The estimates of a block of coefficients. The last three are in each one's own units."""

    values: Array
    errors: Array
    df: Array
    is_weak: Array
    combinations: Array | sparse.csc_matrix  # m
    adjustments: Array  # w - Qf
    functionals: Array  # w


class _Estimator:
    """What the blocks of coefficients share. X is in units that make the mean ℓ equal to 1."""

    def __init__(self, dataset: Dataset, solver: Solver, residuals: Array) -> None:
        self.solver = solver
        self.design = solver.design
        self.columns = CoefficientColumns(dataset, self.design)
        self.spectrum = solver.spectrum()
        self.root = solver.design.total_variance**0.5
        self.error = float(np.nanmean(residuals**2))
        self.residuals = np.nan_to_num(residuals, nan=self.error**0.5)
        fitted = reml.from_spectrum(self.spectrum)
        self.sigma2, self.tau2 = fitted.sigma2, fitted.tau2
        # With so many residual degrees of freedom, least squares costs little and has no bias.
        self.is_tall = not self.spectrum.quadrature and 2 * self.spectrum.null_count >= solver.n
        if self.is_tall:
            self.sigma2, self.tau2 = self.spectrum.squares[0] / self.spectrum.null_count, 0.0

        dependence = dataset.dependence
        if dependence is None:
            self.sandwich = sandwich.by_row("robust", solver.n)
        elif dependence.groups is None:
            self.sandwich = sandwich.blocks_of_time(dependence)
        else:
            self.sandwich = sandwich.clustered(dependence.groups, "groups")

    @cached_property
    def loadings(self) -> Array:
        """QᵀX. A predictor that is also named as a covariate is that covariate, and no control."""
        design = self.design
        named = set(self.columns.dataset.covariate_labels)
        loadings = centred_loadings(design, design.scan.mean * design.fixed.intercept)
        for j in np.flatnonzero(design.scan.squares == 0):
            loadings[:, j] *= design.all_labels[design.scan.kept[j]] not in named
        return loadings

    @cached_property
    def path(self) -> Path:
        """Putting a covariate back raises the top eigenvalue by at most ‖m‖²/‖f‖²."""
        contrasts = np.nan_to_num(self.columns.inverse_triangle)
        lengths = np.maximum(np.sum(contrasts**2, axis=1), 1e-300)
        rises = np.sum((contrasts @ self.loadings) ** 2, axis=1) / lengths / self.root**2
        top = self.spectrum.eigenvalues[-1] + rises.max(initial=0.0)
        return Path(self.spectrum, top, self.sigma2, self.tau2, self.error)

    def estimates(self, positions: Array) -> _Estimates:
        """Estimate a block of fixed effects alone, or of predictors alone."""
        design = self.design
        scale = self.solver.outcome.scale
        contrasts, combinations = self.columns.targets(positions, self.loadings)
        if isinstance(combinations, np.ndarray):
            p = 1.0
            units = np.linalg.norm(contrasts, axis=0)
            contrasts = contrasts / units
            combinations = combinations / (units * self.root)
            lengths = np.sum(combinations**2, axis=0)
            # A predictor that the covariates explain may explain one of them in turn.
            explained = np.sum(combinations[design.scan.squares == 0] ** 2, axis=0)
            is_determined = explained > _IN_SPAN_ABOVE
        else:
            p = 0.0
            units = -combinations.data / self.root
            lengths = np.ones(len(positions))
            is_determined = self.is_copy[combinations.indices]
            combinations = combinations.sign()

        basis = self.solver.eigenbasis(combinations)
        ell = basis.values
        along = basis.coordinates
        outside = np.maximum(lengths - (1 / ell) @ along**2, 0.0)
        in_span = outside > _IN_SPAN_ABOVE * (lengths + p)
        if self.spectrum.quadrature:
            in_span[:] = design.wide
        else:
            outside *= in_span
            is_determined |= in_span & self.has_large_null_space
        factors, is_weak = self._instruments(ell, along**2, outside, p, in_span)

        steps = -factors * along
        adjustments = basis.vectors(steps)
        functionals = adjustments + design.fixed.basis @ contrasts if p else adjustments
        values = scale * (self.solver.outcome.values @ adjustments)
        values += along_fixed(self.columns.dataset, design) @ contrasts
        unexplained = outside + (1 / ell) @ (along + ell[:, None] * steps) ** 2
        variances, df = self._variances(functionals, unexplained)
        errors = np.where(is_determined, np.inf, np.sqrt(variances) * scale)
        return _Estimates(
            values * units,
            errors * units,
            df,
            is_weak,
            combinations,
            adjustments,
            functionals,
        )

    def _instruments(
        self, ell: Array, squares: Array, outside: Array, p: float, in_span: Array
    ) -> tuple[Array, Array]:
        """The factors φ of each instrument, and a mask of the weak ones.

        The null space says nothing of a column that has no part in it, and is then left out.
        """
        if self.is_tall:
            factors = np.outer(1 / ell, np.ones(len(outside)) if p else 1 / ((1 / ell) @ squares))
            return factors, np.zeros(len(outside), bool)
        return self.path.instruments(ell, squares, outside, p, self.spectrum.null_count * ~in_span)

    def _variances(self, functionals: Array, unexplained: Array) -> tuple[Array, Array]:
        """The variances, and their degrees of freedom, which are few if few rows or clusters carry
        w.
        """
        weights = self.sandwich.sums(functionals**2)
        lengths = weights.sum(axis=0)
        variances = self.sigma2 * lengths + self.tau2 * unexplained
        if self.sandwich.sets is None:
            variances *= np.maximum(self.residuals**2 @ weights / (lengths * self.error), 1)
        else:
            scores = self.sandwich.scores(functionals, self.residuals)
            variances = np.maximum(variances, np.sum(scores**2, axis=0))
        df = 3 * lengths**2 / np.einsum("ij,ij->j", weights, weights)
        return variances, np.minimum(df, self.sandwich.df)

    def covariance_roots(self, part: _Estimates) -> Array:
        """Columns whose products are the model's covariance plus the sandwich's.

        The sandwich alone would be singular, with more coefficients than clusters.
        """
        gaps = dense(part.combinations) + self.design.transposed_times(part.adjustments) / self.root
        scores = self.sandwich.scores(part.functionals, self.residuals)
        return np.vstack([self.sigma2**0.5 * part.functionals, self.tau2**0.5 * gaps, scores])

    @cached_property
    def has_large_null_space(self) -> bool:
        """Whether lying in the span of the others is a fact about a column, and not about d > n."""
        design = self.design
        repeated = 0
        if design.duplicates is not None:
            repeated = len(design.duplicates) - len(np.unique(design.duplicates))
        beyond_repeats = self.spectrum.null_count - repeated
        is_large = beyond_repeats >= max(_LEAST_NULL_SHARE * design.n, 3)
        return is_large or (self.is_tall and not design.wide)

    @cached_property
    def is_copy(self) -> Array:
        """A mask of the predictors that are multiples of another, once both are adjusted.

        Their unit vectors have the same products with random ones, up to a sign.
        """
        basis = self.design.fixed.basis
        lengths = np.sqrt(self.design.scan.squares)
        probes = project_out(basis, np.random.default_rng(0).normal(size=(len(basis), 2)))
        products = np.abs(self.design.transposed_times(probes))
        products /= np.where(lengths > 0, lengths, np.nan)[:, None]
        order = np.argsort(products[:, 0])
        is_same = np.abs(np.diff(products[order], axis=0)).max(axis=1) < _COPIES_WITHIN
        return (np.append(is_same, False) | np.append(False, is_same))[np.argsort(order)]
