"""Which test of signal a summary shows. Its p-value must not contradict the intervals beside it."""

from hdvar.fitting.store import Fit
from hdvar.inference.signal import SignalTest
from hdvar.report import verdict
from hdvar.report.frames import intervals

_UNCONFIRMED = (
    "An interval for r2 lies above 0, but test_signal() does not confirm it, so no p-value is "
    "shown. The tests look for a signal that is spread evenly, and can miss one that is not. "
    "Or else the interval is off by chance."
)
_SHARED_NOISE = "The test of signal is not shown, as it would count the noise that rows share."
_WEAKER = (
    "The test finds signal, though an interval for r2 reaches 0. Telling that there is some signal "
    "takes less data than telling how much, so trust the test on that."
)


def reported(fit: Fit, alpha: float, method: str) -> tuple[SignalTest | None, list[str]]:
    """The first test that agrees with the intervals for r2, if any does, and a note if needed."""
    if fit.signal is None:
        return None, []
    starts = [_start(fit, alpha, method)]
    if (recommended := verdict.least_r2(fit, alpha)) is not None:
        starts.append(recommended)
    for test in fit.cheap_tests():
        if test.pvalue <= alpha and fit.diagnosis.is_dependent and not (recommended or 0) > 0:
            return None, [_SHARED_NOISE]
        if test.pvalue <= alpha:
            # The test is one-sided, so up to α/2 an interval that reaches 0 is to be expected.
            return test, [_WEAKER] if test.pvalue < alpha / 2 and starts[-1] <= 0 else []
        if not (max(starts) > 0 or _start(fit, alpha, "bounded") > 0):
            return test, []
    return None, [_UNCONFIRMED]


def _start(fit: Fit, alpha: float, method: str) -> float:
    return intervals(fit, alpha, method)[3, 0]
