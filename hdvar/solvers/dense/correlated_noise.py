"""The restricted likelihood of y ~ N(0, σ²V), with V = R + s₁K₁ + s₂K₂ + ..., for any R.

Each Kₖ has mean eigenvalue 1, and sₖ = τₖ²/σ². With P the inverse of V once the fixed effects Q
are projected out, and σ² at its best value yᵀPy/n, the deviance is

    log|V| + log|QᵀV⁻¹Q| + n log(yᵀPy/n).

It is 0 for R = I and s = 0. Each form below factors a matrix that is as wide as the rows, the
columns or the groups, whichever is the cheapest.
"""

import copy
from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from hdvar._support.numerics import EPSILON, Array, scipy_matmul
from hdvar.problem import passes
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.noise.dependence import Dependence, powers
from hdvar.problem.problem import Design, Problem
from hdvar.solvers.dense import gram
from hdvar.solvers.dense.leave_one_out import HatMatrix
from hdvar.solvers.dense.triangle import Triangle, add_outer, weighted_sum
from hdvar.solvers.likelihood import LARGE_SAMPLE, LOOSE_TOLERANCE
from hdvar.solvers.route import VERY_TALL
from hdvar.tables.table import BLOCK_ENTRIES

_FEWEST_LONG_ROWS = 2000
_REMEMBERED = 6  # a point of the search, and its neighbours in each parameter of R
_ROUGH_ROWS = 400


class CorrelatedModel:
    """The likelihood with no kernels. Each subclass adds them in its own way."""

    is_long = False  # whether there are so many rows for each predictor that residuals are noise
    inflation = 1.0  # of the variances of what maximizes it, if it is only approximate

    def __init__(self, design: Design, y: Array) -> None:
        self.design = design
        self.y = y
        self.n = design.n
        self.basis = design.fixed.basis
        # A gain in deviance that a search need not pursue.
        self.tolerance = LOOSE_TOLERANCE if self.n > LARGE_SAMPLE else 1e-8

    def deviance(self, corr: NoiseCorr, snrs: Array) -> float:
        """The deviance above, or infinity where rounding leaves V no longer positive definite."""
        white = corr.whiten(np.column_stack([self.basis, self.y]))
        return corr.log_det + self._profiled(white.T @ white)

    def precision(self, corr: NoiseCorr, snrs: Array) -> Callable[[Array], Array]:
        """A function that multiplies (rows, k) vectors by P."""
        basis = np.linalg.qr(corr.whiten(self.basis))[0]
        return lambda vectors: corr.transposed_whiten(project_out(basis, corr.whiten(vectors)))

    def kernels_times(self, vector: Array) -> list[Array]:
        """The product Kₖv with each kernel."""
        return []

    def rough(self) -> "CorrelatedModel":
        """A model that is far quicker, and good enough to find where a search should start."""
        return self

    def _profiled(self, products: Array) -> float:
        """log|AᵀA| + n log(RSS/n), from the lower triangle of [A y]ᵀ[A y]."""
        factor, failed = lapack.dpotrf(products, lower=1)
        if failed:
            return np.inf
        logs = 2 * np.log(factor.diagonal())
        return float(logs[:-1].sum() + self.n * (logs[-1] - np.log(self.n)))


def correlated_model(problem: Problem, place: int, dependence: Dependence) -> CorrelatedModel:
    """The form whose factorization costs the least."""
    design = problem.design
    y = problem.outcomes[place].values
    rows, columns = design.scan.table.shape
    has_few_groups = dependence.time is None and len(dependence.sizes) < design.width / 2
    has_eigenvectors = design.kernel_count == 1 and (design.wide or rows * columns < BLOCK_ENTRIES)
    if has_few_groups and has_eigenvectors and dependence is design.dependence:
        return _ByGroups(problem, place, dependence)
    return (_ByRows if rows <= 1.5 * columns else _ByColumns)(design, y, dependence)


