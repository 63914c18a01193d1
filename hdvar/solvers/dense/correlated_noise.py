"""The restricted likelihood of y ~ N(0, σ²V), with V = R + s₁K₁ + s₂K₂ + ..., for any R.

Each Kₖ has mean eigenvalue 1, and sₖ = τₖ²/σ². With P the inverse of V once the fixed effects Q
are projected out, and σ² at its best value yᵀPy/n, the deviance is

    log|V| + log|QᵀV⁻¹Q| + n log(yᵀPy/n).

It is 0 for R = I and s = 0. V is factored whole if X is wide, and otherwise R is taken out by
whitening and the kernels by the Woodbury identity, so that no matrix is rows × rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from hdvar._support.numerics import EPSILON, Array
from hdvar.problem import passes
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.problem import Design
from hdvar.solvers.dense import gram
from hdvar.solvers.dense.triangle import add_outer, weighted_sum

_LONG, _VERY_TALL = 2000, 20
_REMEMBERED = 6  # a point of the search, and its neighbours in each parameter of R


class CorrelatedModel(ABC):
    is_long = False  # whether there are so many rows for each predictor that residuals are noise
    tolerance = 0.0  # a slope of the deviance, by standard error, that a search need not pursue
    inflation = 1.0  # of the variances of what maximizes it, if it is only approximate

    def __init__(self, design: Design, y: Array) -> None:
        self.y, self.n, self.basis = y, design.n, design.fixed.basis

    @abstractmethod
    def deviance(self, corr: NoiseCorr, snrs: Array) -> float:
        """As above. It is infinite where rounding leaves V no longer positive definite."""

    @abstractmethod
    def precision(self, corr: NoiseCorr, snrs: Array) -> Callable[[Array], Array]:
        """A function that multiplies (rows, k) vectors by P."""

    @abstractmethod
    def kernels_times(self, vector: Array) -> list[Array]:
        """Kₖv for each k."""

    def deviance_without_signal(self, corr: NoiseCorr, y: Array) -> float:
        """At s = 0, for any outcome. It needs nothing of X."""
        white = corr.whiten(np.column_stack([self.basis, y]))
        return corr.log_det + self._profiled(white.T @ white)

    def _profiled(self, products: Array) -> float:
        """log|AᵀA| + n log(RSS/n), from the lower triangle of [A y]ᵀ[A y]."""
        factor, failed = lapack.dpotrf(products, lower=1)
        if failed:
            return np.inf
        logs = 2 * np.log(np.diag(factor))
        return float(logs[:-1].sum() + self.n * (logs[-1] - np.log(self.n)))


def correlated_model(design: Design, y: Array) -> CorrelatedModel:
    """The form whose factorization costs less."""
    rows, columns = design.scan.table.shape
    return _ByRows(design, y) if rows <= 1.5 * columns else _ByColumns(design, y)


class _ByRows(CorrelatedModel):
    def __init__(self, design: Design, y: Array) -> None:
        super().__init__(design, y)
        gram.require_room(len(y), 3 + design.kernel_count / 2)
        gram.warn_if_slow(design)
        is_gram = design.wide and design.kernel_count == 1
        self.kernels = [gram.gram(design).lower] if is_gram else gram.row_kernels(design)

    def _cholesky(self, corr: NoiseCorr, snrs: Array) -> Array | None:
        """Of V."""
        lower = weighted_sum(snrs * self.n, self.kernels)
        lower += corr.dense()
        factor, failed = lapack.dpotrf(lower, lower=1, overwrite_a=1, clean=0)
        return None if failed else factor

    def deviance(self, corr: NoiseCorr, snrs: Array) -> float:
        if (factor := self._cholesky(corr, snrs)) is None:
            return np.inf
        white = blas.dtrsm(1.0, factor, np.column_stack([self.basis, self.y]), lower=1)
        products = blas.dsyrk(1.0, white, trans=1, lower=1)
        return float(2 * np.log(np.diag(factor)).sum()) + self._profiled(products)

    def precision(self, corr: NoiseCorr, snrs: Array) -> Callable[[Array], Array]:
        factor = self._cholesky(corr, snrs)
        basis = np.linalg.qr(blas.dtrsm(1.0, factor, self.basis, lower=1))[0]

        def times(vectors: Array) -> Array:
            white = project_out(basis, blas.dtrsm(1.0, factor, vectors, lower=1))
            return blas.dtrsm(1.0, factor, white, lower=1, trans_a=1)

        return times

    def kernels_times(self, vector: Array) -> list[Array]:
        return [self.n * kernel.times(vector) for kernel in self.kernels]


class _ByColumns(CorrelatedModel):
    """With A = W[Q, X√s], P = Wᵀ{I - A(AᵀA + J)⁻¹Aᵀ}W, where J is 0 for Q and I for X."""

    def __init__(self, design: Design, y: Array) -> None:
        super().__init__(design, y)
        passes.require_whole_columns(design.scan, copies=5)
        self.component_of = design.component_of
        x = project_out(self.basis, passes.load(design.scan))
        x *= np.sqrt(design.kernel_count / design.total_variance)
        self.columns = np.column_stack([self.basis, x, y])
        self.is_long = len(y) > max(_LONG, _VERY_TALL * x.shape[1])
        self.predictors = slice(self.basis.shape[1], -1)
        self._products: dict[NoiseCorr, Array] = {}

    def _penalized(self, corr: NoiseCorr, snrs: Array) -> tuple[Array, Array]:
        """The lower triangle of [A Wy]ᵀ[A Wy] + J, and the factors √s of its columns."""
        if corr not in self._products:
            self._products = dict(list(self._products.items())[1 - _REMEMBERED :])
            total = np.zeros((self.columns.shape[1],) * 2, order="F")
            self._products[corr] = add_outer(total, corr.whiten(self.columns).T, 1.0)
        roots = np.ones(self.columns.shape[1])
        roots[self.predictors] = np.sqrt(snrs)[self.component_of]
        products = self._products[corr] * roots * roots[:, None]
        penalized = np.arange(len(roots))[self.predictors]
        products[penalized, penalized] += 1
        # A perfect fit would leave the last pivot to rounding.
        products[-1, -1] *= 1 + 100 * EPSILON
        return products, roots

    def deviance(self, corr: NoiseCorr, snrs: Array) -> float:
        return corr.log_det + self._profiled(self._penalized(corr, snrs)[0])

    def precision(self, corr: NoiseCorr, snrs: Array) -> Callable[[Array], Array]:
        products, roots = self._penalized(corr, snrs)
        factor = linalg.cho_factor(products[:-1, :-1], lower=True)
        columns = self.columns[:, :-1] * roots[:-1]

        def times(vectors: Array) -> Array:
            fitted = columns @ linalg.cho_solve(factor, columns.T @ corr.solve(vectors))
            return corr.solve(vectors - fitted)

        return times

    def kernels_times(self, vector: Array) -> list[Array]:
        x = self.columns[:, self.predictors]
        cross, components = x.T @ vector, range(self.component_of.max() + 1)
        return [x @ (cross * (self.component_of == k)) for k in components]
