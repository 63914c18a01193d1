"""Evaluating the factors that NumPy cannot take straight from the frame.

An expression sees what patsy would give it: every row, with the data's index and dtypes.
"""

import ast
import copy
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import memory
from hdvar._support.numerics import Array
from hdvar.containers import containers
from hdvar.containers.group_labels import without_blanks
from hdvar.containers.row_labels import RowLabels, is_default, mismatch
from hdvar.exceptions import FormulaError
from hdvar.formula.column_types import Column, as_floats, as_numbers
from hdvar.formula.expressions import Expression
from hdvar.formula.functions import Marked
from hdvar.formula.missing_values import Gaps
from hdvar.formula.parser import Formula
from hdvar.formula.runtime import Run
from hdvar.formula.variables import (
    Categories,
    Numbers,
    Variable,
    categories,
    from_column,
    from_result,
)

_BYTES_TO_EVALUATE = 16  # a copy of each entry, and its value as a float


@dataclass(frozen=True)
class Learnt:
    """What each expression took from the model's own rows."""

    transforms: dict[str, list[Any]] = field(default_factory=dict)  # by the expression's key
    means: dict[tuple[int, str], float] = field(default_factory=dict)  # by factor and input
    row_variables: dict[int, list[str]] = field(default_factory=dict)


