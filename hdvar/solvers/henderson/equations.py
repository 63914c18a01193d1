"""Henderson's mixed-model equations, for a tall X with a random intercept of many levels.

In units of σ², V = I + γ₁ZZᵀ + Σγₖ XₖXₖᵀ, where Z holds the indicators of the grouping with most
levels. ZᵀZ = D is diagonal, so that grouping is eliminated first:

    W = (I + γ₁ZZᵀ)⁻¹ = I - Z diag(γ₁s) Zᵀ,   with s = 1/(1 + γ₁D).

T holds the m other columns and then the fixed effects' basis Q. With B = ZᵀT and M = TᵀWT,

    P = W - WTNTᵀW,   with N = ΛC⁻¹Λ and C = ΛMΛ + diag(1, ..., 1, 0, ..., 0),

where Λ holds √γ for each of the m columns, and 1 for Q. Only C is ever factored.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from hdvar._support import memory
from hdvar._support.caching import cached
from hdvar._support.numerics import Array
from hdvar.problem import passes
from hdvar.problem.problem import Design
from hdvar.problem.scan import Scan
from hdvar.tables.reduction import Tile

_SPARSE_BELOW = 0.05
_MATRICES_NEEDED = 8
_LEVERAGE_ENTRIES = 2**19


@dataclass(frozen=True)
class CrossProducts:
    """All that the equations need of X."""

    design: Design
    first: int  # the component that is eliminated
    levels: Array  # the positions of its columns
    others: Array  # and of the m others
    indicators: Any  # Z: sparse, weighted and scaled. It is not centred, as Q takes the mean out.
    counts: Array  # D
    between: Any  # B, of shape (levels, m + p). It may be sparse.
    within: Array  # TᵀT

    def weighted(self, weights: Array) -> Array:
        """The product Bᵀ diag(weights) B."""
        if sparse.issparse(self.between):
            return (self.between.T @ sparse.diags(weights) @ self.between).toarray()
        return _times(self.between.T * weights, self.between)

    def gram_times(self, vectors: Array) -> Array:
        """Xᵀ(I - QQᵀ)X vectors, for (d, k) vectors."""
        m = len(self.others)
        own = vectors[self.levels]
        padded = np.zeros((len(self.within), vectors.shape[1]))
        padded[:m] = vectors[self.others]
        # Coefficients for Q that take its part away.
        padded[m:] = -(self.between.T @ own + _times(self.within, padded))[m:]
        product = np.empty(vectors.shape)
        product[self.levels] = self.counts[:, None] * own + self.between @ padded
        product[self.others] = (self.between.T @ own + _times(self.within, padded))[:m]
        return product


class _IndicatorProducts(passes.ScaledPass):
    """Forms [Z, X]ᵀX, for the m other columns X."""

    label = "Cross-products"
    strips = "rows"

    def __init__(self, scan: Scan, indicators: Any) -> None:
        super().__init__(scan)
        self.indicators = indicators

    def empty(self) -> Array:
        return np.zeros((self.indicators.shape[1] + len(self.shift), len(self.shift)))

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        levels = self.indicators.shape[1]
        for part, left in ((total[:levels], self.indicators[tile.rows]), (total[levels:], values)):
            product = left.T @ values
            part += product.toarray() if sparse.issparse(product) else product
        return total


@cached
def cross_products(design: Design) -> CrossProducts:
    """Form the cross-products, in one pass over each of Z and the other columns."""
    assert design.components is not None
    first = int(np.argmax(design.component_sizes * design.components.random))
    levels, others = (np.flatnonzero((design.component_of == first) == k) for k in (True, False))
    basis = design.fixed.basis
    scan = design.scan
    m = len(others)
    size = m + basis.shape[1]
    memory.require(
        8 * size * (3 * len(levels) + _MATRICES_NEEDED * size),
        f"Solving the mixed-model equations for {len(levels):,} levels and {m:,} other columns",
        'Call fit("reml", traces="randomized"), which does without them.',
    )
    codes = design.level_of_row(first)
    scale = scan.scale[levels[0]]
    rows = np.flatnonzero(codes >= 0)
    entries = design.fixed.noise.intercept[rows] / scale
    indicators = sparse.csr_matrix((entries, (rows, codes[rows])), (len(codes), len(levels)))

    products = np.empty((len(levels), 0))
    if m:
        rest = scan.subset(others)
        products = _IndicatorProducts(rest, indicators).over(rest)
    between = np.hstack([products[: len(levels)], indicators.T @ basis])
    loadings = scan.loadings[:, others]
    within = np.block([[products[len(levels) :], loadings.T], [loadings, np.eye(size - m)]])
    if np.count_nonzero(between) < _SPARSE_BELOW * between.size:
        between = sparse.csr_matrix(between)
    counts = np.bincount(codes[rows], entries**2, len(levels))
    return CrossProducts(design, first, levels, others, indicators, counts, between, within)


class Equations:
    """The equations at one γ, factored. `ratios` has the γ of each column of X."""

    def __init__(self, products: CrossProducts, ratios: Array) -> None:
        self.x = products
        self.ratios = ratios
        self.m = len(products.others)
        self.first = float(ratios[products.levels[0]])
        self.shrinkage = 1 / (1 + self.first * products.counts)  # s
        self.reduced = products.within - products.weighted(self.first * self.shrinkage)  # M
        self.roots = np.ones(len(self.reduced))  # Λ
        self.roots[: self.m] = np.sqrt(ratios[products.others])
        matrix = self.reduced * self.roots * self.roots[:, None]
        matrix[np.diag_indices(self.m)] += 1
        self.factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        self.is_definite = not failed

    @property
    def log_det(self) -> float:
        """log|V| + log|QᵀV⁻¹Q| = log|C| - Σ log s."""
        return float(2 * np.log(np.diag(self.factor)).sum() - np.log(self.shrinkage).sum())

    @cached_property
    def inverse(self) -> Array:
        """The matrix N = ΛC⁻¹Λ."""
        if not len(self.factor):
            return self.factor
        lower = lapack.dpotri(self.factor, lower=1)[0]
        return (lower + np.tril(lower, -1).T) * self.roots * self.roots[:, None]

    def solve(self, cross: Array) -> tuple[Array, Array]:
        """The BLUP b = ΓXᵀPv, and XᵀPv, from XᵀV for (rows, k) vectors that Q does not reach."""
        x = self.x
        shrinkage = self.shrinkage[:, None]
        own = cross[x.levels]
        right = np.zeros((len(self.roots), cross.shape[1]))
        right[: self.m] = cross[x.others]
        right -= x.between.T @ (self.first * shrinkage * own)
        effects = right * self.roots[:, None]
        if effects.size:
            effects = lapack.dpotrs(self.factor, effects, lower=1)[0] * self.roots[:, None]
        images = np.empty(cross.shape)
        images[x.levels] = shrinkage * (own - x.between @ effects)
        images[x.others] = (right - _times(self.reduced, effects))[: self.m]
        blup = self.first * images
        blup[x.others] = effects[: self.m]
        # Where γ is large, subtraction leaves XᵀPv fewer digits than b/γ has.
        large = x.others[self._is_large]
        images[large] = blup[large] / self.ratios[large, None]
        return blup, images

    @cached_property
    def _is_large(self) -> Array:
        """Whether each of the m columns has a γ that is large beside its length."""
        return (self.roots**2 * np.diag(self.reduced))[: self.m] > 1e-4

    def diagonal(self) -> Array:
        """tr(XₖᵀPXₖ), for each component."""
        x = self.x
        large = self._is_large
        others = np.empty(self.m)
        ratios = self.ratios[x.others][large]
        others[large] = (1 - np.diag(self.inverse)[: self.m][large] / ratios) / ratios
        columns = self.reduced[:, : self.m][:, ~large]
        others[~large] = np.diag(self.reduced)[: self.m][~large] - np.einsum(
            "ij,ij->j", columns, _times(self.inverse, columns)
        )
        traces = np.bincount(x.design.component_of[x.others], others, x.design.kernel_count) * 1.0
        explained = np.einsum("ij,ij", self.inverse, x.weighted(self.shrinkage**2))
        traces[x.first] = x.counts @ self.shrinkage - explained
        return traces

    def generalized_error(self, cross: Array) -> float:
        """The logarithm of generalized cross-validation's ‖Py‖²/(tr P)², from Xᵀy."""
        design = self.x.design
        blup, images = (each[:, 0] for each in self.solve(cross[:, None]))
        ratios = np.bincount(design.component_of, self.ratios) / design.component_sizes
        squares = max(design.n - blup @ (cross + images), 1e-300)
        return float(np.log(squares) - 2 * np.log(design.n - ratios @ self.diagonal()))

    def squares(self) -> Array:
        """‖XₖᵀPXₗ‖² for each pair of components, from the blocks of XᵀPX:

        ZᵀPZ = diag(Ds) - diag(s) BNBᵀ diag(s),   ZᵀPT = diag(s) BJ,   TᵀPT = MJ,   J = I - NM.
        """
        x = self.x
        m = self.m
        count = self.x.design.kernel_count
        members = np.eye(count)[x.design.component_of[x.others]]
        outer = x.weighted(self.shrinkage**2)
        own = x.counts * self.shrinkage
        left = np.eye(len(outer), m) - _times(self.inverse, self.reduced[:, :m])
        norms = members.T @ _times(self.reduced[:m], left) ** 2 @ members
        norms[x.first] = norms[:, x.first] = (
            np.einsum("ij,ij->j", left, _times(outer, left)) @ members
        )
        product = _times(self.inverse, outer)
        norms[x.first, x.first] = (
            own @ own
            - 2 * np.einsum("ij,ij", self.inverse, x.weighted(own * self.shrinkage**2))
            + np.einsum("ij,ji", product, product)
        )
        return norms

    def precisions(self) -> Array:
        """Pᵢᵢ = Wᵢᵢ - aᵢᵀNaᵢ, where aᵢ = tᵢ - gᵢ is row i of WT, and gᵢ is its level's part."""
        x = self.x
        m = self.m
        weights = self.first * self.shrinkage
        basis = x.design.fixed.basis
        parts = sparse.diags(weights) @ x.between
        solved = parts @ self.inverse
        by_level = weights + _row_products(parts, solved)
        diagonal = 1 - x.indicators.power(2) @ by_level
        diagonal -= _row_products(
            basis, basis @ self.inverse[m:, m:] - 2 * x.indicators @ solved[:, m:]
        )
        if m:
            scan = x.design.scan.subset(x.others)
            rest = np.vstack([2 * self.inverse[m:, :m], -2 * solved[:, :m]])
            beside = sparse.hstack([sparse.csr_matrix(basis), x.indicators], format="csr")
            diagonal -= _Leverages(scan, beside, np.vstack([self.inverse[:m, :m], rest])).over(scan)
        return diagonal


