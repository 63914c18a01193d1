"""Checking that containers which label their rows label them alike."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar.exceptions import DesignWarning, warn


@dataclass(frozen=True)
class RowLabels:
    name: str  # of the container, as the user would write it
    index: pd.Index
    getter: str = ".index"
    by_loc: bool = True
    lazy: bool = False
    pandas: bool = True  # False for what only has an index like pandas'
    square: bool = False  # a kernel, whose columns go with its rows

    @property
    def spelt(self) -> str:
        return self.name + self.getter + (".compute()" if self.lazy else "")

    def selecting(self, labels: str) -> str:
        labels = f"{labels}, {labels}" if self.square else labels
        computed = f"{self.name}.compute()" if self.lazy else self.name
        return f"{self.name} = {computed}{'.loc' if self.by_loc else ''}[{labels}]"

    @property
    def is_pandas(self) -> bool:
        return self.pandas and self.getter == ".index" and not (self.lazy or self.square)


def is_default(index: pd.Index) -> bool:
    """Whether it only counts the rows."""
    counts = index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    return counts and index.name is None


def require_same_rows(containers: list[RowLabels]) -> pd.Index | None:
    """Check the others against the first, and return the labels that they share."""
    if not containers:
        return None
    first, *others = containers
    for other in others:
        if problem := mismatch(other, first):
            if not _worth_only_a_warning(other, first):
                raise ValueError(problem)
            warn(f"{problem} Until then, rows are matched by position.", DesignWarning)
    return first.index


def _worth_only_a_warning(a: RowLabels, b: RowLabels) -> bool:
    """Row numbers say nothing against another library's ids. pandas' own must agree."""
    numbered = is_default(a.index) or is_default(b.index)
    comparable = (a.is_pandas and b.is_pandas) or a.index.isin(b.index).any()
    return numbered and not comparable and len(a.index) == len(b.index)


def mismatch(other: RowLabels, reference: RowLabels) -> str | None:
    """Say how the labels differ, and which .loc mends that."""
    mine, theirs = other.index, reference.index
    # Older pandas tells equal labels apart by their dtype.
    if mine.equals(theirs) or mine.to_flat_index().astype(object).equals(theirs.astype(object)):
        return None
    flat = mine.nlevels == theirs.nlevels == 1
    as_text = flat and mine.dtype != theirs.dtype and not mine.isin(theirs).any()
    if as_text and mine.astype(str).equals(theirs.astype(str)):
        return None
    start = f"The indexes of {other.name} and {reference.name} differ"
    mend = other.selecting(reference.spelt)
    if mine.has_duplicates:
        return (
            f"{start}, and labels such as {listing(mine[mine.duplicated()].unique(), 2)} are "
            "repeated, so they cannot say which rows belong together. Take both from one "
            f"frame, or index each by a unique id and then write {mend}."
        )
    present = theirs.isin(mine) if mine.nlevels == theirs.nlevels else np.zeros(len(theirs), bool)
    if present.all():
        how = "are in another order" if len(mine) == len(theirs) else "include others"
        return f"{start}: the rows of {other.name} {how}. Write {mend}."
    if present.any():
        return (
            f"{start}: {other.name} lacks {counted(int((~present).sum()), 'label')}, such as "
            f"{listing(theirs[~present][:2])}. To keep the rows that both have, write "
            f"both = {reference.spelt}.intersection({other.spelt}); "
            f"{other.selecting('both')}; {reference.selecting('both')}."
        )
    examples = f"{mine[:1].tolist()} against {theirs[:1].tolist()}"
    if as_text and mine.astype(str).isin(theirs.astype(str)).any():
        remedy = "Convert both to text with .astype(str)"
    else:
        remedy = "Index both by the same ids, with set_index or index_col="
    return f"{start}, with no label in common ({examples}). {remedy}, and then write {mend}."
