"""Comparing the labels that two containers give their rows."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.exceptions import DesignWarning, warn


@dataclass(frozen=True)
class RowLabels:
    name: str  # of the container, as the user would write it
    index: pd.Index
    getter: str = ".index"
    by_loc: bool = True
    to_pandas: str = ""  # the call that must come before either
    pandas: bool = True  # False for what only has an index like pandas'
    square: bool = False  # a kernel, whose columns go with its rows
    families: pd.DataFrame | None = None  # each row's fid and iid, if it comes from a file
    columns: pd.Index | None = None  # of a frame, whose ids may still be among them

    @property
    def spelt(self) -> str:
        return self.name + self.to_pandas + self.getter

    def selecting(self, labels: str) -> str:
        labels = f"{labels}, {labels}" if self.square else labels
        return f"{self.name} = {self.name}{self.to_pandas}{'.loc' if self.by_loc else ''}[{labels}]"

    @property
    def is_pandas(self) -> bool:
        return self.pandas and self.getter == ".index" and not (self.to_pandas or self.square)

    @property
    def indexing(self) -> str | None:
        """The call that makes its columns of PLINK's ids the index."""
        labels = [] if self.columns is None else self.columns[:2].tolist()
        ids = [label for label in labels if str(label).upper().lstrip("#") in ("FID", "IID")]
        return f"{self.name} = {self.name}.set_index({ids})" if ids else None


def is_default(index: pd.Index) -> bool:
    """Whether an index only counts the rows."""
    counts = index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    return counts and index.name is None


def _has_swapped_levels(a: pd.Index, b: pd.Index) -> bool:
    return a.nlevels > 1 and a.names != b.names and set(a.names) == set(b.names) - {None}


def _equal(a: pd.Index, b: pd.Index) -> bool:
    if _has_swapped_levels(a, b):
        return False
    # Older pandas tells equal labels apart by their dtype.
    return bool(a.equals(b) or a.to_flat_index().astype(object).equals(b.astype(object)))


def comparable(a: RowLabels, b: RowLabels) -> tuple[pd.Index, pd.Index]:
    """Both indexes in one form. Numbers match their text, and (FID, IID) a file's samples."""
    first, second = a.index, b.index
    if first.nlevels > second.nlevels:
        return comparable(b, a)[::-1]
    if _has_swapped_levels(first, second):
        second = second.reorder_levels(first.names)
    if first.nlevels == 1 and (second.nlevels == 2 or a.families is not None):
        first, second = _samples(a, b)
    if first.nlevels != second.nlevels:
        return first.to_flat_index(), second.to_flat_index()
    levels = [
        _in_one_type(first.get_level_values(k), second.get_level_values(k))
        for k in range(first.nlevels)
    ]
    if len(levels) == 1:
        return levels[0]
    first, second = map(pd.MultiIndex.from_arrays, zip(*levels, strict=True))
    return first, second


def _samples(flat: RowLabels, other: RowLabels) -> tuple[pd.Index, pd.Index]:
    """Both sets of samples in one form. A file labels them by IID, or else as FID_IID."""
    mine, theirs = (
        each.index if each.families is None else pd.MultiIndex.from_frame(each.families)
        for each in (flat, other)
    )
    if theirs.nlevels != 2:
        return flat.index, theirs
    fid, iid = (_as_text(theirs.get_level_values(k)) for k in (0, 1))
    if mine.nlevels == 2:
        if _names_families(mine) and _names_families(theirs):
            return mine, theirs
    elif (joined := fid + "_" + iid).isin(_as_text(mine)).any():
        return mine, joined
    if all(each.get_level_values(-1).nunique() == len(each.unique()) for each in (mine, theirs)):
        return mine.get_level_values(-1), theirs.get_level_values(1)
    return mine, theirs


def _names_families(pairs: pd.Index) -> bool:
    """Whether the FIDs are real. Without families, programs write 0 or repeat the IID."""
    fid, iid = (_as_text(pairs.get_level_values(k)) for k in (0, 1))
    return not ((fid == "0").all() or (fid == iid).all())


def _in_one_type(a: pd.Index, b: pd.Index) -> tuple[pd.Index, pd.Index]:
    a, b = (pd.Index(each.to_numpy()) if each.dtype == "category" else each for each in (a, b))
    kinds = a.inferred_type, b.inferred_type
    is_number = [kind in ("integer", "floating", "mixed-integer") for kind in kinds]
    if (kinds[0] == kinds[1] != "mixed-integer") or {a.dtype.kind, b.dtype.kind} <= set("iu"):
        return a, b
    a, b = _as_text(a), _as_text(b)
    if any(is_number):
        # read_csv makes 7 of 007.
        bare = [each.str.replace(r"^0+(?=\d+$)", "", regex=True) for each in (a, b)]
        if [each.nunique() for each in bare] == [a.nunique(), b.nunique()]:
            a, b = bare
    return a, b


def _as_text(index: pd.Index) -> pd.Index:
    def text(label: Any) -> str:
        with suppress(UnicodeError):
            label = label.decode() if isinstance(label, bytes) else label
        return str(int(label) if isinstance(label, float) and label.is_integer() else label)

    labels = index.astype(str) if index.dtype.kind in "mM" else index
    return pd.Index(list(map(text, labels.tolist())), dtype=object)


