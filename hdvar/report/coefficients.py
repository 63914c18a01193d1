"""A table of coefficients as a summary prints it, with its notes."""

import numpy as np
import pandas as pd
from scipy import special

from hdvar._support.messages import listing
from hdvar.coefficients import COEFFICIENT_METHODS
from hdvar.coefficients.table import COLLINEAR, DETERMINED, WEAK, CoefficientTable
from hdvar.report.digits import figure, interval_headings, p_value
from hdvar.report.tables import Grid

_ERRORS = {
    "classical": "Their errors assume independent rows with equal noise.",
    "model-based": "Their errors assume that the model of the noise is right.",
    "robust": "Their errors allow for unequal noise.",
    "HC3": "Their errors are HC3, which allows for unequal noise.",
}
_FLAWS = {
    COLLINEAR: (
        "Not determined: {}. Each is constant, or a linear combination of other columns that are "
        "not penalized. Leave one of those columns out."
    ),
    DETERMINED: (
        "The interval is infinite for {}: the predictors determine each such column exactly, so "
        "the data cannot tell its effect from theirs. Leave out the predictors that repeat it."
    ),
    WEAK: (
        "The predictors may explain nearly all of {}, so the interval for each such column rests "
        "partly on the assumptions of GLS. More rows would help."
    ),
}


def frame(table: CoefficientTable, alpha: float) -> pd.DataFrame:
    """t = θ̂/se, with its p-value and interval. An infinite interval excludes nothing, so p = 1."""
    values = table.values
    errors = table.errors
    is_open = np.isinf(table.errors)
    t = values / np.where(errors > 0, errors, np.nan)
    margins = -special.stdtrit(table.df, alpha / 2) * errors
    columns = {
        "estimate": values,
        "std_err": errors,
        "t": t,
        "pvalue": np.where(is_open, 1.0, 2 * special.stdtr(table.df, -np.abs(t))),
        "lower": np.where(is_open, -np.inf, values - margins),
        "upper": np.where(is_open, np.inf, values + margins),
    }
    return pd.DataFrame(columns, table.labels)


def heading(table: CoefficientTable) -> str:
    return f"{table.method} ({table.cov_type.split()[0]})"


def shown(table: CoefficientTable, most: int) -> CoefficientTable:
    """The rows to print. If `most` cannot hold all, a factor's levels give way to other columns."""
    if len(table.labels) <= most:
        return table
    terms = sorted(table.by_term().values(), key=len)
    return table.select(np.sort(np.concatenate(terms)[: most - 1]))


def grid(table: CoefficientTable, alpha: float, more: int = 0, where: str = "") -> Grid:
    """`more` rows were left out, and `where` says how to see them."""
    rows = []
    for row, (label, value, error, t, p, *ends) in enumerate(frame(table, alpha).itertuples()):
        cells = [figure(value), figure(error), figure(t), p_value(p), *map(figure, ends)]
        if table.flaw(row) == DETERMINED:
            cells = ["not determined: the interval is infinite"]
        rows.append([label, *(["not determined"] if np.isnan(error) else cells)])
    if more:
        rows.append([f"and {more:,} more", f"see {where}"])
    headings = [heading(table), "coef", "std err", "t", "P>|t|", *interval_headings(alpha)]
    return Grid.of(headings, rows)


def assumptions(table: CoefficientTable, is_fallback: bool = False) -> str:
    """`is_fallback` says that the default method was out of reach."""
    errors = _ERRORS.get(table.cov_type) or f"Their errors are {table.cov_type}."
    remedy = " For a table that does not assume this, call coefficients() on the fit with its data."
    return f"{COEFFICIENT_METHODS[table.method].assumptions}{remedy * is_fallback} {errors}"


def notes(table: CoefficientTable) -> list[str]:
    """What stands under the table: its flaws, and the meaning of rows that interact."""
    written = list(flaws(table).values())
    if marginal := [term.name for term in table.by_term() if term.is_marginal]:
        written.append(
            f"Also in an interaction: {listing(marginal)}. Such a row is the effect where the "
            "other variable is 0, or where a factor is at its reference level. For the average "
            "effect, center() the other variable."
        )
    return written


def brief_caveats(table: CoefficientTable, default_method: str) -> list[str]:
    """The caveats that the slim summary prints in place of notes."""
    if table.method != default_method:
        return ["The coefficients are by GLS: biased if the predictors drive the covariates."]
    if weak := [label for label, flaw in table.flaws.items() if flaw == WEAK]:
        return [f"The predictors may explain nearly all of {listing(weak, 1)}: see summary()."]
    return []


def flaws(table: CoefficientTable) -> dict[str, str]:
    """A note for each kind of flaw that the table has."""
    labels: dict[str, list[str]] = {}
    for row, label in enumerate(table.labels):
        labels.setdefault(table.flaw(row), []).append(label)
    return {
        kind: text.format(listing(labels[kind])) for kind, text in _FLAWS.items() if kind in labels
    }
