"""The restricted likelihood and least squares, from Henderson's equations and in their notation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from hdvar._support.numerics import Array
from hdvar.problem.problem import Design
from hdvar.solvers.henderson.equations import Equations, cross_products
from hdvar.solvers.likelihood import Evaluation
from hdvar.solvers.statistics import KernelMoments, LeastSquares

_REDUNDANT_BELOW = 1e-9  # the share of a column's squared length that the others leave

Solved = tuple[Equations, Array]  # the equations at θ, and σ²XᵀV⁻¹y


@dataclass(frozen=True)
class HendersonModel:
    """The likelihood of a MixedModel, in the same terms, with no kernel ever formed."""

    design: Design
    cross: Array  # Xᵀy

    tolerance = 1e-9

    @property
    def n(self) -> int:
        return self.design.n

    @property
    def products(self) -> Array:
        """tr(KₖKₗ), of shape (k + 1, k + 1)."""
        return self.design.cached("henderson products", self._products)

    def _products(self) -> Array:
        """Compute tr(KₖKₗ), which is the information at V = I."""
        return self.information(np.eye(self.design.kernel_count + 1)[0])

    @cached_property
    def _factors(self) -> Array:
        """The factor that takes each XₖXₖᵀ to its kernel Kₖ."""
        return self.n / np.bincount(self.design.component_of, self.design.scan.squares)

    def equations(self, theta: Array) -> Equations:
        """The equations at γ = θₖ/σ², for the columns of each Xₖ."""
        ratios = (theta[1:] / theta[0] * self._factors)[self.design.component_of]
        return Equations(cross_products(self.design), ratios)

    def moments(self) -> KernelMoments:
        """Both sides of the moment equations, tr(KₖKₗ) and yᵀKₖy."""
        return KernelMoments(self.products, np.append(float(self.n), self._forms(self.cross)))

    def _forms(self, cross: Array) -> Array:
        """vᵀKₖv for each component, from Xᵀv."""
        return np.bincount(self.design.component_of, cross**2) * self._factors

    def evaluate(self, theta: Array) -> Evaluation[Solved] | None:
        """The deviance log|V| + yᵀV⁻¹y, or None if rounding leaves nothing of it."""
        equations = self.equations(theta)
        if not equations.is_definite:
            return None
        blup, images = (each[:, 0] for each in equations.solve(self.cross[:, None]))
        if not (quadratic := (self.n - self.cross @ blup) / theta[0]) > 0:
            return None
        deviance = self.n * np.log(theta[0]) + equations.log_det + quadratic
        return Evaluation(theta, float(deviance), float(quadratic), (equations, images))

    def derivatives(self, at: Evaluation[Solved]) -> tuple[Array, Array]:
        """The gradient tr(V⁻¹Kₖ) - uᵀKₖu, and the average information uᵀKₖV⁻¹Kₗu, for u = V⁻¹y."""
        equations, images = at.factored
        x = equations.x
        theta = at.theta
        of_column = self.design.component_of
        solved = images / theta[0]
        forms = _with_noise(self._forms(solved), at.quadratic, theta)
        traces = _with_noise(equations.diagonal() * self._factors / theta[0], self.n, theta)
        # Kₖu = X vectors[:, k].
        vectors = np.eye(len(theta) - 1)[of_column] * (solved * self._factors[of_column])[:, None]
        images = equations.solve(x.gram_times(vectors))[1]
        return traces - forms, _bordered(vectors.T @ images / theta[0], forms, theta)

    def information(self, theta: Array) -> Array:
        """tr(KₖV⁻¹KₗV⁻¹), which is twice the expected information."""
        equations = self.equations(theta)
        factors = self._factors / theta[0]
        traces = _with_noise(equations.diagonal() * factors, self.n, theta)
        return _bordered(equations.squares() * np.outer(factors, factors), traces, theta)

    def least_squares(self) -> LeastSquares:
        """Fit within the levels of Z, by a pivoted Cholesky factor of M's limit as γ₁ grows."""
        x = cross_products(self.design)
        own = self.cross[x.levels]
        rss = self.n - own @ (own / x.counts)
        rank = len(own) - self.design.fixed.basis.shape[1]
        if len(x.within):
            lengths = np.sqrt(np.diag(x.within))
            reduced = (x.within - x.weighted(1 / x.counts)) / lengths / lengths[:, None]
            right = -(x.between.T @ (own / x.counts))
            right[: len(x.others)] += self.cross[x.others]
            if reduced.diagonal().max() > _REDUNDANT_BELOW:
                factor, pivots, kept, _ = lapack.dpstrf(reduced, tol=_REDUNDANT_BELOW, lower=1)
                right = (right / lengths)[pivots[:kept] - 1]
                explained = blas.dtrsv(factor[:kept, :kept], right, lower=1)
                rss = rss - explained @ explained
                rank = rank + kept
        return LeastSquares(self.n, int(rank), max(float(rss), 0.0))


def _with_noise(values: Array, total: float, theta: Array) -> Array:
    """Put the entry for K₀ = I first. As V = ΣθₖKₖ, it follows from Σθₖ valuesₖ = total."""
    return np.append((total - theta[1:] @ values) / theta[0], values)


def _bordered(matrix: Array, totals: Array, theta: Array) -> Array:
    """Add the row and column for K₀ to a symmetric matrix, from the totals of its columns."""
    columns = np.array([_with_noise(*each, theta) for each in zip(matrix, totals[1:], strict=True)])
    return np.vstack([_with_noise(columns[:, 0], totals[0], theta), columns])
