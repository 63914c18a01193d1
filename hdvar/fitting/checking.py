"""Choosing and running the checks that suit a fit."""

import numpy as np

from hdvar.design.prepared import Design
from hdvar.design.probes import DEFAULT_PROBES
from hdvar.design.summaries import Spectrum, Traces
from hdvar.inference import checks
from hdvar.inference.checks import Check
from hdvar.inference.diagnostics import Diagnostics
from hdvar.inference.estimate import Estimate, NotIdentifiedError
from hdvar.methods import METHODS, reml, ridgepath


def alternatives(spectrum: Spectrum) -> dict[str, Estimate]:
    try:
        return {"reml": reml.estimate(spectrum), "ridgepath": ridgepath.estimate(spectrum)}
    except NotIdentifiedError:
        return {}


def diagnose(
    design: Design,
    method: str,
    estimate: Estimate,
    traces: Traces | None,
    others: dict[str, Estimate],
) -> Diagnostics:
    """`traces` are those the estimate used. `others` is empty without the spectrum."""
    assumes, unit = METHODS[method].assumes, design.adjustment.unit
    if method == "moments" and traces is None:
        assumes = "identity"

    found: list[Check] = []
    if assumes == "identity":
        found += _check_whitening(design, method, estimate)
    elif assumes == "sparsity" and others:
        found.append(checks.sparse_signal(estimate, others["ridgepath"], unit))
    elif assumes == "even signal" and others:
        evidence = (estimate, design.spectrum(), others["reml"], others["ridgepath"], unit)
        found += checks.even_signal(*evidence)
        if method == "moments":
            found += checks.moment_errors(*evidence)
    if others and (assumes == "even signal" or method == "ridgepath"):
        found += checks.against_least_squares(estimate, design.spectrum(), others["reml"], unit)
    if assumes != "sparsity":
        strict = traces is not None and checks.is_correlated(traces)
        found.append(checks.in_range(estimate, unit, strict))
    if method in ("reml", "eigenprism"):
        found.append(checks.total_in_range(estimate, unit))

    complete = bool(others) or assumes in ("identity", "nothing")
    return Diagnostics(tuple(found), complete, _remedy(design, method, others))


def _check_whitening(design: Design, method: str, estimate: Estimate) -> list[Check]:
    if design.known_spectrum is not None:
        traces = design.known_spectrum.traces()
    else:
        traces = design.probe_traces(DEFAULT_PROBES, np.random.default_rng(0))
    found = [checks.uncorrelated(traces)]
    if method == "moments":
        found.insert(0, checks.unit_variance(estimate, traces))
    if design.predictor_cov.kind == "generic":
        found.insert(0, checks.enough_rows_for_covariance(estimate, design.n, design.d))
    return found


def _remedy(design: Design, method: str, others: dict[str, Estimate]) -> str:
    if design.predictor_cov.kind == "generic" and method != "ols":
        return 'Leave predictor_cov=None, and call fit(method="ridgepath").'
    spectrum, unit = design.spectrum() if others else None, design.adjustment.unit
    if spectrum and method != "ols":
        referee = checks.against_least_squares(others["ridgepath"], spectrum, others["reml"], unit)
        if not all(check.passed for check in referee):
            return 'Call fit(method="ols") instead, which assumes nothing of the signal.'
    if method in ("ridgepath", "ols"):
        return "Look for outliers, repeated rows or a misread column."
    if not spectrum:
        return 'Call fit(method="ridgepath") instead.'
    path = others["ridgepath"]
    remedy = (
        f'Call fit(method="ridgepath") instead, which gives sigma2 = {path.sigma2 * unit:.4g} '
        f"(standard error {path.sigma2_error * unit:.3g}) and r2 = {path.tau2:.3f}."
    )
    if 2 * spectrum.null_count > design.n:
        remedy += ' With this many rows, fit(method="ols") is sound as well.'
    return remedy
