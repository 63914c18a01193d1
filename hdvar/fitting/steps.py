"""The steps of a fit: read the options, estimate, check, and record."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from hdvar._support import progress_bars, validation
from hdvar.design import decomposition, gram
from hdvar.design.partitioned import matrices_needed
from hdvar.design.predictors import ROUTINE_WIDTH
from hdvar.design.regression import Regression
from hdvar.exceptions import AssumptionWarning, DesignWarning, warn
from hdvar.fitting import checking
from hdvar.fitting.evidence import LiveEvidence, estimate_by
from hdvar.fitting.preparation import Preparation
from hdvar.fitting.request import read_request
from hdvar.inference.diagnostics import Diagnostics
from hdvar.inference.estimate import Estimate
from hdvar.inference.liability import Cases
from hdvar.inference.scrutiny import Scrutiny
from hdvar.inference.signal import SignalTest, signal_test
from hdvar.methods import METHODS, components
from hdvar.methods.method import Method, Needs, Request
from hdvar.report import components as component_report
from hdvar.report import notes
from hdvar.report.record import FELL_BACK, Coefficients, Description, Record


@dataclass(frozen=True)
class Plan:
    """The arguments of fit(), read and found sound."""

    method: Method
    request: Request
    needs: Needs
    check: bool | str

    @classmethod
    def of(
        cls,
        prepared: Preparation,
        name: str,
        cov_type: str | None,
        check: Any,
        options: dict[str, Any],
    ) -> "Plan":
        method = METHODS[validation.one_of(name, "method", METHODS)]
        request = read_request(method, cov_type, options, prepared)
        needs = method.needs(request)
        if check not in (True, False, "always"):
            raise ValueError(f'check must be True, False or "always", not {check!r}.')
        return cls(method, request, needs, check)


def announce(record: Record) -> None:
    if record.description.precision == FELL_BACK:
        warn(notes.ILL_CONDITIONED, DesignWarning)
    if not record.estimate.converged:
        warn(notes.convergence_message(record.method, record.estimate), ConvergenceWarning)
    if record.diagnostics.passed is False:
        warn(notes.failure_message(record.method, record.diagnostics), AssumptionWarning)


def run_fit(prepared: Preparation, plan: Plan) -> tuple[Record, LiveEvidence]:
    method, request, needs, check = plan.method, plan.request, plan.needs, plan.check
    spectral = needs == "spectrum" or check == "always"
    split = prepared.components > 1
    if not prepared.is_scanned and (spectral or needs == "gram"):
        # Refuse before a long first pass, and not after it.
        matrices = decomposition.MATRICES_NEEDED if spectral else 1.5
        matrices = matrices_needed(prepared.components) if split else matrices
        gram.require_room(min(prepared.dataset.predictors.shape), matrices)
    data = prepared.regression
    spectral = spectral or (bool(check) and data.predictors.is_routine())

    estimate = estimate_by(method, prepared, request, spectral)
    checked = bool(check) and spectral
    fitted = prepared.fitted if checked or estimate.is_robust else data
    others = checking.alternatives(fitted) if checked else {}
    fit = Scrutiny(fitted, estimate, spectral, others)
    diagnostics = checking.diagnose(method, request, fit, split) if check else Diagnostics()
    if split and others:
        reml = METHODS["reml"]
        others = others | {
            "reml": estimate_by(reml, prepared, replace(request, cov_type=reml.cov_types[0]), True)
        }

    robust = None
    if diagnostics._recommended == (method.name, True):
        with suppress(ValueError):  # randomized traces rule it out
            asked = replace(request, cov_type="robust")
            robust = replace(estimate_by(method, prepared, asked, True), weights=None, shares=None)

    # The test is exact only on a kernel that was not chosen by the outcome.
    signal = signal_test(data.spectrum()) if others else None
    # Only the checks needed the weights, which are as long as the spectrum.
    lean = replace(estimate, weights=None)
    description = _describe(prepared, _precision(prepared, spectral, needs == "gram"))
    record = Record(
        description=description,
        method=method.name,
        cov_type="conditional" if split and request.cov_type == "asymptotic" else request.cov_type,
        estimate=lean,
        alternatives={
            name: replace(each, weights=None, shares=None) for name, each in others.items()
        },
        robust=robust,
        diagnostics=diagnostics,
        signal=signal,
        cross_validation=fitted.cross_validation() if others or estimate.is_robust else None,
        notes=_notes(prepared, method, fit, diagnostics, bool(check), signal, description),
        data_warnings=sum(remark.category is DesignWarning for remark in prepared.remarks),
        coefficients=_coefficients(data, estimate),
    )
    return record, LiveEvidence(
        prepared, method, lean, spectral, needs == "gram", progress_bars.wanted()
    )


def _precision(prepared: Preparation, spectral: bool, uses_gram: bool) -> str:
    x = prepared.regression.predictors
    if not x.scan.single:
        return "double"
    if spectral:
        return "single" if x.decomposition().single else FELL_BACK
    if not uses_gram:
        return "double"
    return "single" if prepared.components > 1 or x.gram().single else FELL_BACK


def _describe(prepared: Preparation, precision: str) -> Description:
    dataset, data = prepared.dataset, prepared.regression
    scan, covariance = data.predictors.scan, prepared.covariance
    # sm.add_constant's column is the intercept. Under a formula that has one, it is not.
    ones_is_intercept = len(scan.ones) > 0 and not (dataset.formula and dataset.intercept)
    whitener = data.predictors.whitener() if covariance.kind == "structured" else None
    layout = prepared.split.layout if prepared.split else None
    levels = int(layout.sizes @ layout.random) if layout else 0
    return Description(
        outcome=dataset.outcome_name,
        formula=dataset.formula,
        nobs=len(dataset.outcome),
        n=data.n,
        d=data.d - levels,
        unit=data.outcome.unit,
        total_variance=float(scan.squares.sum()) / data.n,
        intercept=data.predictors.adjustment.intercept,
        covariates=list(dataset.covariate_labels),
        predictor_cov=covariance.describe(whitener),
        standardized=scan.standardized,
        rows_dropped=dataset.rows_dropped,
        values_filled=dataset.values_filled,
        cases=Cases.of(dataset.outcome),
        weighted=dataset.weights is not None,
        constant_columns=len(dataset.labels) - len(scan.kept) - ones_is_intercept,
        from_kernel=dataset.kernels is not None,
        d_assumed=bool(dataset.kernels and dataset.kernels.assumed),
        precision=precision,
    )


def _notes(
    prepared: Preparation,
    method: Method,
    fit: Scrutiny,
    diagnostics: Diagnostics,
    checked: bool,
    signal: SignalTest | None,
    description: Description,
) -> list[str]:
    data, estimate, failed = fit.data, fit.estimate, diagnostics.passed is False
    written = [notes.failure_message(method.name, diagnostics)] * failed
    if checked and not fit.spectral:
        written.append(
            f"The spectral checks did not run, as the Gram matrix is over {ROUTINE_WIDTH:,} "
            'wide or memory is short. fit(check="always") runs them.'
        )
    written += [remark.message for remark in prepared.remarks]
    by_chance = not failed and not (signal and signal.pvalue < 0.05)
    if estimate.shares and prepared.split:
        exact = prepared.components > 1 and "probes" not in estimate.settings
        alike = (
            components.alike(prepared.split.space().products(), estimate.shares.names)
            if exact
            else []
        )
        written += component_report.notes(estimate.shares, method.name, alike)
    written += notes.estimate_notes(method.name, estimate, by_chance) + method.notes(estimate)
    # The note speaks of the data, so it needs the interval that can be trusted on any.
    trusted = ("ridgepath", fit.others["ridgepath"]) if fit.others else (method.name, estimate)
    spectrum = prepared.regression.spectrum() if fit.others or estimate.from_likelihood else None
    # An unchecked fit may be one of thousands, so it leaves this note to its summary.
    if checked and (failed or not fit.others or notes.is_vague(estimate, data.n, spectrum)):
        written += notes.precision_notes(*trusted, data.n, spectrum)
    if prepared.dataset.single and description.precision != "single":
        written.append(
            notes.ILL_CONDITIONED if description.precision == FELL_BACK else notes.NO_SINGLE
        )
    if description.cases:
        written.append(notes.two_valued_note(description.cases))
    elif not (fit.others or estimate.is_robust):
        robust = "robust" in method.cov_types
        written += notes.tail_notes(estimate, data.n, data.outcome.kurtosis, robust)
    if prepared.covariance.kind == "generic" and not checked:
        written.append(
            "A general covariance estimator fitted to the same rows biases sigma2, unless the "
            "rows far outnumber the predictors."
        )
    return written


def _coefficients(data: Regression, estimate: Estimate) -> Coefficients | None:
    if estimate.coefficients is None:
        return None
    raw = estimate.coefficients * data.outcome.size / data.predictors.scan.scale
    return Coefficients(data.predictors.labels, raw.tolist())
