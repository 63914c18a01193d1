"""What the summary says. `rendering` decides how it looks."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import special

from hdvar._support.messages import listing, shorten
from hdvar.coefficients.table import CoefficientTable
from hdvar.dependence.restoring import FromDecorrelated
from hdvar.fitting.coefficients import for_summary
from hdvar.fitting.description import Description
from hdvar.fitting.store import Fit
from hdvar.inference.estimate import Estimate
from hdvar.inference.parameters import NAMES, Parameters
from hdvar.inference.signal import SignalTest
from hdvar.methods import METHODS
from hdvar.report import coefficients, components, notes, shared_noise, signal, verdict
from hdvar.report.diagnostics import VERDICTS, by_title
from hdvar.report.digits import figure, interval_headings, p_value
from hdvar.report.frames import KINDS, intervals
from hdvar.report.rendering import SlimSummary, Summary
from hdvar.report.tables import Grid, Header, Rows
from hdvar.solvers.statistics import LeastSquares

TITLE = "High-Dimensional Regression: Noise and Signal"
_HEADINGS = ["estimate", "std err", "Wald low", "high", "bounded low", "high"]
_PAPER = {
    True: "paper's estimator",
    None: "paper's (assumptions in doubt)",
    False: "paper's (assumptions fail)",
}
_SLIM_LINES = 20
# Rows of the table of coefficients.
_SLIM_COEFFICIENTS = 5
_MOST_COVARIATES = 12


def slim_summary(fit: Fit, alpha: float, method: str) -> Summary:
    """The opening, the four estimates, and as many coefficients as 20 lines have room for."""
    described = fit.description
    header = [
        [
            "Dep. Variable:",
            shorten(described.outcome, 23),
            "No. Observations:",
            str(described.nobs),
        ],
        ["Method:", fit.method, "No. Predictors (d):", _predictors(described)],
    ]
    corner = "Bounded intervals" if method == "bounded" else "Wald intervals, unbounded"
    headings = [corner, "estimate", "std err", *interval_headings(alpha)]
    estimates = Grid.of(headings, _estimates(fit, alpha, [method]))
    opening = verdict.of(fit, alpha, "the notes of summary()")
    tables = [Header(header, title=TITLE), estimates]
    # A long opening takes the header's place.
    if _is_too_long(Summary(tables, [], opening)):
        tables = [estimates]
    table = for_summary(fit)
    for most in range(_SLIM_COEFFICIENTS, 1, -1):
        grids, shown = _coefficients(table, alpha, most)
        caveats = coefficients.brief_caveats(shown, fit.coefficient_method) if shown else []
        details = opening.details + caveats
        slim = SlimSummary(tables, replace(opening, details=details), grids)
        if not _is_too_long(slim):
            return slim
    # The reason for the method, which is the first detail, goes last.
    without_reason = details[1:] if fit.why_chosen else details
    return SlimSummary(tables, replace(opening, details=without_reason), grids)


def _is_too_long(slim: Summary) -> bool:
    return len(str(slim).splitlines()) > _SLIM_LINES


def full_summary(fit: Fit, alpha: float, method: str) -> Summary:
    least_squares = Fit.least_squares.for_summary(fit)
    ends = interval_headings(alpha)
    test, on_the_test = signal.reported(fit, alpha)
    grids = [
        Header(_header(fit, test, bool(on_the_test)), title=TITLE),
        Grid.of([f"{100 * (1 - alpha):g}%", *_HEADINGS], _estimates(fit, alpha, list(KINDS))),
    ]
    if fit.estimate.components:
        table = components.for_display(fit, alpha)
        lines = [
            [shorten(name), str(size), *map(figure, values)]
            for name, size, *values in table.drop(columns="tau2_se").itertuples()
        ]
        grids.append(Grid.of(["Component", "d", "tau2", "share", "std err", *ends], lines))
        if lines := components.intercept_lines(fit):
            grids.append(Grid.of(["Random intercept", "levels", "variance", "SD"], lines))
    if (table := shared_noise.frame(fit, alpha)) is not None:
        lines = [[name, *map(figure, values)] for name, *values in table.itertuples()]
        grids.append(Grid.of(["Noise correlation", "estimate", *ends], lines))
    grids.append(_comparison(fit, least_squares, alpha, method))
    # Least squares shows every coefficient, as in statsmodels, unless most are not determined.
    most = fit.description.nobs if fit.coefficient_method == "ols" else _MOST_COVARIATES
    last, shown = _coefficients(for_summary(fit), alpha, most)
    has_residuals = isinstance(least_squares, str) or least_squares.df_resid > 0
    if failed := by_title(fit.diagnosis.failed, has_residuals):
        rows = [[name, figure(k.value), figure(k.limit), "FAILED"] for name, k in failed.items()]
        last.append(Grid.of(["Check", "value", "limit", "result"], rows))
    written = notes.for_summary(fit) + on_the_test
    if shown:
        written += coefficients.notes(shown)
        written.append(coefficients.assumptions(shown, shown.method != fit.coefficient_method))
    return Summary(grids + last, written, verdict.of(fit, alpha))


def _coefficients(
    table: CoefficientTable | str | None, alpha: float, most: int
) -> tuple[list[Grid], CoefficientTable | None]:
    """The coefficients' grid of at most that many rows, if any, and the rows that it shows."""
    if table is None:
        return [], None
    if isinstance(table, str):
        return [Grid.of(["Coefficients", ""], [["all", table]])], None
    shown = coefficients.shown(table, most)
    more = len(table.labels) - len(shown.labels)
    return [coefficients.grid(shown, alpha, more, "coefficients()")], shown


