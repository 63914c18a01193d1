"""The check that the rows are independent, once any groups and time have been allowed for."""

from dataclasses import replace

import numpy as np

from hdvar._support.numerics import Array
from hdvar.coefficients.least_squares import LeastSquaresFit
from hdvar.coefficients.targets import CoefficientColumns
from hdvar.dependence.detection import (
    SIGNIFICANT,
    SharedNoise,
    outcome_likeness,
    period,
    shared_noise,
)
from hdvar.fitting.diagnosis import Diagnosis, Recommendation
from hdvar.fitting.sample import Sample
from hdvar.inference.check_kinds import INDEPENDENCE, ONE_SIDED_Z, TEST_LEVEL, Check
from hdvar.inference.checks import CheckedFit
from hdvar.inference.signal import signal_test
from hdvar.inputs.warnings.row_structure import Structure, cycle
from hdvar.methods.method import Method
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.solvers.solver import unwhitened

# These three were set by the study `dependent_rows`.
_FEWEST_ROWS_CHECKED = 30
_ALIKE_OUTCOMES = 2.5  # the z from which the outcome's likeness is looked into
_SIGNIFICANT_CYCLE = 4.0  # A period was picked from many, and has more to prove.


def with_independence(
    diagnosis: Diagnosis, fit: CheckedFit, sample: Sample, name: str, method: Method
) -> Diagnosis:
    """Add the check, if the rows do share noise. Its advice then outranks any other."""
    if fit.solver.n < _FEWEST_ROWS_CHECKED:
        return diagnosis
    suspects = _suspects(fit.solver.outcome.values, sample, name)
    if suspects and fit.reml is None:
        return replace(diagnosis, complete=False)
    harmless = []
    for structure in suspects:
        may_be_sorted = structure.source == "order" and structure.dependence.time is not None
        shared = shared_noise(unwhitened(fit.solver), structure.dependence, may_be_sorted)
        if shared.z < (_SIGNIFICANT_CYCLE if structure.source == "cycle" else SIGNIFICANT):
            continue
        check = _check(fit, structure, shared, is_replaced=bool(diagnosis.failed))
        if check.passed and shared.corr and not sample.datasets[name].dependence:
            columns = CoefficientColumns(sample.datasets[name], sample.problem(name)[0].design)
            ratios = _inflation(fit, columns, method, shared.corr)
            check = _with_coefficients(check, structure, columns, ratios)
        if not check.passed:
            advice = _advice(sample, structure)
            return replace(diagnosis, checks=(check, *diagnosis.checks), recommendation=advice)
        harmless.append(check)
    return replace(diagnosis, checks=(*diagnosis.checks, *harmless[:1]))


def _suspects(y: Array, sample: Sample, name: str) -> list[Structure]:
    """Groups, times and a cycle, under which the outcome's values are alike. Labels come first."""
    observed = sample.datasets[name].observed
    suspects = []
    offered = [each for each in sample.structures() if not _is_sorted(observed, each)]
    # Declared times leave only a cycle to find, beside the one that they allow for.
    likeness = {k: outcome_likeness(y, k.dependence) for k in offered if k.source != "declared"}
    for has_time in (False, True):
        kind = (each for each in likeness if (each.dependence.time is not None) == has_time)
        if alike := [each for each in kind if likeness[each] > _ALIKE_OUTCOMES]:
            suspects.append(max(alike, key=lambda each: (each.source == "labels", likeness[each])))
    series = next((each for each in offered if each.dependence.time is not None), None)
    if series and (length := period(y, series.dependence)):
        # Outcomes that have the same period then share the work.
        suspects.append(sample.cached((series, length), lambda: cycle(series, length)))
    return suspects


def _is_sorted(observed: Array, structure: Structure) -> bool:
    """Whether the rows are sorted by the outcome, which makes independent neighbours alike."""
    if structure.source != "order":
        return False
    series = structure.dependence
    steps = np.diff(observed)
    if series.groups is not None and series.time is not None:
        steps = np.diff(observed[series.order])[np.isfinite(series.steps[1:])]
    return bool((steps >= 0).all() or (steps <= 0).all())


