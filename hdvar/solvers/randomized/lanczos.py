"""The block Lanczos iteration for K = ΣwₖKₖ, and the solves that it gives.

From a block of vectors B, each step takes one product with K, and adds a block to an orthonormal
basis S of the Krylov space span(B, KB, K²B, ...). With T = SᵀKS,

    Bᵀf(K)B ≈ BᵀS f(T) SᵀB

for every smooth f at once. It is a Gauss quadrature, exact after j steps for polynomials of a
degree below 2j. Its nodes, the eigenvalues of T, are called Ritz values.

All of it uses NumPy's BLAS, as the products do. Alternating with SciPy's makes their threads fight.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from hdvar._support import memory, progress_bars
from hdvar._support.caching import Cache
from hdvar._support.numerics import EPSILON, Array
from hdvar.exceptions import warn
from hdvar.problem.fixed_effects import project_out

Products = Callable[[Array], Array]  # from (rows, b) vectors to their (kernels, rows, b) images

# After these numbers of steps, an answer is compared with the one before.
CHECKPOINTS = (3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 21, 24, 27, 30, 34, 38, 43, 48, 54, 61, 70, 80)
_WIDEST = 3000  # Beyond this, decomposing T would cost more than the products.
_NEGLIGIBLE_DIRECTION = 1e-13  # a direction this small beside the largest image is rounding error
_SOLVE_TOLERANCE = 1e-4  # the length of a solve's residual, relative to that of its vector
_WIDEST_SOLVE = 48


@dataclass(frozen=True, eq=False)
class KrylovSpace:
    """S after some steps. Coordinates are in [S, pending], with `pending` the block to come."""

    fixed: Array  # the fixed effects' basis, to which all of it is orthogonal
    weights: Array  # w
    start: Array  # the coordinates of B in the first block
    blocks: tuple[Array, ...]  # the last is pending
    projections: Array  # (kernels, m, m): SᵀKₖS
    coupling: Array  # pendingᵀK(the block before it)
    largest: float = 0.0  # the longest image so far

    @classmethod
    def of(cls, vectors: Array, fixed: Array, weights: Array | None = None) -> "KrylovSpace":
        """The space before any step, for (rows, b) starting vectors."""
        weights = np.ones(1) if weights is None else weights
        empty = cls(fixed, weights, vectors[:0], (), np.empty((len(weights), 0, 0)), vectors[:0])
        lengths = np.linalg.norm(vectors, axis=0)
        first = empty._new_block(project_out(fixed, vectors) / np.maximum(lengths, 1e-300), 1.0)
        return replace(empty, start=first.T @ vectors, blocks=(first,))

    @property
    def pending(self) -> Array:
        """The block that the next step multiplies. It is empty once the space holds all it can."""
        return self.blocks[-1]

    @property
    def size(self) -> int:
        """m, the dimension of S."""
        return self.projections.shape[1]

    @property
    def steps(self) -> int:
        """The number of products so far."""
        return len(self.blocks) - 1

    def extended(self, images: Array) -> "KrylovSpace":
        """The space after one more step, given each Kₖ times the pending block."""
        old = self.size
        new = self.size + images.shape[2]
        # K takes a block only to its neighbours. A component's own kernel takes it anywhere.
        first = max(self.steps - 1, 0) if len(images) == 1 else 0
        columns = np.array([self.coordinates(each, first) for each in images])
        projections = np.zeros((len(images), new, new))
        projections[:, :old, :old] = self.projections
        projections[:, :, old:] = columns
        projections[:, old:] = columns.transpose(0, 2, 1)
        image = np.tensordot(self.weights, images, 1)
        largest = max(self.largest, float(np.linalg.norm(image, axis=0).max()))
        rest = image - self.vectors(np.tensordot(self.weights, columns, 1))
        block = self._new_block(project_out(self.fixed, rest), largest)
        return replace(
            self,
            blocks=(*self.blocks, block),
            projections=projections,
            coupling=block.T @ rest,
            largest=largest,
        )

    def _new_block(self, rest: Array, largest: float) -> Array:
        """An orthonormal basis for what is left of some vectors, once all before is taken out."""
        left, values, _ = np.linalg.svd(rest, full_matrices=False)
        # Rounding leaves a small remainder far from orthogonal to the rest, so that is repeated.
        left = project_out(self.fixed, left[:, values > _NEGLIGIBLE_DIRECTION * largest])
        if self.blocks:
            left -= self.vectors(self.coordinates(left))
        squares, axes = np.linalg.eigh(left.T @ left)
        return left @ (axes[:, squares > 0.5] / np.sqrt(squares[squares > 0.5]))

    def coordinates(self, vectors: Array, first: int = 0) -> Array:
        """[S, pending]ᵀ vectors, with 0 for the blocks before `first`."""
        skipped = np.zeros((sum(each.shape[1] for each in self.blocks[:first]), vectors.shape[1]))
        return np.vstack([skipped, *(block.T @ vectors for block in self.blocks[first:])])

    def vectors(self, coordinates: Array) -> Array:
        """The (rows, k) vectors that have these coordinates. Those left off at the end are 0."""
        total = np.zeros((len(self.fixed), coordinates.shape[1]))
        top = 0
        for block in self.blocks:
            if (part := coordinates[top : top + block.shape[1]]).any():
                total += block @ part
            top += block.shape[1]
        return total

    @cached_property
    def ritz(self) -> tuple[Array, Array]:
        """T's eigenvalues, which are exactly 0 where only rounding is left, and its vectors."""
        values, vectors = np.linalg.eigh(np.tensordot(self.weights, self.projections, 1))
        floor = EPSILON * max(len(self.fixed), 32) * values[-1]
        return np.where(values > floor, values, 0.0), vectors

    @cached_property
    def rotated(self) -> Array:
        """B's projections on the Ritz vectors, of shape (m, b)."""
        return self.ritz[1][: len(self.start)].T @ self.start

    def function(self, values: Array, columns: slice = slice(None)) -> Array:
        """f(K) times some columns of B, given f at the Ritz values."""
        return self.vectors(self.ritz[1] @ (values[:, None] * self.rotated[:, columns]))


