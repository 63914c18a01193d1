"""Column labels as a formula sees them: text, and never code."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import pandas as pd

from hdvar._support.messages import listing

_BYTE_ORDER_MARKS = ("\ufeff", "ï»¿", "ÿþ", "þÿ")
_PLAIN_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf)", re.ASCII)


def labels_of(columns: pd.Index, name: str) -> list[str]:
    if columns.nlevels > 1:
        raise ValueError(
            f"The columns of {name} have several levels of labels. Flatten them first, as with "
            f"{name}.columns = ['_'.join(map(str, label)) for label in {name}.columns]."
        )
    return [str(label) for label in columns.tolist()]


def require_distinct(labels: list[str], used: Iterable[str], name: str) -> None:
    if len(set(labels)) < len(labels):
        counts = Counter(labels)
        if repeated := dict.fromkeys(label for label in used if counts[label] > 1):
            raise ValueError(
                f"Duplicate column labels in {name}: {listing(repeated)}. Rename or drop them."
            )


def is_number(value: Any) -> bool:
    """Whether it is a number, or text that pandas would read as one."""
    return bool(_PLAIN_NUMBER.fullmatch(str(value).strip()))


def quoted(label: str) -> str:
    """The label as it can be written in a formula."""
    if label.replace(".", "_").isidentifier() and label != ".":
        return label
    return "`" + label.replace("`", "``") + "`"


def not_found(name: str, labels: list[str], frame: Any) -> str:
    return f"{name[:80]!r} is not a column of the data. {_likely_cause(name, labels, frame)}"


def _likely_cause(name: str, labels: list[str], frame: Any) -> str:
    for label in labels:
        if label != name and label.strip() == name:
            return (
                f"The label {label!r} is padded with spaces. Strip them with "
                "data.columns = data.columns.str.strip()."
            )
    if labels and (labels[0].startswith(_BYTE_ORDER_MARKS) or "\0" in labels[0]):
        return (
            f"The first label, {labels[0][:30]!r}, starts with a byte-order mark. Read the "
            "file with encoding='utf-8-sig', or 'utf-16' if it was saved so."
        )
    if isinstance(frame, pd.DataFrame):
        if name in frame.index.names:
            return "It is the index: make it a column with data.reset_index()."
        if cause := _misplaced_labels(name, labels, frame):
            return cause
    for separator in ";\t|, ":
        for label in labels[:3]:
            fields = [field.strip(' "') for field in label.split(separator)]
            if name in fields and len(fields) > 1 and (separator != " " or len(labels) == 1):
                return (
                    f"The header {label[:40]!r} was not split into columns. Read the file with "
                    f"sep={separator!r}, and decimal=',' if its numbers have decimal commas."
                )
    return _nearest(name[:80], labels)


def _misplaced_labels(name: str, labels: list[str], frame: pd.DataFrame) -> str | None:
    """The name may stand in a cell or in the index, or be lost with a missing header."""
    if not frame.size:
        return None

    def is_name(cell: Any) -> bool:
        return isinstance(cell, str) and cell.strip() == name

    numbered = frame.columns.dtype.kind == "i"
    for row, (index, *cells) in enumerate(frame.head(10).itertuples(name=None)):
        if numbered and row == 0 and any(map(is_name, cells)) and isinstance(index, str):
            return (
                f"It stands in the row {index!r}, as after transposing a table. Make the names "
                f"the index first: table.set_index({index!r}).T."
            )
        if isinstance(index, tuple | str):
            cells += index if isinstance(index, tuple) else [index]
        if any(map(is_name, cells)) and 2 * sum(map(is_number, cells)) < len(cells):
            if numbered:
                return f"It stands in row {row} instead. Read the file with header={row}."
            return (
                f"It stands in row {row} instead, so a title above the header was read as "
                f"the header. Read the file with header={row + 1}, or skiprows=."
            )
    transposed = "It names a row, so the table has a column for each observation. Pass data"
    if any(map(is_name, frame.index)):
        return f"{transposed}.T."
    first, *others = (dtype.kind for dtype in frame.dtypes)
    if first == "O" and set(others) <= set("biuf") and any(map(is_name, frame.iloc[:, 0])):
        return f"{transposed}.set_index({frame.columns[0]!r}).T."
    if (
        not numbered
        and all(map(is_number, labels[:1]))
        and 2 * sum(map(is_number, labels)) > len(labels)
    ):
        return (
            "The labels look like values, so the file may have no header. Read it with "
            "header=None and names=[...]."
        )
    return None


def _nearest(name: str, labels: list[str]) -> str:
    lowered = {label.lower(): label for label in labels}
    close = [lowered[match] for match in difflib.get_close_matches(name.lower(), lowered, n=3)]
    close = close or [label for label in labels if name in label][:3]
    if close:
        return f"Did you mean {' or '.join(map(quoted, close))}?"
    if not labels:
        return "The data have no columns."
    return f"The columns are {listing(map(quoted, labels), 6, quote=False)}."
