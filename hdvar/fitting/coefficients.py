"""Which coefficients a request is for, by which method, and whether they are already known."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hdvar._support import memory, progress_bars, validation
from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.coefficients import COEFFICIENT_METHODS
from hdvar.coefficients import names as naming
from hdvar.coefficients.names import ParameterNames
from hdvar.coefficients.table import CoefficientTable
from hdvar.coefficients.targets import CoefficientColumns
from hdvar.fitting.on_demand import Budget
from hdvar.fitting.store import Fit, FitData
from hdvar.methods import METHODS
from hdvar.solvers.route import Cost

_FEW_COVARIATES = 48  # which cost little more than one does


@dataclass(frozen=True)
class RequestedCoefficients:
    table: CoefficientTable
    # From some of its rows to the same with their correlations, unless the data are gone.
    jointly: Callable[[Array], CoefficientTable] | None = None


def select(fit: Fit, names: Any, method: str | None) -> RequestedCoefficients:
    """The table that `HighDimOLSResults.coefficients` is asked for, computed only if not kept."""
    method = fit.coefficient_method if method is None else method
    method = validation.one_of(method, "method", list(COEFFICIENT_METHODS))
    names = None if names is None else naming.as_list(names)
    if fit.data is None:
        table = _kept(fit, method)
        if table is None:
            raise _needs_data(f'method="{method}"')
        return RequestedCoefficients(table.select(_among_kept(fit, table, names)))

    data = fit.data
    columns = _columns(fit.data)
    positions = _positions(fit, columns, names, method)

    def compute(wanted: Array, is_joint: bool = False) -> CoefficientTable:
        with progress_bars.showing(data.progress), memory.guard():
            return fit.coefficients_by(data, method, wanted, is_joint)

    is_kept = positions.max() < len(columns.labels if _is_ols(fit) else columns.fixed_labels)
    is_worth_keeping = (
        not COEFFICIENT_METHODS[method].has_predictors
        or names is None
        or len(columns.fixed_labels) <= _FEW_COVARIATES
        or fit.known("coefficient_table")
        or Fit.coefficient_table.is_cheap(fit, Budget(data.solver, Cost.CHEAP))
    )
    table = _kept(fit, method) if is_kept and is_worth_keeping else None
    table = compute(positions) if table is None else table.select(positions)
    return RequestedCoefficients(table, lambda rows: compute(positions[rows], is_joint=True))


def names_of(fit: Fit) -> ParameterNames:
    """The names of every coefficient that the fit can give."""
    if fit.data:
        columns = _columns(fit.data)
        return ParameterNames(columns.labels, columns.term)
    known = fit.known("fixed_effects")
    return known.names if known else ParameterNames([])


def default_labels(fit: Fit) -> list[str]:
    """The labels of the table that is given when none are named, if there is one."""
    with suppress(ValueError):
        if fit.data is None:
            return select(fit, None, None).table.labels
        columns = _columns(fit.data)
        return [columns.labels[j] for j in _positions(fit, columns, None, fit.coefficient_method)]
    return []


def for_summary(fit: Fit) -> CoefficientTable | str | None:
    """The table by the default method if that is cheap, or else by GLS, or why there is none."""
    if not (fit.description.covariates or (_is_ols(fit) and not fit.description.from_kernel)):
        return None
    table = Fit.coefficient_table.for_summary(fit) if fit.has_own_table else ""
    if isinstance(table, str):
        if isinstance(reason := Fit.fixed_effects.for_summary(fit), str):
            return table or reason.replace(".fe_params", "coefficients()")
        is_gls = fit.has_own_table and not isinstance(Fit.gls_table.for_summary(fit), str)
        table = fit.gls_table() if is_gls else _fixed_effects(fit)
    return table.select(_among_kept(fit, table, None))


def _columns(data: FitData) -> CoefficientColumns:
    return CoefficientColumns(data.dataset, data.given.design)


def _is_ols(fit: Fit) -> bool:
    return METHODS[fit.method].is_least_squares


def _fixed_effects(fit: Fit) -> CoefficientTable:
    """Least squares is generalized if the rows are dependent. Older files lack the rest."""
    is_ordinary = _is_ols(fit) and not fit.has_dependent_rows
    method, cov_type = ("ols", "classical") if is_ordinary else ("gls", "model-based")
    table = fit.fixed_effects()
    df = np.full(len(table.labels), float(fit.description.n)) if table.df is None else table.df
    return replace(table, df=df, method=method, cov_type=cov_type)


def _kept(fit: Fit, method: str) -> CoefficientTable | None:
    """The table that the fit keeps for this method, if there is one."""
    if method == fit.coefficient_method and fit.has_own_table:
        if fit.data is None and not (fit.description.covariates or _is_ols(fit)):
            raise _needs_data("a predictor's coefficient")
        return fit.coefficient_table()
    # Random intercepts alone keep lme4's errors, and earlier files have no others.
    if method == "gls" and fit.description.d and (fit.data or fit.known("gls_table")):
        return fit.gls_table()
    return _fixed_effects(fit) if method in ("gls", fit.coefficient_method) else None


def _among_kept(fit: Fit, table: CoefficientTable, names: list[str] | None) -> Array:
    """Positions in a table that starts with the fixed effects."""
    if names is None:
        return _shown(fit, table.labels, len(table.labels))
    known = table.names
    if unknown := [name for name in names if not known.positions(name)]:
        raise _needs_data(f"the coefficient of {listing(unknown)}")
    return known.locate(names)


def _shown(fit: Fit, labels: list[str], count: int) -> Array:
    """The positions, among the first `count` columns, of those that are shown by default.

    Unless all are, the intercept is not. It depends on where the predictors are centred.
    """
    covariates = fit.description.covariates
    first = count - len(covariates) if covariates and not _is_ols(fit) else 0
    positions = np.sort(list(naming.first_positions(labels[:count]).values())).astype(int)
    return positions[positions >= first] if positions.max(initial=0) >= first else positions


def _positions(
    fit: Fit, columns: CoefficientColumns, names: list[str] | None, method: str
) -> Array:
    """The positions of the requested coefficients among all the columns."""
    labels = columns.labels
    fixed = len(columns.fixed_labels)
    components = columns.design.components
    is_level = np.zeros(len(labels), bool)
    if components and len(labels) > fixed and not _is_ols(fit):
        is_level[fixed:] = np.array(components.random)[components.of_column]
    if names is not None:
        positions = ParameterNames(labels, columns.term).locate(names)
    elif _is_ols(fit):
        positions = _shown(fit, labels, len(labels))
    elif fit.description.covariates or method == fit.coefficient_method == "gls":
        positions = _shown(fit, labels, fixed)
    else:
        positions = fixed + np.flatnonzero(~is_level[fixed:])

    if not len(positions):
        raise ValueError(
            "This model has no coefficients to give: a kernel and a random intercept have none. "
            "Name the columns of interest in covariates=, or see random_effects."
        )
    if is_level[positions].any():
        raise ValueError("A random intercept's levels have no coefficients. See random_effects.")
    if positions.max() >= fixed and not (
        COEFFICIENT_METHODS[method].has_predictors or _is_ols(fit)
    ):
        raise ValueError(
            f'method="{method}" gives the coefficients of covariates, and not of predictors. Name '
            'the columns of interest in covariates=, or use method="debiased".'
        )
    return positions


def _needs_data(what: str) -> ValueError:
    return ValueError(
        f"This result no longer has its data, which {what} needs. It keeps only the table of its "
        "summary, and that of GLS. Fit the model again."
    )