def has_room(rows: int, size: int, steps: int) -> bool:
    """Whether memory holds a step of `size` columns. Before any answer, it raises the error."""
    needed = 8 * rows * 8 * size
    if steps < CHECKPOINTS[1]:
        memory.require(needed, f"Using {size:,} vectors at once", "Pass a smaller probes=.")
    return steps < CHECKPOINTS[1] or memory.fits(needed)


class Iteration(Cache):
    """The Krylov spaces of one block. Each is kept, so a second question costs few products."""

    def __init__(self, space: KrylovSpace) -> None:
        super().__init__()
        self._first = space

    def spaces(self, products: Products) -> Iterator[KrylovSpace]:
        """The Krylov space at each checkpoint, until it is complete or can grow no more."""
        space = self._first
        with progress_bars.bar(None, "Passes over X") as bar:
            for steps in CHECKPOINTS:
                space = self.cached(steps, partial(_advanced, space, steps, products, bar))
                if space.steps < steps and space.pending.size:
                    self.forget(steps)  # Memory was short, and may not be the next time.
                yield space
                is_too_wide = space.size > _WIDEST and steps >= CHECKPOINTS[5]
                if space.steps < steps or not space.pending.size or is_too_wide:
                    return


def _advanced(space: KrylovSpace, steps: int, products: Products, bar: Any) -> KrylovSpace:
    """Extend a space to this many steps, or as far as memory allows."""
    while space.steps < steps and space.pending.size:
        if not has_room(len(space.fixed), space.pending.shape[1] * len(space.weights), space.steps):
            break
        space = space.extended(products(space.pending))
        bar.update()
    return space


def until_settled(
    spaces: Iterator[KrylovSpace], measure: Callable[[KrylovSpace], Any], window: int
) -> tuple[KrylovSpace, bool]:
    """The first space where some values have kept within their tolerances, and True.

    `measure` gives both, and `window` is how many checkpoints must agree. If none do, it returns
    the last space, and False.
    """
    seen = []
    for space in spaces:
        if not space.pending.size:
            return space, True
        values, tolerances = measure(space)
        seen.append(values)
        if len(seen) >= window and (np.ptp(seen[-window:], axis=0) <= tolerances).all():
            return space, True
    return space, False


def solved(
    spaces: Iterator[KrylovSpace],
    penalty: float,
    columns: slice,
    tolerance: float = _SOLVE_TOLERANCE,
) -> Array:
    """(K + αI)⁻¹v for some columns v of B."""
    space = until_solved(spaces, penalty, columns, tolerance)
    return space.function(1 / (space.ritz[0] + penalty), columns)


def until_solved(
    spaces: Iterator[KrylovSpace], penalty: float, columns: slice, tolerance: float
) -> KrylovSpace:
    """The first space in which that solve leaves a small residual."""
    for space in spaces:
        values, vectors = space.ritz
        rotated = space.rotated[:, columns]
        last = vectors[-space.coupling.shape[1] :] @ (rotated / (values[:, None] + penalty))
        residuals, lengths = (
            np.linalg.norm(each, axis=0) for each in (space.coupling @ last, rotated)
        )
        if (residuals <= tolerance * lengths).all():
            break
    else:
        warn(
            f"A randomized solve had not settled after {space.steps} passes over X, so the "
            "coefficients or standard errors that rest on it may be off. Raise probes=, which "
            'makes each pass count for more, or leave out traces="randomized".',
            ConvergenceWarning,
        )
    return space


def solve(
    vectors: Array,
    products: Products,
    fixed: Array,
    penalty: float,
    probes: Array,
    tolerance: float = _SOLVE_TOLERANCE,
) -> Array:
    """Solve (K + αI)⁻¹v for any (rows, k) vectors. Probes fill a narrow block, for speed."""
    solutions = []
    for part in np.array_split(vectors, -(-vectors.shape[1] // _WIDEST_SOLVE), axis=1):
        start = KrylovSpace.of(np.hstack([part, probes[:, part.shape[1] - 1 :]]), fixed)
        spaces = Iteration(start).spaces(products)
        solutions.append(solved(spaces, penalty, slice(0, part.shape[1]), tolerance))
    return np.hstack(solutions)


def signs(rows: int, count: int, seed: int) -> Array:
    """The probes, one to a column. More of them start with the same ones."""
    return np.random.default_rng(seed).choice([-1.0, 1.0], size=(count, rows)).T
