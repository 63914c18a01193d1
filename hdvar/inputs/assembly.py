"""The one route from what a formula or arrays supply to a Dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar._support.validation import require_rows
from hdvar.containers.alleles import Alleles
from hdvar.exceptions import FormulaError, Remarks, TooLargeError
from hdvar.formula.column_types import Column, as_numbers
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.labels import not_found
from hdvar.formula.parser import Formula
from hdvar.formula.terms import factors_of
from hdvar.formula.variables import Categories, Numbers, Variable
from hdvar.inputs import other_rows
from hdvar.inputs.arguments.components import read_components
from hdvar.inputs.arguments.groups_and_time import read_dependence
from hdvar.inputs.arguments.missing import RowMask
from hdvar.inputs.arguments.na_values import NaValues
from hdvar.inputs.arguments.shared import Arguments, read_weights
from hdvar.inputs.column_terms import ColumnTerms
from hdvar.inputs.columns import BuiltColumns, means_of, one_column
from hdvar.inputs.dataset import Dataset, Kernels, Provenance
from hdvar.inputs.design_info import ColumnLabels, DesignInfo
from hdvar.inputs.rows import evaluate_and_mask, inspect_text
from hdvar.tables.gaps import count_missing, fill_with_means
from hdvar.tables.table import Table


@dataclass(frozen=True)
class ModelInputs:
    """What a formula, arrays or kernels supply: all the candidate rows, in one order.

    Arrays come with a formula that names only their outcome and covariates.
    """

    arguments: Arguments
    formula: Formula
    evaluator: Evaluator  # holds the columns that are loaded
    table: Table  # the predictors that are read in place
    labels: list[str]  # of the table's columns
    plain: list[int]  # their factors in the formula
    by_row: dict[str, Column]  # as in the arguments, but loaded and in the order of the rows
    codes: NaValues  # keyed by label
    remarks: Remarks
    tables: dict[str, ColumnLabels]  # as in a DesignInfo
    alleles: Alleles | None
    watched: Sequence[Any] = ()  # as in a Provenance
    label_columns: Mapping[str, pd.Series] = field(default_factory=dict)  # the same
    dropped: Sequence[str] = ()  # drop_cols
    hint: str | None = None  # a likely cause of any error
    kernels: Kernels | None = None
    weights_label: str | None = None


def assemble(inputs: ModelInputs, rows: Array | None = None) -> Dataset:
    """Drop rows, and build the columns. `rows` masks those that may be used."""
    try:
        dataset = _assembled(inputs, rows)
    except ValueError as error:
        if inputs.hint is None or isinstance(error, FormulaError | TooLargeError):
            raise
        raise type(error)(f"{inputs.hint} Otherwise: {error}") from None
    return _without_columns(dataset, inputs.dropped, inputs.formula.labels)


def _assembled(inputs: ModelInputs, rows: Array | None) -> Dataset:
    missing = inputs.arguments.missing
    evaluator = inputs.evaluator
    table = inputs.table
    labels = inputs.labels
    remarks = inputs.remarks
    require_rows(evaluator.rows, 0)
    formula = inspect_text(inputs.formula, evaluator, remarks)

    weights = read_weights(inputs.by_row["weights"]) if "weights" in inputs.by_row else None
    rows = np.ones(evaluator.rows, bool) if rows is None else rows
    mask = RowMask(rows if weights is None else rows & (weights != 0))
    if weights is not None:
        mask.note("weights", np.isnan(weights), missing.outcome, outcome=True)
    # For arrays under "raise", the scan that every fit makes finds the gaps at no extra cost.
    sums = None
    if formula.text or (missing.predictors == "drop" and table.may_have_missing):
        wanted = table if mask.wanted.all() else table.select_rows(np.flatnonzero(mask.wanted))
        counts = count_missing(wanted)
        mask.note_table(labels, counts, missing.predictors)
        sums = counts.sums
    variables, gaps = evaluate_and_mask(formula, evaluator, missing, mask, remarks)
    mask.report(remarks)
    keep = mask.keep
    require_rows(len(keep) - mask.dropped, int(formula.intercept))

    table = table.select_rows(np.flatnonzero(keep)) if mask.dropped else table
    filled = 0
    origin = _origin(formula, inputs, mask, sums)
    means = None
    if missing.predictors == "mean":
        table, filled, means = fill_with_means(table, labels)
    if gaps:
        counted = set(labels) if formula.text else set()
        filled += sum(int(gaps[name][keep].sum()) for name in gaps.keys() - counted)
    dependence = read_dependence(inputs.by_row, keep, origin.index, remarks)
    depend_on_batch = _look_at_other_rows(formula, inputs, variables, keep)
    variables = {factor: variable.select(keep) for factor, variable in variables.items()}
    outcome = one_column(variables[formula.outcome], formula.name(formula.outcome))
    outcome_name = " - ".join(map(formula.name, formula.response))
    info = _design_info(formula, inputs, means, variables)
    info = replace(info, depend_on_batch=sorted(info.factors.intersection(depend_on_batch)))
    built = BuiltColumns.of(info, table, variables)
    table, labels, terms = built.predictors()
    if terms:
        place = {factor: j for j, factor in enumerate(inputs.plain)}
        places = [-1 if term[1:] else place.get(term[0], -1) for term in terms]
        info = replace(info, places=np.array(places, np.int32))
    with np.errstate(all="ignore"):
        outcome = outcome - built.offset
    if outcome_name in origin.loaded and not formula.offsets:
        origin.loaded[outcome_name] = outcome  # one copy is enough, with millions of rows
    return Dataset(
        outcome=outcome,
        outcome_name=outcome_name,
        offset=built.offset,
        weights=None if weights is None else weights[keep],
        dependence=dependence,
        predictors=table,
        labels=labels,
        covariates=built.covariates,
        covariate_labels=built.covariate_labels,
        terms=ColumnTerms.of(formula, built.covariate_terms, terms),
        intercept=formula.intercept,
        rows_dropped=mask.dropped,
        values_filled=filled,
        remarks=tuple(remarks.made),
        components=read_components(inputs.arguments.components, formula, labels, terms),
        origin=origin,
        design_info=info,
        formula=formula.text,
        kernels=inputs.kernels,
    )


def _look_at_other_rows(
    formula: Formula, inputs: ModelInputs, variables: dict[int, Variable], keep: Array
) -> list[int]:
    """The factors that look at other rows. Those that ignore groups or time draw a warning."""
    terms = {}
    for factor in sorted(variables.keys() & formula.expressions.keys()):
        if formula.expressions[factor].marked_column is None:
            fill = inputs.arguments.missing.of_factor(formula, factor) == "mean"
            if other_rows.depends_on_batch(inputs.evaluator, factor, variables[factor], keep, fill):
                terms[formula.name(factor)] = factor, variables[factor], fill
    other_rows.report_wrong_neighbours(inputs.evaluator, terms, inputs.by_row, keep, inputs.remarks)
    return [factor for factor, _, _ in terms.values()]


def _design_info(
    formula: Formula, inputs: ModelInputs, means: Array | None, variables: dict[int, Variable]
) -> DesignInfo:
    """Learn the levels and the means of the rows that are used."""
    # inspect_text may have taken a bare column out of the formula.
    factors = variables.keys() & factors_of(
        [*formula.predictors, *formula.covariates, tuple(formula.offsets)]
    )
    right = {factor: variables[factor] for factor in factors}
    return DesignInfo(
        formula=formula,
        factors=set(factors),
        plain=inputs.plain,
        labels=inputs.labels,
        tables=inputs.tables,
        alleles=inputs.alleles,
        codes=inputs.codes,
        missing=inputs.arguments.missing,
        join=inputs.arguments.join,
        means=means,
        learnt=inputs.evaluator.learnt,
        levels={f: v.used_levels for f, v in right.items() if isinstance(v, Categories)},
        centres={
            f: means_of(v, formula.name(f)) for f, v in right.items() if isinstance(v, Numbers)
        },
        places=None,
        weights=inputs.weights_label,
    )


def _origin(formula: Formula, inputs: ModelInputs, mask: RowMask, sums: Array | None) -> Provenance:
    keep = mask.keep
    is_whole = not mask.dropped
    evaluator = inputs.evaluator
    groups = inputs.by_row.get("groups")
    loaded = {}
    outcome = set()
    for factor in sorted(evaluator.factors, key=lambda factor: factor not in formula.response):
        for name, values in evaluator.inputs(factor).items():
            numbers = as_numbers(values, name) if values.ndim == 1 else None
            if numbers is not None:
                loaded[name] = numbers if is_whole else numbers[keep]
            if factor in formula.response:
                outcome.add(name)
    return Provenance(
        index=evaluator.index if is_whole else evaluator.index[keep],
        positions=evaluator.subset,
        mask=mask,
        loaded=loaded,
        outcome=outcome,
        table=inputs.table,
        plain=inputs.labels,
        under_dot=np.isin(inputs.plain, formula.dot).tolist() if formula.dot else (),
        sums=sums,
        columns=formula.labels,
        used=formula.used_columns,
        was_read=sums is not None or inputs.arguments.missing.predictors == "mean",
        watched=inputs.watched,
        label_columns=inputs.label_columns,
        groups=pd.Index([] if groups is None else pd.Series(groups)[keep].unique()),
    )


def _without_columns(dataset: Dataset, dropped: Sequence[str], labels: list[str]) -> Dataset:
    """Apply drop_cols, which as in statsmodels may also name columns of the design."""
    if not dropped:
        return dataset
    unwanted = set(dropped)
    if "Intercept" in unwanted and "Intercept" not in labels:
        dataset = replace(dataset, intercept=False)
        unwanted.remove("Intercept")
    if unknown := sorted(unwanted.difference(labels, dataset.labels)):
        raise ValueError(f"In drop_cols, {not_found(unknown[0], labels + dataset.labels, None)}")
    kept = [j for j, label in enumerate(dataset.labels) if label not in unwanted]
    if not kept:
        raise ValueError("No predictors are left after drop_cols. Drop fewer columns.")
    return replace(
        dataset,
        predictors=dataset.predictors.select_columns(np.array(kept)),
        labels=[dataset.labels[j] for j in kept],
        terms=dataset.terms.select(kept),
        components=dataset.components and dataset.components.select(np.array(kept)),
        design_info=dataset.design_info and replace(dataset.design_info, kept=np.array(kept)),
    )
