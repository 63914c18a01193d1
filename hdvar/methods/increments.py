"""What a set of components adds to others: Δ = σ² without it - σ² with it, by the ridge path.

Each σ̂² is a quadratic form in y, so Δ̂ = yᵀDy, with variance 2 tr(DVDV). Unequal noise moves its
mean, so its test is that of `score_test`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from hdvar._support import memory, progress_bars
from hdvar._support.numerics import Array
from hdvar.inference import score_test
from hdvar.inference.intervals import Interval, invert_wald_test
from hdvar.inference.robust import RobustCov
from hdvar.methods import reml, ridgepath
from hdvar.methods.average_information import nearest_peak
from hdvar.problem.problem import Design
from hdvar.solvers.dense.mixed_model import QuadraticForm
from hdvar.solvers.likelihood import LARGE_SAMPLE, LOOSE_TOLERANCE
from hdvar.solvers.solver import Solver

# A set's own variance is taken to be estimated from at least this share of the rows.
# It was set by the study `components`.
_USEFUL_ROWS = 1 / 3

# From a mask of the added components, to the arguments of `Increment.restored`.
Factors = Callable[[Array], tuple[float, float]]


@dataclass(frozen=True)
class Increment:
    name: str
    share: float  # Δ̂, over the outcome's variance
    variance: float
    null_variance: float
    slope: float  # the least by which the variance grows with Δ
    pvalue: float
    spanned_by: str = ""  # a random intercept that could fit all of it, if there is one

    def interval(self, alpha: float) -> Interval:
        """Invert a Wald test whose variance is linear in Δ, and no less than under Δ = 0.

        The interval reaches 0 unless the test rejects.
        """

        def variance(hypothesis: Any) -> Any:
            moved = self.variance + self.slope * (hypothesis - max(self.share, 0.0))
            return np.maximum(moved, min(self.null_variance, self.variance))

        low, high = invert_wald_test(self.share, variance, alpha, max(2.0, 2 * self.share))
        return low if self.pvalue < alpha else 0.0, high

    def restored(self, scale: float, inflation: float) -> "Increment":
        """Undo the decorrelation: multiply Δ by `scale`, and its variance by `inflation` too."""
        if scale == inflation == 1:
            return self
        return replace(
            self,
            share=self.share * scale,
            variance=self.variance * scale**2 * inflation,
            null_variance=self.null_variance * scale**2 * inflation,
            slope=self.slope * scale * inflation,
            pvalue=float(special.ndtr(special.ndtri(self.pvalue) / inflation**0.5)),
        )


@dataclass(frozen=True)
class Submodel:
    """The ridge path on some of the components."""

    chosen: Array  # a mask of the components
    theta: Array  # by REML, with 0 for the others
    sigma2: float
    form: QuadraticForm  # that gives σ̂²
    residuals: Array  # (rows,), by leave-one-out
    part: Solver | None = None  # of its one kernel
    leverage_excess: float = 0.0  # H
    leverage_variance: float = 0.0  # what unequal noise adds to Var σ̂²
    inflation: float = 1.0  # and how many times that enlarges it

    @classmethod
    def of(cls, solver: Solver, chosen: Array) -> "Submodel":
        """Fit the chosen components. With none at all, σ̂² = T₁."""
        theta = np.append(1.0, np.zeros(len(chosen)))
        if not chosen.any():
            return cls(
                chosen, theta, 1.0, solver.mixed_model().mean_square(), solver.outcome.values
            )
        # Each costs a search and a decomposition, whose last digits would be most of the time.
        is_rough = solver.design.width > LARGE_SAMPLE and not chosen.all()
        if chosen.all():
            theta = reml.maximum(solver).theta
        else:
            model = solver.mixed_model().only(chosen)
            names = solver.design.component_names
            reml.require_distinct(model.products, np.array(names)[chosen].tolist())
            if is_rough:
                model = replace(model, tolerance=LOOSE_TOLERANCE)
            theta[np.append(True, chosen)] = nearest_peak(model).theta
        weights = np.zeros(len(chosen))
        weights[chosen] = reml.kernel_weights(theta[np.append(True, chosen)])
        part = solver.reweighted(weights, keep=bool(chosen.all()), single=is_rough)

        path = ridgepath.estimate(part)
        cv = part.cross_validation()
        assert path.weights is not None
        assert isinstance(path.cov, RobustCov)
        unequal = path.cov.leverage_variance
        gaussian = path.cov.matrix[0, 0] - unequal - path.cov.noise_cumulant / solver.n
        return cls(
            chosen,
            theta,
            path.sigma2,
            solver.mixed_model().weighted_squares(part.problem, part.spectrum(), path.weights),
            part.leave_one_out(cv.penalty)[0],
            part,
            cv.leverage_excess,
            unequal,
            1 + unequal / max(gaussian, 1e-6 * unequal, 1e-300),
        )


def drop_each(solver: Solver, factors_for: Factors) -> list[Increment]:
    """What each component adds to all the others."""
    names = solver.design.component_names
    increments = []
    with progress_bars.bar(len(names) + 1, "Dropping each component") as bar:
        whole = Submodel.of(solver, np.ones(len(names), dtype=bool))
        for k, name in enumerate(names):
            bar.update()
            others = np.arange(len(names)) != k
            added = increment(solver, name, Submodel.of(solver, others), whole)
            increments.append(added.restored(*factors_for(~others)))
    return increments


def add_in_turn(
    solver: Solver, factors_for: Factors, steps: Array, names: list[str]
) -> list[Increment]:
    """What each step from 1 on adds to those before. `steps` gives each component's."""
    increments = []
    smaller = Submodel.of(solver, steps == 0)
    with progress_bars.bar(len(names), "Comparing models") as bar:
        for step, name in enumerate(names, 1):
            larger = Submodel.of(solver, steps <= step)
            added = increment(solver, name, smaller, larger)
            increments.append(added.restored(*factors_for(steps == step)))
            smaller = larger
            bar.update()
    return increments


