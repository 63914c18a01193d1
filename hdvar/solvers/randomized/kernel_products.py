"""Products with a design's kernels, which is all that the Lanczos iteration needs of X."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from hdvar._support.numerics import Array
from hdvar.problem.problem import Design
from hdvar.problem.scan import Scan
from hdvar.solvers.dense import gram
from hdvar.solvers.dense.gram import GramOperator
from hdvar.solvers.dense.triangle import Triangle


def kernel(design: Design, scan: Scan) -> LinearOperator:
    """XₖXₖᵀ for some of its columns, over the mean eigenvalue that it has before Σ whitens X."""
    operator = GramOperator(scan, design.fixed.basis, design.whitener(), by_rows=True)
    return operator.products() * (design.n / scan.squares.sum())


class KernelProducts:
    """Multiplies by each `kernel`. From the first product on, a cluster keeps X until this is
    dropped.
    """

    def __init__(self, design: Design, by_component: bool, has_gram: bool) -> None:
        """Take X as one kernel unless `by_component`. With `has_gram`, X is not read again."""
        self._design = design
        self._is_divided = by_component and design.kernel_count > 1
        self._is_dense = has_gram and design.wide

    def __call__(self, vectors: Array) -> Array:
        """Kₖ @ vectors for (rows, b) vectors, of shape (kernels, rows, b)."""
        if self._is_dense:
            return np.array([each.times_block(vectors) * factor for each, factor in self._matrices])
        return np.array([each.matmat(vectors) for each in self._operators])

    @cached_property
    def _matrices(self) -> list[tuple[Triangle, float]]:
        """Each kernel as it is stored, and the factor that it lacks."""
        design = self._design
        if self._is_divided:
            return [(each, design.n) for each in gram.row_kernels(design)]
        formed = gram.gram(design)
        return [(formed.lower, formed.trace / design.total_variance)]

    @cached_property
    def _operators(self) -> list[LinearOperator]:
        """Each kernel as an operator that reads X."""
        design = self._design
        scans = (
            map(design.scan_of, range(design.kernel_count)) if self._is_divided else [design.scan]
        )
        return [kernel(design, replace(scan, table=scan.table.persisted())) for scan in scans]
