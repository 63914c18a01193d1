"""Opening the arguments of a model without a formula: as small frames, or as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import listing
from hdvar._support.typing import Array
from hdvar.formula.column_types import are_numeric, as_numbers, complex_error
from hdvar.formula.labels import labels_of, require_distinct
from hdvar.formula.text import TextInspector
from hdvar.inputs.arguments import PinnedFrame
from hdvar.inputs.na_values import NaValues
from hdvar.tables import containers, kinds, stores
from hdvar.tables.dense_table import DenseTable
from hdvar.tables.table import Table


def distinct_labels(columns: pd.Index, name: str) -> list[str]:
    labels = labels_of(columns, name)
    require_distinct(labels, labels, name)
    return labels


def _matrix(value: Any, name: str) -> Any:
    if not kinds.is_matrix(value):
        original = value
        try:
            value = np.asarray(containers.loaded(value))
        except ValueError as error:
            raise ValueError(f"The rows of {name} differ in length. Make them equal.") from error
        if value.ndim == 0:
            raise containers.unsupported(original, name, "Pass a NumPy array or a DataFrame.")
    if stores.is_store(value):
        return value
    if value.ndim not in (1, 2):
        raise ValueError(f"{name} must have 1 or 2 dimensions, not {value.ndim}.")
    if value.ndim == 2:
        return value
    return value[:, None] if containers.is_dask_array(value) else value.reshape(-1, 1)


def small_frame(value: Any, name: str) -> pd.DataFrame:
    prefix = {"endog": "y", "exog": "x1"}.get(name, name.removesuffix("s"))
    named = isinstance(value, pd.Series) or containers.is_polars_series(value)
    label = str(value.name) if named and value.name is not None else prefix
    value = containers.loaded(value)
    if isinstance(value, pd.DataFrame | Mapping):
        return containers.as_frame(value, name=name)
    if isinstance(value, pd.Series):
        return value.to_frame(label)
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return pd.DataFrame({label: value})
    matrix = _matrix(value, name)
    width = matrix.shape[1]
    labels = [label] if width == 1 else [f"{prefix}{j + 1}" for j in range(width)]
    return pd.DataFrame(matrix, columns=pd.Index(labels, dtype=object), copy=False)


def open_predictors(exog: Any) -> tuple[Any, list[str], bool]:
    """A table or a frame that may hold text, its labels, and whether they are the caller's."""
    labels = None
    if containers.is_labelled(exog):
        found = containers.as_labelled(exog)
        return DenseTable.of(found.source), found.columns, True
    if containers.is_anndata(exog):
        matrix = exog.X
        if matrix is None:
            raise TypeError("exog is an AnnData with no X. Pass exog.to_df(layer) for a layer.")
        if not kinds.is_matrix(matrix):
            raise containers.unsupported(exog, "exog", "")
        exog, labels = matrix, distinct_labels(exog.var_names, "exog")
    elif containers.is_xarray(exog) and exog.ndim == 2:
        exog, labels = _from_xarray(exog)
    elif isinstance(exog, pd.Series) or containers.is_polars_series(exog):
        exog = small_frame(exog, "exog")
    elif containers.has_named_columns(exog):
        exog = containers.as_frame(exog, name="exog")

    if stores.is_store(exog):
        exog = stores.opened(exog)
    has_labels = labels is not None or isinstance(exog, pd.DataFrame | PinnedFrame)
    if isinstance(exog, pd.DataFrame | PinnedFrame):
        held, labels = exog, distinct_labels(exog.columns, "exog")
    else:
        held = _matrix(exog, "exog")
        labels = labels or [f"x{j + 1}" for j in range(held.shape[1])]
        if held.dtype.kind == "c":
            raise complex_error("exog")
        if held.dtype.kind in "biuf":
            held = kinds.matrix_table(held)
        elif isinstance(held, np.ndarray):
            held = pd.DataFrame(containers.loaded(held), columns=labels)
        else:
            raise TypeError(f"exog must hold numbers, not {held.dtype}. Convert it first.")
    if not labels:
        raise ValueError("exog has no columns, so there are no predictors. Pass at least one.")
    return held, labels, has_labels


def _from_xarray(array: Any) -> tuple[Any, list[str] | None]:
    names = array.indexes.get(array.dims[1])
    labels = labels_of(names, "exog") if names is not None and names.nlevels == 1 else None
    # Asking a variable that is still in its file for its data would load it.
    in_file = array.chunks is None and not getattr(array.variable, "_in_memory", True)
    matrix = array.variable if in_file and stores.is_store(array.variable) else array.data
    return matrix, labels if labels and len(set(labels)) == len(labels) else None


def numeric_table(held: Any, labels: list[str], codes: NaValues, places: Array) -> Table:
    """The columns at `places`, which `labels` names."""
    if isinstance(held, Table):
        return held.interleave([], places)
    if isinstance(held, PinnedFrame):
        numeric = held.numeric[places]
        among = (
            np.where(held.numeric, np.cumsum(held.numeric), np.cumsum(~held.numeric))[places] - 1
        )
        table = held.table.interleave([], among[numeric])
        others = [held.others.iloc[:, j] for j in among[~numeric]]
    else:
        numeric = are_numeric(held.dtypes)[places]
        table = kinds.frame_table(held, places[numeric])
        others = [held.iloc[:, j] for j in places[~numeric]]

    converted, refused, inspector = [], [], TextInspector(has_formula=False)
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
            f"exog must be numeric, and {listing(refused)} is not. Leave such columns out, or "
            'call HighDimOLS.from_formula("y ~ .", data), which codes categories.'
            + inspector.genotype_advice
        )
    extras = [np.column_stack(converted)] if converted else []
    return table.interleave(extras, np.argsort(np.argsort(~numeric, kind="stable")))
