"""Building a model's columns from new rows, with the transforms, levels and means it learnt."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.formula.coding import Coder, code_covariates
from hdvar.formula.column_types import as_numbers
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.labels import is_number
from hdvar.formula.text import TextInspector
from hdvar.formula.variables import MISSING_LEVEL, Categories, Numbers, Variable, categories
from hdvar.inputs.design_info import DesignInfo
from hdvar.inputs.rows import report_undefined
from hdvar.prediction.new_tables import NewTables
from hdvar.tables.table import Table, row_blocks


@dataclass(frozen=True)
class NewRows:
    info: DesignInfo
    plain: Table  # the columns that are read in place, with any gaps still in them
    variables: dict[int, Variable]
    covariates: Array
    offset: Array
    incomplete: Array  # rows that lack a variable which is not filled in
    gaps: list[str]  # the variables whose gaps are to be refused

    @property
    def new_groups(self) -> dict[str, Array]:
        """For each random intercept, a mask of the rows whose level the model has not seen."""
        return {name: self.variables[f].absent for f, name in self.info.formula.random.items()}

    def blocks(self) -> Iterator[tuple[slice, Table]]:
        """The model's columns, for as many rows at a time as can be generated in little memory."""
        info, formula, rows = self.info, self.info.formula, len(self.offset)
        plain = self.plain
        if info.missing.predictors == "mean" and info.labels:
            assert info.means is not None
            plain = plain.filled(info.means)
        if not formula.predictors:
            yield slice(0, rows), plain
            return
        place = {factor: j for j, factor in enumerate(info.plain)}
        coded = {
            f: v for f, v in self.variables.items() if f not in place and f not in formula.offsets
        }
        coder = Coder(plain, place, coded, formula.name, formula.random)
        for span in row_blocks(rows, coder.row_bytes(formula.predictors, formula.intercept) / 16):
            if (chosen := np.arange(span.start, span.stop)).size < rows:
                part = {factor: variable.select(chosen) for factor, variable in coded.items()}
                coder = Coder(plain.select_rows(chosen), place, part, formula.name, formula.random)
            table, *_ = coder.build(formula.predictors, formula.intercept)
            yield span, table if info.kept is None else table.select_columns(info.kept)


def numeric_columns(info: DesignInfo, new: NewTables) -> dict[str, Array | None]:
    """Those that are loaded, by label. A new group may have any id, so groups are left out."""
    formula = info.formula
    used = {j for factor in info.factors - formula.random.keys() for j in formula.columns(factor)}
    return {formula.labels[j]: as_numbers(new.columns[j], formula.labels[j]) for j in sorted(used)}


def read_new_rows(info: DesignInfo, new: NewTables) -> NewRows:
    """It evaluates the formula's variables, and reads none of the columns that stay in place."""
    formula, columns, index, remarks = info.formula, new.columns, new.index, new.remarks
    gaps, incomplete = [], np.zeros(len(index), dtype=bool)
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

    adjusters, _ = code_covariates(
        formula.covariates, variables, formula.name, len(index), formula.intercept
    )
    offsets = (variables[factor] for factor in formula.offsets)
    offset = sum(
        (each.values[:, 0] for each in offsets if isinstance(each, Numbers)), np.zeros(len(index))
    )
    return NewRows(info, new.table, variables, adjusters, offset, incomplete, gaps)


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