def increment(solver: Solver, name: str, smaller: Submodel, larger: Submodel) -> Increment:
    """Δ̂, with V from the larger model for its variance, and from the smaller for that at 0."""
    model = solver.mixed_model()
    n = solver.n
    delta = smaller.sigma2 - larger.sigma2
    form = smaller.form - larger.form

    added = np.flatnonzero(larger.chosen & ~smaller.chosen)
    theta = larger.theta.copy()
    theta[added + 1] += max(delta - theta[added + 1].sum(), 0) / len(added)
    variance = model.variance_of(form, theta)
    for k in added[theta[added + 1] != 0].tolist():
        # That variance lets β vary, and Δ with it. For a small set, most of it is only that.
        size = solver.design.component_sizes[k]
        own = 2 * theta[k + 1] ** 2 * model.squared_trace(form, k)
        variance -= own * (1 - size / (size + _USEFUL_ROWS * n))
    null_variance = model.variance_of(form, smaller.theta)

    tails = _kurtosis_correction(smaller.residuals, larger.residuals) / n
    # The added columns may matter most in the rows of high leverage, which both fits discount.
    discounted = (smaller.leverage_excess - larger.leverage_excess) ** 2
    excess = max(discounted - variance, larger.leverage_variance) + tails
    variance += excess
    # A strong increment has tails of its own, which must not count against it.
    widening = smaller.inflation + min(tails / max(null_variance, 1e-300), 1.0)
    pvalue = _pvalue(solver, smaller, added) if null_variance > 1e-24 else 1.0
    slope = 4 * max(larger.sigma2, 0.0) / n + excess / max(delta, variance**0.5, 1e-300)
    spanned_by = _spanned_by(solver.design, added, smaller.chosen)
    return Increment(
        name, delta, float(variance), null_variance * widening, float(slope), pvalue, spanned_by
    )


def _pvalue(solver: Solver, smaller: Submodel, added: Array) -> float:
    """The score test of the `added` components, beside REML's fit of the smaller model's kernel."""
    design = solver.design
    purpose = f"Testing columns of {solver.n:,} x {solver.d:,} predictors"
    memory.require(5 * 8 * solver.n * design.width, purpose, "Fit some of the rows.")
    hat = design.fixed.basis
    if (part := smaller.part) and (fitted := reml.from_spectrum(part.spectrum())).tau2:
        penalty = max(fitted.sigma2 / fitted.tau2, part.least_penalty())
        basis = part.eigenbasis(np.zeros((len(part.design.component_of), 1)))
        shares = basis.values / (basis.values + penalty)
        hat = np.hstack([hat, basis.vectors(np.diag(np.sqrt(shares)))])
    columns = solver.mixed_model().root(added)
    if not design.wide:
        columns = solver.eigenbasis(np.zeros((len(design.component_of), 1))).vectors(columns)
    return score_test.pvalue(hat, columns, solver.outcome.values, solver.n)


def _spanned_by(design: Design, added: Array, present: Array) -> str:
    """A `present` random intercept within whose levels all the added columns are constant."""
    assert design.components is not None
    groupings = np.flatnonzero(present & design.components.random)
    if not len(groupings):
        return ""
    # A random combination of columns is constant only where each of them is.
    mixture = np.random.default_rng(0).normal(size=(len(design.component_of), 1))
    column = design.times(mixture * np.isin(design.component_of, added)[:, None])[:, 0]
    column = design.fixed.noise.unwhiten(column)
    for k in groupings.tolist():
        _, first, level = np.unique(design.level_of_row(k), return_index=True, return_inverse=True)
        if np.abs(column - column[first][level]).max() <= 1e-8 * np.ptp(column):
            return design.component_names[k]
    return ""


def _kurtosis_correction(before: Array, after: Array) -> float:
    """Var(e₀² - e₁²) over the rows, less what it would be for Gaussian residuals."""
    used = ~(np.isnan(before) | np.isnan(after))
    before, after = before[used], after[used]
    gaussian = 2 * (
        np.mean(before**2) ** 2 + np.mean(after**2) ** 2 - 2 * np.mean(before * after) ** 2
    )
    return float(max(np.var(before**2 - after**2) - gaussian, 0.0))
