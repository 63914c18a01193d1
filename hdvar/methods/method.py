"""What a method states about itself: its options, needs, checks and notes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

from hdvar.design.predictor_cov import PredictorCov
from hdvar.design.regression import Regression
from hdvar.inference.checks import Check
from hdvar.inference.estimate import Estimate
from hdvar.inference.scrutiny import Scrutiny

# The costliest thing that an estimate is made from.
Needs = Literal["scan", "columns", "gram", "spectrum"]


@dataclass(frozen=True)
class Request:
    cov_type: str
    options: dict[str, Any]
    covariance: PredictorCov


class Method(ABC):
    name: str
    cov_types: tuple[str, ...]  # the default comes first
    options: tuple[str, ...] = ()  # of fit()
    fallbacks: tuple[str, ...] = ("ridgepath", "ols")  # to recommend when a check fails
    uses_predictor_cov = True
    allows_for_heavy_tails = False

    def needs(self, request: Request) -> Needs:
        """This runs before X is read, so it is also the place to refuse a request."""
        return "spectrum"

    @abstractmethod
    def estimate(self, data: Regression, request: Request, spectral: bool) -> Estimate:
        """`spectral` says whether this fit takes the spectrum in any case."""

    @abstractmethod
    def checks(self, fit: Scrutiny) -> list[Check]: ...

    def checks_need_spectrum(self, request: Request) -> bool:
        return True

    def notes(self, estimate: Estimate) -> list[str]:
        return []
