"""The outcome of the checks, and what they recommend, in words."""

import pandas as pd

from hdvar.fitting.description import SavedText
from hdvar.fitting.diagnosis import Recommendation
from hdvar.fitting.store import Fit
from hdvar.inference.check_kinds import LEAST_SQUARES, Check
from hdvar.inference.parameters import parameter_values
from hdvar.methods import METHODS

VERDICTS = {True: "passed", False: "FAILED", None: "not run"}

# Directions that are empty to within rounding still show the noise when least squares has none.
_WITHOUT_LEAST_SQUARES = "Not above what the predictors cannot fit"

_MOST_REASONS = 3
# How the note on a failure starts, now and in older files.
FAILURES = "Why the checks failed:", "Do not rely on "
_BY_CHANCE = "The failure is borderline, as chance gives one like it now and then."
_GROUPS_FIRST = (
    "The rows may be sorted by family, batch or sample: if so, pass those labels as groups=. "
    "Otherwise their order can stand in for time. "
)
_WITHOUT_A_REFIT = {
    "drop predictor_cov": 'Leave predictor_cov=None, and call fit(method="ridgepath").',
    "use cross-validation": "Take ridge().cv_error as the most that the noise variance can be.",
    "adjust for the cycle": (
        "time allows for one cycle only. Adjust for another by covariates, such as C(weekday), or "
        "average the rows over each period."
    ),
    "report the interval": (
        'Report only the upper end of conf_int(method="bounded") for r2. For a series that trends '
        "or wanders, fit the differences between rows."
    ),
    "reconsider the dependence": (
        "The predictors may act otherwise between groups, or over long stretches, than within "
        "them. For repeated measurements of one outcome, fit the mean of each group's rows. For a "
        "series that trends or wanders, fit the differences between rows."
    ),
    "inspect the data": "Look for outliers, repeated rows or a misread column.",
}


class Diagnostics:
    """What the checks of a fit's assumptions found."""

    def __init__(self, fit: Fit) -> None:
        self._diagnosis = fit.diagnosis
        self._remedy = remedy(fit)

    @property
    def passed(self) -> bool | None:
        """False if a check failed, None if some did not run, and otherwise True."""
        return self._diagnosis.passed

    @property
    def verdict(self) -> str:
        """``"passed"``, ``"borderline"``, ``"failed"`` or ``"unchecked"``.

        A borderline fit passed, but only narrowly. A fit that failed narrowly is ``"failed"``.
        """
        if self.passed is None:
            return "unchecked"
        if not self.passed:
            return "failed"
        return "borderline" if self._diagnosis.is_borderline else "passed"

    @property
    def table(self) -> pd.DataFrame:
        """One row for each check that ran, with its value, its limit and whether it passed."""
        checks = self._diagnosis.checks
        return pd.DataFrame(
            [(check.value, check.limit, check.passed) for check in checks],
            index=pd.Index([check.kind.statistic for check in checks], name="check"),
            columns=["value", "limit", "passed"],
        )

    @property
    def messages(self) -> list[str]:
        """What is wrong, in plain words, and then the remedy. Empty if nothing failed."""
        problems = [check.problem for check in self._diagnosis.failed]
        return [*problems, self._remedy] if problems else []

    def _contents(self) -> tuple[object, ...]:
        return self._diagnosis.checks, self.passed, self._remedy

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Diagnostics) and self._contents() == other._contents()

    def __hash__(self) -> int:
        return hash(self._contents())

    def __repr__(self) -> str:
        lines = [f"Diagnostics(passed={self.passed})"]
        if self._diagnosis.checks:
            lines.append(self.table.to_string())
        return "\n".join(lines + self.messages)


def by_title(checks: tuple[Check, ...], has_least_squares: bool = True) -> dict[str, Check]:
    """The checks by title. Of two that ask the same question, the worse speaks for both."""
    worst: dict[str, Check] = {}
    for check in checks:
        is_renamed = check.kind == LEAST_SQUARES and not has_least_squares
        title = _WITHOUT_LEAST_SQUARES if is_renamed else check.kind.title
        worst[title] = max(worst.get(title, check), check, key=_severity)
    return worst


def _severity(check: Check) -> tuple[bool, bool, float]:
    return not check.passed, check.passed and check.borderline, check.value / (check.limit or 1)


def reasons(fit: Fit) -> list[str]:
    """The sentences that say why the checks failed, each once. The standard errors come last."""
    failed = sorted(fit.diagnosis.failed, key=lambda check: check.kind.is_about_errors)
    return list(dict.fromkeys(sentence for check in failed for sentence in check.sentences))


