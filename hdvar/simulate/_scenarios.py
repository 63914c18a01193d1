"""The designs of the paper's section 4."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from hdvar._support import validation
from hdvar._support.numerics import Array

_BUMP = np.array([1.0, 2, 3, 4, 3, 2, 1])
_BUMP_SPACING = 25
_SPARSE_BUMPS = 5


@dataclass(frozen=True, eq=False)
class Scenario:
    """A linear model with a fixed β and Σ, from which data sets can be drawn.

    The functions of this module make one.

    Attributes
    ----------
    n : int
        The number of rows in a sample.
    beta : ndarray
        The true coefficients.
    sigma2 : float
        The true residual variance.
    tau2 : float
        The true signal strength βᵀΣβ.
    """

    n: int
    beta: Array = field(repr=False)
    sigma2: float
    tau2: float
    _draw: Callable[[np.random.Generator, tuple[int, int]], Array] = field(repr=False)
    _covariance: Callable[[], Array] = field(repr=False)

    def __post_init__(self) -> None:
        validation.whole_number(self.n, "n")
        validation.between(self.sigma2, "sigma2")
        self.beta.flags.writeable = False

    @property
    def d(self) -> int:
        """The number of predictors."""
        return len(self.beta)

    @property
    def cov(self) -> Array:
        """Σ, as a d × d array."""
        return self._covariance()

    @property
    def truth(self) -> pd.Series:
        """The true values, indexed like a result's ``params``."""
        sigma2, tau2 = float(self.sigma2), float(self.tau2)
        return pd.Series(
            {"sigma2": sigma2, "tau2": tau2, "snr": tau2 / sigma2, "r2": tau2 / (sigma2 + tau2)}
        )

    def sample(self, seed: Any = None) -> pd.DataFrame:
        """Draw a data set, with columns y, x1, x2, ..."""
        y, x = self._arrays(validation.generator(seed))
        labels = ["y", *(f"x{j + 1}" for j in range(self.d))]
        return pd.DataFrame(np.column_stack([y, x]), columns=labels)

    def _arrays(self, rng: np.random.Generator) -> tuple[Array, Array]:
        x = self._draw(rng, (self.n, self.d))
        return x @ self.beta + rng.normal(scale=self.sigma2**0.5, size=self.n), x


def _normal(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return rng.standard_normal(shape)


def _binary(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return rng.choice([-1.0, 1.0], shape)


def _correlated(root: Array, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return rng.standard_normal(shape) @ root


def _autoregressive(rho: float, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    columns = rng.standard_normal(shape[::-1])
    for j in range(1, len(columns)):
        columns[j] = rho * columns[j - 1] + (1 - rho**2) ** 0.5 * columns[j]
    return columns.T


def _design_generator(seed: Any) -> np.random.Generator:
    """A stream apart from sample(seed), or β would reappear as the first row of X."""
    return np.random.default_rng(validation.generator(seed).integers(2**62, size=2))


def _mixed_beta(d: int, rng: np.random.Generator) -> Array:
    half = validation.whole_number(d, "d") // 2
    beta = np.concatenate([rng.uniform(size=half), rng.standard_normal(d - half)])
    return beta / np.linalg.norm(beta)


def independent(
    n: int, d: int, *, sigma2: float = 1.0, tau2: float = 1.0, seed: Any = 0
) -> Scenario:
    """Independent standard normal predictors, with a dense β that ``seed`` fixes."""
    tau2 = validation.between(tau2, "tau2", closed=True)
    beta = tau2**0.5 * _mixed_beta(d, _design_generator(seed))
    return Scenario(n, beta, sigma2, tau2, _normal, partial(np.eye, d))


def example1(n: int = 500, d: int = 1000, *, predictors: str = "normal", seed: Any = 0) -> Scenario:
    """The paper's Example 1: a dense β of length 1, and σ² = 1.

    Parameters
    ----------
    predictors : {"normal", "wishart", "binary"}
        Independent normals; normals whose Σ is the sample covariance of 2d independent
        rows, which puts τ² near 1 and not at it; or independent signs.
    seed : int
        Fixes β and Σ.
    """
    predictors = validation.one_of(predictors, "predictors", ("normal", "wishart", "binary"))
    rng = _design_generator(seed)
    beta = _mixed_beta(d, rng)
    if predictors != "wishart":
        draw = _normal if predictors == "normal" else _binary
        return Scenario(n, beta, 1.0, 1.0, draw, partial(np.eye, d))
    rows = rng.standard_normal((2 * d, d))
    covariance = rows.T @ rows / (2 * d)
    draw_rows = partial(_correlated, linalg.cholesky(covariance))
    return Scenario(n, beta, 1.0, float(beta @ covariance @ beta), draw_rows, covariance.copy)


def example2(n: int = 500, d: int = 250, *, seed: Any = 0) -> Scenario:
    """The paper's Example 2: independent predictors, fewer than the rows, and σ² = τ² = 1."""
    return independent(n, d, seed=seed)


def example3(n: int = 600, d: int = 3000, *, beta: str = "sparse", seed: Any = 0) -> Scenario:
    """The paper's Example 3: correlations 0.5^|i - j|, σ² = 1 and τ² = 3.

    Parameters
    ----------
    beta : {"sparse", "dense"}
        β is made of bumps (1, 2, 3, 4, 3, 2, 1) centred on multiples of 25: five distinct
        ones, or all of them.
    seed : int
        Fixes where the five bumps lie.
    """
    is_sparse = validation.one_of(beta, "beta", ("sparse", "dense")) == "sparse"
    d = validation.whole_number(d, "d", _BUMP_SPACING * (1 + (_SPARSE_BUMPS if is_sparse else 1)))
    centres = np.arange(_BUMP_SPACING, d - _BUMP_SPACING + 1, _BUMP_SPACING) - 1
    if is_sparse:
        centres = _design_generator(seed).choice(centres, _SPARSE_BUMPS, replace=False)
    bumps = np.zeros(d)
    bumps[centres[:, None] + np.arange(-3, 4)] = _BUMP

    correlations = 0.5 ** np.arange(d)
    strength = bumps @ linalg.matmul_toeplitz(correlations, bumps)
    draw = partial(_autoregressive, 0.5)
    covariance = partial(linalg.toeplitz, correlations)
    return Scenario(n, bumps * np.sqrt(3 / strength), 1.0, 3.0, draw, covariance)
