"""Dicker's estimators, from ‖y‖² and ‖Xᵀy‖², and the same moment equations by component."""

from dataclasses import replace

import numpy as np

from hdvar._support.numerics import Array
from hdvar.inference import checks
from hdvar.inference.check_kinds import HARMLESS_ERROR_RATIO, Check
from hdvar.inference.checks import CheckedFit
from hdvar.inference.estimate import Estimate
from hdvar.inference.gaussian import SIGMA4, TAU4, TOTAL4, GaussianCov
from hdvar.methods import bivariate_components, linear, reml
from hdvar.methods.method import RANDOMIZED, SELECT, Method, Request
from hdvar.solvers.route import HUTCHINSON_PROBES, Needs
from hdvar.solvers.solver import Solver
from hdvar.solvers.statistics import Traces

_POWERS = np.array([TOTAL4, SIGMA4, TAU4])


def estimate(solver: Solver, traces: Traces | None, cov_type: str = "asymptotic") -> Estimate:
    """τ̂² = n m̂₁(T₂ - m̂₁T₁d/n) / ((n + 1)m̂₂), and σ̂² = T₁ - τ̂².

    T₁ is 1, and T₂ = ‖Xᵀy‖²/n². Without `traces`, Σ = I is taken as known, and m̂₁ = m̂₂ = 1.
    """
    n, d = solver.n, solver.d
    if traces is None:
        null_mean = d / n
        slope = n / (n + 1)
        polynomials = exact_cov(n, d) if cov_type == "exact" else asymptotic_cov(n, d / n, 1.0)
    else:
        traces.require_identified()
        null_mean = traces.m1 * d / n
        slope = 1 / (null_mean * traces.eigenvalue_variance)  # so that no trace is squared
        polynomials = asymptotic_cov(n, d / (n * traces.sphericity), traces.q)
        if traces.probe_error:
            polynomials += np.outer([1, -1, 1], traces.probe_error**2 * TAU4)

    cross_moment = float(solver.problem.cross_norms()[solver.place]) / n**2
    tau2 = slope * (cross_moment - null_mean)
    line = (1 + slope * null_mean, -slope)
    cov = GaussianCov.at(polynomials, 1 - tau2, tau2)
    fitted = Estimate(1 - tau2, tau2, cov, weight_line=line, traces=traces)
    if cov_type == "conditional":
        weights = fitted.weighted(solver.spectrum()).weights
        assert weights is not None
        fitted = replace(fitted, cov=linear.from_weights(solver.spectrum(), weights).cov)
    return fitted


def asymptotic_cov(n: float, r: float, q: float) -> Array:
    """The polynomials of Proposition 2, with r = dm₁²/(nm₂), q = m₁m₃/m₂² and T = σ² + τ²:

        (n/2) Var σ̂²      = (r + q - 1)T² + (2 - q)σ⁴ + qτ⁴
        (n/2) Cov(σ̂², τ̂²) = -{(r + q - 1)T² + (1 - q)σ⁴ + (1 + q)τ⁴}
        (n/2) Var τ̂²      = (r + q)T² - qσ⁴ + (2 + q)τ⁴

    Theorem 2 is the case q = 1.
    """
    factors = [[r + q - 1, 2 - q, q], [1 - r - q, q - 1, -1 - q], [r + q, -q, 2 + q]]
    return 2 / n * np.array(factors) @ _POWERS


def exact_cov(n: int, d: int) -> Array:
    """The polynomials of Corollary A1, which hold at any n for a known Σ."""
    shared = (d / n + 2 * d / n**2) * TOTAL4
    noise = shared + np.array([(1 + 1 / n) ** 2, 4 / n + 8 / n**2, 1 + 7 / n + 10 / n**2])
    both = shared + np.array([0, 5 / n + 9 / n**2, 2 + 10 / n + 12 / n**2])
    signal = shared + np.array([0, 2 + 10 / n + 12 / n**2, 4 + 15 / n + 15 / n**2])
    return 2 * n / (n + 1) ** 2 * np.array([noise, -both, signal])


