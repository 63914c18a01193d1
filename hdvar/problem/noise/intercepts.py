"""Random intercepts as noise that rows share: R = I + ΣsₖZₖZₖᵀ = I + ZZᵀ.

With ZᵀZ = V diag(λ) Vᵀ, any power of R is I + ZV diag[{(1 + λ)ᵖ - 1}/λ] VᵀZᵀ.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hdvar._support import memory
from hdvar._support.numerics import Array
from hdvar.problem.noise.correlation import NoiseCorr


@dataclass(frozen=True)
class InterceptCorr(NoiseCorr):
    """Only its whitening is used. Its `dependence` has one group, as groupings may be crossed."""

    indicators: list[sparse.csr_matrix] = field(default_factory=list)  # each √sₖ Zₖ

    @cached_property
    def _axes(self) -> tuple[sparse.csr_matrix, Any, Array]:
        """Z, V and λ. One grouping's levels are orthogonal already."""
        z = sparse.hstack(self.indicators, format="csr")
        gram, levels = z.T @ z, z.shape[1]
        if len(self.indicators) == 1:
            return z, sparse.identity(levels, format="csr"), gram.diagonal()
        purpose = f"Debiasing beside {levels:,} levels of random intercepts"
        memory.require(4 * 8 * levels**2, purpose, 'Use method="gls".')
        values, vectors = np.linalg.eigh(gram.toarray())
        return z, vectors, values

    def _power(self, values: Array, power: float) -> Array:
        z, vectors, eigenvalues = self._axes
        eigenvalues = np.maximum(eigenvalues, 1e-100)
        factors = np.expm1(power * np.log1p(eigenvalues)) / eigenvalues
        along = (vectors.T @ (z.T @ values)).T * factors
        return values + z @ (vectors @ along.T)

    def whiten(self, values: Array, overwrite: bool = False) -> Array:
        return self._power(values, -0.5)

    def transposed_whiten(self, values: Array) -> Array:
        return self._power(values, -0.5)

    def unwhiten(self, values: Array) -> Array:
        return self._power(values, 0.5)

    def for_fold(self, rows: Array) -> tuple[Array, NoiseCorr]:
        return rows, self
