"""Spotting numbers that are codes for missing values."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from hdvar._support.caching import cached
from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.containers.views import matrix_table
from hdvar.exceptions import Remarks
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.warnings.profile import Profile
from hdvar.tables.reduction import Reduction, State, Tile

_CODES = frozenset([-99999, -9999, -999, -128, -127, -99, -9, -1, 9, 99, 999, 9999, 99999])
_SORTED_CODES = np.array(sorted(_CODES))
_MOST_INSPECTED = 16
_MOST_ENTRIES = 2**22
_MOST_LISTED = 8


@cached
def _in_predictors(profile: Profile) -> dict[int, tuple[list[str], bool]]:
    """For each code that is the least or the greatest of some column, what `_in_table` finds."""
    extremes = (
        [] if profile.dataset.kernels else profile.scan.low.tolist() + profile.scan.high.tolist()
    )
    return {code: _in_table(profile, code) for code in _among_codes(extremes)}


def report_codes(dataset: Dataset, profile: Profile, remarks: Remarks) -> None:
    origin = dataset.origin
    flagged: dict[int, list[str]] = defaultdict(list)
    for name, values in origin.loaded.items():
        values = values[np.isfinite(values)]
        for code in _among_codes([values.min(), values.max()] if len(values) else []):
            if _is_code(values, code):
                flagged[code].append(name)

    unread = {}
    for code, (names, more_candidates) in _in_predictors(profile).items():
        unread[code] = more_candidates
        flagged[code] += [name for name in names if name not in flagged[code]]

    for code, names in flagged.items():
        if names:
            more = " and perhaps others" if unread.get(code) and len(names) > 1 else ""
            policy = "drop" if origin.outcome.issuperset(names) else "mean"
            argument = _argument(dataset, profile, code, names, bool(more))
            remarks.add(
                f"The value {code} does not belong with the others in {listing(names)}{more}, "
                f"and looks like a code for a missing value. If so, pass na_values={argument}, "
                f'missing="{policy}".'
            )


def _among_codes(values: list[float]) -> list[int]:
    return sorted(map(int, _CODES.intersection(values)))


def _in_table(profile: Profile, code: int) -> tuple[list[str], bool]:
    """The columns found to hold the code, and whether some candidates were left unread."""
    scan, own = profile.scan, profile.own_columns()
    low, high, rows = scan.low, scan.high, scan.table.shape[0]
    candidates = np.flatnonzero(own & ((low == code) | (high == code)))
    if not len(candidates):
        return [], False
    # The other columns show what scale the table is on.
    whole = own & (low % 1 == 0) & (high % 1 == 0)
    if code == -1:
        usual = bool(np.sum(whole & (low < -1) & (low > -9)) > len(candidates) / 10)
    else:
        usual = bool(np.sum(whole & (low >= 0) & (high > 2) & (high != code)) > len(candidates))
    genotypes = not usual and np.sum(whole & (low >= -1) & np.isin(high, (2, code))) >= 10

    count = max(min(_MOST_INSPECTED, _MOST_ENTRIES // (2 * rows)), 1)
    distance = np.abs(code - scan.mean[candidates]) / scan.deviation[candidates]
    farthest = candidates[np.argsort(-distance)[:count]]
    chosen = np.union1d(farthest, candidates[:: -(-len(candidates) // count)])
    columns = scan.table.dense(slice(0, rows), chosen)
    found = [_is_code(column, code, usual, bool(genotypes)) for column in columns.T]
    return [profile.labels[j] for j in chosen[found]], len(chosen) < len(candidates)


def _is_code(values: Array, code: int, usual: bool = False, genotypes: bool = False) -> bool:
    """`code` is the least or the greatest of the values.

    `usual` says that the table's other columns make it a natural value, and `genotypes`
    that they hold 0, 1 and 2.
    """
    others = values[values != code]
    count, levels = len(values) - len(others), np.unique(others)
    if np.count_nonzero(levels % 1) == 1 and len(levels) > 2:
        levels = levels[levels % 1 == 0]  # the one fraction is a mean that filled the gaps
    if len(levels) < 2:
        return len(levels) == 1 and abs(code) > 99 and not usual
    gap, span = np.abs(levels - code).min(), np.ptp(levels)
    whole, signless = not (levels % 1).any(), levels[0] >= 0

    if not whole:
        # A whole number at the end of a measured scale is no accident, unless it is a bound.
        if len(levels) > 10 and gap > span / 2:
            return True
        return (gap > 2 * span and abs(code) > 9) or (
            code < 0 and signless and count > 1 and len(levels) > 4
        )
    if code == -1:
        return signless and _is_minus_one_a_code(values, levels, count, usual, genotypes)
    if code < 0:
        return gap > 2 * span or (signless and (count > 1 or gap > span / 2))
    if code > 99:
        return gap > 2 * span or (count > 2 and gap > span / 2 and len(levels) > 10 and not usual)
    # Counts have long tails, so a lone 9 or 99 proves nothing outside a table of genotypes.
    if code == 9:
        consecutive = span == len(levels) - 1
        repeated = (
            count > 2 and consecutive and levels[-1] <= (2 if levels[0] == 0 and usual else 5)
        )
        return signless and (repeated or (genotypes and levels[-1] <= 2))
    return gap > 2 * span and (count > 1 or not usual)


def _is_minus_one_a_code(
    values: Array, levels: Array, count: int, usual: bool, genotypes: bool
) -> bool:
    """Among whole numbers from 0 up, -1 may also be the natural end of a scale."""
    share = count / len(values)
    if levels[0] > max(np.ptp(levels) / 2, 1):
        return True
    if levels[0] > 0:
        # Chance leaves out a zero only where values are scarce.
        is_floor = count > 3 or levels[0] > 5 or (count > 1 and np.sum(values == levels[0]) >= 10)
        return bool(is_floor) and not usual and (len(levels) > 4 or share < 0.2)
    if usual or levels[-1] < 2:
        return False
    zeros, ones = int(np.sum(values == 0)), int(np.sum(values == 1))
    if levels[-1] == 2 and genotypes:
        return share < 0.15
    # A scale fades toward its end. A code lies beyond a floor, or piles up there.
    beyond_floor = count > 1 and zeros >= max(4 * count, 10) and 3 * zeros >= 2 * ones
    return beyond_floor or count >= max(3 * zeros, 3 * ones, 5)


def _argument(dataset: Dataset, profile: Profile, code: int, names: list[str], more: bool) -> str:
    """One code for all the columns, unless that could strike real values."""
    loaded, low, high = dataset.origin.loaded, profile.scan.low, profile.scan.high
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


class Beyond(Reduction):
    """In each column, counts the values beyond a range: each code, and then other negative ones."""

    label = "Checking the new rows"

    def __init__(self, labels: list[str], ranges: pd.DataFrame) -> None:
        self.labels, (self.low, self.high) = labels, ranges.reindex(labels).to_numpy().T

    def start(self) -> State:
        return [np.zeros((len(_SORTED_CODES) + 1, len(self.low)), np.int32)]

    def add(self, state: State, tile: Tile) -> None:
        low, high = self.low[tile.columns], self.high[tile.columns]
        if sparse.issparse(tile.values):
            entries = tile.values.tocoo()
            beyond = (entries.data < low[entries.col]) | (entries.data > high[entries.col])
            values, columns = entries.data[beyond], entries.col[beyond]
        else:
            beyond = (tile.values < low) | (tile.values > high)
            values, columns = tile.values[beyond], beyond.nonzero()[1]
        coded = np.isin(values, _SORTED_CODES)
        rows, wanted = np.where(coded, _SORTED_CODES.searchsorted(values), -1), coded | (values < 0)
        np.add.at(state[0], (rows[wanted], columns[wanted] + tile.columns.start), 1)


def _new_codes(beyond: Beyond, counted: Array, genotypes: bool) -> Iterator[tuple[int, int]]:
    """Each code, with a column where it does not belong. The rules are those of `_is_code`."""
    (*counts, negative), low, high = counted, beyond.low, beyond.high
    span, is_measured = high - low, (low % 1 != 0) | (high % 1 != 0)
    for code, count in zip(_SORTED_CODES.tolist(), counts, strict=True):
        gap = np.maximum(low - code, code - high)
        found = gap > span * np.where(is_measured, 0.5, 2)
        if code < 0:
            found |= (low >= 0) & ((count > 1) | (gap >= span / 2))
            found &= (negative == 0) | (code < -9)
        elif code == 9 and not genotypes:
            found &= is_measured
        yield from ((code, j) for j in np.flatnonzero(found & (count > 0)).tolist())


def report_new_codes(
    in_table: list[tuple[Beyond, Array]],
    loaded: dict[str, Array | None],
    ranges: pd.DataFrame,
    remarks: Remarks,
) -> None:
    """A few new rows cannot show what belongs in a column, so the model's `ranges` do.

    `in_table` has what was counted in the columns that are read in place, if they were checked.
    """
    parts = []
    for name, values in loaded.items():
        if values is not None:
            beyond = Beyond([name], ranges)
            parts.append((beyond, matrix_table(values[:, None]).reduce(beyond)[0]))
    genotypes = bool(((ranges["low"] >= 0) & (ranges["high"] <= 2)).mean() > 0.9)
    flagged: dict[int, dict[str, None]] = defaultdict(dict)
    for beyond, counted in parts + in_table:
        for code, j in _new_codes(beyond, counted, genotypes):
            flagged[code][beyond.labels[j]] = None
    for code, where in flagged.items():
        remarks.add(
            f"The new rows have the value {code} in {listing(where)}, far from the model's own "
            "values, and it looks like a code for a missing value. If so, build the model with "
            f'na_values={_by_column(code, list(where))}, missing="mean".'
        )


def _by_column(code: int, names: list[str]) -> str:
    return str(dict.fromkeys(names, code)) if len(names) <= _MOST_LISTED else f"[{code}]"
