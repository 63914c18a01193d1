"""The result of a test of τ² = 0, and the score test."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from hdvar._support.numerics import Array
from hdvar.solvers.statistics import Spectrum

_ACCURACY = 1e-7
_MOST_TERMS = 2e7
_NEGLIGIBLE_DECAY = 30


@dataclass(frozen=True)
class SignalTest:
    """The result of :meth:`HighDimOLSResults.test_signal`.

    Attributes
    ----------
    statistic : float
        For the score test, how much more of the outcome lies along the predictors than chance
        would put there, which averages 1 for pure noise. Otherwise twice the logarithm of the
        likelihood ratio.
    pvalue : float
        The probability of a statistic this large if there is no signal.
    method : str
        ``"score"`` or ``"lrt"``.
    """

    statistic: float
    pvalue: float
    method: str = "score"


def signal_test(spectrum: Spectrum) -> SignalTest:
    """R = Σℓz²/Σz², whose null tail is P(R > c) = P(Σ(ℓ - c)χ²₁ > 0)."""
    spectrum.require_identified()
    statistic = float(spectrum.eigenvalues @ spectrum.squares / spectrum.squares.sum())
    return SignalTest(statistic, exceeds_zero(spectrum.eigenvalues - statistic, spectrum.counts))


def r2_lower_bound(spectrum: Spectrum, size: float) -> float:
    """(√R - √c)²/max ℓ if the test rejects at this size, with critical value c. Otherwise 0.

    By the triangle inequality, the root of the statistic is at most that of the noise's
    own plus √(r2 ℓ), even if all the signal lies along the largest eigenvalue ℓ.
    """
    test = signal_test(spectrum)
    ell = spectrum.eigenvalues
    if test.pvalue >= size:
        return 0.0
    critical = optimize.brentq(
        lambda value: exceeds_zero(ell - value, spectrum.counts) - size,
        ell[0],
        test.statistic,
        rtol=1e-6,
    )
    return float((test.statistic**0.5 - critical**0.5) ** 2 / ell[-1])


def exceeds_zero(weights: Array, counts: Array) -> float:
    """P(Σ weights χ²(counts) > 0).

    This is Imhof's integral with its path moved through the saddlepoint, where the
    integrand does not cancel, so that the far tail keeps its relative accuracy.
    """
    scale = np.abs(weights).max()
    if weights.max() <= 1e-13 * scale or weights.min() >= -1e-13 * scale:
        return float(weights.max() > 1e-13 * scale)
    if weights @ counts > 0:
        return 1 - exceeds_zero(-weights, counts)
    weights = weights / weights.max()
    counts = counts.astype(float)

    def slope(t: float) -> float:
        return float(counts @ (weights / (1 - 2 * t * weights))) - 1 / t

    saddle = optimize.brentq(slope, 1e-300, 0.5 - 1e-16, xtol=1e-300, rtol=1e-10, maxiter=2000)
    tilted = weights / (1 - 2 * saddle * weights)
    height = np.exp(-0.5 * counts @ np.log1p(-2 * saddle * weights))
    if height == 0:
        return 0.0
    squares = counts @ tilted**2
    width = (2 * squares + saddle**-2) ** -0.5

    def integrand(x: Array) -> Array:
        """The integrand at u = width sinh(x), which makes its slow algebraic decay fast."""
        u = width * np.sinh(x)
        values = np.zeros(len(x))
        # log(1 + a)/a falls, which bounds the decay from below. Most points need no more.
        largest = np.maximum((2 * u * np.abs(tilted).max()) ** 2, 1e-300)
        matters = squares * u**2 * np.log1p(largest) / largest < _NEGLIGIBLE_DECAY
        u = u[matters]
        arguments = 2 * u[:, None] * tilted
        phase = np.einsum("ij,j->i", np.arctan(arguments), counts) / 2
        decay = np.einsum("ij,j->i", np.log1p(arguments**2), counts) / 4
        values[matters] = (np.exp(1j * phase - decay) / (saddle + 1j * u)).real
        return values * width * np.cosh(x)

    end = 2.0
    while (
        end < 40 and np.abs(integrand(end + np.array([0, 0.3, 0.7]))).max() > 1e-11 * width / saddle
    ):
        end += 1.0
    step = 0.25
    total = step * (integrand(np.arange(0, end, step)).sum() - width / saddle / 2)
    while len(weights) * end / step < _MOST_TERMS:
        previous = total
        total = (total + step * integrand(np.arange(step / 2, end, step)).sum()) / 2
        step /= 2
        if abs(total - previous) < _ACCURACY * abs(total):
            break
    return float(np.clip(height * total / np.pi, 0, 1))
