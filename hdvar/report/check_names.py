"""The checks as readers see them. Programs and saved files know them by their statistics."""

from collections.abc import Iterable

from hdvar.inference.checks import Check
from hdvar.inference.referees import LEAST_SQUARES, TAILS

_PLAIN = {
    "Difference from the ridge path (|z|)": "Agrees with the ridge path",
    "Gap to the ridge path (std errs)": "Agrees with the ridge path",
    "Bend in the spectrum (|z|)": "Spectrum follows a straight line",
    "Conditional / reported std err": "Std err allows for strong directions",
    LEAST_SQUARES: "Not above least squares",
    "Excess over cross-validation (z)": "Not above cross-validation",
    TAILS: "Std err allows for the noise's tails",
    "Predictor variance (|m1 - 1|)": "Predictors have the assumed variance",
    "Predictor correlation (m2/m1^2)": "Predictors have the assumed correlation",
    "Predictors per row (d/n)": "Enough rows to estimate their covariance",
    "Excess over the ridge path (z)": "Signal is sparse enough",
    "sigma2 / Var(y)": "sigma2 is near the possible range",
    "(sigma2 + tau2) / Var(y)": "sigma2 + tau2 is near the outcome's variance",
}
# Directions that are empty to within rounding still show the noise when least squares has none.
_WITHOUT_LEAST_SQUARES = "Not above the noise in X's empty directions"


def by_plain_name(checks: Iterable[Check], has_least_squares: bool = True) -> dict[str, Check]:
    """Of two that ask the same question, the one that fared worse speaks for both."""
    names = _PLAIN if has_least_squares else _PLAIN | {LEAST_SQUARES: _WITHOUT_LEAST_SQUARES}
    found: dict[str, Check] = {}
    for check in checks:
        name = names.get(check.name, check.name)
        if name not in found or check.value / check.limit > found[name].value / found[name].limit:
            found[name] = check
    return found
