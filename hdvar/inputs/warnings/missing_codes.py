"""Finding codes for missing values, in a model's own rows and in new ones.

Both are judged by `is_code`. A few new rows cannot show what belongs in a column, so they are
judged together with values that stand in for the model's, spread over the range that those had.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from hdvar._support.caching import cached
from hdvar._support.numerics import Array
from hdvar.exceptions import Remarks
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.design_info import DesignInfo, SuspectColumns
from hdvar.inputs.warnings.code_rule import CODES, is_code
from hdvar.inputs.warnings.profile import Profile
from hdvar.tables.reduction import Reduction, State, Tile
from hdvar.tables.table import Table

_MOST_INSPECTED = 16
_MOST_ENTRIES_INSPECTED = 2**22
_MOST_LISTED = 8
_STAND_INS = 101


@dataclass(frozen=True)
class _ColumnRanges:
    """The columns that are read in place. Only the caller's own have a `low` and a `high`."""

    table: Table
    labels: list[str]
    low: Array
    high: Array
    centre: Array
    spread: Array


def _find(
    loaded: dict[str, Array], columns: _ColumnRanges | None, ranges: pd.DataFrame | None = None
) -> dict[int, SuspectColumns]:
    """Where each code seems to stand. For new rows, only beyond the model's `ranges`."""
    suspects: dict[int, SuspectColumns] = {}
    for label, values in loaded.items():
        values = values[np.isfinite(values)]
        for code in _among_codes([values.min(), values.max()] if len(values) else []):
            if _is_beyond(code, [label], ranges)[0] and is_code(
                _pooled(values, label, ranges), code
            ):
                _add(suspects, code, SuspectColumns([label]))
    if columns:
        for code in _among_codes([*columns.low.tolist(), *columns.high.tolist()]):
            _add(suspects, code, _in_table(columns, code, ranges))
    return suspects


def _add(suspects: dict[int, SuspectColumns], code: int, more: SuspectColumns) -> None:
    before = suspects.get(code, SuspectColumns([]))
    if labels := list(dict.fromkeys(before.labels + more.labels)):
        suspects[code] = SuspectColumns(labels, before.has_unread or more.has_unread)


def _among_codes(values: list[float]) -> list[int]:
    return sorted(map(int, CODES.intersection(values)))


def _is_beyond(code: int, labels: list[str], ranges: pd.DataFrame | None) -> Array:
    if ranges is None:
        return np.ones(len(labels), bool)
    low, high = ranges.reindex(labels).to_numpy().T
    return (code < low) | (code > high)


def _pooled(values: Array, label: str, ranges: pd.DataFrame | None) -> Array:
    """The finite values, with any that stand in for the model's."""
    values = values[np.isfinite(values)]
    if ranges is None:
        return values
    low, high = ranges.loc[label]
    even = np.linspace(low, high, _STAND_INS)
    return np.append(values, even if low % 1 or high % 1 else even.round())


