"""Opening the arguments of `predict`, and taking from each the columns that the model needs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.containers import containers, views
from hdvar.containers.alleles import alleles_of
from hdvar.exceptions import Remarks
from hdvar.formula.column_types import Column, as_numbers
from hdvar.formula.labels import labels_of, not_found
from hdvar.inputs.arguments import side_tables
from hdvar.inputs.arguments.dask_arguments import pinned_frame
from hdvar.inputs.arguments.shared import read_weights
from hdvar.inputs.arrays import pair_rows
from hdvar.inputs.design_info import DesignInfo
from hdvar.inputs.labelled import Labelled, open_frame, read_labelled, with_levels
from hdvar.prediction.new_columns import MatchedColumns, match
from hdvar.prediction.new_kernels import NewKernel, match_samples, open_kernels, side_by_side
from hdvar.tables.table import Table

_DATA = (*containers.NAMED_COLUMNS, "series", "dask frame")


@dataclass(frozen=True)
class NewTables:
    table: Table  # the columns that are read in place
    is_file: bool  # whether those all come from PLINK files
    columns: dict[int, Column]  # those that are loaded, by their position in the formula
    outside: dict[str, pd.Series]  # in place of the caller's variables that the formula used
    index: pd.Index
    weights: Array | None
    kernels: list[NewKernel]
    remarks: Remarks


def open_new_rows(info: DesignInfo, given: dict[str, Any]) -> NewTables:
    """`given` has the arguments of `predict` that are not None, or those of `get_prediction`."""
    formula = info.formula
    remarks = Remarks()
    loaded = sorted({j for factor in info.factors for j in formula.columns(factor)})
    outside = sorted({name for f in info.factors for name in info.learnt.row_variables.get(f, ())})
    # Each table's names: those that are read in place, and then those that are loaded.
    needed: dict[str, list[str]] = {"data": [], "predictors": [], "covariates": []}
    for j in info.plain:
        needed[_table_of(info, j)].append(formula.labels[j])
    if not formula.text:
        needed["predictors"] += info.labels
    counts = {source: len(names) for source, names in needed.items()}
    places = {}
    for j in loaded:
        places[j] = (source := _table_of(info, j)), len(needed[source])
        needed[source].append(formula.labels[j])
    needed["data"] += outside

    weights: Any = given.get("weights", info.weights)
    small = {*needed["data"][counts["data"] :], *needed["covariates"]}
    arguments, holder = _opened(
        info, given, needed, small | ({weights} if isinstance(weights, str) else set())
    )
    if np.ndim(weights):
        arguments |= read_labelled({"weights": weights})
    if lacking := [name for name in outside if name not in arguments[holder["data"]].columns]:
        raise ValueError(
            f"The formula uses the variable {listing(lacking)}, which has a value for each of the "
            "model's rows. Give the new data a column of that name."
        )
    paired = pair_rows(arguments, next(iter(arguments)), info.join, remarks)
    index = paired.index if paired.shared is None else paired.index[paired.shared]
    if not len(index):
        raise ValueError("There are no rows to predict. Pass at least one.")
    matched = {}
    for source, name in holder.items():
        # Covariates that are found in the data can only go by label.
        old = info.tables.get(source) if name != "data" else None
        matched[source] = match(
            paired.arguments[name].select(paired.shared), needed[source], old, info
        )
        _require_counts(matched[source])

    def column(source: str, k: int) -> Any:
        values = matched[source].column(k)
        return pd.Series(values).set_axis(index) if formula.text else values

    table = views.matrix_table(np.empty((len(index), 0)))
    for source in ("data", "predictors"):
        if counts[source]:
            table = side_tables.joined(table, matched[source].table(np.arange(counts[source])))
    selected = [each.select(paired.shared) for each in paired.arguments.values()]
    kernels = list(map(match_samples, info.kernels or [], selected))
    table = side_by_side([each.table for each in kernels]) if kernels else table
    alleles = matched["predictors"].given.alleles if counts["predictors"] else None
    return NewTables(
        table,
        bool(alleles and alleles.on_disk and not counts["data"]),
        {j: column(*place) for j, place in places.items()},
        {name: column("data", needed["data"].index(name)) for name in outside},
        index,
        _weights(weights, selected, "weights" in given),
        kernels,
        remarks,
    )


def _weights(weights: Any, arguments: list[Labelled], is_given: bool) -> Array | None:
    """The new rows' weights: a number, the last argument, or a column of any argument."""
    if np.ndim(weights):
        return read_weights(arguments[-1].only_column())
    if isinstance(weights, str):
        holder = next((each for each in arguments if weights in each.columns), None)
        if holder is None and is_given:
            raise ValueError(f"In weights, {not_found(weights, arguments[0].columns, None)}")
        if holder is None:
            return None
        column = holder.column(holder.columns.index(weights))
        # predict() has no use for a column of weights, and so must not refuse it.
        return read_weights(column) if is_given else as_numbers(column, weights)
    return None if weights is None else read_weights(np.full(arguments[0].shape[0], weights))


def _table_of(info: DesignInfo, j: int) -> str:
    if j in info.formula.wide:
        return "predictors"
    return "covariates" if j in info.formula.adjusted else "data"


