"""Coefficients by the debiased estimator, with as many predictors as one likes.

Each estimate is wᵀy, for a w from `instrument` that gives its own column the weight 1. Its error is
wᵀε + (m + Xᵀ(w - Qf))ᵀb, so at REML's variances its variance is

    σ²‖w‖² + τ²‖m + Xᵀ(w - Qf)‖².

That is raised where the residuals show unequal or shared noise. Dependent rows are taken as they
were given, as decorrelating them needs a true model of the noise. Random intercepts state such a
model, so the rows are whitened by those.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from hdvar._support.numerics import Array
from hdvar.coefficients import gls, sandwich
from hdvar.coefficients.controls import with_controls
from hdvar.coefficients.instrument import Path
from hdvar.coefficients.intercepts import Intercepts
from hdvar.coefficients.method import CoefficientMethod, FittedModel
from hdvar.coefficients.table import WEAK, CoefficientTable
from hdvar.coefficients.tabulation import Estimates, tabulate
from hdvar.coefficients.targets import CoefficientColumns, as_covariates, dense
from hdvar.inputs.dataset import Dataset
from hdvar.methods import reml
from hdvar.prediction.blup import along_fixed, centred_loadings
from hdvar.problem.fixed_effects import project_out
from hdvar.solvers import choice
from hdvar.solvers.route import Cost
from hdvar.solvers.solver import Solver, unwhitened

_IN_SPAN_ABOVE = 1e-8  # of the part of m that no row of X has
_UNCONVERGED_BELOW = 2e-3  # the same, where an iteration leaves some of it
_COPIES_WITHIN = 1e-7
# A few rows may be combinations of the others by chance, as where dummies are rare. The
# study `coefficients` set how large a null space must be to show more than that.
_LEAST_NULL_SHARE = 0.1
_ENOUGH_CLUSTERS = 2.5  # for residuals that leave whole clusters out, by the study `trials`


def estimate(model: FittedModel, positions: Array, is_joint: bool) -> CoefficientTable:
    """The table of the columns at `positions`."""
    given = unwhitened(model.given)
    if model.select:
        given = with_controls(model.dataset, given, unwhitened(model.solver))
    dataset, positions = as_covariates(model.dataset, given.design, positions)
    intercepts = None
    if given.design.components and any(given.design.components.random):
        if all(given.design.components.random):
            return gls.model_based(model, positions, is_joint)  # with no bias to take out
        intercepts = Intercepts.of(given, model.blup())
        solver = intercepts.taken_out(given, model.blup())
        # Its columns are those of the given design, less the levels.
        is_kept = np.isin(given.design.scan.kept, solver.design.scan.kept)
        first = len(CoefficientColumns(dataset, given.design).fixed_labels)
        positions = np.cumsum(np.append(np.ones(first, bool), is_kept))[positions] - 1
    else:
        solver = reml.one_kernel(given)

    def table_by(solver: Solver) -> CoefficientTable:
        estimator = _Estimator(model, dataset, solver, intercepts)
        name = estimator.sandwich.name
        return tabulate(
            estimator.columns, estimator.estimates, positions, is_joint, "debiased", name
        )

    solver = choice.for_coefficients(solver, len(positions))
    table = table_by(solver)
    # In a tall X, only a decomposition can tell a weak column from one that is determined.
    is_in_doubt = WEAK in table.flaws.values() and solver.spectrum().quadrature
    if is_in_doubt and not solver.design.wide and solver.cost("decompositions") is Cost.CHEAP:
        return table_by(choice.for_exact_fit(solver.problem, solver.place))
    return table


class _Estimator:
    """What the blocks of coefficients share. X is in units that make the mean ℓ equal to 1."""

    def __init__(
        self, model: FittedModel, dataset: Dataset, solver: Solver, intercepts: Intercepts | None
    ) -> None:
        self.intercepts = intercepts
        self.solver = solver
        self.design = solver.design
        self.columns = CoefficientColumns(dataset, self.design)
        self.spectrum = solver.spectrum()
        self.root = solver.design.total_variance**0.5
        residuals = model.left_out() / solver.outcome.scale
        self.error = float(np.nanmean(residuals**2))
        fitted = reml.from_spectrum(self.spectrum)
        self.sigma2, self.tau2 = fitted.sigma2, fitted.tau2
        # With so many residual degrees of freedom, least squares costs little and has no bias.
        self.is_tall = not self.spectrum.quadrature and 2 * self.spectrum.null_count >= solver.n
        if self.is_tall:
            self.sigma2, self.tau2 = self.spectrum.squares[0] / self.spectrum.null_count, 0.0

        self.sandwich: sandwich.ByRow | sandwich.ByCluster = sandwich.ByRow(residuals)
        if dataset.dependence:
            residuals = np.nan_to_num(residuals, nan=self.error**0.5)
            self.sandwich = sandwich.clustered(
                model.given, residuals, solver.outcome.scale, _ENOUGH_CLUSTERS
            )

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
        """Putting any covariate back raises the top eigenvalue by at most ‖QᵀX‖², as a norm."""
        rise = np.linalg.eigvalsh(self.loadings @ self.loadings.T).max(initial=0.0)
        top = self.spectrum.eigenvalues[-1] + rise / self.root**2
        return Path(self.spectrum, top, self.sigma2, self.tau2, self.error)

    def estimates(self, positions: Array) -> Estimates:
        """Estimate a block of fixed effects alone, or of predictors alone."""
        design, columns = self.design, self.columns
        scale = self.solver.outcome.scale
        is_fixed = positions[0] < len(columns.fixed_labels)
        sets = columns.coded_together if is_fixed and not self.is_tall else []
        sets = [k[~columns.is_collinear(k)] for k in sets if np.isin(k, positions).any()]
        involved = np.unique(np.concatenate([positions, *sets]))
        contrasts, combinations = columns.targets(involved, self.loadings)
        if isinstance(combinations, np.ndarray):
            units = np.linalg.norm(contrasts, axis=0)
            contrasts = contrasts / units
            combinations = combinations / (units * self.root)
            # A predictor that the covariates explain may explain one of them in turn.
            explained = np.sum(combinations[design.scan.squares == 0] ** 2, axis=0)
            lengths, is_determined = np.sum(combinations**2, axis=0), explained > _IN_SPAN_ABOVE
        else:
            units = -combinations.data / self.root
            lengths, is_determined = np.ones(len(involved)), self.is_copy[combinations.indices]
            combinations = combinations.sign()

        basis = self.solver.eigenbasis(combinations)
        ell, along = basis.values, basis.coordinates
        outside, in_span = self._outside(ell, along, lengths, is_fixed)
        if not self.spectrum.quadrature:
            is_determined |= in_span & self.has_large_null_space
        steps, is_weak, unseen = self._steps(ell, along, lengths, is_fixed)
        for members in (np.searchsorted(involved, each) for each in sets):
            own = members[~is_determined[members]]
            if len(own) > 1:
                steps[:, own], is_weak[own], unseen[own] = self._steps_together(
                    ell, along[:, own], contrasts[:, own], combinations[:, own]
                )

        adjustments = basis.vectors(steps)
        functionals = adjustments + design.fixed.basis @ contrasts if is_fixed else adjustments
        values = scale * (self.solver.outcome.values @ adjustments)
        values += along_fixed(columns.dataset, design) @ contrasts
        unexplained = outside + (1 / ell) @ (along + ell[:, None] * steps) ** 2
        variances, df, scores = self._variances(functionals, unexplained)
        errors = np.where(is_determined, np.inf, np.sqrt(variances + unseen) * scale)
        wanted = np.searchsorted(involved, positions)

        def roots() -> Array:
            """The model's covariance plus the sandwich, which alone may be singular."""
            gaps = dense(combinations) + design.transposed_times(adjustments) / self.root
            parts = self.sigma2**0.5 * functionals, self.tau2**0.5 * gaps, scores()
            return np.vstack(parts)[:, wanted]

        return Estimates(
            (values * units)[wanted], (errors * units)[wanted], df[wanted], roots, is_weak[wanted]
        )

    def _outside(
        self, ell: Array, along: Array, lengths: Array, is_fixed: bool
    ) -> tuple[Array, Array]:
        """‖m‖² - Σβ²/ℓ, and a mask of the columns that lie in the span of the others."""
        outside = np.maximum(lengths - (1 / ell) @ along**2, 0.0)
        in_span = outside > _IN_SPAN_ABOVE * (lengths + is_fixed)
        if self.spectrum.quadrature:
            in_span = self.design.wide | (outside > _UNCONVERGED_BELOW * lengths)
        return outside * in_span, in_span

    def _steps(
        self, ell: Array, along: Array, lengths: Array, is_fixed: bool
    ) -> tuple[Array, Array, Array]:
        """Uᵀw for each column, a mask of the weak ones, and the square of the bias they may have.

        The null space says nothing of a column that has no part in it, and is then left out.
        """
        if self.is_tall:
            steps = -along / ell[:, None] / (1.0 if is_fixed else (1 / ell) @ along**2)
            return steps, np.zeros(len(lengths), bool), np.zeros(len(lengths))
        outside, in_span = self._outside(ell, along, lengths, is_fixed)
        null = self.spectrum.null_count * ~in_span
        factors, is_weak, unseen = self.path.instruments(ell, along**2, outside, is_fixed, null)
        return -factors * along, is_weak, unseen

    def _steps_together(
        self, ell: Array, along: Array, contrasts: Array, combinations: Array
    ) -> tuple[Array, Array, Array]:
        """The same for covariates that are coded together, whatever their coding.

        The instrument is not linear in its column. So it is found for their canonical contrasts,
        whose f are orthonormal and whose m are orthogonal, and those are combined.
        """
        products = contrasts.T @ contrasts
        lengths, axes = linalg.eigh(combinations.T @ combinations, products)
        steps, is_weak, unseen = self._steps(ell, along @ axes, np.maximum(lengths, 0), True)
        back = axes.T @ products
        sizes = (1 + np.sum(steps**2, axis=0))[:, None] * back**2
        return steps @ back, is_weak @ sizes > sizes.sum(axis=0) / 2, unseen @ back**2

    def _variances(
        self, functionals: Array, unexplained: Array
    ) -> tuple[Array, Array, Callable[[], Array]]:
        """The variances, their degrees of freedom, and the sandwich's scores."""
        variances = self.sigma2 * np.sum(functionals**2, axis=0) + self.tau2 * unexplained
        shared = spread = np.zeros(len(variances))
        if self.intercepts:
            functionals = self.intercepts.corr.transposed_whiten(functionals)
            shared, spread = self.intercepts.shares(functionals)
        own, df = self.sandwich.raised(functionals, variances - self.sigma2 * shared)
        variances = own + self.sigma2 * shared
        by_levels = 2 * variances**2 / np.maximum(self.sigma2**2 * spread, 1e-200 * variances**2)
        df = np.clip(np.minimum(df, by_levels), 1, self.solver.n)
        return variances, df, partial(self.sandwich.scores, functionals)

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


METHOD = CoefficientMethod(
    "debiased",
    estimate,
    "The coefficients are debiased, so the predictors may drive both a column and the outcome. "
    "This misses part of any confounding by combinations of predictors that hardly vary, and all "
    "of that by what was not measured.",
)
