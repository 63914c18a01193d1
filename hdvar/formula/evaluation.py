"""Evaluating the factors that NumPy cannot take straight from the frame."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.typing import Array
from hdvar.formula.column_types import as_numbers
from hdvar.formula.expressions import Expression
from hdvar.formula.parser import Formula
from hdvar.formula.variables import Categories, Numbers, Variable, from_column, from_result
from hdvar.tables.gaps import nothing_to_average


class Evaluator:
    def __init__(
        self, formula: Formula, frame: Any, factors: set[int], subset: Array | None, index: Any
    ) -> None:
        """`index` labels the caller's rows, and `subset` picks those that `frame` holds."""
        self._formula, self._subset, self._index = formula, subset, index
        self.factors = factors
        positions = sorted({column for factor in factors for column in formula.columns(factor)})
        if isinstance(frame, pd.DataFrame):
            self.rows = len(frame)
            self.columns = {position: frame.iloc[:, position] for position in positions}
        else:
            part = frame[list(frame.columns[positions])].compute()
            self.rows, self._index = len(part), part.index
            self.columns = {position: part.iloc[:, i] for i, position in enumerate(positions)}

    def gaps(self, factor: int) -> dict[str, Array]:
        """Where each input of the factor is missing."""
        gaps = {}
        for position in sorted(self._formula.columns(factor)):
            column, label = self.columns[position], self._formula.labels[position]
            # In a nullable float column, isna() may pass over a NaN.
            numbers = as_numbers(column, label) if column.dtype.kind == "f" else None
            gaps[label] = np.asarray(pd.isna(column if numbers is None else numbers))
        if expression := self._formula.expressions.get(factor):
            for name, values in self._row_variables(expression).items():
                if not isinstance(values, pd.DataFrame):
                    gaps[name] = np.asarray(pd.isna(values)).reshape(self.rows, -1).any(axis=1)
        return gaps

    def evaluate(self, factor: int, keep: Array, fill: bool) -> Variable:
        """With `fill`, an expression sees the means of its columns in their gaps."""
        expression = self._formula.expressions.get(factor)
        if expression is None:
            return from_column(self.columns[factor], self._formula.labels[factor]).select(keep)
        values = {name: _rows(v, keep) for name, v in self._row_variables(expression).items()}
        for name, position in expression.columns.items():
            values[name] = self._argument(expression, position, keep)
        inputs_absent = np.zeros(int(keep.sum()), dtype=bool)
        for name, value in values.items():
            if isinstance(value, pd.Series):
                if fill and not expression.is_marked and value.dtype.kind == "f":
                    values[name] = value.fillna(value.mean())
                inputs_absent |= values[name].isna().to_numpy()

        variable = from_result(expression.evaluate(values), expression, len(inputs_absent))
        # A comparison turns NaN into False, which must not pass for an observation.
        if isinstance(variable, Categories):
            codes = np.where(inputs_absent, -1, variable.codes)
            return Categories(codes, variable.levels, variable.contrast)
        return variable

    def _argument(self, expression: Expression, position: int, keep: Array) -> pd.Series:
        column = _rows(self.columns[position], keep)
        if expression.marked_column == position:
            return column
        # Floats, since int8 would overflow in x**2, and True + True would be True.
        numbers = as_numbers(column, self._formula.labels[position])
        if numbers is None:
            return column
        if column.dtype.kind == "b" and expression.is_logical and not np.isnan(numbers).any():
            return pd.Series(numbers.astype(bool))
        return pd.Series(numbers)

    def _row_variables(self, expression: Expression) -> dict[str, Any]:
        """The caller's variables that have a value for each row."""
        found = {}
        for name, value in expression.outside.items():
            if isinstance(value, list) and isinstance(expression.tree, ast.Name):
                value = pd.Series(value, dtype=object).infer_objects().to_numpy()
            containers = np.ndarray | pd.Series | pd.DataFrame | pd.Categorical
            if not isinstance(value, containers) or value.shape[:1] != (len(self._index),):
                continue
            if isinstance(value, pd.Series | pd.DataFrame) and not value.index.equals(self._index):
                raise expression.span.error(
                    f"The index of {name!r} differs from the data's, so their rows may not "
                    f"match. Align it, or use {name}.to_numpy() to match by position."
                )
            if value.ndim == 1:
                value = pd.Series(value)
            found[name] = value if self._subset is None else _rows(value, self._subset)
        return found


def _rows(values: Any, rows: Array) -> Any:
    if isinstance(values, np.ndarray):
        return values[rows]
    return values.iloc[rows].reset_index(drop=True).copy()


def completed(variable: Variable, name: str) -> Variable:
    """Fill what gaps are left. Only missing="mean" leaves any."""
    if isinstance(variable, Categories):
        return variable.completed()
    absent = np.isnan(variable.values)
    if not absent.any():
        return variable
    if absent.all(axis=0).any():
        raise nothing_to_average([name])
    return Numbers(np.where(absent, np.nanmean(variable.values, axis=0), variable.values))
