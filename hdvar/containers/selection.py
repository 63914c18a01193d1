"""Telling a mask from a list of labels, in whatever container it comes."""

from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar.containers import containers


def entries(value: Any) -> tuple[pd.Series, bool]:
    """One entry or many as a Series, and whether its index is the caller's own."""
    value = containers.loaded(value)
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if isinstance(value, pd.Series):
        return value, True
    if isinstance(value, np.ndarray) and value.ndim == 2 and 1 in value.shape:
        value = value.ravel()
    values = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    return pd.Series(values, dtype=object), False


def is_mask(values: pd.Series, name: str) -> bool:
    """Whether the entries are a mask. Many 0s and 1s could also be labels, and are refused."""
    kind = pd.api.types.infer_dtype(values)
    is_numeric = kind in ("integer", "floating", "mixed-integer-float")
    if is_numeric and len(values) > 2 and values.dropna().isin([0, 1]).all():
        raise ValueError(
            f"{name} holds only 0 and 1, which could be a mask, or else labels or positions. For "
            "a mask, convert it with .astype(bool)."
        )
    return kind == "boolean"


def chosen(mask: pd.Series) -> Array:
    """The positions where it is true. A missing entry is false."""
    return np.flatnonzero(mask.astype("boolean").to_numpy(dtype=bool, na_value=False))
