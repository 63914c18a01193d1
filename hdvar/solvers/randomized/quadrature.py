"""A Spectrum from a Krylov space that started at some outcomes, and then some probes.

The Ritz values stand for the eigenvalues ℓ, and an outcome's squared projections on the Ritz
vectors for z². The probes' mean squared projections stand for the counts, which become fractions.
Three things that are known make those more exact:

- A Ritz vector that has converged is an eigenvector, and counts once.
- The other counts add up to the rest of n, and their eigenvalues to the rest of tr K.
- With fewer columns than rows, 0 is an eigenvalue. The rule is then Gauss-Radau's, which has a
  node there. It is Rayleigh-Ritz for XᵀX, on the span of XᵀS.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize, special

from hdvar._support.numerics import EPSILON, Array
from hdvar.problem.problem import Design
from hdvar.solvers.randomized.lanczos import KrylovSpace
from hdvar.solvers.statistics import Quadrature, Spectrum

# These were set by the study `randomized`.
# A Ritz pair's residual, over the span of the next eigenvalues below it.
_CONVERGED = 0.02
_MOST_COUNT = 6.0  # that the probes could give one eigenvector by chance
_LEAST_COUNT = 1e-9


@dataclass(frozen=True)
class Nodes:
    """The positive nodes, ascending, and an orthonormal vector for each."""

    design: Design
    space: KrylovSpace
    probes: int
    values: Array  # of K as it was multiplied
    vectors: Array  # their coordinates in the space
    converged: Array  # a mask
    counts: Array  # with the null space first, if there is one
    is_settled: bool = True  # whether the stopping rule was met
    shared: dict[Any, Any] = field(default_factory=dict)  # by the outcomes' spectra

    @classmethod
    def of(cls, design: Design, space: KrylovSpace, probes: int) -> "Nodes":
        """The nodes of a space whose last `probes` starting columns are the probes."""
        values, vectors = space.ritz
        residuals = space.coupling @ vectors[-space.coupling.shape[1] :]
        weights = np.mean(space.rotated[:, -probes:] ** 2, axis=1)
        converged = _converged(values, np.linalg.norm(residuals, axis=0), weights, probes)
        positive = values > 0
        is_tall = len(design.scan.kept) < design.n
        vectors = np.vstack([vectors, np.zeros(residuals.shape)])
        values = values.copy()
        rest = positive & ~converged
        if is_tall and rest.any():
            # XᵀU/√μ is orthonormal, and X takes it to KU/√μ = U√μ + residuals/√μ.
            roots = np.sqrt(values[rest])
            images = vectors[:, rest] * roots
            images[space.size :] = residuals[:, rest] / roots
            left, singular, _ = np.linalg.svd(images, full_matrices=False)
            vectors[:, rest] = left
            values[rest] = singular**2
        order = np.flatnonzero(positive)[np.argsort(values[positive], kind="stable")]
        values = values[order]
        vectors = vectors[:, order]
        converged = converged[order]

        along, null = _projections(space, vectors, slice(-probes, None))
        counts = np.append(null.mean(), np.maximum(np.mean(along**2, axis=1), _LEAST_COUNT))
        has_trace = not design.predictor_cov.whitens
        counts = _calibrated(counts, values, converged, design.n, has_trace, is_tall)
        return cls(design, space, probes, values, vectors, converged, counts)

    @property
    def has_null(self) -> bool:
        """Whether `counts` starts with that of a null space."""
        return len(self.counts) > len(self.values)

    def with_null(self, null: Any, rest: Array) -> Array:
        """Put the null space's entry before the nodes', if there is a null space."""
        return np.append(null, rest) if self.has_null else rest

    def projections(self, columns: slice) -> tuple[Array, Array]:
        """The (nodes, columns) z for some of the start's columns, and what is left of ‖y‖²."""
        return _projections(self.space, self.vectors, columns)

    def spectrum(self, column: int, kurtosis: float) -> Spectrum:
        """The spectrum of the outcome in this column of the start."""
        design = self.design
        along, null = self.projections(slice(column, column + 1))
        squares = np.maximum(self.with_null(null, along[:, 0] ** 2), EPSILON**2 * self.counts)
        values = self.with_null(0.0, self.values)
        mean = float(self.counts @ values) / design.n
        quadrature = Quadrature(
            self.probes,
            self.with_null(True, ~self.converged),
            len(self.space.start),
            not design.predictor_cov.whitens,
            self.is_settled,
        )
        return Spectrum(
            self.shared.setdefault("eigenvalues", values / mean),
            self.counts,
            squares * (design.n / squares.sum()),
            mean * design.total_variance / design.n,
            design.d,
            kurtosis,
            self.shared,
            quadrature,
        )


def _projections(space: KrylovSpace, vectors: Array, columns: slice) -> tuple[Array, Array]:
    """The projections of some starting columns on `vectors`, and the squared lengths left."""
    start = space.start[:, columns]
    along = vectors[: len(start)].T @ start
    rest = vectors @ along
    rest[: len(start)] -= start
    return along, np.sum(rest**2, axis=0)


def _converged(values: Array, residuals: Array, weights: Array, probes: int) -> Array:
    """The top Ritz pairs, down to the first that may stand for more than one eigenvector.

    A block finds only as many copies of a repeated eigenvalue as it has columns. So a residual is
    set against the span of nearly that many Ritz values, which is 0 if there may be more copies.
    """
    spans = values - np.append(np.zeros(probes - 1), values)[: len(values)]
    is_converged = (
        (residuals < _CONVERGED * spans) & (spans > 1e-9 * values) & (weights < _MOST_COUNT)
    )
    return np.logical_and.accumulate(is_converged[::-1])[::-1]


def _calibrated(
    counts: Array, values: Array, converged: Array, n: int, has_trace: bool, is_tall: bool
) -> Array:
    """Make the probes' counts add up to n and to tr K. The null space's is first, and is made
    whole.
    """
    rest = ~converged
    free = n - int(converged.sum())
    trace = n - values[converged].sum()
    # Subtraction may have left the trace no digits.
    mean = trace / free if has_trace and trace > 1e-9 * n and free else None
    both = (
        _tilted(np.append(counts[0], counts[1:][rest]), np.append(0.0, values[rest]), mean) * free
    )
    null = max(round(both[0]), is_tall or counts[0] > 0.01) if rest.any() else free
    null = min(null, free - rest.any())
    calibrated = np.ones(len(values))
    if rest.any():
        mean = mean and trace / (free - null)
        calibrated[rest] = _tilted(both[1:], values[rest], mean) * (free - null)
    calibrated = np.maximum(calibrated, _LEAST_COUNT)
    return np.append(null, calibrated) if null else calibrated


def _tilted(counts: Array, values: Array, mean: float | None) -> Array:
    """The shares c exp(a + bℓ) that add up to 1, and give ℓ this mean. Otherwise b = 0."""
    shares = np.maximum(counts, 1e-300) / max(counts.sum(), 1e-300)
    if mean is None or not values.min() < mean < values.max():
        return shares
    gaps = (values - mean) / np.sqrt(shares @ (values - mean) ** 2)

    def at(slope: float) -> Array:
        return special.softmax(np.log(shares) + slope * gaps)

    if not at(-3) @ gaps < 0 < at(3) @ gaps:
        return shares
    return at(optimize.brentq(lambda slope: at(slope) @ gaps, -3, 3, xtol=1e-15))
