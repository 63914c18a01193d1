"""Intervals that stay inside the parameter space, by inverting a test."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize, special

from hdvar._support.typing import Array
from hdvar.design.summaries import Spectrum
from hdvar.inference.estimate import Allowance, Estimate, NotIdentifiedError, covariance_at
from hdvar.inference.likelihood import Profile
from hdvar.inference.signal import least_share
from hdvar.inference.stretched import StretchedVariances, chance_ceiling

Interval = tuple[float, float]

_GRID = 200
_FARTHEST_LOG_SNR = 200.0


def bounded_intervals(estimate: Estimate, n: int, alpha: float, spectrum: Spectrum | None) -> Array:
    """Rows for σ², τ², the SNR and r2, in units of the outcome's variance."""
    critical = float(special.chdtri(1, alpha))
    if estimate.allowance:
        return _rows(*_with_allowance(estimate, estimate.allowance, n, alpha, spectrum))
    if estimate.from_likelihood:
        assert spectrum is not None
        sigma2, tau2, (low, high) = _profile(Profile(spectrum), critical)
        return np.array([sigma2, tau2, np.exp([low, high]), special.expit([low, high])])
    if estimate.law is None:
        return np.full((4, 2), np.nan)

    # No part can exceed the total. That matters only where the test alone would never reject.
    sigma2, tau2, share = _inverted(estimate, estimate.law, critical, chance_ceiling(1.0, n, alpha))
    if estimate.df_resid:
        quantiles = special.chdtri(estimate.df_resid, [alpha / 2, 1 - alpha / 2])
        sigma2 = tuple(estimate.sigma2 * estimate.df_resid / quantiles)
    return _rows(sigma2, tau2, share)


def _rows(sigma2: Interval, tau2: Interval, share: Interval) -> Array:
    noise_share = np.array(share[::-1])
    with np.errstate(divide="ignore"):
        return np.array([sigma2, tau2, (1 - noise_share) / noise_share, 1 - noise_share])


def r2_interval(estimate: Estimate, n: int, alpha: float, spectrum: Spectrum | None) -> Interval:
    """The last row of `bounded_intervals`, for a third of the work."""
    if estimate.allowance:
        least, most = _share_with_allowance(estimate, estimate.allowance, n, alpha, spectrum)
        return 1 - most, 1 - least
    critical = float(special.chdtri(1, alpha))
    if estimate.from_likelihood:
        assert spectrum is not None
        low, high = special.expit(_profile(Profile(spectrum), critical)[2])
        return low, high
    if estimate.law is None:
        return np.nan, np.nan
    least, most = _noise_share(estimate, estimate.law, critical)
    return 1 - most, 1 - least


def _with_allowance(
    estimate: Estimate, allowance: Allowance, n: int, alpha: float, spectrum: Spectrum | None
) -> tuple[Interval, Interval, Interval]:
    critical, variances = (
        float(special.chdtri(1, alpha)),
        StretchedVariances(estimate, allowance, n),
    )
    most_noise = chance_ceiling(allowance.bound, allowance.bound_df, alpha)
    total_df = 2 * n / (2 + allowance.total_cumulant)
    most_signal = chance_ceiling(max(estimate.sigma2 + estimate.tau2, 1.0), total_df, alpha)
    share = _share_with_allowance(estimate, allowance, n, alpha, spectrum)
    low, high = accepted(estimate.tau2, variances.signal, critical, most_signal)
    # Where r2 is known to be above 0, so is τ², even at the least total that chance allows.
    low = max(low, (1 - share[1]) * total_df / special.chdtri(total_df, alpha / 20))
    return (
        accepted(estimate.sigma2, variances.noise, critical, most_noise),
        (low, max(low, high)),
        share,
    )


def _share_with_allowance(
    estimate: Estimate, allowance: Allowance, n: int, alpha: float, spectrum: Spectrum | None
) -> Interval:
    critical, variances = (
        float(special.chdtri(1, alpha)),
        StretchedVariances(estimate, allowance, n),
    )
    share = estimate.sigma2 / (estimate.sigma2 + estimate.tau2)
    top = min(chance_ceiling(allowance.bound, allowance.bound_df, alpha), 1.0)
    least, most = accepted(share, variances.share, critical, top)
    if most == 1 and spectrum is not None:
        with suppress(NotIdentifiedError):
            most -= least_share(spectrum, alpha / 2)
    return min(least, most), most


