"""The main methods side by side, on one outcome."""

from contextlib import suppress
from dataclasses import dataclass, replace

from hdvar import methods
from hdvar.dependence.restoring import Independent
from hdvar.exceptions import NotIdentifiedError
from hdvar.fitting.diagnosis import run_checks, subject
from hdvar.inference.estimate import Estimate
from hdvar.methods.method import Request
from hdvar.solvers.solver import Solver

_COMPARED = ("moments", "ols", "reml", "eigenprism", "ridgepath")
_COMPARED_BY_COMPONENT = ("moments", "reml", "ridgepath")


@dataclass(frozen=True)
class Compared:
    """Another method's fit. Its checks leave out that for dependent rows."""

    estimate: Estimate
    passed: bool | None  # None in the oldest files
    only_errors_failed: bool = False


def compare(solver: Solver, rows: Independent) -> dict[str, Compared]:
    """Each of the compared methods that these data allow, with its default options."""
    design, references = solver.design, None
    solver = solver if solver.probes else solver.exact("spectrum")
    found: dict[str, Compared] = {}
    for name in _COMPARED_BY_COMPONENT if design.kernel_count > 1 else _COMPARED:
        method, weighted = methods.METHODS[name], not design.fixed.noise.is_identity
        if method.refuses_dependence and design.fixed.noise.corr:
            continue
        if name == "ols" and not solver.may_form_gram():
            continue
        with suppress(NotIdentifiedError):
            request = Request(method, method.cov_types[0], design.predictor_cov, weighted)
            estimate = methods.estimate(solver, request)
            references = references or subject(solver, estimate, rows)
            checked = run_checks(method, replace(references, estimate=estimate))
            restored = rows.restored(estimate, method.by_component).totals()
            found[name] = Compared(restored, not checked.failed, checked.only_tails_failed)
    return found
