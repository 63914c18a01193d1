"""Building a model's columns from new rows, with the transforms, levels and means it learnt."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.formula.coding import Coder, code_covariates
from hdvar.formula.column_types import Column
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.labels import labels_of, not_found, require_distinct
from hdvar.formula.text import TextInspector
from hdvar.formula.variables import MISSING_LEVEL, Categories, Numbers, Variable, categories
from hdvar.inputs.containers import Labelled, numeric_table, open_frame, read_labelled, shared_index
from hdvar.inputs.design_info import DesignInfo
from hdvar.tables import containers
from hdvar.tables.gaps import count_missing
from hdvar.tables.table import Table


@dataclass(frozen=True)
class NewRows:
    predictors: Table
    covariates: Array
    offset: Array
    incomplete: Array  # rows that lack a value which is not filled in
    index: pd.Index


def read_new_rows(info: DesignInfo | None, new: Any, covariates: Any) -> NewRows:
    if info is None:
        raise ValueError(
            "This model came from another process, without a function that its formula uses, so "
            "it cannot read new rows. Build it here, or define the function in a module."
        )
    formula, fill = info.formula, info.missing == "mean"
    open_rows = _from_frame if formula.text else _from_arrays
    table, columns, outside, index = open_rows(info, new, covariates)
    if not len(index):
        raise ValueError("There are no rows to predict. Pass at least one.")
    table = info.codes.masking(table, info.labels)
    found = count_missing(table)
    gaps = [] if fill else [info.labels[j] for j in np.flatnonzero(found.counts)]
    incomplete = found.incomplete & (not fill)
    if fill and found.counts.any():
        assert info.means is not None
        table = table.filled(info.means)

    evaluator = Evaluator(formula, info.factors, columns, index, None, info.learnt, outside)
    variables, everything = {}, np.ones(len(index), dtype=bool)
    for factor in sorted(info.factors):
        filled = fill and factor not in formula.offsets
        complete = ~np.any([~everything, *evaluator.gaps(factor).values()], axis=0)
        if factor in info.levels and factor not in formula.expressions:
            variable: Variable = categories(columns[factor], formula.name(factor))
        else:
            variable = evaluator.evaluate(factor, everything, complete, filled)
        if not filled and variable.absent.any():
            incomplete = incomplete | variable.absent
            gaps.append(formula.name(factor))
        variables[factor] = _as_learnt(variable, factor, info, filled)
    if gaps and info.missing == "raise":
        raise ValueError(
            f"The new rows have missing values in {listing(gaps)}. Fill them in, or build the "
            'model with missing="mean" to use its means, or "drop" to predict NaN for those rows.'
        )

    if formula.predictors:
        place = {factor: j for j, factor in enumerate(info.plain)}
        coded = {f: v for f, v in variables.items() if f not in place and f not in formula.offsets}
        table, *_ = Coder(table, place, coded, formula.name, formula.random).build(
            formula.predictors, formula.intercept
        )
    table = table if info.kept is None else table.select_columns(info.kept)
    adjusters, _ = code_covariates(
        formula.covariates, variables, formula.name, len(index), formula.intercept
    )
    offsets = (variables[factor] for factor in formula.offsets)
    offset = sum(
        (each.values[:, 0] for each in offsets if isinstance(each, Numbers)), np.zeros(len(index))
    )
    return NewRows(table, adjusters, offset, incomplete, index)


_Opened = tuple[Table, dict[int, Column], dict[str, pd.Series], pd.Index]


def _from_frame(info: DesignInfo, new: Any, covariates: Any) -> _Opened:
    if covariates is not None:
        raise TypeError(
            "With a formula, the covariates are columns of the new data. Add them there."
        )
    if isinstance(new, pd.Series):
        new = new.to_frame().T.infer_objects()
    elif isinstance(new, dict) and not any(map(np.ndim, new.values())):
        new = {label: [value] for label, value in new.items()}
    elif not (containers.has_named_columns(new) or containers.kind(new) == "dask frame"):
        raise containers.unsupported(
            new, "exog", "A formula needs a DataFrame or a dict of columns."
        )
    formula = info.formula
    wanted = sorted({j for factor in info.factors for j in formula.columns(factor)})
    outside = sorted({name for f in info.factors for name in info.learnt.row_variables.get(f, ())})
    labels = labels_of(containers.column_labels(new), "exog")
    if lacking := [name for name in outside if name not in labels]:
        raise ValueError(
            f"The formula uses the variable {listing(lacking)}, which has a value for each of the "
            "model's rows. Give the new data a column of that name."
        )
    names = [*info.labels, *(formula.labels[j] for j in wanted), *outside]
    places = _places(names, labels, new)
    used = sorted(set(places)) or [0]
    if isinstance(new, pd.DataFrame):
        frame = new
    else:
        lazy = containers.kind(new) == "dask frame"
        frame = new.iloc[:, used].compute() if lazy else open_frame(new, used, "exog")
        places = np.searchsorted(used, places).tolist()
    count = len(info.labels)
    table = numeric_table(frame, info.labels, info.codes, np.array(places[:count], dtype=int))
    small = [
        info.codes.decoded(frame.iloc[:, j], name)
        for j, name in zip(places[count:], names[count:], strict=True)
    ]
    columns = dict(zip(wanted, small, strict=False))
    return table, columns, dict(zip(outside, small[len(wanted) :], strict=True)), frame.index


def _places(names: list[str], labels: list[str], frame: Any) -> list[int]:
    require_distinct(labels, names, "the new data")
    position = {label: j for j, label in enumerate(labels)}
    for name in names:
        if name not in position:
            raise ValueError(f"In the new rows, {not_found(name, labels, frame)}")
    return [position[name] for name in names]


def _from_arrays(info: DesignInfo, new: Any, covariates: Any) -> _Opened:
    formula, d = info.formula, len(info.labels)
    if bool(formula.covariates) != (covariates is not None):
        raise TypeError(
            "This model has covariates, so pass theirs for the new rows as covariates=."
            if formula.covariates
            else "This model has no covariates. Leave covariates out."
        )
    if d > 1 and isinstance(new, pd.Series):
        new = new.to_frame().T.infer_objects()
    elif d > 1 and isinstance(new, np.ndarray | list | tuple) and np.ndim(new) == 1:
        new = new if containers.has_named_columns(new) else np.ma.asarray(new)[None, :]
    given = {"exog": new} if covariates is None else {"exog": new, "covariates": covariates}
    found = read_labelled(given)
    exog, rows = found["exog"], found["exog"].shape[0]
    places = None
    if info.by_label and exog.has_labels:
        places = np.array(_places(info.labels, exog.columns, exog.values))
    elif len(exog.columns) != d:
        raise ValueError(
            f"The new rows have {counted(len(exog.columns), 'column')}, and the model has {d:,}. "
            "Give them the columns of exog, in the same order."
        )
    table, columns = numeric_table(exog.values, info.labels, info.codes, places), {}
    if covariates is not None:
        columns = _new_covariates(info, found["covariates"], rows)
    return table, columns, {}, shared_index([x for x in found.values() if x.shape[0] == rows], rows)


def _new_covariates(info: DesignInfo, given: Labelled, rows: int) -> dict[int, Column]:
    factors = [factor for (factor,) in info.formula.covariates]
    names, found = [info.formula.labels[factor] for factor in factors], given.columns
    frame = pd.DataFrame(given.values)
    if rows == 1 and frame.shape == (len(names), 1):
        frame, found = frame.T.infer_objects(), names
    if frame.shape != (rows, len(names)):
        raise ValueError(
            f"covariates has shape {frame.shape}, and needs {(rows, len(names))}: a row for each "
            "new row, and the model's covariates as columns."
        )
    order = _places(names, found, frame) if set(found) & set(names) else range(len(names))
    return {
        factor: info.codes.decoded(frame.iloc[:, place], name)
        for factor, name, place in zip(factors, names, order, strict=True)
    }


def _as_learnt(variable: Variable, factor: int, info: DesignInfo, fill: bool) -> Variable:
    """A gap that is not filled gets any value, since its row's prediction will be NaN."""
    name = info.formula.name(factor)
    if factor in info.levels and isinstance(variable, Categories):
        levels, present = info.levels[factor], variable.completed()
        place = {level: i for i, level in enumerate(levels)}
        if not fill:
            place[MISSING_LEVEL] = 0
        if unseen := [level for level in present.levels if level not in place]:
            raise ValueError(
                f"{name} has the level {listing(unseen)}, which the model has not seen, so it has "
                f"no estimate for it. Leave those rows out, or recode them as one of "
                f"{listing(levels)}."
            )
        codes = np.array([place[level] for level in present.levels])[present.codes]
        return Categories(codes, levels, variable.contrast)
    centres = info.centres.get(factor)
    if (
        isinstance(variable, Numbers)
        and centres is not None
        and variable.values.shape[1] == len(centres)
    ):
        return Numbers(np.where(np.isnan(variable.values), centres, variable.values))
    if isinstance(variable, Categories):
        inspector = TextInspector(has_formula=False)
        inspector.accepts(pd.Series(variable.levels), name, may_be_categories=False)
        inspector.refuse_misread_numbers()
    was = "categories" if centres is None else f"numbers in {counted(len(centres), 'column')}"
    raise ValueError(
        f"{name} gave {was} in the model's rows, and does not in the new ones. Check its type."
    )