def _in_table(columns: _ColumnRanges, code: int, ranges: pd.DataFrame | None) -> SuspectColumns:
    """The columns in which a code seems to stand. Only some of those that end in it are read."""
    low = columns.low
    high = columns.high
    labels = columns.labels
    rows = columns.table.shape[0]
    candidates = np.flatnonzero(((low == code) | (high == code)) & _is_beyond(code, labels, ranges))
    if not len(candidates):
        return SuspectColumns([])
    # The other columns show what scale the table is on.
    whole = (low % 1 == 0) & (high % 1 == 0)
    if code == -1:
        usual = bool(np.sum(whole & (low < -1) & (low > -9)) > len(candidates) / 10)
    else:
        usual = bool(np.sum(whole & (low >= 0) & (high > 2) & (high != code)) > len(candidates))
    genotypes = not usual and np.sum(whole & (low >= -1) & np.isin(high, (2, code))) >= 10

    count = max(min(_MOST_INSPECTED, _MOST_ENTRIES_INSPECTED // (2 * rows)), 1)
    distance = np.abs(code - columns.centre[candidates]) / columns.spread[candidates]
    farthest = candidates[np.argsort(-distance)[:count]]
    chosen = np.union1d(farthest, candidates[:: -(-len(candidates) // count)])
    read = zip(chosen, columns.table.dense(slice(0, rows), chosen).T, strict=True)
    flagged = [
        labels[j]
        for j, values in read
        if is_code(_pooled(values, labels[j], ranges), code, usual, bool(genotypes))
    ]
    return SuspectColumns(flagged, len(chosen) < len(candidates))


def _sentence(code: int, suspects: SuspectColumns) -> str:
    return (
        f"The value {code} does not belong with the others in {suspects.listed}, "
        "and looks like a code for a missing value."
    )


@cached
def in_predictors(profile: Profile) -> dict[int, SuspectColumns]:
    """The codes in the predictors and covariates, which all the outcomes on these rows share."""
    origin = profile.dataset.origin
    scan = profile.scan
    columns = None
    if not profile.dataset.kernels:
        low, high = np.where(profile.own_columns(), [scan.low, scan.high], np.nan)
        columns = _ColumnRanges(scan.table, profile.labels, low, high, scan.mean, scan.deviation)
    return _find({k: v for k, v in origin.loaded.items() if k not in origin.outcome}, columns)


def report_codes(dataset: Dataset, profile: Profile, remarks: Remarks) -> None:
    origin = dataset.origin
    suspects = _find({k: v for k, v in origin.loaded.items() if k in origin.outcome}, None)
    for code, each in in_predictors(profile).items():
        _add(suspects, code, each)
    for code, each in suspects.items():
        policy = "drop" if origin.outcome.issuperset(each.labels) else "mean"
        argument = _argument(dataset, profile, code, each.labels, each.may_be_more)
        remarks.add(
            f'{_sentence(code, each)} If so, pass na_values={argument}, missing="{policy}".'
        )


def _argument(dataset: Dataset, profile: Profile, code: int, names: list[str], more: bool) -> str:
    """The na_values to advise: one code for all columns, unless it could match real values."""
    loaded = dataset.origin.loaded
    low = profile.scan.low
    high = profile.scan.high
    innocent = [name for name, values in loaded.items() if name not in names and code in values]
    elsewhere = ((low < code) & (code < high)).any()
    at_an_end = np.sum((low == code) | (high == code))
    unflagged = not more and at_an_end > len(set(names).intersection(profile.labels))
    if not (innocent or elsewhere or unflagged):
        return f"[{code}]"
    if len(names) <= _MOST_LISTED and not more:
        return str(dict.fromkeys(names, code))
    if innocent:
        return f"dict.fromkeys(model.exog_names, {code})"
    return f"[{code}]"


class Extremes(Reduction):
    """The least and the greatest value of each column, but for gaps and a sparse table's zeros."""

    def __init__(self, columns: int) -> None:
        self.columns = columns

    def start(self) -> State:
        return [np.full((2, self.columns), np.nan)]

    def add(self, state: State, tile: Tile) -> None:
        for ends, further in zip(state[0][:, tile.columns], (np.fmin, np.fmax), strict=True):
            if sparse.issparse(tile.values):
                entries = tile.values.tocoo()
                further.at(ends, entries.col, entries.data)
            else:
                further(ends, further.reduce(tile.values, axis=0), out=ends)

    def merge(self, first: State, second: State) -> State:
        low, high = first[0]
        other_low, other_high = second[0]
        return [np.array([np.fmin(low, other_low), np.fmax(high, other_high)])]


def report_new_codes(
    info: DesignInfo,
    loaded: dict[str, Array],
    table: Table,
    extremes: Array | None,
    remarks: Remarks,
) -> None:
    """Warn of codes in new rows. `extremes` are those of the columns that are read in place."""
    assert info.ranges is not None
    columns = None
    if extremes is not None:
        low, high = info.ranges.reindex(info.labels).to_numpy().T
        pooled = np.fmin(low, extremes[0]), np.fmax(high, extremes[1])
        columns = _ColumnRanges(table, info.labels, *pooled, (low + high) / 2, high - low)

    def holds(label: str, code: int) -> bool:
        if label in loaded:
            return code in loaded[label]
        is_read = extremes is not None and label in info.labels
        return is_read and code in np.asarray(extremes)[:, info.labels.index(label)]

    def warn(sentence: str, code: int, suspects: SuspectColumns) -> None:
        is_listed = len(suspects.labels) <= _MOST_LISTED and not suspects.may_be_more
        argument = dict.fromkeys(suspects.labels, code) if is_listed else [code]
        remarks.add(f'{sentence} If so, build the model with na_values={argument}, missing="mean".')

    # Where the model's own rows had a code, the verdict on those stands.
    for code, each in info.missing_codes.items():
        if (again := replace(each, labels=[k for k in each.labels if holds(k, code)])).labels:
            warn(_sentence(code, again), code, again)
    for code, each in _find(loaded, columns, info.ranges).items():
        sentence = (
            f"The new rows have the value {code} in {each.listed}, far from the model's own "
            "values, and it looks like a code for a missing value."
        )
        warn(sentence, code, each)
