"""Building a model's columns from new rows, with the transforms, levels and means it learnt."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.typing import Array
from hdvar.formula.coding import Coder, code_covariates
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.labels import labels_of, not_found, require_distinct
from hdvar.formula.text import TextInspector
from hdvar.formula.variables import MISSING_LEVEL, Categories, Numbers, Variable, categories
from hdvar.inputs.arguments import PinnedFrame, gather
from hdvar.inputs.holders import numeric_table, open_predictors, small_frame
from hdvar.inputs.recipe import Recipe
from hdvar.tables import containers
from hdvar.tables.gaps import survey
from hdvar.tables.row_labels import require_same_rows
from hdvar.tables.table import Table


@dataclass(frozen=True)
class NewRows:
    predictors: Table
    covariates: Array
    offset: Array
    incomplete: Array  # rows that lack a value which is not filled in
    index: pd.Index


def read_new_rows(recipe: Recipe | None, new: Any, covariates: Any) -> NewRows:
    if recipe is None:
        raise ValueError(
            "This model came from another process, without a function that its formula uses, so "
            "it cannot read new rows. Build it here, or define the function in a module."
        )
    formula, fill = recipe.formula, recipe.missing == "mean"
    open_rows = _from_frame if formula.text else _from_arrays
    table, columns, outside, index = open_rows(recipe, new, covariates)
    if not len(index):
        raise ValueError("There are no rows to predict. Pass at least one.")
    table = recipe.codes.masking(table, recipe.labels)
    found = survey(table)
    gaps = [] if fill else [recipe.labels[j] for j in np.flatnonzero(found.counts)]
    incomplete = found.incomplete & (not fill)
    if fill and found.counts.any():
        assert recipe.means is not None
        table = table.filled(recipe.means)

    evaluator = Evaluator(formula, recipe.factors, columns, index, None, recipe.learnt, outside)
    variables, everything = {}, np.ones(len(index), dtype=bool)
    for factor in sorted(recipe.factors):
        filled = fill and factor not in formula.offsets
        complete = ~np.any([~everything, *evaluator.gaps(factor).values()], axis=0)
        if factor in recipe.levels and factor not in formula.expressions:
            variable: Variable = categories(columns[factor], formula.name(factor))
        else:
            variable = evaluator.evaluate(factor, everything, complete, filled)
        if not filled and variable.absent.any():
            incomplete = incomplete | variable.absent
            gaps.append(formula.name(factor))
        variables[factor] = _as_learnt(variable, factor, recipe, filled)
    if gaps and recipe.missing == "raise":
        raise ValueError(
            f"The new rows have missing values in {listing(gaps)}. Fill them in, or build the "
            'model with missing="mean" to use its means, or "drop" to predict NaN for those rows.'
        )

    if formula.predictors:
        place = {factor: j for j, factor in enumerate(recipe.plain)}
        coded = {f: v for f, v in variables.items() if f not in place and f not in formula.offsets}
        table, *_ = Coder(table, place, coded, formula.name, formula.random).build(
            formula.predictors, formula.intercept
        )
    table = table if recipe.kept is None else table.select_columns(recipe.kept)
    adjusters, _ = code_covariates(
        formula.covariates, variables, formula.name, len(index), formula.intercept
    )
    offsets = (variables[factor] for factor in formula.offsets)
    offset = sum(
        (each.values[:, 0] for each in offsets if isinstance(each, Numbers)), np.zeros(len(index))
    )
    return NewRows(table, adjusters, offset, incomplete, index)


_Opened = tuple[Table, dict[int, pd.Series], dict[str, pd.Series], pd.Index]


def _from_frame(recipe: Recipe, new: Any, covariates: Any) -> _Opened:
    if covariates is not None:
        raise TypeError(
            "With a formula, the covariates are columns of the new data. Add them there."
        )
    if isinstance(new, pd.Series):
        new = new.to_frame().T.infer_objects()
    elif isinstance(new, dict) and not any(map(np.ndim, new.values())):
        new = {label: [value] for label, value in new.items()}
    elif not (containers.has_named_columns(new) or containers.is_dask_frame(new)):
        raise containers.unsupported(
            new, "exog", "A formula needs a DataFrame or a dict of columns."
        )
    formula = recipe.formula
    wanted = sorted({j for factor in recipe.factors for j in formula.columns(factor)})
    outside = sorted(
        {name for f in recipe.factors for name in recipe.learnt.row_variables.get(f, ())}
    )
    labels = labels_of(containers.column_labels(new), "exog")
    if lacking := [name for name in outside if name not in labels]:
        raise ValueError(
            f"The formula uses the variable {listing(lacking)}, which has a value for each of the "
            "model's rows. Give the new data a column of that name."
        )
    names = [*recipe.labels, *(formula.labels[j] for j in wanted), *outside]
    places = _places(names, labels, new)
    used = sorted(set(places)) or [0]
    if isinstance(new, pd.DataFrame):
        frame = new
    else:
        lazy = containers.is_dask_frame(new)
        frame = new.iloc[:, used].compute() if lazy else containers.as_frame(new, used, "exog")
        places = np.searchsorted(used, places).tolist()
    count = len(recipe.labels)
    table = numeric_table(frame, recipe.labels, recipe.codes, np.array(places[:count], dtype=int))
    small = [
        recipe.codes.decoded(frame.iloc[:, j], name)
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


def _from_arrays(recipe: Recipe, new: Any, covariates: Any) -> _Opened:
    formula, d = recipe.formula, len(recipe.labels)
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
    arguments, row_labels = gather(given)
    held, labels, has_labels = open_predictors(arguments["exog"])
    rows = len(held.others) if isinstance(held, PinnedFrame) else held.shape[0]
    if recipe.by_label and has_labels:
        places = np.array(_places(recipe.labels, labels, held))
    elif len(labels) == d:
        places = np.arange(d)
    else:
        raise ValueError(
            f"The new rows have {counted(len(labels), 'column')}, and the model has {d:,}. Give "
            "them the columns of exog, in the same order."
        )
    table = numeric_table(held, recipe.labels, recipe.codes, places)
    frame = (
        pd.DataFrame() if covariates is None else small_frame(arguments["covariates"], "covariates")
    )
    names, found = (
        [formula.labels[j] for (j,) in formula.covariates],
        labels_of(frame.columns, "covariates"),
    )
    if covariates is not None and rows == 1 and frame.shape == (len(names), 1):
        frame, found = frame.T.infer_objects(), names
    if covariates is not None and frame.shape != (rows, len(names)):
        raise ValueError(
            f"covariates has shape {frame.shape}, and needs {(rows, len(names))}: a row for each "
            "new row, and the model's covariates as columns."
        )
    index = require_same_rows([each for each in row_labels if len(each.index) == rows])
    index = pd.RangeIndex(rows) if index is None else index
    order = _places(names, found, frame) if set(found) & set(names) else range(len(names))
    columns = {
        formula.covariates[j][0]: recipe.codes.decoded(frame.iloc[:, place], names[j]).set_axis(
            index
        )
        for j, place in enumerate(order)
    }
    return table, columns, {}, index


def _as_learnt(variable: Variable, factor: int, recipe: Recipe, fill: bool) -> Variable:
    """A gap that is not filled gets any value, since its row's prediction will be NaN."""
    name = recipe.formula.name(factor)
    if factor in recipe.levels and isinstance(variable, Categories):
        levels, present = recipe.levels[factor], variable.completed()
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
    centres = recipe.centres.get(factor)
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
