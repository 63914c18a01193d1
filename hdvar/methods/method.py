"""What a method states about itself, and what a fit asks of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from hdvar._support.numerics import Array
from hdvar.inference.checks import Checker
from hdvar.inference.correlation import PairEstimate
from hdvar.inference.estimate import Estimate
from hdvar.problem.predictor_cov import PredictorCov
from hdvar.solvers.route import LANCZOS_PROBES, Needs, Probes
from hdvar.solvers.solver import Solver
from hdvar.solvers.statistics import PairSpectrum

RANDOMIZED = ("traces", "probes", "seed")  # the options of a method that can work from probes
SELECT = ("select",)  # and that of one which can fit the strongest predictors one by one


@dataclass(frozen=True)
class Method:
    name: str
    estimator: Callable[[Solver, "Request"], Estimate]
    cov_types: tuple[str, ...]  # the default comes first
    # Of its own assumptions. The upper bounds and the noise's tails are checked for all.
    checks: tuple[Checker, ...]
    options: tuple[str, ...] = ()  # of fit()
    probes: int = LANCZOS_PROBES  # by default
    # This runs before X is read, so it is also the place to refuse a request.
    needs: Callable[["Request"], Needs] = lambda request: "spectrum"
    false_alarm_rate: float = 0.05  # of those checks, at most, on data that meet its assumptions
    tails_limit: float | None = None  # for the check of the noise's tails, if not the usual one
    by_component: bool = False  # whether the estimator itself divides the signal among them
    # Whether no variance may be negative, and those of any components must add up to τ².
    is_always_possible: bool = False
    refuses_components: str = ""  # the reason, if it does
    refuses_dependence: str = ""  # the reason, if it cannot take groups or time
    signal_test: str = "score"  # the default
    fits_line: bool = False  # whether it takes E z² to be σ² + τ²ℓ
    uses_predictor_cov: bool = True
    allows_oversampling: bool = False  # of the cases of a two-valued outcome
    correlates: bool = True  # whether it can correlate two outcomes
    # Two outcomes are correlated by `pair`, or else by the weights of their estimates.
    pair: Callable[[PairSpectrum], PairEstimate] | None = None
    pair_by_component: Callable[[Solver, Solver], list[PairEstimate]] | None = None  # or REML's
    weights: Callable[[Solver], Array] | None = None  # if the estimate carries none
    # Predictions come from least squares, the estimate's coefficients, or else ridge regression.
    is_least_squares: bool = False
    caveat: Callable[[Estimate], str] | None = None  # a note for every summary


@dataclass(frozen=True)
class Request:
    """The arguments of fit(), read and found sound, with what they must suit in the model."""

    method: Method
    cov_type: str
    predictor_cov: PredictorCov
    weighted: bool
    options: dict[str, Any] = field(default_factory=dict)
    probes: Probes | None = None
    check: bool | str = False
    select: bool = False
    is_auto: bool = False  # whether the method is yet to be chosen. `method` then has its options.
