"""The warnings of a fit, and the notes under its summary, the most important first."""

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from hdvar._support.caching import cached
from hdvar._support.messages import listing
from hdvar.exceptions import AssumptionWarning, DesignWarning, warn
from hdvar.fitting.description import FELL_BACK, Caveats
from hdvar.fitting.store import Fit
from hdvar.inference.check_kinds import TEST_LEVEL
from hdvar.methods import METHODS
from hdvar.report import components, shared_noise
from hdvar.report.diagnostics import borderline_message, failure_note
from hdvar.report.frames import intervals

# A convention: a 95% interval for r2 that is longer than this is called vague. The bounded one is
# not computed unless the Wald interval has at least three quarters of that length.
_MOST_OF_THE_RANGE = 0.6
_LEAST_WALD_LENGTH = 0.75 * _MOST_OF_THE_RANGE
# A convention: an unchecked fit notes a kurtosis of this many standard errors, if that could raise
# the standard error of σ̂² by this factor.
_Z_HEAVY_TAILS = 3
_NOTED_ERROR_RATIO = 1.2
_PERFECT_FIT = 1e-10
_MOST_SELECTED = 30  # that a note names

ILL_CONDITIONED = (
    'The predictors are too nearly collinear for precision="single", so the fit fell back on '
    "double precision. Leave the option out, which saves the first attempt."
)
_NO_SINGLE = (
    'precision="single" had no effect. It serves only a fit that forms the Gram matrix of '
    "dense predictors, with no covariance to whiten by, and no groups or time."
)
_UNSETTLED = (
    "were still moving after the most passes over X that a randomized fit makes. Raise probes=, "
    'which makes each pass count for more, or fit exactly, with check="always" and no traces=.'
)
_VAGUE = "These data cannot pin the answer down"
_USE_BOUNDED = " Wald intervals are unreliable here, so report the bounded ones."


def announce(fits: dict[str, Fit], failure: str | None, several: bool = False) -> None:
    """One warning of each kind, however many outcomes it concerns. `failure` is the checks'."""
    if any(fit.description.precision == FELL_BACK for fit in fits.values()):
        warn(ILL_CONDITIONED, DesignWarning)
    if unconverged := [name for name, fit in fits.items() if not fit.estimate.converged]:
        whose = f"For {listing(unconverged)}: " if several else ""
        warn(whose + convergence_message(fits[unconverged[0]]), ConvergenceWarning)
    if few := [name for name, fit in fits.items() if shared_noise.few_rows(fit)]:
        whose = f"For {listing(few)}: " if several else ""
        remedy = 'Report conf_int(method="bounded"), and not the estimates alone.'
        warn(f"{whose}{shared_noise.few_rows(fits[few[0]])} {remedy}", AssumptionWarning)
    if failure:
        warn(failure, AssumptionWarning)


def convergence_message(fit: Fit) -> str:
    if "probes" in fit.estimate.settings and not fit.estimate.likelihood:
        return f'The estimate by method="{fit.method}" may be off: it and its checks {_UNSETTLED}'
    if fit.estimate.components:
        return (
            f"REML did not converge for {listing(fit.estimate.components.names, 8)}, so their "
            'variances may be off. Merge those that are alike, or use method="moments".'
        )
    return (
        f'method="{fit.method}" did not converge, so its estimate may be off. Raise max_iter, or '
        "use a larger lambda0 or tol."
    )


def for_summary(fit: Fit) -> list[str]:
    """The notes to print. An unchecked fit may be one of thousands, so only here is it asked
    whether it is vague.
    """
    written = notes(fit)
    if not (fit.diagnosis.checks or any(note.startswith(_VAGUE) for note in written)):
        return written + _vagueness(fit)
    return written


@cached
def notes(fit: Fit) -> list[str]:
    """The notes, from what may make the answer wrong, through its limits, to how to read it."""
    caveats = fit.caveats
    if not isinstance(caveats, Caveats):
        return caveats.notes
    doubts = _doubts(fit, caveats)
    if beyond_wald := [*_on_the_estimate(fit), *shared_noise.limits(fit)]:
        beyond_wald[-1] += _USE_BOUNDED
    return [*doubts, *beyond_wald, *_limits(fit, caveats), *_readings(fit, caveats)]


def _doubts(fit: Fit, caveats: Caveats) -> list[str]:
    """What may make the answer wrong. A fault in the data is first, as it may cause the rest."""
    estimate = fit.estimate
    failed = fit.diagnosis.failed
    written = list(caveats.warnings)
    is_boundary = estimate.sigma2 == 0 and (estimate.from_likelihood or estimate.components)
    if abs(estimate.sigma2) < _PERFECT_FIT and not is_boundary:
        written.append(
            "The fit is perfect: sigma2 is zero to within rounding. Check that no predictor "
            "was computed from the outcome, and that no rows are repeated."
        )
    if failed:
        written.append(failure_note(fit))
    if not estimate.converged:
        written.append(convergence_message(fit))
    elif not caveats.checks_settled:
        written.append(f"The checks are in doubt: their estimates {_UNSETTLED}")
    if caveats.checked and not caveats.had_residuals:
        written.append("Most of the checks did not run, as memory is short.")
    if fit.diagnosis.is_borderline and not failed:
        written.append(borderline_message(fit))
    if caveats.unstructured_cov and not caveats.checked:
        written.append(
            "A general covariance estimator fitted to the same rows biases sigma2, unless the "
            "rows far outnumber the predictors."
        )
    is_allowed_for = estimate.cov.is_robust or (caveats.checked and fit.signal)
    if not (fit.description.cases or is_allowed_for):
        written += _on_the_tails(fit, caveats.kurtosis)
    return written


