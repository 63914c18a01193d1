"""How alike the rows of X are, among those that might share noise."""

from collections.abc import Iterator

import numpy as np

from hdvar._support import memory
from hdvar._support.numerics import Array
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.noise.dependence import Dependence
from hdvar.problem.problem import Design
from hdvar.solvers.dense import gram
from hdvar.solvers.dense.triangle import projected, symmetric
from hdvar.solvers.route import VERY_TALL
from hdvar.solvers.statistics import Traces

_SKETCH_WIDTH = 32
# Spectra that are sorted by a wavelength stay somewhat alike, even once the trend is removed.
# The study `dependent_rows` set the allowance for that.
_SORTING_ALLOWANCE = 2.3
# A tall X has to be loaded to be whitened. In a very tall one the residuals do as well.
_MOST_ENTRIES_LOADED = 2**22


def likeness(
    design: Design, dependence: Dependence, trend: Array, traces: Traces, by_gram: bool
) -> tuple[float, float]:
    """tr(AK)/n, and its z statistic, for a K from which the orthonormal `trend` is projected out.

    For rows in a random order, K's entries off the diagonal have a variance of about Var(ℓ)/n.
    Their mean is not 0 but -1/n, for each direction that was projected out. The trend can be
    nearly all of K, as for random walks, so the rest is also judged on a scale of its own.
    Unless `by_gram`, K is that of a sketch of X.
    """

    def compute() -> tuple[float, float, float]:
        """tr(AK), tr K and tr K², each over n."""
        if by_gram:
            kernel = symmetric(projected(gram.gram(design).lower.unpacked(), trend))
            linked = np.trace(dependence.neighbour_totals(kernel))
            return float(linked), np.trace(kernel), np.einsum("ij,ij", kernel, kernel) * n
        rest = np.zeros((len(trend), _SKETCH_WIDTH), order="F")
        linked = 0.0
        total = 0.0
        for columns, sketch in _sketch(design):
            rest[:, columns] = part = project_out(trend, sketch)
            linked += np.einsum("ij,ij", part, dependence.neighbour_totals(part))
            total += np.einsum("ij,ij", sketch, sketch)
        inner = rest.T @ rest / total
        return float(linked / total), np.trace(inner), np.sum(inner**2) * n

    def statistic(overlap: float, variance: float) -> float:
        return float((overlap * n - mean) / np.sqrt(2 * dependence.pairs * variance))

    n = design.n
    mean = (
        -np.sum(trend * dependence.neighbour_totals(trend)) if trend.size else -dependence.pairs / n
    )
    overlap, share, square = design.cached(("likeness", dependence, by_gram), compute)
    variance = traces.eigenvalue_variance / n
    if not by_gram and len(design.scan.kept) > _SKETCH_WIDTH:
        variance += 1 / _SKETCH_WIDTH
    z = statistic(overlap, variance)
    if trend.shape[1] and share > 1e-10:
        own = statistic(overlap / share, max(square / share**2 - 1, 1e-6) / n)
        z = max(z, own / _SORTING_ALLOWANCE)
    return overlap, z


def _sketch(design: Design) -> Iterator[tuple[slice, Array]]:
    """XΩ for 32 random columns Ω, whose kernel averages that of X. A narrower X is kept whole.

    If X is in memory and has many rows, the columns come a few at a time.
    """
    columns = len(design.scan.kept)
    mixing = np.eye(min(columns, _SKETCH_WIDTH))
    if columns > _SKETCH_WIDTH:
        mixing = np.random.default_rng(0).normal(size=(columns, _SKETCH_WIDTH))
    step = _SKETCH_WIDTH // 4 if design.scan.table.in_memory and design.n > 2**15 else _SKETCH_WIDTH
    for left in range(0, mixing.shape[1], step):
        own = slice(left, min(left + step, mixing.shape[1]))
        yield own, design.images(mixing[:, own])


def is_cheap_to_decorrelate(design: Design) -> bool:
    """Whether X can be whitened for several R unasked. A wide one needs only its Gram matrix."""
    table = design.scan.table
    rows, columns = table.shape
    if design.wide or rows * columns <= _MOST_ENTRIES_LOADED:
        return memory.fits(5 * 8 * design.width**2)
    return table.in_memory and rows < VERY_TALL * columns and memory.fits(5 * 8 * rows * columns)
