"""What a result keeps when it lets go of its data: all that was asked for, or is cheap."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from hdvar.exceptions import LATE_ERRORS
from hdvar.fitting import prediction
from hdvar.fitting.store import Fit, Kept
from hdvar.methods import METHODS
from hdvar.prediction import uncertainty
from hdvar.prediction.regression import Regression
from hdvar.solvers.coefficient_cov import SpectralCov
from hdvar.solvers.solver import Solver, is_routine

OUTLIVE_THE_DATA = (
    "spectrum least_squares comparison best_ridge drop1 fixed permuted reml_ridge".split()
)
FEW_OUTCOMES = 32
_MOST_SAVED_COV = 300  # predictors, whose covariance takes a megabyte
_REMOVED = (
    "This result had its data removed, and its coefficients and random effects went with them. "
    "Fit the model again, and save it without remove_data=True."
)
_TOO_COSTLY = (
    "This result was saved without what that needs. For a large fit, or one of many outcomes, it "
    "is computed only on request. Fit the model again, and make the same call before saving."
)


def without_data(
    fit: Fit, remove_data: bool, outcomes: int | None = None, has_room: bool = True
) -> Fit:
    """Unless `remove_data`, it still predicts.

    Less counts as cheap for one of several `outcomes`, whose coefficients may also lack room.
    """
    kept = Kept(reason=_REMOVED) if remove_data else fit.kept
    if fit.source:
        _compute_what_is_cheap(fit, fit.source.solver, outcomes)
        if not remove_data:
            kept = _predictions(fit, fit.source.solver, outcomes is None, has_room)
    known = {name: fit.known(name) for name in OUTLIVE_THE_DATA}
    return replace(fit, source=None, kept=kept).knowing(**known)


def _compute_what_is_cheap(fit: Fit, solver: Solver, outcomes: int | None) -> None:
    """With all that a summary needs."""
    at_hand = solver.at_hand()
    fit.interval_spectrum()
    requests: list[Callable[[], object]] = [fit.routine_least_squares]
    if at_hand == "gram" or (at_hand == "spectrum" and not solver.probes):
        requests.append(fit.least_squares)
    if at_hand == "spectrum":
        requests += [fit.spectrum, fit.best_ridge, fit.comparison]
    if at_hand == "spectrum" or fit.known("spectrum"):
        requests.append(fit.permuted)
    if outcomes is None or outcomes <= FEW_OUTCOMES:
        requests.append(fit.routine_fixed_effects)
    is_small = is_routine(solver.design) and solver.may_form_gram()
    if outcomes is None and solver.design.components and is_small:
        requests.append(fit.drop1)
    _attempt(requests)


def _attempt(requests: list[Callable[[], object]]) -> None:
    for request in requests:
        with suppress(*LATE_ERRORS):
            request()


def _predictions(fit: Fit, solver: Solver, is_alone: bool, has_room: bool) -> Kept:
    names = [name for name in ("own", "cv", "reml") if fit.known(("regression", name))]
    is_cheap = fit.is_solved() or METHODS[fit.method].is_least_squares
    if fit.coefficients or (is_cheap and has_room):
        names.append(prediction.default_name(fit))
    if is_alone and fit.is_solved():
        names += ["cv", "reml"]
        _attempt([partial(prediction.ridge, fit, "reml"), fit.random_effects])
    # The covariance of a tall fit's coefficients is small, and holds no rows.
    is_small = not (solver.design.wide or solver.probes) and solver.d <= _MOST_SAVED_COV
    with_errors = is_alone and is_small and not fit.description.from_kernel
    regressions, reason = {}, _TOO_COSTLY
    for name in dict.fromkeys(names):
        try:
            regressions[name] = _without_rows(fit, prediction.regression(fit, name), with_errors)
        except LATE_ERRORS as error:
            reason = f"This result was saved without its coefficients. {error}"
    return Kept(regressions, fit.known("random_effects"), reason)


def _without_rows(fit: Fit, found: Regression, with_errors: bool) -> Regression:
    bare = Regression(None, is_lasso=found.is_lasso).knowing(predictor=found.predictor())
    if with_errors and not found.is_lasso:
        blup = prediction.reference(fit, found)
        if isinstance((errors := uncertainty.errors(blup)).cov, SpectralCov):
            own = errors if blup is found else None
            bare.knowing(noise=uncertainty.noise(found, blup), errors=own)
    return bare