def _inverted(
    estimate: Estimate, law: Array, critical: float, ceiling: float
) -> tuple[Interval, Interval, Interval]:
    """Intervals for σ², τ² and the share of noise. The total stays at its estimate."""

    def noise_variance(sigma2: Any) -> Any:
        return covariance_at(law, sigma2, np.maximum(1 - sigma2, 0))[0, 0]

    def signal_variance(tau2: Any) -> Any:
        return covariance_at(law, np.maximum(1 - tau2, 0), tau2)[1, 1]

    return (
        accepted(estimate.sigma2, noise_variance, critical, ceiling),
        accepted(estimate.tau2, signal_variance, critical, ceiling),
        _noise_share(estimate, law, critical),
    )


def _noise_share(estimate: Estimate, law: Array, critical: float) -> Interval:
    def variance(share: Any) -> Any:
        (a, b), (_, c) = covariance_at(law, share, 1 - share)
        return (1 - share) ** 2 * a - 2 * share * (1 - share) * b + share**2 * c

    total = estimate.sigma2 + estimate.tau2
    return accepted(estimate.sigma2 / total, variance, critical, 1.0) if total > 0 else (0.0, 1.0)


def accepted(value: float, variance: Callable[[Any], Any], critical: float, top: float) -> Interval:
    """The hypotheses in [0, top] that a z-test, with its variance at each, accepts.

    A hypothesis is judged against the best admissible one, as in a likelihood ratio.
    Otherwise an estimate outside the range would give a tiny or empty interval.
    """
    nearest = min(max(value, 0.0), top)

    def excess(hypothesis: Any) -> Any:
        distance = (nearest - hypothesis) * (2 * value - nearest - hypothesis)
        return distance - critical * np.maximum(variance(hypothesis), 0)

    low, high = (_last_accepted(excess, np.linspace(nearest, end, _GRID)) for end in (0.0, top))
    return low, high


def _last_accepted(excess: Callable[[Any], Any], path: Array) -> float:
    """Walk outward from an accepted point, to where `excess` last rises through zero."""
    inside = np.flatnonzero(excess(path) <= 0)
    last = int(inside[-1]) if len(inside) else 0
    if last == len(path) - 1 or excess(path[last]) >= 0 or excess(path[last + 1]) <= 0:
        return float(path[last])
    ends = np.clip(path[last : last + 2], -_FARTHEST_LOG_SNR, _FARTHEST_LOG_SNR)
    return float(optimize.brentq(excess, *ends, xtol=1e-300, rtol=1e-13, maxiter=2000))


def _profile(profile: Profile, critical: float) -> tuple[Interval, Interval, Interval]:
    """The extent of the likelihood region along σ², τ² and log(snr)."""
    best, grid, n = profile.maximum(), profile.grid(), profile.spectrum.n
    limit = float(profile.deviance(best)) + critical

    def excess(log_snr: Any) -> Any:
        return profile.deviance(log_snr) - limit

    low = _last_accepted(excess, np.append(best, grid[grid < best][::-1]))
    high = _last_accepted(excess, np.append(best, grid[grid > best]))

    # Evenly in r2 and evenly in log(snr), since either can be the scale that matters.
    finite = grid[np.isfinite(grid)]
    even = np.linspace(special.expit(low), special.expit(high), _GRID)[1:-1]
    first, last = np.clip([low, high], finite[0], finite[-1])
    logarithmic = np.linspace(first, last, _GRID)
    points = np.concatenate([[low, best, high], logarithmic, special.logit(even[even < 1])])
    slack = np.maximum(-excess(points), 1e-12) / n
    # At each point the scale may be divided by any x with x - 1 - log x <= slack.
    ratios = [-special.lambertw(-np.exp(-1 - slack - 1e-14), branch).real for branch in (-1, 0)]
    scales = profile.scale(points) / np.array(ratios)
    sigma2, tau2 = scales * special.expit(-points), scales * special.expit(points)
    return (sigma2.min(), sigma2.max()), (tau2.min(), tau2.max()), (low, high)
