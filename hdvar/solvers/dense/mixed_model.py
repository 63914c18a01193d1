"""The model y ~ N(0, V), with V = θ₀I + θ₁K₁ + θ₂K₂ + ... and dense kernels.

So θ = (σ², τ₁², τ₂², ...). Each Kₖ has mean eigenvalue 1, and K₀ = I. The kernels live in a space
no larger than the Gram matrix: that of the rows when X is wide, and that of its left singular
vectors when it is tall.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from hdvar._support.caching import cached
from hdvar._support.numerics import Array
from hdvar.problem.problem import Design, Problem
from hdvar.solvers.dense import eigen, gram
from hdvar.solvers.dense.leave_one_out import HatMatrix
from hdvar.solvers.dense.triangle import Triangle, add_outer, symmetric, weighted_sum
from hdvar.solvers.likelihood import Evaluation
from hdvar.solvers.statistics import KernelMoments, Spectrum

Cholesky = tuple[Array, Array]  # the factor of V, and V⁻¹y


def kernels(design: Design) -> list[Triangle]:
    """Each component's kernel Kₖ, over n."""
    return gram.row_kernels(design) if design.wide else _rotated_kernels(design)


@cached
def _rotated_kernels(design: Design) -> list[Triangle]:
    """UᵀXₖXₖᵀU over its trace, where U holds the left singular vectors of a tall X."""
    gram.require_room(design.width, gram.matrices_for_components(design.kernel_count))
    rotated = _rotated_columns(design)
    rotated_kernels = []
    for component in range(design.kernel_count):
        lower = blas.dsyrk(1.0, rotated[:, design.component_of == component], lower=1)
        rotated_kernels.append(Triangle(lower / np.trace(lower)))
    return rotated_kernels


def _rotated_columns(design: Design) -> Array:
    """UᵀX, of shape (rank, d)."""
    decomposition = eigen.decomposition(design)
    positive = decomposition.values > 0
    return (
        eigen.eigenvectors(design)[:, positive]
        * np.sqrt(decomposition.values[positive] * decomposition.trace)
    ).T


@cached
def kernel_products(design: Design) -> Array:
    """tr(KₖKₗ), of shape (k + 1, k + 1)."""
    products = np.full((design.kernel_count + 1,) * 2, float(design.n))
    products[1:, 1:] = design.n**2 * _trace_products(kernels(design))
    return products


@dataclass(frozen=True)
class QuadraticForm:
    """yᵀDy, where D is a multiple of I outside the kernels' space."""

    inside: Triangle
    outside: float
    dtype: type = np.float64  # that has as many digits as D does

    def __sub__(self, other: "QuadraticForm") -> "QuadraticForm":
        inside = Triangle(weighted_sum([1, -1], [self.inside, other.inside]))
        dtype = np.float32 if np.float32 in (self.dtype, other.dtype) else np.float64
        return QuadraticForm(inside, self.outside - other.outside, dtype)