class _DiagonalBlock:
    """The part of V among some rows."""

    def __init__(self, rows: Array, kernels: list[Triangle], dependence: Dependence) -> None:
        self.rows = rows
        self.kernels = kernels
        codes = dependence.codes[rows]
        self._same_group = lru_cache(lambda: Triangle((codes[:, None] == codes).T))
        self._lags = lru_cache(lambda series: Triangle(series.lags(rows).T))

    def cholesky(self, corr: NoiseCorr, weights: Array) -> Array | None:
        """The factor of R + ΣwₖKₖ, for kernels of trace 1, or None if that is not positive
        definite.
        """
        shares = []
        matrices = []
        if corr.group:
            shares.append(corr.group)
            matrices.append(self._same_group())
        for series, share, decay in corr.autoregressions():
            if share:
                shares.append(share)
                matrices.append(self._lags(series).mapped(partial(powers, decay)))
        lower = weighted_sum([*weights, *shares], [*self.kernels, *matrices])
        np.fill_diagonal(lower, 1 + weights @ [kernel.diagonal for kernel in self.kernels])
        factor, failed = lapack.dpotrf(lower, lower=1, overwrite_a=1, clean=0)
        return None if failed else factor


class _ByRows(CorrelatedModel):
    """V is factored whole, or for the `rough` model only its blocks along the diagonal."""

    def __init__(self, design: Design, y: Array, dependence: Dependence) -> None:
        super().__init__(design, y)
        self.dependence = dependence
        gram.require_room(len(y), 3 + design.kernel_count / 2)
        gram.warn_if_slow(design)
        is_gram = design.wide and design.kernel_count == 1
        self.kernels = [gram.gram(design).lower] if is_gram else gram.row_kernels(design)
        self.blocks = [_DiagonalBlock(np.arange(len(y)), self.kernels, self.dependence)]
        self._latest: dict[tuple[NoiseCorr, bytes], list[Array | None]] = {}

    def rough(self) -> CorrelatedModel:
        if (count := len(self.y) // _ROUGH_ROWS) < 2:
            return self
        parts = list(map(np.sort, np.array_split(self.dependence.order, count)))
        by_kernel = [
            [Triangle(lower[np.ix_(rows, rows)]) for rows in parts]
            for lower in map(Triangle.unpacked, self.kernels)
        ]
        model = copy.copy(self)
        model.blocks = [
            _DiagonalBlock(rows, kernels, self.dependence)
            for rows, *kernels in zip(parts, *by_kernel, strict=True)
        ]
        model._latest = {}
        return model

    def _factors(self, corr: NoiseCorr, snrs: Array) -> list[Array | None]:
        """Each block's Cholesky factor. The latest serve both the deviance and P."""
        if (key := (corr, snrs.tobytes())) not in self._latest:
            self._latest.clear()
            self._latest[key] = [block.cholesky(corr, snrs * self.n) for block in self.blocks]
        return self._latest[key]

    def _solved(self, factors: list[Array | None], vectors: Array, transpose: bool) -> Array:
        """L⁻¹ vectors or L⁻ᵀ vectors, where V = LLᵀ."""
        solved = np.empty(vectors.shape)
        for block, factor in zip(self.blocks, factors, strict=True):
            part = vectors[block.rows]
            solved[block.rows] = blas.dtrsm(1.0, factor, part, lower=1, trans_a=transpose)
        return solved

    def deviance(self, corr: NoiseCorr, snrs: Array) -> float:
        log_det = 0.0
        factors = self._factors(corr, snrs)
        for factor in factors:
            if factor is None:
                return np.inf
            log_det += 2 * np.log(factor.diagonal()).sum()
        white = self._solved(factors, np.column_stack([self.basis, self.y]), False)
        return log_det + self._profiled(blas.dsyrk(1.0, white.T, lower=1))

    def precision(self, corr: NoiseCorr, snrs: Array) -> Callable[[Array], Array]:
        solved = partial(self._solved, self._factors(corr, snrs))
        basis = np.linalg.qr(solved(self.basis, False))[0] if self.basis.size else self.basis
        return lambda vectors: solved(project_out(basis, solved(vectors, False)), True)

    def kernels_times(self, vector: Array) -> list[Array]:
        images = np.empty((len(self.kernels), len(vector)))
        for block in self.blocks:
            images[:, block.rows] = [kernel.times(vector[block.rows]) for kernel in block.kernels]
        return list(self.n * images)


class _ByColumns(CorrelatedModel):
    """The projection P = Wᵀ{I - A(AᵀA + J)⁻¹Aᵀ}W, for A = W[Q, X√s], J = 0 on Q and I on X."""

    def __init__(self, design: Design, y: Array, dependence: Dependence) -> None:
        super().__init__(design, y)
        self.dependence = dependence
        self.reader = passes.FoldReader(design.scan, self.basis, y[:, None])
        self.unit = design.kernel_count / design.total_variance  # Kₖ is this times XₖXₖᵀ
        self.is_long = len(y) > max(_FEWEST_LONG_ROWS, VERY_TALL * len(design.scan.kept))
        self.predictors = slice(self.basis.shape[1], -1)
        self._products: dict[NoiseCorr, Array] = {}

    def _whitened_products(self, corr: NoiseCorr) -> Array:
        """The lower triangle of BᵀR⁻¹B, for B = [Q X y].

        For groups alone, one pass serves every g. The products within groups are divided by 1 - g,
        and those of the mean of a group of m rows by its variance g + (1 - g)/m.
        """
        if self.dependence.time is None:
            within, means = self._within_and_between
            roots = (corr.group + (1 - corr.group) / self.dependence.sizes) ** -0.5
            return add_outer(within / (1 - corr.group), means.T * roots, 1.0)
        total = np.zeros((self.reader.width,) * 2, order="F")
        for _, white in self.reader.whitened(corr):
            total = add_outer(total, white.T, 1.0)
        return total

    @cached_property
    def _within_and_between(self) -> tuple[Array, Array]:
        """The products of B's deviations from the means of their groups, and those means."""
        dependence = self.dependence
        width = self.reader.width
        within = np.zeros((width, width), order="F")
        means = np.empty((len(dependence.sizes), width))
        for rows, values in self.reader.whitened(NoiseCorr(dependence), by_fold=True):
            part = dependence.among(rows)
            own = part.group_sums(values) / part.sizes[:, None]
            means[np.unique(dependence.codes[rows])] = own
            values -= own[part.codes]
            within = add_outer(within, values.T, 1.0)
        return within, means

    def _penalized(self, corr: NoiseCorr, snrs: Array) -> tuple[Array, Array]:
        """The lower triangle of [A Wy]ᵀ[A Wy] + J, and the factors √s of its columns."""
        if corr not in self._products:
            total = self._whitened_products(corr)
            # The first are those of independent rows, to which a search comes back.
            kept = list(self._products.items())
            self._products = dict(kept[:1] + kept[2 - _REMEMBERED :]) | {corr: total}
        roots = np.ones(self.reader.width)
        roots[self.predictors] = np.sqrt(snrs * self.unit)[self.design.component_of]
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
        roots = roots[:-1, None]
        rank = self.basis.shape[1]

        def times(vectors: Array) -> Array:
            solved = corr.solve(vectors)
            cross = np.vstack([self.basis.T @ solved, self._cross(solved)])
            coefficients = roots * linalg.cho_solve(factor, roots * cross)
            fitted = self.basis @ coefficients[:rank] + self.design.images(coefficients[rank:])
            return corr.solve(vectors - fitted)

        return times

    def _cross(self, vectors: Array) -> Array:
        """The products of the adjusted columns with (rows, k) vectors."""
        return self.design.transposed_times(project_out(self.basis, vectors))

    def kernels_times(self, vector: Array) -> list[Array]:
        is_member = self.design.component_of[:, None] == np.arange(self.design.kernel_count)
        return list(self.design.images(self._cross(vector[:, None]) * is_member * self.unit).T)


class _ByGroups(CorrelatedModel):
    """The likelihood for groups and one kernel K = U diag(ℓ) Uᵀ, which all outcomes share.

    V = (1 - g)(H⁻¹ + γZZᵀ), with γ = g/(1 - g) and H⁻¹ = I + sK/(1 - g). So by Woodbury's identity
    (1 - g)P = H - γHZ(I + γZᵀHZ)⁻¹ZᵀH. The fixed effects are projected out of H.
    """

    def __init__(self, problem: Problem, place: int, dependence: Dependence) -> None:
        super().__init__(problem.design, problem.outcomes[place].values)
        self.dependence = dependence
        hat = HatMatrix(problem)
        self.ell = hat.ell  # A wide X keeps the eigenvectors of its null space.
        self.vectors, of_groups, rest = self.design.cached(
            "eigenbasis of groups", lambda: self._eigenbasis(hat)
        )
        along = hat.z[:, [place]]
        self.coordinates = np.vstack([of_groups, along.T])  # [Z y]ᵀU
        self.rest = np.asfortranarray(np.pad(rest, (0, 1)))  # [Z y]ᵀH[Z y] outside U's span
        if not self.design.wide:
            residuals = self.y[:, None] - scipy_matmul(self.vectors, along)
            self.rest[-1] = np.append(dependence.group_sums(residuals), np.sum(residuals**2))

    def _eigenbasis(self, hat: HatMatrix) -> tuple[Array, Array, Array]:
        """The eigenvectors U, their groups' sums ZᵀU, and ZᵀHZ outside U's span."""
        sums = self.dependence.group_sums
        sizes = self.dependence.sizes
        if self.design.wide:
            return hat.vectors, sums(hat.vectors), np.zeros((len(sizes),) * 2)
        vectors = hat.left_vectors(np.arange(len(self.y)))
        of_groups = sums(vectors)
        spanned = np.hstack([of_groups, sums(self.basis)])
        return vectors, of_groups, np.diag(sizes) - scipy_matmul(spanned, spanned.T)

    def _products(self, corr: NoiseCorr, snrs: Array) -> tuple[Array, Array]:
        """The lower triangle of [√γZ y]ᵀH[√γZ y], plus I for the groups. Then H's eigenvalues."""
        shrinkage = 1 / (1 + snrs[0] / (1 - corr.group) * self.ell)
        products = add_outer(self.rest.copy("F"), self.coordinates * np.sqrt(shrinkage), 1.0)
        ratio = corr.group / (1 - corr.group)
        count = len(products) - 1
        products[:-1, :-1] *= ratio
        products[-1, :-1] *= ratio**0.5
        products.flat[: -1 : count + 2] += 1
        return products, shrinkage

    def deviance(self, corr: NoiseCorr, snrs: Array) -> float:
        products, shrinkage = self._products(corr, snrs)
        return self._profiled(products) - float(np.log(shrinkage).sum())

    def precision(self, corr: NoiseCorr, snrs: Array) -> Callable[[Array], Array]:
        products, shrinkage = self._products(corr, snrs)
        factor = lapack.dpotrf(products[:-1, :-1], lower=1)[0]
        # H = c(I - QQᵀ) + U diag(f) Uᵀ, where c is 1 if U leaves anything out and otherwise 0.
        outside = float(not self.design.wide)
        of_groups = self.coordinates[:-1]
        factors = shrinkage[:, None] - outside

        def times(vectors: Array) -> Array:
            along = scipy_matmul(self.vectors.T, vectors)
            sums = outside * self.dependence.group_sums(project_out(self.basis, vectors))
            sums += scipy_matmul(of_groups, factors * along)
            effects = lapack.dpotrs(factor, sums, lower=1)[0] * corr.group / (1 - corr.group)
            along -= scipy_matmul(of_groups.T, effects)
            rest = outside * project_out(self.basis, vectors - effects[self.dependence.codes])
            return (rest + scipy_matmul(self.vectors, factors * along)) / (1 - corr.group)

        return times

    def kernels_times(self, vector: Array) -> list[Array]:
        along = scipy_matmul(self.vectors.T, vector[:, None])
        return list(scipy_matmul(self.vectors, self.ell[:, None] * along).T)
