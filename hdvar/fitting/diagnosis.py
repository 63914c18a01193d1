"""Running a method's checks, and choosing what to recommend when one fails."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hdvar import methods
from hdvar._support.numerics import Array
from hdvar.dependence.restoring import BackTransform
from hdvar.exceptions import NotIdentifiedError, TooLargeError
from hdvar.inference import checks
from hdvar.inference.check_kinds import Check
from hdvar.inference.checks import CheckedFit
from hdvar.inference.estimate import Estimate
from hdvar.methods import ols, reml, ridgepath
from hdvar.methods.method import Method, Request
from hdvar.solvers import choice
from hdvar.solvers.route import FEWEST_RESIDUAL_DF, Cost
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
        """Whether the estimate is sound, and only its standard errors are not."""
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


def with_references(
    solver: Solver, estimate: Estimate, back_transform: BackTransform
) -> CheckedFit:
    """An estimate, with those that the checks compare it to."""
    if solver.cost("solves") is not Cost.INCLUDED:
        return CheckedFit(solver, estimate)
    if solver.cost("spectrum") is not Cost.INCLUDED:
        return CheckedFit(reml.one_kernel(solver), estimate, reml.estimate(solver))
    if solver.design.kernel_count == 1:
        return _on_one_kernel(solver, estimate.weighted(solver.spectrum()), back_transform)
    weighted = _on_one_kernel(reml.one_kernel(solver), estimate, back_transform)
    theta = reml.maximum(solver).theta
    if not theta[1:].any() or np.array_equal(reml.kernel_weights(theta), theta[1:]):
        return weighted
    return replace(
        weighted,
        as_fitted=lambda: _on_one_kernel(
            reml.at_variances(solver, theta)[0], estimate, back_transform
        ),
    )


def _on_one_kernel(solver: Solver, estimate: Estimate, back_transform: BackTransform) -> CheckedFit:
    try:
        references = reml.estimate(solver), ridgepath.estimate(solver)
    except NotIdentifiedError:
        return CheckedFit(solver, estimate)
    return CheckedFit(
        solver, estimate, *references, back_transform.added_variance(), back_transform.noise_bound()
    )


def run_checks(method: Method, fit: CheckedFit) -> Diagnosis:
    own = [checker(fit) for checker in method.checks]
    all_checks = [check for group in own for check in group or ()]
    all_checks += checks.upper_bounds(fit) + checks.gaussian_tails(fit, method.tails_limit)
    return Diagnosis(tuple(all_checks), complete=None not in own)


def diagnose(
    solver: Solver, fit: CheckedFit, request: Request, back_transform: BackTransform
) -> Diagnosis:
    """The checks see the decorrelated rows, and a recommendation is for the given ones."""
    diagnosis = run_checks(request.method, fit)
    advice = None
    if diagnosis.failed:
        advice = restored(
            _recommendation(diagnosis, solver, fit, request), fit.solver, back_transform
        )
        if advice.method == "ridgepath" and choice.has_rough_path(solver):
            advice = replace(advice, is_rough=True)
    options = "select=True" if request.select else _options(solver, advice)
    return replace(diagnosis, recommendation=advice, options=options)


def _options(solver: Solver, advice: Recommendation | None) -> str:
    """The options that repeat a solver's probes, as they would be typed. Defaults are left out."""
    if (probes := choice.for_refit(solver)[1]) is None:
        return ""
    default = methods.METHODS[advice and advice.method or "ridgepath"].probes
    count = "" if probes.count == default else f", probes={probes.count}"
    return f'traces="randomized"{count}{f", seed={probes.seed}" if probes.seed else ""}'


def _recommendation(
    diagnosis: Diagnosis, solver: Solver, fit: CheckedFit, request: Request
) -> Recommendation:
    if not (diagnosis.only_tails_failed and "robust" in request.method.cov_types):
        return _another_method(request.method, fit)
    solver, probes = choice.for_refit(solver)
    robust = methods.estimate(solver, replace(request, cov_type="robust", probes=probes))
    return Recommendation("refit", request.method.name, True, robust)


def restored(
    advice: Recommendation, solver: Solver, back_transform: BackTransform
) -> Recommendation:
    """The recommendation with its estimates taken back from the decorrelated rows."""
    if advice.estimate is None or advice.method is None:
        return advice
    estimate = back_transform.restored(
        advice.estimate, methods.METHODS[advice.method].by_component
    ).totals()
    bounded = None
    if advice.method == "ridgepath" and min(estimate.sigma2, estimate.tau2) < 0:
        bounded = estimate.bounded_intervals(solver.n, 0.05, solver.spectrum())
    also = advice.also and restored(advice.also, solver, back_transform)
    return replace(advice, estimate=estimate, bounded=bounded, also=also)


def _another_method(method: Method, fit: CheckedFit) -> Recommendation:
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
    has_residuals = plain and refuted and _has_residuals(solver, FEWEST_RESIDUAL_DF)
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
    """Whether least squares leaves that many df. It sees weaker directions than the spectrum."""
    try:
        may_have = solver.spectrum().null_count >= least and solver.cost("gram") <= Cost.CHEAP
        return may_have and solver.least_squares().df_resid >= least
    except TooLargeError:
        return False


def _least_squares(fit: CheckedFit) -> Recommendation:
    """Recommend least squares, with standard errors that will pass their own check."""
    solver = fit.solver
    estimate = ols.estimate(fit.solver.least_squares())
    tails = checks.gaussian_tails(replace(fit, estimate=estimate))
    if robust := not all(check.passed for check in tails):
        estimate = methods.robust(estimate, solver)
    return Recommendation("refit", "ols", robust, estimate)
