"""Reading a model that is given as arrays or frames, with no formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar.containers import containers
from hdvar.containers.row_labels import is_default, mismatch, require_same_rows
from hdvar.exceptions import Remarks
from hdvar.formula.column_types import Column
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.labels import is_number
from hdvar.formula.parser import Formula
from hdvar.inputs.arguments.component_members import resolved
from hdvar.inputs.arguments.groups_and_time import SEVERAL_COLUMNS
from hdvar.inputs.arguments.join import inner_join
from hdvar.inputs.arguments.na_values import NaValues
from hdvar.inputs.arguments.shared import Arguments
from hdvar.inputs.assembly import ModelInputs
from hdvar.inputs.dataset import Kernels
from hdvar.inputs.design_info import ColumnLabels
from hdvar.inputs.labelled import Labelled, read_labelled
from hdvar.tables import stores


@dataclass(frozen=True)
class PairedArguments:
    """Arguments with a row for each row of `index`."""

    arguments: dict[str, Labelled]
    index: pd.Index
    shared: Array | None  # the positions of the rows that all really have, unless that is all


def read_arrays(endog: Any, exog: Any, arguments: Arguments) -> ModelInputs:
    small = small_arguments(endog, arguments)
    remarks = Remarks(quiet=arguments.several)
    paired = pair_rows(read_labelled({"exog": exog} | small), "endog", arguments.join, remarks)
    return inputs_of(
        paired, paired.arguments["exog"].select(paired.shared), arguments, small, remarks
    )


def pair_rows(
    arguments: dict[str, Labelled], first: str, join: str, remarks: Remarks
) -> PairedArguments:
    """Pair the arguments' rows, which stay in the order of the one named `first`."""
    reference = arguments[first].row_labels
    if join == "inner" and reference:
        others = {
            k: (each.shape[0], each.row_labels) for k, each in arguments.items() if k != first
        }
        positions, shared = inner_join(reference, others, remarks)
        arguments = {name: each.select(positions.get(name)) for name, each in arguments.items()}
        return PairedArguments(
            arguments, reference.index, None if shared.all() else np.flatnonzero(shared)
        )
    rows = arguments[first].shape[0]
    can_join = reference is not None
    for other in arguments.values():
        if other.shape[0] != rows:
            pair = arguments[first], other
            cause = _misread_header(*pair) or _transposed(*pair) or _by_label(*pair)
            name = arguments[first].name
            if join == "inner":
                cause += f' For join="inner", {name} needs ids, as in a pandas index.'
            raise ValueError(
                f"{name} has {rows:,} rows and {other.name} has {other.shape[0]:,}. {cause}"
            )
    labels = [each.row_labels for each in arguments.values() if each.row_labels]
    index = require_same_rows(labels, can_join)
    return PairedArguments(
        arguments, pd.RangeIndex.from_range(range(rows)) if index is None else index, None
    )


def by_row_column(name: str, given: Labelled, codes: NaValues) -> Column:
    """Read weights, groups or time from values of their own."""
    if given.shape[1] > 1:
        raise ValueError(
            f"{name} has shape {given.shape}, and needs one value for each row. "
            + SEVERAL_COLUMNS[name]
        )
    column = given.only_column()
    return codes.decoded(column, given.columns[0]) if name == "groups" else column


def small_arguments(endog: Any, arguments: Arguments) -> dict[str, Any]:
    """The arguments that have a value for each row, and are loaded."""
    if isinstance(endog, str):
        raise TypeError(
            "endog is text, and must be an array. For a formula, call HighDimOLS.from_formula."
        )
    covariates = {} if arguments.covariates is None else {"covariates": arguments.covariates}
    for name, value in (covariates | arguments.by_row).items():
        if isinstance(value, str):
            raise TypeError(
                f"Without a formula, {name} must be an array. To name columns, call "
                "HighDimOLS.from_formula."
            )
    return {"endog": endog} | covariates | arguments.by_row


