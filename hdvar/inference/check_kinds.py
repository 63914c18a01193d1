"""The kinds of check. `checks` computes their statistics, and `report` words their verdicts."""

from dataclasses import dataclass
from typing import Literal

Remedy = Literal["another method", "robust errors", "declared dependence"]


@dataclass(frozen=True)
class CheckKind:
    id: str  # in saved files
    statistic: str  # its row in `diagnostics.table`, by which programs know it
    title: str  # its row in the summary. Two kinds that ask the same question share one.
    limit: float = 0.0  # unless it depends on the data, and comes with each value
    remedy: Remedy = "another method"
    limit_if_correlated: float | None = None  # for a sign of bias, on correlated predictors
    is_about_errors: bool = False  # and not about the estimate

    def check(self, value: float, *sentences: str, limit: float | None = None) -> "Check":
        """A check that passes if value ≤ limit. The sentences say what a failure means."""
        limit = self.limit if limit is None else limit
        passed = bool(value <= limit)
        return Check(self, float(value), float(limit), passed, () if passed else sentences)


@dataclass(frozen=True)
class Check:
    kind: CheckKind
    value: float
    limit: float
    passed: bool
    # What a failure says of the data, or else a note for the summary. They are for a reader who
    # knows only least squares, and so quote no statistic. Checks with one cause share its sentence.
    sentences: tuple[str, ...]
    borderline: bool = False

    @property
    def problem(self) -> str:
        return " ".join(self.sentences)


# The conventional level of a test, and its one-sided normal quantile.
TEST_LEVEL = 0.05
ONE_SIDED_Z = 1.645
# The limits below were set by the studies `coverage` and `real_outcomes`, and those of the first
# two kinds by `dependent_rows` and `shared_noise`. Correlation among the predictors is what lets a
# signal bias an estimate, so some are tighter where X shows it.
LARGEST_Z = 2.5
_LARGEST_Z_IF_CORRELATED = 2.24
# With a standard error that is too small by these factors, 92.5% and 87% of intervals cover.
HARMLESS_ERROR_RATIO = 1.1
LARGEST_ERROR_RATIO = 1.3

INDEPENDENCE = CheckKind(
    "independence",
    "Error with dependence / reported std err",
    "Noise that rows share is harmless",
    1.5,
    "declared dependence",
)
SUPPORT = CheckKind(
    "support", "r2 that the data support", "r2 is supported by the test or by CV", 0.25
)
DIFFERENCE = CheckKind(
    "difference",
    "Difference from the ridge path (|z|)",
    "Agrees with the ridge path",
    LARGEST_Z,
    limit_if_correlated=_LARGEST_Z_IF_CORRELATED,
)
GAP = CheckKind(
    "gap",
    "Gap to the ridge path (std errs)",
    "Agrees with the ridge path",
    LARGEST_Z,
    limit_if_correlated=LARGEST_Z,
)
BEND = CheckKind(
    "bend",
    "Bend in the spectrum (|z|)",
    "Signal is spread evenly",
    LARGEST_Z,
    limit_if_correlated=_LARGEST_Z_IF_CORRELATED,
)
CONDITIONAL = CheckKind(
    "conditional",
    "Conditional / reported std err",
    "Std err allows for correlated predictors",
    LARGEST_ERROR_RATIO,
    is_about_errors=True,
)
LEAST_SQUARES = CheckKind(
    "least_squares", "Excess over least squares (z)", "Not above least squares", LARGEST_Z
)
CROSS_VALIDATION = CheckKind(
    "cross_validation", "Excess over cross-validation (z)", "Not above cross-validation", LARGEST_Z
)
TAILS = CheckKind(
    "tails",
    "Robust / reported std err",
    "Std err allows for the noise's tails",
    LARGEST_ERROR_RATIO,
    "robust errors",
    is_about_errors=True,
)
UNEQUAL_NOISE = CheckKind(
    "unequal_noise",
    "Skewed or unequal noise (chi2)",
    "Std err allows for skewed or unequal noise",
    7.4,
    "robust errors",
    is_about_errors=True,
)
LEVERAGE = CheckKind(
    "leverage", "Rise of the noise with leverage (z)", "Unusual rows are no noisier", LARGEST_Z
)
HAUSMAN = CheckKind(
    "hausman", "Difference from least squares (|z|)", "Agrees with least squares", LARGEST_Z
)
SHORTFALL = CheckKind(
    "shortfall", "Cross-validated R2 less r2", "r2 is not below cross-validation", 0.07
)
VARIANCE = CheckKind(
    "variance", "Predictor variance (|m1 - 1|)", "Predictors have the assumed variance"
)
CORRELATION = CheckKind(
    "correlation", "Predictor correlation (m2/m1^2)", "Predictors have the assumed correlation"
)
ROWS = CheckKind("rows", "Predictors per row (d/n)", "Enough rows to estimate their covariance")
SPARSITY = CheckKind(
    "sparsity", "Excess over the ridge path (z)", "Signal is sparse enough", LARGEST_Z
)
RANGE = CheckKind("range", "sigma2 / Var(y)", "sigma2 is near the possible range", 1.5)
TOTAL = CheckKind(
    "total", "(sigma2 + tau2) / Var(y)", "sigma2 + tau2 is near the outcome's variance", 2.0
)

KINDS = [each for each in list(globals().values()) if isinstance(each, CheckKind)]
