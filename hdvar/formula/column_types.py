"""Telling numbers from categories."""

from decimal import Decimal
from numbers import Complex, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array

# A column that is loaded. Plain numbers need no Series, which costs more than a small fit.
Column: TypeAlias = pd.Series | np.ndarray


def are_numeric(dtypes: Any) -> Array:
    """For each dtype, whether its column can go straight to NumPy."""
    return np.array([dtype.kind in "biuf" for dtype in dtypes], dtype=bool)


def as_floats(column: Column) -> Array:
    """A copy of a numeric column in float64, with NaN for missing values."""
    if isinstance(column, np.ndarray):
        return column.astype(np.float64)
    return column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)


def as_numbers(column: Column, label: str) -> Array | None:
    """Return float64 values with NaN for missing ones, or None if these are not numbers."""
    kind = column.dtype.kind
    if kind in "biuf":
        return as_floats(column)
    column = pd.Series(column)
    if kind == "c":
        raise complex_error(label)
    if isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype) or kind != "O":
        return None
    values = column.to_numpy(dtype=object)
    present = ~pd.isna(values)
    types = set(map(type, values[present]))
    if not all(issubclass(each, Complex | Decimal | np.bool_) for each in types):
        return None
    if not all(issubclass(each, Real | Decimal | np.bool_) for each in types):
        raise complex_error(label)
    numbers = np.full(len(values), np.nan)
    try:
        numbers[present] = values[present]
    except OverflowError:
        raise ValueError(f"{label!r} holds numbers too large for floats. Rescale it.") from None
    return numbers


def complex_error(label: str) -> TypeError:
    return TypeError(
        f"{label!r} holds complex values, and the model is for real ones. Use the real "
        "and imaginary parts, or the modulus, as columns."
    )


def factorize(column: pd.Series, label: str) -> tuple[Array, list[Any]]:
    try:
        codes, levels = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise TypeError(
            f"{label!r} holds lists or other containers, which are neither numbers nor "
            "categories. Expand it into columns, or leave it out."
        ) from error
    return codes, levels.tolist()
