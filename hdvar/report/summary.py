"""What the summary says. `rendering` decides how it looks."""

import itertools

from scipy import special

from hdvar._support.messages import listing, shorten
from hdvar.design.summaries import LeastSquares, Spectrum
from hdvar.inference.parameters import NAMES, Parameters
from hdvar.methods import METHODS, ols
from hdvar.report import components, notes, verdict
from hdvar.report.check_names import by_plain_name
from hdvar.report.comparison import comparison_frame
from hdvar.report.digits import figure, p_value
from hdvar.report.record import Description, Record
from hdvar.report.rendering import Summary
from hdvar.report.tables import Grid, Header, Rows

TITLE = "High-Dimensional Regression: Noise and Signal"
VERDICTS = {True: "passed", False: "FAILED", None: "not run"}


def build_summary(
    record: Record, least_squares: LeastSquares | str, spectrum: Spectrum | None, alpha: float
) -> Summary:
    """`least_squares` is the fit, or the reason why there is none."""
    ends = [f"[{alpha / 2:.4g}", f"{1 - alpha / 2:.6g}]"]
    grids = [_estimates(record, ends, alpha), _comparison(record, least_squares, ends, alpha)]
    if shares := record.estimate.shares:
        table = components.for_display(shares, record.description.unit, alpha).drop(
            columns="tau2_se"
        )
        lines = [
            [shorten(name), str(size), *map(figure, values)]
            for name, size, *values in table.itertuples()
        ]
        grids.insert(1, Grid.of(["Component", "d", "tau2", "share", "std err", *ends], lines))
    has_residuals = isinstance(least_squares, str) or least_squares.df_resid > 0
    if checks := by_plain_name(record.diagnostics._checks, has_residuals):
        rows = [
            [name, figure(check.value), figure(check.limit), "ok" if check.passed else "FAILED"]
            for name, check in checks.items()
        ]
        grids.append(Grid.of(["Check", "value", "limit", "result"], rows))
    written = list(record.notes)
    if not (checks or any(note.startswith(notes.VAGUE) for note in written)):
        written += notes.precision_notes(
            record.method, record.estimate, record.description.n, spectrum
        )
    opening = verdict.of(record, least_squares, spectrum, alpha)
    return Summary([Header(_header(record), title=TITLE), *grids], written, opening)


def _header(record: Record) -> Rows:
    described, signal = record.description, record.signal
    uses_covariance = METHODS[record.method].uses_predictor_cov
    left = [
        ("Dep. Variable:", described.outcome),
        ("Method:", record.method),
        *((f"  {k}:", _setting(v)) for k, v in record.estimate.settings.items()),
        ("Predictor cov.:", described.predictor_cov if uses_covariance else "not used"),
        (
            "Standardized:",
            "kernel given" if described.from_kernel else "yes" if described.standardized else "no",
        ),
        *([("Precision:", described.precision)] * (described.precision != "double")),
        ("Intercept:", "yes" if described.intercept else "no"),
        ("Covariates:", _covariates(described)),
        *([("Weights:", "yes")] * described.weighted),
        ("Covariance Type:", record.cov_type),
        ("Checks:", VERDICTS[record.diagnostics.passed]),
    ]
    right = [
        ("No. Observations:", str(described.nobs)),
        ("Effective rows (n):", str(described.n)),
        ("No. Predictors (d):", str(described.d) + " (assumed)" * described.d_assumed),
        ("d/n:", figure(described.d / described.n)),
        ("Rows dropped:", str(described.rows_dropped)),
        *([("Values filled in:", str(described.values_filled))] * bool(described.values_filled)),
        ("Constant columns dropped:", str(described.constant_columns)),
        ("Signal statistic:", figure(signal.statistic) if signal else "not run"),
        ("Prob (no signal):", p_value(signal.pvalue) if signal else "not run"),
    ]
    return [[*a, *b] for a, b in itertools.zip_longest(left, right, fillvalue=("", ""))]


def _setting(value: float) -> str:
    return str(int(value)) if value.is_integer() and value < 1e9 else figure(value)


def _covariates(described: Description) -> str:
    return listing(described.covariates, 3, quote=False) or "none"


def _estimates(record: Record, ends: list[str], alpha: float) -> Grid:
    parameters = Parameters.of(record.estimate, record.description.unit)
    columns = zip(
        parameters.values,
        parameters.errors,
        parameters.z,
        parameters.pvalues,
        parameters.wald(alpha),
        strict=True,
    )
    rows = [
        [name, figure(value), figure(error), figure(z), p_value(p), *map(figure, interval)]
        for name, (value, error, z, p, interval) in zip(NAMES, columns, strict=True)
    ]
    return Grid.of(["", "estimate", "std err", "z", "P>|z|", *ends], rows)


def _comparison(
    record: Record, least_squares: LeastSquares | str, ends: list[str], alpha: float
) -> Grid:
    estimates, remark = {record.method: record.estimate}, None
    if isinstance(least_squares, str):
        remark = least_squares
    elif least_squares.df_resid == 0:
        remark = "undefined: no residual degrees of freedom are left"
    elif record.method != "ols":
        estimates["ols"] = ols.estimate(least_squares)
    estimates |= {k: v for k, v in record.alternatives.items() if k not in estimates}

    shown = ["sigma2", "sigma2_se", "sigma2_lower", "sigma2_upper", "r2"]
    frame = comparison_frame(estimates, record.description.unit, alpha)[shown]
    rows = []
    for method, *values in frame.itertuples():
        if method == "ols" and isinstance(least_squares, LeastSquares):
            method = f"classical OLS ({least_squares.df_resid} df)"
        rows.append([method, *map(figure, values)])
    rows[0][0] = f"{record.method} (this fit)"
    if remark:
        rows.insert(1, ["classical OLS", remark])
    if cv := record.cross_validation:
        margin = -special.ndtri(alpha / 2) * cv.standard_error
        values = [cv.error, cv.standard_error, cv.error - margin, cv.error + margin]
        scaled = (value * record.description.unit for value in values)
        rows.append(["ridge CV (upper bound)", *map(figure, [*scaled, 1 - cv.error])])
    return Grid.of(["Comparison", "sigma2", "std err", *ends, "r2"], rows)
