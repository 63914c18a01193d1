"""Ridge regression's leave-one-out residuals, for many outcomes and penalties at once.

With H the hat matrix, row i's is rᵢ/(I - H)ᵢᵢ, and a group's are ((I - H)_GG)⁻¹ r_G. Both
kinds of Gram matrix give I - H = base + B diag(f) Bᵀ, where the penalty enters f alone:

    XXᵀ: B holds all the eigenvectors, f = α/(ℓ + α), and there is no base.
    XᵀX: B holds the left singular vectors, f = -ℓ/(ℓ + α), and the base is I - QQᵀ.

Q spans the fixed effects, and penalties are in units of the mean eigenvalue.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from hdvar._support.caching import cached
from hdvar._support.numerics import EPSILON, Array, scipy_matmul
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.passes import ScaledPass, load, scaled_rows
from hdvar.problem.problem import ISOLATED_BELOW, Design, Problem
from hdvar.solvers.dense import eigen
from hdvar.solvers.statistics import Eigenbasis
from hdvar.tables.reduction import Tile

_SPAN_ENTRIES = 2**18
# More equal rows than this are a common pattern, such as all zeros, and not one individual.
_LARGEST_GROUP = 100

Fold = Callable[[Array, Array, Array], None]  # a total, some rows, and their part of B


@cached
def left_out_together(design: Design) -> list[Array]:
    """The groups of rows, as one (groups, size) array for each size."""
    duplicates = design.duplicates
    basis = design.fixed.basis
    by_size = []
    if duplicates is None:
        return []
    order = np.argsort(duplicates, kind="stable")
    _, starts, sizes = np.unique(duplicates[order], return_index=True, return_counts=True)
    for size in np.unique(sizes[(sizes > 1) & (sizes <= _LARGEST_GROUP)]):
        members = order[starts[sizes == size, None] + np.arange(size)]
        if basis.size:
            # The covariates may fit a whole group, as they may a single row.
            singular = np.linalg.svd(basis[members], compute_uv=False)
            members = members[1 - singular[:, 0] ** 2 > ISOLATED_BELOW]
        by_size.append(members)
    return by_size


@dataclass(frozen=True)
class _Fits:
    """Several ridge fits, each of one outcome at one of a few distinct penalties."""

    factors: Array  # f, with a column for each distinct penalty
    floor: Array  # below which a diagonal entry is rounding error
    penalty_of: Array
    shrunk: Array  # f Bᵀy, with a column for each fit
    outcome_of: Array
    outcomes: Array | None  # None where there is no base
    base: Array | None  # its diagonal

    def residuals(self, rows: Array, vectors: Array) -> Array:
        """r = (I - H)y in some rows, whose part of B is `vectors`. The shape is (rows, fits)."""
        residuals = scipy_matmul(vectors, self.shrunk)
        return (
            residuals
            if self.outcomes is None
            else residuals + self.outcomes[rows][:, self.outcome_of]
        )

    def diagonal(self, rows: Array, vectors: Array) -> Array:
        """(I - H)ᵢᵢ in the same way. It is NaN where it is only rounding error."""
        diagonal = scipy_matmul(vectors**2, self.factors)
        diagonal = diagonal if self.base is None else diagonal + self.base[rows, None]
        return np.where(diagonal > self.floor, diagonal, np.nan)[:, self.penalty_of]

    def collect(self, total: Array, rows: Array, vectors: Array) -> None:
        """A Fold that puts rᵢ in total[0], and (I - H)ᵢᵢ in total[1]."""
        total[0, rows] = self.residuals(rows, vectors)
        total[1, rows] = self.diagonal(rows, vectors)

    def add_squared_errors(self, counted: Array, total: Array, rows: Array, vectors: Array) -> None:
        """A Fold, given a mask of the rows, that adds eᵢ² to each fit's total."""
        errors = self.residuals(rows, vectors) / self.diagonal(rows, vectors)
        errors[~counted[rows]] = 0
        total += np.einsum("ij,ij->j", errors, errors)


