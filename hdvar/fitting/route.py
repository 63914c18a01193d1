"""The one route of a fit: prepare, estimate, check, and store."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from hdvar import methods
from hdvar._support import progress_bars
from hdvar.dependence.restoring import BackTransform, FromDecorrelated
from hdvar.exceptions import DesignWarning, TooLargeError
from hdvar.fitting.default import Default, recommendation
from hdvar.fitting.description import (
    FELL_BACK,
    Caveats,
    Coefficients,
    Description,
    SelectedPredictors,
)
from hdvar.fitting.diagnosis import Diagnosis, run_checks, with_references
from hdvar.fitting.independence import with_independence
from hdvar.fitting.preparation import Prepared, prepare
from hdvar.fitting.sample import Sample
from hdvar.fitting.store import Fit, FitData
from hdvar.fitting.support import with_support
from hdvar.inference.checks import CheckedFit
from hdvar.inference.estimate import Estimate
from hdvar.inference.liability import Cases
from hdvar.inference.signal import SignalTest, signal_test
from hdvar.inference.variance_components import collinear
from hdvar.inputs.dataset import Dataset
from hdvar.methods import reml, stopping
from hdvar.methods.method import Request
from hdvar.problem.problem import Design
from hdvar.solvers import choice
from hdvar.solvers.dense.solver import used_single_precision
from hdvar.solvers.route import Cost
from hdvar.solvers.solver import Solver
from hdvar.solvers.statistics import CrossValidation


def fit_outcome(sample: Sample, name: str, request: Request) -> Fit:
    """Fit by the method that is named, or choose one. A failed check gets a recommendation."""
    try:
        fit = _by_any_method(sample, name, request)
    except TooLargeError as error:
        if not request.select:
            raise
        raise TooLargeError(f"{error} Leave select out, as its search needs the matrix.") from None
    if fit.diagnosis.failed and not fit.diagnosis.recommendation:
        advice = recommendation(fit, sample, request, partial(_by_any_method, sample, name))
        fit.diagnosis = replace(fit.diagnosis, recommendation=advice)
    return fit


def _by_any_method(sample: Sample, name: str, request: Request) -> Fit:
    if request.is_auto:
        return Default(sample, name, request, _by_named_method).fit()
    return _by_named_method(sample, name, request)


@dataclass(frozen=True)
class _Checked:
    """What the step of checking found. Without checks it has only what the errors used."""

    checker: Solver
    estimate: Estimate  # the method's, with any robust covariance
    diagnosis: Diagnosis
    had_spectrum: bool  # whether the checks did
    signal: SignalTest | None
    cross_validation: CrossValidation | None


def _by_named_method(sample: Sample, name: str, request: Request) -> Fit:
    prepared = prepare(sample, name, request)
    estimate = methods.estimate(prepared.solver, request)
    checked = _check(sample, name, request, prepared, estimate)
    return _store(sample, name, request, prepared, checked)


def _check(
    sample: Sample, name: str, request: Request, prepared: Prepared, estimate: Estimate
) -> _Checked:
    checker = prepared.solver
    back_transform, decorrelation = prepared.back_transform, prepared.decorrelation
    diagnosis = Diagnosis()
    had_spectrum = False
    if request.check:
        checker, checked = _for_checks(checker, estimate, back_transform)
        diagnosis = run_checks(request.method, checked)
        diagnosis = with_independence(diagnosis, checked, sample, name, request.method)
        had_spectrum = checked.path is not None
        if checked.reml:
            estimate = methods.with_robust_cov(estimate, checker, request.method)
    signal = None
    if had_spectrum or prepared.given.design.dependence:
        # The test is exact only on a kernel that was not chosen by the outcome.
        unselected = prepared.whole if request.select else checker
        signal = decorrelation.restored_test(signal_test(unselected.spectrum()))
    elif request.check and checked.reml:
        signal = reml.likelihood_ratio_test(prepared.solver)
    cv = reml.one_kernel(checker).out_of_sample() if signal or estimate.cov.is_robust else None
    cv = cv and back_transform.restored_cv(cv)
    if had_spectrum and cv and isinstance(decorrelation, FromDecorrelated):
        restored = prepared.restored(estimate, request.method)
        by_reml = prepared.restored(reml.estimate(checker), reml.METHOD)
        diagnosis = with_support(diagnosis, restored, by_reml, decorrelation, cv.error)
    return _Checked(checker, estimate, diagnosis, had_spectrum, signal, cv)


def _store(
    sample: Sample, name: str, request: Request, prepared: Prepared, checked: _Checked
) -> Fit:
    dataset = sample.datasets[name]
    solver, checker = prepared.solver, checked.checker
    estimate = prepared.restored(checked.estimate, request.method)
    is_conditional = solver.design.kernel_count > 1 and request.cov_type == "asymptotic"
    remarks = sample.remarks(name)
    return Fit(
        description=_describe(dataset, prepared.given),
        method=request.method.name,
        cov_type="conditional" if is_conditional else request.cov_type,
        estimate=estimate.without_weights(),
        diagnosis=checked.diagnosis,
        signal=checked.signal,
        default_test=request.method.signal_test,
        cross_validation=checked.cross_validation,
        back_transform=prepared.decorrelation,
        coefficients=_coefficients(solver, estimate),
        selected=_selected(prepared.whole, solver) if request.select else None,
        data_warnings=sum(remark.category is DesignWarning for remark in remarks),
        caveats=Caveats(
            warnings=[remark.message for remark in remarks if remark.category],
            remarks=[remark.message for remark in remarks if not remark.category],
            checked=bool(request.check),
            had_residuals=checker.cost("solves") is Cost.INCLUDED,
            checks_settled=not checked.had_spectrum
            or reml.one_kernel(checker).spectrum().is_settled,
            asked_for_single=sample.single,
            unstructured_cov=sample.predictor_cov.is_unstructured,
            kurtosis=solver.outcome.kurtosis,
            collinear=_collinear(solver),
        ),
        data=FitData(
            dataset,
            choice.for_later(prepared.given),
            progress_bars.wanted(),
            sample.missing_codes,
            checked.estimate.without_weights(),
            request,
            None if checker is solver else checker,
        ),
    )


def _for_checks(
    solver: Solver, estimate: Estimate, back_transform: BackTransform
) -> tuple[Solver, CheckedFit]:
    """The fit to check, and its solver. A lack of memory for the checks does not cost the fit."""
    if (checker := choice.for_checks(solver, stopping.rule)) is not solver:
        with suppress(TooLargeError):
            return checker, with_references(checker, estimate, back_transform)
    return solver, with_references(solver, estimate, back_transform)


def _describe(dataset: Dataset, solver: Solver) -> Description:
    design = solver.design
    scan = solver.design.scan
    constant = len(dataset.labels) - len(scan.kept) - dataset.is_intercept(scan.constant)
    levels = int(design.component_sizes @ design.components.random) if design.components else 0
    return Description(
        outcome=dataset.outcome_name,
        formula=dataset.formula,
        nobs=len(dataset.outcome),
        n=design.n,
        d=design.d - levels,
        variance=solver.outcome.variance,
        total_variance=design.total_variance,
        intercept=design.fixed.intercept,
        covariates=list(dataset.covariate_labels),
        predictor_cov=design.predictor_cov.describe(design.whitener),
        standardized=scan.standardized,
        rows_dropped=dataset.rows_dropped,
        rows_averaged=0 if dataset.replicates is None else int(dataset.replicates.sum()),
        values_filled=dataset.values_filled,
        cases=Cases.of(dataset.outcome),
        weighted=dataset.weights is not None,
        constant_columns=0 if dataset.kernels else constant,
        from_kernel=dataset.kernels is not None,
        d_assumed=bool(dataset.kernels and dataset.kernels.assumed),
        mean_eigenvalues=_mean_eigenvalues(design),
        precision={None: "double", True: "single", False: FELL_BACK}[used_single_precision(solver)],
    )


def _mean_eigenvalues(design: Design) -> list[float] | None:
    if design.kernel_traces is None:
        return None
    return (design.kernel_traces * design.fixed.noise.mean_weight / design.n).tolist()


def _collinear(solver: Solver) -> list[str]:
    if solver.design.kernel_count == 1:
        return []
    return collinear(solver.kernel_products(), solver.design.component_names)


def _coefficients(solver: Solver, estimate: Estimate) -> Coefficients | None:
    if estimate.coefficients is None:
        return None
    raw = estimate.coefficients * solver.outcome.scale / solver.design.scan.scale
    return Coefficients(solver.design.labels, raw.tolist())


def _selected(whole: Solver, solver: Solver) -> SelectedPredictors:
    if (chosen := solver.design.selection) is None:
        return SelectedPredictors([], 0.0)
    share = 1 - solver.outcome.variance / whole.outcome.variance
    return SelectedPredictors([whole.design.labels[j] for j in chosen.positions], share)