def failure_message(fit: Fit) -> str:
    """The text of the warning. The summary has any further reasons."""
    what = "these standard errors" if fit.diagnosis.only_tails_failed else "this estimate"
    chance = [_BY_CHANCE] if fit.diagnosis.is_borderline else []
    opening = f'Do not rely on {what} (method="{fit.method}").'
    return " ".join([opening, *reasons(fit)[:_MOST_REASONS], *chance, remedy(fit)])


def failure_note(fit: Fit) -> str:
    """What the opening of the summary leaves out."""
    chance = [_BY_CHANCE] if fit.diagnosis.is_borderline else []
    advice = fit.diagnosis.recommendation
    asides = _asides(fit, advice) if advice and advice.estimate else ""
    return " ".join([FAILURES[0], *reasons(fit), *chance]) + asides


def borderline_message(fit: Fit) -> str:
    """The note for a fit that passed narrowly."""
    close = tuple(check for check in fit.diagnosis.checks if check.borderline)
    names = " and ".join(f'"{name}"' for name in by_title(close))
    path = Recommendation("refit", "ridgepath", estimate=fit.alternatives.get("ridgepath"))
    return (
        f"{names} nearly failed. That may be chance, or the predictors' effects may be spread less "
        f"evenly than this method assumes. If in doubt, call {call(fit, path)}"
        f"{_figures(fit, path)}."
    )


def call(fit: Fit, advice: Recommendation, keyword: str = "method=") -> str:
    arguments = [f'{keyword}"{advice.method}"']
    if advice.robust:
        arguments.append('cov_type="robust"')
    # A refit with declared dependence is made only where that is quick, and is then exact.
    is_exact = advice.arguments and advice.estimate
    if fit.diagnosis.options and "traces" in METHODS[str(advice.method)].options and not is_exact:
        arguments.append(fit.diagnosis.options)
    return f"fit({', '.join(arguments)})"


def gives(advice: Recommendation) -> str:
    """The verb for what a refit gives, which hedges if that will differ a little."""
    return "gives about" if advice.is_rough else "gives"


def rests_on_order(advice: Recommendation) -> bool:
    """Whether the rows' order stands in for their time, for want of any label."""
    return (advice.arguments or "").startswith("time=np.arange")


def remedy(fit: Fit) -> str:
    """The fit's recommendation as a sentence or two. Empty if it has none."""
    if isinstance(fit.caveats, SavedText):
        return fit.caveats.remedy
    if (advice := fit.diagnosis.recommendation) is None:
        return ""
    if advice.method is None:
        return _WITHOUT_A_REFIT[advice.action]
    if advice.arguments:
        text = f"Build the model with {advice.arguments}, and call {call(fit, advice)}"
        return f"{_GROUPS_FIRST * rests_on_order(advice)}{text}{_figures(fit, advice)}."
    if advice.method == fit.method or advice.estimate is None:
        return f"Call {call(fit, advice)} instead."
    if advice.method == "ols":
        return f"Call {call(fit, advice)} instead, which assumes nothing of the signal."
    return f"Call {call(fit, advice)} instead{_figures(fit, advice)}.{_asides(fit, advice)}"


def _asides(fit: Fit, advice: Recommendation) -> str:
    """Other calls that would serve, each after a space."""
    if advice.arguments:
        return ""
    text = ""
    if fit.estimate.components and advice.method != fit.method:
        text += " drop1() gives what each component adds, without assuming an even signal."
    if advice.also:
        text += f" With this many rows, {call(fit, advice.also)} is sound as well."
    return text


def _figures(fit: Fit, advice: Recommendation) -> str:
    """What the refit gives, as the end of a sentence."""
    estimate = advice.estimate
    variance = fit.description.variance
    if estimate is None:
        return ""
    if advice.bounded is None:
        sigma2, _, _, r2 = parameter_values(estimate, variance)
        error = estimate.sigma2_error * variance
        return (
            f", which {gives(advice)} sigma2 = {sigma2:.4g} (standard error {error:.3g}) "
            f"and r2 = {r2:.3f}"
        )
    noise = advice.bounded[0] * variance
    share = advice.bounded[3]
    return (
        f', and use its conf_int(method="bounded"), which puts sigma2 between {noise[0]:.3g} '
        f"and {noise[1]:.3g}, and r2 between {share[0]:.2f} and {share[1]:.2f}"
    )
