"""The lines that open a summary. A reader who stops after them has no wrong number."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hdvar._support.messages import counted
from hdvar._support.typing import Array
from hdvar.design.summaries import LeastSquares, Spectrum
from hdvar.inference.allowance import with_allowance
from hdvar.inference.bounded import bounded_intervals
from hdvar.inference.estimate import Estimate
from hdvar.inference.parameters import Parameters, units
from hdvar.methods import ols
from hdvar.report.digits import figure
from hdvar.report.record import Record

_FLOOR = "the least RMSE that a linear model in these predictors could reach"


@dataclass(frozen=True)
class Verdict:
    sentence: str
    details: list[str]
    failed: bool = False


def of(
    record: Record, least_squares: LeastSquares | str, spectrum: Spectrum | None, alpha: float
) -> Verdict:
    if record.diagnostics.passed is False:
        found = _failure(record, least_squares, spectrum, alpha)
    else:
        found = _no_failure(record, spectrum, alpha)
    if not record.data_warnings:
        return found
    # No check can see a code for a missing value, or a copy of the outcome.
    doubt = f"But first see the notes: the data drew {counted(record.data_warnings, 'warning')}."
    return replace(found, details=[*found.details, doubt])


def _no_failure(record: Record, spectrum: Spectrum | None, alpha: float) -> Verdict:
    passed = record.diagnostics.passed
    sentence = (
        "Checks passed: the data do not contradict this method's assumptions."
        if passed
        else "NOT CHECKED: if this method's assumptions fail, it can be badly wrong."
    )
    values, ends = _figures(record, record.estimate, spectrum, alpha)
    deviation = _with_interval(values[1], ends[1])
    kind = f" (bounded {_level(alpha)} interval)" * bool(np.isfinite(ends[1]).all())
    return Verdict(sentence, [f"Noise SD: {deviation}{kind}, {_FLOOR}."] * bool(deviation))


def _failure(
    record: Record, least_squares: LeastSquares | str, spectrum: Spectrum | None, alpha: float
) -> Verdict:
    method, robust = record.diagnostics._recommended
    call = f'fit("{method}"' + ', cov_type="robust"' * robust + ")"
    what = "standard errors" if robust and method == record.method else "estimates"
    opening = f"Checks FAILED: do not rely on the {what} below ({record.method})."
    estimate = _recommended_estimate(record, least_squares, spectrum)
    if estimate is None:
        details = [record.diagnostics.messages[-1]]
        if cv := record.cross_validation:
            ceiling = figure(cv.error * record.description.unit)
            details.append(f"Cross-validation puts sigma2 at no more than about {ceiling}.")
        return Verdict(opening, details, failed=True)
    values, ends = _figures(record, estimate, spectrum, alpha)
    sigma2, deviation, r2 = map(_with_interval, values, ends)
    details = [
        f"Use {call}, which gives (with bounded {_level(alpha)} intervals):",
        f"    sigma2 {_verb(sigma2)} {sigma2}",
        f"    r2 {_verb(r2)} {r2}",
        f"    noise SD {_verb(deviation)} {deviation}, the least RMSE of any linear model",
    ]
    return Verdict(opening, details, failed=True)


def _recommended_estimate(
    record: Record, least_squares: LeastSquares | str, spectrum: Spectrum | None
) -> Estimate | None:
    method, robust = record.diagnostics._recommended
    kept = record.robust if robust else record.alternatives.get(method)
    if kept is not None or method != "ols":
        return kept
    if isinstance(least_squares, str) or not least_squares.df_resid:
        return None
    estimate, cv = ols.estimate(least_squares), record.cross_validation
    if robust and cv and spectrum:
        return with_allowance(estimate, cv, spectrum.n, spectrum.kurtosis)
    return estimate


def _figures(
    record: Record, estimate: Estimate, spectrum: Spectrum | None, alpha: float
) -> tuple[Array, Array]:
    """σ², σ and r2. The estimates are NaN if one of them is impossible."""
    unit, n = record.description.unit, record.description.n
    sigma2, _, _, r2 = Parameters.of(estimate, unit).values
    ends = bounded_intervals(estimate, n, alpha, spectrum) * units(unit)[:, None]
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
