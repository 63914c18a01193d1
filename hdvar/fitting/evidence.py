"""What a result computes on demand from its model's data."""

from contextlib import suppress
from dataclasses import dataclass

from hdvar._support import progress_bars
from hdvar.design.regression import Regression
from hdvar.design.summaries import LeastSquares, Spectrum
from hdvar.exceptions import TooLargeError
from hdvar.inference.estimate import Estimate, NotIdentifiedError
from hdvar.methods import METHODS
from hdvar.methods.method import Request
from hdvar.report.saved_evidence import SavedEvidence

COMPARED = ("moments", "ols", "reml", "eigenprism", "ridgepath")


@dataclass(frozen=True)
class LiveEvidence:
    data: Regression
    spectral: bool  # whether the fit took the spectrum
    used_gram: bool
    progress: bool | None

    def spectrum(self) -> Spectrum:
        with progress_bars.showing(self.progress):
            return self.data.spectrum()

    def least_squares(self) -> LeastSquares:
        with progress_bars.showing(self.progress):
            return self.data.least_squares(self.spectral)

    def routine_least_squares(self) -> LeastSquares | str:
        """The fit, or why it is left out of a summary."""
        if not (self.spectral or self.used_gram or self.data.predictors.is_routine()):
            return "not computed at this size: ask for .classical"
        return self._affordable_least_squares() or "not computed: too large for memory"

    def _affordable_least_squares(self) -> LeastSquares | None:
        try:
            return self.least_squares()
        except TooLargeError:
            return None

    def estimates(self) -> dict[str, Estimate]:
        """One for each compared method that these data allow."""
        estimates = {}
        with progress_bars.showing(self.progress):
            for method in map(METHODS.__getitem__, COMPARED):
                request = Request(method.cov_types[0], {}, self.data.predictors.covariance)
                with suppress(NotIdentifiedError):
                    estimates[method.name] = method.estimate(self.data, request, spectral=True)
        return estimates

    def saved(self) -> SavedEvidence:
        """All that is routine or has been asked for."""
        predictors = self.data.predictors
        if predictors.is_routine() or self.data.has_computed("spectrum"):
            return SavedEvidence(self.spectrum(), self.least_squares(), self.estimates())
        fit = self._affordable_least_squares() if predictors.has_computed("gram") else None
        return SavedEvidence(None, fit, {})
