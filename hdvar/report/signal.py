"""Which test of signal a summary shows. Its p-value must not contradict the intervals beside it."""

from hdvar.fitting.store import Fit
from hdvar.inference.signal import SignalTest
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


def reported(fit: Fit, alpha: float) -> tuple[SignalTest | None, list[str]]:
    """The first test that agrees with the bounded interval for r2, and a note if one is needed."""
    if fit.signal is None:
        return None, []
    start = intervals(fit, alpha, "bounded")[3, 0]
    for test in fit.cheap_tests():
        if test.pvalue <= alpha and fit.diagnosis.is_dependent:
            return None, [_SHARED_NOISE]
        if test.pvalue <= alpha:
            # The test is one-sided, so up to α/2 an interval that reaches 0 is to be expected.
            return test, [_WEAKER] if test.pvalue < alpha / 2 and start <= 0 else []
        if not (start > 0 or intervals(fit, alpha, None)[3, 0] > 0):
            return test, []
    return None, [_UNCONFIRMED]
