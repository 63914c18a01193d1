"""The lines that open a summary. A reader who stops after them has no wrong number."""

from dataclasses import dataclass

import numpy as np

from hdvar._support.messages import counted, listing, shorten
from hdvar._support.numerics import Array
from hdvar.dependence.restoring import DependentCov
from hdvar.fitting.description import SelectedPredictors
from hdvar.fitting.store import Fit
from hdvar.inference.parameters import parameter_values
from hdvar.report import shared_noise
from hdvar.report.diagnostics import remedy
from hdvar.report.digits import percentages, supported
from hdvar.report.frames import intervals

NOT_CHECKED = "NOT CHECKED: if this method's assumptions fail, it can be badly wrong."
_PASSED = "Checks passed: the data do not contradict this method's assumptions."
_BORDERLINE = "Checks passed, but only narrowly: the verdict is borderline."
_MOST_NAMED = 3
_NAMES = {"moments": "Dicker's moments", "ols": "least squares", "reml": "REML"}


@dataclass(frozen=True)
class Verdict:
    sentence: str
    details: list[str]
    failure: str = ""  # the one of those that says that the checks failed


def of(fit: Fit, alpha: float, notes: str = "the notes") -> Verdict:
    """`notes` says where those are to be found."""
    details = []
    if fit.why_chosen:
        name = _NAMES.get(fit.method, fit.method)
        details.append(f"Method: {name}, since {fit.why_chosen}")
    failure = _failure(fit)
    if failure:
        details += [failure, remedy(fit)]
    elif fit.diagnosis.passed:
        details.append(_BORDERLINE if fit.diagnosis.is_borderline else _PASSED)
    else:
        details.append(NOT_CHECKED)
    if fit.selected is not None:
        details.append(_selection(fit.selected))
    if caveat := shared_noise.few_rows(fit):
        details.append(caveat)
    if fit.data_warnings:
        # No check can see a code for a missing value, or a copy of the outcome.
        warnings = counted(fit.data_warnings, "warning")
        details.append(f"But first see {notes}: the data drew {warnings}.")
    return Verdict(_answer(fit, *_figures(fit, alpha), alpha), details, failure)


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


def _failure(fit: Fit) -> str:
    diagnosis = fit.diagnosis
    if not diagnosis.failed:
        return ""
    narrowly = " (borderline)" if diagnosis.is_borderline else ""
    if diagnosis.is_dependent:
        return f"Checks FAILED{narrowly}: the rows share noise, so do not rely on this answer."
    what = "standard errors" if diagnosis.only_tails_failed else "estimates"
    return f"Checks FAILED{narrowly}: do not rely on these {what} ({fit.method})."


def _figures(fit: Fit, alpha: float) -> tuple[Array, Array]:
    """σ and r2, and their bounded intervals. The estimates are NaN if one is impossible."""
    estimate = fit.estimate
    sigma2, _, _, r2 = parameter_values(estimate, fit.description.variance)
    ends = intervals(fit, alpha, "bounded")
    possible = estimate.is_possible
    # Where rows share noise, a large share with so wide an interval is no answer to open with.
    is_shared = isinstance(estimate.cov, DependentCov) or fit.description.rows_averaged
    if is_shared and r2 > 0.5 and ends[3, 0] < r2 / 2:
        possible = False
    values = np.array([sigma2**0.5, r2]) if possible else np.full(2, np.nan)
    return values, np.array([np.sqrt(ends[0]), ends[3]])
