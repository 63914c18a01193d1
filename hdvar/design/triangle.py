"""A lower triangle, kept in half the room of its matrix."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from hdvar._support.typing import Array

_PANEL_WIDTH = 128


def add_outer(lower: Array, strip: Array, weight: float) -> Array:
    """Add weight S Sᵀ to a lower triangle, in place and in its own precision."""
    syrk = blas.ssyrk if lower.dtype == np.float32 else blas.dsyrk
    transpose = not strip.flags.f_contiguous
    operand = strip.T if transpose else strip
    return syrk(weight, operand, 1.0, lower, trans=transpose, lower=1, overwrite_c=1)


class Triangle:
    """LAPACK overwrites its input, read-only or not, so it is only ever given copies."""

    def __init__(self, matrix: Array) -> None:
        self.size = len(matrix)
        self._panels = [
            matrix[left:, left : left + _PANEL_WIDTH].copy(order="F")
            for left in range(0, self.size, _PANEL_WIDTH)
        ]
        for panel in self._panels:
            panel.flags.writeable = False
        self.diagonal = np.diag(matrix).copy()

    def panels(self) -> Iterator[tuple[int, Array]]:
        """Each block of columns from the diagonal down, with the number of its first."""
        return zip(range(0, self.size, _PANEL_WIDTH), self._panels, strict=True)

    def unpacked(self, dtype: type = np.float64) -> Array:
        """A new matrix in Fortran order, which the caller may overwrite."""
        matrix: Array = np.zeros((self.size, self.size), dtype, order="F")
        for left, panel in self.panels():
            matrix[left:, left : left + _PANEL_WIDTH] = panel
        return matrix

    def add_to(self, lower: Array, weight: float) -> None:
        for left, panel in self.panels():
            lower[left:, left : left + _PANEL_WIDTH] += weight * panel

    def times(self, vector: Array) -> Array:
        """As the symmetric matrix that it is half of."""
        product = -self.diagonal * vector
        for left, panel in self.panels():
            own = slice(left, left + _PANEL_WIDTH)
            product[left:] += np.einsum("ij,j->i", panel, vector[own])
            product[own] += np.einsum("ij,i->j", panel, vector[left:])
        return product

    def trace_with(self, other: "Triangle") -> float:
        """tr(AB), for the symmetric matrices that these are halves of."""
        lower = sum(
            np.einsum("ij,ij", a, b) for a, b in zip(self._panels, other._panels, strict=True)
        )
        return float(2 * lower - self.diagonal @ other.diagonal)

    def inner(self, matrix: Array) -> float:
        """The sum of the entries' products with those of `matrix`."""
        return sum(
            float(np.einsum("ij,ij", panel, matrix[left:, left : left + _PANEL_WIDTH]))
            for left, panel in self.panels()
        )
