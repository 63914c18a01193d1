"""An outcome and the components' kernels, in the space where those kernels live.

Parameters come in the order (σ², τ²₁, τ²₂, ...), and each kernel has mean eigenvalue 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from hdvar._support.typing import Array
from hdvar.design.triangle import Triangle


@dataclass(frozen=True)
class KernelSpace:
    names: list[str]
    kernels: list[Triangle]  # of trace 1
    y: Array
    n: int
    basis: Array  # of the dimensions that were projected out, which the space still has
    null_count: int  # dimensions outside the space, where there is only noise
    null_energy: float

    def only(self, chosen: Array) -> "KernelSpace":
        kept = np.flatnonzero(chosen)
        return replace(
            self, names=[self.names[k] for k in kept], kernels=[self.kernels[k] for k in kept]
        )

    def images(self, vector: Array) -> Array:
        """Each kernel times the vector, as rows. The identity comes first."""
        return np.array([vector, *(self.n * kernel.times(vector) for kernel in self.kernels)])

    def products(self) -> Array:
        """tr(KₖKₗ)."""
        products = np.full((len(self.kernels) + 1,) * 2, float(self.n))
        products[1:, 1:] = self.n**2 * _inner_products(self.kernels)
        return products

    def cholesky(self, theta: Array) -> Array | None:
        """Of the covariance of y. The dimensions projected out get variance σ² + 1."""
        lower = np.zeros((len(self.y),) * 2, order="F")
        np.fill_diagonal(lower, theta[0])
        for variance, kernel in zip(theta[1:], self.kernels, strict=True):
            if variance:
                kernel.add_to(lower, variance * self.n)
        if self.basis.size:
            lower = blas.dsyrk(1.0, self.basis, 1.0, lower, lower=1, overwrite_c=1)
        factor, failed = lapack.dpotrf(lower, lower=1, overwrite_a=1)
        return None if failed else factor

    def projection(self) -> Array:
        """The lower triangle of the identity on the dimensions that are left."""
        lower = np.eye(len(self.y), order="F")
        if self.basis.size:
            lower = blas.dsyrk(-1.0, self.basis, 1.0, lower, lower=1, overwrite_c=1)
        return lower

    def sandwiched(self, theta: Array, inverse: bool) -> tuple[Array, Array]:
        """tr(KₖVKₗV) and tr(KₖV), or the same with V⁻¹."""
        count, factor, transformed = len(theta), self.cholesky(theta), []
        # V is the sum of the θₖKₖ, so with V⁻¹ one kernel's part follows from the others'.
        implied = int(theta.argmax()) if inverse else count
        direct = np.flatnonzero(np.arange(count) != implied)
        for k in direct.tolist():
            lower = self.kernels[k - 1].unpacked() if k else self.projection()
            lower, _ = lapack.dsygst(lower, factor, 1 if inverse else 2, lower=1, overwrite_a=1)
            transformed.append(Triangle(lower))
        products, traces = np.zeros((count, count)), np.zeros(count)
        scales = np.where(direct == 0, 1.0, self.n)
        products[np.ix_(direct, direct)] = _inner_products(transformed) * np.outer(scales, scales)
        traces[direct] = scales * [each.diagonal.sum() for each in transformed]
        if implied:
            noise = 1 / theta[0] if inverse else theta[0]
            products[0, 0] += self.null_count * noise**2
            traces[0] += self.null_count * noise
        if inverse:
            products[implied] = products[:, implied] = (traces - products @ theta) / theta[implied]
            traces[implied] = (self.n - traces @ theta) / theta[implied]
            products[implied, implied] = (traces[implied] - products[implied] @ theta) / theta[
                implied
            ]
        return products, traces


def _inner_products(matrices: list[Triangle]) -> Array:
    products = np.zeros((len(matrices),) * 2)
    for k, first in enumerate(matrices):
        for j, second in enumerate(matrices[: k + 1]):
            products[k, j] = products[j, k] = first.trace_with(second)
    return products
