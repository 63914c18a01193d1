"""The check that dependent rows support the share that they are said to explain.

Most methods take as signal whatever the fitted noise leaves of the outcome's variance. If nearly
all the noise is shared, as in a trend, its variance is hardly known, and that remainder can be
almost everything.
"""

from dataclasses import replace

from hdvar.dependence.restoring import FromDecorrelated
from hdvar.fitting.diagnosis import Diagnosis
from hdvar.inference.check_kinds import LARGEST_Z, SUPPORT, TEST_LEVEL
from hdvar.inference.estimate import Estimate
from hdvar.inference.parameters import Parameters

# These were set by the study `shared_noise`.
_LARGEST_UNTESTED = 0.5  # r2, where the test finds no signal at the 5% level
_LEAST_PREDICTED = 0.25  # the part of r2 that cross-validation must show to support it


def with_support(
    diagnosis: Diagnosis,
    estimate: Estimate,
    reml: Estimate,
    decorrelation: FromDecorrelated,
    cv_error: float,
) -> Diagnosis:
    """Add the check if it fails."""
    limit = _limit(reml, decorrelation, cv_error)
    # Groups that are left out show nothing of a random intercept.
    if estimate.has_random_intercept or not _r2(estimate) > limit:
        return diagnosis
    problem = (
        f"Neither the test of signal nor cross-validation supports a share of "
        f"{_r2(estimate):.0%}. Noise that rows share, or a trend, may be counted as signal."
    )
    check = SUPPORT.check(_r2(estimate), problem, limit=limit)
    return replace(diagnosis, checks=(check, *diagnosis.checks))


def _r2(estimate: Estimate) -> float:
    return float(Parameters.of(estimate, 1.0).values[3])


def _limit(reml: Estimate, decorrelation: FromDecorrelated, cv_error: float) -> float:
    """The most r2 that either the likelihood or cross-validation leaves room for."""
    by_likelihood = _r2(reml) + LARGEST_Z * Parameters.of(reml, 1.0).errors[3]
    if decorrelation.corr.pvalue > TEST_LEVEL:
        by_likelihood = min(by_likelihood, _LARGEST_UNTESTED)
    return float(max(SUPPORT.limit, by_likelihood, (1 - cv_error) / _LEAST_PREDICTED))
