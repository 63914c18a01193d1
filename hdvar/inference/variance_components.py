"""Variances by component, and their shares of the total."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from hdvar._support.numerics import Array
from hdvar.inference.component_likelihood import ComponentLikelihood
from hdvar.problem.problem import Design

# Below this many, a share's interval allows for skewness. It was set by the study `components`.
_FEW_DIRECTIONS = 30
# Eigenvalues of the kernels' correlations: rounding error, and a convention for a note.
_SAME_BELOW = 1e-9
_COLLINEAR_BELOW = 0.01


@dataclass(frozen=True)
class VarianceComponents:
    """`variances` and `covariance` have the noise first, and then the components."""

    names: list[str]
    sizes: list[int]
    random: list[bool]
    variances: Array
    covariance: Array
    df: Array  # for each component, how many directions its variance rests on
    source: str  # the method that estimated them
    likelihood: ComponentLikelihood | None = None  # if that was REML, with several kernels

    @classmethod
    def of(
        cls, design: Design, variances: Array, covariance: Array, df: Array, source: str
    ) -> "VarianceComponents":
        assert design.components is not None
        names = design.components.names
        random = design.components.random
        return cls(
            names, design.component_sizes.tolist(), random, variances, covariance, df, source
        )

    def dividing(self, totals: Array, matrix: Array) -> "VarianceComponents":
        """Divide another method's (σ², τ²), whose covariance is `matrix`, in these proportions.

        τₖ² = pₖτ², where p is taken as independent of τ̂². With no signal here, the p are equal.
        """
        signal = self.variances[1:].clip(0)
        count = len(signal)
        proportions = signal / signal.sum() if signal.any() else np.full(count, 1 / count)
        spreading = linalg.block_diag(1.0, proportions[:, None])
        gradient = (np.eye(count) - proportions[:, None]) * totals[1] / max(signal.sum(), 1e-12)
        added = gradient @ self.covariance[1:, 1:] @ gradient.T
        # No proportion can have a variance over 1/4, whatever the first order says.
        added /= max(4 * added.max() / max(totals[1] ** 2, 1e-300), 1.0)
        covariance = spreading @ matrix @ spreading.T + linalg.block_diag(0.0, added)
        return replace(self, variances=spreading @ totals, covariance=covariance, likelihood=None)

    def row(self, chosen: Array) -> list[float]:
        """τ² and τ²/Σθ, each with its error by the delta method.

        τ² is the sum over the components that the (k,) mask `chosen` picks.
        """
        part = np.append(0.0, chosen)
        tau2 = part @ self.variances
        gradients = (part, self._share_gradient(part))
        errors = np.sqrt(np.maximum([g @ self.covariance @ g for g in gradients], 0))
        return [tau2, errors[0], tau2 / self.variances.sum(), errors[1]]

    def _share_gradient(self, part: Array) -> Array:
        """(part - share)/Σθ, at the nearest possible share."""
        total = self.variances.sum()
        return (part - np.clip(part @ self.variances / total, 0, 1)) / total

    def interval(self, chosen: Array, alpha: float) -> Array:
        """The interval for the chosen share. A likelihood's is widened as its error has been."""
        part = np.append(0.0, chosen)
        _, _, share, error = self.row(chosen)
        if self.likelihood is None:
            return share_interval(share, error, float(self.df @ chosen), alpha)
        gradient = self._share_gradient(part)
        inflation = max(error**2 / (gradient @ self.likelihood.covariance @ gradient), 1.0)
        return np.array(self.likelihood.interval(part, alpha, True, inflation))


def share_interval(share: float, error: float, df: float, alpha: float) -> Array:
    """Wald's, unless the variance rests on so few directions that its estimate is skewed."""
    if df >= _FEW_DIRECTIONS or not 0 <= share < 1:
        return share + special.ndtri([alpha / 2, 1 - alpha / 2]) * error
    # The odds, plus what noise adds to them, then vary as a χ².
    odds = share / (1 - share)
    level = error / (1 - share) ** 2 * np.sqrt(df / 2)
    quantiles = special.chdtri(df, [alpha / 2, 1 - alpha / 2])
    ends = np.maximum(odds + level * (df / quantiles - 1), 0)
    low, high = ends / (1 + ends)
    return np.array([min(low, share), max(high, share)])


def collinear(products: Array, names: list[str], exactly: bool = False) -> list[str]:
    """The components whose kernels nearly repeat one another, or the noise's.

    They are those in a near-null vector of the correlations of the Kₖ - I, from tr(KₖKₗ).
    """
    n = products[0, 0]
    centred = products[1:, 1:] - n
    variances = np.diag(centred)
    if (flat := variances < _SAME_BELOW * n).any():
        return [*np.array(names)[flat], "the noise"]
    values, vectors = np.linalg.eigh(centred / np.sqrt(np.outer(variances, variances)))
    null = vectors[:, values < (_SAME_BELOW if exactly else _COLLINEAR_BELOW)]
    return np.array(names)[np.abs(null).max(axis=1, initial=0) > 0.1].tolist()
