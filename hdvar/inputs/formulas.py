"""The steps from a formula and a frame to a Dataset."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.typing import Array
from hdvar._support.validation import require_rows
from hdvar.exceptions import FormulaError, MissingValueWarning, Remarks
from hdvar.formula.coding import Coder, code_covariates
from hdvar.formula.column_types import (
    TextInspector,
    are_numeric,
    as_numbers,
    refuse_text_outcome,
    text_outcome_error,
)
from hdvar.formula.evaluation import Evaluator, completed
from hdvar.formula.labels import labels_of, not_found
from hdvar.formula.parser import Formula, Parser
from hdvar.formula.terms import factors_of
from hdvar.formula.variables import Categories, Numbers, Variable
from hdvar.inputs import missing
from hdvar.inputs.counters import report_counters
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.subset import subset_positions
from hdvar.tables import containers
from hdvar.tables.gaps import fill_with_means, survey
from hdvar.tables.table import Table


def read_formula(
    text: str,
    data: Any,
    *,
    subset: Any,
    drop_cols: Any,
    covariates: Any,
    missing_policy: str,
    namespace: Mapping[str, Any],
) -> Dataset:
    frame = data if containers.is_dask_frame(data) else containers.as_frame(data)
    labels, remarks = labels_of(frame), Remarks()
    drop_cols = [] if drop_cols is None else drop_cols
    dropped = [str(label) for label in np.atleast_1d(np.asarray(drop_cols, dtype=object))]
    formula = Parser(frame, labels, namespace, remarks).parse(text, covariates, dropped)

    index, positions = frame.index, None
    if subset is not None:
        positions = subset_positions(frame, subset)
        frame = frame.iloc[positions]
    reading = _Reading(formula, frame, positions, index, missing_policy, remarks)
    return _without_columns(reading.dataset(text), dropped, labels, frame)


class _Reading:
    def __init__(
        self,
        formula: Formula,
        frame: Any,
        subset: Array | None,
        index: Any,
        missing_policy: str,
        remarks: Remarks,
    ) -> None:
        self.formula, self.frame, self.remarks = formula, frame, remarks
        self.fills = missing_policy == "mean"
        numeric = set(np.flatnonzero(are_numeric(frame.dtypes)).tolist())
        predictors = factors_of(formula.predictors)
        self.plain = sorted(predictors & numeric)
        if not isinstance(frame, pd.DataFrame):
            self._require_plain(numeric)

        self.response = {formula.outcome, *formula.offsets}
        self.evaluated = (predictors - numeric) | factors_of(formula.covariates) | self.response
        self.evaluator = Evaluator(formula, frame, self.evaluated, subset, index)
        require_rows(self.evaluator.rows, 0)
        self.mask = missing.RowMask(self.evaluator.rows, missing_policy)

    def _require_plain(self, numeric: set[int]) -> None:
        others = [t for t in self.formula.predictors if len(t) > 1 or t[0] not in numeric]
        if others:
            names = [":".join(map(self.formula.name, term)) for term in others]
            raise FormulaError(
                f"With a Dask frame the predictors must be plain numeric columns, and "
                f"{listing(names)} is not. Leave it out, or compute it as a column in Dask."
            )

    def dataset(self, text: str) -> Dataset:
        self._inspect_text()
        formula = self.formula
        labels = [formula.labels[position] for position in self.plain]
        table = self._plain_table(labels)
        gaps = self._mask_inputs()
        variables = self._evaluate()
        self.mask.report(self.remarks)
        keep = self.mask.keep
        require_rows(int(keep.sum()), int(formula.intercept))

        table, filled = table.select_rows(keep), 0
        if self.fills:
            table, filled = fill_with_means(table, labels)
            filled += sum(int(gaps[name][keep].sum()) for name in gaps.keys() - set(labels))
        outcome, outcome_name = self._outcome(variables)
        variables = {f: completed(v, formula.name(f)) for f, v in variables.items()}

        place = {factor: j for j, factor in enumerate(self.plain)}
        coded = {f: v for f, v in variables.items() if f not in place and f not in self.response}
        predictors, labels = Coder(table, place, coded, formula.name).build(
            formula.predictors, formula.intercept
        )
        covariates, covariate_labels = code_covariates(
            formula.covariates, variables, formula.name, len(outcome), formula.intercept
        )
        return Dataset(
            outcome=outcome,
            outcome_name=outcome_name,
            predictors=predictors,
            labels=labels,
            covariates=covariates,
            covariate_labels=covariate_labels,
            intercept=formula.intercept,
            rows_dropped=self.mask.dropped,
            values_filled=filled,
            remarks=tuple(self.remarks.messages),
            formula=text,
        )

    def _inspect_text(self) -> None:
        formula, inspector = self.formula, TextInspector()
        used = self.evaluated & formula.expressions.keys()
        marked = {formula.expressions[factor].marked_column for factor in used}
        for factor in sorted(self.evaluated - used):
            column, label = self.evaluator.columns[factor], formula.labels[factor]
            if as_numbers(column, label) is not None:
                continue
            if factor in self.response:
                refuse_text_outcome(column, label)
            if factor not in marked:
                inspector.accepts(column, label)
            elif not TextInspector().accepts(column, label):
                # In ". + C(id)" the user has said how to read what the dot cannot.
                kept = [term for term in formula.predictors if factor not in term]
                self.formula = formula = replace(formula, predictors=kept)
        inspector.report(self.remarks)

    def _plain_table(self, labels: list[str]) -> Table:
        positions = np.array(self.plain, dtype=int)
        table = containers.frame_table(self.frame, positions)
        found = survey(table)
        self.mask.note_table(labels, found)
        under_dot = np.isin(positions, self.formula.dot)
        report_counters(table, labels, found.sums, under_dot, self.remarks)
        return table

    def _mask_inputs(self) -> dict[str, Array]:
        gaps = {}
        for factor in sorted(self.evaluated):
            for name, absent in self.evaluator.gaps(factor).items():
                self.mask.note(name, absent, outcome=factor in self.response)
                gaps[name] = absent
        self.mask.require_rows()
        return gaps

    def _evaluate(self) -> dict[int, Variable]:
        """Evaluate on the complete rows, and again if a transform itself loses some."""
        first = self.mask.keep
        variables = {f: self._variable(f, first) for f in sorted(self.evaluated)}
        lossy = [
            f
            for f in variables
            if f in self.formula.expressions and self._note_loss(f, variables[f], first)
        ]
        keep = self.mask.keep
        if keep.sum() == first.sum():
            return variables
        self.mask.require_rows()
        return {
            f: variable.select(keep[first]) if f in lossy else self._variable(f, keep)
            for f, variable in variables.items()
        }

    def _variable(self, factor: int, keep: Array) -> Variable:
        return self.evaluator.evaluate(factor, keep, self.fills and factor not in self.response)

    def _note_loss(self, factor: int, variable: Variable, keep: Array) -> bool:
        absent = np.zeros(len(keep), dtype=bool)
        absent[keep] = variable.absent
        gets_a_level = isinstance(variable, Categories) and factor not in self.response
        if not absent.any() or (self.fills and gets_a_level):
            return False
        name = self.formula.name(factor)
        cause = f"{name} is undefined (NaN) in {counted(int(absent.sum()), 'row')}"
        if self.mask.missing == "raise" or variable.absent.all():
            raise ValueError(f"{cause}. Check that the transform suits all its values.")
        self.remarks.add(
            f"{cause}, which count as missing. Check that the transform suits all its values.",
            MissingValueWarning,
        )
        self.mask.note(name, absent, outcome=factor in self.response)
        return True

    def _outcome(self, variables: dict[int, Variable]) -> tuple[Array, str]:
        factors = [self.formula.outcome, *self.formula.offsets]
        outcome, *offsets = (_one_column(variables[f], self.formula.name(f)) for f in factors)
        with np.errstate(all="ignore"):
            return outcome - sum(offsets), " - ".join(map(self.formula.name, factors))


def _one_column(variable: Variable, name: str) -> Array:
    if isinstance(variable, Numbers):
        if variable.values.shape[1] > 1:
            raise ValueError(
                f"{name} gives several outcomes, and a model has one. Fit each separately."
            )
        return variable.values[:, 0]
    if all(isinstance(level, bool) for level in variable.levels):
        return np.array(variable.levels, dtype=float)[variable.codes]
    raise text_outcome_error(name, variable.levels)


def _without_columns(
    dataset: Dataset, dropped: list[str], labels: list[str], frame: Any
) -> Dataset:
    """As in statsmodels, drop_cols may also name columns of the design."""
    if not dropped:
        return dataset
    unwanted = set(dropped)
    if "Intercept" in unwanted and "Intercept" not in labels:
        dataset = replace(dataset, intercept=False)
        unwanted.remove("Intercept")
    if unknown := sorted(unwanted.difference(labels, dataset.labels)):
        raise ValueError(f"In drop_cols, {not_found(unknown[0], labels + dataset.labels, frame)}")
    kept = [j for j, label in enumerate(dataset.labels) if label not in unwanted]
    if not kept:
        raise ValueError("No predictors are left after drop_cols. Drop fewer columns.")
    return replace(
        dataset,
        predictors=dataset.predictors.select_columns(np.array(kept)),
        labels=[dataset.labels[j] for j in kept],
    )
