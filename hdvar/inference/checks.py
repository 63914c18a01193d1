"""Checks of a fit's assumptions.

Together they fail about one fit in twenty that meets its method's assumptions. On correlated
predictors a bias that spoils the interval is often too small to be significant, so there a value
near its limit, on either side, is marked as borderline. The moment estimator has the largest such
bias, so its limits there are tighter, and fail up to three sound fits in twenty.

Each public function takes a `CheckedFit`, and returns the checks that apply. It returns None if it
applies but cannot run, for want of the spectrum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hdvar._support.numerics import Array
from hdvar.inference import check_kinds as kinds
from hdvar.inference.check_kinds import (
    HARMLESS_ERROR_RATIO,
    LARGEST_Z,
    ONE_SIDED_Z,
    Check,
    CheckKind,
)
from hdvar.inference.estimate import Estimate
from hdvar.inference.parameters import Parameters
from hdvar.solvers.route import FEWEST_RESIDUAL_DF
from hdvar.solvers.solver import Solver
from hdvar.solvers.statistics import Spectrum, Traces

# All these were set by the studies `coverage` and `real_outcomes`.
# A z between ONE_SIDED_Z and this is borderline, as is a gap from one standard error up to it.
_Z_CLEAR = 2.8
_BORDERLINE_GAP = 1.0
# For the moment estimator's σ̂², when it is above the ridge path's and when it is below. The ridge
# path shows less of a bias upward.
_Z_MOMENTS_ABOVE = 1.35
_Z_MOMENTS_BELOW = 1.7
_HEAVY_ABOVE = 0.5  # an excess kurtosis beyond chance
# In standard errors: where X counts as correlated, and where it contradicts an assumed Σ.
_Z_CORRELATED = 3
_Z_NOT_UNIT_VARIANCE = 3.5
_Z_NOT_SPHERICAL = 4
_Z_OF_PROBES = 3.5
# An assumed Σ may be off by this much in m₂/m₁², or so as to move σ̂² by this share of its error.
_HARMLESS_SPHERICITY = 0.02
_HARMLESS_SHIFT = 0.5
_LEAST_SQUARES_QUANTILE = 0.999  # of χ², at which least squares' own error is taken
# Two estimators that nearly coincide differ significantly by an amount that is no concern.
_NEGLIGIBLE_GAP = 0.2


@dataclass(frozen=True)
class CheckedFit:
    """An estimate to check, with REML's and the ridge path's if the spectrum was taken.

    With components, the solver and those two are of the one kernel that weights them by REML. A fit
    by Henderson's equations is REML's own, and has no ridge path.
    """

    solver: Solver
    estimate: Estimate
    reml: Estimate | None = None
    path: Estimate | None = None
    added_variance: float = 0.0  # of σ̂², from estimating the correlation that was taken out
    noise_bound: float | None = None  # for dependent rows, in place of the cross-validated error
    # The same on REML's own kernel, if this one gives an empty component some weight.
    as_fitted: Callable[[], "CheckedFit"] | None = None

    @property
    def error(self) -> float:
        """The standard error that σ̂² is reported with."""
        return float(np.sqrt(self.estimate.cov.matrix[0, 0] + self.added_variance))

    def figure(self, variance: float, digits: int = 4) -> str:
        """Write a variance in the caller's units, for a message."""
        return f"{variance * self.solver.outcome.variance:.{digits}g}"

    @property
    def outcome(self) -> str:
        """What T₁ is the variance of, for a message."""
        if self.solver.design.selection:
            return "remaining outcome"
        return "decorrelated outcome" if self.solver.design.fixed.noise.corr else "outcome"

    def cause(self) -> str:
        """Why a method that assumes an even signal may be off here."""
        if self.solver.cross_validation().kurtosis_beyond_chance > _HEAVY_ABOVE:
            return (
                "The noise has outliers, or the predictors' effects are spread less evenly than "
                "this method assumes."
            )
        return (
            "The predictors are correlated, and their effects are spread less evenly than this "
            "method assumes."
            if is_correlated(self.solver)
            else "The predictors' effects seem to be spread less evenly than this method assumes."
        )

    def z_check(
        self, kind: CheckKind, z: float, *sentences: str, limit: float | None = None
    ) -> Check:
        """Check a sign of bias. On correlated predictors it has `limit`, and may be borderline."""
        if not is_correlated(self.solver):
            return kind.check(z, *sentences)
        check = kind.check(z, *sentences, limit=limit or kind.limit_if_correlated)
        return replace(check, borderline=bool(min(ONE_SIDED_Z, check.limit) < z < _Z_CLEAR))


