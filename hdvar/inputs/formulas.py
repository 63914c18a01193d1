"""Reading a model that is given as a formula and a frame."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hdvar.exceptions import Remarks
from hdvar.formula.column_types import Column, are_numeric
from hdvar.formula.evaluation import Evaluator, take_rows
from hdvar.formula.labels import labels_of, not_found, require_distinct
from hdvar.formula.parser import Parser
from hdvar.formula.terms import factors_of
from hdvar.inputs.arguments import Arguments
from hdvar.inputs.assembly import Parts
from hdvar.inputs.containers import open_frame, read_labelled
from hdvar.inputs.row_structure import telling_columns
from hdvar.inputs.subset import subset_positions
from hdvar.tables import containers, views
from hdvar.tables.row_labels import RowLabels, is_default, require_same_rows
from hdvar.tables.table import Table


def read_formula(
    text: str,
    data: Any,
    subset: Any,
    drop_cols: Any,
    namespace: Mapping[str, Any],
    arguments: Arguments,
) -> Parts:
    labels, remarks = labels_of(containers.column_labels(data), "data"), Remarks(arguments.several)
    drop_cols = [] if drop_cols is None else drop_cols
    dropped = [str(label) for label in np.atleast_1d(np.asarray(drop_cols, dtype=object))]
    named, given = _by_label_or_given(arguments.by_row, labels, data)
    formula = Parser(data, labels, namespace, remarks).parse(
        text,
        arguments.covariates,
        dropped,
        [labels[j] for j in named.values()],
        arguments.several,
        arguments.components,
    )
    hint = _shifted_columns(data, remarks)
    codes = arguments.codes.for_columns([], by_position=labels)

    used = sorted({*formula.used_columns, *named.values()}) if named else formula.used_columns
    require_distinct(labels, (labels[j] for j in used), "data")
    frame, place, kind = data, np.arange(len(labels)), containers.kind(data)
    if kind not in ("frame", "dask frame"):
        frame = open_frame(data, used or [0])
        place[used] = range(len(used))
    numeric = set(np.array(used, dtype=int)[are_numeric(frame.dtypes)[place[used]]].tolist())
    plain, factors = sorted(factors_of(formula.predictors) & numeric), formula.evaluated(numeric)
    wanted = sorted(
        {j for factor in factors for j in formula.columns(factor)}.union(named.values())
    )

    if kind != "dask frame":
        table, index = views.frame_table(frame, place[plain]), frame.index
        columns = [frame.iloc[:, j] for j in place[wanted]]
    elif subset is not None:
        raise TypeError("subset needs a pandas frame. Filter a Dask frame before passing it.")
    else:
        table, small, given = _pinned(frame, plain, wanted, given)
        columns, index = [column for _, column in small.items()], small.index
    loaded = {j: codes.decoded(c, labels[j]) for j, c in zip(wanted, columns, strict=True)}
    by_row = {name: loaded[j] for name, j in named.items()}
    by_row |= _aligned(given, index, labelled=kind == "frame" or not is_default(index))

    telling = {}
    if kind == "frame" and arguments.by_row.keys() <= {"weights"}:
        telling = {labels[j]: data.iloc[:, j] for j in telling_columns(labels, used)}

    positions = None if subset is None else subset_positions(index, subset)
    if positions is not None:
        table = table.select_rows(positions)
        by_row = {name: take_rows(column, positions) for name, column in by_row.items()}
    evaluator = Evaluator(formula, factors, loaded, index, positions)
    if kind == "dask frame" and evaluator.uses_outside_rows:
        from hdvar.tables.dask_frames import require_settled

        require_settled(data, index, "data", checked=False)
    plain_labels = [labels[j] for j in plain]
    return Parts(
        arguments=arguments,
        formula=formula,
        evaluator=evaluator,
        table=codes.masking(table, plain_labels),
        labels=plain_labels,
        by_label=True,
        plain=plain,
        by_row=by_row,
        codes=codes,
        remarks=remarks,
        telling=telling,
        dropped=dropped,
        hint=hint,
    )


def _by_label_or_given(
    by_row: dict[str, Any], labels: list[str], data: Any
) -> tuple[dict[str, int], dict[str, Any]]:
    """The arguments that name a column, with its position, and those that hold their own values."""
    named = {name: str(value) for name, value in by_row.items() if isinstance(value, str | int)}
    levels = data.index.names if isinstance(data, pd.DataFrame) else []
    for name in [name for name, label in named.items() if label not in labels and label in levels]:
        by_row = by_row | {name: data.index.get_level_values(named.pop(name))}
    for name, label in named.items():
        if label not in labels:
            raise ValueError(
                f"In {name}, {not_found(label, labels, data)} Pass a label, or an array such as "
                + ("1 / data['variance']." if name == "weights" else "data.index.")
            )
    given = {name: value for name, value in by_row.items() if name not in named}
    return {name: labels.index(label) for name, label in named.items()}, given


def _pinned(
    frame: Any, plain: list[int], wanted: list[int], given: dict[str, Any]
) -> tuple[Table, pd.DataFrame, dict[str, Any]]:
    """Arguments that come from the same Dask frame are loaded in the same run."""
    from hdvar.tables import dask_frames

    if given and all(containers.kind(v) == "dask frame" and v.ndim == 1 for v in given.values()):
        # Dask shares a shuffle among selections of columns, but not with the whole frame.
        joined = dask_frames.side_by_side([frame.iloc[:, :1], frame.iloc[:, 1:], *given.values()])
        with suppress(dask_frames.NotAlignedError):
            if joined is not None:
                extra = range(len(frame.columns), len(joined.columns))
                table, small = dask_frames.pin(joined, plain, [*wanted, *extra])
                loaded = {name: small.iloc[:, j] for j, name in enumerate(given, len(wanted))}
                return table, small.iloc[:, : len(wanted)], loaded
    table, small = dask_frames.pin(frame, plain, wanted)
    if given:
        checked = all(containers.has_row_labels(value) for value in given.values())
        dask_frames.require_settled(frame, small.index, "data", checked)
    return table, small, given


def _aligned(given: dict[str, Any], index: pd.Index, labelled: bool) -> dict[str, Column]:
    columns = {}
    for name, each in read_labelled(given).items():
        columns[name] = each.only_column()
        if labelled and each.row_labels:
            require_same_rows([RowLabels("data", index), each.row_labels])
        if each.shape[0] != len(index):
            raise ValueError(
                f"{name} has {each.shape[0]:,} entries for {len(index):,} rows. Give one for "
                "each row."
            )
    return columns


def _shifted_columns(data: Any, remarks: Remarks) -> str | None:
    """With one more field in a file's rows than in its header, pandas makes the first the index.

    Warn if that is likely, and return what to say beside an error if it is possible. Unlike the
    data checks, this cannot wait for the model to be built, which the shift often prevents.
    """
    if not isinstance(data, pd.DataFrame) or not data.size or any(data.index.names):
        return None
    last = data.iloc[:, -1]
    if is_default(data.index) or last.dtype.kind != "f" or not last.isna().all():
        return None
    hint = (
        f"The last column, {data.columns[-1]!r}, is empty, and the index has no name. If each "
        "row of the file ends in a separator, every column now has its neighbour's label: "
        "read the file with index_col=False."
    )
    # Distinct whole numbers are also what filtering or sorting leaves of the default index.
    if data.index.dtype.kind != "i" or data.index.has_duplicates:
        remarks.add(hint)
    return hint
