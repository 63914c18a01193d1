"""The lines that open a summary. A reader who stops after them has no wrong number."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hdvar._support.messages import counted
from hdvar._support.numerics import Array
from hdvar.algebra.statistics import Spectrum
from hdvar.fitting.store import Fit
from hdvar.inference.estimate import Estimate
from hdvar.inference.parameters import parameter_values
from hdvar.report.diagnostics import call, remedy
from hdvar.report.digits import figure
from hdvar.report.frames import intervals

NOT_CHECKED = "NOT CHECKED: if this method's assumptions fail, it can be badly wrong."
_PASSED = "Checks passed: the data do not contradict this method's assumptions."
_BORDERLINE = "Checks passed, but the verdict is borderline: see the notes."
_FLOOR = "the least RMSE that a linear model in these predictors could reach"
_FLOOR_WITHIN_GROUPS = "the RMSE that is left even if every group's intercept is known"


@dataclass(frozen=True)
class Verdict:
    sentence: str
    details: list[str]
    failed: bool = False


def of(fit: Fit, alpha: float) -> Verdict:
    found = _failure(fit, alpha) if fit.diagnosis.failed else _no_failure(fit, alpha)
    if not fit.data_warnings:
        return found
    # No check can see a code for a missing value, or a copy of the outcome.
    doubt = f"But first see the notes: the data drew {counted(fit.data_warnings, 'warning')}."
    return replace(found, details=[*found.details, doubt])


def _no_failure(fit: Fit, alpha: float) -> Verdict:
    values, ends = _figures(fit, fit.estimate, alpha, fit.interval_spectrum)
    deviation = _with_interval(values[1], ends[1])
    kind = f" (bounded {_level(alpha)} interval)" if np.isfinite(ends[1]).all() else ""
    details = [f"Noise SD: {deviation}{kind}, {_floor(fit, _FLOOR)}."] if deviation else []
    passed = _BORDERLINE if fit.diagnosis.is_borderline else _PASSED
    return Verdict(passed if fit.diagnosis.passed else NOT_CHECKED, details)


def _floor(fit: Fit, usual: str) -> str:
    """A model in the predictors alone would also have the groups' variance in its error."""
    components = fit.estimate.components
    return _FLOOR_WITHIN_GROUPS if components and any(components.random) else usual


def _failure(fit: Fit, alpha: float) -> Verdict:
    advice = fit.diagnosis.recommendation
    assert advice is not None
    what = (
        "standard errors" if advice.method == fit.method and not advice.arguments else "estimates"
    )
    narrowly = " (borderline)" if fit.diagnosis.is_borderline else ""
    opening = f"Checks FAILED{narrowly}: do not rely on the {what} below ({fit.method})."
    if advice.estimate is None:
        details = [remedy(fit)]
        # Leaving out one row at a time sets no bound if rows share noise.
        if (cv := fit.cross_validation) and not fit.diagnosis.is_dependent:
            ceiling = figure(cv.error * fit.description.variance)
            details.append(f"Cross-validation puts sigma2 at no more than about {ceiling}.")
        return Verdict(opening, details, failed=True)
    sigma2, deviation, r2 = map(_with_interval, *_recommended_figures(fit, alpha))
    floor = _floor(fit, "the least RMSE of any linear model")
    declared = f"{advice.arguments} and " if advice.arguments else ""
    refit = declared + call(fit, advice, keyword="")
    details = [
        f"Use {refit}, which gives (with bounded {_level(alpha)} intervals):",
        f"    sigma2 {_verb(sigma2)} {sigma2}",
        f"    r2 {_verb(r2)} {r2}",
        f"    noise SD {_verb(deviation)} {deviation}, {floor}",
    ]
    return Verdict(opening, details, failed=True)


def _recommended_figures(fit: Fit, alpha: float) -> tuple[Array, Array]:
    advice = fit.diagnosis.recommendation
    assert advice is not None
    assert advice.estimate is not None
    # A refit on decorrelated rows has a spectrum of its own, which is not kept.
    spectrum = (lambda: None) if advice.arguments else fit.interval_spectrum
    return _figures(fit, advice.estimate, alpha, spectrum)


def least_r2(fit: Fit, alpha: float) -> float | None:
    """Where the interval for r2 that the opening lines give starts, if they give one."""
    advice = fit.diagnosis.recommendation
    return _recommended_figures(fit, alpha)[1][2, 0] if advice and advice.estimate else None


def _figures(
    fit: Fit, estimate: Estimate, alpha: float, spectrum: Callable[[], Spectrum | None]
) -> tuple[Array, Array]:
    """σ², σ and r2, and their bounded intervals. The estimates are NaN if one is impossible."""
    sigma2, _, _, r2 = parameter_values(estimate, fit.description.variance)
    ends = intervals(estimate, fit.description, alpha, "bounded", spectrum)
    possible = estimate.sigma2 >= 0 and estimate.tau2 >= 0
    values = np.array([sigma2, sigma2**0.5, r2]) if possible else np.full(3, np.nan)
    return values, np.array([ends[0], np.sqrt(ends[0]), ends[3]])


def _with_interval(value: float, ends: Array) -> str:
    low, high = map(figure, ends)
    if math.isnan(ends[0]):
        return "" if math.isnan(value) else figure(value)
    return f"between {low} and {high}" if math.isnan(value) else f"{figure(value)} [{low}, {high}]"


def _verb(amount: str) -> str:
    return "is" if amount.startswith("between") else "="


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"
