"""Building a model's columns from new rows, with the transforms, levels and means it learnt."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.exceptions import Remarks
from hdvar.formula import portable
from hdvar.formula.coding import Coder, code_covariates
from hdvar.formula.column_types import as_numbers
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.labels import is_number
from hdvar.formula.text import TextInspector
from hdvar.formula.variables import MISSING_LEVEL, Categories, Numbers, Variable, categories
from hdvar.inputs.design_info import DesignInfo
from hdvar.inputs.missing_codes import report_new_codes
from hdvar.inputs.new_tables import open_new_rows
from hdvar.inputs.rows import report_undefined
from hdvar.tables.gaps import count_missing
from hdvar.tables.table import Table


@dataclass(frozen=True)
class NewRows:
    predictors: Table
    covariates: Array
    offset: Array
    incomplete: Array  # rows that lack a value which is not filled in
    index: pd.Index


def read_new_rows(info: DesignInfo | None, given: dict[str, Any], ranges: pd.DataFrame) -> NewRows:
    """`given` has the arguments of `predict`, and `ranges` the ends of the model's own columns."""
    if info is None:
        raise portable.lost_function_error()
    formula, remarks = info.formula, Remarks()
    new = open_new_rows(info, given, ranges, remarks)
    table, columns, index = new.table, new.columns, new.index
    # A new group may have any id.
    used = {j for factor in info.factors - formula.random.keys() for j in formula.columns(factor)}
    numbers = {formula.labels[j]: as_numbers(columns[j], formula.labels[j]) for j in sorted(used)}
    report_new_codes(None if new.is_file else table, info.labels, numbers, ranges, remarks)

    found, policy = count_missing(table), info.missing.predictors
    gaps = [info.labels[j] for j in np.flatnonzero(found.counts)] if policy == "raise" else []
    incomplete = found.incomplete & (policy != "mean")
    if policy == "mean" and found.counts.any():
        assert info.means is not None
        table = table.filled(info.means)

    evaluator = Evaluator(formula, info.factors, columns, index, None, info.learnt, new.outside)
    variables, everything = {}, np.ones(len(index), dtype=bool)
    for factor in sorted(info.factors):
        name, policy = formula.name(factor), info.missing.of_factor(formula, factor)
        filled = policy == "mean"
        complete = ~np.any([~everything, *evaluator.gaps(factor).values()], axis=0)
        if factor in info.levels and factor not in formula.expressions:
            variable: Variable = categories(pd.Series(columns[factor]), name)
        else:
            variable = evaluator.evaluate(factor, everything, complete, filled)
        if isinstance(variable, Numbers) and (undefined := variable.absent & complete).any():
            report_undefined(name, undefined, policy == "raise", remarks)
        if not filled and variable.absent.any():
            incomplete = incomplete | variable.absent
            gaps += [name] if policy == "raise" else []
        variables[factor] = _as_learnt(variable, factor, info, filled)
    if gaps:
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


def _as_learnt(variable: Variable, factor: int, info: DesignInfo, fill: bool) -> Variable:
    """A gap that is not filled gets any value, since its row's prediction will be NaN."""
    name = info.formula.name(factor)
    if factor in info.levels and isinstance(variable, Categories):
        levels, present = info.levels[factor], variable.completed()
        place = {level: i for i, level in enumerate(levels)}
        if not fill:
            place[MISSING_LEVEL] = 0
        if unseen := [level for level in present.levels if level not in place]:
            _refuse_other_type(name, unseen, levels)
        # A new group has no column, so its random intercept is 0.
        if unseen and factor not in info.formula.random:
            raise ValueError(
                f"{name} has the level {listing(unseen)}, which the model has not seen, so it has "
                f"no estimate for it. Leave those rows out, or recode them as one of "
                f"{listing(levels)}."
            )
        codes = np.array([place.get(level, -1) for level in present.levels])[present.codes]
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


def _refuse_other_type(name: str, unseen: list[Any], levels: list[Any]) -> None:
    def spelt(value: Any) -> Any:
        return float(str(value)) if is_number(value) else str(value)

    by_spelling = {spelt(each): each for each in levels}
    for level in unseen:
        twin = by_spelling.get(spelt(level), level)
        old, new = type(twin).__name__, type(level).__name__
        if old != new:
            convert = f".astype({old})" if old in ("str", "int", "float") else "astype"
            raise ValueError(
                f"{name} has the level {level!r}, where the model has {twin!r}: its type is "
                f"{new} in the new rows, and was {old}. Convert its column with {convert}."
            )
