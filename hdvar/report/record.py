"""Everything that a finished fit has to report."""

from dataclasses import dataclass

from hdvar.design.summaries import CrossValidation
from hdvar.inference.diagnostics import Diagnostics
from hdvar.inference.estimate import Estimate
from hdvar.inference.liability import Cases
from hdvar.inference.signal import SignalTest

FELL_BACK = "double (fell back)"


@dataclass(frozen=True)
class Description:
    outcome: str
    formula: str | None
    nobs: int
    n: int
    d: int
    unit: float  # the variance of the adjusted outcome
    total_variance: float  # of the adjusted predictors, summed
    intercept: bool
    covariates: list[str]
    predictor_cov: str
    standardized: bool
    rows_dropped: int
    values_filled: int
    constant_columns: int
    weighted: bool
    cases: Cases | None  # if the outcome has two values
    from_kernel: bool
    d_assumed: bool
    precision: str  # of the Gram product: "double", "single" or FELL_BACK


@dataclass(frozen=True)
class Coefficients:
    labels: list[str]
    values: list[float]  # in the caller's units


@dataclass(frozen=True)
class Record:
    description: Description
    method: str
    cov_type: str
    estimate: Estimate
    alternatives: dict[str, Estimate]  # those that the checks computed
    robust: Estimate | None  # the same fit with robust errors, if the checks recommend those
    diagnostics: Diagnostics
    signal: SignalTest | None  # if the checks computed it
    cross_validation: CrossValidation | None  # if the checks or the errors used it
    notes: list[str]
    data_warnings: int  # how many of them doubt a row or a column
    coefficients: Coefficients | None
