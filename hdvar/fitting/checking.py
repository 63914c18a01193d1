"""Running a method's checks, and choosing what to recommend when one fails."""

from dataclasses import replace

from hdvar.design.summaries import Spectrum
from hdvar.inference.diagnostics import Diagnostics
from hdvar.inference.estimate import Estimate, NotIdentifiedError
from hdvar.inference.scrutiny import Scrutiny
from hdvar.methods import reml, ridgepath
from hdvar.methods.method import Method, Request


def alternatives(spectrum: Spectrum) -> dict[str, Estimate]:
    try:
        return {"reml": reml.estimate(spectrum), "ridgepath": ridgepath.estimate(spectrum)}
    except NotIdentifiedError:
        return {}


def diagnose(method: Method, request: Request, fit: Scrutiny) -> Diagnostics:
    complete = bool(fit.others) or not method.checks_need_spectrum(request)
    return Diagnostics(tuple(method.checks(fit)), complete, _remedy(method, fit))


def _remedy(method: Method, fit: Scrutiny) -> str:
    data, path = fit.data, fit.others.get("ridgepath")
    if data.predictors.covariance.kind == "generic" and method.fallbacks:
        return 'Leave predictor_cov=None, and call fit(method="ridgepath").'
    if path and "ols" in method.fallbacks:
        referees = replace(fit, estimate=path).referees()
        if not all(check.passed for check in referees):
            return 'Call fit(method="ols") instead, which assumes nothing of the signal.'
    if "ridgepath" not in method.fallbacks:
        return "Look for outliers, repeated rows or a misread column."
    if not path:
        return 'Call fit(method="ridgepath") instead.'
    unit = data.outcome.unit
    remedy = (
        f'Call fit(method="ridgepath") instead, which gives sigma2 = {path.sigma2 * unit:.4g} '
        f"(standard error {path.sigma2_error * unit:.3g}) and r2 = {path.tau2:.3f}."
    )
    if 2 * data.spectrum().null_count > data.n:
        remedy += ' With this many rows, fit(method="ols") is sound as well.'
    return remedy
