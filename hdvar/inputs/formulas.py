"""Reading a model that is given as a formula and a frame."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdvar.exceptions import Remarks
from hdvar.formula.column_types import are_numeric
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.labels import labels_of, not_found, require_distinct
from hdvar.formula.parser import Formula, Parser
from hdvar.formula.terms import factors_of
from hdvar.inputs.arguments import gather
from hdvar.inputs.assembly import Parts
from hdvar.inputs.holders import small_frame
from hdvar.inputs.na_values import NaValues
from hdvar.inputs.shifted_columns import report_shifted_columns
from hdvar.inputs.subset import subset_positions
from hdvar.inputs.weights import one_column
from hdvar.tables import containers, kinds
from hdvar.tables.row_labels import RowLabels, is_default, require_same_rows
from hdvar.tables.table import Table


def read_formula(
    text: str,
    data: Any,
    *,
    subset: Any,
    drop_cols: Any,
    covariates: Any,
    weights: Any,
    codes: NaValues,
    namespace: Mapping[str, Any],
    components: Any,
    several: bool,
) -> Parts:
    labels, remarks = labels_of(containers.column_labels(data), "data"), Remarks(quiet=several)
    drop_cols = [] if drop_cols is None else drop_cols
    dropped = [str(label) for label in np.atleast_1d(np.asarray(drop_cols, dtype=object))]
    named = [str(weights)] if isinstance(weights, str | int) else []
    if named and named[0] not in labels:
        raise ValueError(
            f"In weights, {not_found(named[0], labels, data)} Pass a label, or an array such as "
            "1 / data['variance']."
        )
    formula = Parser(data, labels, namespace, remarks).parse(
        text, covariates, dropped, named, several, components
    )
    hint = report_shifted_columns(data, remarks)
    parts = _parts(formula, data, subset, weights, codes.for_columns(labels, by_position=labels))
    return replace(parts, remarks=remarks, dropped=dropped, components=components, hint=hint)


def _parts(formula: Formula, data: Any, subset: Any, weights: Any, codes: NaValues) -> Parts:
    labels = formula.labels
    named = [labels.index(str(weights))] if isinstance(weights, str | int) else []
    used = sorted({*formula.used_columns, *named}) if named else formula.used_columns
    require_distinct(labels, (labels[j] for j in used), "data")
    frame, place = data, np.arange(len(labels))
    if not (isinstance(data, pd.DataFrame) or containers.is_dask_frame(data)):
        frame = containers.as_frame(data, used or [0])
        place[used] = range(len(used))
    numeric = set(np.array(used, dtype=int)[are_numeric(frame.dtypes)[place[used]]].tolist())
    plain = sorted(factors_of(formula.predictors) & numeric)
    factors = formula.evaluated(numeric)
    wanted = sorted(
        {column for factor in factors for column in formula.columns(factor)}.union(named)
    )

    if isinstance(frame, pd.DataFrame):
        table, index = kinds.frame_table(frame, place[plain]), frame.index
        columns = [frame.iloc[:, j] for j in place[wanted]]
    else:
        if subset is not None:
            raise TypeError("subset needs a pandas frame. Filter a Dask frame before passing it.")
        table, small, weights = _pinned(frame, plain, wanted, weights)
        columns, index = [column for _, column in small.items()], small.index
    loaded = {j: codes.decoded(c, labels[j]) for j, c in zip(wanted, columns, strict=True)}

    precisions = loaded[named[0]] if named else None
    if weights is not None and not named:
        precisions = _by_row(
            weights, index, labelled=isinstance(data, pd.DataFrame) or not is_default(index)
        )
    positions = None if subset is None else subset_positions(index, subset)
    if positions is not None:
        table = table.select_rows(positions)
        precisions = None if precisions is None else precisions.iloc[positions]
    evaluator = Evaluator(formula, factors, loaded, index, positions)
    if containers.is_dask_frame(data) and evaluator.uses_outside_rows:
        from hdvar.tables.dask_frames import require_settled

        require_settled(data, index, "data", checked=False)
    plain_labels = [labels[j] for j in plain]
    table = codes.masking(table, plain_labels)
    return Parts(
        formula, evaluator, table, plain_labels, True, plain, precisions, codes, [], Remarks()
    )


def _pinned(
    frame: Any, plain: list[int], wanted: list[int], weights: Any
) -> tuple[Table, pd.DataFrame, Any]:
    """Weights that come from the same Dask frame are loaded in the same run."""
    from hdvar.tables import dask_frames

    if containers.is_dask_frame(weights) and weights.ndim == 1:
        # Dask shares a shuffle among selections of columns, but not with the whole frame.
        joined = dask_frames.side_by_side([frame.iloc[:, :1], frame.iloc[:, 1:], weights])
        with suppress(dask_frames.NotAlignedError):
            if joined is not None:
                table, small = dask_frames.pin(joined, plain, [*wanted, len(frame.columns)])
                return table, small.iloc[:, :-1], small.iloc[:, -1]
    table, small = dask_frames.pin(frame, plain, wanted)
    if weights is not None and not isinstance(weights, str | int):
        labelled = containers.is_dask_frame(weights) or containers.row_labels(weights, "weights")
        dask_frames.require_settled(frame, small.index, "data", checked=bool(labelled))
    return table, small, weights


def _by_row(weights: Any, index: pd.Index, labelled: bool) -> pd.Series:
    arguments, labels = gather({"weights": weights})
    column = one_column(small_frame(arguments["weights"], "weights"))
    if labelled:
        require_same_rows([RowLabels("data", index), *labels])
    if len(column) != len(index):
        raise ValueError(
            f"weights has {len(column):,} entries for {len(index):,} rows. Give one for each row."
        )
    return column