def _opened(
    info: DesignInfo, given: dict[str, Any], needed: dict[str, list[str]], loaded: set[str]
) -> tuple[dict[str, Labelled], dict[str, str]]:
    """The arguments, and for each of the model's tables the name of the one that holds it now.

    With a formula, a table that is not given is looked for in exog. Any kernels come first.
    """
    has_formula = bool(info.formula.text)
    has_wide = bool(info.formula.wide)
    if "predictors" in given and not has_wide:
        raise TypeError("This model was built without predictors=. Pass the new rows as exog.")
    if "covariates" in given and "covariates" not in info.tables:
        if not has_formula:
            raise TypeError("This model has no covariates. Leave covariates out.")
        raise TypeError(
            "With a formula, the covariates are columns of the new data. Add them there"
            + (", and pass the new rows' predictors as predictors=." if has_wide else ".")
        )
    holder = {source: source if source in given else "data" for source in needed if needed[source]}
    if needed["predictors"] and "predictors" not in given:
        holder["predictors"] = "exog"
    is_frame = has_formula and containers.kind(given.get("exog")) in _DATA
    if "data" in holder.values() and not is_frame:
        if holder.get("covariates") == "data":
            raise TypeError(
                "This model has covariates, so pass theirs for the new rows as covariates=."
            )
        if has_wide:
            raise TypeError(
                f"The formula needs {listing(needed['data'])} too. Pass a DataFrame with those "
                "columns, and the new rows' predictors as predictors=."
            )
        raise containers.unsupported(
            given["exog"], "exog", "A formula needs a DataFrame or a dict of columns."
        )

    arguments = open_kernels(info.kernels, given["exog"]) if info.kernels else {}
    if "data" in holder.values() or (is_frame and "exog" not in holder.values()):
        names = {name for source, at in holder.items() if at == "data" for name in needed[source]}
        arguments["data"] = _open_data(given["exog"], names | loaded, loaded)
    rows = next((each.shape[0] for each in arguments.values()), None)
    for source in ("predictors", "covariates"):
        if (name := holder.get(source, "data")) != "data":
            width = len(info.tables[source].labels)
            value = given[name]
            if source == "covariates" and rows == 1 < width and np.shape(value) == (width, 1):
                value = value.iloc[:, 0] if isinstance(value, pd.DataFrame) else np.ravel(value)
            value = _as_rows(value, width, rows == 1 or source == "predictors")
            arguments |= read_labelled({name: value})
            if value is not given[name] and arguments.keys() != {name}:
                arguments[name] = replace(arguments[name], row_labels=None)
            rows = arguments[name].shape[0] if rows is None else rows
    return arguments, holder


def _open_data(new: Any, names: set[str], loaded: set[str]) -> Labelled:
    """Open a formula's data. Unless they are a pandas frame, only the columns `names` are
    converted.

    A Dask frame's numeric columns stay in Dask, unless they are to be `loaded`.
    """
    alleles = alleles_of(new)
    if isinstance(new, pd.Series):
        new = new.to_frame().T.infer_objects()
    elif isinstance(new, dict) and not any(map(np.ndim, new.values())):
        new = {label: [value] for label, value in new.items()}
    elif isinstance(new, pd.DataFrame):
        new = with_levels(new, [k for k in new.index.names if k in names and k not in new.columns])
    labels = labels_of(containers.column_labels(new), "exog")
    frame = new
    if not isinstance(new, pd.DataFrame):
        used = [j for j, label in enumerate(labels) if label in names] or [0]
        if containers.kind(new) == "dask frame":
            part = new.iloc[:, used]
            in_place = np.array([labels[j] not in loaded for j in used])
            frame = pinned_frame(part, part, in_place)[0]
        else:
            frame = open_frame(new, used, "exog")
        # The other labels follow, for an error to suggest.
        labels = [labels[j] for j in used] + [each for each in labels if each not in names]
    rows = containers.converted_row_labels(new, frame.index, "exog")
    return Labelled("exog", frame, labels, True, rows, alleles)


def _as_rows(value: Any, width: int, may_be_one: bool) -> Any:
    """Take a vector as one row, if the model has several columns."""
    if width == 1 or not may_be_one or containers.has_named_columns(value):
        return value
    if isinstance(value, list | tuple) and np.ndim(value) == 1:
        return [value]
    if len(getattr(value, "shape", ())) != 1:
        return value
    if sparse.issparse(value):
        return value.reshape((1, -1))
    value = containers.loaded(value)
    if isinstance(value, pd.Series):
        row = value.to_frame().T.infer_objects()
        row.attrs = value.attrs
        return row
    return np.ma.asarray(value)[None, :]


def _require_counts(matched: MatchedColumns) -> None:
    """Refuse to flip columns that are no longer counts. A frame keeps its alleles through
    arithmetic.
    """
    alleles = matched.info.alleles
    ranges = matched.info.ranges
    if alleles is None or ranges is None or alleles.on_disk or not matched.flips.any():
        return
    ends = ranges.reindex(alleles.table.index)
    if ends["low"].min() < 0 or ends["high"].max() != 2:
        flipped = listing(np.array(matched.names)[matched.flips])
        raise ValueError(
            f"The new rows count the other allele in {flipped}, but the model's columns do not "
            "run from 0 to 2, so they cannot be flipped. Pass the counts as they are, or convert "
            "old and new rows together."
        )
