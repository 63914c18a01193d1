"""The one labelled form into which every argument is read, whatever container held it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import memory
from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.containers import containers, views
from hdvar.containers.alleles import Alleles, alleles_of
from hdvar.containers.containers import Kind
from hdvar.containers.row_labels import RowLabels
from hdvar.formula.column_types import Column, are_numeric, as_numbers, complex_error
from hdvar.formula.evaluation import take_rows
from hdvar.formula.labels import labels_of, require_distinct
from hdvar.formula.text import TextInspector
from hdvar.inputs.arguments.dask_arguments import (
    WIDE,
    PinnedFrame,
    compute_in_one_order,
    lazy_row_labels,
)
from hdvar.inputs.arguments.na_values import NaValues
from hdvar.tables import stores
from hdvar.tables.table import Table

# An argument's values, its columns' labels, and whether those are the caller's own.
Opened = tuple[Any, list[str], bool]
Opener = Callable[[Any, Kind, str], Opened]
# For each entry: its copies, and what a fit makes of them.
_BYTES_PER_OUTCOME = 34
_BYTES_PER_COVARIATE = 72


@dataclass(frozen=True)
class Labelled:
    name: str  # of the argument
    values: Any  # a Table that is read in place, a frame that may hold text, or a small array
    columns: list[str]
    has_labels: bool  # whether those are the caller's own
    row_labels: RowLabels | None
    alleles: Alleles | None = None
    rows: Array | None = None  # the positions that a join chose, which are taken on reading

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape if self.rows is None else (len(self.rows), self.values.shape[1])

    def select(self, rows: Array | None) -> "Labelled":
        if rows is None:
            return self
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    def table(self, labels: list[str], codes: NaValues, places: Array | None = None) -> Table:
        """The columns at `places`, or else all, which `labels` names. Their codes become NaN."""
        values = self.values
        values = views.matrix_table(values) if isinstance(values, np.ndarray) else values
        table = _numeric_table(values, self.name, labels, codes, places)
        if self.rows is not None and not np.array_equal(self.rows, np.arange(table.shape[0])):
            table = table.select_rows(self.rows)
        # A file of genotypes holds only these, and is read faster without a mask.
        is_file = self.alleles and self.alleles.on_disk
        return codes.masking(table, labels, among=(0, 1, 2) if is_file else None)

    def column(self, position: int) -> Column:
        if isinstance(self.values, pd.DataFrame):
            return self._loaded(self.values.iloc[:, position])
        if isinstance(self.values, np.ndarray):
            return self._loaded(self.values[:, position])
        if isinstance(self.values, PinnedFrame) and not self.values.numeric[position]:
            return self._loaded(self.values.loaded_column(position))
        return self.table([self.columns[position]], NaValues(), np.array([position])).column(0)

    def split(self) -> list[Column]:
        """The columns of a small argument."""
        if isinstance(self.values, np.ndarray):
            return list(self.values.T if self.rows is None else self.values[self.rows].T)
        return [self._loaded(column) for _, column in self.values.items()]

    def _loaded(self, column: Column) -> Column:
        column = containers.loaded(column)
        return column if self.rows is None else take_rows(column, self.rows)

    def only_column(self) -> Column:
        if self.shape[1] != 1:
            raise ValueError(f"{self.name} has shape {self.shape}. Give one value for each row.")
        return self.split()[0].copy()


def read_labelled(
    arguments: dict[str, Any], openers: Mapping[str, Opener] = {}
) -> dict[str, Labelled]:
    """Read each argument. Predictors are viewed in place, and others loaded or given an opener."""
    kinds = {name: containers.kind(value) for name, value in arguments.items()}
    lazy = [name for name, kind in kinds.items() if kind in containers.DASK]
    if lazy:
        arguments = arguments | compute_in_one_order(lazy, arguments)
        kinds |= {name: containers.kind(arguments[name]) for name in lazy}
    by_name = {}
    for name, value in arguments.items():
        opener = openers.get(name, _open_predictors if name in WIDE else _open_small)
        rows = (
            lazy_row_labels(value, name)
            if name in lazy
            else containers.row_labels(value, name, kinds[name])
        )
        by_name[name] = Labelled(name, *opener(value, kinds[name], name), rows, alleles_of(value))
    return by_name


def open_frame(
    data: Any, positions: Sequence[int] | None = None, name: str = "data"
) -> pd.DataFrame:
    """Named columns as a frame. Those of a dict that are in Dask are computed in one run."""
    if isinstance(data, Mapping):
        keys = list(data) if positions is None else list(map(list(data).__getitem__, positions))
        if any(containers.is_dask(data[key]) for key in keys):
            from hdvar.containers.dask_frames import compute_together

            columns = compute_together([data[k] for k in keys], [f"{name}[{k!r}]" for k in keys])
            data = dict(zip(keys, columns, strict=True))
            positions = None
    return containers.as_frame(data, positions, name)


def _distinct_labels(columns: pd.Index, name: str) -> list[str]:
    labels = labels_of(columns, name)
    require_distinct(labels, labels, name)
    return labels


def _matrix(value: Any, kind: Kind, name: str) -> tuple[Any, Kind]:
    """The value with two dimensions, and of a kind that can be viewed in place."""
    if kind not in views.MATRICES:
        original = value
        kind = "array"
        try:
            value = np.asarray(containers.loaded(value))
        except ValueError as error:
            raise ValueError(f"The rows of {name} differ in length. Make them equal.") from error
        if value.ndim == 0:
            raise containers.unsupported(original, name, "Pass a NumPy array or a DataFrame.")
    if len(value.shape) not in (1, 2):
        raise ValueError(f"{name} must have 1 or 2 dimensions, not {value.ndim}.")
    if len(value.shape) == 1:
        value = value[:, None] if kind == "dask array" else value.reshape((-1, 1))
    return value, kind


def _open_small(value: Any, kind: Kind, name: str) -> Opened:
    prefix = {"endog": "y", "exog": "x1"}.get(name, name.removesuffix("s"))
    named = kind in ("series", "polars series", "xarray") and value.name is not None
    named = named and len(value.shape) == 1
    label = str(value.name) if named else prefix
    if isinstance(shape := getattr(value, "shape", None), tuple) and len(shape) == 2:
        memory.require(
            (_BYTES_PER_OUTCOME if name == "endog" else _BYTES_PER_COVARIATE)
            * float(shape[0])
            * shape[1],
            f"Working with the {shape[0]:,} x {shape[1]:,} {name}",
            "Fit fewer outcomes at a time."
            if name == "endog"
            else "Use fewer columns. For many groups, pass their labels as groups= instead.",
        )
    value = value if kind == "array" else containers.loaded(value)
    if isinstance(value, pd.Series):
        return value.to_frame(label), [label], named
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return pd.DataFrame({label: value}), [label], named
    if isinstance(value, pd.DataFrame | Mapping):
        frame = open_frame(value, name=name)
        return frame, _distinct_labels(frame.columns, name), True
    matrix = np.asarray(_matrix(value, "array" if kind == "array" else "other", name)[0])
    width = matrix.shape[1]
    labels = [label] if width == 1 else [f"{prefix}{j + 1}" for j in range(width)]
    if matrix.dtype.kind not in "biuf":
        matrix = pd.DataFrame(matrix, columns=pd.Index(labels, dtype=object), copy=False)
    return matrix, labels, named


def _open_predictors(exog: Any, kind: Kind, name: str) -> Opened:
    if kind == "genotypes":
        return views.matrix_table(exog, kind), exog.columns.tolist(), True
    if kind in ("series", "polars series"):
        values, labels, _ = _open_small(exog, kind, name)
        exog = pd.DataFrame(values, columns=labels, copy=False)
        kind = "frame"
    if kind in containers.NAMED_COLUMNS or isinstance(exog, PinnedFrame):
        held = exog if isinstance(exog, PinnedFrame) else open_frame(exog, name=name)
        labels = _distinct_labels(held.columns, name)
        has_labels = True
    else:
        held, labels, has_labels = _open_matrix(exog, kind, name)
    if not labels:
        raise ValueError(f"{name} has no columns, so there are no predictors. Pass at least one.")
    return held, labels, has_labels


def _open_matrix(exog: Any, kind: Kind, name: str) -> Opened:
    matrix = exog
    labels = None
    if kind == "anndata":
        if (matrix := exog.X) is None:
            raise TypeError(
                f"{name} is an AnnData with no X. Pass {name}.to_df(layer) for a layer."
            )
        if (kind := containers.kind(matrix)) not in views.MATRICES:
            raise containers.unsupported(exog, name, "")
        labels = _distinct_labels(exog.var_names, name)
    elif kind == "xarray" and exog.ndim == 2:
        matrix, labels = _from_xarray(exog)
        kind = containers.kind(matrix)
    if kind == "store" and stores.is_small(matrix):
        matrix = stores.load_whole(matrix)
        kind = "array"

    matrix, kind = _matrix(matrix, kind, name)
    columns = labels or [f"x{j + 1}" for j in range(matrix.shape[1])]
    if matrix.dtype.kind == "c":
        raise complex_error(name)
    if matrix.dtype.kind in "biuf":
        return views.matrix_table(matrix, kind), columns, labels is not None
    if isinstance(matrix, np.ndarray):
        return pd.DataFrame(containers.loaded(matrix), columns=columns), columns, labels is not None
    raise TypeError(f"{name} must hold numbers, not {matrix.dtype}. Convert it first.")


def _from_xarray(array: Any) -> tuple[Any, list[str] | None]:
    names = array.indexes.get(array.dims[1])
    labels = labels_of(names, "exog") if names is not None and names.nlevels == 1 else None
    # Asking a variable that is still in its file for its data would load it.
    in_file = array.chunks is None and not getattr(array.variable, "_in_memory", True)
    matrix = array.variable if in_file and stores.is_store(array.variable) else array.data
    return matrix, labels if labels and len(set(labels)) == len(labels) else None


def _numeric_table(
    held: Any, name: str, labels: list[str], codes: NaValues, places: Array | None
) -> Table:
    if isinstance(held, Table):
        return held if places is None else held.interleave([], places)
    places = np.arange(len(labels)) if places is None else places
    if isinstance(held, PinnedFrame):
        numeric = held.numeric[places]
        among = (
            np.where(held.numeric, np.cumsum(held.numeric), np.cumsum(~held.numeric))[places] - 1
        )
        table = held.table.interleave([], among[numeric])
        others = [held.others.iloc[:, j] for j in among[~numeric]]
    else:
        numeric = are_numeric(held.dtypes)[places]
        table = views.frame_table(held, places[numeric])
        others = [held.iloc[:, j] for j in places[~numeric]]

    converted = []
    refused = []
    inspector = TextInspector(has_formula=False)
    for j, column in zip(np.flatnonzero(~numeric), others, strict=True):
        column = codes.decoded(column, labels[j])
        if (numbers := as_numbers(column, labels[j])) is not None:
            converted.append(numbers)
        else:
            inspector.accepts(column, labels[j])
            refused.append(labels[j])
    inspector.refuse_misread_numbers()
    if refused:
        raise TypeError(
            f"{name} must be numeric, and {listing(refused)} is not. Leave such columns out, or "
            'call HighDimOLS.from_formula("y ~ .", data), which codes categories.'
            + inspector.genotype_advice
        )
    extras = [np.column_stack(converted)] if converted else []
    return table.interleave(extras, np.argsort(np.argsort(~numeric, kind="stable")))


def with_levels(data: Any, names: list[str]) -> Any:
    """A view of a frame, with these levels of its index as further columns."""
    if not names:
        return data
    data = data.copy(deep=False)
    for name in names:
        data[name] = data.index.get_level_values(name)
    return data
