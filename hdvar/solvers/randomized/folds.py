"""The cross-validation of `leave_blocks_out`, by a Lanczos iteration for each fold.

A fold's kernel is K in the rows that are kept. All the folds share each product with K.
"""

import numpy as np

from hdvar._support import progress_bars
from hdvar._support.numerics import Array
from hdvar.problem.fixed_effects import project_out
from hdvar.problem.noise.correlation import NoiseCorr
from hdvar.problem.problem import Design
from hdvar.solvers.dense.leave_blocks_out import Folds
from hdvar.solvers.randomized.lanczos import CHECKPOINTS, KrylovSpace, Products, has_room

_ERROR_TOLERANCE = 0.1  # standard errors of mean(e²), as set by the study `randomized`


class _Fold:
    """Ridge regression without some rows. Its fitted signal is Kx, for an x in a Krylov space."""

    def __init__(self, basis: Array, corr: NoiseCorr, y: Array, rows: Array) -> None:
        self.rows = rows
        self.corr = corr
        self.basis = basis
        self.kept = np.ones((len(y), 1))
        self.kept[rows] = 0
        left, values, right = np.linalg.svd(self.basis * self.kept, full_matrices=False)
        # A covariate that only the rows left out have is not fitted.
        seen = values > 1e-5
        self.inverse = right[seen].T / values[seen]
        self.space = KrylovSpace.of(y[:, None] * self.kept, left[:, seen])
        self.errors = [self._left_out(y[:, None])]  # of y, and then of K times each vector

    def _left_out(self, values: Array) -> Array:
        """W⁻¹(values - Qγ) in the rows left out, where γ is fitted to the other rows."""
        fitted = self.basis @ (self.inverse @ (self.space.fixed.T @ values))
        return self.corr.unwhiten(values - fitted)[self.rows]

    def step(self, image: Array) -> None:
        """Extend the Krylov space, given K times the pending vector."""
        self.errors.append(self._left_out(image))
        self.space = self.space.extended(project_out(self.space.fixed, image * self.kept)[None])

    def residuals(self, penalties: Array) -> Array:
        """e in the rows left out, with a column for each penalty."""
        if not self.space.steps:
            return np.repeat(self.errors[0], len(penalties), axis=1)
        values, vectors = self.space.ritz
        solved = self.space.rotated * (values > 0)[:, None] / (values[:, None] + penalties)
        return self.errors[0] - np.hstack(self.errors[1:]) @ (vectors @ solved)


class LanczosFolds(Folds):
    """Folds whose iterations stop once the least mean(e²) has settled.

    Before then e is still an honest error in rows that were not seen, and so still bounds σ².
    """

    def __init__(self, design: Design, y: Array, products: Products) -> None:
        super().__init__(design, 10 ** np.arange(-9, 3 + np.log10(len(y)), 0.5))
        self._folds = [
            _Fold(design.fixed.basis, self.corr, y, rows) for rows in self.corr.dependence.folds
        ]
        before = np.inf
        with progress_bars.bar(None, "Passes over X") as bar:
            for step in range(1, CHECKPOINTS[-1] + 1):
                growing = [fold for fold in self._folds if fold.space.pending.size]
                if not (growing and has_room(len(y), len(growing), step - 1)):
                    break
                images = products(np.hstack([fold.space.pending for fold in growing]))[0]
                for fold, image in zip(growing, images.T, strict=True):
                    fold.step(image[:, None])
                bar.update()
                if step in CHECKPOINTS[1:]:
                    least = np.mean(self.residuals(self.grid) ** 2, axis=0).min()
                    if abs(least - before) < _ERROR_TOLERANCE * least * np.sqrt(2 / len(y)):
                        break
                    before = least

    def residuals(self, penalties: Array) -> Array:
        residuals = np.empty((len(self.design.fixed.basis), len(penalties)))
        for fold in self._folds:
            residuals[fold.rows] = fold.residuals(penalties)
        return residuals
