"""Dicker's estimators, from ‖y‖² and ‖Xᵀy‖²."""

import numpy as np

from hdvar._support.typing import Array
from hdvar.design.summaries import Moments
from hdvar.inference.estimate import SIGMA4, TAU4, TOTAL4, Estimate, require_spread
from hdvar.methods import linear

COV_TYPES = ("asymptotic", "exact", "conditional")


def estimate(moments: Moments, *, cov_type: str = "asymptotic") -> Estimate:
    """τ̂² = slope (T₂ - level T₁), where `level` is what T₂/T₁ would be for pure noise."""
    n, d, traces, spectrum = moments.n, moments.d, moments.traces, moments.spectrum
    if traces is None:
        level, slope = d / n, n / (n + 1)
        law = exact_law(n, d) if cov_type == "exact" else asymptotic_law(n, d / n, 1.0)
    else:
        require_spread(traces.spread)
        # The paper's m̂₁n/((n+1)m̂₂), rewritten so that no trace is squared.
        level = traces.m1 * d / n
        slope = 1 / (level * traces.spread)
        law = asymptotic_law(n, d / (n * traces.dispersion), traces.skew)
        law += np.outer([1, -1, 1], traces.probe_error**2 * TAU4)

    weights = None
    if spectrum is not None:
        weights = (1 - slope * (spectrum.level * spectrum.eigenvalues - level)) / n
        if cov_type == "conditional":
            return linear.from_weights(spectrum, weights)
    tau2 = slope * (moments.cross - level)
    return Estimate.from_law(1 - tau2, tau2, law, weights=weights)


def asymptotic_law(n: float, r: float, q: float) -> Array:
    """Proposition 2, with r = d m₁²/(n m₂) and q = m₁m₃/m₂². Theorem 2 is the case q = 1."""
    return (2 / n) * np.array(
        [
            (r + q - 1) * TOTAL4 + (2 - q) * SIGMA4 + q * TAU4,
            -((r + q - 1) * TOTAL4 + (1 - q) * SIGMA4 + (1 + q) * TAU4),
            (r + q) * TOTAL4 - q * SIGMA4 + (2 + q) * TAU4,
        ]
    )


def exact_law(n: int, d: int) -> Array:
    """Corollary A1."""
    shared = (d / n + 2 * d / n**2) * TOTAL4
    noise = shared + np.array([(1 + 1 / n) ** 2, 4 / n + 8 / n**2, 1 + 7 / n + 10 / n**2])
    both = shared + np.array([0, 5 / n + 9 / n**2, 2 + 10 / n + 12 / n**2])
    signal = shared + np.array([0, 2 + 10 / n + 12 / n**2, 4 + 15 / n + 15 / n**2])
    return 2 * n / (n + 1) ** 2 * np.array([noise, -both, signal])
