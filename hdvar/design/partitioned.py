"""Predictors in components, each with a kernel of its own.

The kernels live in a space no larger than the Gram matrix: that of the rows when X is
wide, and that of its singular vectors when it is tall. Each column enters one product.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from hdvar._support import memory
from hdvar._support.messages import listing
from hdvar._support.once import once
from hdvar._support.typing import Array
from hdvar.design import predictors
from hdvar.design.adjustment import Adjustment
from hdvar.design.gram import Gram, GramOperator, require_room
from hdvar.design.predictor_cov import PredictorCov
from hdvar.design.predictors import Predictors
from hdvar.design.scan import Scan
from hdvar.design.triangle import Triangle


def matrices_needed(components: int) -> float:
    """Half for each kernel and half for its transform, beside two decompositions."""
    return components + 5


@dataclass(frozen=True)
class Layout:
    names: list[str]
    random: list[bool]  # whether each is a random intercept
    of_column: Array  # the component of each column that varies
    stands_for: Array | None  # as in the scan

    @property
    def sizes(self) -> Array:
        return np.rint(np.bincount(self.of_column, self.stands_for, len(self.names))).astype(int)

    def balancing(self, scan: Scan) -> Array:
        """Factors that give each component the same total variance, and keep the sum."""
        # A random intercept's indicator columns are not standardized.
        factors = np.where(np.array(self.random)[self.of_column], scan.scale, 1.0)
        totals = np.bincount(self.of_column, scan.squares * factors**2, len(self.names))
        if not totals.all():
            raise ValueError(
                f"The component {listing(np.array(self.names)[totals == 0])} has nothing left: its "
                "columns are constant, or the covariates explain them. Leave it out."
            )
        return factors * np.sqrt(scan.squares.sum() / len(totals) / totals)[self.of_column]


class Partitioned(Predictors):
    """Its scan must be balanced, so that its own kernel is the mean of its components'."""

    def __init__(
        self,
        scan: Scan,
        adjustment: Adjustment,
        labels: list[str],
        alike: Array | None,
        layout: Layout,
    ) -> None:
        super().__init__(scan, adjustment, labels, PredictorCov("unknown"), alike)
        self.layout, self.count = layout, len(layout.names)

    @once
    def is_routine(self) -> bool:
        needed = matrices_needed(self.count) * 8 * self.width**2
        return self.width <= predictors.ROUTINE_WIDTH and memory.fits(needed)

    def scan_of(self, component: int) -> Scan:
        return self.scan.subset(np.flatnonzero(self.layout.of_column == component))

    @once
    def kernels(self) -> list[Triangle]:
        """Each of trace 1."""
        require_room(self.width, matrices_needed(self.count))
        if self.wide:
            scans, basis = map(self.scan_of, range(self.count)), self.adjustment.basis
            return [GramOperator(scan, basis, None, by_rows=True).matrix().lower for scan in scans]
        factor, kernels = self.factor(), []
        for component in range(self.count):
            lower = blas.dsyrk(1.0, factor[:, self.layout.of_column == component], lower=1)
            kernels.append(Triangle(lower / np.trace(lower)))
        return kernels

    def factor(self) -> Array:
        """X in the basis of its left singular vectors, for a tall X."""
        found = self.decomposition()
        positive = found.values > 0
        return (self.eigenvectors()[:, positive] * np.sqrt(found.values[positive] * found.trace)).T

    def summed(self, weights: Array, scan: Scan) -> Gram:
        lower = np.zeros((self.width, self.width), order="F")
        for weight, kernel in zip(weights / weights.sum(), self.kernels(), strict=True):
            kernel.add_to(lower, weight)
        return _gram(lower, scan)

    def _new_gram(self) -> Gram:
        return (
            self.summed(np.ones(self.count), self.scan)
            if self.wide and self.count > 1
            else super()._new_gram()
        )

    def release(self) -> None:
        super().release()
        self.forget("kernels")


class Reweighted(Predictors):
    """The components in other proportions. A weight of 0 leaves one out."""

    def __init__(self, whole: Partitioned, weights: Array) -> None:
        by_column = (weights * whole.count / weights.sum())[whole.layout.of_column]
        self.positions = np.flatnonzero(by_column)
        self.factors = np.sqrt(by_column[self.positions])
        scan = whole.scan.subset(self.positions).rescaled(self.factors)
        super().__init__(scan, whole.adjustment, whole._labels, whole.covariance, whole._alike)
        self._whole, self._weights = whole, weights

    def least_typical_strength(self) -> float:
        n, sizes, used = self.n, self._whole.layout.sizes, self._weights > 0
        spreads = np.array([n * kernel.trace_with(kernel) - 1 for kernel in self._whole.kernels()])
        dispersions = np.maximum(sizes * n * spreads / ((n - 1) * (n + 2)), 1.0)
        means = self._weights / self._weights.sum() * n / sizes
        return float((means * np.sqrt(dispersions))[used].min())

    def _new_gram(self) -> Gram:
        if self.wide:
            return self._whole.summed(self._weights, self.scan)
        if self._whole.wide:
            return super()._new_gram()
        lower = self._whole.gram().lower.unpacked()[np.ix_(self.positions, self.positions)]
        lower *= self.factors
        lower *= self.factors[:, None]
        return _gram(lower / np.trace(lower), self.scan)


def _gram(lower: Array, scan: Scan) -> Gram:
    trace = float(scan.squares.sum())
    return Gram(Triangle(lower), trace, float(np.sum(scan.loadings**2)) / trace, scan.single)
