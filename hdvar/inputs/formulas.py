"""Reading a model that is given as a formula and a frame."""

import re
from bisect import bisect_left
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar.containers import containers, views
from hdvar.containers.alleles import alleles_of
from hdvar.containers.row_labels import is_default
from hdvar.exceptions import Remarks
from hdvar.formula.column_types import Column, are_numeric
from hdvar.formula.evaluation import Evaluator, take_rows
from hdvar.formula.labels import labels_of, not_found, require_distinct
from hdvar.formula.parser import Formula, Parser
from hdvar.formula.terms import factors_of
from hdvar.inputs.arguments import side_tables
from hdvar.inputs.arguments.component_members import resolved
from hdvar.inputs.arguments.groups_and_time import SEVERAL_COLUMNS
from hdvar.inputs.arguments.shared import Arguments
from hdvar.inputs.arguments.subset import subset_positions
from hdvar.inputs.arrays import by_row_column, pair_rows
from hdvar.inputs.assembly import ModelInputs
from hdvar.inputs.design_info import ColumnLabels
from hdvar.inputs.labelled import Labelled, open_frame, read_labelled, with_levels
from hdvar.inputs.other_rows import refuse_self_explanation
from hdvar.inputs.recoding import is_one_to_one
from hdvar.inputs.warnings.row_structure import candidate_labels
from hdvar.tables.table import Table


