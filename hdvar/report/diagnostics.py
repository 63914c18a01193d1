"""The outcome of the checks, and what they recommend, in words."""

from collections.abc import Iterable
from typing import get_args

import pandas as pd

from hdvar.fitting.description import SavedText
from hdvar.fitting.diagnosis import Action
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
_REMEDIES = {
    "declare dependence": "Build the model with {}, and fit it again.",
    "declare groups or the order": (
        "If the rows are sorted by family, batch or sample, pass those labels as groups=. "
        "Otherwise build the model with {}."
    ),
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
    "inspect the data": (
        "Look for outliers, repeated rows or a misread column. Take ridge().cv_error as the most "
        "that the noise variance can be."
    ),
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


def by_title(checks: Iterable[Check], has_least_squares: bool = True) -> dict[str, Check]:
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
    return " ".join([FAILURES[0], *reasons(fit), *chance])


def borderline_message(fit: Fit) -> str:
    """The note for a fit that passed narrowly."""
    close = (check for check in fit.diagnosis.checks if check.borderline)
    names = " and ".join(f'"{name}"' for name in by_title(close))
    return (
        f"{names} nearly failed. That may be chance, or the predictors' effects may be spread less "
        'evenly than this method assumes. If in doubt, call fit("adaptive").'
    )


def instruction(fit: Fit) -> str:
    """What to do about a failure, without the figures, so that outcomes can share the words."""
    advice = fit.diagnosis.recommendation
    if isinstance(fit.caveats, SavedText) and not (advice and advice.action in get_args(Action)):
        return fit.caveats.remedy  # that an earlier release gave
    if advice is None:
        return ""
    if advice.action != "use the default":
        return _REMEDIES[advice.action].format(advice.arguments)
    has_robust = fit.diagnosis.only_tails_failed and "robust" in METHODS[fit.method].cov_types
    call = 'Add cov_type="robust", or call' if has_robust else "Call"
    return f"{call} fit({advice.arguments}) with no method."


def remedy(fit: Fit) -> str:
    """That instruction, with what the default gives. Empty if no check failed."""
    if isinstance(fit.caveats, SavedText):
        return fit.caveats.remedy
    advice = fit.diagnosis.recommendation
    if not (advice and advice.estimate):
        return instruction(fit)
    sigma2, _, _, r2 = parameter_values(advice.estimate, fit.description.variance)
    return (
        f'{instruction(fit)} That chooses "{advice.method}", and gives sigma2 = {sigma2:.4g} and '
        f"r2 = {r2:.3f}."
    )