def inputs_of(
    paired: PairedArguments,
    exog: Labelled,
    arguments: Arguments,
    originals: dict[str, Any],
    remarks: Remarks,
    kernels: Kernels | None = None,
) -> ModelInputs:
    """Give the outcomes and covariates a formula. `exog` has only the rows that all share."""
    by_name = paired.arguments
    shared = paired.shared
    endog = by_name["endog"]
    count = by_name["endog"].shape[1]
    if count == 0 or (count > 1 and not arguments.several):
        raise ValueError(
            f"endog has shape {endog.shape}, but HighDimOLS has one outcome. For several, use "
            "HighDimMultiOLS. Check that the arguments are in the order (endog, exog)."
        )
    variables = [by_name[name] for name in ("endog", "covariates") if name in by_name]
    names = [label for each in variables for label in each.columns]
    labels = [] if kernels else exog.columns  # A kernel's factor holds no codes.
    codes = arguments.codes.for_columns(names, by_position=labels)
    by_row = {k: by_row_column(k, by_name[k].select(shared), codes) for k in arguments.by_row}
    columns = (column for each in variables for column in each.split())
    loaded = dict(enumerate(map(codes.decoded, columns, names)))

    adjusted = range(count, len(names))
    terms: list[tuple[int, ...]] = [(j,) for j in adjusted]
    formula = Formula(
        0, list(range(count)), [], [], terms, arguments.intercept, [], names, {}, adjusted=adjusted
    )
    tables = {"predictors": ColumnLabels(exog.columns, exog.has_labels)}
    if covariates := by_name.get("covariates"):
        tables["covariates"] = ColumnLabels(covariates.columns, covariates.has_labels)
    return ModelInputs(
        arguments=arguments.once_read(resolved(arguments.components, tables["predictors"])),
        formula=formula,
        evaluator=Evaluator(formula, set(loaded), loaded, paired.index, shared),
        table=exog.table(exog.columns, NaValues() if kernels else codes),
        labels=exog.columns,
        plain=[],
        by_row=by_row,
        codes=codes,
        remarks=remarks,
        tables=tables,
        alleles=exog.alleles,
        watched=[
            v for v in originals.values() if not (containers.is_dask(v) or stores.is_stored(v))
        ],
        kernels=kernels,
    )


def _misread_header(*pair: Labelled) -> str | None:
    short, long = sorted(pair, key=lambda each: each.shape[0])
    if long.shape[0] - short.shape[0] != 1:
        return None
    label = next(iter(getattr(short.values, "columns", ())), None)
    if isinstance(label, str) and is_number(label):
        return (
            f"The label {label!r} of {short.name} looks like a value, so its file may have no "
            "header. Read it with header=None."
        )
    if isinstance(long.values, pd.DataFrame) and is_default(long.values.columns):
        first, second = (long.values.iloc[i : i + 1, -1].tolist() for i in (0, 1))
        if not any(map(is_number, first)) and all(map(is_number, second)):
            return (
                f"The first row of {long.name} is text, so a header may have been read as data. "
                "Read its file with header=0."
            )
    return None


def _transposed(endog: Labelled, other: Labelled) -> str | None:
    rows = endog.shape[0]
    name = other.name
    values = other.values
    has_names = isinstance(values, pd.DataFrame) and values.dtypes.iloc[0].kind == "O"
    if has_names and other.shape[1] == rows + 1:
        label = values.columns[0]
        return (
            f"{name} has a column for each observation, after the names in {label!r}, and "
            f"needs transposing. Pass {name}.set_index({label!r}).T."
        )
    if other.shape[1] == rows:
        return f"{name} has a column for each observation, and needs transposing. Pass {name}.T."
    if endog.shape == (1, other.shape[0]):
        return f"{endog.name} is a row, and needs transposing. Pass {endog.name}.T."
    return None


def _by_label(endog: Labelled, other: Labelled) -> str:
    mine, theirs = endog.row_labels, other.row_labels
    # Row numbers that stop at different places do not say which rows are the extra ones.
    numbered = (
        theirs
        and is_default(theirs.index)
        and (theirs.square or not mine or is_default(mine.index))
    )
    if mine and theirs and not numbered:
        pair = (mine, theirs) if other.name == "exog" else (theirs, mine)
        return mismatch(*pair, can_join=True) or ""
    if other.name.startswith("kernel") and (numbered or not theirs):
        return (
            "A kernel without ids has a row for every sample of the file that it was made from. "
            'Give the outcome those rows, in that order, with NaN for its gaps and missing="drop".'
        )
    return "Give both one row for each observation."
