"""A symmetric matrix, kept as its lower triangle in half the room."""

import copy
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.linalg import blas, lapack

from hdvar._support.numerics import Array

_PANEL_WIDTH = 128


def add_outer(lower: Array, strip: Array, weight: float) -> Array:
    """Add weight SSᵀ to an (m, m) lower triangle, in place and in its precision. S is (m, k)."""
    syrk = blas.ssyrk if lower.dtype == np.float32 else blas.dsyrk
    transpose = not strip.flags.f_contiguous
    operand = strip.T if transpose else strip
    return syrk(weight, operand, 1.0, lower, trans=transpose, lower=1, overwrite_c=1)


class Triangle:
    """LAPACK overwrites its input, read-only or not, so it is only ever given copies."""

    def __init__(self, lower: Array) -> None:
        """`lower` is (m, m), with zeros above the diagonal."""
        self.size, self.diagonal = len(lower), lower.diagonal().copy()
        self._panels = [
            lower[left:, left : left + _PANEL_WIDTH].copy(order="F")
            for left in range(0, self.size, _PANEL_WIDTH)
        ]
        for panel in self._panels:
            panel.flags.writeable = False

    def panels(self) -> Iterator[tuple[int, Array]]:
        """Each block of columns from the diagonal down, with the number of its first."""
        return zip(range(0, self.size, _PANEL_WIDTH), self._panels, strict=True)

    def mapped(self, function: Callable[[Array], Array]) -> "Triangle":
        """With a function applied to each entry."""
        image = copy.copy(self)
        image.diagonal = function(self.diagonal)
        image._panels = list(map(function, self._panels))
        for panel in image._panels:
            panel[: panel.shape[1]] *= np.tri(panel.shape[1])
        return image

    def unpacked(self, dtype: type = np.float64) -> Array:
        """A new lower triangle in Fortran order, which the caller may overwrite."""
        matrix: Array = np.zeros((self.size, self.size), dtype, order="F")
        for left, panel in self.panels():
            matrix[left:, left : left + _PANEL_WIDTH] = panel
        return matrix

    def symmetric(self) -> Array:
        """A new matrix with both triangles."""
        matrix = self.unpacked()
        matrix += np.tril(matrix, -1).T
        return matrix

    def times(self, vector: Array) -> Array:
        """Av, for v of shape (m,)."""
        product = -self.diagonal * vector
        for left, panel in self.panels():
            own = slice(left, left + _PANEL_WIDTH)
            product[left:] += np.einsum("ij,j->i", panel, vector[own])
            product[own] += np.einsum("ij,i->j", panel, vector[left:])
        return product

    def times_block(self, vectors: Array) -> Array:
        """The same for (m, k) vectors."""
        product = -self.diagonal[:, None] * vectors
        for left, panel in self.panels():
            own = slice(left, left + _PANEL_WIDTH)
            product[left:] += panel @ vectors[own]
            product[own] += panel.T @ vectors[left:]
        return product

    def trace_with(self, other: "Triangle | Array") -> float:
        """tr(AB). B may also be an unpacked lower triangle."""
        if isinstance(other, Triangle):
            panels, diagonal = other._panels, other.diagonal
        else:
            panels = [other[left:, left : left + _PANEL_WIDTH] for left, _ in self.panels()]
            diagonal = other.diagonal()
        lower = sum(np.einsum("ij,ij", a, b) for a, b in zip(self._panels, panels, strict=True))
        return float(2 * lower - self.diagonal @ diagonal)

    def cube_trace(self, dtype: type = np.float64) -> float:
        """tr(A³) = 2 tr(L³) + 6 tr(LᵀL L), with A = L + Lᵀ. That is a third of the work of A²."""
        half = self.unpacked(dtype)
        np.fill_diagonal(half, self.diagonal / 2)
        if self.size <= _PANEL_WIDTH:
            # OpenBLAS's lauum wakes its threads at any size, which would be most of a small fit.
            product = add_outer(np.zeros_like(half), half.T, 1.0)
        else:
            product, _ = lapack.get_lapack_funcs("lauum", (half,))(half, lower=1, overwrite_c=1)
        return float((self.diagonal**3).sum()) / 4 + 3 * self.trace_with(product)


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
