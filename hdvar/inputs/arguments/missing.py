"""Deciding which rows stay."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdvar._support import validation
from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.exceptions import MissingValueWarning, Remark, Remarks
from hdvar.formula.parser import Formula
from hdvar.tables.gaps import MissingCounts, present_error

TOLERATED_LOSS = 0.1


@dataclass(frozen=True)
class Missing:
    """The `missing` argument: "raise", "drop" or "mean", for each part of the data."""

    outcome: str  # with its weights and offsets; never "mean"
    predictors: str
    covariates: str  # with the groups of random intercepts

    @classmethod
    def of(cls, value: Any, default: str) -> "Missing":
        if not isinstance(value, Mapping):
            policy = _policy(value, "missing")
            return cls("raise" if policy == "raise" else "drop", policy, policy)
        keys = ("predictors", "covariates", "outcome")
        given = {
            validation.one_of(key, "A key of missing", keys): _policy(each, f"missing[{key!r}]")
            for key, each in value.items()
        }
        if given.get("outcome") == "mean":
            raise ValueError('An outcome cannot be filled in. Give it "drop" or "raise".')
        parts = [given.get(key, default) for key in keys[:2]]
        return cls(given.get("outcome", "raise" if set(parts) == {"raise"} else "drop"), *parts)

    def of_factor(self, formula: Formula, factor: int) -> str:
        if factor in formula.response:
            return self.outcome
        return self.covariates if factor in formula.nuisance else self.predictors


def _policy(value: Any, name: str) -> str:
    policy = validation.one_of(value, name, ("drop", "raise", "mean", "none"))
    return "raise" if policy == "none" else policy


class RowMask:
    """Gathers the gaps of outcome, predictors and covariates into one mask."""

    def __init__(self, wanted: Array) -> None:
        """Rows that are not `wanted` are left out, whatever they hold."""
        self.wanted = wanted
        self.keep = wanted
        self._counts: dict[str, int] = {}
        self._outcomes: set[str] = set()
        self._refused: dict[str, None] = {}

    def note(self, label: str, absent: Array, policy: str, outcome: bool = False) -> None:
        absent = absent & self.wanted
        if np.count_nonzero(absent) and policy != "mean":
            self._count({label: int(absent.sum())}, policy)
            self.keep = self.keep & ~absent
            if outcome:
                self._outcomes.add(label)

    def note_table(self, labels: list[str], missing: MissingCounts, policy: str) -> None:
        """Note a table's gaps, which were counted in the wanted rows."""
        if policy != "mean":
            self._count(
                {labels[j]: missing.counts[j] for j in np.flatnonzero(missing.counts)}, policy
            )
            self.keep = self.keep.copy()
            self.keep[self.wanted] &= ~missing.incomplete

    def _count(self, counts: dict[str, int], policy: str) -> None:
        self._counts |= counts
        if policy == "raise":
            self._refused |= dict.fromkeys(counts)

    @property
    def refused(self) -> list[str]:
        """The labels of what has gaps, where those are not allowed."""
        return list(self._refused)

    @property
    def dropped(self) -> int:
        return len(self.keep) - int(np.count_nonzero(self.keep))

    def require_rows(self) -> None:
        if self._refused:
            raise present_error(self.refused)
        if self._counts and not self.keep.any():
            raise ValueError(f"No complete row is left. {self._advice()}")

    def report(self, remarks: Remarks) -> None:
        self.require_rows()
        if loss := self.loss():
            remarks.add(loss.message, loss.category)

    def loss(self) -> Remark | None:
        total = np.count_nonzero(self.wanted)
        lost = total - np.count_nonzero(self.keep)
        if lost <= TOLERATED_LOSS * total:
            return None
        count = f"{lost:,} of {total:,} rows ({lost / total:.0%})"
        return Remark(
            f"{count} were dropped for missing values. {self._advice()}", MissingValueWarning
        )

    def renamed(self, old: str, new: str) -> "RowMask":
        """The mask of another outcome that has the same gaps."""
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
