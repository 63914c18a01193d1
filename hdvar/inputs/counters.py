"""Spotting a column that only numbers the rows."""

import re

import numpy as np

from hdvar._support.messages import listing
from hdvar._support.typing import Array
from hdvar.exceptions import Remarks
from hdvar.formula.labels import quoted
from hdvar.tables.table import Table

_INDEX_LABEL = re.compile(r"Unnamed: 0(\.\d+)?|rownames|row\.names")
_FIRST_ROWS = 16
_MOST_INSPECTED = 20


def report_counters(
    table: Table, labels: list[str], sums: Array, under_dot: Array, remarks: Remarks
) -> None:
    rows, d = table.shape
    if rows < 5 or not under_dot.any():
        return
    head = table.dense(slice(0, min(rows, _FIRST_ROWS)), slice(0, d))
    with np.errstate(invalid="ignore"):
        rising = (np.diff(head, axis=0) >= 1).all(axis=0)
    shuffled = np.isin(sums, [rows * (rows - 1) / 2, rows * (rows + 1) / 2])
    candidates = np.flatnonzero(under_dot & (rising | shuffled))[:_MOST_INSPECTED]
    counters = {j for j in candidates if _counts_rows(table.column(j))}
    for label in filter(_INDEX_LABEL.fullmatch, labels):
        if under_dot[j := labels.index(label)]:
            counters.add(j)
    if counters:
        names = [labels[j] for j in sorted(counters)]
        remarks.add(
            f"{listing(names)} looks like a row counter, yet the dot makes it a predictor. "
            f'Leave it out with "- {quoted(names[0])}" in the formula.'
        )


def _counts_rows(column: Array) -> bool:
    """Distinct whole numbers with few gaps, as after a counter's rows were filtered."""
    if not np.isfinite(column).all() or (column != np.round(column)).any():
        return False
    allowed = len(column) * (2 if len(column) >= _FIRST_ROWS else 1)
    return bool(np.ptp(column) < allowed) and len(np.unique(column)) == len(column)
