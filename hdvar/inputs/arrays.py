"""Reading a model that is given as arrays or frames, with no formula."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import listing
from hdvar.exceptions import Remarks
from hdvar.formula.column_types import are_numeric, as_numbers, complex_error
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.labels import labels_of, require_distinct
from hdvar.formula.parser import Formula
from hdvar.formula.text import TextInspector
from hdvar.inputs.arguments import PinnedFrame, gather
from hdvar.inputs.assembly import Parts, assemble
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.na_values import NaValues
from hdvar.inputs.shapes import require_same_length
from hdvar.tables import containers, kinds
from hdvar.tables.row_labels import require_same_rows
from hdvar.tables.table import Table


def read_arrays(
    endog: Any, exog: Any, covariates: Any, intercept: bool, missing: str, codes: NaValues
) -> Dataset:
    if isinstance(endog, str):
        raise TypeError(
            "endog is text, and must be an array. For a formula, call HighDimOLS.from_formula."
        )
    if isinstance(covariates, str):
        raise TypeError(
            "Without a formula, covariates must be an array or a frame. To name columns, "
            "call HighDimOLS.from_formula."
        )
    originals = {"exog": exog, "endog": endog, "covariates": covariates}
    given = {k: v for k, v in originals.items() if v is not None or k != "covariates"}
    arguments, row_labels = gather(given)
    small = {k: _small_frame(v, k) for k, v in arguments.items() if k != "exog"}
    held, labels = _predictors(arguments["exog"])
    rows = require_same_length(small, held, row_labels)
    index = require_same_rows(row_labels)
    index = pd.RangeIndex(rows) if index is None else index

    if small["endog"].shape[1] != 1:
        raise ValueError(
            f"endog has shape {small['endog'].shape}, but a model has one outcome. Fit several "
            "outcomes separately, and check that the arguments are in the order (endog, exog)."
        )
    names = [label for name, frame in small.items() for label in _labels(frame.columns, name)]
    codes = codes.for_columns([*names, *labels], by_position=labels)
    columns = [column for frame in small.values() for _, column in frame.items()]
    loaded = {
        j: codes.decoded(column, names[j]).set_axis(index) for j, column in enumerate(columns)
    }
    terms: list[tuple[int, ...]] = [(j,) for j in range(1, len(names))]
    formula = Formula(0, [], [], terms, intercept, [], names, {})
    table = codes.masking(_table(held, labels, codes), labels)
    watched = [v for k, v in given.items() if k != "exog" and not containers.is_dask(v)]
    evaluator = Evaluator(formula, set(loaded), loaded, index)
    return assemble(Parts(formula, evaluator, table, labels, [], watched), missing, Remarks())


def _labels(columns: pd.Index, name: str) -> list[str]:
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
    if value.ndim not in (1, 2):
        raise ValueError(f"{name} must have 1 or 2 dimensions, not {value.ndim}.")
    if value.ndim == 2:
        return value
    return value[:, None] if containers.is_dask_array(value) else value.reshape(-1, 1)


def _small_frame(value: Any, name: str) -> pd.DataFrame:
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
    return pd.DataFrame(matrix, columns=labels)


def _predictors(exog: Any) -> tuple[Any, list[str]]:
    """A table, or a frame that may still hold text, and the labels of its columns."""
    labels = None
    if containers.is_anndata(exog):
        if exog.X is None:
            raise TypeError("exog is an AnnData with no X. Pass exog.to_df(layer) for a layer.")
        if not kinds.is_matrix(exog.X):
            raise containers.unsupported(exog, "exog", "")
        exog, labels = exog.X, _labels(exog.var_names, "exog")
    elif isinstance(exog, pd.Series) or containers.is_polars_series(exog):
        exog = _small_frame(exog, "exog")
    elif containers.has_named_columns(exog):
        exog = containers.as_frame(exog, name="exog")

    if isinstance(exog, pd.DataFrame | PinnedFrame):
        held, labels = exog, _labels(exog.columns, "exog")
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
    return held, labels


def _table(held: Any, labels: list[str], codes: NaValues) -> Table:
    if isinstance(held, Table):
        return held
    if isinstance(held, PinnedFrame):
        numeric, table = held.numeric, held.table
        others = [column for _, column in held.others.items()]
    else:
        numeric = are_numeric(held.dtypes)
        table = kinds.frame_table(held, np.flatnonzero(numeric))
        others = [held.iloc[:, j] for j in np.flatnonzero(~numeric)]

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
        )
    extras = [np.column_stack(converted)] if converted else []
    return table.interleave(extras, np.argsort(np.argsort(~numeric, kind="stable")))
