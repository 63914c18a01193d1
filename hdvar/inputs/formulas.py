"""The steps from a formula and a frame to a Dataset."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import listing
from hdvar.exceptions import FormulaError, Remarks
from hdvar.formula.column_types import (
    are_numeric,
)
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.labels import labels_of, not_found
from hdvar.formula.parser import Formula, Parser
from hdvar.formula.terms import factors_of
from hdvar.inputs.assembly import Parts, assemble
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.subset import subset_positions
from hdvar.tables import containers, kinds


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
    numeric = set(np.flatnonzero(are_numeric(frame.dtypes)).tolist())
    plain = sorted(factors_of(formula.predictors) & numeric)
    if not isinstance(frame, pd.DataFrame):
        _require_plain(formula, numeric)
    evaluator = Evaluator(formula, frame, formula.evaluated(numeric), positions, index)
    table = kinds.any_frame_table(frame, np.array(plain, dtype=int))
    parts = Parts(formula, evaluator, table, [labels[j] for j in plain], plain)
    return _without_columns(assemble(parts, missing_policy, remarks), dropped, labels, frame)


def _require_plain(formula: Formula, numeric: set[int]) -> None:
    others = [t for t in formula.predictors if len(t) > 1 or t[0] not in numeric]
    if others:
        names = [":".join(map(formula.name, term)) for term in others]
        raise FormulaError(
            f"With a Dask frame the predictors must be plain numeric columns, and "
            f"{listing(names)} is not. Leave it out, or compute it as a column in Dask."
        )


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
