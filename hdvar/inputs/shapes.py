"""Arguments of the wrong shape, and the slips that cause them."""

from typing import Any

import numpy as np
import pandas as pd

from hdvar.exceptions import Remarks
from hdvar.formula.labels import is_number
from hdvar.inputs.arguments import PinnedFrame
from hdvar.tables.row_labels import RowLabels, is_default, mismatch
from hdvar.tables.table import Table


def require_same_length(small: dict[str, pd.DataFrame], exog: Any, labels: list[RowLabels]) -> int:
    rows = len(small["endog"])
    for name, other in {"exog": exog, **small}.items():
        length = len(other.others) if isinstance(other, PinnedFrame) else other.shape[0]
        if length != rows:
            cause = _slip(small["endog"], name, other, length) or _by_label(name, labels)
            raise ValueError(f"endog has {rows:,} rows and {name} has {length:,}. {cause}")
    return rows


def _slip(endog: pd.DataFrame, name: str, other: Any, length: int) -> str | None:
    rows = len(endog)
    if abs(length - rows) == 1:
        pair = [("endog", endog), (name, other)]
        (short_name, short), (long_name, long) = pair if rows < length else pair[::-1]
        if isinstance(short, pd.DataFrame) and _has_values_for_labels(short):
            return (
                f"The label {short.columns[0]!r} of {short_name} looks like a value, so its "
                "file may have no header. Read it with header=None."
            )
        if isinstance(long, pd.DataFrame) and _has_labels_for_values(long):
            return (
                f"The first row of {long_name} is text, so a header may have been read as "
                "data. Read its file with header=0."
            )
    has_names = isinstance(other, pd.DataFrame) and other.dtypes.iloc[0].kind == "O"
    if has_names and other.shape[1] == rows + 1:
        label = other.columns[0]
        return (
            f"{name} has a column for each observation, after the names in {label!r}, and "
            f"needs transposing. Pass {name}.set_index({label!r}).T."
        )
    if getattr(other, "shape", (0, 0))[1] == rows:
        return f"{name} has a column for each observation, and needs transposing. Pass {name}.T."
    if endog.shape[1] == length and rows == 1:
        return "endog is a row, and needs transposing. Pass endog.T."
    return None


def _has_values_for_labels(frame: pd.DataFrame) -> bool:
    return all(isinstance(label, str) and is_number(label) for label in frame.columns[:1])


def _has_labels_for_values(frame: pd.DataFrame) -> bool:
    first, second = (frame.iloc[i : i + 1, -1].tolist() for i in (0, 1))
    numbered = is_default(frame.columns)
    return numbered and not any(map(is_number, first)) and all(map(is_number, second))


def _by_label(name: str, labels: list[RowLabels]) -> str:
    pair = [each for each in labels if each.name in (name, "endog")]
    # Row numbers that stop at different places do not say which rows are the extra ones.
    if len(pair) == 2 and not all(is_default(each.index) for each in pair):
        return mismatch(pair[1], pair[0]) or ""
    return "Give both one row for each observation."


def report_kernel(table: Table, remarks: Remarks) -> None:
    rows, d = table.shape
    if rows != d or rows < 4:
        return
    corner = table.dense(*[slice(0, min(rows, 64))] * 2)
    with np.errstate(all="ignore"):
        symmetric = np.abs(corner - corner.T).max() <= 1e-5 * np.abs(corner).max()
    if symmetric and np.triu(corner, 1).any():
        remarks.add(
            "The predictors form a square, symmetric matrix. If it is a kernel or a relationship "
            "matrix, call HighDimOLS.from_kernel(endog, kernel): as predictors it is squared, "
            "which gives other estimates."
        )