def _on_the_estimate(fit: Fit) -> list[str]:
    """Notes on variances that are 0 or negative. A total speaks for its parts."""
    estimate = fit.estimate
    shares = fit.estimate.components
    parts = dict(zip(shares.names, shares.variances[1:], strict=True)) if shares else {}
    negative = [name for name in ("sigma2", "tau2") if getattr(estimate, name) < -_PERFECT_FIT]
    if "tau2" not in negative:
        negative += [f"the variance of {name!r}" for name, value in parts.items() if value < 0]
    written = []
    if negative:
        doubtful = fit.diagnosis.failed or any(
            each.pvalue < TEST_LEVEL for each in fit.cheap_tests()
        )
        cause = ""
        if estimate.sigma2 < 0:
            cause = ", so snr is undefined"
        elif estimate.tau2 < 0 and not doubtful:
            cause = ", as happens by chance when the signal is weak"
        written.append(
            f"The estimate of {listing(negative, 8, quote=False)} is negative{cause}. It is not "
            "clipped, as that would bias it."
        )
    is_reml = estimate.from_likelihood or (shares and shares.source == fit.method == "reml")
    if is_reml and estimate.sigma2 == 0:
        written.append("The likelihood is highest on the boundary, at r2 = 1, so snr is undefined.")
    if is_reml and estimate.tau2 == 0:
        written.append("The likelihood is highest on the boundary, at r2 = 0.")
    elif zero := [name for name, value in parts.items() if value == 0]:
        written.append(f"The likelihood is highest where {listing(zero, 8)} has no variance.")
    return written


def _limits(fit: Fit, caveats: Caveats) -> list[str]:
    estimate = fit.estimate
    method = METHODS[fit.method]
    written = []
    if caveats.checked and not fit.diagnosis.failed:
        written += _vagueness(fit)
    if caveats.collinear:
        written.append(
            f"The components {listing(caveats.collinear, 8)} are nearly the same, so only their "
            "sum is well determined. Merge them, or see drop1()."
        )
    written += [each.problem for each in fit.diagnosis.checks if each.passed and each.problem]
    return written + ([method.caveat(estimate)] if method.caveat else [])


def _readings(fit: Fit, caveats: Caveats) -> list[str]:
    described = fit.description
    written = shared_noise.notes(fit)
    if fit.estimate.components:
        written += components.notes(fit.estimate.components, fit.method)
    if fit.selected and (labels := fit.selected.labels):
        written.append(
            f"Selected: {listing(labels, _MOST_SELECTED, quote=False)}. A selected predictor gets "
            "a coefficient of its own, and counts as signal. Chance may have helped to select it, "
            "so the selected share can exceed r2."
        )
    if cases := described.cases:
        written.append(
            "The outcome has two values, so r2 is on the observed scale, and depends on the share "
            f"of cases ({cases.share:.1%} are {cases.case:g}). liability(prevalence) converts it."
        )
    written += caveats.remarks
    if caveats.asked_for_single and described.precision != "single":
        written.append(ILL_CONDITIONED if described.precision == FELL_BACK else _NO_SINGLE)
    return written


def _vagueness(fit: Fit) -> list[str]:
    """A note if r2 is left open by the Wald interval, and by the bounded one too."""
    if not np.ptp(intervals(fit, 0.05, "wald")[3]) > _LEAST_WALD_LENGTH:
        return []
    if not np.ptp(intervals(fit, 0.05, "bounded")[3]) > _MOST_OF_THE_RANGE:
        return []
    return [f"{_VAGUE}. More rows, or fewer predictors, would help."]


def _on_the_tails(fit: Fit, kurtosis: float) -> list[str]:
    """A note if an unchecked fit's heavy tails, which add up to κσ⁴/n to a variance, matter."""
    n = fit.description.n
    estimate = fit.estimate
    added = kurtosis * min(estimate.admissible[0], 1.0) ** 2 / n
    matters = added > (_NOTED_ERROR_RATIO**2 - 1) * estimate.cov.matrix[0, 0]
    if not (kurtosis > _Z_HEAVY_TAILS * np.sqrt(24 / n) and matters):
        return []
    has_robust = "robust" in METHODS[fit.method].cov_types
    option = ' cov_type="robust" does not assume it.' if has_robust else ""
    return [
        "The outcome has heavy tails or outliers. The standard errors "
        f"assume Gaussian noise, and may be too small.{option}"
    ]