class _Leverages(passes.ScaledPass):
    """xᵢᵀ([xᵢ, bᵢ] @ matrix) for each row, where bᵢ is a row of `beside`."""

    label = "Cross-validation"
    strips = "rows"

    def __init__(self, scan: Scan, beside: Any, matrix: Array) -> None:
        super().__init__(scan)
        self.beside = beside
        self.matrix = np.ascontiguousarray(matrix)

    def empty(self) -> Array:
        return np.zeros(self.beside.shape[0])

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        values = values.tocsr() if sparse.issparse(values) else values
        height, m = values.shape
        top = tile.rows.start
        for start in range(0, height, step := max(_LEVERAGE_ENTRIES // m, 1)):
            part = values[start : start + step]
            rows = slice(top + start, top + min(start + step, height))
            image = part @ self.matrix[:m] + self.beside[rows] @ self.matrix[m:]
            total[rows] = _row_products(part, image)
        return total


def _times(left: Array, right: Array) -> Array:
    """left @ right by SciPy's BLAS, whose threads the factoring has just used."""
    return blas.dgemm(1.0, left, right) if left.size and right.size else left @ right


def _row_products(left: Any, right: Array) -> Array:
    """The inner product of each row of one with that of the other. The first may be sparse."""
    if not sparse.issparse(left):
        return np.einsum("ij,ij->i", left, right)
    left = left.tocoo()
    return np.bincount(left.row, left.data * right[left.row, left.col], left.shape[0]) * 1.0
