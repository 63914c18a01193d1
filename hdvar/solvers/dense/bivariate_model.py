"""Two outcomes with several kernels: Var(y₁, y₂) = V = ΣGₖ ⊗ Kₖ, for symmetric 2 × 2 matrices Gₖ.

G₀ is the noise's, with K₀ = I. The parameters θ are the entries (first, both, second) of each Gₖ.
"""

import numpy as np
from scipy.linalg import lapack

from hdvar._support import memory
from hdvar._support.numerics import Array
from hdvar.solvers.dense.mixed_model import Cholesky, MixedModel
from hdvar.solvers.dense.triangle import symmetric
from hdvar.solvers.likelihood import Evaluation

# Where those three entries stand in the matrix.
ENTRY_ROWS = np.array([0, 0, 1])
ENTRY_COLUMNS = np.array([0, 1, 1])
# The derivative of a symmetric 2 × 2 matrix with respect to each of its entries.
ENTRIES = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]], dtype=float)


def matrices_of(theta: Array) -> Array:
    """The (k + 1, 2, 2) matrices that have these entries."""
    return np.tensordot(theta.reshape(-1, 3), ENTRIES, 1)


class BivariateModel:
    """The likelihood, in the space of a MixedModel's kernels. Outside it there is only noise."""

    tolerance = 1e-8

    def __init__(self, first: MixedModel, second: MixedModel, cross: float) -> None:
        """Set up the likelihood of two outcomes, whose inner product y₁ᵀy₂ is `cross`."""
        self.y = np.array([first.y, second.y])
        self.n = first.n
        self.products = first.products
        self.size = len(first.y)
        self.null_count = first.null_count
        count = len(first.products)
        memory.require(
            8 * self.size**2 * (5 * count + 12),
            f"Correlating two outcomes by component, in {self.size:,} dimensions",
            "Use fewer rows, or build the model without components.",
        )
        self._fixed = first.basis @ first.basis.T
        self.kernels = np.array(
            [np.eye(self.size) - self._fixed, *(self.n * k.symmetric() for k in first.kernels)]
        )
        both = (cross - first.y @ second.y) * bool(self.null_count)
        self._null_scatter = np.array([[first.null_squares, both], [both, second.null_squares]])

    def quadratic_forms(self) -> Array:
        """YᵀKₖY, of shape (k + 1, 2, 2)."""
        forms = self.y @ self.kernels @ self.y.T
        forms[0] += self._null_scatter
        return forms

    def _blocks(self, matrices: Array) -> Array:
        """V, of shape (2, size, 2, size)."""
        return np.tensordot(matrices, self.kernels, (0, 0)).transpose(0, 2, 1, 3).copy()

    def evaluate(self, theta: Array) -> Evaluation[Cholesky] | None:
        """The deviance log|V| + yᵀV⁻¹y, or None if V is not positive definite."""
        matrices = matrices_of(theta)
        blocks = self._blocks(matrices)
        for a in (0, 1):
            blocks[a, :, a] += self._fixed  # whose dimensions get the variance 1
        factor, failed = lapack.dpotrf(blocks.reshape(2 * self.size, -1).T, lower=1, overwrite_a=1)
        sign, log_det = np.linalg.slogdet(matrices[0])
        if failed or (self.null_count and sign <= 0):
            return None
        solved = lapack.dpotrs(factor, self.y.ravel(), lower=1)[0]
        log_det = 2 * np.log(np.diag(factor)).sum() + (
            self.null_count and self.null_count * log_det
        )
        quadratic = self.y.ravel() @ solved + np.sum(self._null(matrices) * self._null_scatter)
        factored = factor, solved.reshape(2, -1)
        return Evaluation(theta, float(log_det + quadratic), float(quadratic), factored)

    def _null(self, matrices: Array) -> Array:
        """G₀⁻¹, if there is a space where it is V⁻¹."""
        return np.linalg.inv(matrices[0]) if self.null_count else np.zeros((2, 2))

    def _inverse(self, at: Evaluation[Cholesky]) -> Array:
        """V⁻¹, of shape (2, size, 2, size)."""
        lower = lapack.dpotri(at.factored[0], lower=1)[0]
        return symmetric(lower).reshape(2, self.size, 2, self.size)

    def derivatives(self, at: Evaluation[Cholesky]) -> tuple[Array, Array]:
        """The gradient tr(V⁻¹Vᵢ) - uᵀVᵢu, and the average information uᵀVᵢV⁻¹Vⱼu, for u = V⁻¹y."""
        inverse = self._inverse(at)
        null = self._null(matrices_of(at.theta))
        solved = at.factored[1]
        images = solved @ self.kernels
        outside = null @ self._null_scatter @ null
        slopes = np.tensordot(self.kernels, inverse, ((1, 2), (1, 3))) - images @ solved.T
        slopes[0] += self.null_count * null - outside
        vectors = np.einsum("eab,kbi->keai", ENTRIES, images).reshape(-1, 2 * self.size)
        information = vectors @ inverse.reshape(2 * self.size, -1) @ vectors.T
        information[:3, :3] += _traces(null, outside)
        return np.einsum("eab,kab->ke", ENTRIES, slopes).ravel(), information

    def information(self, at: Evaluation[Cholesky]) -> Array:
        """tr(VᵢV⁻¹VⱼV⁻¹), which is twice the expected information."""
        return self._trace_products(self._inverse(at), self._null(matrices_of(at.theta)))

    def sandwich(self, matrices: Array) -> Array:
        """tr(VᵢVVⱼV), which is half the covariance of yᵀVᵢy and yᵀVⱼy."""
        return self._trace_products(self._blocks(matrices), matrices[0])

    def _trace_products(self, blocks: Array, outside: Array) -> Array:
        """tr(VᵢAVⱼA), for the A that has these blocks, and is `outside` ⊗ I in the null space."""
        count = len(self.kernels)
        size = self.size
        images = np.empty((count, 2, 2, size, size))
        for k, a, b in np.ndindex(count, 2, 2):
            images[k, a, b] = self.kernels[k] @ blocks[a, :, b]
        flat = images.reshape(4 * count, -1)
        traces = np.array([flat @ each.T.ravel() for each in images.reshape(-1, size, size)])
        traces = traces.reshape(count, 2, 2, count, 2, 2)
        products = np.einsum("eab,fcd,kbclda->kelf", ENTRIES, ENTRIES, traces).reshape(
            3 * count, -1
        )
        products[:3, :3] += self.null_count * _traces(outside, outside)
        return products


def _traces(first: Array, second: Array) -> Array:
    """tr(EᵢAEⱼB) for the three ENTRIES, and 2 × 2 matrices A and B."""
    return np.einsum("eab,bc,fcd,da->ef", ENTRIES, first, ENTRIES, second)
