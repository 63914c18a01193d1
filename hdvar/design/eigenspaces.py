"""The distinct eigenvalues of the Gram matrix, and how outcomes divide among their spaces."""

from typing import Any

import numpy as np

from hdvar._support.typing import Array
from hdvar.design.adjustment import EPSILON
from hdvar.design.decomposition import Decomposition
from hdvar.design.summaries import Spectrum


class Eigenspaces:
    def __init__(self, decomposition: Decomposition) -> None:
        self._n, self._d, self._wide = decomposition.n, decomposition.d, decomposition.wide
        self._trace, self._positive = decomposition.trace, decomposition.values > 0
        self._values = values = decomposition.values[self._positive]
        # How y divides within an eigenspace is arbitrary, so equal eigenvalues are pooled.
        self._starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > 1e-11 * values)
        self._counts = np.diff(self._starts, append=len(values))
        self._eigenvalues = np.add.reduceat(values, self._starts) / self._counts * self._n
        self._null_count = self._n - len(values)
        if self._null_count:
            self._eigenvalues = np.append(0.0, self._eigenvalues)
            self._counts = np.append(self._null_count, self._counts)
        self._shared: dict[Any, Any] = {}

    def pooled(self, products: Array, total: float) -> Array:
        """Sum products of two outcomes' coordinates over each space. `total` is yᵀy'."""
        inside = products[self._positive]
        if self._wide:
            null = products[~self._positive].sum()
        else:
            inside = inside / self._trace / self._values
            null = total - inside.sum()
        pooled = np.add.reduceat(inside, self._starts)
        return np.append(null, pooled) if self._null_count else pooled

    def spectrum(self, coordinates: Array, kurtosis: float) -> Spectrum:
        n = self._n
        # A floor at rounding level keeps the likelihood of a perfect fit finite.
        energies = np.maximum(self.pooled(coordinates**2, n), EPSILON**2 * self._counts)
        energies *= n / energies.sum()
        level = self._trace / n**2
        return Spectrum(
            self._eigenvalues, self._counts, energies, level, self._d, kurtosis, self._shared
        )