@dataclass(frozen=True)
class MixedModel:
    kernels: list[Triangle]  # Kₖ/n
    products: Array  # tr(KₖKₗ)
    y: Array  # in the kernels' space
    n: int
    basis: Array  # of the fixed effects, whose dimensions that space still has
    null_count: int = 0  # dimensions outside the space, where there is only noise
    null_squares: float = 0.0  # the squared length of y there
    tolerance: float = 1e-9  # a gain in deviance that a search need not pursue

    @classmethod
    def of_rows(cls, design: Design, y: Array) -> "MixedModel":
        """The model of a wide X, in the space of the rows."""
        return cls(kernels(design), kernel_products(design), y, design.n, design.fixed.basis)

    @classmethod
    def of_columns(cls, design: Design, coordinates: Array, spectrum: Spectrum) -> "MixedModel":
        """The model of a tall X, for an outcome's `eigen.coordinates`."""
        decomposition = eigen.decomposition(design)
        null_count = spectrum.null_count
        positive = decomposition.values > 0
        y = coordinates[positive] / np.sqrt(decomposition.values[positive] * decomposition.trace)
        rest = float(spectrum.squares[0]) if null_count else 0.0
        basis = np.empty((len(y), 0))
        return cls(kernels(design), kernel_products(design), y, design.n, basis, null_count, rest)

    def only(self, chosen: Array) -> "MixedModel":
        """The model with only the components that the mask `chosen` picks."""
        kept = np.append(True, chosen)
        chosen_kernels = [self.kernels[k] for k in np.flatnonzero(chosen)]
        return replace(self, kernels=chosen_kernels, products=self.products[np.ix_(kept, kept)])

    def moments(self) -> KernelMoments:
        """Both sides of the moment equations, tr(KₖKₗ) and yᵀKₖy."""
        forms = np.einsum("ki,i->k", self._images(self.y)[1:], self.y)
        return KernelMoments(self.products, np.append(float(self.n), forms))

    def evaluate(self, theta: Array) -> Evaluation[Cholesky] | None:
        """The deviance log|V| + yᵀV⁻¹y, or None if V is not positive definite."""
        if (factor := self._cholesky(theta)) is None:
            return None
        solved = lapack.dpotrs(factor, self.y, lower=1)[0]
        inside = 2 * np.log(np.diag(factor)).sum() - self.basis.shape[1] * np.log1p(theta[0])
        quadratic = float(np.einsum("i,i", self.y, solved) + self.null_squares / theta[0])
        deviance = float(inside + self.null_count * np.log(theta[0]) + quadratic)
        return Evaluation(theta, deviance, quadratic, (factor, solved))

    def derivatives(self, at: Evaluation[Cholesky]) -> tuple[Array, Array]:
        """The deviance's gradient tr(V⁻¹Kₖ) - uᵀKₖu, and the average information uᵀKₖV⁻¹Kₗu.

        Here u = V⁻¹y. The Cholesky factor in `at` is overwritten.
        """
        cholesky, solved = at.factored
        sigma2 = at.theta[0]
        images = self._images(solved)
        inverse = lapack.dpotri(cholesky, lower=1, overwrite_c=1)[0]
        noise = np.trace(inverse) - self.basis.shape[1] / (1 + sigma2) + self.null_count / sigma2
        traces = [self.n * kernel.trace_with(inverse) for kernel in self.kernels]
        gradient = np.array([noise, *traces]) - np.einsum("ki,i->k", images, solved)
        information = np.einsum("ki,il->kl", images, blas.dsymm(1.0, inverse, images.T, lower=1))
        gradient[0] -= self.null_squares / sigma2**2
        information[0, 0] += self.null_squares / sigma2**3
        return gradient, information

    def sandwich(self, theta: Array) -> Array:
        """tr(KₖVKₗV), which is half the covariance of yᵀKₖy and yᵀKₗy."""
        products, _ = self._transformed(theta, np.arange(len(theta)), inverse=False)
        products[0, 0] += self.null_count * theta[0] ** 2
        return products

    def information(self, theta: Array) -> Array:
        """tr(KₖV⁻¹KₗV⁻¹), which is twice the expected information."""
        # V is the sum of the θₖKₖ, so one kernel's part follows from the others'.
        last = int(theta.argmax())
        products, traces = self._transformed(theta, np.delete(np.arange(len(theta)), last), True)
        if last:
            products[0, 0] += self.null_count / theta[0] ** 2
            traces[0] += self.null_count / theta[0]
        products[last] = products[:, last] = (traces - products @ theta) / theta[last]
        traces[last] = (self.n - traces @ theta) / theta[last]
        products[last, last] = (traces[last] - products[last] @ theta) / theta[last]
        return products

    def mean_square(self) -> QuadraticForm:
        """The quadratic form yᵀy/n."""
        return QuadraticForm(Triangle(self._projection() / self.n), 1 / self.n)

    def weighted_squares(self, part: Problem, spectrum: Spectrum, weights: Array) -> QuadraticForm:
        """Σwz² as a form in y, with D = Σwuuᵀ, for the spectrum of a reweighted `part`."""
        mixture = part.design.mixture
        hat = HatMatrix(part)
        assert mixture is not None
        outside = float(weights[0]) if spectrum.null_count else 0.0
        inside = np.repeat(weights, spectrum.counts * (spectrum.eigenvalues > 0)) - outside
        if not mixture.whole.wide:
            columns = _rotated_columns(mixture.whole)[:, mixture.positions] * mixture.factors
            vectors = columns @ hat.vectors / hat.lengths
        elif part.design.wide:
            vectors = hat.vectors[:, -len(inside) :]
        else:
            vectors = hat.left_vectors(np.arange(len(self.y)))
        # BLAS adds SSᵀ with one sign at a time, and the weights change sign only a few times.
        dtype = np.float32 if eigen.decomposition(part.design).single else np.float64
        lower: Array = self._projection(outside).astype(dtype, copy=False)
        changes = np.flatnonzero(np.diff(inside > 0)) + 1
        for start, stop in pairwise([0, *changes, len(inside)]):
            roots = np.sqrt(np.abs(inside[start:stop]))
            scaled = np.multiply(vectors[:, start:stop], roots, dtype=dtype)
            lower = add_outer(lower, scaled, 1.0 if inside[start] > 0 else -1.0)
        return QuadraticForm(Triangle(lower), outside, dtype)

    def variance_of(self, form: QuadraticForm, theta: Array) -> float:
        """Var yᵀDy = 2 tr((DV)²)."""
        lower = form.inside.unpacked(form.dtype)
        product = Triangle(_congruent(lower, self._cholesky(theta, form.dtype), False))
        return 2 * float(
            product.trace_with(product) + self.null_count * (form.outside * theta[0]) ** 2
        )

    def root(self, components: Array) -> Array:
        """Columns whose kernel is the sum of those components', up to a factor."""
        lower = weighted_sum(np.ones(len(components)), [self.kernels[k] for k in components])
        root, pivots, rank, _ = lapack.dpstrf(lower, 1e-12 * lower.diagonal().max(), lower=1)
        return np.tril(root)[np.argsort(pivots), :rank]

    def squared_trace(self, form: QuadraticForm, component: int) -> float:
        """The trace tr(DKₖDKₖ), for a form's D and one component's kernel."""
        kernel = symmetric(self.kernels[component].unpacked(form.dtype)).T
        symm = blas.get_blas_funcs("symm", (kernel,))
        product = symm(self.n, form.inside.unpacked(form.dtype), kernel, lower=1)
        return float(np.einsum("ij,ji", product, product, dtype=np.float64))

    def _images(self, vector: Array) -> Array:
        """Kₖv for each k, as rows."""
        return np.array([vector, *(self.n * kernel.times(vector) for kernel in self.kernels)])

    def _cholesky(self, theta: Array, dtype: type = np.float64) -> Array | None:
        """The Cholesky factor of V. The fixed effects' dimensions get the variance σ² + 1."""
        lower = weighted_sum(theta[1:] * self.n, self.kernels)
        lower[np.diag_indices(len(lower))] += theta[0]
        if self.basis.size:
            lower = add_outer(lower, self.basis, 1.0)
        if dtype is np.float32:
            factor, failed = lapack.spotrf(lower, lower=1, clean=0)
            if not failed:
                return factor
        factor, failed = lapack.dpotrf(lower, lower=1, overwrite_a=1, clean=0)
        return None if failed else factor

    def _projection(self, scale: float = 1.0) -> Array:
        """The lower triangle of scale (I - QQᵀ), which is K₀ in this space."""
        lower = np.zeros((len(self.y),) * 2, order="F")
        np.fill_diagonal(lower, scale)
        return add_outer(lower, self.basis, -scale) if self.basis.size else lower

    def _transformed(self, theta: Array, wanted: Array, inverse: bool) -> tuple[Array, Array]:
        """tr(KₖVKₗV) and tr(KₖV) inside the space, or the same with V⁻¹. Others are left 0."""
        factor = self._cholesky(theta)
        count = len(theta)
        unpacked = (self.kernels[k - 1].unpacked() if k else self._projection() for k in wanted)
        matrices = [Triangle(_congruent(lower, factor, inverse)) for lower in unpacked]
        products = np.zeros((count, count))
        traces = np.zeros(count)
        scales = np.where(wanted == 0, 1.0, self.n)
        products[np.ix_(wanted, wanted)] = _trace_products(matrices) * np.outer(scales, scales)
        traces[wanted] = scales * [each.diagonal.sum() for each in matrices]
        return products, traces


def _congruent(lower: Array, factor: Array | None, inverse: bool) -> Array:
    """LᵀAL, or L⁻¹AL⁻ᵀ, for a Cholesky factor L. The lower triangle of A is overwritten."""
    sygst = lapack.ssygst if lower.dtype == np.float32 else lapack.dsygst
    return sygst(lower, factor, 1 if inverse else 2, lower=1, overwrite_a=1)[0]


def _trace_products(matrices: list[Triangle]) -> Array:
    """tr(AₖAₗ) for every pair."""
    products = np.zeros((len(matrices),) * 2)
    for k, first in enumerate(matrices):
        for j, second in enumerate(matrices[: k + 1]):
            products[k, j] = products[j, k] = first.trace_with(second)
    return products
