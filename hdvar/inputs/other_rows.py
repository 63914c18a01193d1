"""Terms that look at other rows than their own, as lags and x - x.min() do.

They are found by trying each term on other selections of the rows, so any function is covered.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.exceptions import FormulaError, Remarks
from hdvar.formula.column_types import Column, as_numbers
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.parser import Formula, self_explanation_error
from hdvar.formula.terms import factors_of
from hdvar.formula.variables import Numbers, Variable

_EXTREME_ROWS = 3
_SOME_ROWS = 50
# Rounding differs a little with the length of a vector.
_TOLERANCE = 1e-5


def _differ(first: Variable, second: Variable) -> Array:
    """A mask of the rows in which two variables differ."""
    if isinstance(first, Numbers) and isinstance(second, Numbers):
        a, b = first.values, second.values
        if a.shape != b.shape:
            return np.ones(len(a), bool)
        size = np.abs(a[np.isfinite(a)]).max(initial=0.0)
        with np.errstate(invalid="ignore"):
            return ~np.isclose(a, b, _TOLERANCE, 1e-12 * size, equal_nan=True).all(axis=1)
    if isinstance(first, Numbers) or isinstance(second, Numbers):
        return first.absent != second.absent
    return np.array(
        [
            (i < 0) != (j < 0) or (i >= 0 and first.levels[i] != second.levels[j])
            for i, j in zip(first.codes.tolist(), second.codes.tolist(), strict=True)
        ]
    )


def _selections(variable: Variable, keep: Array, has_gap: Array) -> Iterator[Array]:
    """The rows with the least values, those with the greatest, and some from all over."""
    rows = np.flatnonzero(keep)
    values = variable.values[rows, 0] if isinstance(variable, Numbers) else variable.codes[rows]
    order = rows[np.argsort(values, kind="stable")]
    yield order[:_EXTREME_ROWS]
    yield order[-_EXTREME_ROWS:]
    yield np.union1d(rows[:: len(rows) // _SOME_ROWS + 2], np.flatnonzero(keep & has_gap)[:1])


def depends_on_batch(
    evaluator: Evaluator, factor: int, variable: Variable, keep: Array, fill: bool
) -> bool:
    """Whether a row's value changes with the rows that come with it."""
    has_gap = np.any([*evaluator.gaps(factor).values(), np.zeros(len(keep), bool)], axis=0)
    for rows in _selections(variable, keep, has_gap):
        again = evaluator.on_rows(factor, rows, fill)
        if again is not None and _differ(variable.select(rows), again).any():
            return True
    return False


def report_wrong_neighbours(
    evaluator: Evaluator,
    terms: dict[str, tuple[int, Variable, bool]],
    by_row: dict[str, Column],
    keep: Array,
    remarks: Remarks,
) -> None:
    """Warn of terms whose values change once each group stands by itself, in order of time.

    `terms` has the factor, the values and the filling of each that depends on its batch.
    """
    keys = {
        k: pd.Series(by_row[k]).reset_index(drop=True) for k in ("groups", "time") if k in by_row
    }
    if not (keys and terms):
        return
    if "groups" in keys:  # reversed, so that each group gets another neighbour
        keys["groups"] = pd.Series(-pd.factorize(keys["groups"])[0])
    rows = pd.DataFrame(keys).sort_values(list(keys), kind="stable").index.to_numpy()
    wrong = []
    for name, (factor, variable, fill) in terms.items():
        again = evaluator.on_rows(factor, rows, fill)
        if again is not None and _differ(variable.select(rows), again)[keep[rows]].any():
            wrong.append(name)
    if wrong:
        remedies = {
            "time": "sort the data by time",
            "groups": "take each group by itself, as in x.groupby(firm).diff()",
        }
        remarks.add(
            f"In {listing(wrong, quote=False)}, a row takes values from the rows next to it in the "
            f"data, and that does not follow {' and '.join(keys)}. To mend it, "
            f"{', and '.join(text for name, text in remedies.items() if name in keys)}."
        )


def refuse_self_explanation(formula: Formula, evaluator: Evaluator) -> None:
    """Refuse an outcome's column on the right, unless one side takes it from other rows alone.

    In `y - x ~ x`, x is a fair predictor. So only an outcome of one column is at risk.
    """
    right = factors_of([*formula.predictors, *formula.covariates, tuple(formula.offsets)])
    users: dict[int, list[int]] = {}
    for factor in sorted(right & formula.expressions.keys()):
        for column in formula.columns(factor):
            users.setdefault(column, []).append(factor)
    for outcome in formula.outcomes:
        if len(sources := formula.columns(outcome)) != 1:
            continue
        column = min(sources)
        for factor in users.get(column, []) + [column] * (column in right):
            if all(_uses_own_row(formula, evaluator, each, column) for each in (factor, outcome)):
                raise self_explanation_error(formula, outcome, factor)


def _uses_own_row(formula: Formula, evaluator: Evaluator, factor: int, column: int) -> bool:
    """False only if changing the column in one row changes the term in others, and not in that."""
    numbers = as_numbers(evaluator.columns[column], "")
    if factor not in formula.expressions or numbers is None or not np.isfinite(numbers).any():
        return True
    trial = evaluator.without(set())
    everything = np.ones(evaluator.rows, bool)
    try:
        variable = trial.evaluate(factor, everything, everything, False)
    except FormulaError:
        return True
    usable = np.flatnonzero(~variable.absent & np.isfinite(numbers))
    moves_others = False
    for row in usable[:: len(usable) // 4 + 1]:
        for value in (np.nanmin(numbers), np.nanmax(numbers)):
            changed = pd.Series(numbers, evaluator.index, copy=True)
            changed.iloc[row] = value
            again = trial.on_rows(factor, np.arange(evaluator.rows), False, {column: changed})
            if again is None or (moved := _differ(variable, again))[row]:
                return True
            moves_others |= bool(moved.any())
    return not moves_others
