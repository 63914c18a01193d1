"""What a result keeps when it lets go of its data: all that was asked for, or is cheap."""

from collections.abc import Iterable
from dataclasses import replace

from hdvar.codecs.columns import refusals
from hdvar.exceptions import LATE_ERRORS
from hdvar.fitting.on_demand import Budget
from hdvar.fitting.store import ON_DEMAND, Fit
from hdvar.solvers.route import Cost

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
    """A copy of the fit that holds no rows. Unless `remove_data`, it still predicts.

    Less counts as cheap for one of several `outcomes`, whose coefficients may also lack room.
    """
    kept = [each for each in ON_DEMAND if not (remove_data and each.is_revealing)]
    bare = replace(fit, data=None)
    if fit.data is None:
        bare.knowing(**{each.name: fit.known(each.name) for each in kept})
    else:
        budget = Budget(fit.data.solver, Cost.AT_HAND, outcomes, has_room)
        bare.why_no_predictions = _TOO_COSTLY
        # They are chosen first, or else each might bring another within reach.
        wanted = [k for k in kept if fit.known(k.name) is not None or k.is_cheap(fit, budget)]
        for each in wanted:
            try:
                value = getattr(fit, each.name)()
                bare.knowing(**{each.name: each.without_rows(fit, value, budget)})
            except LATE_ERRORS as error:
                if each.is_revealing:
                    bare.why_no_predictions = (
                        f"This result was saved without its coefficients. {error}"
                    )
    if remove_data:
        bare.why_no_predictions = _REMOVED
    return bare


def why_it_will_not_predict(fits: Iterable[Fit]) -> str:
    """Why fits that have just been saved will not predict once loaded, or else ""."""
    for fit in fits:
        regression = fit.known("own_regression" if fit.has_own_regression else "cv_regression")
        if fit.data is None:
            return ""
        if regression is None or regression.known("predictor") is None:
            return "Its coefficients were not computed. Call predict() first, and save it again."
    # What a formula needs is the same for every outcome.
    return " ".join(refusals(regression.predictor().columns, fit.description.nobs)[:1])
