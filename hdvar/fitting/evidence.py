"""What a result computes on demand from its model's data."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import progress_bars
from hdvar._support.once import Remembers, once
from hdvar._support.typing import Array
from hdvar.design.summaries import LeastSquares, Spectrum
from hdvar.exceptions import TooLargeError
from hdvar.fitting import checking
from hdvar.fitting.nested import drop_each
from hdvar.fitting.prediction import Predictor, RidgeFit
from hdvar.fitting.preparation import Preparation
from hdvar.inference.addition import Addition
from hdvar.inference.estimate import Estimate, NotIdentifiedError
from hdvar.inference.scrutiny import Scrutiny
from hdvar.inference.shares import Shares
from hdvar.methods import METHODS
from hdvar.methods.method import Method, Request
from hdvar.report.saved_evidence import SavedEvidence

COMPARED = ("moments", "ols", "reml", "eigenprism", "ridgepath")


def estimate_by(
    method: Method, prepared: Preparation, request: Request, spectral: bool
) -> Estimate:
    split = prepared.split
    if split and prepared.components > 1:
        return method.by_component(split, request)
    found = method.estimate(prepared.regression, request, spectral)
    if not split:
        return found
    # The one component is the whole signal.
    layout, variances = split.layout, np.array([found.sigma2, found.tau2])
    shares = Shares(
        layout.names,
        layout.sizes.tolist(),
        layout.random,
        variances,
        found.covariance,
        layout.sizes * 1.0,
        method.name,
    )
    return replace(found, shares=shares)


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
        return {name: replace(each, shares=None) for name, each in self._compared().items()}

    def verdicts(self, compared: dict[str, Estimate] | None = None) -> dict[str, bool]:
        """Whether each of those passes its checks."""
        compared, data = compared or self._compared(), self._prepared.fitted
        others, by_component = checking.alternatives(data), self._prepared.components > 1
        found = {
            name: checking.run_checks(
                METHODS[name], Scrutiny(data, each, True, others), by_component
            )
            for name, each in compared.items()
        }
        return {name: all(check.passed for check in checks) for name, checks in found.items()}

    def _compared(self) -> dict[str, Estimate]:
        estimates = {}
        with progress_bars.showing(self.progress):
            for method in map(METHODS.__getitem__, COMPARED):
                if self._prepared.components > 1 and not method.uses_components:
                    continue
                request = Request(
                    method.cov_types[0], {}, self._prepared.covariance, self._prepared.weighted
                )
                with suppress(NotIdentifiedError):
                    estimates[method.name] = estimate_by(method, self._prepared, request, True)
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

    @once
    def additions(self) -> list[Addition]:
        split = self._prepared.split
        assert split is not None
        with progress_bars.showing(self.progress):
            return drop_each(split)

    def left_out(self) -> tuple[pd.Series, pd.Series, Array]:
        """Leave-one-out predictions and residuals, and the roots of the rows' relative weights."""
        dataset, residuals = self._prepared.dataset, self._best_ridge().loo_resid
        observed = dataset.outcome + dataset.offset
        return observed - residuals, residuals, self.data.predictors.adjustment.root

    def saved(self, thorough: bool = True) -> SavedEvidence:
        """All that is routine or has been asked for. Unless `thorough`, drop1 is not routine."""
        data, predictors = self.data, self.data.predictors
        routine, cv = predictors.is_routine(), None
        if routine or data.has_computed("spectrum") or self.has_computed("_best_ridge"):
            with progress_bars.showing(self.progress):
                cv = self._prepared.fitted.cross_validation()
        additions = None
        if self._prepared.components and ((routine and thorough) or self.has_computed("additions")):
            with suppress(NotIdentifiedError):
                additions = self.additions()
        if routine or data.has_computed("spectrum"):
            compared = self._compared()
            estimates = {name: replace(each, shares=None) for name, each in compared.items()}
            return SavedEvidence(
                self.spectrum(),
                self.least_squares(),
                estimates,
                cv,
                additions,
                self.verdicts(compared),
            )
        fit = self._affordable_least_squares() if predictors.has_computed("gram") else None
        return SavedEvidence(None, fit, {}, cv, additions)
