"""What a result computes on demand from its model's data."""

from contextlib import suppress
from typing import Any

import pandas as pd

from hdvar._support import progress_bars
from hdvar._support.once import Remembers, once
from hdvar._support.typing import Array
from hdvar.design.summaries import LeastSquares, Spectrum
from hdvar.exceptions import TooLargeError
from hdvar.fitting.prediction import Predictor, RidgeFit
from hdvar.fitting.preparation import Preparation
from hdvar.inference.estimate import Estimate, NotIdentifiedError
from hdvar.methods import METHODS
from hdvar.methods.method import Method, Request
from hdvar.report.saved_evidence import SavedEvidence

COMPARED = ("moments", "ols", "reml", "eigenprism", "ridgepath")


class LiveEvidence(Remembers):
    def __init__(
        self,
        prepared: Preparation,
        method: Method,
        estimate: Estimate,
        spectral: bool,
        used_gram: bool,
        progress: bool | None,
    ) -> None:
        """`spectral` and `used_gram` say what the fit itself took."""
        super().__init__()
        self._prepared, self._method, self._estimate = prepared, method, estimate
        self.data, self.progress = prepared.regression, progress
        self.spectral, self.used_gram = spectral, used_gram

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
                request = Request(
                    method.cov_types[0], {}, self._prepared.covariance, self._prepared.weighted
                )
                with suppress(NotIdentifiedError):
                    estimates[method.name] = method.estimate(self.data, request, spectral=True)
        return estimates

    def ridge(self, alpha: Any) -> RidgeFit:
        return (
            self._best_ridge() if isinstance(alpha, str) and alpha == "cv" else self._ridge(alpha)
        )

    @once
    def _best_ridge(self) -> RidgeFit:
        return self._ridge("cv")

    def _ridge(self, alpha: Any) -> RidgeFit:
        with progress_bars.showing(self.progress):
            return RidgeFit._of_data(self._prepared, alpha, self.progress)

    @once
    def predictor(self) -> Predictor:
        with progress_bars.showing(self.progress):
            own = self._method.coefficients(self.data, self._estimate, self.spectral)
            return (
                self._best_ridge()._predictor() if own is None else Predictor(self._prepared, own)
            )

    def left_out(self) -> tuple[pd.Series, pd.Series, Array]:
        """Leave-one-out predictions and residuals, and the roots of the rows' relative weights."""
        dataset, residuals = self._prepared.dataset, self._best_ridge().loo_resid
        observed = dataset.outcome + dataset.offset
        return observed - residuals, residuals, self.data.predictors.adjustment.root

    def saved(self) -> SavedEvidence:
        """All that is routine or has been asked for."""
        data, predictors = self.data, self.data.predictors
        routine, cv = predictors.is_routine(), None
        if routine or data.has_computed("spectrum") or self.has_computed("_best_ridge"):
            with progress_bars.showing(self.progress):
                cv = data.cross_validation()
        if routine or data.has_computed("spectrum"):
            return SavedEvidence(self.spectrum(), self.least_squares(), self.estimates(), cv)
        fit = self._affordable_least_squares() if predictors.has_computed("gram") else None
        return SavedEvidence(None, fit, {}, cv)