def positions_in(other: RowLabels, reference: RowLabels) -> Array:
    """For each row of the reference, where `other` has its label, or else -1.

    Only the reference may repeat a label, as it does with several records of an individual.
    """
    if _equal(other.index, reference.index):
        return np.arange(len(other.index))
    mine, theirs = comparable(other, reference)
    if _equal(mine, theirs):
        return np.arange(len(mine))
    for numbered, ids in ((other, reference), (reference, other)):
        if _only_counts(numbered.index, ids.index):
            remedy = numbered.indexing and f"Write {numbered.indexing}."
            raise ValueError(
                f"The rows of {numbered.name} are numbered from 0, which does not say which rows "
                f"of {ids.name} they belong to. "
                + (remedy or "Index both by the same ids, with set_index or index_col=.")
            )
    named = np.flatnonzero(~other.index.to_frame().isna().any(axis=1))
    if (repeated := mine[named].duplicated()).any():
        raise ValueError(
            f"The index of {other.name} repeats {listing(other.index[named][repeated].unique(), 2)}"
            f", so it is not known which of those rows goes with {reference.name}. Keep one row "
            "for each label."
        )
    return np.append(named, -1)[mine[named].get_indexer(theirs)]


def _only_counts(index: pd.Index, other: pd.Index) -> bool:
    """Whether it holds row numbers, beside something other than a selection of them."""
    if index.dtype.kind not in "iu" or index.name is not None or not len(index):
        return False
    if other.dtype.kind in "iu" and other.name is None:
        is_selection = not is_default(other) and other.isin(index).all()
        return is_default(index) and not is_selection
    # What dropna leaves of the row numbers.
    return is_default(index) or (index.min() == 0 and "0" not in _as_text(other.to_flat_index()))


def require_same_rows(containers: list[RowLabels], can_join: bool = False) -> pd.Index | None:
    """Check the others against the first, and return the labels that they share."""
    if not containers:
        return None
    first, *others = containers
    for other in others:
        if problem := mismatch(other, first, can_join):
            if not _worth_only_a_warning(other, first):
                raise ValueError(problem)
            warn(f"{problem} Until then, rows are matched by position.", DesignWarning)
    return max((each.index for each in containers), key=lambda index: index.nlevels)


def _worth_only_a_warning(a: RowLabels, b: RowLabels) -> bool:
    """Whether only row numbers disagree, and with another library's ids than pandas'."""
    numbered = is_default(a.index) or is_default(b.index)
    flat = a.index.to_flat_index(), b.index.to_flat_index()
    comparable = (a.is_pandas and b.is_pandas) or flat[0].isin(flat[1]).any()
    return numbered and not comparable and len(a.index) == len(b.index)


def mismatch(other: RowLabels, reference: RowLabels, can_join: bool = False) -> str | None:
    """Say how the labels differ, and what mends that. `can_join` is whether join= would."""
    if _equal(other.index, reference.index):
        return None
    mine, theirs = comparable(other, reference)
    if _equal(mine, theirs):
        return None
    start = f"The indexes of {other.name} and {reference.name} differ"
    mend = other.selecting(reference.spelt)
    if mine.has_duplicates:
        return (
            f"{start}, and labels such as {listing(other.index[mine.duplicated()].unique(), 2)} "
            "are repeated, so they cannot say which rows belong together. Take both from one "
            f"frame, or index each by a unique id and then write {mend}."
        )
    present = theirs.isin(mine)
    numbered = _only_counts(other.index, reference.index) or _only_counts(
        reference.index, other.index
    )
    as_given = reference.index.to_flat_index().isin(other.index.to_flat_index())
    if not present.any() or (numbered and not as_given.any()):
        indexing = next(filter(None, (other.indexing, reference.indexing)), None)
        remedy = (
            f"Write {indexing}."
            if indexing
            else f"Index both by the same ids, with set_index or index_col=, and then write {mend}."
        )
        examples = f"{other.index[:1].tolist()} against {reference.index[:1].tolist()}"
        return f"{start}, with no label in common ({examples}). {remedy}"

    if present.all():
        how = "are in another order" if len(mine) == len(theirs) else "include others"
        cause = f"the rows of {other.name} {how}"
        joining = "to match them by label"
    else:
        lacking = reference.index[~present]
        cause = (
            f"{other.name} lacks {counted(len(lacking), 'label')}, such as {listing(lacking[:2])}"
        )
        joining = "to keep the rows that all have"
        mend = (
            f"both = {reference.spelt}.intersection({other.spelt}); "
            f"{other.selecting('both')}; {reference.selecting('both')}"
        )
    if (as_given == present).all() and not _has_swapped_levels(other.index, reference.index):
        by_hand = f"write {mend}"
    elif (
        mine.nlevels == 1 and (reference.index.map(str).isin(other.index.map(str)) == present).all()
    ):
        by_hand = f"convert both to text with .astype(str), and then write {mend}"
    else:
        by_hand = "index both by the same ids, in one order"
    if can_join and not numbered:
        return f'{start}: {cause}. Build the model with join="inner" {joining}, or {by_hand}.'
    return f"{start}: {cause}. {by_hand[0].upper()}{by_hand[1:]}."
