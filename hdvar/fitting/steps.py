"""The steps of a fit: read the options, estimate, check, and record."""

import inspect
from typing import Any

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from hdvar._support import validation
from hdvar.design.prepared import ROUTINE_WIDTH, Design
from hdvar.design.probes import DEFAULT_PROBES
from hdvar.design.summaries import Traces
from hdvar.exceptions import AssumptionWarning, warn
from hdvar.fitting import checking
from hdvar.inference.diagnostics import Diagnostics
from hdvar.inference.estimate import Estimate
from hdvar.inference.signal import signal_test
from hdvar.methods import METHODS, moments
from hdvar.report import notes
from hdvar.report.record import Coefficients, Description, Record

MODEL_OPTIONS = ("covariates", "intercept", "missing", "predictor_cov", "standardize")
_TRACE_OPTIONS = ("traces", "probes", "seed")


def run_fit(
    design: Design, method: str, cov_type: str | None, check: bool | str, options: dict[str, Any]
) -> Record:
    method = validation.one_of(method, "method", METHODS)
    _require_known_options(method, options)
    cov_type = _resolved_cov_type(design, method, cov_type)
    probing = _probing(design, cov_type, options) if method == "moments" else None
    if check not in (True, False, "always"):
        raise ValueError(f'check must be True, False or "always", not {check!r}.')

    # Taken first, the spectrum gives the traces for nothing.
    spectral = check == "always" or (bool(check) and design.is_routine)
    if METHODS[method].needs != "columns" and (spectral or cov_type == "conditional"):
        design.spectrum()
    estimate, traces = _estimate(design, method, cov_type, probing, options)
    if not estimate.converged:
        warn(notes.convergence_message(method), ConvergenceWarning)

    diagnostics, others = Diagnostics(), {}
    if check:
        if spectral or METHODS[method].needs == "spectrum" or cov_type == "conditional":
            others = checking.alternatives(design.spectrum())
        diagnostics = checking.diagnose(design, method, estimate, traces, others)
    if diagnostics.passed is False:
        warn(notes.failure_message(method, diagnostics), AssumptionWarning)

    return Record(
        description=_describe(design),
        method=method,
        cov_type=cov_type,
        estimate=estimate,
        alternatives=others,
        diagnostics=diagnostics,
        signal=signal_test(design.spectrum()) if others else None,
        notes=_notes(design, method, estimate, diagnostics, others, bool(check)),
        coefficients=_coefficients(design, estimate),
    )


def _require_known_options(method: str, options: dict[str, Any]) -> None:
    parameters = inspect.signature(METHODS[method].estimate).parameters.values()
    known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.name != "cov_type"]
    known += _TRACE_OPTIONS if method == "moments" else ()
    for name in options.keys() - known:
        if name in MODEL_OPTIONS:
            raise TypeError(f"{name} is an argument of the model, not of fit(). Pass it there.")
        near = validation.suggestion(name, [*known, "method", "cov_type", "check", "progress"])
        takes = f"Its options are {', '.join(known)}." if known else "It takes none of its own."
        raise TypeError(f'method="{method}" has no option {name!r}.{near} {takes}')


def _resolved_cov_type(design: Design, method: str, cov_type: str | None) -> str:
    default = METHODS[method].cov_type
    if cov_type is None or cov_type == default:
        return default
    if method != "moments":
        raise ValueError(
            f'cov_type={cov_type!r} does not apply to method="{method}", which has one kind of '
            "standard error. Leave cov_type out."
        )
    cov_type = validation.one_of(cov_type, "cov_type", moments.COV_TYPES)
    if cov_type == "exact" and not design.predictor_cov.describes_raw_units:
        raise ValueError(
            'cov_type="exact" holds only when the predictors\' covariance is known. Pass '
            'predictor_cov="identity" or a matrix, or use cov_type="asymptotic".'
        )
    return cov_type


