"""The `na_values` argument: codes that mean missing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import validation
from hdvar.containers import containers
from hdvar.formula.column_types import Column
from hdvar.formula.labels import is_number
from hdvar.tables.table import Table

Codes = tuple[str | float, ...]


@dataclass(frozen=True)
class NaValues:
    """Codes for missing values. As in pandas, -9 and "-9" are the same."""

    everywhere: Codes = ()
    by_column: dict[Any, Codes] = field(default_factory=dict)

    @classmethod
    def of(cls, value: Any) -> "NaValues":
        value = containers.loaded(value)
        if isinstance(value, Mapping) or (
            isinstance(value, pd.Series) and value.index.dtype.kind not in "iu"
        ):
            return cls(by_column={key: _codes(each) for key, each in value.items()})
        return cls(_codes(value))

    def for_columns(self, others: list[str], by_position: list[str]) -> "NaValues":
        """Key the codes by label. A whole number that is no label counts among `by_position`."""
        if not self.by_column:
            return self
        labels = [*others, *by_position]
        known = set(labels)
        keyed = {}
        for key, codes in self.by_column.items():
            if str(key) in known:
                keyed[str(key)] = codes
            elif isinstance(key, Integral) and 0 <= int(key) < len(by_position):
                keyed[by_position[int(key)]] = codes
            else:
                raise ValueError(
                    f"na_values names {key!r}, which is not a column. Use the labels that the "
                    f"summary and exog_names show.{validation.suggestion(key, labels[:1000])}"
                )
        return NaValues(by_column=keyed)

    def masking(self, table: Table, labels: list[str], among: Codes | None = None) -> Table:
        """View the table with NaN in place of its codes. `among` has all its values, if known."""
        if not (self.everywhere or self.by_column):
            return table
        columns = {code: np.ones(len(labels), dtype=bool) for code in _numbers(self.everywhere)}
        for j, label in enumerate(labels if self.by_column else ()):
            for code in _numbers(self.by_column.get(label, ())):
                columns.setdefault(code, np.zeros(len(labels), dtype=bool))[j] = True
        columns = {code: mask for code, mask in columns.items() if among is None or code in among}
        return table.with_gaps(columns) if columns and labels else table

    def decoded(self, column: Column, label: str) -> Column:
        """A loaded column, with its codes made missing."""
        column = containers.loaded(column)
        codes = self.by_column.get(label, self.everywhere)
        if not codes or column.dtype.kind not in "iufOSU":
            return column
        numbers = _numbers(codes)
        if isinstance(column, np.ndarray):
            column = containers.loaded(pd.Series(column))
        if column.dtype.kind in "iuf":
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
            coded = np.isin(values, numbers)
            if not coded.any():
                return column
            whole = column.dtype.kind != "f" and np.nanmax(np.abs(values)) >= 2**53
            kept = column.convert_dtypes() if whole else pd.Series(values, index=column.index)
            return kept.mask(coded).rename(column.name)

        def is_code(value: Any) -> bool:
            text = str(value).strip()
            return text in codes or (is_number(text) and float(text) in numbers)

        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_categories(list(filter(is_code, column.cat.categories)))
        coded = np.array([is_code(value) for value in column], dtype=bool)
        if not coded.any():
            return column
        column = column.astype(object).mask(coded)
        # The codes may be all that kept the file's reader from seeing numbers.
        return pd.to_numeric(column) if all(map(is_number, column.dropna())) else column


def _codes(value: Any) -> Codes:
    if value is None:
        return ()
    values = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    for code in values:
        if isinstance(code, bool) or not isinstance(code, str | Real):
            raise TypeError(
                f"na_values takes numbers and text, not {code!r}. Pass one code, a list of "
                "them, or a dict of those by column."
            )
    return tuple(code.strip() if isinstance(code, str) else float(code) for code in values)


def _numbers(codes: Codes) -> list[float]:
    numbers = [float(code) for code in codes if is_number(code) or code in (np.inf, -np.inf)]
    # Single precision holds -99.9 as a slightly different number.
    with np.errstate(over="ignore"):
        rounded = [float(np.float32(code)) for code in numbers if code % 1 or abs(code) > 1e15]
    return list(dict.fromkeys(numbers + [code for code in rounded if np.isfinite(code)]))
