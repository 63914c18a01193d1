"""The variance of estimates wᵀy from residuals e, when the noise is unequal or shared.

Each is SᵀS, for a matrix S of scores with a column for each estimate.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hdvar._support.numerics import Array
from hdvar.problem.noise.dependence import Dependence

_FEWEST_BLOCKS = 10


@dataclass(frozen=True)
class Sandwich:
    """Its scores are sums of wᵢeᵢ over some sets of rows."""

    name: str
    sets: sparse.csr_matrix | None  # (sets, rows), or None if each row is one
    df: float

    def sums(self, values: Array) -> Array:
        """Sum (rows, k) values over each set."""
        return values if self.sets is None else self.sets @ values

    def scores(self, functionals: Array, residuals: Array) -> Array:
        """The scores S: wᵢeᵢ summed within each group, for functionals w of shape (rows, k)."""
        return self.sums(functionals * residuals[:, None])

    def scores_by_block(self, terms: Iterable[tuple[slice, Array]], count: int) -> Iterator[Array]:
        """Blocks of the rows of S, from the (rows, count) wᵢeᵢ of one span of rows at a time."""
        if self.sets is None:
            yield from (block for _, block in terms)
            return
        by_column = self.sets.tocsc()
        scores = np.zeros((by_column.shape[0], count))
        for span, block in terms:
            part = by_column[:, span]
            touched = np.unique(part.indices)
            scores[touched] += part[touched] @ block
        yield scores


def by_row(name: str, df: float) -> Sandwich:
    """The sandwich Σwᵢ²eᵢ², for independent rows."""
    return Sandwich(name, None, df)


def clustered(codes: Array, noun: str, factor: float = 1.0) -> Sandwich:
    """factor × Σ(w_gᵀe_g)² over G clusters, with G - 1 degrees of freedom."""
    rows = len(codes)
    count = int(codes.max()) + 1
    sets = sparse.csr_matrix((np.full(rows, factor**0.5), (codes, np.arange(rows))))
    return Sandwich(f"clustered in {count:,} {noun}", sets, count - 1)


def blocks_of_time(dependence: Dependence) -> Sandwich:
    """Clusters of neighbouring rows. They are few, so that they outlast persistent noise."""
    rows = len(dependence.order)
    count = min(max(round(rows ** (1 / 3)), _FEWEST_BLOCKS), rows)
    return clustered(np.argsort(dependence.order) * count // rows, "blocks of time")


def newey_west_lags(rows: int) -> int:
    """L = ⌊4(n/100)^(2/9)⌋, which is statsmodels' default."""
    return int(4 * (rows / 100) ** (2 / 9))


def newey_west(dependence: Dependence, df: float) -> Sandwich:
    """The sandwich of a series, with Bartlett's weights over L lags.

    Two rows that are h apart share L + 1 - h of the runs of L + 1 rows, which gives those weights.
    """
    rows = len(dependence.order)
    lags = newey_west_lags(rows)
    weights = [(lags + 1) ** -0.5] * (lags + 1)
    runs = sparse.diags(weights, -np.arange(lags + 1), (rows + lags, rows), format="csc")
    return Sandwich(f"HAC with {lags} lags", runs[:, np.argsort(dependence.order)].tocsr(), df)
