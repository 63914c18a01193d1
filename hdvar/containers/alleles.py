"""Which allele each column of genotypes counts, and matching two sets of variants by that."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.containers import attrs, containers
from hdvar.exceptions import DesignWarning, warn

COLUMNS = ["allele1", "allele2", "chromosome", "position"]
# As a .bim writes an allele that no sample has.
UNKNOWN = "0"
_SELF_COMPLEMENTARY = ["AT", "TA", "CG", "GC"]


@dataclass(frozen=True)
class Alleles:
    table: pd.DataFrame  # by label, as in a .bim: allele1 is counted, and position 0 is unknown
    on_disk: bool = False  # so that the counts cannot have been recoded
    chosen_here: bool = False  # whether the rarer allele was chosen from these rows alone
    is_stale: bool = False  # whether the frame seems to have been recoded or renamed since

    def __or__(self, other: "Alleles") -> "Alleles":
        table = pd.concat([other.table, self.table])
        return Alleles(
            table[~table.index.duplicated()],
            False,
            other.chosen_here,
            self.is_stale or other.is_stale,
        )


def remember_alleles(frame: Any, table: pd.DataFrame, by_frequency: bool = False) -> None:
    rows = len(frame) if by_frequency else None
    record = {"table": attrs.as_lists(table[COLUMNS]), "rows": rows, "length": len(frame)}
    means = {"label": list(map(str, frame.columns)), "mean": _mean_counts(frame).tolist()}
    attrs.remember(frame, attrs.ALLELES, record | {"means": means})


def _mean_counts(frame: pd.DataFrame) -> Array:
    """Each column's mean, or NaN for one that does not hold numbers from 0 to 2."""
    means = np.full(frame.shape[1], np.nan)
    numeric = np.flatnonzero([dtype.kind in "iuf" for dtype in frame.dtypes])
    for part in np.array_split(numeric, len(numeric) * len(frame) // 2**20 + 1):
        values = frame.iloc[:, part].to_numpy(float, na_value=np.nan)
        is_count = ~(np.abs(values - 1) > 1).any(axis=0) & ~np.isnan(values).all(axis=0)
        means[part[is_count]] = np.nanmean(values[:, is_count], axis=0)
    return means


def _as_it_stands(
    table: pd.DataFrame, record: dict[str, Any], frame: pd.DataFrame
) -> tuple[pd.DataFrame, bool]:
    """The table after any renaming or 2 - x that the means prove, and whether it is in doubt."""
    old = attrs.from_lists(record["means"])["mean"]
    labels = list(map(str, frame.columns))
    new = _mean_counts(frame)
    is_whole = record["length"] == len(frame)
    if is_whole and len(old) == len(new) and np.allclose(old, new, equal_nan=True):
        return table.rename(dict(zip(old.index, labels, strict=True))), False
    if not table.index.isin(labels).any():
        return table, True
    before, after = old[~old.index.duplicated()].reindex(labels).to_numpy() - 1, new - 1
    is_flipped = is_whole & np.isclose(before, -after, atol=1e-6)
    # A mean of 1 cannot tell, so such a column goes with the rest.
    is_even = np.abs(before) < 1e-6
    is_flipped &= ~is_even | is_flipped[~is_even & np.isfinite(before + after)].all()
    if is_flipped.any():
        table = table.copy()
        flipped = table.index.isin(np.array(labels)[is_flipped])
        table.loc[flipped, COLUMNS[:2]] = table.loc[flipped, COLUMNS[1::-1]].to_numpy()
    # In a selection of rows, a common allele that is rare in most columns is the only sign.
    products = np.nan_to_num(before * after)[~is_flipped]
    return table, bool(products.sum() < -2 * np.linalg.norm(products))


def alleles_of(value: Any) -> Alleles | None:
    if containers.kind(value) == "genotypes":
        table = value._bim[COLUMNS]
        return Alleles(table[~table.index.duplicated()], on_disk=True)
    if (record := attrs.recall(value, attrs.ALLELES)) is None:
        return None
    table = attrs.from_lists(record["table"])
    is_stale = False
    if "means" in record and isinstance(value, pd.DataFrame):
        table, is_stale = _as_it_stands(table, record, value)
    return Alleles(table[~table.index.duplicated()], False, record["rows"] == len(value), is_stale)


def match_variants(
    old: Alleles, new: Alleles, wanted: list[str], labels: list[str], places: Array
) -> tuple[Array, Array]:
    """Where each wanted variant stands among the new labels, and whether it needs a flip.

    `places` has those that were found by label, and -1 for the others.
    """
    if old.is_stale or new.is_stale:
        warn(
            f"The {'new' if new.is_stale else 'fitted'} genotypes were recoded or renamed after "
            "they were read, so their record of alleles may be wrong, and so may any flips that "
            "follow from it. Pass them as they were read: predict flips them itself.",
            DesignWarning,
        )
    mine, theirs = old.table.reindex(wanted), new.table.reindex(labels)
    first, second = _pairs(mine), _pairs(theirs)
    places = _by_position(mine, theirs, first, second, places)
    second = np.where(places[:, None] < 0, UNKNOWN, second[places])
    flips, conflicts = _compare(first, second)

    def described(j: Any) -> str:
        return f"{wanted[j]} ({'/'.join(first[j])}, now {'/'.join(second[j])})"

    if conflicts.any():
        raise ValueError(
            f"The new rows have other alleles than the model's in "
            f"{counted(int(conflicts.sum()), 'variant')}: "
            f"{listing(map(described, np.flatnonzero(conflicts)), 3, quote=False)}. If they are "
            "on the other strand, turn them with plink --flip. Otherwise leave them out of the "
            'new rows, and build the model with missing="mean".'
        )
    ambiguous = np.flatnonzero(flips & np.isin(first[:, 0] + first[:, 1], _SELF_COMPLEMENTARY))
    if len(ambiguous):
        warn(
            f"{counted(len(ambiguous), 'A/T or C/G variant')} had to be flipped, as the new rows "
            f"count the other allele: {listing(map(described, ambiguous), 3, quote=False)}. For "
            "these alleles the other strand looks the same, and would need no flip. Check that "
            "both sets are on one strand.",
            DesignWarning,
        )
    return places, flips


def chromosome_codes(names: pd.Series) -> pd.Series:
    """Name chromosomes as PLINK 1.9 does for people: chr1 is 1, and X is 23."""
    plain = names.astype(str).str.upper().str.replace(r"^(CHR)?0*(?=.)", "", regex=True)
    return plain.replace({"X": "23", "Y": "24", "XY": "25", "MT": "26", "M": "26"})


def _pairs(table: pd.DataFrame) -> Array:
    """(variants, 2): the allele that is counted, and the other."""
    columns = (table[name].astype(object).fillna(UNKNOWN).str.upper() for name in COLUMNS[:2])
    pairs = np.column_stack([column.to_numpy(object) for column in columns])
    return np.where(pairs == ".", UNKNOWN, pairs)


def _compare(first: Array, second: Array) -> tuple[Array, Array]:
    """Whether the two count different alleles, and whether they name more than two in all."""
    known = first != UNKNOWN, second != UNKNOWN
    same, crossed = (known[0] & (first == each) for each in (second, second[:, ::-1]))
    conflicts = (known[0].sum(1) + known[1].sum(1) - same.sum(1) - crossed.sum(1)) > 2
    return ~same.any(1) & (crossed | (known[0] & known[1])).any(1), conflicts


def _by_position(
    mine: pd.DataFrame, theirs: pd.DataFrame, first: Array, second: Array, places: Array
) -> Array:
    """Match more variants by position. One with no id is labelled by alleles, which may swap."""
    if (places >= 0).all():
        return places
    unused = np.setdiff1d(np.arange(len(theirs)), places)
    old, new = (
        table.iloc[rows, 2:].assign(row=rows).query("position > 0").astype({"position": int})
        for table, rows in ((mine, np.flatnonzero(places < 0)), (theirs, unused))
    )
    if old.empty or new.empty:
        return places
    old, new = (k.assign(chromosome=chromosome_codes(k["chromosome"])) for k in (old, new))
    i, j = old.merge(new, on=COLUMNS[2:])[["row_x", "row_y"]].to_numpy().T
    agree = ~_compare(first[i], second[j])[1]
    # Where a position has several variants, those with both alleles known choose first.
    order = np.argsort(((first[i] == UNKNOWN) | (second[j] == UNKNOWN)).sum(1), kind="stable")
    places = places.copy()
    taken = set()
    for row, place in zip(*(each[order][agree[order]].tolist() for each in (i, j)), strict=True):
        if places[row] < 0 and place not in taken:
            places[row] = place
            taken.add(place)
    return places
