"""The variance of estimates wᵀy from residuals e, when the noise is unequal or shared.

A sandwich is SᵀS, for a matrix S of scores with a column for each estimate. It needs no model of
the noise, but is too small where a few rows or clusters carry w. So a variance is the larger of
the sandwich and the model's. The constants were set by the study `trials`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hdvar._support.numerics import Array
from hdvar.dependence import noise_corr
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.noise.dependence import Dependence
from hdvar.solvers.solver import Solver

_FEWEST_BLOCKS = 10


@dataclass(frozen=True)
class ByRow:
    """For independent rows, whose left-out residuals are NaN where there are none."""

    left_out: Array
    name: str = "robust"

    def scores(self, functionals: Array) -> Array:
        """S = wᵢeᵢ, for (rows, k) functionals w."""
        typical = np.nanmean(self.left_out**2) ** 0.5
        return functionals * np.nan_to_num(self.left_out, nan=typical)[:, None]

    def raised(self, functionals: Array, variances: Array) -> tuple[Array, Array]:
        """A model's variances plus Σw²(e² - mean e²), if that is positive, and their df.

        The more that adds, the more a variance rests on the (Σw²)²/Σw⁴ rows that carry w.
        """
        squares = functionals**2
        excess = np.nan_to_num(self.left_out**2 - np.nanmean(self.left_out**2)) @ squares
        raised = variances + np.maximum(excess, 0)
        modelled = variances / np.maximum(raised, 1e-300)
        return raised, _effective_count(squares) * (1 + 2 * modelled**2)


@dataclass(frozen=True)
class ByCluster:
    """For dependent rows. Its scores are sums of wᵢeᵢ over some sets of rows."""

    kind: str
    sets: sparse.csr_matrix  # (sets, rows)
    residuals: Array
    corr: NoiseCorr  # R, as it was fitted
    sigma2: float  # beside it, in the units of the residuals
    model_df: float  # of σ²wᵀRw
    enough: float  # effective clusters, from which the sandwich holds by itself

    @property
    def name(self) -> str:
        return f"{self.kind}, and raised where that is too little"

    def scores(self, functionals: Array) -> Array:
        return self.sets @ (functionals * self.residuals[:, None])

    def model_roots(self, functionals: Array) -> Array:
        """Columns whose products are σ²wᵀRw."""
        return self.corr.whiten(self.corr.times(functionals)) * self.sigma2**0.5

    def raised(self, functionals: Array, variances: Array) -> tuple[Array, Array]:
        """The greater of a model's variances and the sandwich, and their df.

        Unless the sandwich `holds`, they are at least σ²wᵀRw.
        """
        variances = np.maximum(variances, np.sum(self.scores(functionals) ** 2, axis=0))
        modelled, count = self._by_model(functionals)
        df = np.minimum(3 * count, self.sets.shape[0] - 1)
        holds = count >= self.enough
        floor = np.where(holds, 0.0, modelled)
        return np.maximum(variances, floor), np.where(holds, df, np.minimum(df, self.model_df))

    def holds(self, functionals: Array) -> Array:
        return self._by_model(functionals)[1] >= self.enough

    def _by_model(self, functionals: Array) -> tuple[Array, Array]:
        """σ²wᵀRw, and the effective number of the sets that carry it."""
        parts = functionals * self.corr.times(functionals)
        return self.sigma2 * parts.sum(axis=0), _effective_count(self.sets @ parts)


def _effective_count(parts: Array) -> Array:
    """(Σa)²/Σa² for each column a, and at least 1."""
    shares = parts / np.maximum(np.abs(parts).sum(axis=0), 1e-300)
    return 1 / np.clip(np.einsum("ij,ij->j", shares, shares), 1 / len(parts), 1)


def clustered(given: Solver, residuals: Array, scale: float, enough: float) -> ByCluster:
    """Σ(w_gᵀe_g)² over the groups, or else over a few blocks of time, which outlast its noise.

    The residuals are in units of `scale` times the outcome's.
    """
    dependence = given.design.dependence
    assert dependence is not None
    rows = len(residuals)
    codes, noun = dependence.groups, "groups"
    if codes is None:
        blocks = min(max(round(rows ** (1 / 3)), _FEWEST_BLOCKS), rows)
        codes, noun = np.argsort(dependence.order) * blocks // rows, "blocks of time"
    sets = sparse.csr_matrix((np.ones(rows), (codes, np.arange(rows))))
    count = sets.shape[0]
    corr, fitted = noise_corr.fit(given)
    sigma2 = fitted.sigma2 * (given.outcome.scale / scale) ** 2
    # A series' long-run variance is known only as well as a variance is from ν/4 rows.
    df = fitted.coefficient_df if fitted.groups else max(fitted.df / 4, 2.0)
    return ByCluster(f"clustered in {count:,} {noun}", sets, residuals, corr, sigma2, df, enough)


def newey_west_lags(rows: int) -> int:
    """L = ⌊4(n/100)^(2/9)⌋, which is statsmodels' default."""
    return int(4 * (rows / 100) ** (2 / 9))


def newey_west_runs(dependence: Dependence) -> sparse.csr_matrix:
    """The sets of a series' sandwich, with Bartlett's weights over L lags.

    Two rows that are h apart share L + 1 - h of the runs of L + 1 rows, which gives those weights.
    """
    rows = len(dependence.order)
    lags = newey_west_lags(rows)
    weights = [(lags + 1) ** -0.5] * (lags + 1)
    runs = sparse.diags(weights, -np.arange(lags + 1), (rows + lags, rows), format="csc")
    return runs[:, np.argsort(dependence.order)].tocsr()
