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

    def __or__(self, other: "Alleles") -> "Alleles":
        table = pd.concat([other.table, self.table])
        return Alleles(table[~table.index.duplicated()], False, other.chosen_here)


def remember_alleles(frame: Any, table: pd.DataFrame, by_frequency: bool = False) -> None:
    rows = len(frame) if by_frequency else None
    attrs.remember(frame, attrs.ALLELES, {"table": attrs.as_lists(table[COLUMNS]), "rows": rows})


def alleles_of(value: Any) -> Alleles | None:
    if containers.kind(value) == "genotypes":
        table = value._bim[COLUMNS]
        return Alleles(table[~table.index.duplicated()], on_disk=True)
    if (found := attrs.recall(value, attrs.ALLELES)) is None:
        return None
    table = attrs.from_lists(found["table"])
    return Alleles(table[~table.index.duplicated()], chosen_here=found["rows"] == len(value))


def match_variants(
    old: Alleles, new: Alleles, wanted: list[str], labels: list[str], places: Array
) -> tuple[Array, Array]:
    """Where each wanted variant stands among the new labels, and whether it needs a flip.

    `places` has those that were found by label, and -1 for the others.
    """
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
    """A variant without an id is labelled by its alleles, so a swap changes its label."""
    if (places >= 0).all():
        return places
    unused = np.setdiff1d(np.arange(len(theirs)), places)
    old, new = (
        table.iloc[rows, 2:].assign(row=rows).query("position > 0").astype({"position": int})
        for table, rows in ((mine, np.flatnonzero(places < 0)), (theirs, unused))
    )
    if old.empty or new.empty:
        return places
    i, j = old.merge(new, on=COLUMNS[2:])[["row_x", "row_y"]].to_numpy().T
    agree = ~_compare(first[i], second[j])[1]
    # Where a position has several variants, those with both alleles known choose first.
    order = np.argsort(((first[i] == UNKNOWN) | (second[j] == UNKNOWN)).sum(1), kind="stable")
    places, taken = places.copy(), set()
    for row, place in zip(*(each[order][agree[order]].tolist() for each in (i, j)), strict=True):
        if places[row] < 0 and place not in taken:
            places[row] = place
            taken.add(place)
    return places
