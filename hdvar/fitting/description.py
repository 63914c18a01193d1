"""What a fit records of its data, beside the estimates."""

from dataclasses import dataclass

from hdvar.inference.liability import Cases

FELL_BACK = "double (fell back)"


@dataclass(frozen=True)
class Description:
    outcome: str
    formula: str | None
    nobs: int
    n: int
    d: int
    variance: float  # T₁, that of the adjusted outcome
    total_variance: float  # of the adjusted predictors, summed
    intercept: bool
    covariates: list[str]
    predictor_cov: str
    standardized: bool
    rows_dropped: int
    rows_averaged: int  # the replicates that the rows used are means of
    values_filled: int
    constant_columns: int
    weighted: bool
    cases: Cases | None  # if the outcome has two values
    from_kernel: bool
    d_assumed: bool
    precision: str  # of the Gram product: "double", "single" or FELL_BACK
    # Of each component's XₖXₖᵀ, so that τₖ² over it is the variance of one effect.
    mean_eigenvalues: list[float] | None


@dataclass(frozen=True)
class Coefficients:
    labels: list[str]
    values: list[float]  # in the caller's units


@dataclass(frozen=True)
class SelectedPredictors:
    labels: list[str]  # in the order of their selection
    share: float  # of T₁, that they explain by themselves


@dataclass(frozen=True)
class Caveats:
    """What the notes of a summary are written from, beside the estimates."""

    warnings: list[str]  # about the data
    remarks: list[str]  # on the data, which drew no warning
    checked: bool
    had_residuals: bool
    checks_settled: bool
    asked_for_single: bool
    unstructured_cov: bool
    kurtosis: float  # of the outcome
    collinear: list[str]  # components


@dataclass(frozen=True)
class SavedText:
    """A loaded result repeats what it said when it was saved, as files hold no Caveats."""

    notes: list[str]
    remedy: str