class Evaluator:
    def __init__(
        self,
        formula: Formula,
        factors: set[int],
        columns: dict[int, Column],
        index: pd.Index,
        subset: Array | None = None,
        learnt: Learnt | None = None,
        row_variables: dict[str, pd.Series] | None = None,
        categorical: Collection[int] = (),
    ) -> None:
        """Prepare to evaluate the rows that `subset` picks among those labelled by `index`.

        New rows come with what was `learnt`, with their own `row_variables`, and with the factors
        that were `categorical`, which a few rows may not show.
        """
        self.learnt = learnt or Learnt()
        self.replays = learnt is not None
        self._formula = formula
        self.factors = factors
        self._categorical = categorical
        self.subset = subset
        self._whole_index = index
        self.index = index if subset is None else index[subset]
        self.rows = len(self.index)
        memory.require(
            _BYTES_TO_EVALUATE * self.rows * len(columns),
            f"Loading {len(columns):,} columns of {self.rows:,} rows",
            "Use fewer covariates, or fit fewer outcomes at a time.",
        )
        # Copies, as the rows of several outcomes may be assembled again much later.
        self.columns = {j: self._selected(column).copy() for j, column in columns.items()}
        self._outside: dict[int, dict[str, Any]] = {}
        for factor in sorted(factors & formula.expressions.keys()):
            if self.replays:
                names = self.learnt.row_variables[factor]
                self._outside[factor] = {name: (row_variables or {})[name] for name in names}
            else:
                self._outside[factor] = self._row_variables(formula.expressions[factor])
                self.learnt.row_variables[factor] = list(self._outside[factor])
        self._on_complete_rows: set[int] = set()

    def without(self, factors: set[int]) -> "Evaluator":
        """A copy for one of several outcomes, whose stateful transforms learn from its own rows."""
        twin = copy.copy(self)
        twin.factors = self.factors - factors
        twin._on_complete_rows = set()
        twin.learnt = Learnt(row_variables=self.learnt.row_variables)
        return twin

    @property
    def uses_outside_rows(self) -> bool:
        return any(self._outside.values())

    def depends_on_rows(self, factor: int) -> bool:
        """Whether its values change when other rows are dropped."""
        return self._formula.expressions[factor].is_stateful or factor in self._on_complete_rows

    def inputs(self, factor: int) -> dict[str, Any]:
        """The columns and the caller's arrays that it is made from, by name."""
        labels = self._formula.labels
        by_name = {labels[j]: self.columns[j] for j in sorted(self._formula.columns(factor))}
        outside = self._outside.get(factor, {}).items()
        by_name |= {k: v for k, v in outside if not isinstance(v, pd.DataFrame)}
        return self._as_read(factor, by_name)

    def _as_read(self, factor: int, values: dict[str, Any]) -> dict[str, Any]:
        """The values, with blank labels made missing if they are a random intercept's groups."""
        if factor not in self._formula.random:
            return values
        return {name: without_blanks(each) for name, each in values.items()}

    def on_rows(
        self, factor: int, rows: Array, fill: bool, changed: dict[int, Column] | None = None
    ) -> Variable | None:
        """An expression as if these were new rows, with some columns changed. None if it fails."""
        columns = {j: self.columns[j] for j in self._formula.columns(factor)} | (changed or {})
        columns = {j: take_rows(column, rows) for j, column in columns.items()}
        outside = {name: take_rows(each, rows) for name, each in self._outside[factor].items()}
        twin = Evaluator(
            self._formula, {factor}, columns, self.index[rows], None, self.learnt, outside
        )
        everything = np.ones(len(rows), bool)
        with suppress(ValueError, TypeError):
            return twin.evaluate(factor, everything, everything, fill)
        return None

    def gaps(self, factor: int) -> dict[str, Array]:
        return {name: _absent(values) for name, values in self.inputs(factor).items()}

    def evaluate(self, factor: int, keep: Array, complete: Array, fill: bool) -> Variable:
        """Give a value for every row. Stateful transforms learn from the rows in `keep`.

        With `fill`, an expression sees the means of its columns in their gaps. One that
        cannot cope with the other rows is evaluated on the `complete` ones alone.
        """
        expression = self._formula.expressions.get(factor)
        if expression is None:
            column = self.columns[factor]
            label = self._formula.labels[factor]
            if factor in self._categorical:
                return categories(pd.Series(column), label)
            return from_column(column, label)
        values = self._outside[factor] | {k: self.columns[j] for k, j in expression.columns.items()}
        values = self._as_read(factor, values)
        if fill and not (expression.is_marked or expression.handles_gaps):
            values = {
                name: self._filled((factor, name), value, keep) for name, value in values.items()
            }
        can_retry = complete.any() and not complete.all()
        try:
            variable = self._variable(expression, values, keep, self.index)
            if not (can_retry and variable.absent[keep].all()):
                return variable
        except ValueError:
            if not can_retry:
                raise
        self._on_complete_rows.add(factor)
        values = {name: take_rows(value, complete) for name, value in values.items()}
        variable = self._variable(expression, values, keep[complete], self.index[complete])
        return variable.scattered(complete)

    def _variable(
        self, expression: Expression, values: dict[str, Any], keep: Array, index: pd.Index
    ) -> Variable:
        """Evaluate with the data's dtypes, but let no narrow type spoil a number."""

        def attempt(changed: dict[str, Any]) -> Variable:
            return self._attempt(expression, values | changed, keep, index)

        if expression.marked_column is not None or isinstance(expression.tree, ast.Name):
            return attempt({})
        try:
            variable = attempt({})
        except FormulaError:
            # NumPy has no logarithm of a Decimal, and no truth value of pandas' NA.
            if not (floats := _in_floats(values, index)):
                raise
            return attempt(floats)
        # NumPy squares an int8 in int8, and takes its logarithm in half precision.
        if widened := _widened(values):
            with suppress(FormulaError):
                variable = attempt(widened)
        if isinstance(variable, Numbers) and (whole := _in_floats(values, index, kinds="iu")):
            with suppress(FormulaError):
                in_floats = attempt(widened | whole)
                if isinstance(in_floats, Numbers) and (np.abs(in_floats.values) >= 2.0**63).any():
                    return in_floats
        return variable

    def _attempt(
        self, expression: Expression, values: dict[str, Any], keep: Array, index: pd.Index
    ) -> Variable:
        run = self._run(expression, keep)
        result = expression.evaluate(run, values)
        if run.transforms and not self.replays:
            self.learnt.transforms[expression.key] = run.transforms
        data = result.data if isinstance(result, Marked) else result
        labels = containers.row_labels(data, "its result")
        if labels and not labels.index.equals(index):
            data = self._aligned(expression, values, data, labels.index, keep, index)
            result = replace(result, data=data) if isinstance(result, Marked) else data
        variable = from_result(result, expression, len(index), check=not self.replays)

        # A comparison turns NaN into False, which must not pass for an observation.
        gaps = expression.gaps
        hidden = np.zeros(len(index), dtype=bool) if Gaps.TESTED in gaps else run.compared_gaps
        is_logical = isinstance(variable, Categories) and variable.is_logical
        if (is_logical or Gaps.HIDDEN in gaps) and not (
            expression.handles_gaps or Gaps.MOVED in gaps
        ):
            for value in values.values():
                if not isinstance(value, pd.DataFrame):
                    hidden = hidden | _absent(value)
        return variable.select(~hidden).scattered(~hidden) if hidden.any() else variable

    def _aligned(
        self,
        expression: Expression,
        values: dict[str, Any],
        data: Any,
        own_index: pd.Index,
        keep: Array,
        index: pd.Index,
    ) -> Any:
        """Put a result in the order of the rows' labels, as pandas sorts them when it aligns."""
        data = containers.loaded(data)
        if len(own_index) not in (len(index), len(self._whole_index)):
            return data  # refused later, for its shape
        by_label = (
            own_index.is_unique
            and own_index.nlevels == index.nlevels
            and index.isin(own_index).all()
        )
        if is_default(own_index) and len(own_index) == len(index):
            # Unless it was aligned, a Series built from bare values is in the data's order.
            with suppress(FormulaError):
                bare = {k: _with_index(value, own_index) for k, value in values.items()}
                again = expression.evaluate(self._run(expression, keep), bare) if by_label else data
                if pd.DataFrame(getattr(again, "data", again)).equals(pd.DataFrame(data)):
                    return data
        if not by_label:
            raise expression.span.error(
                "This gives rows whose index differs from the data's, so they may not match. "
                "Keep the index, as groupby(...).transform does, or end with .loc[data.index]."
            )
        return take_rows(data, own_index.get_indexer(index))

    def _run(self, expression: Expression, keep: Array) -> Run:
        return Run(keep, self.learnt.transforms.get(expression.key, []) if self.replays else None)

    def _filled(self, key: tuple[int, str], values: Any, keep: Array) -> Any:
        numbers = as_numbers(values, "") if values.ndim == 1 else None
        if numbers is None:
            return values
        absent = np.isnan(numbers)
        if not self.replays and not absent[keep].all():
            with np.errstate(all="ignore"):
                self.learnt.means[key] = float(numbers[keep & ~absent].mean())
        if not absent.any() or key not in self.learnt.means:
            return values
        numbers[absent] = self.learnt.means[key]
        return pd.Series(numbers, index=values.index) if isinstance(values, pd.Series) else numbers

    def _selected(self, values: Any) -> Any:
        return values if self.subset is None else take_rows(values, self.subset)

    def _row_variables(self, expression: Expression) -> dict[str, Any]:
        """The caller's variables that have a value for each row."""
        variables = {}
        for name, value in expression.outside.items():
            if isinstance(value, list) and isinstance(expression.tree, ast.Name):
                value = pd.Series(containers.loaded(value), dtype=object).infer_objects().to_numpy()
            shape = None if isinstance(value, type) else getattr(value, "shape", None)
            if not isinstance(shape, tuple) or shape[:1] != (len(self._whole_index),):
                continue
            labels = containers.row_labels(value, name)
            if labels and (problem := mismatch(labels, RowLabels("data", self._whole_index))):
                raise expression.span.error(problem)
            if len(shape) == 1 or np.ma.isMaskedArray(value):
                value = containers.loaded(value)
            if isinstance(value, pd.api.extensions.ExtensionArray | pd.Index):
                value = pd.Series(value)
            if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
                variables[name] = self._selected(_with_index(value, self._whole_index))
        return variables


