"""The lines that open a summary. A reader who stops after them has no wrong number."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hdvar._support.messages import counted, listing, shorten
from hdvar._support.numerics import Array
from hdvar.dependence.restoring import DependentCov
from hdvar.fitting.description import SelectedPredictors
from hdvar.fitting.store import Fit
from hdvar.inference.estimate import Estimate
from hdvar.inference.parameters import parameter_values
from hdvar.report import shared_noise
from hdvar.report.diagnostics import call, gives, remedy, rests_on_order
from hdvar.report.digits import figure, percentages, supported
from hdvar.report.frames import intervals
from hdvar.solvers.statistics import Spectrum

NOT_CHECKED = "NOT CHECKED: if this method's assumptions fail, it can be badly wrong."
_PASSED = "Checks passed: the data do not contradict this method's assumptions."
_BORDERLINE = "Checks passed, but only narrowly: the verdict is borderline."
_MOST_NAMED = 3


@dataclass(frozen=True)
class Verdict:
    sentence: str
    details: list[str]
    failed: bool = False


def of(fit: Fit, alpha: float, notes: str = "the notes") -> Verdict:
    """`notes` says where those are to be found."""
    if fit.diagnosis.failed:
        verdict = _failure(fit, alpha)
    else:
        passed = _BORDERLINE if fit.diagnosis.is_borderline else _PASSED
        answer = _answer(fit, *_figures(fit, fit.estimate, alpha, fit.interval_spectrum), alpha)
        verdict = Verdict(answer, [passed if fit.diagnosis.passed else NOT_CHECKED])
    if fit.selected is not None:
        verdict = replace(verdict, details=[*verdict.details, _selection(fit.selected)])
    if caveat := shared_noise.few_rows(fit):
        verdict = replace(verdict, details=[*verdict.details, caveat])
    if not fit.data_warnings:
        return verdict
    # No check can see a code for a missing value, or a copy of the outcome.
    doubt = f"But first see {notes}: the data drew {counted(fit.data_warnings, 'warning')}."
    return replace(verdict, details=[*verdict.details, doubt])


def _selection(selected: SelectedPredictors) -> str:
    if not selected.labels:
        return "No predictor stood out, so none was selected."
    names = listing((shorten(each, 16) for each in selected.labels), _MOST_NAMED, quote=False)
    (share,) = percentages([selected.share], 0, 1)
    return f"Selected, with a share of {share} in these rows: {names}."


def _answer(fit: Fit, values: Array, ends: Array, alpha: float) -> str:
    """The share explained and the noise's SD, in one sentence."""
    described = fit.description
    shares = fit.estimate.components
    causes = "predictors"
    noise = "the noise SD"
    if shares and any(shares.random):
        causes = "groups" if all(shares.random) else "predictors and groups"
        noise += " within groups"
    subject = f"In a linear model, the {causes} explain"
    if described.weighted:
        noise += " at weight 1"
    whole = f"the variance of {shorten(described.outcome, 24)}"
    if described.covariates:
        whole += " that the covariates leave"
    share, *share_ends = percentages([values[1], *ends[1]], *ends[1])
    deviation, *deviation_ends = supported([values[0], *ends[0]], *ends[0])
    if np.isnan(ends).any():
        return f"{subject} {share} of {whole}, and {noise} is {deviation}."
    level = f"bounded {100 * (1 - alpha):g}% interval"
    spans = (share_ends, deviation_ends)
    if np.isnan(values).any():
        share, deviation = (f"between {low} and {high}" for low, high in spans)
        return f"{subject} {share} of {whole}, and {noise} is {deviation} ({level}s)."
    first, second = map(" to ".join, spans)
    return f"{subject} {share} of {whole} ({level} {first}), and {noise} is {deviation} ({second})."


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
            ceiling = figure((cv.error * fit.description.variance) ** 0.5, 2)
            details.append(f"Cross-validation puts the noise SD at no more than about {ceiling}.")
        return Verdict(opening, details, failed=True)
    declared = f"{advice.arguments} and " if advice.arguments else ""
    use = "Use"
    if rests_on_order(advice):
        use = "If the rows are sorted by family or batch, pass that as groups=. If not, use"
    refit = f"{use} {declared}{call(fit, advice, keyword='')}, which {gives(advice)} this answer:"
    answer = _answer(fit, *_recommended_figures(fit, alpha), alpha)
    return Verdict(opening, [refit, answer], failed=True)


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
    return _recommended_figures(fit, alpha)[1][1, 0] if advice and advice.estimate else None


def _figures(
    fit: Fit, estimate: Estimate, alpha: float, spectrum: Callable[[], Spectrum | None]
) -> tuple[Array, Array]:
    """σ and r2, and their bounded intervals. The estimates are NaN if one is impossible."""
    sigma2, _, _, r2 = parameter_values(estimate, fit.description.variance)
    ends = intervals(fit, alpha, "bounded", estimate, spectrum)
    possible = estimate.sigma2 >= 0 and estimate.tau2 >= 0
    # Where rows share noise, a large share with so wide an interval is no answer to open with.
    is_shared = isinstance(estimate.cov, DependentCov) or fit.description.rows_averaged
    if is_shared and r2 > 0.5 and ends[3, 0] < r2 / 2:
        possible = False
    values = np.array([sigma2**0.5, r2]) if possible else np.full(2, np.nan)
    return values, np.array([np.sqrt(ends[0]), ends[3]])
