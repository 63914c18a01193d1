"""Running a method's checks, and what they found."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hdvar.dependence.restoring import BackTransform
from hdvar.exceptions import NotIdentifiedError
from hdvar.inference import checks
from hdvar.inference.check_kinds import Check, CheckKind, Remedy
from hdvar.inference.checks import CheckedFit
from hdvar.inference.estimate import Estimate
from hdvar.methods import reml, ridgepath
from hdvar.methods.method import Method
from hdvar.solvers.route import Cost
from hdvar.solvers.solver import Solver

Action = Literal[
    "use the default",
    "declare dependence",
    "declare groups or the order",
    "adjust for the cycle",
    "report the interval",
    "reconsider the dependence",
    "inspect the data",
]


@dataclass(frozen=True)
class Recommendation:
    """What to do about a failed check."""

    action: Action
    arguments: str | None = None  # of the model or of fit(), as they would be typed
    method: str | None = None  # that the default chooses
    estimate: Estimate | None = None  # that it gives


@dataclass(frozen=True)
class Diagnosis:
    checks: tuple[Check, ...] = ()
    complete: bool = False  # whether all that apply could run
    recommendation: Recommendation | None = None

    @property
    def failed(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]

    def fails(self, *kinds: CheckKind) -> bool:
        """Whether a check of one of these kinds failed."""
        return any(check.kind in kinds for check in self.failed)

    def needs(self, remedy: Remedy) -> bool:
        """Whether a check failed that has this remedy."""
        return any(check.kind.remedy == remedy for check in self.failed)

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
        return self.needs("declared dependence")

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
