"""What the summary says. `rendering` decides how it looks."""

import itertools
from dataclasses import replace

from scipy import special

from hdvar._support.messages import listing, shorten
from hdvar.coefficients.table import CoefficientTable
from hdvar.dependence.restoring import FromDecorrelated
from hdvar.fitting.coefficients import for_summary
from hdvar.fitting.description import Description
from hdvar.fitting.store import Fit
from hdvar.inference.check_kinds import Check
from hdvar.inference.parameters import NAMES, Parameters
from hdvar.inference.signal import SignalTest
from hdvar.methods import METHODS
from hdvar.report import coefficients, components, notes, shared_noise, signal, verdict
from hdvar.report.diagnostics import VERDICTS, by_title
from hdvar.report.digits import figure, interval_headings, p_value
from hdvar.report.frames import comparison_frame, intervals
from hdvar.report.rendering import SlimSummary, Summary
from hdvar.report.tables import Grid, Header, Rows
from hdvar.solvers.statistics import LeastSquares

TITLE = "High-Dimensional Regression: Noise and Signal"
_SLIM_LINES = 20
# Rows of the table of coefficients.
_SLIM_COEFFICIENTS = 5
_MOST_COVARIATES = 12
_SCREENFUL = 40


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
    _, *rows = _estimates(fit, alpha, method).cells()
    corner = "Bounded intervals" if method == "bounded" else "Wald intervals, unbounded"
    headings = [corner, "estimate", "std err"]
    estimates = Grid.of([*headings, *interval_headings(alpha)], [[*r[:3], *r[5:]] for r in rows])
    opening = verdict.of(fit, alpha, "the notes of summary()")
    tables = [Header(header, title=TITLE), estimates]
    # A long recommendation takes the header's place.
    if len(str(Summary(tables, [], opening)).splitlines()) > _SLIM_LINES:
        tables = [estimates]
    table = for_summary(fit)
    for most in range(_SLIM_COEFFICIENTS, 1, -1):
        grids, shown = _coefficients(table, alpha, most)
        caveats = coefficients.brief_caveats(shown, fit.coefficient_method) if shown else []
        slim = SlimSummary(tables, replace(opening, details=opening.details + caveats), grids)
        if len(str(slim).splitlines()) <= _SLIM_LINES:
            break
    return slim


def full_summary(fit: Fit, alpha: float, method: str) -> Summary:
    least_squares = Fit.least_squares.for_summary(fit)
    ends = interval_headings(alpha)
    test, on_the_test = signal.reported(fit, alpha, method)
    grids = [
        Header(_header(fit, test, bool(on_the_test)), title=TITLE),
        _estimates(fit, alpha, method),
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
    has_residuals = isinstance(least_squares, str) or least_squares.df_resid > 0
    if checks := by_title(fit.diagnosis.checks, has_residuals):
        rows = [
            [name, figure(check.value), figure(check.limit), _result(check)]
            for name, check in checks.items()
        ]
        grids.append(Grid.of(["Check", "value", "limit", "result"], rows))
    # The coefficients come last, so that the other tables keep their places in `tables`.
    most = _SCREENFUL if fit.coefficient_method == "ols" else _MOST_COVARIATES
    last, shown = _coefficients(for_summary(fit), alpha, most)
    written = notes.for_summary(fit, method) + on_the_test
    if shown:
        written += coefficients.flaws(shown).values()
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


def _result(check: Check) -> str:
    if not check.passed:
        return "FAILED"
    return "borderline" if check.borderline else "ok"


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


def _estimates(fit: Fit, alpha: float, method: str) -> Grid:
    parameters = Parameters.of(fit.estimate, fit.description.variance)
    columns = zip(
        parameters.values,
        parameters.errors,
        parameters.z,
        parameters.pvalues,
        intervals(fit, alpha, method),
        strict=True,
    )
    rows = [
        [name, figure(value), figure(error), figure(z), p_value(p), *map(figure, interval)]
        for name, (value, error, z, p, interval) in zip(NAMES, columns, strict=True)
    ]
    corner = "(bounded)" if method == "bounded" else ""
    grid = Grid.of([corner, "estimate", "std err", "z", "P>|z|", *interval_headings(alpha)], rows)
    grid.corner = "Wald, unbounded"
    return grid


def _comparison(fit: Fit, least_squares: LeastSquares | str, alpha: float, method: str) -> Grid:
    estimates = {fit.method: fit.estimate}
    remark = None
    if isinstance(least_squares, str):
        remark = least_squares
    elif least_squares.df_resid == 0:
        remark = "undefined: no residual degrees of freedom are left"
    elif fit.method != "ols":
        estimates["ols"] = fit.classical(least_squares)
    estimates |= {k: v for k, v in fit.alternatives.items() if k not in estimates}

    shown = ["sigma2", "sigma2_se", "sigma2_lower", "sigma2_upper", "r2"]
    frame = comparison_frame(fit, estimates, alpha, method, fit.interval_spectrum)[shown]
    rows = []
    for name, *values in frame.itertuples():
        if name == "ols" and isinstance(least_squares, LeastSquares):
            name = f"classical OLS ({least_squares.df_resid} df)"
        rows.append([name, *map(figure, values)])
    rows[0][0] = f"{fit.method} (this fit)"
    if remark:
        rows.insert(1, ["classical OLS", remark])
    if cv := fit.cross_validation:
        margin = -special.ndtri(alpha / 2) * cv.standard_error
        values = [cv.error, cv.standard_error, cv.error - margin, cv.error + margin]
        scaled = (value * fit.description.variance for value in values)
        rows.append(["ridge CV (upper bound)", *map(figure, [*scaled, 1 - cv.error])])
    return Grid.of(["Comparison", "sigma2", "std err", *interval_headings(alpha), "r2"], rows)
