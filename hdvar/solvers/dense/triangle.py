"""A symmetric matrix, kept as its lower triangle in half the room."""

import copy
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import blas, lapack

from hdvar._support.numerics import Array

_PANEL_WIDTH = 128
_ABOVE = ~np.tri(_PANEL_WIDTH, dtype=bool)


def add_outer(lower: Array, strip: Array, weight: float) -> Array:
    """Add weight SSᵀ to an (m, m) lower triangle, in place and in its precision. S is (m, k)."""
    syrk = blas.ssyrk if lower.dtype == np.float32 else blas.dsyrk
    transpose = not strip.flags.f_contiguous
    operand = strip.T if transpose else strip
    return syrk(weight, operand, 1.0, lower, trans=transpose, lower=1, overwrite_c=1)


def projected(lower: Array, basis: Array) -> Array:
    """(I - QQᵀ)A(I - QQᵀ) = A - QHᵀ - HQᵀ with H = AQ - QQᵀAQ/2, in A's lower triangle."""
    if not basis.size:
        return lower
    half = blas.dsymm(1.0, lower, basis, lower=1)
    half -= blas.dgemm(0.5, basis, blas.dgemm(1.0, basis, half, trans_a=1))
    return blas.dsyr2k(-1.0, basis, half, 1.0, lower, lower=1, overwrite_c=1)


def symmetric(lower: Array) -> Array:
    """Copy a lower triangle over the zeros above it, in place. The result is in C order."""
    for left in range(0, len(lower), _PANEL_WIDTH):
        own = slice(left, left + _PANEL_WIDTH)
        lower[own, own] += np.tril(lower[own, own], -1).T
        lower[own, own.stop :] = lower[own.stop :, own].T
    return lower.T


class Triangle:
    """A read-only triangle in panels. LAPACK overwrites its input, so it is only given copies."""

    def __init__(self, lower: Array, dtype: DTypeLike = np.float64) -> None:
        """`lower` is (m, m). What lies above its diagonal is ignored."""
        self.size = len(lower)
        self.diagonal = lower.diagonal().astype(np.float64)
        self._panels = [
            lower[left:, left : left + _PANEL_WIDTH].astype(dtype, order="F")
            for left in range(0, self.size, _PANEL_WIDTH)
        ]
        self._seal()

    def _seal(self) -> None:
        """Put zeros above the diagonal, and forbid any further change."""
        for panel in self._panels:
            width = panel.shape[1]
            panel[:width][_ABOVE[:width, :width]] = 0
            panel.flags.writeable = False

    def panels(self) -> Iterator[tuple[int, Array]]:
        """Each block of columns from the diagonal down, with the number of its first."""
        return zip(range(0, self.size, _PANEL_WIDTH), self._panels, strict=True)

    def mapped(self, function: Callable[[Array], Array]) -> "Triangle":
        """A new triangle with a function applied to each entry."""
        image = copy.copy(self)
        image.diagonal = function(self.diagonal)
        image._panels = list(map(function, self._panels))
        image._seal()
        return image

    def unpacked(self, dtype: type = np.float64) -> Array:
        """A new lower triangle in Fortran order, which the caller may overwrite."""
        matrix: Array = np.zeros((self.size, self.size), dtype, order="F")
        for left, panel in self.panels():
            matrix[left:, left : left + _PANEL_WIDTH] = panel
        return matrix

    def symmetric(self) -> Array:
        """A new matrix with both triangles."""
        return symmetric(self.unpacked()).T

    def times(self, vector: Array) -> Array:
        """Multiply one vector, of shape (m,)."""
        product = -self.diagonal * vector
        for left, panel in self.panels():
            own = slice(left, left + _PANEL_WIDTH)
            product[left:] += np.einsum("ij,j->i", panel, vector[own])
            product[own] += np.einsum("ij,i->j", panel, vector[left:])
        return product

    def times_block(self, vectors: Array) -> Array:
        """Multiply (m, k) vectors."""
        product = -self.diagonal[:, None] * vectors
        for left, panel in self.panels():
            own = slice(left, left + _PANEL_WIDTH)
            product[left:] += panel @ vectors[own]
            product[own] += panel.T @ vectors[left:]
        return product

    def trace_with(self, other: "Triangle | Array") -> float:
        """tr(AB). B may also be an unpacked lower triangle."""
        if isinstance(other, Triangle):
            panels = other._panels
            diagonal = other.diagonal
        else:
            panels = [other[left:, left : left + _PANEL_WIDTH] for left, _ in self.panels()]
            diagonal = other.diagonal()
        lower = sum(np.einsum("ij,ij", a, b) for a, b in zip(self._panels, panels, strict=True))
        return float(2 * lower - self.diagonal @ diagonal)

    def cube_trace(self, dtype: type = np.float64) -> float:
        """tr(B³) = 2 tr(L³) + 6 tr(LᵀL L), with B = L + Lᵀ. That is a third of the work of B².

        B is A - cI, for the mean c of the diagonal, so that float32 rounds only what varies.
        """
        centre = self.diagonal.mean()
        diagonal = self.diagonal - centre
        half = self.unpacked(dtype)
        np.fill_diagonal(half, diagonal / 2)
        if self.size <= _PANEL_WIDTH:
            # OpenBLAS's lauum wakes its threads at any size, which would be most of a small fit.
            product = add_outer(np.zeros_like(half), half.T, 1.0)
        else:
            product, _ = lapack.get_lapack_funcs("lauum", (half,))(half, lower=1, overwrite_c=1)
        square = self.trace_with(self) - self.size * centre**2
        cube = np.sum(diagonal**3) / 4 + 3 * (
            self.trace_with(product) - centre * np.trace(product, dtype=np.float64)
        )
        return float(cube + 3 * centre * square + self.size * centre**3)


def weighted_sum(weights: Sequence[float] | Array, matrices: list[Triangle]) -> Array:
    """ΣwₖAₖ, as a new lower triangle in Fortran order."""
    lower = np.zeros((matrices[0].size,) * 2, order="F")
    for place, (left, first) in enumerate(matrices[0].panels()):
        total = np.zeros(first.size)
        for weight, matrix in zip(weights, matrices, strict=True):
            if weight:
                total = blas.daxpy(matrix._panels[place].ravel(order="F"), total, a=weight)
        lower[left:, left : left + _PANEL_WIDTH] = total.reshape(first.shape, order="F")
    return lower