Checker = Callable[[CheckedFit], list[Check] | None]


def _sphericity(solver: Solver, traces: Traces) -> tuple[float, float, float]:
    """m₂/m₁², its standard deviation for Σ = I (2/n without weights), and the probes' error."""
    n = traces.n
    d = traces.d
    noise = solver.design.fixed.noise.diagonal
    if noise.is_identity:
        return traces.sphericity, 2 / n, traces.probe_error
    # Weights make rows unequally long, which spreads the eigenvalues as correlation does.
    weights = noise.intercept**2
    square = float(np.mean(weights**2))
    value = traces.sphericity - (square - 1) * (d + 1) * n / ((n - 1) * (n + 2))
    lengths = 8 * d * np.mean((weights * (weights - square)) ** 2) / n**3
    deviation = np.sqrt((2 * square / n) ** 2 + lengths + (2 * d * (square - 1) / n**2) ** 2)
    return value, float(deviation), traces.probe_error * traces.sphericity


def is_correlated(solver: Solver, traces: Traces | None = None) -> bool:
    """Whether m₂/m₁² is over three standard errors above 1. By default, on the spectrum."""
    value, deviation, probe_error = _sphericity(solver, traces or solver.traces(rough=True))
    return bool(value - 1 > _Z_CORRELATED * np.hypot(deviation, probe_error))


def even_signal(fit: CheckedFit) -> list[Check] | None:
    """Check that the signal is spread evenly over the directions of Σ."""
    if not fit.path:
        return _agreement_with_least_squares(fit) if fit.reml else None
    if fit.as_fitted and fit.estimate.weights is None:
        # This kernel is not the model's, so its spectrum would bend even if the model held.
        own = replace(fit.as_fitted(), estimate=fit.estimate)
        return [*(even_signal(own) or ()), _gap_by_component(fit)]
    assert fit.reml is not None
    assert fit.path.weights is not None
    # An estimate by component is no weighted sum of z². REML on the one kernel stands in.
    estimate = fit.reml if fit.estimate.weights is None else fit.estimate
    spectrum = fit.solver.spectrum()
    difference = _difference(replace(fit, estimate=estimate), fit.path.weights)
    curvature = abs(_curvature(spectrum, fit.reml))
    limit = None
    if estimate.traces:
        limit = _Z_MOMENTS_ABOVE if difference > 0 else _Z_MOMENTS_BELOW
    return [
        fit.z_check(kinds.DIFFERENCE, abs(difference), fit.cause(), limit=limit),
        fit.z_check(kinds.BEND, curvature, fit.cause()),
    ]


def _gap_by_component(fit: CheckedFit) -> Check:
    """σ̂² less the ridge path's, for an estimate whose errors are already conditional on X."""
    assert fit.path is not None
    gap = abs(fit.estimate.sigma2 - fit.path.sigma2) / np.hypot(
        fit.error, fit.path.sigma2_error / 2
    )
    return fit.z_check(kinds.GAP, gap, fit.cause())


def _agreement_with_least_squares(fit: CheckedFit) -> list[Check]:
    """Hausman's z for REML's σ̂² - σ̂₀², whose variance is 2σ⁴/ν - Var σ̂²."""
    assert fit.reml is not None
    least_squares = fit.solver.least_squares()
    sigma2 = fit.reml.sigma2
    variance = fit.reml.cov.matrix[0, 0]
    classical = least_squares.rss / least_squares.df_resid
    gained = max(2 * sigma2**2 / least_squares.df_resid - variance, 0.0)
    distance = abs(sigma2 - classical) / np.sqrt(gained + _NEGLIGIBLE_GAP**2 * variance)
    cause = (
        "The groups' intercepts do not look like independent draws from one normal distribution."
    )
    disagreement = (
        f"This method puts the noise variance at {fit.figure(sigma2)}, where least squares finds "
        f"{fit.figure(classical)}."
    )
    return [kinds.HAUSMAN.check(distance, cause, disagreement)]