def _check(fit: CheckedFit, structure: Structure, shared: SharedNoise, is_replaced: bool) -> Check:
    """The root mean square error of σ̂² under the dependence, over its standard error.

    If the fit fails another check, or reports no error, the ridge path's must hold.
    """
    error = fit.error
    if fit.path and (is_replaced or np.isnan(error)):
        error = np.fmin(error, replace(fit, estimate=fit.path).error)
    corr = fit.solver.design.fixed.noise.corr
    # What declared groups share is no part of the noise that this is about.
    error /= 1 - corr.group if corr else 1
    ratio = float(np.sqrt(1 + (shared.shift**2 + shared.added_variance) / (error**2 + 1e-24)))
    # Where it decides whether there is any signal at all, no shift is too small to matter.
    decides = shared.leaves_no_signal and not fit.solver.design.selection and _shows_signal(fit)
    limit = 1.0 if decides else INDEPENDENCE.limit

    start = f"{structure.rows} share some of their noise"
    if ratio <= limit:
        sentences = [f"{start}, but too little to move the estimates by much."]
        if structure.arguments:
            sentences.append(f"To allow for it, build the model with {structure.arguments}.")
    elif decides:
        sentences = [f"{start}, and that may be all that looks like signal."]
    elif shared.shift**2 <= shared.added_variance:
        sentences = [f"{start}, so the standard errors are about {ratio:.2g} times too small."]
    elif shared.shift > 0:
        sentences = [f"{start}.", "It is counted as signal, which makes the noise look too small."]
    else:
        sentences = [f"{start}.", "That makes the noise look too large."]
    return Check(INDEPENDENCE, ratio, limit, ratio <= limit, tuple(sentences))


def _inflation(
    fit: CheckedFit, columns: CoefficientColumns, method: Method, corr: NoiseCorr
) -> Array:
    """√(wᵀRw/wᵀw) for each printed coefficient wᵀy, and 1 for the others."""
    positions = np.arange(len(columns.intercept), len(columns.fixed_labels))
    if method.is_least_squares:
        positions = np.arange(len(columns.labels))
        least_squares = LeastSquaresFit(columns.dataset, fit.solver)
    ratios = np.ones(len(columns.labels))
    for block in (positions[each] for each in columns.blocks(positions)):
        if method.is_least_squares:
            values, coordinates = least_squares.estimates(block)
            w = least_squares.functionals(coordinates * ~np.isnan(values))
        else:  # The covariate's own column makes up most of w.
            w = columns.design.fixed.basis @ np.nan_to_num(columns.inverse_triangle[block].T)
        w /= np.maximum(np.linalg.norm(w, axis=0), 1e-300)
        ratios[block] = np.sqrt(np.sum(w * corr.times(w), axis=0))
    return ratios


def _with_coefficients(
    check: Check, structure: Structure, columns: CoefficientColumns, ratios: Array
) -> Check:
    """Noise that leaves σ̂² sound must leave the coefficients so. The intercept is only noted."""
    start = f"{structure.rows} share some of their noise"
    limit, first = INDEPENDENCE.limit, len(columns.intercept)
    if (ratio := float(ratios[first:].max(initial=1.0))) > limit:
        label = columns.labels[first + ratios[first:].argmax()]
        sentence = (
            f"{start}, so the standard error of the coefficient of {label!r} is about {ratio:.2g} "
            "times too small."
        )
        return Check(INDEPENDENCE, ratio, limit, False, (sentence,))
    if ratios.max(initial=1.0) > limit:
        sentence = f"{start}, which matters only for the standard error of the intercept."
        return replace(check, sentences=(sentence, *check.sentences[1:]))
    return check


def _shows_signal(fit: CheckedFit) -> bool:
    """Whether the test of signal, or the ridge path's τ̂², finds signal at the 5% level."""
    assert fit.path is not None
    is_large = fit.path.tau2 > ONE_SIDED_Z * np.sqrt(fit.path.cov.matrix[1, 1])
    return bool(is_large or signal_test(fit.solver.spectrum()).pvalue < TEST_LEVEL)


def _advice(sample: Sample, structure: Structure) -> Recommendation:
    if not (arguments := structure.arguments):
        return Recommendation("adjust for the cycle")
    if sample.predictor_cov.is_assumed:
        arguments = f"{arguments}, predictor_cov=None"
    dependence = structure.dependence
    # The rows' order then stands in for their time, for want of any label.
    if structure.source == "order" and dependence.groups is None:
        return Recommendation("declare groups or the order", arguments)
    return Recommendation("declare dependence", arguments)