class HatMatrix:
    """Ridge regression of a problem's outcomes on its predictors, never whitened by Σ."""

    def __init__(self, problem: Problem) -> None:
        problem = problem.unwhitened()
        self.design = problem.design
        self.outcomes = problem.y
        self.z = eigen.coordinates(problem)
        decomposition = eigen.decomposition(self.design)
        self.ell = decomposition.values * self.design.n
        self.mean_eigenvalue = decomposition.trace / self.design.n
        self.vectors = eigen.eigenvectors(self.design)
        if not self.design.wide:
            null = int(np.sum(self.ell == 0))
            self.ell = self.ell[null:]
            self.vectors = self.vectors[:, null:]
            self.lengths = np.sqrt(self.ell * self.mean_eigenvalue)  # the singular values of X
            self.z = self.z[null:] / self.lengths[:, None]

    def coefficients(self, outcomes: Array, penalty: float | Array) -> Array:
        """β = Xᵀ(XXᵀ + αI)⁻¹y for the outcomes at these places, of shape (d, outcomes).

        Each may have a penalty of its own.
        """
        shrunk = self.z[:, outcomes] * self._inverse(penalty)
        if self.design.wide:
            return self.design.transposed_times(self.vectors @ shrunk)
        return self.vectors @ (shrunk * self.lengths[:, None])

    def dual_coefficients(self, outcome: int, penalty: float) -> Array:
        """a = (XXᵀ + αI)⁻¹y, without its part in the null space. So β = Xᵀa."""
        shrunk = self.z[:, [outcome]] * self._inverse(penalty)
        if self.design.wide:
            return self.vectors @ shrunk[:, 0]
        images = self.design.times(self.vectors @ (shrunk / self.lengths[:, None]))
        return project_out(self.design.fixed.basis, images)[:, 0]

    def dual_form(self, squares: Array, penalty: float) -> Array:
        """xᵀ(XᵀX + αI)⁻¹x = {‖x‖² - uᵀ(XXᵀ + αI)⁻¹u}/α, where the outcomes are the u = Xx.

        At α = 0 it is ‖(XXᵀ)⁺u‖², and NaN for an x that is not in the span of X's rows.
        """
        inverse = self._inverse(penalty)[:, 0]
        rest = squares - inverse @ self.z**2
        if penalty:
            return np.maximum(rest, 0) / (penalty * self.mean_eigenvalue)
        return np.where(rest > 1e-6 * squares.max(), np.nan, inverse**2 @ self.z**2)

    def eigenbasis(self, combinations: Any) -> Eigenbasis:
        """The eigenvectors U. For a tall X they are XV/lengths, so that UᵀXm = lengths ∘ Vᵀm."""
        design = self.design
        null = int(np.sum(self.ell == 0))
        ell = self.ell[null:]
        vectors = self.vectors[:, null:]
        if design.wide:
            coordinates = vectors.T @ design.images(combinations) / self.mean_eigenvalue**0.5
            return Eigenbasis(ell, coordinates, vectors.__matmul__)
        coordinates = (combinations.T @ vectors * np.sqrt(ell)).T
        return Eigenbasis(
            ell, coordinates, lambda c: design.images(vectors @ (c / self.lengths[:, None]))
        )

    def _inverse(self, penalty: float | Array) -> Array:
        """The eigenvalues of (XXᵀ + αI)⁻¹, a column for each α, with 0 in the null space."""
        ell = np.where(self.ell > 0, self.ell, np.inf)[:, None]
        return 1 / (ell + penalty) / self.mean_eigenvalue

    def leave_one_out(self, outcomes: Array, penalties: Array) -> tuple[Array, Array]:
        """e and its precisions (I - H)ᵢᵢ, each (rows, fits). A fit is an outcome and a penalty.

        e is NaN in a row that the covariates fit by itself.
        """
        fits = self._fits(outcomes, penalties)
        shape = (2, len(self.outcomes), len(outcomes))
        residuals, precisions = self._over_rows(shape, fits.collect)
        residuals /= precisions
        residuals[~self.design.predictable()] = np.nan
        for members, grouped, diagonal in self._groups(fits):
            residuals[members] = grouped
            precisions[members] = diagonal
        return residuals, precisions

    def summed_errors(self, outcomes: Array, penalties: Array) -> Array:
        """Σe² for each outcome and penalty. Infinite where rounding would decide it."""
        alone = self.design.predictable().copy()
        totals = []
        for members in left_out_together(self.design):
            alone[members] = False
        for span in _spans(len(outcomes), len(self.ell) // 16 + 1):
            fits = self._fits(outcomes[span], penalties[span])
            totals.append(
                self._over_rows(fits.penalty_of.shape, partial(fits.add_squared_errors, alone))
            )
            for _, grouped, _ in self._groups(fits):
                totals[-1] += np.sum(grouped**2, axis=(0, 1))
        return np.nan_to_num(np.concatenate(totals), nan=np.inf, posinf=np.inf)

    def _fits(self, outcomes: Array, penalties: Array) -> _Fits:
        """f and f Bᵀy, for these outcomes and penalties."""
        distinct, penalty_of = np.unique(penalties, return_inverse=True)
        ratios = (self.ell / distinct[:, None]).T
        factors = 1 / (1 + ratios) if self.design.wide else -ratios / (1 + ratios)
        shrunk = (factors.T[penalty_of] * self.z.T[outcomes]).T
        if self.design.wide:
            return _Fits(factors, np.zeros(len(distinct)), penalty_of, shrunk, outcomes, None, None)
        basis = self.design.fixed.basis
        # A leverage near 1 leaves 1 - h only as many digits as the eigenvalues have.
        floor = 100 * EPSILON * self.ell[-1] / (self.ell[0] + distinct)
        base = 1 - np.einsum("ij,ij->i", basis, basis)
        return _Fits(factors, floor, penalty_of, shrunk, outcomes, self.outcomes, base)

    def _over_rows(self, shape: tuple[int, ...], fold: Fold) -> Array:
        """Fold B, a block of rows at a time, into a total of this shape."""
        if (vectors := self._kept_vectors()) is None:
            return _OverLeftVectors(self, shape, fold).over(self.design.scan)
        total = np.zeros(shape)
        rows = len(vectors)
        least = min(shape[-1], 512) if self.design.wide else 128
        for span in _spans(rows, max(vectors.shape[1], shape[-1]), least):
            fold(total, np.arange(span.start, span.stop), vectors[span])
        return total

    def _kept_vectors(self) -> Array | None:
        """B, unless X is tall and too large for it to be kept."""
        if self.design.wide:
            return self.vectors
        shape = len(self.outcomes), len(self.ell)
        if shape[0] * shape[1] > _SPAN_ENTRIES:
            return None
        return self.design.cached(
            "left vectors",
            lambda: _OverLeftVectors(self, shape, np.ndarray.__setitem__).over(self.design.scan),
        )

    def left_vectors(self, rows: Array) -> Array:
        """Some rows of the left singular vectors B."""
        if (vectors := self._kept_vectors()) is not None:
            return vectors[rows]
        scan = self.design.scan
        values = load(scan)[rows] if scan.noise.corr else scaled_rows(scan, rows)
        values -= scipy_matmul(self.design.fixed.basis[rows], scan.loadings)
        return scipy_matmul(values, self.vectors) / self.lengths

    def _groups(self, fits: _Fits) -> Iterator[tuple[Array, Array, Array]]:
        """Members, left-out residuals and precisions, each indexed by group and then member.

        Rows with the same predictors differ only in weight and covariates. Off the space
        that those span, I - H is the identity, so only that small space needs solving.
        """
        fixed = self.design.fixed
        count = len(fits.penalty_of)
        for same_size in left_out_together(self.design):
            size = same_size.shape[1]
            width = min(size, fixed.basis.shape[1] + 1)
            entries = (size + width**2) * len(self.ell) + size * width * count
            for span in _spans(len(same_size), entries // 4):
                members = same_size[span]
                vectors = self.left_vectors(members.ravel())
                residuals = fits.residuals(members.ravel(), vectors).reshape(*members.shape, -1)
                basis = fixed.basis[members]
                axes = np.linalg.qr(
                    np.concatenate([fixed.noise.intercept[members, None], basis], 2)
                )[0]
                across = axes.transpose(0, 2, 1)
                reduced = across @ vectors.reshape(*members.shape, -1)
                blocks = (reduced[:, :, None] * reduced[:, None]) @ fits.factors
                blocks = blocks.transpose(0, 3, 1, 2)
                if fits.base is not None:
                    loadings = across @ basis
                    blocks += (np.eye(width) - loadings @ loadings.transpose(0, 2, 1))[:, None]
                values, rotations = np.linalg.eigh(blocks)
                values = np.where(values > fits.floor[:, None], values, np.nan)[:, fits.penalty_of]
                directions = (axes[:, None] @ rotations)[:, fits.penalty_of]
                along = np.einsum("gams,gma->gas", directions, residuals)
                growth = 1 / values - 1
                grouped = residuals + np.einsum("gams,gas->gma", directions, along * growth)
                yield members, grouped, 1 / (1 + np.einsum("gams,gas->gma", directions**2, growth))


def _spans(count: int, entries_each: int, least: int = 1) -> Iterator[slice]:
    """Slices of `count` items, of a size that stays in cache."""
    step = max(_SPAN_ENTRIES // max(entries_each, 1), least)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


class _OverLeftVectors(ScaledPass):
    """Forms B = (I - QQᵀ)XV/lengths from a tall X, a strip of rows at a time."""

    label = "Cross-validation"
    strips = "rows"

    def __init__(self, hat: HatMatrix, shape: tuple[int, ...], fold: Fold) -> None:
        super().__init__(hat.design.scan)
        self.shape = shape
        self.take = fold
        self.basis = hat.design.fixed.basis
        self.transform = hat.vectors / hat.lengths
        self.loadings = (
            scipy_matmul(hat.design.scan.loadings, self.transform) if self.basis.size else None
        )

    def empty(self) -> Array:
        return np.zeros(self.shape)

    def fold(self, total: Array, values: Any, tile: Tile) -> Array:
        values = values.tocsr() if sparse.issparse(values) else values
        positions = np.r_[tile.rows]
        for span in _spans(values.shape[0], max(values.shape[1], self.shape[-1]), least=128):
            rows = positions[span]
            part = values[span]
            if sparse.issparse(part):
                vectors = part @ self.transform
            else:
                vectors = scipy_matmul(part, self.transform)
            if self.loadings is not None:
                vectors = blas.dgemm(
                    -1.0, self.loadings.T, self.basis[rows].T, 1.0, vectors.T, overwrite_c=1
                ).T
            self.take(total, rows, vectors)
        return total
