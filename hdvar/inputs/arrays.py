"""The same reading rules for a model given as arrays or frames, with no formula."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hdvar._support.messages import listing
from hdvar._support.typing import Array
from hdvar._support.validation import require_rows
from hdvar.exceptions import Remarks
from hdvar.formula.column_types import (
    TextInspector,
    are_numeric,
    as_numbers,
    complex_error,
    refuse_text_outcome,
)
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.labels import labels_of
from hdvar.formula.parser import Formula
from hdvar.inputs.assembly import Parts, assemble
from hdvar.inputs.dataset import Dataset
from hdvar.tables import containers, kinds
from hdvar.tables.table import Table


def read_arrays(
    endog: Any, exog: Any, covariates: Any, intercept: bool, missing_policy: str
) -> Dataset:
    remarks = Remarks()
    endog, covariates = containers.loaded(endog), containers.loaded(covariates)
    _require_same_index(endog=endog, exog=exog, covariates=covariates)
    outcome, outcome_name = _outcome(endog)
    table, labels = _predictors(exog)
    adjusters = _covariate_frame(covariates, len(outcome))
    for name, rows in (("exog", table.shape[0]), ("covariates", len(adjusters))):
        if rows != len(outcome):
            raise ValueError(
                f"endog has {len(outcome):,} rows and {name} has {rows:,}. Give both one row "
                "for each observation; a matrix may need transposing."
            )
    require_rows(len(outcome), int(intercept))

    names = [outcome_name, *labels_of(adjusters, "covariates")]
    terms: list[tuple[int, ...]] = [(j,) for j in range(1, len(names))]
    formula = Formula(0, [], [], terms, intercept, [], names, {})
    frame = pd.concat([pd.Series(outcome), adjusters.reset_index(drop=True)], axis=1)
    evaluator = Evaluator(formula, frame, formula.evaluated(set()), None, frame.index)
    return assemble(Parts(formula, evaluator, table, labels, []), missing_policy, remarks)


def _require_same_index(**arguments: Any) -> None:
    indexed = [
        (k, v.index) for k, v in arguments.items() if isinstance(v, pd.Series | pd.DataFrame)
    ]
    for name, index in indexed[1:]:
        first_name, first = indexed[0]
        if len(index) == len(first) and not index.equals(first):
            raise ValueError(
                f"The indexes of {first_name} and {name} differ, so their rows may not match. "
                "Align them, or pass .to_numpy() to match by position."
            )


def _matrix(value: Any, name: str) -> Any:
    if not (containers.is_dask_array(value) or sparse.issparse(value)):
        try:
            value = np.asanyarray(containers.loaded(value))
        except ValueError as error:
            raise ValueError(f"The rows of {name} differ in length. Make them equal.") from error
    if value.ndim not in (1, 2):
        advice = " For a formula, call HighDimOLS.from_formula." if value.ndim == 0 else ""
        raise ValueError(f"{name} must have 1 or 2 dimensions, not {value.ndim}.{advice}")
    return value.reshape(-1, 1) if value.ndim == 1 else value


def _covariate_frame(covariates: Any, rows: int) -> pd.DataFrame:
    if covariates is None:
        return pd.DataFrame(index=range(rows))
    if isinstance(covariates, str):
        raise TypeError(
            "Without a formula, covariates must be an array or a frame. To name columns, "
            "call HighDimOLS.from_formula."
        )
    return _small_frame(covariates, "covariates", "covariate")


def _small_frame(value: Any, name: str, prefix: str) -> pd.DataFrame:
    if isinstance(value, pd.Categorical):
        value = pd.Series(value)
    if isinstance(value, pd.Series):
        return value.to_frame(prefix if value.name is None else str(value.name))
    if isinstance(value, pd.DataFrame | Mapping):
        return containers.as_frame(value)
    matrix = _matrix(value, name)
    width = matrix.shape[1]
    labels = [prefix] if width == 1 else [f"{prefix}{j + 1}" for j in range(width)]
    return pd.DataFrame(matrix, columns=labels)


def _outcome(endog: Any) -> tuple[Array, str]:
    frame = _small_frame(endog, "endog", "y")
    if frame.shape[1] != 1:
        raise ValueError(
            f"endog has shape {frame.shape}, but a model has one outcome. Fit several outcomes "
            "separately, and check that the arguments are in the order (endog, exog)."
        )
    name = str(frame.columns[0])
    numbers = as_numbers(frame.iloc[:, 0], name)
    if numbers is None:
        refuse_text_outcome(frame.iloc[:, 0], name)
    return numbers, name


def _predictors(exog: Any) -> tuple[Table, list[str]]:
    if containers.is_dask_frame(exog):
        frame = exog.to_frame() if exog.ndim == 1 else exog
    elif isinstance(exog, pd.Series | pd.DataFrame | Mapping) or containers.is_polars(exog):
        frame = _small_frame(containers.loaded(exog), "exog", "x1")
    else:
        matrix = _matrix(exog, "exog")
        labels = [f"x{j + 1}" for j in range(matrix.shape[1])]
        if matrix.dtype.kind == "c":
            raise complex_error("exog")
        if matrix.dtype.kind in "biuf" and labels:
            return kinds.matrix_table(matrix), labels
        if labels and not isinstance(matrix, np.ndarray):
            raise TypeError(f"exog must hold numbers, not {matrix.dtype}. Convert it first.")
        frame = pd.DataFrame(matrix if labels else None, columns=labels)
    return _frame_predictors(frame)


def _frame_predictors(frame: Any) -> tuple[Table, list[str]]:
    labels = labels_of(frame, "exog")
    if not labels:
        raise ValueError("exog has no columns, so there are no predictors. Pass at least one.")
    numeric = are_numeric(frame.dtypes)
    others, converted, refused = np.flatnonzero(~numeric), [], []
    inspector = TextInspector()
    for j in others:
        if not isinstance(frame, pd.DataFrame):
            refused.append(labels[j])
        elif (numbers := as_numbers(frame.iloc[:, j], labels[j])) is not None:
            converted.append(numbers)
        else:
            inspector.accepts(frame.iloc[:, j], labels[j])
            refused.append(labels[j])
    inspector.refuse_misread_numbers()
    if refused:
        raise TypeError(
            f"exog must be numeric, and {listing(refused)} is not. Leave such columns out, or "
            'call HighDimOLS.from_formula("y ~ .", data), which codes categories.'
        )
    plain = np.flatnonzero(numeric)
    table = kinds.any_frame_table(frame, plain)
    extras = [np.column_stack(converted)] if converted else []
    return table.interleave(extras, np.argsort([*plain, *others])), labels
