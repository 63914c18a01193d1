"""Running a method's checks, and choosing what to recommend when one fails."""

from dataclasses import replace

from hdvar.design.regression import Regression
from hdvar.exceptions import TooLargeError
from hdvar.inference import referees
from hdvar.inference.bounded import bounded_intervals
from hdvar.inference.checks import Check
from hdvar.inference.diagnostics import Diagnostics
from hdvar.inference.estimate import Estimate, NotIdentifiedError
from hdvar.inference.scrutiny import Scrutiny
from hdvar.methods import ols, reml, ridgepath
from hdvar.methods.method import Method, Request


def alternatives(data: Regression) -> dict[str, Estimate]:
    try:
        fitted = reml.estimate(data.spectrum())
    except NotIdentifiedError:
        return {}
    return {
        "reml": fitted,
        "ridgepath": ridgepath.of(data),
    }


def run_checks(method: Method, fit: Scrutiny, by_component: bool) -> list[Check]:
    own = method.component_checks(fit) if by_component else method.checks(fit)
    return own + fit.referees() + fit.tails("robust" in method.cov_types)


def diagnose(method: Method, request: Request, fit: Scrutiny, by_component: bool) -> Diagnostics:
    complete = bool(fit.others) or not method.checks_need_spectrum(request)
    found = run_checks(method, fit, by_component)
    failed = [check for check in found if not check.passed]
    return Diagnostics(tuple(found), complete, _remedy(method, fit, failed) if failed else "")


def _has_residuals(data: Regression, least: float) -> bool:
    """Least squares sees weaker directions than the spectrum does, and may have fewer left."""
    try:
        return data.spectrum().null_count >= least and data.least_squares(True).df_resid >= least
    except TooLargeError:
        return False


def _remedy(method: Method, fit: Scrutiny, failed: list[Check]) -> str:
    data, path = fit.data, fit.others.get("ridgepath")
    if [check.name for check in failed] == [referees.TAILS] and "robust" in method.cov_types:
        return f'Call fit(method="{method.name}", cov_type="robust") instead.'
    covariance, whole = data.predictors.covariance, fit.estimate.shares is None
    refuted = path and not all(check.passed for check in replace(fit, estimate=path).referees())
    has_residuals = whole and refuted and _has_residuals(data, referees.FEWEST_RESIDUAL_DF)
    if has_residuals and "ols" in method.fallbacks and covariance.kind != "generic":
        return f"Call {_least_squares_call(fit)} instead, which assumes nothing of the signal."
    if method.fallbacks and (covariance.kind == "generic" or (refuted and covariance.whitens)):
        return 'Leave predictor_cov=None, and call fit(method="ridgepath").'
    if refuted and not has_residuals:
        return "Take ridge().cv_error as the most that sigma2 can be."
    if "ridgepath" not in method.fallbacks:
        return "Look for outliers, repeated rows or a misread column."
    if not path:
        return 'Call fit(method="ridgepath") instead.'
    remedy = f'Call fit(method="ridgepath") instead, {_figures(path, data)}.'
    if not whole:
        remedy += " drop1() gives what each component adds, without assuming an even signal."
    elif _has_residuals(data, (data.n + 1) / 2):
        remedy += f" With this many rows, {_least_squares_call(fit)} is sound as well."
    return remedy


def _least_squares_call(fit: Scrutiny) -> str:
    """One whose standard errors will pass their own check."""
    classical = replace(fit, estimate=ols.estimate(fit.data.least_squares(True)))
    robust = not all(check.passed for check in classical.tails(has_robust=True))
    return 'fit(method="ols"' + ', cov_type="robust"' * robust + ")"


def _figures(path: Estimate, data: Regression) -> str:
    unit = data.outcome.unit
    if 0 <= path.sigma2 <= 1:
        return (
            f"which gives sigma2 = {path.sigma2 * unit:.4g} (standard error "
            f"{path.sigma2_error * unit:.3g}) and r2 = {path.tau2:.3f}"
        )
    sigma2, _, _, r2 = bounded_intervals(path, data.n, 0.05, data.spectrum())
    return (
        f'and use its conf_int(method="bounded"), which puts sigma2 between {sigma2[0] * unit:.3g} '
        f"and {sigma2[1] * unit:.3g}, and r2 between {r2[0]:.2f} and {r2[1]:.2f}"
    )
