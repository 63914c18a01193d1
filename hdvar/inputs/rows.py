"""Evaluating the loaded columns, and finding the rows that they cost."""

from collections import ChainMap
from dataclasses import replace
from functools import reduce

import numpy as np

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.containers import group_labels
from hdvar.exceptions import MissingValueWarning, Remarks
from hdvar.formula.column_types import as_numbers
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.missing_values import Gaps
from hdvar.formula.parser import Formula
from hdvar.formula.text import TextInspector, text_outcome_error
from hdvar.formula.variables import Categories, Variable
from hdvar.inputs.arguments.missing import Missing, RowMask


def inspect_text(formula: Formula, evaluator: Evaluator, remarks: Remarks) -> Formula:
    """Refuse misread columns. Return the formula, less the bare ones that C() stands in for."""
    inspector = TextInspector(has_formula=bool(formula.text))
    text_outcome = None
    used = evaluator.factors & formula.expressions.keys()
    marked = {formula.expressions[factor].marked_column for factor in used}
    for factor in sorted(evaluator.factors - used):
        column = evaluator.columns[factor]
        label = formula.labels[factor]
        if column.dtype.kind in "biuf" or as_numbers(column, label) is not None:
            continue
        if factor in formula.response:
            inspector.accepts(column, label, may_be_categories=False)
            text_outcome = text_outcome_error(label, column.dropna().unique())
        elif factor not in marked:
            inspector.accepts(column, label)
        elif not TextInspector().accepts(column, label):
            # In ". + C(id)" the user has said how to read what the dot cannot.
            kept = [term for term in formula.predictors if factor not in term]
            formula = replace(formula, predictors=kept)
    if text_outcome:
        inspector.refuse_misread_numbers()
        raise text_outcome
    if not evaluator.replays:  # A few new rows may look like ids, and the levels are settled.
        inspector.refuse()
    inspector.warn(remarks)
    if not evaluator.replays:
        groupings = (evaluator.inputs(factor) for factor in formula.random)
        for name, labels in ChainMap(*groupings).items():
            group_labels.report_doubts(labels, repr(name), remarks)
    return formula


def evaluate_and_mask(
    formula: Formula, evaluator: Evaluator, missing: Missing, mask: RowMask, remarks: Remarks
) -> tuple[dict[int, Variable], dict[str, Array]]:
    """Return each factor in all the rows, and the gaps that may be filled in."""
    response = formula.response
    # The outcome comes first, as its gaps decide which rows a mean is taken over.
    order = sorted(
        evaluator.factors, key=lambda f: (f in formula.expressions, f not in response, f)
    )
    gaps = {factor: evaluator.gaps(factor) for factor in order}
    policy = {factor: missing.of_factor(formula, factor) for factor in order}
    complete = np.ones(evaluator.rows, dtype=bool)
    for factor in order:
        if policy[factor] != "mean":
            complete &= ~_any(gaps[factor], evaluator.rows)

    def evaluate(factor: int) -> Variable:
        return evaluator.evaluate(factor, mask.keep, mask.keep & complete, policy[factor] == "mean")

    variables = {}
    learnt_from = {}
    for factor in order:
        if factor in formula.expressions:
            mask.require_rows()
        variables[factor] = evaluate(factor)
        learnt_from[factor] = mask.keep
        for name, absent in gaps[factor].items():
            mask.note(name, absent & variables[factor].absent, policy[factor], factor in response)
    mask.require_rows()

    expressions = [factor for factor in order if factor in formula.expressions]
    candidates = mask.keep
    for factor in expressions:
        undefined = variables[factor].absent & ~_any(gaps[factor], evaluator.rows) & candidates
        gets_a_level = isinstance(variables[factor], Categories) and policy[factor] == "mean"
        if undefined.any() and not gets_a_level:
            is_futile = not evaluator.replays and bool(undefined[candidates].all())
            strict = policy[factor] == "raise" or is_futile
            _report_undefined(formula.name(factor), undefined, strict, remarks)
            mask.note(formula.name(factor), undefined, policy[factor], factor in response)
    mask.require_rows()
    for factor in expressions:
        expression = formula.expressions[factor]
        if evaluator.depends_on_rows(factor) and (learnt_from[factor] != mask.keep).any():
            variables[factor] = evaluate(factor)
        if expression.handles_gaps:
            gaps[factor] = {k: v & variables[factor].absent for k, v in gaps[factor].items()}
        elif policy[factor] != "mean" and Gaps.MOVED not in expression.gaps:
            _report_hidden_gaps(expression.name, gaps[factor], mask.keep, remarks)

    filled = (gaps[factor] for factor in order if policy[factor] == "mean")
    fillable = {k: v for each in filled for k, v in each.items() if v.any()}
    return variables, fillable


def _any(gaps: dict[str, Array], rows: int) -> Array:
    return reduce(np.logical_or, gaps.values(), np.zeros(rows, dtype=bool))


def _report_undefined(name: str, rows: Array, strict: bool, remarks: Remarks) -> None:
    cause = f"{name} is undefined (NaN) in {counted(int(rows.sum()), 'row')}"
    if strict:
        raise ValueError(f"{cause}. Check that the transform suits all its values.")
    remarks.add(
        f"{cause}, which count as missing. Check that the transform suits all its values.",
        MissingValueWarning,
    )


def _report_hidden_gaps(name: str, gaps: dict[str, Array], keep: Array, remarks: Remarks) -> None:
    """A function may have filled the gaps on purpose, or have taken NaN for "no"."""
    hidden = {label: absent & keep for label, absent in gaps.items() if (absent & keep).any()}
    if hidden:
        remarks.add(
            f"{name} has a value in {counted(int(_any(hidden, len(keep)).sum()), 'row')} where "
            f"{listing(hidden)} is missing, so those rows are kept. If that is not meant, "
            f"pass data.dropna(subset={list(hidden)}).",
            MissingValueWarning,
        )
