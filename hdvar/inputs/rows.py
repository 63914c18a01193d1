"""Evaluating the loaded columns, and finding the rows that they cost."""

from dataclasses import replace

import numpy as np

from hdvar._support.messages import counted
from hdvar._support.typing import Array
from hdvar.exceptions import MissingValueWarning, Remarks
from hdvar.formula.column_types import TextInspector, as_numbers, refuse_text_outcome
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.parser import Formula
from hdvar.formula.variables import Categories, Variable
from hdvar.inputs.missing import RowMask


def inspect_text(formula: Formula, evaluator: Evaluator, remarks: Remarks) -> Formula:
    inspector = TextInspector()
    used = evaluator.factors & formula.expressions.keys()
    marked = {formula.expressions[factor].marked_column for factor in used}
    for factor in sorted(evaluator.factors - used):
        column, label = evaluator.columns[factor], formula.labels[factor]
        if as_numbers(column, label) is not None:
            continue
        if factor in formula.response:
            refuse_text_outcome(column, label)
        if factor not in marked:
            inspector.accepts(column, label)
        elif not TextInspector().accepts(column, label):
            # In ". + C(id)" the user has said how to read what the dot cannot.
            kept = [term for term in formula.predictors if factor not in term]
            formula = replace(formula, predictors=kept)
    inspector.report(remarks)
    return formula


def evaluate_and_mask(
    formula: Formula, evaluator: Evaluator, mask: RowMask, remarks: Remarks
) -> tuple[dict[int, Variable], dict[str, Array]]:
    reading = _Reading(formula, evaluator, mask, remarks)
    gaps = reading._mask_inputs()
    return reading._evaluate(), gaps


class _Reading:
    def __init__(
        self, formula: Formula, evaluator: Evaluator, mask: RowMask, remarks: Remarks
    ) -> None:
        self.formula, self.evaluator, self.mask, self.remarks = formula, evaluator, mask, remarks
        self.evaluated, self.response = evaluator.factors, formula.response
        self.fills = mask.missing == "mean"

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
