"""The restricted likelihood ratio test of τ² = 0, of Crainiceanu and Ruppert.

With no signal and Gaussian noise, the z² are independent χ² whatever X is. So the statistic's null
distribution depends on the eigenvalues alone, and is simulated once for all the outcomes.
An outlier in a row of high leverage can pass for signal, so a heavy-tailed outcome is shuffled too.
"""

import numpy as np
from scipy import special

from hdvar._support.numerics import Array
from hdvar.inference.likelihood import ProfileLikelihood
from hdvar.inference.signal import SignalTest
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.problem import outcomes_per_problem
from hdvar.solvers.solver import Solver
from hdvar.solvers.statistics import Spectrum

_DRAWS = 20_000
_SHUFFLES = 399
# Beyond the draw that so few exceed, the tail is extrapolated.
_FEWEST_DRAWS = 100
_FEWEST_SHUFFLES = 4
_UNREMARKABLE = 0.5  # a p-value that no shuffling needs to confirm
_BINS = 48
_LOG_STEP = 0.4
_LEAST_STATISTIC = 1e-8


def likelihood_ratio_test(spectrum: Spectrum, simulate: bool = True) -> SignalTest:
    """The statistic is the greatest -n log{Σz²/(1 + sℓ) / Σz²} - Σ log(1 + sℓ), over s ≥ 0.

    Unless it may `simulate`, the p-value is that of a large sample, which is somewhat larger.
    """
    spectrum.require_identified()
    statistic = _maximum(spectrum)[0]
    if statistic < _LEAST_STATISTIC:
        return SignalTest(0.0, 1.0, "lrt")
    if not simulate:
        return SignalTest(statistic, mixture_tail(statistic, 1), "lrt")
    return SignalTest(
        statistic, _tail(statistic, _null_distribution(spectrum), _FEWEST_DRAWS), "lrt"
    )


def permutation_pvalue(solver: Solver) -> float:
    """The test's p-value among shuffles of the outcome, or 0 where none is needed."""
    spectrum = solver.spectrum()
    if not _has_heavy_tails(spectrum):
        return 0.0
    test = likelihood_ratio_test(spectrum, simulate=False)
    if test.statistic < 1 and likelihood_ratio_test(spectrum).pvalue > _UNREMARKABLE:
        return 0.0
    null = _statistics(_shuffled_squares(solver), spectrum.eigenvalues, spectrum.counts)
    return _tail(test.statistic, null, _FEWEST_SHUFFLES)


def _shuffled_squares(solver: Solver) -> Array:
    """The z² of shuffles of the adjusted outcome, of shape (shuffles, eigenspaces)."""
    design = solver.design
    y = solver.outcome.values
    rng = np.random.default_rng(0)
    squares = []
    # The shuffles start from an order that does not depend on the one that the rows came in.
    sums = design.times(design.transposed_times(y[:, None]))[:, 0]
    order = np.argsort(np.lexsort((sums.round(6), y.round(9))))
    step = outcomes_per_problem(len(y), len(design.scan.kept))
    for start in range(0, _SHUFFLES, step):
        shuffled = rng.permuted(np.tile(np.sort(y), (min(step, _SHUFFLES - start), 1)), axis=1)
        squares.append(
            solver.squares_of(project_out(design.fixed.basis, shuffled[:, order].T), rng)
        )
    return np.vstack(squares).clip(0)


def _has_heavy_tails(spectrum: Spectrum) -> bool:
    """Whether the outcome's excess kurtosis is over its standard error, √(24/n)."""
    return spectrum.kurtosis > (24 / spectrum.n) ** 0.5


def _tail(statistic: float, null: Array, fewest: int) -> float:
    """(1 + the draws that reach the statistic)/(1 + the draws), with the far tail of χ²₁."""
    anchor = min(statistic, null[-fewest])
    share = 1 - np.searchsorted(null, anchor) / (len(null) + 1)
    tails = special.log_ndtr(-np.sqrt([statistic, anchor]))
    return float(share * np.exp(tails[0] - tails[1]))


def _maximum(spectrum: Spectrum) -> tuple[float, float]:
    """The statistic, and the log(snr) that gives it."""
    profile = ProfileLikelihood(spectrum)
    best = profile.maximum()
    return float(profile.deviance(-np.inf) - profile.deviance(best)), best


def r2_lower_bound(spectrum: Spectrum, size: float) -> float:
    """(√R - √c)² if the test rejects at this size with no need of shuffles, and otherwise 0.

    At REML's fit, let h be the shape of E z², and a = 1 - min(h)/h, which is in [0, 1]. The test
    rejects if R = Σaz²/Σz² exceeds some c. By the triangle inequality, √R is at most the noise's
    own root plus √r2.
    """
    test = likelihood_ratio_test(spectrum)
    if test.pvalue >= size or _has_heavy_tails(spectrum):
        return 0.0
    null = _null_distribution(spectrum)
    profile = ProfileLikelihood(spectrum)
    critical = null[min(int((1 - size) * _DRAWS), _DRAWS - 1)]
    shape = profile.shape(_maximum(spectrum)[1])
    rest = spectrum.squares @ (shape.min() / shape) / spectrum.squares.sum()  # 1 - R
    allowed = min(rest * np.exp(max(test.statistic - critical, 1e-3) / spectrum.n), 1.0)  # 1 - c
    return float((np.sqrt(1 - rest) - np.sqrt(1 - allowed)) ** 2)


def _null_distribution(spectrum: Spectrum) -> Array:
    """Sorted draws of the statistic, from a fixed seed."""

    def simulate() -> Array:
        ell, counts = _binned(spectrum)
        squares = np.random.default_rng(0).chisquare(counts, (_DRAWS, len(counts)))
        return _statistics(squares, ell, counts)

    return spectrum.cached("null distribution", simulate, shared=True)


def _statistics(squares: Array, ell: Array, counts: Array) -> Array:
    """The statistic for each row of z², by a grid of s, sorted."""
    least = ell[ell > 0][0] * (1e-4 if counts[0] < 5 else 1e-2)
    shapes = 1 + np.outer(ell, np.exp(np.arange(np.log(1e-3 / ell[-1]), -np.log(least), _LOG_STEP)))
    rest = squares / squares.sum(axis=1)[:, None] @ (1 / shapes)
    gains = -counts.sum() * np.log(rest) - counts @ np.log(shapes)
    return np.sort(gains.max(axis=1).clip(0))


def _binned(spectrum: Spectrum) -> tuple[Array, Array]:
    """The mean and the number of the eigenvalues in bins that are even in log ℓ. 0 has its own."""
    ell = spectrum.eigenvalues
    counts = spectrum.counts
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
