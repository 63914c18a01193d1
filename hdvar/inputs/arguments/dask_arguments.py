"""Bringing arguments that are in Dask into one row order, or refusing to."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar.containers import containers
from hdvar.containers.row_labels import RowLabels
from hdvar.formula.column_types import are_numeric
from hdvar.tables.table import Table

WIDE = ("exog", "predictors")  # the arguments that are read in place


@dataclass(frozen=True)
class PinnedFrame:
    """A Dask frame of predictors, whose row order is now fixed."""

    columns: pd.Index
    table: Table  # its numeric columns
    others: pd.DataFrame  # the rest, loaded
    numeric: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.others), len(self.columns)

    @property
    def index(self) -> pd.Index:
        return self.others.index

    def loaded_column(self, position: int) -> pd.Series:
        return self.others.iloc[:, np.count_nonzero(~self.numeric[:position])]


def lazy_row_labels(computed: Any, name: str) -> RowLabels | None:
    """The labels of a computed frame, unless they only number each partition's rows."""
    index = getattr(computed, "index", None)
    if index is None or (index.name is None and index.dtype.kind == "i" and index.has_duplicates):
        return None
    return RowLabels(name, index, to_pandas=".compute()")


def compute_in_one_order(names: list[str], arguments: dict[str, Any]) -> dict[str, Any]:
    """Compute the arguments with these names, except for the numeric columns of exog."""
    from hdvar.containers import dask_frames

    lazy = {name: arguments[name] for name in names}
    together = len(lazy) == len(arguments)
    computed = _from_one_frame(lazy) if len(lazy) > 1 else None
    if computed is None:
        fixed = dask_frames.from_one_run(list(lazy.values())) if together else None
        together = fixed is not None
        values = dict(zip(lazy, fixed, strict=True)) if fixed else lazy
        computed = {name: _alone(name, value) for name, value in values.items()}
    if not together:
        checked = all(map(containers.has_row_labels, arguments.values()))
        for name, value in computed.items():
            dask_frames.require_settled(lazy[name], getattr(value, "index", None), name, checked)
    return computed


def _alone(name: str, value: Any) -> Any:
    from hdvar.containers.dask_frames import load

    if name not in WIDE:
        return load(value)
    if containers.kind(value) == "dask array":
        return value
    frame = value.to_frame() if value.ndim == 1 else value
    return pinned_frame(frame, frame)[0]


def pinned_frame(
    exog: Any, joined: Any, in_place: Array | bool = True
) -> tuple[PinnedFrame, pd.DataFrame]:
    """Pin the columns of `exog`, with which `joined` starts, and return its others too.

    Numeric columns are loaded as well, if they are not marked as `in_place`.
    """
    from hdvar.containers.dask_frames import pin

    numeric = are_numeric(exog.dtypes) & in_place
    text = np.flatnonzero(~numeric).tolist()
    companions = range(len(numeric), len(joined.columns))
    table, small = pin(joined, np.flatnonzero(numeric).tolist(), [*text, *companions])
    pinned = PinnedFrame(exog.columns, table, small.iloc[:, : len(text)], numeric)
    return pinned, small.iloc[:, len(text) :]


def _from_one_frame(lazy: dict[str, Any]) -> dict[str, Any] | None:
    from hdvar.containers.dask_frames import NotAlignedError, side_by_side

    if "exog" not in lazy or any(containers.kind(each) != "dask frame" for each in lazy.values()):
        return None
    exog = lazy["exog"].to_frame() if lazy["exog"].ndim == 1 else lazy["exog"]
    companions = {name: value for name, value in lazy.items() if name != "exog"}
    if (joined := side_by_side([exog, *companions.values()])) is None:
        return None
    try:
        pinned, rest = pinned_frame(exog, joined)
    except NotAlignedError:
        return None
    computed: dict[str, Any] = {"exog": pinned}
    for name, value in companions.items():
        if value.ndim == 1:
            computed[name] = rest.iloc[:, 0].rename(value.name)
            rest = rest.iloc[:, 1:]
        else:
            width = len(value.columns)
            computed[name] = rest.iloc[:, :width].set_axis(value.columns, axis=1)
            rest = rest.iloc[:, width:]
    return computed