def read_formula(
    text: str,
    data: Any,
    subset: Any,
    drop_cols: Any,
    namespace: Mapping[str, Any],
    arguments: Arguments,
) -> ModelInputs:
    """Read the arguments of from_formula.

    A factor is the position of a column among the data's, and then the side tables'.
    """
    levels = _levels_in([text, arguments.covariates, arguments.components], data, namespace)
    data = with_levels(data, levels)
    own = labels_of(containers.column_labels(data), "data")
    remarks = Remarks(arguments.several)
    drop_cols = [] if drop_cols is None else drop_cols
    dropped = [str(label) for label in np.atleast_1d(np.asarray(drop_cols, dtype=object))]
    sides = side_tables.read(arguments, own)
    tables = {name: ColumnLabels(each.columns, each.has_labels) for name, each in sides.items()}
    wide, adjusted = (sides[k].columns if k in sides else [] for k in ("predictors", "covariates"))
    labels = [*own, *wide, *adjusted]
    named, given = _by_label_or_given(arguments.by_row, labels, data)
    components = resolved(arguments.components, tables.get("predictors"), labels)
    not_in_dot = [
        *(labels[j] for j in named.values()),
        *containers.stored_index(data),
        *levels,
        *_own_columns(given, data, own),
    ]

    def parsed(recoded: list[str]) -> Formula:
        covariates = None if "covariates" in sides else arguments.covariates
        return Parser(data, own, namespace, remarks, wide, adjusted).parse(
            text, covariates, dropped, not_in_dot + recoded, arguments.several, components
        )

    formula = parsed([])
    side_tables.check(formula, list(named.values()), components, remarks)
    hint = _shifted_columns(data, remarks)
    codes = arguments.codes.for_columns([], by_position=labels)

    used = sorted({*formula.used_columns, *named.values()}) if named else formula.used_columns
    used = used[: bisect_left(used, len(own))]
    require_distinct(own, (own[j] for j in used), "data")
    frame = data
    place = np.arange(len(own))
    kind = containers.kind(data)
    if kind not in ("frame", "dask frame"):
        frame = open_frame(data, used or [0])
        place[used] = range(len(used))
    numeric = set(np.array(used, dtype=int)[are_numeric(frame.dtypes)[place[used]]].tolist())
    numeric.update(formula.wide)
    plain = sorted(factors_of(formula.predictors) & numeric)
    factors = formula.evaluated(numeric)
    wanted = sorted(
        {j for factor in factors for j in formula.columns(factor)}.union(named.values())
    )

    own_plain, own_wanted = (each[: bisect_left(each, len(own))] for each in (plain, wanted))
    if kind != "dask frame":
        table = views.frame_table(frame, place[own_plain])
        index = frame.index
        columns = [frame.iloc[:, j] for j in place[own_wanted]]
    elif subset is not None:
        raise TypeError("subset needs a pandas frame. Filter a Dask frame before passing it.")
    else:
        table, small, given = _pinned(frame, own_plain, own_wanted, given, bool(sides))
        columns = [column for _, column in small.items()]
        index = small.index

    row_labels = containers.converted_row_labels(data, index, "data")
    by_name = (
        {"data": Labelled("data", table, own, True, row_labels)} | sides | read_labelled(given)
    )
    paired = pair_rows(by_name, "data", arguments.join, remarks)
    positions = paired.shared
    if subset is not None:
        chosen = subset_positions(index, subset, arguments.join)
        positions = chosen if positions is None else chosen[np.isin(chosen, positions)]

    columns += [
        side_tables.column(paired.arguments, formula, j, index) for j in wanted[len(columns) :]
    ]
    loaded = {j: codes.decoded(c, labels[j]) for j, c in zip(wanted, columns, strict=True)}
    by_row = {name: loaded[j] for name, j in named.items()}
    by_row |= {name: by_row_column(name, paired.arguments[name], codes) for name in given}
    if positions is not None:
        table = table.select_rows(positions)
        by_row = {name: take_rows(column, positions) for name, column in by_row.items()}
    if recoded := _recoded(formula, loaded, index, positions):
        formula = parsed(recoded)
        factors = formula.evaluated(numeric)
        plain = sorted(factors_of(formula.predictors) & numeric)
        table = table.select_columns(np.flatnonzero(np.isin(own_plain, plain)))
        own_plain = plain[: bisect_left(plain, len(own))]
    plain_labels = [labels[j] for j in plain]
    table = codes.masking(table, plain_labels[: len(own_plain)])
    if places := [j - len(own) for j in plain[len(own_plain) :]]:
        predictors = paired.arguments["predictors"].select(positions)
        names = plain_labels[len(own_plain) :]
        table = side_tables.joined(table, predictors.table(names, codes, np.array(places)))

    label_columns = {}
    if kind == "frame" and arguments.by_row.keys() <= {"weights"}:
        label_columns = {own[j]: data.iloc[:, j] for j in candidate_labels(own, used)}
    evaluator = Evaluator(formula, factors, loaded, index, positions)
    refuse_self_explanation(formula, evaluator)
    if kind == "dask frame" and evaluator.uses_outside_rows:
        from hdvar.containers.dask_frames import require_settled

        require_settled(data, index, "data", checked=False)
    alleles = [each for each in (alleles_of(data), *(v.alleles for v in sides.values())) if each]
    return ModelInputs(
        arguments=arguments.once_read(components),
        formula=formula,
        evaluator=evaluator,
        table=table,
        labels=plain_labels,
        plain=plain,
        by_row=by_row,
        codes=codes,
        remarks=remarks,
        tables=tables,
        alleles=reduce(or_, alleles) if alleles else None,
        label_columns=label_columns,
        dropped=dropped,
        hint=hint,
        weights_label=labels[named["weights"]] if "weights" in named else None,
    )


def _recoded(
    formula: Formula, loaded: dict[int, Column], index: pd.Index, positions: Array | None
) -> list[str]:
    """The labels of the columns that a covariate recodes one to one."""
    labels = []
    for factor in formula.may_recode:
        (j,) = formula.columns(factor)
        evaluator = Evaluator(formula, {factor}, {j: loaded[j]}, index, positions)
        # Any error is raised where the covariate is evaluated for the model, with its cause.
        with suppress(ValueError):
            if is_one_to_one(evaluator, factor):
                labels.append(formula.labels[j])
    return labels


def _levels_in(arguments: list[Any], data: Any, namespace: Mapping[str, Any]) -> list[str]:
    """The levels of the index that these mention, unless a column or a variable has that name."""
    if not isinstance(data, pd.DataFrame) or not any(data.index.names):
        return []
    text = " ".join(str(each) for each in arguments if isinstance(each, str | list | tuple | dict))
    return [
        name
        for name in dict.fromkeys(data.index.names)
        if isinstance(name, str) and re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", text)
        if name not in data.columns
        and getattr(namespace.get(name), "shape", ())[:1] != (len(data),)
    ]