def _header(fit: Fit, test: SignalTest | None, has_note: bool) -> Rows:
    """The header's rows, without the entries that are None."""
    described = fit.description
    absent = "see notes" if has_note else "not run"
    standardized = "yes" if described.standardized else "no"
    left = {
        "Dep. Variable:": described.outcome,
        "Method:": fit.method,
        **{f"  {name}:": _setting(value) for name, value in fit.estimate.settings.items()},
        "Predictor cov.:": described.predictor_cov
        if METHODS[fit.method].uses_predictor_cov
        else "not used",
        "Standardized:": "kernel given" if described.from_kernel else standardized,
        "Precision:": None if described.precision == "double" else described.precision,
        "Intercept:": "yes" if described.intercept else "no",
        "Covariates:": covariates(described),
        "Weights:": "yes" if described.weighted else None,
        "Covariance Type:": fit.cov_type,
        "Checks:": VERDICTS[fit.diagnosis.passed],
    }
    right = {
        "No. Observations:": described.nobs,
        "No. Groups:": fit.back_transform.corr.groups
        if isinstance(fit.back_transform, FromDecorrelated)
        else None,
        "Effective rows (n):": described.n,
        "No. Predictors (d):": _predictors(described),
        "No. Selected:": fit.selected and len(fit.selected.labels),
        "d/n:": figure(described.d / described.n),
        "Rows dropped:": described.rows_dropped,
        "Replicates averaged:": described.rows_averaged or None,
        "Values filled in:": described.values_filled or None,
        "Constant columns dropped:": described.constant_columns,
        "Likelihood ratio:" if test and test.method == "lrt" else "Signal statistic:": (
            figure(test.statistic) if test else absent
        ),
        "Prob (no signal):": p_value(test.pvalue) if test else absent,
    }
    sides = ([(k, str(v)) for k, v in side.items() if v is not None] for side in (left, right))
    return [[*a, *b] for a, b in itertools.zip_longest(*sides, fillvalue=("", ""))]


def _predictors(described: Description) -> str:
    return f"{described.d} (assumed)" if described.d_assumed else str(described.d)


def _setting(value: float) -> str:
    return str(int(value)) if value.is_integer() and value < 1e9 else figure(value)


def covariates(described: Description) -> str:
    return listing(described.covariates, 3, quote=False) or "none"


def _estimates(fit: Fit, alpha: float, methods: list[str]) -> Rows:
    """Each parameter with its standard error, and its intervals of these kinds."""
    parameters = Parameters.of(fit.estimate, fit.description.variance)
    ends = (intervals(fit, alpha, method) for method in methods)
    table = np.column_stack([parameters.values, parameters.errors, *ends])
    return [[name, *map(figure, row)] for name, row in zip(NAMES, table, strict=True)]


def _comparison(fit: Fit, least_squares: LeastSquares | str, alpha: float, method: str) -> Grid:
    """This fit, the paper's estimator, the classical one, and cross-validation."""
    variance = fit.description.variance

    def row(label: str, estimate: Estimate) -> list[str]:
        parameters = Parameters.of(estimate, variance)
        ends = intervals(fit, alpha, method, estimate, fit.interval_spectrum)[0]
        values = parameters.values[0], parameters.errors[0], *ends, parameters.values[3]
        return [label, *map(figure, values)]

    rows = [row(f"{fit.method} (this fit)", fit.estimate)]
    if (advice := fit.diagnosis.recommendation) and advice.estimate:
        rows.append(row(f"{advice.method} (advised)", advice.estimate))
    others = Fit.alternatives.for_summary(fit)
    if isinstance(others, str) and fit.why_chosen and fit.method != "moments":
        rows.append([_PAPER[True], "not computed at this size"])
    for name, each in ({} if isinstance(others, str) else others).items():
        if name != fit.method:
            rows.append(row(_PAPER[each.passed] if name == "moments" else name, each.estimate))
    if isinstance(least_squares, str):
        rows.append(["classical OLS", least_squares])
    elif least_squares.df_resid and fit.method != "ols":
        label = f"classical OLS ({least_squares.df_resid} df)"
        rows.append(row(label, fit.classical(least_squares)))
    if cv := fit.cross_validation:
        margin = -special.ndtri(alpha / 2) * cv.standard_error
        ends = cv.error + margin * np.array([-1, 1])
        if method == "bounded":
            df = cv.satterthwaite_df
            ends = cv.error * df / special.chdtri(df, [alpha / 2, 1 - alpha / 2])
        scaled = variance * np.array([cv.error, cv.standard_error, *ends])
        rows.append(["ridge CV (upper bound)", *map(figure, [*scaled, 1 - cv.error])])
    headings = [f"Comparison ({KINDS[method]})", "sigma2", "std err", *interval_headings(alpha)]
    return Grid.of([*headings, "r2"], rows)