def by_component(solver: Solver) -> Estimate:
    """Solve Aθ = b, with Aₖₗ = tr(KₖKₗ) and bₖ = yᵀKₖy. Then Var θ̂ = 2A⁻¹ tr(KₖVKₗV) A⁻¹.

    V comes from REML, since this fit's own makes the errors too small. Randomized traces have no
    REML to lean on, and take at least half of the variance to be signal.
    """
    equations = solver.moment_equations()
    moments = equations.moments()
    reml.require_distinct(moments.products, solver.design.component_names)
    inverse = np.linalg.inv(moments.products)
    theta = inverse @ moments.quadratic_forms
    if moments.by_probe is None:
        assumed = reml.maximum(solver).theta
        from_probes = np.zeros_like(inverse)
    else:
        share = float(np.clip(theta[1:].sum(), 0.5, 1.0))
        weights = reml.kernel_weights(theta.clip(0))
        assumed = np.append(1 - share, share * weights / weights.sum())
        from_probes = np.cov(inverse @ (moments.by_probe @ theta).T) / len(moments.by_probe)
    covariance = 2 * inverse @ equations.sandwich(assumed) @ inverse + from_probes
    df = solver.n**2 / np.diag(moments.products)[1:]
    return reml.from_components(solver.design, theta, covariance, df, "moments")


def _fit(solver: Solver, request: Request) -> Estimate:
    """The estimator that suits the problem, with the covariance that was asked for."""
    if solver.design.kernel_count > 1:
        fitted = by_component(solver)
    else:
        traces = solver.traces() if _uses_traces(request) else None
        fitted = estimate(solver, traces, request.cov_type)
        if request.cov_type == "robust":
            # The large-sample errors also assume Gaussian rows, and the conditional ones do not.
            conditional = estimate(solver, traces, "conditional")
            if conditional.sigma2_error > fitted.sigma2_error:
                fitted = replace(fitted, cov=conditional.cov)
    return fitted


def _uses_traces(request: Request) -> bool:
    """Weighted rows do not share one covariance, so a known Σ no longer gives the traces."""
    return not request.predictor_cov.is_assumed or request.weighted


def _needs(request: Request) -> Needs:
    """The route for a request, if its options agree with each other and with the model."""
    needs_spectrum = request.cov_type in ("conditional", "robust")
    if request.cov_type == "exact" and not request.predictor_cov.is_known:
        raise ValueError(
            'cov_type="exact" holds only when the predictors\' covariance is known. Pass '
            'predictor_cov="identity" or a matrix, or use cov_type="asymptotic".'
        )
    if request.cov_type == "exact" and request.weighted:
        raise ValueError(
            'cov_type="exact" holds only for rows of equal weight. Use cov_type="conditional".'
        )
    if request.probes and not (_uses_traces(request) or needs_spectrum):
        raise ValueError(
            'traces="randomized" applies only with predictor_cov=None. With a known or estimated '
            "covariance the estimator needs no Gram matrix: leave the option out."
        )
    if needs_spectrum:
        return "spectrum"
    return "gram" if _uses_traces(request) and not request.probes else "passes"


def _checks(fit: CheckedFit) -> list[Check] | None:
    """Check that an assumed Σ fits the data, or with none that the signal is spread evenly."""
    if fit.solver.design.predictor_cov.is_assumed:
        variance = [] if fit.estimate.traces else checks.unit_variance(fit)
        return checks.enough_rows(fit) + variance + checks.uncorrelated(fit)
    even = checks.even_signal(fit)
    errors = checks.moment_errors(fit)
    return None if even is None or errors is None else even + errors


def _in_range(fit: CheckedFit) -> list[Check]:
    """Check the range strictly on correlated predictors, where leaving it is a sign of bias."""
    traces = fit.estimate.traces
    assumed = fit.solver.design.predictor_cov.is_assumed
    is_correlated = traces and not assumed and checks.is_correlated(fit.solver, traces)
    return checks.in_range(fit, strict=bool(is_correlated))


METHOD = Method(
    "moments",
    _fit,
    cov_types=("asymptotic", "exact", "conditional", "robust"),
    checks=(_checks, _in_range, checks.noisy_unusual_rows),
    false_alarm_rate=0.15,
    tails_limit=HARMLESS_ERROR_RATIO,
    options=RANDOMIZED + SELECT,
    probes=HUTCHINSON_PROBES,
    needs=_needs,
    by_component=True,
    allows_oversampling=True,
    pair_by_component=bivariate_components.by_moments,
    fits_line=True,
)
