"""The warnings of a fit, and the notes under its summary, the most important first."""

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from hdvar._support.caching import cached
from hdvar._support.messages import listing
from hdvar.exceptions import AssumptionWarning, DesignWarning, warn
from hdvar.fitting.store import FELL_BACK, Caveats, Fit
from hdvar.inference.estimate import Estimate
from hdvar.inference.parameters import Parameters
from hdvar.methods import METHODS
from hdvar.report import components, dependence
from hdvar.report.diagnostics import borderline_message, failure_message

_MOST_OF_THE_RANGE = 0.6
_PERFECT_FIT = 1e-10

ILL_CONDITIONED = (
    'The predictors are too ill-conditioned for precision="single", so the fit fell back on '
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


def announce(fit: Fit) -> None:
    if fit.description.precision == FELL_BACK:
        warn(ILL_CONDITIONED, DesignWarning)
    if not fit.estimate.converged:
        warn(convergence_message(fit), ConvergenceWarning)
    if fit.diagnosis.failed:
        warn(failure_message(fit), AssumptionWarning)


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
    """An unchecked fit may be one of thousands, so only its own summary asks if it is vague."""
    written = notes(fit)
    if fit.diagnosis.checks or any(note.startswith(_VAGUE) for note in written):
        return written
    return written + _vagueness(fit, fit.method, fit.estimate)


@cached
def notes(fit: Fit) -> list[str]:
    caveats, estimate, described = fit.caveats, fit.estimate, fit.description
    if not isinstance(caveats, Caveats):
        return caveats.notes
    method, failed = METHODS[fit.method], bool(fit.diagnosis.failed)
    written = [failure_message(fit)] if failed else []
    if caveats.checked and not caveats.had_residuals:
        written.append("Most of the checks did not run, as memory is short.")
    if not caveats.checks_settled and estimate.converged:
        written.append(f"The checks are in doubt: their estimates {_UNSETTLED}")
    if fit.diagnosis.is_borderline and not failed:
        written.append(borderline_message(fit))
    written += caveats.remarks
    written += [each.problem for each in fit.diagnosis.checks if each.passed and each.problem]
    written += dependence.notes(fit)
    if estimate.components:
        written += components.notes(estimate.components, fit.method, caveats.collinear)
    written += _on_the_estimate(fit)
    if method.caveat:
        written.append(method.caveat(estimate))

    if caveats.checked and not fit.diagnosis.is_dependent:
        own, path = _vagueness(fit, fit.method, estimate), fit.alternatives.get("ridgepath")
        # The note speaks of the data, so it needs the interval that can be trusted on any.
        written += _vagueness(fit, "ridgepath", path) if path and (own or failed) else own
    if caveats.asked_for_single and described.precision != "single":
        written.append(ILL_CONDITIONED if described.precision == FELL_BACK else _NO_SINGLE)
    if cases := described.cases:
        written.append(
            "The outcome has two values, so r2 is on the observed scale, and depends on the share "
            f"of cases ({cases.share:.1%} are {cases.case:g}). liability(prevalence) converts it."
        )
    elif not (fit.alternatives or estimate.cov.is_robust):
        written += _on_the_tails(fit, caveats.kurtosis)
    if caveats.unstructured_cov and not caveats.checked:
        written.append(
            "A general covariance estimator fitted to the same rows biases sigma2, unless the "
            "rows far outnumber the predictors."
        )
    return written


def _on_the_estimate(fit: Fit) -> list[str]:
    estimate = fit.estimate
    written = [] if estimate.converged else [convergence_message(fit)]
    if estimate.from_likelihood and 0 in (estimate.sigma2, estimate.tau2):
        undefined = " and snr is undefined" if estimate.sigma2 == 0 else ""
        written.append(
            f"The likelihood is highest on the boundary, at r2 = {int(estimate.sigma2 == 0)}, "
            f'where Wald intervals are unreliable{undefined}. Use conf_int(method="bounded").'
        )
    elif abs(estimate.sigma2) < _PERFECT_FIT and not (estimate.components and estimate.sigma2 == 0):
        written.append(
            "The fit is perfect: sigma2 is zero to within rounding. Check that no predictor "
            "was computed from the outcome, and that no rows are repeated."
        )
    elif estimate.sigma2 < 0:
        written.append(
            "The estimate of sigma2 is negative, so snr is undefined. It is not clipped, as "
            'that would bias it. conf_int(method="bounded") stays within the possible values.'
        )
    if estimate.tau2 < 0:
        doubtful = fit.diagnosis.failed or any(each.pvalue < 0.05 for each in fit.routine_tests())
        cause = "" if doubtful else ", as happens by chance when the signal is weak"
        written.append(
            f"The estimate of tau2 is negative{cause}. It is not clipped, as that would bias it. "
            'conf_int(method="bounded") stays within the possible values.'
        )
    return written


def _vagueness(fit: Fit, method: str, estimate: Estimate) -> list[str]:
    """A note if r2 is left open by the table's interval, and by the bounded one too."""
    if not 3.92 * Parameters.of(estimate, 1.0).errors[3] > _MOST_OF_THE_RANGE * 0.75:
        return []
    low, high = estimate.bounded_intervals(fit.description.n, 0.05, fit.interval_spectrum())[3]
    if not high - low > _MOST_OF_THE_RANGE:
        return []
    start = "just above 0" if 0 < low < 0.005 else f"{low:.2f}"
    return [
        f'{_VAGUE}: the bounded 95% interval for r2 (method="{method}") runs from {start} to '
        f"{high:.2f}. More rows, or fewer predictors, would narrow it."
    ]


def _on_the_tails(fit: Fit, kurtosis: float) -> list[str]:
    """For an unchecked fit. Heavy tails add up to κσ⁴/n to a variance, which may matter."""
    n, estimate = fit.description.n, fit.estimate
    added = kurtosis * min(estimate.admissible[0], 1.0) ** 2 / n
    if not (kurtosis > 3 * np.sqrt(24 / n) and added > 0.44 * estimate.cov.matrix[0, 0]):
        return []
    has_robust = "robust" in METHODS[fit.method].cov_types
    option = ' cov_type="robust" does not assume it.' if has_robust else ""
    return [
        f"The outcome has heavy tails or outliers (excess kurtosis {kurtosis:.3g}). The standard "
        f"errors assume Gaussian noise, and may be too small.{option}"
    ]
