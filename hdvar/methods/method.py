"""What a method states about itself: its options, needs, checks and notes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hdvar._support.typing import Array
from hdvar.design.predictor_cov import PredictorCov
from hdvar.design.regression import Regression
from hdvar.design.split import Split
from hdvar.inference.allowance import with_allowance
from hdvar.inference.checks import Check
from hdvar.inference.correlation import PairEstimate, linear_pair
from hdvar.inference.estimate import Estimate, NotIdentifiedError, require_uneven
from hdvar.inference.scrutiny import Scrutiny
from hdvar.methods import bivariate_reml

# The costliest thing that an estimate is made from.
Needs = Literal["scan", "columns", "gram", "spectrum"]


@dataclass(frozen=True)
class Request:
    cov_type: str
    options: dict[str, Any]
    covariance: PredictorCov
    weighted: bool


def as_requested(estimate: Estimate, data: Regression, request: Request) -> Estimate:
    if request.cov_type != "robust":
        return estimate
    return with_allowance(estimate, data.cross_validation(), data.n, data.outcome.kurtosis)


class Method(ABC):
    name: str
    cov_types: tuple[str, ...]  # the default comes first
    options: tuple[str, ...] = ()  # of fit()
    fallbacks: tuple[str, ...] = ("ridgepath", "ols")  # to recommend when a check fails
    uses_predictor_cov = True
    uses_components = False  # if so, it has `by_component`
    suffers_from_oversampling = False  # of the cases of a two-valued outcome

    def needs(self, request: Request) -> Needs:
        """This runs before X is read, so it is also the place to refuse a request."""
        return "spectrum"

    @abstractmethod
    def estimate(self, data: Regression, request: Request, spectral: bool) -> Estimate:
        """`spectral` says whether this fit takes the spectrum in any case."""

    @abstractmethod
    def checks(self, fit: Scrutiny) -> list[Check]:
        """Those of its own assumptions. The referees and the noise's tails are checked for all."""

    def by_component(self, split: Split, request: Request) -> Estimate:
        raise NotImplementedError

    def component_checks(self, fit: Scrutiny) -> list[Check]:
        return self.checks(fit)

    def pair(self, first: Regression, second: Regression, request: Request) -> PairEstimate:
        """For a method whose σ̂² is a weighted sum of z². The two outcomes' weights are averaged."""
        require_uneven(first.spectrum())
        weights = np.mean([self.weights(data, request) for data in (first, second)], axis=0)
        spectrum = first.pair_spectrum(second)
        return linear_pair(spectrum, weights, bivariate_reml.estimate(spectrum))

    def weights(self, data: Regression, request: Request) -> Array:
        weights = (
            None if self.needs(request) == "columns" else self.estimate(data, request, True).weights
        )
        if weights is None:
            raise NotIdentifiedError(
                f'method="{self.name}" gives no correlations. Use "ridgepath".'
            )
        return weights

    def coefficients(self, data: Regression, estimate: Estimate, spectral: bool) -> Array | None:
        """Of the scaled predictors, if it predicts with its own and not by ridge regression."""
        return estimate.coefficients

    def checks_need_spectrum(self, request: Request) -> bool:
        return True

    def notes(self, estimate: Estimate) -> list[str]:
        return []
