"""Forward selection of the predictors that stand out, at REML's variances.

Let P be the inverse of V = σ²I + τ²K, with the fixed effects and the selected predictors projected
out. A predictor's score is t = xᵀPy/√(xᵀPx). The largest is selected while it passes Bonferroni's
limit. REML is then fitted again, until a round adds nothing.

In the eigenbasis, σ²P has the eigenvalues p = α/(ℓ + α), for the penalty α = σ²/τ². So no round
needs a decomposition of its own. Exact scores for all the columns would cost two Gram products, so
they are taken for the candidates that rough scores put first.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from hdvar._support.numerics import EPSILON, Array
from hdvar.problem.problem import Problem
from hdvar.solvers.dense.cross_validation import parabolic_minimum, usual_grid
from hdvar.solvers.dense.leave_blocks_out import MOST_FITTED, left_out_residuals
from hdvar.solvers.dense.leave_one_out import HatMatrix

# The first is the conventional level. The study `selection` set the others.
_FALSE_SELECTION_RATE = 0.05
ROWS_PER_SELECTED = 5  # at the least
# The probes leave an error of an eighth in a rough score, which so long a list makes up for.
_PROBES = 32
_CANDIDATES = 128
_FOLDS = 10
_COLLINEAR_BELOW = 1e-6  # of xᵀPx, as a share of what it was before any selection


@dataclass(frozen=True)
class Selected:
    """What the search chose from all the rows, and what it chose without each fold of them."""

    positions: Array  # among the columns that vary, in the order of their selection
    folds: list[Array]
    remainders: Array  # (rows, folds): y less what the choice without that fold explains
    remainder: Array  # (rows,): the same, for the choice from all the rows


@dataclass(frozen=True)
class _CandidateProducts:
    """The products with P of a matrix W, which holds the candidates and then y."""

    matrix: Array  # WᵀPW
    by_row: Array  # PW
    n: int


def strong_predictors(problem: Problem, place: int) -> Array:
    """The positions that `select` gives, with no work for cross-validation."""
    search = _ForwardSearch(problem, place)
    chosen = search.run()[0]
    return search.candidates[chosen]


def select(problem: Problem, place: int) -> Selected:
    """Select predictors for one outcome, from all the rows and without each fold."""
    search = _ForwardSearch(problem, place)
    chosen, products, penalty = search.run()
    if not chosen:
        return Selected(np.zeros(0, int), [], np.zeros((len(search.y), 0)), search.y)

    folds = search.folds(products.by_row[:, -1])
    without = (search.without(rows, products, penalty) for rows in folds)
    coefficients = [_coefficients(each, _from_the_start(each, search.limit)) for each in without]
    coefficients.append(_coefficients(products, chosen))
    explained = search.basis.vectors(search.coordinates @ np.transpose(coefficients))
    remainders = search.y[:, None] - explained
    return Selected(search.candidates[chosen], folds, remainders[:, :-1], remainders[:, -1])


class _ForwardSearch:
    """The outcome and the candidates, in the eigenbasis. Candidates are known by their number."""

    def __init__(self, problem: Problem, place: int) -> None:
        self.hat = HatMatrix(problem)
        self.design = self.hat.design
        self.y = problem.y[:, place]
        self.z = self.hat.z[self.hat.ell > 0, place]
        self.null = max(self.design.n - self.z @ self.z, EPSILON * self.design.n)  # its Σz²
        self.limit = float(special.chdtri(1, _FALSE_SELECTION_RATE / self.design.d))  # of t²
        self.candidates = np.zeros(0, int)
        self.basis = self.hat.eigenbasis(np.zeros((len(self.design.scan.kept), 0)))
        self.coordinates = self.basis.coordinates

    def run(self) -> tuple[list[int], _CandidateProducts, float]:
        """Run all the rounds. The products and the penalty are those of the last."""
        chosen: list[int] = []
        while True:
            penalty = self.reml_penalty(chosen)
            self.add_candidates(chosen, penalty)
            products = self.products(penalty)
            if (grown := _forward(products, chosen, self.limit)) == chosen:
                return chosen, products, penalty
            chosen = grown

    def _shrinkage(self, penalty: float) -> Array:
        """The eigenvalues p = α/(ℓ + α), outside the null space."""
        return penalty / (self.basis.values + penalty)

    def _fitted(self, chosen: list[int], penalty: float) -> tuple[Array, Array, Array]:
        """The QR factors of the chosen columns times √p, and what they leave of z√p."""
        roots = np.sqrt(self._shrinkage(penalty))
        q, r = np.linalg.qr(self.coordinates[:, chosen] * roots[:, None])
        return q, r, roots * self.z - q @ (q.T @ (roots * self.z))

    def reml_penalty(self, chosen: list[int]) -> float:
        """The α with the least (n - k) log yᵀPy - Σ log p + log det ZᵀPZ, for k columns Z."""

        def deviance(penalty: float) -> float:
            _, r, residuals = self._fitted(chosen, penalty)
            log_det = 2 * np.log(np.abs(np.diag(r))).sum() - np.log(self._shrinkage(penalty)).sum()
            return (self.design.n - len(chosen)) * np.log(
                residuals @ residuals + self.null
            ) + log_det

        grid = usual_grid(self.hat)[::2]
        return parabolic_minimum(grid, np.array(list(map(deviance, grid))))

    def add_candidates(self, chosen: list[int], penalty: float) -> None:
        """Add the columns with the largest rough scores, which take xᵀPx as mean (xᵀ√P g)²."""
        q, _, residuals = self._fitted(chosen, penalty)
        probes = np.random.default_rng(0).normal(size=(len(q), _PROBES))
        rotated = np.column_stack([residuals, probes - q @ (q.T @ probes)])
        vectors = self.basis.vectors(rotated * np.sqrt(self._shrinkage(penalty))[:, None])
        squares = self.design.transposed_times(vectors) ** 2
        scores = squares[:, 0] / (squares[:, 1:].sum(axis=1) + 1e-300)
        best = np.argsort(-scores)[:_CANDIDATES]
        new = np.setdiff1d(best[self.design.scan.squares[best] > 0], self.candidates)
        if len(new):
            entries = np.ones(len(new)), new, np.arange(len(new) + 1)
            added = self.hat.eigenbasis(sparse.csc_matrix(entries, (len(scores), len(new))))
            self.candidates = np.append(self.candidates, new)
            self.coordinates = np.hstack([self.coordinates, added.coordinates])

    def products(self, penalty: float) -> _CandidateProducts:
        """The products before anything is selected. Only y has a part in the null space."""
        rotated = np.column_stack([self.coordinates, self.z])
        shrunk = rotated * self._shrinkage(penalty)[:, None]
        matrix = rotated.T @ shrunk
        matrix[-1, -1] += self.null
        shrunk[:, -1] -= self.z
        by_row = self.basis.vectors(shrunk)
        by_row[:, -1] += self.y
        return _CandidateProducts(matrix, by_row, self.design.n)

    def folds(self, residuals: Array) -> list[Array]:
        """The folds of dependent rows, or else every tenth row by its residual, with its copies.

        So they do not depend on the order in which the rows came.
        """
        if corr := self.design.fixed.noise.corr:
            return corr.dependence.folds
        duplicates = self.design.duplicates
        codes = np.arange(len(residuals)) if duplicates is None else duplicates
        codes = np.unique(codes, return_inverse=True)[1]
        ranks = np.argsort(np.argsort(np.bincount(codes, residuals)))[codes]
        return [np.flatnonzero(ranks % _FOLDS == k) for k in np.unique(ranks % _FOLDS)]

    def without(self, rows: Array, whole: _CandidateProducts, penalty: float) -> _CandidateProducts:
        """WᵀPW less (PW)ᵀ_G (P_GG)⁻¹ (PW)_G, for the rows G. The other rows of PW are kept."""
        vectors = self.hat.left_vectors(rows)[:, self.hat.ell > 0]
        hat = np.hstack(
            [self.design.fixed.basis[rows], vectors * np.sqrt(1 - self._shrinkage(penalty))]
        )
        own = whole.by_row[rows]
        matrix = whole.matrix - own.T @ left_out_residuals(hat * MOST_FITTED**0.5, own)
        return _CandidateProducts(
            matrix, np.delete(whole.by_row, rows, axis=0), whole.n - len(rows)
        )


def _forward(products: _CandidateProducts, chosen: list[int], limit: float) -> list[int]:
    """Run one round, in which the scale of V stays as it was at the start."""
    matrix = products.matrix.copy()
    chosen = list(chosen)
    least = _COLLINEAR_BELOW * np.maximum(np.diag(matrix), 1e-300)
    for j in chosen:
        matrix -= np.outer(matrix[j], matrix[j] / matrix[j, j])
    scale = matrix[-1, -1] / (products.n - len(chosen))
    while len(chosen) < products.n // ROWS_PER_SELECTED and matrix[-1, -1] > 1e-6 * least[-1]:
        lengths = np.diag(matrix)[:-1]
        is_left = lengths > least[:-1]
        scores = matrix[-1, :-1] ** 2 / np.where(is_left, lengths * scale, np.inf)
        # Of two equal columns, rounding should not decide which is taken.
        ranked = np.argsort(-scores.astype(np.float32), kind="stable")[: np.sum(scores > limit)]
        passing = (
            k for k in ranked.tolist() if scores[k] > limit * _inflation(products, chosen, k)
        )
        if (j := next(passing, -1)) < 0:
            break
        matrix -= np.outer(matrix[j], matrix[j] / matrix[j, j])
        # Something must be left for the method.
        if not (np.diag(matrix) > least)[:-1].any():
            break
        chosen.append(j)
    return chosen


def _inflation(products: _CandidateProducts, chosen: list[int], j: int) -> float:
    """How far unequal noise raises the variance of candidate j's score, so no outlier selects it.

    With q = Px and r = Py, it is mean(q²r²) over its Gaussian value, mean q² mean r² + 2 mean(qr)².
    """
    matrix = products.matrix
    by_row = products.by_row
    slopes = np.linalg.solve(matrix[np.ix_(chosen, chosen)], matrix[np.ix_(chosen, [j, -1])])
    q, r = (by_row[:, [j, -1]] - by_row[:, chosen] @ slopes).T
    gaussian = np.mean(q**2) * np.mean(r**2) + 2 * np.mean(q * r) ** 2
    return max(float(np.mean(q**2 * r**2) / gaussian), 1.0)


def _from_the_start(products: _CandidateProducts, limit: float) -> list[int]:
    """Run all the rounds, with only the scale of V fitted again."""
    chosen: list[int] = []
    while (grown := _forward(products, chosen, limit)) != chosen:
        chosen = grown
    return chosen


def _coefficients(products: _CandidateProducts, chosen: list[int]) -> Array:
    """(ZᵀPZ)⁻¹ZᵀPy for the chosen columns Z, and 0 for the other candidates."""
    matrix = products.matrix
    coefficients = np.zeros(len(matrix) - 1)
    coefficients[chosen] = np.linalg.solve(matrix[np.ix_(chosen, chosen)], matrix[chosen, -1])
    return coefficients