def _conditional_error(spectrum: Spectrum, weights: Array, reml: Estimate) -> float:
    """√(2Σw²v²), the standard error of Σwz² given X, with v from REML."""
    variances = spectrum.variances(reml.sigma2, reml.tau2)
    return float(np.sqrt(2 * spectrum.counts @ (weights * variances) ** 2))


def _difference(fit: CheckedFit, weights: Array) -> float:
    """The z statistic of σ̂² - Σw'z², for other weights w'."""
    estimate = fit.estimate
    spectrum = fit.solver.spectrum()
    reml = fit.reml
    assert estimate.weights is not None
    assert reml is not None
    gaps = estimate.weights - weights
    from_probes = spectrum.probe_cov((gaps * spectrum.variances(reml.sigma2, reml.tau2))[None])[
        0, 0
    ]
    error = np.hypot(
        _conditional_error(spectrum, gaps, reml),
        np.hypot(_NEGLIGIBLE_GAP * fit.error + 1e-12, from_probes**0.5),
    )
    return float((estimate.sigma2 - weights @ spectrum.squares) / error)


def _curvature(spectrum: Spectrum, reml: Estimate) -> float:
    """The score test's z for a term in log(ℓ + m/10) in log E z², at the REML fit."""
    ell = spectrum.eigenvalues
    root = np.sqrt(spectrum.counts)
    if len(ell) < 3:
        return 0.0
    variances = spectrum.variances(reml.sigma2, reml.tau2)
    fitted = np.linalg.qr((root * np.array([1 / variances, ell / variances])).T)[0]
    direction = root * np.log(ell + spectrum.median_positive / 10)
    direction -= fitted @ (fitted.T @ direction)
    residuals = root * (spectrum.squares / (spectrum.counts * variances) - 1)
    return float(direction @ residuals / np.sqrt(2 * spectrum.inflation * direction @ direction))


def moment_errors(fit: CheckedFit) -> list[Check] | None:
    """Whether the standard error of the moment estimator for unknown Σ can be taken at its word."""
    if not (fit.reml and fit.path):
        return None
    estimate = fit.estimate
    error = fit.error
    if estimate.weights is None:
        return [] if fit.as_fitted else [_gap_by_component(fit)]  # or `even_signal` has it

    conditional = _conditional_error(fit.solver.spectrum(), estimate.weights, fit.reml)
    ratio = np.hypot(conditional, fit.added_variance**0.5) / error
    by = f"about {ratio:.2g} times" if ratio < 20 else "far"
    problem = f"The predictors are so correlated that the standard errors are {by} too small."
    checks = [kinds.CONDITIONAL.check(ratio, problem)]
    if is_correlated(fit.solver):
        gap = abs(estimate.sigma2 - fit.path.sigma2) / error
        check = fit.z_check(kinds.GAP, gap, fit.cause())
        checks.append(replace(check, borderline=_BORDERLINE_GAP < gap < _Z_CLEAR))
    return checks


def noisy_unusual_rows(fit: CheckedFit) -> list[Check]:
    """Whether the noise rises with a row's leverage. The check is listed only where it matters."""
    if not fit.reml:
        return []
    cv = fit.solver.cross_validation()
    problem = "The noise is larger in the rows with unusual predictors, and may count as signal."
    check = kinds.LEVERAGE.check(cv.leverage_trend, problem)
    return [] if check.passed or cv.leverage_excess < _NEGLIGIBLE_GAP * fit.error else [check]


def enough_rows(fit: CheckedFit) -> list[Check]:
    """Check d/n, for a Σ that was estimated with no structure. That moves σ̂² by τ²d/n."""
    if not fit.solver.design.predictor_cov.is_unstructured:
        return []
    ratio = fit.solver.d / fit.solver.n
    limit = min(fit.estimate.sigma2_error, 1.0)
    cause = (
        f"{fit.solver.n:,} rows are too few to estimate the covariance of {fit.solver.d:,} "
        "predictors."
    )
    effect = "That estimate absorbs part of the signal, which then counts as noise."
    return [kinds.ROWS.check(ratio, cause, effect, limit=limit)]


