"""The main methods side by side, on one outcome."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from hdvar import methods
from hdvar.codecs.blocks import FLAG, Codec, by_name, instance, optional
from hdvar.codecs.estimates import ESTIMATE
from hdvar.exceptions import NotIdentifiedError
from hdvar.fitting.diagnosis import run_checks, with_references
from hdvar.fitting.preparation import Prepared
from hdvar.inference.checks import is_correlated
from hdvar.inference.estimate import Estimate
from hdvar.methods.method import Request
from hdvar.solvers import choice
from hdvar.solvers.route import Cost

_COMPARED = ("moments", "ols", "reml", "eigenprism", "ridgepath", "adaptive")
_COMPARED_BY_COMPONENT = ("moments", "reml", "ridgepath", "adaptive")


@dataclass(frozen=True)
class Compared:
    """Another method's fit. Its checks leave out that for dependent rows."""

    estimate: Estimate
    passed: bool | None  # None if that is not known
    only_errors_failed: bool = False


def _write(compared: dict[str, Compared] | None) -> dict[str, Any]:
    items = (compared or {}).items()
    return {
        "known_estimates": by_name(ESTIMATE).write({name: each.estimate for name, each in items}),
        "known_verdicts": {name: each.passed for name, each in items if each.passed is not None},
        "known_failed_errors": [name for name, each in items if each.only_errors_failed],
    }


def _read(plain: dict[str, Any]) -> dict[str, Compared] | None:
    estimates = by_name(ESTIMATE).read(plain["known_estimates"]).items()
    verdicts = plain.get("known_verdicts") or {}
    errors = plain.get("known_failed_errors") or []
    return {
        name: Compared(each, verdicts.get(name), name in errors) for name, each in estimates
    } or None


COMPARISON = Codec(_write, _read)
COMPARED = instance(Compared, estimate=ESTIMATE, passed=optional(FLAG), only_errors_failed=FLAG)


def compare(prepared: Prepared) -> dict[str, Compared]:
    """Each of the compared methods that these data allow, with its default options."""
    has_components = prepared.solver.design.kernel_count > 1
    return _by_methods(prepared, _COMPARED_BY_COMPONENT if has_components else _COMPARED)


def papers_estimator(prepared: Prepared) -> dict[str, Compared]:
    """The moment estimator. If X is correlated or it is impossible, a pass leaves it in doubt."""
    compared = _by_methods(prepared, ["moments"])
    if (paper := compared.get("moments")) and paper.passed:
        is_in_doubt = is_correlated(prepared.solver) or not paper.estimate.is_possible
        return {"moments": replace(paper, passed=None if is_in_doubt else True)}
    return compared


def _by_methods(prepared: Prepared, names: Iterable[str]) -> dict[str, Compared]:
    """Those of these methods that the data allow."""
    references = None
    solver = choice.for_comparison(prepared.solver)
    design = solver.design
    compared: dict[str, Compared] = {}
    for name in names:
        method = methods.METHODS[name]
        weighted = not design.fixed.noise.is_identity
        if method.refuses_dependence and design.fixed.noise.corr:
            continue
        if name == "ols" and solver.cost("gram") > Cost.CHEAP:
            continue
        with suppress(NotIdentifiedError):
            request = Request(method, method.cov_types[0], design.predictor_cov, weighted)
            estimate = methods.estimate(solver, request)
            references = references or with_references(solver, estimate, prepared.back_transform)
            if design.kernel_count == 1:
                estimate = estimate.weighted(solver.spectrum())
            checked = run_checks(method, replace(references, estimate=estimate))
            estimate = methods.with_robust_cov(estimate, solver, method)
            restored = prepared.restored(estimate, method).totals()
            compared[name] = Compared(restored, not checked.failed, checked.only_tails_failed)
    return compared
