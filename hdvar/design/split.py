"""One outcome on predictors in components."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import blas

from hdvar._support import memory
from hdvar._support.once import Remembers
from hdvar._support.typing import Array
from hdvar.design import passes
from hdvar.design.adjustment import EPSILON, project_out
from hdvar.design.batch import Batch
from hdvar.design.kernel_space import KernelSpace
from hdvar.design.partitioned import Partitioned, Reweighted
from hdvar.design.regression import Regression

T = TypeVar("T")


class Split(Remembers):
    def __init__(self, data: Regression) -> None:
        super().__init__()
        assert isinstance(data.predictors, Partitioned)
        self.data, self.x, self.layout = data, data.predictors, data.predictors.layout

    def derived(self, key: str, compute: Callable[[], T]) -> T:
        """Keep what a method has worked out, as `once` does."""
        with self._lock:
            if key not in self._remembered:
                self._remembered[key] = compute()
            return self._remembered[key]

    def release(self) -> None:
        for value in self._remembered.values():
            if isinstance(value, Regression):
                value.predictors.release()

    def space(self) -> KernelSpace:
        x, names, kernels = self.x, self.layout.names, self.x.kernels()
        if x.wide:
            return KernelSpace(
                names, kernels, self.data.outcome.values, x.n, x.adjustment.basis, 0, 0.0
            )
        found, spectrum = x.decomposition(), self.data.spectrum()
        positive = found.values > 0
        y = self.data.batch.coordinates()[positive, self.data.place]
        y = y / np.sqrt(found.values[positive] * found.trace)
        rest = float(spectrum.energies[0]) if spectrum.null_count else 0.0
        return KernelSpace(names, kernels, y, x.n, np.empty((len(y), 0)), spectrum.null_count, rest)

    def reweighted(self, weights: Array) -> Regression:
        x, outcome = Reweighted(self.x, weights), self.data.outcome
        cross = self.data.batch.known_cross(self.data.place)
        cross = None if cross is None else (cross[x.positions] * x.factors)[:, None]
        return Regression(Batch(x, outcome.values[:, None], cross), 0, outcome)

    def quadratic_form(self, part: Regression | None, weights: Array) -> tuple[Array, float]:
        """The W for which yᵀWy is `weights` times a reweighted part's energies.

        Its lower triangle in the kernels' space is returned, with its eigenvalue outside that.
        """
        lower = self.space().projection()
        if part is None:
            return lower * weights[0], float(weights[0])
        spectrum, hat = part.spectrum(), part.batch.hat()
        outside = float(weights[0]) if spectrum.null_count else 0.0
        inside = np.repeat(weights, spectrum.counts * (spectrum.eigenvalues > 0)) - outside
        if self.x.wide:
            vectors = hat.left_vectors(np.arange(len(lower)))[:, hat.ell > 0]
        else:
            reweighted: Any = part.predictors
            columns = self.x.factor()[:, reweighted.positions] * reweighted.factors
            vectors = columns @ hat.vectors / hat.lengths
        lower *= outside
        for sign in (1.0, -1.0):
            chosen = sign * inside > EPSILON * np.abs(inside).max()
            if chosen.any():
                scaled = vectors[:, chosen] * np.sqrt(sign * inside[chosen])
                lower = blas.dsyrk(sign, scaled, 1.0, lower, lower=1, overwrite_c=1)
        return lower, outside

    def kernel_times(self, component: int, vectors: Array) -> Array:
        """By two passes over the component's columns, with no kernel. `vectors` are adjusted."""
        scan = self.x.scan_of(component)
        product = passes.product(scan, passes.product(scan, vectors, transpose=True))
        return project_out(self.x.adjustment.basis, product) * (self.x.n / scan.squares.sum())

    def probes(self, count: int, rng: np.random.Generator) -> Array:
        rows, vectors = len(self.data.outcome.values), count * (self.x.count + 1)
        size = 8 * vectors * (6 * rows + 2 * len(self.layout.of_column))
        memory.require(size, f"Using {count:,} probes", "Pass a smaller probes=.")
        return project_out(self.x.adjustment.basis, rng.choice([-1.0, 1.0], size=(rows, count)))
