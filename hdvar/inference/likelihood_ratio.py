"""The restricted likelihood ratio test of τ² = 0, of Crainiceanu and Ruppert.

With no signal and Gaussian noise, the z² are independent χ² whatever X is. So the statistic's null
distribution depends on the eigenvalues alone, and is simulated once for all the outcomes.
"""

import numpy as np
from scipy import special

from hdvar._support.numerics import Array
from hdvar.algebra.statistics import Spectrum
from hdvar.inference.likelihood import ProfileLikelihood
from hdvar.inference.signal import SignalTest

_DRAWS = 20_000
_FEWEST_EXCEEDING = 100  # beyond that, the tail is extrapolated
_BINS = 48
_LOG_STEP = 0.4
_ZERO_BELOW = 1e-8


def likelihood_ratio_test(spectrum: Spectrum) -> SignalTest:
    """The statistic is the greatest -n log{Σz²/(1 + sℓ) / Σz²} - Σ log(1 + sℓ), over s ≥ 0."""
    spectrum.require_identified()
    statistic = _maximum(spectrum)[0]
    if statistic < _ZERO_BELOW:
        return SignalTest(0.0, 1.0, "lrt")
    null = _null_distribution(spectrum)
    anchor = min(statistic, null[-_FEWEST_EXCEEDING])
    share = 1 - np.searchsorted(null, anchor) / _DRAWS
    tails = special.log_ndtr(-np.sqrt([statistic, anchor]))  # those of χ²₁
    return SignalTest(statistic, float(share * np.exp(tails[0] - tails[1])), "lrt")


def _maximum(spectrum: Spectrum) -> tuple[float, float]:
    """The statistic, and the log(snr) that gives it."""
    profile = ProfileLikelihood(spectrum)
    best = profile.maximum()
    return float(profile.deviance(-np.inf) - profile.deviance(best)), best


def r2_lower_bound(spectrum: Spectrum, size: float) -> float:
    """(√R - √c)² if the test rejects at this size, and otherwise 0.

    At REML's fit, let h be the shape of E z², and a = 1 - min(h)/h, which is in [0, 1]. The test
    rejects if R = Σaz²/Σz² exceeds some c. By the triangle inequality, √R is at most the noise's
    own root plus √r2.
    """
    test = likelihood_ratio_test(spectrum)
    if test.pvalue >= size:
        return 0.0
    null, profile = _null_distribution(spectrum), ProfileLikelihood(spectrum)
    critical = null[min(int((1 - size) * _DRAWS), _DRAWS - 1)]
    shape = profile.shape(_maximum(spectrum)[1])
    rest = spectrum.squares @ (shape.min() / shape) / spectrum.squares.sum()  # 1 - R
    allowed = min(rest * np.exp(max(test.statistic - critical, 1e-3) / spectrum.n), 1.0)  # 1 - c
    return float((np.sqrt(1 - rest) - np.sqrt(1 - allowed)) ** 2)


def _null_distribution(spectrum: Spectrum) -> Array:
    """Sorted draws of the statistic, from a fixed seed."""

    def simulate() -> Array:
        ell, counts = _binned(spectrum)
        least = ell[ell > 0][0] * (1e-4 if counts[0] < 5 else 1e-2)
        snrs = np.exp(np.arange(np.log(1e-3 / ell[-1]), -np.log(least), _LOG_STEP))
        shapes = 1 + np.outer(ell, snrs)
        squares = np.random.default_rng(0).chisquare(counts, (_DRAWS, len(counts)))
        rest = np.einsum(
            "ij,jk->ik", squares / squares.sum(axis=1)[:, None], 1 / shapes, optimize=True
        )
        gains = -spectrum.n * np.log(rest) - counts @ np.log(shapes)
        return np.sort(gains.max(axis=1).clip(0))

    return spectrum.cached("null distribution", simulate, shared=True)


def _binned(spectrum: Spectrum) -> tuple[Array, Array]:
    """The mean and the number of the eigenvalues in bins that are even in log ℓ. 0 has its own."""
    ell, counts = spectrum.eigenvalues, spectrum.counts
    logs = np.log(ell[ell > 0])
    bins = np.zeros(len(ell), dtype=int)
    bins[ell > 0] = 1 + (logs - logs[0]) * _BINS // (logs[-1] - logs[0] + 1e-9)
    sizes = np.bincount(bins, counts)
    return np.bincount(bins, counts * ell)[sizes > 0] / sizes[sizes > 0], sizes[sizes > 0]


def mixture_tail(ratio: float, count: int) -> float:
    """P(likelihood ratio > ratio) when `count` variances are 0: a binomial mixture of χ²."""
    if ratio < 1e-6:
        return 1.0
    df = np.arange(1, count + 1)
    return float(special.binom(count, df) @ special.chdtrc(df, ratio) / 2**count)
