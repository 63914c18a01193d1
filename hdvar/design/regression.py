"""One outcome on the predictors, with each summary of the pair computed once.

A summary that two routes lead to has a method for each. Their results differ by rounding,
so the caller picks the route, and what happens to be computed already has no say.
"""

from dataclasses import replace

import numpy as np

from hdvar._support.once import Remembers, once
from hdvar._support.typing import Array
from hdvar.design import least_squares
from hdvar.design.adjustment import EPSILON, Outcome
from hdvar.design.gram import require_room
from hdvar.design.leave_one_out import LeftOut, Ridge
from hdvar.design.predictors import Predictors
from hdvar.design.summaries import Columns, CrossValidation, LeastSquares, Moments, Spectrum, Traces


class Regression(Remembers):
    def __init__(self, predictors: Predictors, outcome: Outcome, cross: Array) -> None:
        """`cross` is Xᵀy, before any whitening."""
        super().__init__()
        self.predictors, self.outcome, self.cross = predictors, outcome, cross
        self.n, self.d = predictors.n, predictors.d

    def moments(self, traces: Traces | None, spectral: bool) -> Moments:
        cross = float(np.sum((self._whitened_cross() / self.n) ** 2))
        return Moments(self.n, self.d, cross, traces, self.spectrum() if spectral else None)

    def traces(self, spectral: bool) -> Traces:
        return self.spectrum().traces() if spectral else self.predictors.traces()

    @once
    def spectrum(self) -> Spectrum:
        decomposition = self.predictors.decomposition()
        vector = self.outcome.values if self.predictors.wide else self._whitened_cross()
        return self._with_exact_residual(decomposition.spectrum(vector, self.outcome.kurtosis))

    def least_squares(self, spectral: bool) -> LeastSquares:
        found = least_squares.from_spectrum(self.spectrum()) if spectral else self._by_cholesky()
        return found or self._by_qr()

    def least_squares_coefficients(self, spectral: bool) -> Array:
        x, rank = self.predictors, self.least_squares(spectral).rank
        require_room(x.width, 7)
        return least_squares.coefficients(x.scan, x.adjustment, self.outcome.values, x.wide, rank)

    def unwhitened(self) -> "Regression":
        return self._unwhitened() if self.predictors.covariance.whitens else self

    @once
    def _unwhitened(self) -> "Regression":
        return Regression(self.predictors.unwhitened(), self.outcome, self.cross)

    @once
    def ridge(self) -> Ridge:
        return Ridge(self.predictors, self.outcome.values, self.cross)

    @once
    def best_ridge(self) -> LeftOut:
        return self.ridge().at(self.ridge().best_penalty(self.spectrum()))

    @once
    def cross_validation(self) -> CrossValidation:
        return self.unwhitened().best_ridge().summary()

    def columns(self, purpose: str) -> Columns:
        x, standardized = self.predictors.columns(purpose), self.predictors.scan.standardized
        return Columns(x, self.outcome.values, self.n, standardized)

    def _whitened_cross(self) -> Array:
        return self.predictors.whitened(self.cross)

    @once
    def _by_cholesky(self) -> LeastSquares | None:
        x = self.predictors
        gram = x.gram_with_room(1.5)
        return least_squares.from_gram(gram, x.adjustment, self._whitened_cross(), x.wide)

    @once
    def _by_qr(self) -> LeastSquares:
        x = self.predictors
        require_room(x.width, 2)
        return least_squares.from_columns(x.scan, x.adjustment, self.outcome.values, x.wide)

    def _with_exact_residual(self, found: Spectrum) -> Spectrum:
        """In a nearly perfect fit, subtraction leaves the null space's energy no digits."""
        if not found.null_count or found.energies[0] > 1e-6 * found.n:
            return found
        exact = self._by_qr()
        if not exact.df_resid:
            return found
        energies = found.energies.copy()
        energies[0] = found.null_count * max(exact.rss / exact.df_resid, EPSILON**2)
        return replace(found, energies=energies)
