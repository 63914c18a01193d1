"""The steps of taking one fit's estimates from another's."""

from functools import cache

import numpy as np
from scipy import special

from hdvar._support.numerics import Array
from hdvar.dependence.restoring import FromDecorrelated
from hdvar.fitting.comparing.correlation import correlation_of_estimates
from hdvar.fitting.store import Fit
from hdvar.inference.difference import Difference, as_shares, combined, mover
from hdvar.inference.parameters import Parameters

_ROWS = [0, 1, 3]  # σ², τ² and r2, among the four parameters


def of_different_rows(first: Fit, second: Fit, correlation: float = 0.0) -> Difference:
    """Each parameter's difference, from the two bounded intervals."""
    parameters = [Parameters.of(fit.estimate, fit.description.variance) for fit in (first, second)]
    values = np.array([each.values[_ROWS] for each in parameters])
    errors = np.array([each.errors[_ROWS] for each in parameters])

    @cache
    def intervals(alpha: float) -> Array:
        ends = np.array([fit.bounded_intervals(alpha)[_ROWS] for fit in (first, second)])
        return mover(values, ends, -special.ndtri(alpha / 2) * errors, correlation)

    return Difference(values[0] - values[1], combined(errors[0], errors[1], correlation), intervals)


def of_same_rows(first: Fit, second: Fit) -> Difference:
    """Both fits divide one total T. So if σ² differs by Δ, τ² does by -Δ, and r2 by -Δ/T.

    REML's totals are not quite the same, so its intervals are widened to hold its estimates.
    """
    assert first.data is not None
    assert second.data is not None
    own = of_different_rows(first, second, correlation_of_estimates(first.data, second.data))
    noises = np.array([fit.estimate.admissible[0] for fit in (first, second)])
    total = first.description.variance
    if isinstance(first.back_transform, FromDecorrelated):
        # T₁ lacks the part of the noise that all the rows share.
        total *= 1 + (1 - first.back_transform.corr.noise_share) * noises.mean()
    are_possible = all(fit.estimate.is_possible for fit in (first, second))
    # What T adds to Var(Δ/T), over (Δ/T)², after its covariance with Δ.
    cumulant = max(2 - 4 * noises.sum(), 0.0) + max(first.data.given.outcome.kurtosis, 0.0)
    relative_error = np.sqrt(
        cumulant / min(first.description.n, first.back_transform.effective_rows)
    )

    def intervals(alpha: float) -> Array:
        noise = own.intervals(alpha)[0]
        signal = -noise[::-1]
        centre = np.clip(-own.estimates[0], *signal) / total
        share = as_shares(signal / total, centre, -special.ndtri(alpha / 2) * relative_error)
        ends = np.array([noise, signal, share])
        if are_possible:
            ends[:, 0] = np.minimum(ends[:, 0], own.estimates)
            ends[:, 1] = np.maximum(ends[:, 1], own.estimates)
        return ends

    share_error = np.hypot(own.errors[0], relative_error * own.estimates[0]) / total
    return Difference(own.estimates, np.array([*own.errors[[0, 0]], share_error]), intervals)
