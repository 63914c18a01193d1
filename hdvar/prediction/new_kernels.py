"""The new rows of a kernel: finding the columns of the model's samples, and each row's own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.containers import containers
from hdvar.containers.row_labels import RowLabels, comparable, is_default
from hdvar.inputs.arguments.na_values import NaValues
from hdvar.inputs.dataset import GivenKernel
from hdvar.inputs.design_info import KernelColumns
from hdvar.inputs.labelled import Labelled, read_labelled
from hdvar.prediction.new_columns import Recoded
from hdvar.tables.dense_table import DenseTable
from hdvar.tables.table import Table, row_blocks


@dataclass(frozen=True)
class NewKernel:
    given: Labelled
    table: Table  # with a column for each of the model's rows

    def diagonal(self, index: pd.Index, old: GivenKernel) -> Array:
        """k(x, x) for each row, from its own column, or else from the model's kernel."""
        rows, width = self.given.shape
        size = len(old.matrix)
        columns = _column_labels(self.given)
        entries = np.full(rows, np.nan)
        if columns is not None and not is_default(columns):
            own = _places(index, columns)
            among = _places(index, old.columns.index)
        else:
            # K[new] has the model's samples and then the new ones, or is a part of its kernel.
            own = np.arange(size, width) if width == size + rows else np.full(rows, -1)
            among = self._equal_rows(old.matrix) if width == size else np.full(rows, -1)
        for span in row_blocks(rows, rows):
            if (chosen := np.flatnonzero(own[span] >= 0) + span.start).size:
                part = _table(self.given.select(chosen), own[chosen])
                entries[chosen] = np.diag(part.dense(*[slice(0, len(chosen))] * 2))
        if (known := (own < 0) & (among >= 0)).any():
            old.require_unchanged()
            entries[known] = old.matrix[among[known], among[known]]
        if (lacking := (own < 0) & ~known).any():
            raise ValueError(
                f"The error of a prediction needs the kernel of each new sample with itself, and "
                f"{self.given.name} has no column for {listing(index[lacking], 3)}. Give it the "
                "new samples' columns too, as K.loc[new] has. In an array they follow the model's."
            )
        return entries

    def _equal_rows(self, matrix: Array) -> Array:
        """For each row, a row of the matrix that has the same values, or else -1."""
        known = {np.asarray(row, np.float64).tobytes(): i for i, row in enumerate(matrix)}
        table = _table(self.given, np.arange(len(matrix)))
        blocks = (table.dense(span, slice(0, len(matrix))) for span in row_blocks(*table.shape))
        return np.array([known.get(row.tobytes(), -1) for block in blocks for row in block])


def open_kernels(kernels: list[KernelColumns], exog: Any) -> dict[str, Labelled]:
    """The new rows of each of the model's kernels, in its order."""
    names = [each.name for each in kernels if each.name is not None]
    if containers.kind(exog) == "mapping" and names:
        given = {str(name): value for name, value in exog.items()}
    else:
        given = dict.fromkeys(names[:1], exog) if len(names) == 1 else {}
    if lacking := [name for name in names if name not in given]:
        raise TypeError(
            f"This model has the kernels {listing(names, 8)}. Pass a dict with the new rows of "
            f"each: {listing(lacking)} is not there."
        )
    values = {f"exog[{name!r}]": given[name] for name in names} or {"exog": exog}
    return {name: _opened(value, name) for name, value in values.items()}


def _opened(value: Any, name: str) -> Labelled:
    if isinstance(value, pd.Series):
        value = value.to_frame().T
    if isinstance(value, pd.DataFrame):
        # Samples may have ids of several levels, or repeat one, which predictors may not.
        labels = list(map(str, value.columns))
        return Labelled(name, value, labels, True, containers.row_labels(value, name))
    value = np.asarray(value)[None] if np.ndim(value) == 1 else value
    return replace(read_labelled({"exog": value})["exog"], name=name)


def match_samples(old: KernelColumns, given: Labelled) -> NewKernel:
    """Find the model's samples, by label where both sides have labels, or else by position."""
    columns = _column_labels(given)
    rows, width = given.shape
    size = len(old.index)
    needed = old.index[old.positions]
    if columns is not None and columns.equals(old.index):
        return NewKernel(given, _table(given, old.positions))
    if columns is not None:
        places = _places(needed, columns)
        lacking = needed[places < 0]
        if is_default(columns):
            by_label = old.are_own and not is_default(old.index) and lacking.empty
        else:
            by_label = not is_default(old.index) or len(lacking) < len(needed)
        if by_label and len(lacking):
            rows_have = given.row_labels and (_places(needed, given.row_labels.index) >= 0).all()
            remedy = "Transpose it." if rows_have else "Pass the new samples' rows, as K.loc[new]."
            raise ValueError(
                f"{given.name} needs one column for each of the model's samples. It lacks or "
                f"repeats {len(lacking):,} of them, such as {listing(lacking, 2)}. {remedy}"
            )
        if by_label:
            return NewKernel(given, _table(given, places))
    if width in (size, size + rows):
        return NewKernel(given, _table(given, old.positions))
    if width == len(needed) and (np.diff(old.positions) > 0).all():
        return NewKernel(given, _table(given, np.arange(width)))
    raise ValueError(
        f"{given.name} has {counted(width, 'column')}, and the model's kernel has {size:,}. A "
        "model of a kernel predicts from the kernel's new rows, with a column for each old sample."
    )


def side_by_side(tables: list[Table]) -> Table:
    """Join the tables' columns, without loading any."""
    if len(tables) == 1:
        return tables[0]
    places = np.arange(width := tables[0].shape[1])
    return DenseTable(
        [Recoded(table, places, np.zeros(width, bool)) for table in tables],
        np.repeat(np.arange(len(tables)), width),
        np.tile(places, len(tables)),
    )


def _table(given: Labelled, places: Array) -> Table:
    return given.table([given.columns[j] for j in places], NaValues(), places)


def _column_labels(given: Labelled) -> pd.Index | None:
    if isinstance(given.values, pd.DataFrame):
        return given.values.columns
    return pd.Index(given.columns) if given.has_labels else None


def _places(wanted: pd.Index, labels: pd.Index) -> Array:
    """The position of each wanted label. It is -1 for one that is absent or repeated."""
    wanted, labels = comparable(RowLabels("wanted", wanted), RowLabels("labels", labels))
    unique = np.flatnonzero(~labels.duplicated(keep=False))
    return np.append(unique, -1)[labels[unique].get_indexer(wanted)]
