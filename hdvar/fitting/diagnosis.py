"""Running a method's checks, and choosing what to recommend when one fails."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hdvar import methods
from hdvar._support.numerics import Array
from hdvar.dependence.restoring import Independent
from hdvar.exceptions import NotIdentifiedError, TooLargeError
from hdvar.inference import checks
from hdvar.inference.check_kinds import Check
from hdvar.inference.checks import Subject
from hdvar.inference.estimate import Estimate
from hdvar.methods import ols, reml, ridgepath
from hdvar.methods.method import Method, Request
from hdvar.solvers import choice
from hdvar.solvers.route import Cost
from hdvar.solvers.solver import Solver

Action = Literal[
    "refit",
    "drop predictor_cov",
    "use cross-validation",
    "inspect the data",
    "declare dependence",
    "adjust for the cycle",
    "report the interval",
    "reconsider the dependence",
]


@dataclass(frozen=True)
class Recommendation:
    """What to do about a failed check. The other fields describe a refit of the same model."""

    action: Action
    method: str | None = None
    robust: bool = False  # whether to ask for robust standard errors
    estimate: Estimate | None = None  # what the refit gives, if that is known
    bounded: Array | None = None  # its 95% intervals, if the estimate itself is impossible
    also: "Recommendation | None" = None  # another that would do as well
    arguments: str | None = None  # that declare the dependence, as they would be typed
    is_rough: bool = False  # whether the refit would make more passes, and so differ a little


@dataclass(frozen=True)
class Diagnosis:
    checks: tuple[Check, ...] = ()
    complete: bool = False  # whether all that apply could run
    recommendation: Recommendation | None = None
    options: str = ""  # of fit(), as they would be typed, that give the estimates that it quotes

    @property
    def failed(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]

    @property
    def only_tails_failed(self) -> bool:
        """The estimate is then sound, and only its standard errors are not."""
        return bool(self.failed) and all(
            each.kind.remedy == "robust errors" for each in self.failed
        )

    @property
    def is_borderline(self) -> bool:
        """Whether a little more or less evidence would turn the verdict."""
        if self.failed:
            return all(check.borderline for check in self.failed)
        return any(check.borderline for check in self.checks)

    @property
    def is_dependent(self) -> bool:
        """Whether rows share noise that the model does not allow for, and it matters."""
        return any(check.kind.remedy == "declared dependence" for check in self.failed)

    @property
    def passed(self) -> bool | None:
        if self.failed:
            return False
        return True if self.complete else None


def subject(solver: Solver, estimate: Estimate, rows: Independent) -> Subject:
    """An estimate, with those that the checks compare it to."""
    if solver.cost("solves") is not Cost.INCLUDED:
        return Subject(solver, estimate)
    if solver.cost("spectrum") is not Cost.INCLUDED:
        return Subject(reml.one_kernel(solver), estimate, reml.estimate(solver))
    if solver.design.kernel_count == 1:
        return _on_one_kernel(solver, estimate.weighted(solver.spectrum()), rows)
    found = _on_one_kernel(reml.one_kernel(solver), estimate, rows)
    theta = reml.maximum(solver).theta
    if not theta[1:].any() or np.array_equal(reml.kernel_weights(theta), theta[1:]):
        return found
    return replace(
        found, as_fitted=lambda: _on_one_kernel(reml.at_variances(solver, theta)[0], estimate, rows)
    )


def _on_one_kernel(solver: Solver, estimate: Estimate, rows: Independent) -> Subject:
    try:
        references = reml.estimate(solver), ridgepath.estimate(solver)
    except NotIdentifiedError:
        return Subject(solver, estimate)
    return Subject(solver, estimate, *references, rows.added_variance(), rows.noise_bound())


def run_checks(method: Method, fit: Subject) -> Diagnosis:
    own = [checker(fit) for checker in method.checks]
    found = [check for group in own for check in group or ()]
    found += checks.upper_bounds(fit) + checks.gaussian_tails(fit, method.tails_limit)
    return Diagnosis(tuple(found), complete=None not in own)


def diagnose(solver: Solver, fit: Subject, request: Request, rows: Independent) -> Diagnosis:
    """The checks see the decorrelated rows, and a recommendation is for the given ones."""
    found = run_checks(request.method, fit)
    advice = None
    if found.failed:
        advice = restored(_recommendation(found, solver, fit, request), fit.solver, rows)
        if advice.method == "ridgepath" and choice.has_rough_path(solver):
            advice = replace(advice, is_rough=True)
    options = "select=True" if request.select else _options(solver, advice)
    return replace(found, recommendation=advice, options=options)


def _options(solver: Solver, advice: Recommendation | None) -> str:
    """Those of a solver that works from probes, if the checks did too. Defaults are left out."""
    if (probes := choice.for_refit(solver)[1]) is None:
        return ""
    default = methods.METHODS[advice and advice.method or "ridgepath"].probes
    count = "" if probes.count == default else f", probes={probes.count}"
    return f'traces="randomized"{count}{f", seed={probes.seed}" if probes.seed else ""}'


def _recommendation(
    found: Diagnosis, solver: Solver, fit: Subject, request: Request
) -> Recommendation:
    if not (found.only_tails_failed and "robust" in request.method.cov_types):
        return _another_method(request.method, fit)
    solver, probes = choice.for_refit(solver)
    robust = methods.estimate(solver, replace(request, cov_type="robust", probes=probes))
    return Recommendation("refit", request.method.name, True, robust)


def restored(advice: Recommendation, solver: Solver, rows: Independent) -> Recommendation:
    """With its estimates taken back from the decorrelated rows."""
    if advice.estimate is None or advice.method is None:
        return advice
    found = rows.restored(advice.estimate, methods.METHODS[advice.method].by_component).totals()
    bounded = None
    if advice.method == "ridgepath" and min(found.sigma2, found.tau2) < 0:
        bounded = found.bounded_intervals(solver.n, 0.05, solver.spectrum())
    also = advice.also and restored(advice.also, solver, rows)
    return replace(advice, estimate=found, bounded=bounded, also=also)


def _another_method(method: Method, fit: Subject) -> Recommendation:
    solver = fit.solver
    path = fit.path
    assumed = fit.solver.design.predictor_cov
    plain = fit.estimate.components is None
    refuted = path and not all(
        each.passed for each in checks.upper_bounds(replace(fit, estimate=path))
    )
    if (
        fit.noise_bound
        and path
        and not checks.cross_validation_bound(replace(fit, estimate=path)).passed
    ):
        return Recommendation("reconsider the dependence")
    has_residuals = plain and refuted and _has_residuals(solver, checks.FEWEST_RESIDUAL_DF)
    if has_residuals and "ols" in method.fallbacks and not assumed.is_unstructured:
        return _least_squares(fit)
    if method.fallbacks and (assumed.is_unstructured or (refuted and assumed.whitens)):
        return Recommendation("drop predictor_cov")
    if refuted and not has_residuals:
        return Recommendation("use cross-validation")
    if "ridgepath" not in method.fallbacks:
        return Recommendation(
            "reconsider the dependence" if fit.noise_bound else "inspect the data"
        )
    if not path:
        return Recommendation("refit", "ridgepath")
    return Recommendation(
        "refit",
        "ridgepath",
        estimate=path,
        also=_least_squares(fit) if plain and _has_residuals(solver, (solver.n + 1) / 2) else None,
    )


def _has_residuals(solver: Solver, least: float) -> bool:
    """Least squares sees weaker directions than the spectrum does, and may have fewer left."""
    try:
        may_have = solver.spectrum().null_count >= least and solver.cost("gram") <= Cost.ROUTINE
        return may_have and solver.least_squares().df_resid >= least
    except TooLargeError:
        return False


def _least_squares(fit: Subject) -> Recommendation:
    """With standard errors that will pass their own check."""
    solver = fit.solver
    estimate = ols.estimate(fit.solver.least_squares())
    tails = checks.gaussian_tails(replace(fit, estimate=estimate))
    if robust := not all(check.passed for check in tails):
        estimate = methods.robust(estimate, solver)
    return Recommendation("refit", "ols", robust, estimate)