def take_rows(values: Any, rows: Array) -> Any:
    if isinstance(values, np.ndarray):
        return values[rows]
    if isinstance(values, pd.DataFrame) and not all(
        getattr(dtype, "isnative", True) for dtype in values.dtypes
    ):
        values = values.apply(containers.loaded)
    return values.iloc[rows]


def _with_index(values: Any, index: pd.Index) -> Any:
    if isinstance(values, np.ndarray) or values.index is index:
        return values
    return values.set_axis(index)


def _absent(values: Any) -> Array:
    if values.ndim == 1 and values.dtype.kind == "f":
        # In a nullable float column, isna() may pass over a NaN.
        return np.isnan(as_floats(values))
    return np.asarray(pd.isna(values)).reshape(len(values), -1).any(axis=1)


def _in_floats(values: dict[str, Any], index: pd.Index, kinds: str = "biufO") -> dict[str, Any]:
    floats = {}
    for name, value in values.items():
        is_floats = isinstance(value, pd.Series) and value.dtype == np.float64
        if value.ndim == 1 and value.dtype.kind in kinds and not is_floats:
            numbers = as_numbers(value, name)
            if numbers is not None:
                floats[name] = pd.Series(numbers, index=index)
    return floats


def _widened(values: dict[str, Any]) -> dict[str, Any]:
    widened = {}
    for name, value in values.items():
        dtype: Any = None if isinstance(value, pd.DataFrame) else value.dtype
        stored = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
        if isinstance(stored, np.dtype) and stored.kind in "iuf" and stored.itemsize < 8:
            whole = "int64" if isinstance(dtype, np.dtype) else "Int64"
            widened[name] = value.astype("float64" if stored.kind == "f" else whole)
    return widened
