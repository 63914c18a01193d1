"""The one builder of a model's columns, for the rows that it is fitted to and for new ones.

Fitting first learns each variable's levels or means. Both then build from that DesignInfo.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.containers.group_labels import same_value, similar_value
from hdvar.formula.coding import Coder, Codings, choose_codings, code_covariates
from hdvar.formula.parser import Formula
from hdvar.formula.terms import Term
from hdvar.formula.text import TextInspector, text_outcome_error
from hdvar.formula.variables import MISSING_LEVEL, Categories, Numbers, Variable
from hdvar.inputs.design_info import DesignInfo
from hdvar.tables.gaps import nothing_to_average
from hdvar.tables.table import Table, row_blocks


@dataclass(frozen=True)
class BuiltColumns:
    """The columns of some rows. An unfilled gap holds a value, which must not be used."""

    info: DesignInfo
    plain: Table  # the columns that are read in place
    variables: dict[int, Variable]  # with the model's levels
    codings: Codings
    covariates: Array
    covariate_labels: list[str]
    covariate_terms: list[Term]
    offset: Array | float

    @classmethod
    def of(cls, info: DesignInfo, plain: Table, variables: dict[int, Variable]) -> "BuiltColumns":
        formula = info.formula
        variables = {f: _as_learnt(variables[f], f, info) for f in sorted(info.factors)}
        codings = _codings(formula, set(info.levels))
        covariates = code_covariates(
            formula.covariates, variables, formula.name, plain.shape[0], codings
        )
        with np.errstate(all="ignore"):
            offset = sum(one_column(variables[f], formula.name(f)) for f in formula.offsets)
        return cls(info, plain, variables, codings, *covariates, offset)

    @property
    def new_groups(self) -> dict[str, Array]:
        """For each random intercept, a mask of the rows whose level the model has not seen."""
        return {name: self.variables[f].absent for f, name in self.info.formula.random.items()}

    def predictors(self, rows: Array | None = None) -> tuple[Table, list[str], list[Term] | None]:
        """The predictors in some rows or in all, with each column's label and any term."""
        formula = self.info.formula
        if not formula.predictors:
            return self.plain, self.info.labels, None
        return self._coder(rows).build(formula.predictors)

    def blocks(self) -> Iterator[tuple[slice, Table]]:
        """The predictors that were kept, for as many rows as can be generated in little memory."""
        formula = self.info.formula
        kept = self.info.kept
        count = self.plain.shape[0]
        spans = [slice(0, count)]
        if formula.predictors:
            row_bytes = self._coder(None).row_bytes(formula.predictors)
            spans = list(row_blocks(count, row_bytes / 16))
        for span in spans:
            table = self.predictors(np.arange(span.start, span.stop) if spans[1:] else None)[0]
            yield span, table if kept is None else table.select_columns(kept)

    def _coder(self, rows: Array | None) -> Coder:
        formula = self.info.formula
        plain = self.plain
        place = {factor: j for j, factor in enumerate(self.info.plain)}
        coded = {
            f: v for f, v in self.variables.items() if not (f in place or f in formula.offsets)
        }
        if rows is not None:
            plain = plain.select_rows(rows)
            coded = {f: v.select(rows) for f, v in coded.items()}
        return Coder(plain, place, coded, formula.name, self.codings, formula.random)


def _codings(formula: Formula, categorical: set[int]) -> Codings:
    """Code the covariates and the predictors as one formula, which has the covariates first."""
    categorical = categorical - formula.random.keys()
    if not categorical:
        return {}
    models = [formula.covariates, formula.predictors]
    if formula.is_joint:
        models = [sorted(formula.covariates + formula.predictors, key=len)]
    return reduce(or_, (choose_codings(each, categorical, formula.intercept) for each in models))


def means_of(variable: Numbers, name: str) -> Array:
    """The mean of each of a variable's columns, which fill its gaps."""
    if np.isnan(variable.values).all(axis=0).any():
        raise nothing_to_average([name])
    with np.errstate(all="ignore"):
        return np.nanmean(variable.values, axis=0)


def one_column(variable: Variable, name: str) -> Array:
    if isinstance(variable, Numbers):
        if variable.values.shape[1] > 1:
            raise ValueError(
                f"{name} gives several outcomes. Name each in cbind(a, b), with HighDimMultiOLS."
            )
        return variable.values[:, 0]
    if variable.is_logical:
        return np.array(variable.levels, dtype=float)[variable.codes]
    raise text_outcome_error(name, variable.levels)


def _as_learnt(variable: Variable, factor: int, info: DesignInfo) -> Variable:
    """The variable with the model's levels, or with its means in the gaps."""
    name = info.formula.name(factor)
    if factor in info.levels and isinstance(variable, Categories):
        levels = info.levels[factor]
        place = {level: i for i, level in enumerate(levels)}
        if info.missing.of_factor(info.formula, factor) != "mean":
            place[MISSING_LEVEL] = 0
        if unseen := [level for level in variable.used_levels if level not in place]:
            place |= _known_levels(name, unseen, levels)
            unseen = [level for level in unseen if level not in place]
        # A new group has no column, so its random intercept is 0.
        if unseen and factor not in info.formula.random:
            raise ValueError(
                f"{name} has the level {listing(unseen)}, which the model has not seen, so it has "
                f"no estimate for it. Leave those rows out, or recode them as one of "
                f"{listing(levels)}."
            )
        codes = np.array([place.get(level, -1) for level in [*variable.levels, MISSING_LEVEL]])
        return Categories(codes[variable.codes], levels, variable.contrast)
    centres = info.centres.get(factor)
    if (
        isinstance(variable, Numbers)
        and centres is not None
        and variable.values.shape[1] == len(centres)
    ):
        absent = np.isnan(variable.values)
        return Numbers(np.where(absent, centres, variable.values)) if absent.any() else variable
    if isinstance(variable, Categories):
        inspector = TextInspector(has_formula=False)
        inspector.accepts(pd.Series(variable.levels), name, may_be_categories=False)
        inspector.refuse_misread_numbers()
    was = "categories" if centres is None else f"numbers in {counted(len(centres), 'column')}"
    raise ValueError(
        f"{name} gave {was} in the model's rows, and does not in the new ones. Check its type."
    )


def _known_levels(name: str, unseen: list[Any], levels: list[Any]) -> dict[Any, int]:
    """The places of the unseen levels that are the model's in another type. Near misses are
    refused.
    """
    same = {same_value(level): i for i, level in enumerate(levels)}
    places = {level: same[key] for level in unseen if (key := same_value(level)) in same}
    similar = {similar_value(level): level for level in levels}
    for level in unseen:
        if level in places or (twin := similar.get(similar_value(level))) is None:
            continue
        start = f"{name} has the level {level!r}, where the model has {twin!r}"
        old = type(twin).__name__
        new = type(level).__name__
        if old != new and (not isinstance(twin, str) or twin == str(level)):
            convert = f".astype({old})" if old in ("str", "int", "float") else "astype"
            raise ValueError(
                f"{start}: its type is {new} in the new rows, and was {old}. Convert its column "
                f"with {convert}."
            )
        # A model that tells such labels apart may well meet another.
        if len(similar) == len(levels):
            raise ValueError(
                f"{start}. If they are the same, spell it as the model does: read_csv keeps "
                "leading zeros with dtype=str. If it is new, give it a label that differs by more."
            )
    return places
