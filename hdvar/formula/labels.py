"""Column labels as a formula sees them: text, and never code."""

import difflib
from typing import Any

import pandas as pd

from hdvar._support.messages import listing

_BYTE_ORDER_MARKS = ("\ufeff", "ï»¿", "ÿþ", "þÿ")


def labels_of(frame: Any, name: str = "data") -> list[str]:
    if frame.columns.nlevels > 1:
        raise ValueError(
            f"The columns of {name} have several levels of labels. Flatten them first, as with "
            f"{name}.columns = ['_'.join(map(str, label)) for label in {name}.columns]."
        )
    labels = [str(label) for label in frame.columns.tolist()]
    if len(set(labels)) < len(labels):
        index = pd.Index(labels)
        raise ValueError(
            f"Duplicate column labels in {name}: {listing(index[index.duplicated()].unique())}. "
            "Rename or drop the repeats."
        )
    return labels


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
        for row, (index, *cells) in enumerate(frame.head(10).itertuples(name=None)):
            cells += index if isinstance(index, tuple) else [index]
            if any(isinstance(cell, str) and cell.strip() == name for cell in cells):
                return (
                    f"It stands in row {row} instead, so a title above the header was read as "
                    f"the header. Read the file with header={row + 1}, or skiprows=."
                )
    for separator in ";\t|, ":
        for label in labels[:3]:
            fields = [field.strip(' "') for field in label.split(separator)]
            if name in fields and len(fields) > 1 and (separator != " " or len(labels) == 1):
                return (
                    f"The header {label[:40]!r} was not split into columns. Read the file with "
                    f"sep={separator!r}, and decimal=',' if its numbers have decimal commas."
                )
    return _nearest(name[:80], labels)


def _nearest(name: str, labels: list[str]) -> str:
    lowered = {label.lower(): label for label in labels}
    close = [lowered[match] for match in difflib.get_close_matches(name.lower(), lowered, n=3)]
    close = close or [label for label in labels if name in label][:3]
    if close:
        return f"Did you mean {' or '.join(map(quoted, close))}?"
    if not labels:
        return "The data have no columns."
    return f"The columns are {listing(map(quoted, labels), 6, quote=False)}."