def unit_variance(fit: CheckedFit) -> list[Check]:
    """Check that m₁ = 1. An error there moves σ̂² by up to d/n + 1 times as much."""
    traces = fit.solver.traces(rough=True)
    significant = _Z_NOT_UNIT_VARIANCE * np.sqrt(2 / (traces.n * traces.d))
    material = _HARMLESS_SHIFT * fit.estimate.sigma2_error / (traces.d / traces.n + 1)
    problem = (
        f"The predictors' variance is {traces.m1:.4g} times what predictor_cov says; if only "
        "their units are off, pass standardize=True."
    )
    return [kinds.VARIANCE.check(abs(traces.m1 - 1), problem, limit=max(significant, material))]


def uncorrelated(fit: CheckedFit) -> list[Check]:
    """Check that m₂/m₁² = 1, for an estimate that assumes so."""
    value, deviation, probe_error = _sphericity(fit.solver, fit.solver.traces(rough=True))
    problem = "The predictors have correlations or unequal variances that this fit assumes away."
    limit = 1 + max(_Z_NOT_SPHERICAL * deviation, _HARMLESS_SPHERICITY, _Z_OF_PROBES * probe_error)
    return [kinds.CORRELATION.check(value, problem, limit=limit)]


def sparse_signal(fit: CheckedFit) -> list[Check] | None:
    """Check a lasso's σ̂² less the ridge path's, over that one's standard error."""
    if not fit.path:
        return None
    distance = (fit.estimate.sigma2 - fit.path.sigma2) / max(fit.path.sigma2_error, 1e-12)
    cause = (
        "Too many predictors matter for this method, which counts those that it misses as noise."
    )
    return [kinds.SPARSITY.check(distance, cause)]


def in_range(fit: CheckedFit, strict: bool = False) -> list[Check]:
    """Check that 0 ≤ σ̂²/T₁ ≤ 1.5. Unless `strict`, chance may take it outside [0, 1]."""
    share = fit.estimate.sigma2
    # However vast the standard error, chance excuses no more than the outcome's variance.
    margin = 1e-12 + (0.0 if strict else min(LARGEST_Z * fit.estimate.sigma2_error, 1.0))
    problem = (
        f"A noise variance of {fit.figure(share)} is impossible: it must lie between 0 and the "
        f"{fit.outcome}'s variance, {fit.figure(1)}."
    )
    if share >= 0:
        return [kinds.RANGE.check(share, problem, limit=max(kinds.RANGE.limit, 1 + margin))]
    passed = share >= -margin
    return [
        Check(kinds.RANGE, share, 0.0 if strict else -margin, passed, () if passed else (problem,))
    ]


def total_in_range(fit: CheckedFit) -> list[Check]:
    """Check that (σ̂² + τ̂²)/T₁ ≤ 2, for a method whose parts need not add up to T₁."""
    total = fit.estimate.sigma2 + fit.estimate.tau2
    problem = (
        f"Noise and signal add up to {total:.3g} times the {fit.outcome}'s variance, so the share "
        "explained is overstated."
    )
    return [kinds.TOTAL.check(total, problem)]


def upper_bounds(fit: CheckedFit) -> list[Check]:
    """Check two bounds on σ² that hold for every method, whatever Σ and β are."""
    if not fit.reml:
        return []
    classical = _least_squares_check(fit, fit.reml) if fit.path else []
    return [*classical, cross_validation_bound(fit)]


def r2_bound(fit: CheckedFit) -> list[Check]:
    """1 - mean(e²) - r̂2, for a method whose σ̂² and τ̂² need not add up to T₁.

    A failure is borderline if r̂2's standard error allows for it. A random intercept's variance is
    of all possible groups, which may well explain less than these.
    """
    estimate = fit.estimate
    if not fit.reml or estimate.has_random_intercept:
        return []
    parameters = Parameters.of(estimate, 1.0)
    floor = 1 - fit.solver.out_of_sample().error
    r2 = parameters.values[3]
    error = parameters.errors[3]
    beyond = " beyond the selected predictors" if fit.solver.design.selection else ""
    problem = (
        f"The share explained{beyond} cannot be as small as {r2:.1%}, since a ridge regression "
        f"explains {floor:.1%} in rows that it has not seen."
    )
    check = kinds.SHORTFALL.check(floor - r2, problem)
    return [replace(check, borderline=bool(check.limit < check.value < ONE_SIDED_Z * error))]


