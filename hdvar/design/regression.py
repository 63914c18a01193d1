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
from hdvar.design.batch import Batch
from hdvar.design.gram import require_room
from hdvar.design.summaries import (
    Columns,
    CrossValidation,
    LeastSquares,
    Moments,
    PairSpectrum,
    Spectrum,
    Traces,
)


class Regression(Remembers):
    def __init__(self, batch: Batch, place: int, outcome: Outcome) -> None:
        super().__init__()
        self.batch, self.place, self.outcome = batch, place, outcome
        self.predictors = batch.predictors
        self.n, self.d = self.predictors.n, self.predictors.d

    def moments(self, traces: Traces | None, spectral: bool) -> Moments:
        cross = float(self.batch.cross_lengths()[self.place]) / self.n**2
        return Moments(self.n, self.d, cross, traces, self.spectrum() if spectral else None)

    def traces(self, spectral: bool) -> Traces:
        return self.spectrum().traces() if spectral else self.predictors.traces()

    @once
    def spectrum(self) -> Spectrum:
        z = self.batch.coordinates()[:, self.place]
        return self._with_exact_residual(
            self.predictors.eigenspaces().spectrum(z, self.outcome.kurtosis)
        )

    def pair_spectrum(self, other: "Regression") -> PairSpectrum:
        """With another outcome on the same predictors."""
        mine, theirs = (each.batch.coordinates()[:, each.place] for each in (self, other))
        total = float(self.outcome.values @ other.outcome.values)
        products = self.predictors.eigenspaces().pooled(mine * theirs, total)
        return PairSpectrum(self.spectrum(), other.spectrum(), products)

    def least_squares(self, spectral: bool) -> LeastSquares:
        if spectral:
            found = least_squares.from_spectrum(self.spectrum())
        else:
            found = self.batch.by_cholesky()[self.place]
        return found or self.batch.by_qr()[self.place]

    def least_squares_coefficients(self, spectral: bool) -> Array:
        x, rank = self.predictors, self.least_squares(spectral).rank
        require_room(x.width, 7)
        return least_squares.coefficients(x.scan, x.adjustment, self.outcome.values, x.wide, rank)

    def unwhitened(self) -> "Regression":
        return Regression(self.batch.unwhitened(), self.place, self.outcome)

    def cross_validation(self) -> CrossValidation:
        return self.batch.cross_validations()[self.place]

    def left_out(self, penalty: float) -> Array:
        """Ridge regression's leave-one-out residuals."""
        return self.batch.hat().left_out(np.array([self.place]), np.array([penalty]))[0][:, 0]

    def columns(self, purpose: str) -> Columns:
        x, standardized = self.predictors.columns(purpose), self.predictors.scan.standardized
        return Columns(x, self.outcome.values, self.n, standardized)

    def _with_exact_residual(self, found: Spectrum) -> Spectrum:
        """In a nearly perfect fit, subtraction leaves the null space's energy no digits."""
        if not found.null_count or found.energies[0] > 1e-6 * found.n:
            return found
        exact = self.batch.by_qr()[self.place]
        if not exact.df_resid:
            return found
        energies = found.energies.copy()
        energies[0] = found.null_count * max(exact.rss / exact.df_resid, EPSILON**2)
        return replace(found, energies=energies)
