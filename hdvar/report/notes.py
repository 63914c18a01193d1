"""The notes under a summary: only those that apply, the most important first."""

import numpy as np

from hdvar._support.messages import listing
from hdvar.design.summaries import Spectrum
from hdvar.inference.bounded import r2_interval
from hdvar.inference.diagnostics import Diagnostics
from hdvar.inference.estimate import Estimate
from hdvar.inference.liability import Cases
from hdvar.inference.parameters import Parameters
from hdvar.inference.referees import TAILS

_MOST_OF_THE_RANGE = 0.6
_PERFECT_FIT = 1e-10

VAGUE = "These data cannot pin the answer down"
ILL_CONDITIONED = (
    'The predictors are too ill-conditioned for precision="single", so the fit fell back on '
    "double precision. Leave the option out, which saves the first attempt."
)
NO_SINGLE = (
    'precision="single" had no effect. It serves only a fit that forms the Gram matrix of '
    "dense predictors, with no covariance to whiten by."
)


def failure_message(method: str, diagnostics: Diagnostics) -> str:
    failed = [check.name for check in diagnostics._checks if not check.passed]
    what = "these standard errors" if failed == [TAILS] else "this estimate"
    return f'Do not rely on {what} (method="{method}"). ' + " ".join(diagnostics.messages)


def estimate_notes(method: str, estimate: Estimate, by_chance: bool) -> list[str]:
    notes = []
    if not estimate.converged:
        notes.append(convergence_message(method, estimate))
    if estimate.from_likelihood and 0 in (estimate.sigma2, estimate.tau2):
        undefined = " and snr is undefined" if estimate.sigma2 == 0 else ""
        notes.append(
            f"The likelihood is highest on the boundary, at r2 = {int(estimate.sigma2 == 0)}, "
            f'where Wald intervals are unreliable{undefined}. Use conf_int(method="bounded").'
        )
    elif abs(estimate.sigma2) < _PERFECT_FIT and not (estimate.shares and estimate.sigma2 == 0):
        notes.append(
            "The fit is perfect: sigma2 is zero to within rounding. Check that no predictor "
            "was computed from the outcome, and that no rows are repeated."
        )
    elif estimate.sigma2 < 0:
        notes.append(
            "The estimate of sigma2 is negative, so snr is undefined. It is not clipped, as "
            'that would bias it. conf_int(method="bounded") stays within the possible values.'
        )
    if estimate.tau2 < 0:
        cause = ", as happens by chance when the signal is weak" * by_chance
        notes.append(
            f"The estimate of tau2 is negative{cause}. It is not clipped, as that would bias it. "
            'conf_int(method="bounded") stays within the possible values.'
        )
    return notes


def convergence_message(method: str, estimate: Estimate) -> str:
    if estimate.shares:
        return (
            f"REML did not converge for {listing(estimate.shares.names, 8)}, so their "
            'variances may be off. Merge those that are alike, or use method="moments".'
        )
    return (
        f'method="{method}" did not converge, so its estimate may be off. Raise max_iter, or '
        "use a larger lambda0 or tol."
    )


def is_vague(estimate: Estimate, n: int, spectrum: Spectrum | None) -> bool:
    """Whether r2 is left open by the table's interval, and by the bounded one too."""
    error = Parameters.of(estimate, 1.0).errors[3]
    if not 3.92 * error > _MOST_OF_THE_RANGE * 0.75:
        return False
    low, high = r2_interval(estimate, n, 0.05, spectrum)
    return bool(high - low > _MOST_OF_THE_RANGE)


def precision_notes(
    method: str, estimate: Estimate, n: int, spectrum: Spectrum | None
) -> list[str]:
    if not is_vague(estimate, n, spectrum):
        return []
    low, high = r2_interval(estimate, n, 0.05, spectrum)
    start = "just above 0" if 0 < low < 0.005 else f"{low:.2f}"
    return [
        f"{VAGUE}: the bounded 95% interval for r2 "
        f'(method="{method}") runs from {start} to {high:.2f}. More rows, or fewer '
        "predictors, would narrow it."
    ]


def tail_notes(estimate: Estimate, n: int, kurtosis: float, has_robust: bool) -> list[str]:
    """For an unchecked fit. Heavy tails add up to κσ⁴/n to a variance, which may matter."""
    added = kurtosis * min(estimate.admissible[0], 1.0) ** 2 / n
    beyond_chance = kurtosis > 3 * np.sqrt(24 / n)
    if not (beyond_chance and added > 0.44 * estimate.covariance[0, 0]):
        return []
    return [
        f"The outcome has heavy tails or outliers (excess kurtosis {kurtosis:.3g}). The standard "
        "errors assume Gaussian noise, and may be too small."
        + ' cov_type="robust" does not assume it.'
        * has_robust
    ]


def two_valued_note(cases: Cases) -> str:
    return (
        f"The outcome has two values, so r2 is on the observed scale, and depends on the share of "
        f"cases ({cases.share:.1%} are {cases.case:g}). liability(prevalence) converts it."
    )