def _probing(design: Design, cov_type: str, options: dict[str, Any]) -> tuple[int, Any] | None:
    """The number of probes and their generator, if the traces are to be randomized."""
    traces = validation.one_of(options.get("traces", "exact"), "traces", ("exact", "randomized"))
    if traces == "exact":
        if unused := sorted(options.keys() & {"probes", "seed"}):
            raise TypeError(
                f'{unused[0]} applies only with traces="randomized". Add that, or leave it out.'
            )
        return None
    if design.predictor_cov.kind != "unknown":
        raise ValueError(
            'traces="randomized" applies only with predictor_cov=None. With a known or estimated '
            "covariance the estimator needs no Gram matrix: leave the option out."
        )
    if cov_type == "conditional":
        raise ValueError(
            'cov_type="conditional" needs the Gram matrix that traces="randomized" avoids. '
            "Use one or the other."
        )
    probes = validation.whole_number(options.get("probes", DEFAULT_PROBES), "probes", least=8)
    return probes, validation.generator(options.get("seed", 0))


def _estimate(
    design: Design,
    method: str,
    cov_type: str,
    probing: tuple[int, Any] | None,
    options: dict[str, Any],
) -> tuple[Estimate, Traces | None]:
    chosen = METHODS[method]
    if chosen.needs == "columns":
        return chosen.estimate(design.columns(f'method="{method}"'), **options), None
    if chosen.needs != "moments":
        summary = design.spectrum() if chosen.needs == "spectrum" else design.least_squares()
        return chosen.estimate(summary, **options), None
    if probing:
        traces: Traces | None = design.probe_traces(*probing)
    else:
        traces = design.traces() if design.predictor_cov.kind == "unknown" else None
    estimate = chosen.estimate(design.moments(traces), cov_type=cov_type)
    if probing:
        estimate.settings["probes"] = float(probing[0])
    return estimate, traces


def _describe(design: Design) -> Description:
    dataset, scan, adjustment = design.dataset, design.scan, design.adjustment
    # sm.add_constant's column is the intercept. Under a formula that has one, it is not.
    ones_is_intercept = len(scan.ones) > 0 and not (dataset.formula and dataset.intercept)
    whitener = design.whitener if design.predictor_cov.kind == "structured" else None
    return Description(
        outcome=dataset.outcome_name,
        formula=dataset.formula,
        nobs=len(dataset.outcome),
        n=design.n,
        d=design.d,
        unit=adjustment.unit,
        total_variance=float(scan.squares.sum()) / design.n,
        intercept=adjustment.intercept,
        covariates=list(dataset.covariate_labels),
        predictor_cov=design.predictor_cov.describe(whitener),
        standardized=design.standardize,
        rows_dropped=dataset.rows_dropped,
        values_filled=dataset.values_filled,
        constant_columns=len(dataset.labels) - design.d - ones_is_intercept,
    )


def _notes(
    design: Design,
    method: str,
    estimate: Estimate,
    diagnostics: Diagnostics,
    others: dict[str, Estimate],
    checked: bool,
) -> list[str]:
    failed = diagnostics.passed is False
    written = [notes.failure_message(method, diagnostics)] * failed
    if checked and not others and not design.is_routine:
        written.append(
            f"The spectral checks did not run, as the Gram matrix is over {ROUTINE_WIDTH:,} "
            'wide or memory is short. fit(check="always") runs them.'
        )
    written += design.dataset.remarks.messages
    written += notes.estimate_notes(method, estimate)
    trusted = ("ridgepath", others["ridgepath"]) if failed and others else (method, estimate)
    written += notes.precision_notes(*trusted, design.n, design.known_spectrum)
    written += notes.tail_notes(method, estimate, design.n, design.adjustment.kurtosis)
    if design.predictor_cov.kind == "generic" and not checked:
        written.append(
            "A general covariance estimator fitted to the same rows biases sigma2, unless the "
            "rows far outnumber the predictors."
        )
    return written


def _coefficients(design: Design, estimate: Estimate) -> Coefficients | None:
    if estimate.coefficients is None:
        return None
    raw = estimate.coefficients * design.adjustment.unit**0.5 / design.scan.scale
    return Coefficients(design.labels, raw.tolist())
