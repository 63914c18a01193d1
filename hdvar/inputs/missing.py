"""Deciding which rows stay."""

import copy

import numpy as np

from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.exceptions import MissingValueWarning, Remark, Remarks
from hdvar.tables.gaps import MissingCounts, present_error

_TOLERATED_LOSS = 0.1


class RowMask:
    """Gathers the gaps of outcome, predictors and covariates into one mask."""

    def __init__(self, wanted: Array, missing: str) -> None:
        """Rows that are not `wanted` are left out, whatever they hold."""
        self.missing, self.wanted, self.keep = missing, wanted, wanted
        self._counts: dict[str, int] = {}
        self._outcomes: set[str] = set()

    def note(self, label: str, absent: Array, outcome: bool = False) -> None:
        absent = absent & self.wanted
        if np.count_nonzero(absent) and (outcome or self.missing != "mean"):
            self._counts[label] = int(absent.sum())
            self.keep = self.keep & ~absent
            if outcome:
                self._outcomes.add(label)

    def note_table(self, labels: list[str], found: MissingCounts) -> None:
        """`found` covers the wanted rows."""
        if self.missing != "mean":
            self._counts.update({labels[j]: found.counts[j] for j in np.flatnonzero(found.counts)})
            self.keep = self.keep.copy()
            self.keep[self.wanted] &= ~found.incomplete

    @property
    def dropped(self) -> int:
        return len(self.keep) - int(np.count_nonzero(self.keep))

    def require_rows(self) -> None:
        if self._counts and self.missing == "raise":
            raise present_error(list(self._counts))
        if self._counts and not self.keep.any():
            raise ValueError(f"No complete row is left. {self._advice()}")

    def report(self, remarks: Remarks) -> None:
        self.require_rows()
        if loss := self.loss():
            remarks.add(loss.message, loss.category)

    def loss(self) -> Remark | None:
        total = np.count_nonzero(self.wanted)
        lost = total - np.count_nonzero(self.keep)
        if lost <= _TOLERATED_LOSS * total:
            return None
        count = f"{lost:,} of {total:,} rows ({lost / total:.0%})"
        return Remark(
            f"{count} were dropped for missing values. {self._advice()}", MissingValueWarning
        )

    def renamed(self, old: str, new: str) -> "RowMask":
        """For another outcome with the same gaps."""
        if old not in self._counts:
            return self
        twin = copy.copy(self)
        twin._counts = {new if label == old else label: n for label, n in self._counts.items()}
        twin._outcomes = self._outcomes - {old} | {new}
        return twin

    def _advice(self) -> str:
        worst = sorted(self._counts, key=lambda label: -self._counts[label])
        gaps = listing([f"{label!r} ({self._counts[label]:,})" for label in worst], quote=False)
        if self._outcomes.issuperset(worst):
            remedy = 'A row needs its outcome and weight, so missing="mean" cannot keep these.'
        elif self._counts[worst[0]] == self.wanted.sum():
            remedy = (
                "Leave out the empty columns, as with data.dropna(axis=1, how='all'); "
                'missing="mean" fills in the others.'
            )
        else:
            remedy = 'Pass missing="mean" to fill in the predictors, or leave those columns out.'
        return f"Most are missing in {gaps}. {remedy}"