def _capped_error(fit: CheckedFit, bound: float, n: int) -> float:
    """min(standard error, bound/2), so that a vast one excuses no estimate far above the bound."""
    error = fit.error
    if np.isnan(error):  # the lasso methods report none
        error = fit.estimate.sigma2 * np.sqrt(2 / n)
    return min(error, bound / 2) + 1e-12


def cross_validation_bound(fit: CheckedFit) -> Check:
    """The z statistic of σ̂² - mean(e²)."""
    estimate = fit.estimate
    cv = fit.solver.out_of_sample()
    bound = fit.noise_bound or cv.error
    spread = cv.standard_error * (bound / cv.error if fit.noise_bound else 1.0)
    error = np.hypot(_capped_error(fit, bound, cv.rows), spread)
    problem = (
        f"The noise variance cannot be as large as {fit.figure(estimate.sigma2)}, since a ridge "
        f"regression predicts new rows with a mean squared error of {fit.figure(bound)}."
    )
    distance = (estimate.sigma2 - bound) / error
    return kinds.CROSS_VALIDATION.check(distance, problem)


def _least_squares_check(fit: CheckedFit, reml: Estimate) -> list[Check]:
    """The z statistic of σ̂² less the mean z² of the null space, which no signal can reach."""
    estimate = fit.estimate
    spectrum = fit.solver.spectrum()
    if (df := spectrum.null_count) < FEWEST_RESIDUAL_DF:
        return []
    weights = (spectrum.eigenvalues == 0) / df
    classical = float(weights @ spectrum.squares)
    # Least squares' own error is taken at a σ² that chance has not made too small.
    noise = min(reml.sigma2, classical * df / special.chdtri(df, _LEAST_SQUARES_QUANTILE))
    error = np.hypot(_capped_error(fit, noise, spectrum.n), noise * np.sqrt(2 / df))
    distance = (estimate.sigma2 - classical) / error
    if estimate.weights is not None:
        distance = max(distance, _difference(fit, weights))
    source = "Least squares leaves"
    if spectrum.n - df != spectrum.d:
        # With columns that are dependent only to within rounding, that may not be defined.
        source = "What no combination of the predictors can fit has"
    problem = (
        f"{source} a variance of only {fit.figure(classical)}, so this method counts signal as "
        "noise, or else some rows are near copies of others."
    )
    return [kinds.LEAST_SQUARES.check(distance, problem)]


def gaussian_tails(fit: CheckedFit, limit: float | None = None) -> list[Check]:
    """√(1 + κ₄/(n Var σ̂²)), for errors that assume Gaussian noise. κ₄ is what exceeds chance."""
    estimate = fit.estimate
    if not fit.reml or estimate.cov.is_robust or np.isnan(estimate.sigma2_error):
        return []
    cv = fit.solver.cross_validation()
    cumulant = min(cv.kurtosis_beyond_chance * cv.error**2, cv.cumulant)
    ratio = np.sqrt(1 + cumulant / fit.solver.n / (fit.error**2 + 1e-24))
    problem = (
        "The noise has outliers, or is larger in some rows, so the standard errors are at least "
        f"{ratio:.2g} times too small."
    )
    tails = kinds.TAILS.check(ratio, problem, limit=limit)
    return [tails, *_unequal_noise(fit)] if tails.passed else [tails]


def _unequal_noise(fit: CheckedFit) -> list[Check]:
    """Check for skewed or unequal noise, which a small sample shows sooner than kurtosis.

    The check is listed only where it matters.
    """
    cv = fit.solver.cross_validation()
    variance = fit.error**2 + 1e-24
    robust = max(variance, cv.leverage_excess**2) + cv.cumulant / fit.solver.n
    if cv.departure <= kinds.UNEQUAL_NOISE.limit or robust <= HARMLESS_ERROR_RATIO**2 * variance:
        return []
    problem = (
        "The noise is skewed, or grows with the fitted value, so the standard errors may be "
        f"{(robust / variance) ** 0.5:.2g} times too small."
    )
    return [kinds.UNEQUAL_NOISE.check(cv.departure, problem)]