def _own_columns(given: dict[str, Any], data: Any, labels: list[str]) -> list[str]:
    """The columns of the data that were passed themselves, and not by name.

    Groups and times may have been converted on the way, as long as they tell the same rows apart.
    """
    own = []
    for name, value in given.items():
        if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
            value = value.iloc[:, 0]
        label = getattr(value, "name", None)
        if label is None or labels.count(str(label)) != 1:
            continue
        with suppress(KeyError, TypeError, ValueError):
            pair = [value, data[label]]
            if any(map(containers.is_dask, pair)):
                is_same = len({getattr(each, "_name", None) for each in pair}) == 1
            else:
                pair = [pd.Series(containers.loaded(each)) for each in pair]
                if not pair[0].index.equals(pair[1].index):
                    pair[0] = pair[0].reindex(pair[1].index)
                codes = (pd.factorize(each)[0] for each in pair)
                is_same = pair[0].equals(pair[1]) if name == "weights" else np.array_equal(*codes)
            own += [str(label)] * is_same
    return own


def _by_label_or_given(
    by_row: dict[str, Any], labels: list[str], data: Any
) -> tuple[dict[str, int], dict[str, Any]]:
    """The arguments that name a column, with its position, and those that hold their own values."""
    levels = data.index.names if isinstance(data, pd.DataFrame) else []
    for name, value in by_row.items():
        is_short = isinstance(value, list | tuple) and 0 < len(value) <= 3
        if is_short and all(isinstance(k, str) and (k in labels or k in levels) for k in value):
            if len(value) > 1:
                raise ValueError(SEVERAL_COLUMNS[name])
            by_row = by_row | {name: value[0]}
    named = {name: str(value) for name, value in by_row.items() if isinstance(value, str | int)}
    for name in [name for name, label in named.items() if label not in labels and label in levels]:
        by_row = by_row | {
            name: pd.Series(data.index.get_level_values(named.pop(name)), data.index)
        }
    for name, label in named.items():
        if label not in labels:
            raise ValueError(
                f"In {name}, {not_found(label, labels, data)} Pass a label, or an array such as "
                + ("1 / data['variance']." if name == "weights" else "data.index.")
            )
    given = {name: value for name, value in by_row.items() if name not in named}
    return {name: _position(label, labels) for name, label in named.items()}, given


def _position(label: str, labels: list[str]) -> int:
    """The last position of a label, since a side table's hides the data's."""
    return len(labels) - 1 - labels[::-1].index(label)


def _pinned(
    frame: Any, plain: list[int], wanted: list[int], given: dict[str, Any], has_sides: bool
) -> tuple[Table, pd.DataFrame, dict[str, Any]]:
    """Pin a Dask frame's rows, and load in the same run any arguments that come from it."""
    from hdvar.containers import dask_frames

    is_lazy = given and not has_sides
    if is_lazy and all(containers.kind(v) == "dask frame" and v.ndim == 1 for v in given.values()):
        # Dask shares a shuffle among selections of columns, but not with the whole frame.
        joined = dask_frames.side_by_side([frame.iloc[:, :1], frame.iloc[:, 1:], *given.values()])
        with suppress(dask_frames.NotAlignedError):
            if joined is not None:
                extra = range(len(frame.columns), len(joined.columns))
                table, small = dask_frames.pin(joined, plain, [*wanted, *extra])
                loaded = {name: small.iloc[:, j] for j, name in enumerate(given, len(wanted))}
                return table, small.iloc[:, : len(wanted)], loaded
    table, small = dask_frames.pin(frame, plain, wanted)
    if given or has_sides:
        checked = not has_sides and all(map(containers.has_row_labels, given.values()))
        dask_frames.require_settled(frame, small.index, "data", checked)
    return table, small, given


def _shifted_columns(data: Any, remarks: Remarks) -> str | None:
    """Notice a file whose rows have one more field than its header, which shifts every column.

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
