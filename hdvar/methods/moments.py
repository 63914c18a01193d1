"""Dicker's estimators, from ‖y‖² and ‖Xᵀy‖²."""

from dataclasses import replace

import numpy as np

from hdvar._support import validation
from hdvar._support.typing import Array
from hdvar.design.probes import DEFAULT_PROBES
from hdvar.design.regression import Regression
from hdvar.design.split import Split
from hdvar.design.summaries import Moments
from hdvar.inference.checks import Check
from hdvar.inference.estimate import SIGMA4, TAU4, TOTAL4, Estimate, require_spread
from hdvar.inference.scrutiny import Scrutiny
from hdvar.methods import components, linear
from hdvar.methods.method import Method, Needs, Request, as_requested


def estimate(moments: Moments, *, cov_type: str = "asymptotic") -> Estimate:
    """τ̂² = slope (T₂ - level T₁), where `level` is what T₂/T₁ would be for pure noise."""
    n, d, traces, spectrum = moments.n, moments.d, moments.traces, moments.spectrum
    if traces is None:
        level, slope = d / n, n / (n + 1)
        law = exact_law(n, d) if cov_type == "exact" else asymptotic_law(n, d / n, 1.0)
    else:
        require_spread(traces.spread)
        # The paper's m̂₁n/((n+1)m̂₂), rewritten so that no trace is squared.
        level = traces.m1 * d / n
        slope = 1 / (level * traces.spread)
        law = asymptotic_law(n, d / (n * traces.dispersion), traces.skew)
        law += np.outer([1, -1, 1], traces.probe_error**2 * TAU4)

    weights = None
    if spectrum is not None:
        weights = (1 - slope * (spectrum.level * spectrum.eigenvalues - level)) / n
        if cov_type == "conditional":
            return linear.from_weights(spectrum, weights)
    tau2 = slope * (moments.cross - level)
    return Estimate.from_law(1 - tau2, tau2, law, weights=weights)


def asymptotic_law(n: float, r: float, q: float) -> Array:
    """Proposition 2, with r = d m₁²/(n m₂) and q = m₁m₃/m₂². Theorem 2 is the case q = 1."""
    return (2 / n) * np.array(
        [
            (r + q - 1) * TOTAL4 + (2 - q) * SIGMA4 + q * TAU4,
            -((r + q - 1) * TOTAL4 + (1 - q) * SIGMA4 + (1 + q) * TAU4),
            (r + q) * TOTAL4 - q * SIGMA4 + (2 + q) * TAU4,
        ]
    )


def exact_law(n: int, d: int) -> Array:
    """Corollary A1."""
    shared = (d / n + 2 * d / n**2) * TOTAL4
    noise = shared + np.array([(1 + 1 / n) ** 2, 4 / n + 8 / n**2, 1 + 7 / n + 10 / n**2])
    both = shared + np.array([0, 5 / n + 9 / n**2, 2 + 10 / n + 12 / n**2])
    signal = shared + np.array([0, 2 + 10 / n + 12 / n**2, 4 + 15 / n + 15 / n**2])
    return 2 * n / (n + 1) ** 2 * np.array([noise, -both, signal])


class MomentMethod(Method):
    name = "moments"
    cov_types = ("asymptotic", "exact", "conditional", "robust")
    options = ("traces", "probes", "seed")
    uses_components = True

    def needs(self, request: Request) -> Needs:
        if request.cov_type == "exact" and not request.covariance.describes_raw_units:
            raise ValueError(
                'cov_type="exact" holds only when the predictors\' covariance is known. Pass '
                'predictor_cov="identity" or a matrix, or use cov_type="asymptotic".'
            )
        if request.cov_type == "exact" and request.weighted:
            raise ValueError(
                'cov_type="exact" holds only for rows of equal weight. Use cov_type="conditional".'
            )
        if _probing(request):
            return "scan"
        if request.cov_type in ("conditional", "robust"):
            return "spectrum"
        return "gram" if _uses_traces(request) else "scan"

    def estimate(self, data: Regression, request: Request, spectral: bool) -> Estimate:
        traces, settings = None, {}
        if probing := _probing(request):
            traces = data.predictors.probe_traces(*probing)
            settings["probes"] = float(probing[0])
        elif _uses_traces(request):
            traces = data.traces(spectral)
        found = estimate(data.moments(traces, spectral), cov_type=request.cov_type)
        if request.cov_type == "robust":
            # The large-sample errors also assume Gaussian rows, and the conditional ones do not.
            conditional = estimate(data.moments(traces, spectral), cov_type="conditional")
            if conditional.sigma2_error > found.sigma2_error:
                found = replace(found, covariance=conditional.covariance)
        return as_requested(replace(found, traces=traces, settings=settings), data, request)

    def by_component(self, split: Split, request: Request) -> Estimate:
        if probing := _probing(request):
            return components.randomized_moments(split, *probing)
        found = components.moments(split)
        return (
            as_requested(found, components.weighted(split), request)
            if request.cov_type == "robust"
            else found
        )

    def component_checks(self, fit: Scrutiny) -> list[Check]:
        return fit.even_components(confirm=True) + fit.in_range()

    def checks(self, fit: Scrutiny) -> list[Check]:
        traces = fit.estimate.traces
        if traces is None:
            return fit.whitening(unit_variance=True) + fit.in_range()
        if fit.data.predictors.covariance.kind != "unknown":
            return fit.whitening() + fit.in_range()
        return fit.even_signal(reported_errors=True) + fit.in_range(strict=fit.correlated(traces))

    def checks_need_spectrum(self, request: Request) -> bool:
        return request.covariance.kind == "unknown"


def _uses_traces(request: Request) -> bool:
    """Weighted rows do not share one covariance, so a known Σ no longer gives the traces."""
    return request.covariance.kind == "unknown" or request.weighted


def _probing(request: Request) -> tuple[int, np.random.Generator] | None:
    """The number of probes and their generator, if the traces are to be randomized."""
    options = request.options
    traces = validation.one_of(options.get("traces", "exact"), "traces", ("exact", "randomized"))
    if traces == "exact":
        if unused := sorted(options.keys() & {"probes", "seed"}):
            raise TypeError(
                f'{unused[0]} applies only with traces="randomized". Add that, or leave it out.'
            )
        return None
    if not _uses_traces(request):
        raise ValueError(
            'traces="randomized" applies only with predictor_cov=None. With a known or estimated '
            "covariance the estimator needs no Gram matrix: leave the option out."
        )
    if request.cov_type in ("conditional", "robust"):
        raise ValueError(
            f'cov_type="{request.cov_type}" needs the Gram matrix that traces="randomized" avoids. '
            "Use one or the other."
        )
    probes = validation.whole_number(options.get("probes", DEFAULT_PROBES), "probes", least=8)
    return probes, validation.generator(options.get("seed", 0))
