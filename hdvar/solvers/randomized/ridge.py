"""Ridge regression's leave-one-out residuals from a Krylov space, in the terms of `leave_one_out`.

The residuals r = Py, with P = I - H, lie in the space. P's diagonal does not. Its part along the
converged eigenvectors u is exact. Let oᵢ be what those and the fixed effects leave of row i's unit
vector, and Dᵢ what they leave of Kᵢᵢ. Among many directions, the odds of a row's leverage are in
proportion to its squared length, so

    Pᵢᵢ ≈ Σ uᵢ² α/(ℓ + α) + oᵢ²/(oᵢ + γDᵢ),

with the γ that gives tr P the value that the probes found. Equal rows are left out together, and
so count as one here, along the unit vector a that they share.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hdvar._support.numerics import Array
from hdvar.problem import passes
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.problem import Design
from hdvar.solvers.coefficient_cov import DualCov, SpectralCov, units_of
from hdvar.solvers.dense import cross_validation
from hdvar.solvers.dense.leave_one_out import left_out_together
from hdvar.solvers.randomized.quadrature import Nodes
from hdvar.solvers.statistics import CrossValidation
from hdvar.tables.table import Table

_LEAST_PRECISION = 1e-11
# A penalty is not tried if the probes leave more than this relative error in tr P.
# It was set by the study `randomized`.
_LARGEST_ERROR = 0.05
_MOST_LEADING_ENTRIES = 2**24
_BLOCK = 48  # vectors that share the passes of one solve
# Of a row's v. Its root is then within a tenth of the exact one, by four standard errors.
_LARGEST_PROBE_ERROR = 0.05


def _individuals(design: Design) -> sparse.csc_matrix:
    """The vectors a, as the columns of a (rows, individuals) matrix."""
    first = np.arange(len(design.fixed.basis))
    for members in left_out_together(design):
        first[members] = members[:, :1]
    codes = np.unique(first, return_inverse=True)[1]
    roots = design.fixed.noise.diagonal.intercept
    entries = roots / np.sqrt(np.bincount(codes, roots**2))[codes]
    return sparse.csc_matrix((entries, (np.arange(len(codes)), codes)))


def _lengths(design: Design) -> tuple[sparse.csc_matrix, Array, Array]:
    """The a, with aᵀ(I - QQᵀ)a and aᵀKa for each. It takes one or two passes over X."""

    def compute() -> tuple[sparse.csc_matrix, Array, Array]:
        axes = _individuals(design)
        scan = design.scan
        fixed = axes.T @ design.fixed.basis
        squares = (axes != 0).T @ passes.row_squares(scan)
        # Centred columns have nothing along an intercept alone.
        if np.sum(scan.loadings**2) > 1e-20 * scan.squares.sum():
            images = axes.T @ design.times(scan.loadings.T)
            squares += np.sum(fixed * (fixed @ (scan.loadings @ scan.loadings.T) - 2 * images), 1)
        return axes, 1 - np.sum(fixed**2, axis=1), squares / design.total_variance

    return design.cached("row lengths", compute)


class LanczosHat:
    """Ridge regression of the outcomes that a Krylov space started at, with no Σ assumed."""

    def __init__(self, nodes: Nodes, outcomes: Array) -> None:
        self.nodes = nodes
        self.outcomes = outcomes
        self.design = nodes.design
        self.spectrum = nodes.spectrum(0, 0.0)

    @cached_property
    def eigenvectors(self) -> Array:
        """The eigenvectors that have converged, by row."""
        return self.nodes.space.vectors(self.nodes.vectors[:, self.nodes.converged])

    @cached_property
    def remainders(self) -> tuple[Array, Array, Array]:
        """Each individual's (aᵀu)², and the o and D that the eigenvectors u leave."""
        axes, outside, lengths = _lengths(self.design)
        squares = (axes.T @ self.eigenvectors) ** 2
        rest = lengths - squares @ self.nodes.values[self.nodes.converged]
        outside = np.maximum(outside - squares.sum(axis=1), 0)
        return squares, outside, np.maximum(rest, 1e-14 * lengths.mean() * outside)

    def row_lengths(self) -> Array:
        """Each row's D. Equal rows share theirs."""
        return _lengths(self.design)[0].power(2) @ self.remainders[2]

    def _trace(self, penalty: float) -> tuple[float, float]:
        """Σ aᵀPa less its part along the u, and the error that the probes leave in it."""
        spectrum = self.spectrum
        outside = self.remainders[1]
        assert spectrum.quadrature is not None
        leverages = spectrum.eigenvalues / (spectrum.eigenvalues + penalty)
        leverages *= spectrum.quadrature.estimated
        error = np.sqrt(spectrum.probe_cov(leverages[None])[0, 0])
        return float(outside.sum() - spectrum.counts @ leverages), float(error)

    def precisions(self, penalty: float) -> Array:
        """Each individual's aᵀPa. It is NaN where it is only rounding error."""
        squares, outside, lengths = self.remainders
        wanted = max(self._trace(penalty)[0], 1e-9)
        ratios = lengths / np.maximum(outside, 1e-300)
        # 1/Σ is concave in γ, so Newton's method rises to the root from 0.
        gamma = 0.0
        rest = outside
        for _ in range(50):
            if (total := rest.sum()) < wanted * (1 + 1e-9):
                break
            gamma += total * (total / wanted - 1) / (rest @ (ratios / (1 + gamma * ratios)))
            rest = outside / (1 + gamma * ratios)
        diagonal = squares @ (1 / (1 + self.nodes.values[self.nodes.converged] / penalty)) + rest
        return np.where(diagonal > _LEAST_PRECISION, diagonal, np.nan)

    def leave_one_out(self, columns: slice, penalty: float) -> tuple[Array, Array]:
        """e for some of the outcomes, and its (rows,) precisions: e = r + aaᵀr(1/aᵀPa - 1)."""
        nodes = self.nodes
        axes = _lengths(self.design)[0]
        shrunk = nodes.projections(columns)[0] * (nodes.values / (nodes.values + penalty))[:, None]
        residuals = self.outcomes[:, columns] - nodes.space.vectors(nodes.vectors @ shrunk)
        growth = 1 / self.precisions(penalty) - 1
        residuals += axes @ (growth[:, None] * (axes.T @ residuals))
        residuals[~self.design.predictable()] = np.nan
        return residuals, 1 / (1 + axes.power(2) @ growth)

    def leading_cov(self, penalty: float) -> SpectralCov:
        """C along the vectors Xᵀu/‖Xᵀu‖, for as many of the strongest u as are small to hold."""
        design = self.design
        values = self.nodes.values[self.nodes.converged]
        chosen = np.argsort(-values)[: _MOST_LEADING_ENTRIES // len(design.scan.kept)]
        chosen = chosen[values[chosen] > 0]
        squares = values[chosen] * design.total_variance
        axes = np.empty((len(design.scan.kept), 0))
        if len(chosen):
            axes = design.transposed_times(self.eigenvectors[:, chosen]) / np.sqrt(squares)
        along = 1 / (squares + penalty * design.total_variance)
        return SpectralCov(*units_of(design.scan), axes, along, np.nan)

    def penalty_grid(self) -> Array:
        """The penalties of the usual grid at which the probes have found tr P."""
        grid = cross_validation.penalty_grid(self.nodes.values, not self.nodes.has_null)
        squares = self.remainders[0].sum(axis=0)
        values = self.nodes.values[self.nodes.converged]
        rest, errors = np.array([self._trace(penalty) for penalty in grid]).T
        known = errors <= _LARGEST_ERROR * (rest + 1 / (1 + values / grid[:, None]) @ squares)
        known[-2:] = True
        return grid[np.logical_and.accumulate(known[::-1])[::-1]]

    def _effective_df(self, penalties: Array) -> Array:
        """f = (tr P)²/tr P² at each penalty."""
        shrinkage = 1 / (1 + self.spectrum.eigenvalues / penalties[:, None])
        return (shrinkage @ self.spectrum.counts) ** 2 / (shrinkage**2 @ self.spectrum.counts)

    def cross_validate(self) -> list[CrossValidation]:
        """Each outcome's cross-validation, at the penalty with the least mean(e²)."""
        grid = self.penalty_grid()
        used = self.design.predictable()
        summaries = []
        every = slice(0, self.outcomes.shape[1])
        errors = [np.sum(self.leave_one_out(every, each)[0][used] ** 2, axis=0) for each in grid]
        errors = np.nan_to_num(np.transpose(errors), nan=np.inf, posinf=np.inf)
        for k, own in enumerate(cross_validation.guarded(errors, self._effective_df(grid))):
            penalty = cross_validation.parabolic_minimum(grid, own)
            residuals, precisions = self.leave_one_out(slice(k, k + 1), penalty)
            df = self._effective_df(np.array([penalty]))[0]
            y = self.outcomes[:, k]
            summaries.append(
                cross_validation.summarize(penalty, df, residuals[:, 0], precisions, y)
            )
        return summaries

    def shuffled_squares(self, vectors: Array, rng: np.random.Generator) -> Array:
        """z² for (rows, k) shuffles of an outcome, of shape (k, nodes), with no further product.

        It is exact along the u. On the other nodes it is drawn as χ², and tilted so that Σℓz² gains
        Σ Dᵢ(yᵢ² - mean y²). That is how an outlier in a row of high leverage passes for signal.
        """
        spectrum = self.spectrum
        lengths = self.row_lengths()
        assert spectrum.quadrature is not None
        rest = spectrum.quadrature.estimated
        squares = vectors**2
        by_node = np.empty((vectors.shape[1], len(rest)))
        by_node[:, ~rest] = (vectors.T @ self.eigenvectors) ** 2
        if rest.any():
            counts = spectrum.counts[rest]
            ell = spectrum.eigenvalues[rest]
            gaps = ell - counts @ ell / counts.sum()
            gains = (lengths - lengths.mean()) @ squares / max(counts @ gaps**2, 1e-300)
            draws = rng.chisquare(counts, (len(by_node), len(counts))) + 1e-300
            draws = np.maximum(draws + np.outer(gains, counts * gaps), 1e-3 * draws)
            left = np.maximum(squares.sum(axis=0) - by_node[:, ~rest].sum(axis=1), 0)
            by_node[:, rest] = draws * (left / draws.sum(axis=1))[:, None]
        return by_node


@dataclass(frozen=True)
class LanczosCov(DualCov):
    """A covariance whose rows share random vectors g, as a solve for each would take many passes.

    xᵀCx is exact along the `leading` axes. For what those leave of x, it is ‖x‖² times the slope of
    xᵀCg on xᵀg. Blocks of g are added until few rows still lack a precise slope, and those rows are
    solved for.
    """

    leading: SpectralCov
    times: Callable[[Array], Array]  # from (d, k) vectors to their products with C, for scaled X

    def variances(self, rows: Table, coordinates: Array) -> Array:
        if (count := rows.shape[0]) <= _BLOCK:
            return super().variances(rows, coordinates)
        inside, rest = np.hstack(
            [self.leading.parts(x) for _, x in self._adjusted(rows, coordinates)]
        )
        inside += np.sum(coordinates**2, axis=1)
        rng = np.random.default_rng(0)
        sums = np.zeros((3, count))
        probes = 0
        estimates = inside
        is_open = rest > 0
        # So the probes never cost much more than solving for the open rows would.
        while is_open.sum() > max(probes, _BLOCK):
            sums += self._probed(rows, coordinates, rng)
            probes += _BLOCK
            lengths, products, squares = sums
            slopes = products / np.maximum(lengths, 1e-300)
            spreads = np.maximum(squares - slopes * products, 0) / np.maximum(lengths, 1e-300)
            estimates = inside + slopes * rest
            is_open = rest * np.sqrt(spreads / (probes - 1)) > _LARGEST_PROBE_ERROR * estimates
        if len(few := np.flatnonzero(is_open)):
            estimates[few] = super().variances(rows.select_rows(few), coordinates[few])
        return estimates

    def _probed(self, rows: Table, coordinates: Array, rng: np.random.Generator) -> Array:
        """Σ(xᵀg)², Σ(xᵀg)(xᵀCg) and Σ(xᵀCg)² for each row, over one block of g."""
        axes = self.leading.axes
        probes = project_out(axes, rng.normal(size=(len(axes), _BLOCK)))
        vectors = np.hstack([probes, project_out(axes, self.times(probes))]) / self.scale[:, None]
        products = np.vstack([each.T @ vectors for _, each in self._adjusted(rows, coordinates)])
        before, after = np.hsplit(products, 2)
        return np.sum([before**2, before * after, after**2], axis=2)
