"""Bringing endog, exog and their companions into one row order, or refusing to."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdvar.formula.column_types import are_numeric
from hdvar.tables import containers
from hdvar.tables.row_labels import RowLabels
from hdvar.tables.table import Table


@dataclass(frozen=True)
class PinnedFrame:
    """A Dask frame of predictors, whose row order is now fixed."""

    columns: pd.Index
    table: Table  # its numeric columns
    others: pd.DataFrame  # the rest, loaded
    numeric: np.ndarray


def gather(arguments: dict[str, Any]) -> tuple[dict[str, Any], list[RowLabels]]:
    """Compute what is in Dask, except for exog. Return the arguments, and their row labels."""
    lazy = {name: value for name, value in arguments.items() if containers.is_dask(value)}
    if lazy:
        arguments = arguments | _computed(lazy, arguments)
    labels = []
    for name, value in arguments.items():
        found = containers.row_labels(value.others if type(value) is PinnedFrame else value, name)
        if found and name not in lazy:
            labels.append(found)
        elif found and not _numbers_each_partition(found.index):
            labels.append(RowLabels(name, found.index, lazy=True))
    return arguments, labels


def _numbers_each_partition(index: pd.Index) -> bool:
    """As Dask's readers do. Such numbers are not labels of the rows."""
    return index.name is None and index.dtype.kind == "i" and index.has_duplicates


def _computed(lazy: dict[str, Any], arguments: dict[str, Any]) -> dict[str, Any]:
    from hdvar.tables import dask_frames

    together = len(lazy) == len(arguments)
    computed = _from_one_frame(lazy) if len(lazy) > 1 else None
    if computed is None:
        fixed = dask_frames.from_one_run(list(lazy.values())) if together else None
        together = fixed is not None
        values = dict(zip(lazy, fixed, strict=True)) if fixed else lazy
        computed = {name: _alone(name, value) for name, value in values.items()}
    if not together:
        labelled = [
            containers.is_dask_frame(value) or containers.row_labels(value, name)
            for name, value in arguments.items()
        ]
        for name, value in computed.items():
            index = getattr(getattr(value, "others", value), "index", None)
            dask_frames.require_settled(lazy[name], index, name, checked=all(labelled))
    return computed


def _alone(name: str, value: Any) -> Any:
    if name != "exog":
        return value.compute()
    if containers.is_dask_array(value):
        return value
    frame = value.to_frame() if value.ndim == 1 else value
    return _pinned(frame, frame)[0]


def _pinned(exog: Any, joined: Any) -> tuple[PinnedFrame, pd.DataFrame]:
    """`joined` starts with the columns of `exog`. Its other columns are returned too."""
    from hdvar.tables.dask_frames import pin

    numeric = are_numeric(exog.dtypes)
    text = np.flatnonzero(~numeric).tolist()
    companions = range(len(numeric), len(joined.columns))
    table, small = pin(joined, np.flatnonzero(numeric).tolist(), [*text, *companions])
    pinned = PinnedFrame(exog.columns, table, small.iloc[:, : len(text)], numeric)
    return pinned, small.iloc[:, len(text) :]


def _from_one_frame(lazy: dict[str, Any]) -> dict[str, Any] | None:
    from hdvar.tables.dask_frames import NotAlignedError, side_by_side

    if not ("exog" in lazy and all(map(containers.is_dask_frame, lazy.values()))):
        return None
    exog = lazy["exog"].to_frame() if lazy["exog"].ndim == 1 else lazy["exog"]
    companions = {name: value for name, value in lazy.items() if name != "exog"}
    if (joined := side_by_side([exog, *companions.values()])) is None:
        return None
    try:
        pinned, rest = _pinned(exog, joined)
    except NotAlignedError:
        return None
    computed: dict[str, Any] = {"exog": pinned}
    for name, value in companions.items():
        if value.ndim == 1:
            computed[name], rest = rest.iloc[:, 0].rename(value.name), rest.iloc[:, 1:]
        else:
            width = len(value.columns)
            computed[name] = rest.iloc[:, :width].set_axis(value.columns, axis=1)
            rest = rest.iloc[:, width:]
    return computed
