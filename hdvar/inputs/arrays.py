"""Reading a model that is given as arrays or frames, with no formula."""

from typing import Any

import numpy as np
import pandas as pd

from hdvar.exceptions import Remarks
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.parser import Formula
from hdvar.inputs.arguments import gather
from hdvar.inputs.assembly import Parts
from hdvar.inputs.holders import distinct_labels, numeric_table, open_predictors, small_frame
from hdvar.inputs.na_values import NaValues
from hdvar.inputs.shapes import require_same_length
from hdvar.inputs.weights import one_column
from hdvar.tables import containers
from hdvar.tables.row_labels import require_same_rows


def read_arrays(
    endog: Any,
    exog: Any,
    covariates: Any,
    weights: Any,
    intercept: bool,
    codes: NaValues,
    components: Any,
    several: bool,
) -> Parts:
    if isinstance(endog, str):
        raise TypeError(
            "endog is text, and must be an array. For a formula, call HighDimOLS.from_formula."
        )
    for name, value in {"covariates": covariates, "weights": weights}.items():
        if isinstance(value, str):
            raise TypeError(
                f"Without a formula, {name} must be an array. To name columns, call "
                "HighDimOLS.from_formula."
            )
    optional = {"covariates": covariates, "weights": weights}
    given = {"exog": exog, "endog": endog} | {k: v for k, v in optional.items() if v is not None}
    arguments, row_labels = gather(given)
    small = {k: small_frame(v, k) for k, v in arguments.items() if k != "exog"}
    held, labels, has_labels = open_predictors(arguments["exog"])
    rows = require_same_length(small, held, row_labels)
    index = require_same_rows(row_labels)
    index = pd.RangeIndex(rows) if index is None else index

    count = small["endog"].shape[1]
    if count == 0 or (count > 1 and not several):
        raise ValueError(
            f"endog has shape {small['endog'].shape}, but HighDimOLS has one outcome. For "
            "several, use HighDimMultiOLS. Check that the arguments are in the order (endog, exog)."
        )
    precisions = one_column(small.pop("weights")) if "weights" in small else None
    names = [
        label for name, frame in small.items() for label in distinct_labels(frame.columns, name)
    ]
    codes = codes.for_columns([*names, *labels], by_position=labels)
    columns = [column for frame in small.values() for _, column in frame.items()]
    decoded = (codes.decoded(column, name) for column, name in zip(columns, names, strict=True))
    loaded = {
        j: c if c.index.identical(index) else c.set_axis(index) for j, c in enumerate(decoded)
    }
    terms: list[tuple[int, ...]] = [(j,) for j in range(count, len(names))]
    formula = Formula(0, list(range(count)), [], [], terms, intercept, [], names, {})
    table = codes.masking(numeric_table(held, labels, codes, np.arange(len(labels))), labels)
    watched = [v for k, v in given.items() if k != "exog" and not containers.is_dask(v)]
    evaluator = Evaluator(formula, set(loaded), loaded, index)
    return Parts(
        formula,
        evaluator,
        table,
        labels,
        has_labels,
        [],
        precisions,
        codes,
        watched,
        Remarks(quiet=several),
        components=components,
    )
