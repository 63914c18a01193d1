"""The check that dependent rows support the share that they are said to explain.

Most methods take as signal whatever the fitted noise leaves of the outcome's variance. If nearly
all the noise is shared, as in a trend, its variance is hardly known, and that remainder can be
almost everything.
"""

from dataclasses import replace

from hdvar.dependence.restoring import Decorrelated, Independent
from hdvar.fitting.diagnosis import Diagnosis, Recommendation
from hdvar.inference.check_kinds import LARGEST_Z, SUPPORT, Check
from hdvar.inference.estimate import Estimate
from hdvar.inference.parameters import Parameters

# These come from the study of noise that is nearly all shared, in tests/benchmarks.
_LARGEST_UNTESTED = 0.5  # r2, where the test finds no signal at the 5% level
_LEAST_PREDICTED = 0.25  # the part of r2 that cross-validation must show to support it


def with_support(
    diagnosis: Diagnosis, estimate: Estimate, reml: Estimate | None, rows: Independent
) -> Diagnosis:
    """The check is listed only if it fails. Its advice then yields only to declaring more."""
    if not isinstance(rows, Decorrelated) or reml is None:
        return diagnosis
    check = _check(estimate, reml, rows)
    advice = diagnosis.recommendation
    is_advice_unsupported = (
        advice and advice.estimate and not _check(advice.estimate, reml, rows).passed
    )
    if check.passed and not is_advice_unsupported:
        return diagnosis
    checks = diagnosis.checks if check.passed else (check, *diagnosis.checks)
    if not diagnosis.is_dependent:
        advice = Recommendation("report the interval")
        if _check(reml, reml, rows).passed and estimate.tau2 != reml.tau2:
            advice = Recommendation("refit", "reml", estimate=reml.totals())
    return replace(diagnosis, checks=checks, recommendation=advice)


def _check(estimate: Estimate, reml: Estimate, rows: Decorrelated) -> Check:
    """r2, against the most that either the likelihood or cross-validation leaves room for."""
    r2, likeliest = Parameters.of(estimate, 1.0).values[3], Parameters.of(reml, 1.0)
    by_likelihood = likeliest.values[3] + LARGEST_Z * likeliest.errors[3]
    if rows.corr.pvalue > 0.05:
        by_likelihood = min(by_likelihood, _LARGEST_UNTESTED)
    predicted = 1 - rows.bound * rows.corr.share_left_out
    limit = max(SUPPORT.limit, by_likelihood, predicted / _LEAST_PREDICTED)
    # Groups that are left out show nothing of a random intercept.
    is_supported = estimate.has_random_intercept or not r2 > limit
    problem = (
        f"Neither the test of signal nor cross-validation supports a share of {r2:.0%}. Noise that "
        "rows share, or a trend, is being counted as signal."
    )
    return Check(SUPPORT, float(r2), float(limit), bool(is_supported), (problem,))
