"""The coefficients that users see."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import validation
from hdvar._support.messages import shorten
from hdvar._support.numerics import Array
from hdvar.codecs.estimates import COEFFICIENT_TABLE
from hdvar.coefficients import reading
from hdvar.exceptions import AssumptionWarning, warn
from hdvar.fitting.coefficients import RequestedCoefficients
from hdvar.fitting.store import Fit
from hdvar.inference.contrasts import Contrasts, Hypotheses
from hdvar.inference.parameters import Parameters
from hdvar.inputs.column_terms import NamedTerm
from hdvar.report import coefficient_plots
from hdvar.report import coefficients as report
from hdvar.report.diagnostics import Diagnostics
from hdvar.report.digits import figure, p_value
from hdvar.report.many import false_discovery_rates
from hdvar.report.rendering import Summary
from hdvar.report.statsmodels_compat import DetachedModel, Names, unlabelled
from hdvar.report.tables import Grid
from hdvar.report.verdict import Verdict

_MOST_ROWS = 200


class CoefficientResults:
    """Coefficients with their errors and tests, from :meth:`HighDimOLSResults.coefficients`.

    They are in the units of their columns, and the names are those of statsmodels. One that the
    data do not determine is NaN. If that is because the predictors determine its column, its
    standard error and its interval are infinite.
    """

    use_t = True
    # summary_col prints these beneath the coefficients, with no stars. Newer pandas sorts them, so
    # they are in that order.
    default_model_infos = {
        "N": lambda results: f"{results.nobs:,}",
        "checks": lambda results: results._of_fit["verdict"],
        "sigma2": lambda results: figure(results.scale),
    }

    def __init__(self, selection: RequestedCoefficients, fit: Fit) -> None:
        self._table = selection.table
        self._jointly = selection.jointly
        parameters = Parameters.of(fit.estimate, fit.description.variance)
        # Built-in types, as a pickle holds them.
        self._of_fit: dict[str, Any] = {
            "outcome": fit.description.outcome,
            "formula": fit.description.formula,
            "nobs": int(fit.description.nobs),
            "sigma2": float(parameters.values[0]),
            "sigma2_error": float(parameters.errors[0]),
            "r2": float(parameters.values[3]),
            "verdict": Diagnostics(fit).verdict,
        }
        self.model = self._model()

    def _model(self) -> DetachedModel:
        """The names of the outcome and the coefficients, where statsmodels' tools look for them."""
        labels = list(self._table.labels)
        return DetachedModel(
            self._of_fit["outcome"], labels, self._of_fit["formula"], Names(labels)
        )

    def _column(self, name: str) -> pd.Series:
        return report.frame(self._table, 0.05)[name].rename(None)

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._column("estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the estimates."""
        return self._column("std_err")

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return self._column("t")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, each on the degrees of freedom in :meth:`summary_frame`."""
        return self._column("pvalue")

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._of_fit["nobs"]

    @property
    def scale(self) -> float:
        """The fit's residual variance σ²."""
        return self._of_fit["sigma2"]

    @property
    def rsquared(self) -> float:
        """The fit's ``r2``, as is ``rsquared_adj``. It warns if the fit failed its checks."""
        if self._of_fit["verdict"] == "failed":
            warn(
                "Do not report this r2 or sigma2: the fit failed its checks. Fit by the method "
                "that its summary advises.",
                AssumptionWarning,
            )
        return self._of_fit["r2"]

    rsquared_adj = rsquared

    @property
    def method(self) -> str:
        """The method's name: ``"debiased"``, ``"ols"`` or ``"gls"``."""
        return self._table.method

    @property
    def cov_type(self) -> str:
        """The kind of standard error, in words."""
        return self._table.cov_type

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals, in columns 0 and 1. ``alpha`` is one minus the level."""
        frame = report.frame(self._table, validation.between(alpha, "alpha", 0, 1))
        return frame[["lower", "upper"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the estimates. It is NaN beside one that is not determined."""
        labels = self._table.labels
        errors = self._table.errors
        finite = np.where(np.isfinite(errors), errors, np.nan)
        covariance = self._correlation(np.arange(len(labels))) * finite * finite[:, None]
        np.fill_diagonal(covariance, errors**2)
        return pd.DataFrame(covariance, labels, labels)

    def _correlation(self, rows: Array) -> Array:
        if self._table.correlation is not None:
            return self._table.correlation[np.ix_(rows, rows)]
        if len(rows) == 1:
            return np.ones((1, 1))
        if self._jointly is None:
            raise ValueError(
                "This result was saved without the covariances of its coefficients, as they were "
                "too many, or the release too old. Test one at a time, or fit the model again."
            )
        correlation = self._jointly(rows).correlation
        assert correlation is not None
        return correlation

    def _contrasts(self, given: Any, correlation: Array | None = None) -> Contrasts:
        hypotheses = reading.read(given, self._table.names)
        used = self._table.select(hypotheses.positions)
        if not np.isfinite(used.errors).all():
            raise ValueError("There is no test. " + " ".join(report.flaws(used).values()))
        redundancy = "some follow from the others, or they outnumber the clusters. Test fewer."
        if correlation is None:
            correlation = self._correlation(hypotheses.positions)
        return Contrasts.of(hypotheses, used.values, used.errors, correlation, used.df, redundancy)

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> Any:
        """t-tests of linear hypotheses, such as ``"dose = 0"`` or ``"a = b"``, as in statsmodels.

        A bare number is a number, and backticks or ``Q()`` name any column. Weights in a Series or
        a DataFrame are matched by label, and any other matrix has a column for each coefficient.
        With ``use_t=False`` they are z-tests.
        """
        from hdvar.contrast_results import t_test  # which is slow to import

        return t_test(self._contrasts(r_matrix), use_t is None or use_t)

    def wald_test(self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True) -> Any:
        """A joint F-test of such hypotheses, or χ² with ``use_f=False``.

        A factor's term, such as ``"C(region)"``, tests that all its coefficients are 0.
        """
        from hdvar.contrast_results import wald_test

        return wald_test(self._contrasts(r_matrix), use_f is None or use_f, scalar)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each coefficient.

        The columns are ``estimate``, ``std_err``, ``t``, ``pvalue``, the interval's ``lower`` and
        ``upper``, and the degrees of freedom ``df``. ``fdr`` is the p-value adjusted for the false
        discovery rate in this table, by Benjamini and Hochberg's method. ``note`` is
        ``"collinear"``, ``"determined"`` or ``"weak"`` where :meth:`summary` has a caveat.
        """
        table = self._table
        frame = report.frame(table, validation.between(alpha, "alpha", 0, 1))
        notes = [table.flaw(row) for row in range(len(frame))]
        rates = false_discovery_rates(frame["pvalue"].to_numpy())
        return frame.assign(df=table.df, fdr=rates, note=notes)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table, with a joint test of each factor. Of over 200 rows it shows the first."""
        table = self._table
        alpha = validation.between(alpha, "alpha", 0, 1)
        shown = report.shown(table, _MOST_ROWS)
        more = len(table.labels) - len(shown.labels)
        grid = report.grid(shown, alpha, more, "summary_frame()")
        grid.title = f"Coefficients for {shorten(self.model.endog_names, 30)}, {self.nobs:,} rows"
        grids = [grid]
        if tests := self._joint_tests(set(shown.terms)):
            grids.append(Grid.of(["Joint test", "F", "df", "df denom", "P>F"], tests))
        return Summary(grids, report.notes(table), Verdict(report.assumptions(table), []))

    def _joint_tests(self, shown: set[NamedTerm]) -> list[list[str]]:
        """A row for each term that is shown and has several columns, from one computation."""
        from hdvar.contrast_results import wald_test

        table = self._table
        terms = {
            k: v for k, v in table.by_term().items() if k in shown and 1 < len(v) <= _MOST_ROWS
        }
        if not terms or (table.correlation is None and self._jointly is None):
            return []
        involved = np.sort(np.concatenate(list(terms.values())))
        correlation = self._correlation(involved)
        tests = []
        for term, rows in terms.items():
            labels = [table.labels[j] for j in rows]
            zeros = Hypotheses(np.array(rows), labels, np.eye(len(rows)), np.zeros(len(rows)))
            own = np.searchsorted(involved, rows)
            cells = ["not determined"]
            with suppress(ValueError):
                test = wald_test(self._contrasts(zeros, correlation[np.ix_(own, own)]), True, True)
                sizes = str(len(rows)), figure(test.df_denom)
                cells = [figure(test.fvalue), *sizes, p_value(test.pvalue)]
            tests.append([term.name, *cells])
        return tests

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Plot each coefficient with its interval, and return the figure.

        Over 40 are drawn as a band if their labels are numbered in order, as wavelengths are.
        Otherwise those with the 40 least p-values are drawn.
        """
        frame = self.summary_frame(alpha)
        title = f"{report.heading(self._table)}, with {100 * (1 - alpha):g}% intervals"
        label = f"Coefficient for {shorten(self.model.endog_names, 30)}"
        return coefficient_plots.plot(frame, title, label, ax)

    def for_stargazer(self) -> dict[str, Any]:
        """The table as the package stargazer reads it, once this is registered there."""
        ends = self.conf_int()
        noise = max(self.scale, 0.0)
        error = self._of_fit["sigma2_error"]
        return {
            "dependent_variable": self.model.endog_names,
            "cov_names": self.params.index.to_numpy(),
            "cov_values": self.params,
            "cov_std_err": self.bse,
            "p_values": self.pvalues,
            "conf_int_low_values": ends[0],
            "conf_int_high_values": ends[1],
            "nobs": self.nobs,
            "r2_adj": self.rsquared,
            "resid_std_err": noise**0.5,
            # Satterthwaite's, which for least squares are the residual degrees of freedom.
            "degree_freedom_resid": 2 * (noise / error) ** 2 if error else np.nan,
            "f_statistic": None,
        }

    @property
    def _results(self) -> Any:
        return unlabelled(self)

    def __getstate__(self) -> dict[str, Any]:
        """All but the way back to the rows, which gives the covariances of a long table."""
        return {"table": COEFFICIENT_TABLE.write(self._table), "fit": self._of_fit}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._table = COEFFICIENT_TABLE.read(state["table"])
        self._jointly = None
        self._of_fit = state["fit"]
        self.model = self._model()

    def __repr__(self) -> str:
        count = len(self._table.labels)
        return f"<CoefficientResults: {count:,} by {report.heading(self._table)}>"
