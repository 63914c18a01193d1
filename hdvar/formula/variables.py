"""The values of one factor: numbers, or categories."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy.util import SortAnythingKey
from scipy import sparse

from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.containers import containers
from hdvar.formula.column_types import as_numbers, factorize
from hdvar.formula.expressions import Expression
from hdvar.formula.functions import Marked
from hdvar.formula.text import TextInspector

MISSING_LEVEL = "<missing>"


@dataclass(frozen=True)
class Numbers:
    values: Array  # rows by columns

    @property
    def absent(self) -> Array:
        return np.isnan(self.values).any(axis=1)

    def select(self, keep: Array) -> "Numbers":
        return Numbers(self.values[keep])

    def scattered(self, rows: Array) -> "Numbers":
        """Undo `select`, with missing values in the other rows."""
        values = np.full((len(rows), self.values.shape[1]), np.nan)
        values[rows] = self.values
        return Numbers(values)


@dataclass(frozen=True)
class Categories:
    codes: Array  # -1 for missing
    levels: list[Any]
    contrast: Any = None

    @property
    def absent(self) -> Array:
        return self.codes < 0

    def select(self, keep: Array) -> "Categories":
        return replace(self, codes=self.codes[keep])

    def scattered(self, rows: Array) -> "Categories":
        codes = np.full(len(rows), -1)
        codes[rows] = self.codes
        return replace(self, codes=codes)

    @property
    def is_logical(self) -> bool:
        return all(isinstance(level, bool) for level in self.levels)

    @property
    def used_levels(self) -> list[Any]:
        """The levels that some row has. Missing values count as a level of their own, last."""
        levels = [*self.levels, MISSING_LEVEL]
        return [levels[i] for i in np.flatnonzero(np.bincount(self.codes % len(levels)))]


Variable = Numbers | Categories


def categories(
    column: pd.Series, label: str, contrast: Any = None, order: Any = None
) -> Categories:
    codes, present = factorize(column, label)
    if order is not None:
        levels = list(order)
    elif isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories.tolist()
    else:
        try:
            levels = sorted(present)
        except TypeError:
            levels = sorted(present, key=SortAnythingKey)
    place = {level: i for i, level in enumerate(levels)}
    if unlisted := [level for level in present if level not in place]:
        raise ValueError(
            f"{label} has values that are not among its levels: {listing(unlisted)}. List them."
        )
    return Categories(np.array([*(place[level] for level in present), -1])[codes], levels, contrast)


def from_column(column: pd.Series, label: str) -> Variable:
    numbers = as_numbers(column, label)
    return categories(column, label) if numbers is None else Numbers(numbers[:, None])


def from_result(result: Any, expression: Expression, rows: int, check: bool) -> Variable:
    """Interpret what an expression gave, as patsy does: booleans and text are categories."""
    marked = isinstance(result, Marked)
    values = result.data if marked else result
    values = values if sparse.issparse(values) else containers.loaded(values)
    if isinstance(values, list | tuple | pd.Index | pd.api.extensions.ExtensionArray):
        values = np.array(values) if _is_nested(values) else pd.Series(values)
    shape = getattr(values, "shape", ()) if not sparse.issparse(values) else ()
    if not (isinstance(shape, tuple) and 1 <= len(shape) <= 2 and shape[0] == rows and all(shape)):
        what = f"has shape {shape}" if shape else f"is a {type(values).__name__}"
        raise expression.span.error(
            f"A term needs one value for each of the {rows:,} rows, and this {what}. Check "
            "that it names a column of the data."
        )
    columns = [containers.loaded(column) for _, column in pd.DataFrame(values).items()]
    if marked and len(columns) == 1:
        return categories(columns[0], expression.name, result.contrast, result.levels)
    if len(columns) == 1 and columns[0].dtype.kind == "b":
        return categories(columns[0], expression.name)
    parts = [from_column(column, expression.name) for column in columns]
    if len(parts) == 1:
        if check and isinstance(parts[0], Categories):
            # Arithmetic on misread text gives text, as in I(2 * x).
            inspector = TextInspector()
            inspector.accepts(columns[0], expression.name)
            inspector.refuse()
        return parts[0]
    if marked or not all(isinstance(part, Numbers) for part in parts):
        raise expression.span.error("Categories must come one column at a time. Split this term.")
    return Numbers(np.hstack([part.values for part in parts if isinstance(part, Numbers)]))


def _is_nested(values: Any) -> bool:
    if not len(values) or not all(isinstance(row, list | np.ndarray) for row in values):
        return False
    return len({len(row) for row in values}) == 1
