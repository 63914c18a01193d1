"""Telling categories from text columns that were misread."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar.containers.group_labels import respelt
from hdvar.exceptions import Remarks
from hdvar.formula import misread_numbers
from hdvar.formula.column_types import factorize
from hdvar.formula.labels import quoted
from hdvar.formula.misread_numbers import MisreadColumn

_DATE = re.compile(
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4})(?:[ T]\d\d?:\d\d.*)?"
)
# "none" and "unknown" are left out: as often as not they are real categories.
_MISSING_MARKS = frozenset(
    ["", "?", "-", "--", "---", "–", "—", ".", "..", "...", "*", "na", "n/a", "n.a.", "n.a"]
) | frozenset(["nan", "null", "missing", "#n/a", "#value!", "#div/0!", "#null!", "\\n", "<na>"])
_NEGATIVE_CODE = re.compile(r"-(1|9+)")
_CALL = re.compile(r"[ACGTBH]|[ACGTBDI][/|: ]?[ACGTBDI]|[0-3][/|][0-3]")
_NO_CALL = re.compile(r"([N0.?-])(?:[/|: ]?\1)?|NC|No ?Call")


class TextInspector:
    """Collects what is wrong with the non-numeric columns, to report each kind at once."""

    def __init__(self, has_formula: bool = True) -> None:
        self._has_formula = has_formula
        self._numbers: dict[str, MisreadColumn] = {}
        self._perhaps_categories: list[str] = []
        self._dates: list[str] = []
        self._ids: list[str] = []
        self._calls: list[str] = []
        self._marked: dict[str, list[str]] = {}
        self._respelt: dict[str, list[str]] = {}

    def accepts(self, column: pd.Series, label: str, may_be_categories: bool = True) -> bool:
        codes, levels = factorize(column, label)
        declared = isinstance(column.dtype, pd.CategoricalDtype)
        texts = [str(level) for level in levels]
        marks = [text for text in texts if text.strip().lower() in _MISSING_MARKS]
        no_calls = _no_calls(texts)
        calls = set(texts).difference(marks, no_calls)
        if len(calls) > 1 and all(map(_CALL.fullmatch, calls)):
            self._calls.append(label)
        if not declared and _are_dates(levels):
            self._dates.append(label)
        elif not (declared or no_calls) and (
            misread := MisreadColumn.of(texts, codes, marks, column.index)
        ):
            self._numbers[label] = misread
            if may_be_categories:
                self._perhaps_categories.append(label)
        elif _is_id(len(levels), int(np.sum(codes >= 0)), len(codes)):
            self._ids.append(label)
        else:
            marks += no_calls + [text for text in texts if _NEGATIVE_CODE.fullmatch(text)]
            if marks and not declared:
                self._marked[label] = marks
            if not declared and (spellings := respelt(texts)):
                self._respelt[label] = spellings
            return True
        return False

    @property
    def genotype_advice(self) -> str:
        advice = " For genotypes in text, hdvar.io.dosages(frame) gives counts of an allele."
        return advice * bool(self._calls)

    def refuse_misread_numbers(self) -> None:
        if self._numbers:
            raise ValueError(self._numbers_problem())

    def refuse(self) -> None:
        problems = [self._numbers_problem()] if self._numbers else []
        if self._ids:
            problems.append(self._unusable(self._ids, "nearly one level a row, like an id"))
        if self._dates:
            problems.append(self._unusable(self._dates, "dates or times"))
        if problems:
            raise ValueError("\n".join(problems))

    def warn(self, remarks: Remarks) -> None:
        if self._marked:
            marks = sorted({mark for each in self._marked.values() for mark in each})
            remarks.add(
                f"The value {listing(marks)} counts as a category in "
                f"{counted(len(self._marked), 'column')} ({listing(self._marked)})."
                f"{self.genotype_advice} If it means missing, pass na_values={marks}."
            )
        if self._respelt:
            remarks.add(
                f"Some categories of {listing(self._respelt)} differ only in spaces, "
                f"capitals or the like: see {listing(next(iter(self._respelt.values())))}. "
                "If they are the same, tidy them with .str.strip() and .str.lower()."
            )

    def _as_categories(self, label: str) -> str:
        if self._has_formula:
            return f"write C({quoted(label)})"
        return "convert with pd.get_dummies" if label in self._ids else 'use .astype("category")'

    def _unusable(self, labels: list[str], what: str) -> str:
        removal = " ".join(f"- {quoted(label)}" for label in labels[:10])
        leave = f'Leave out with "{removal}" in the formula' if self._has_formula else "Leave out"
        numbers = ", or convert to numbers" if labels is self._dates else ""
        return (
            f"{listing(labels)} {'has' if len(labels) == 1 else 'have'} {what}. {leave}, or "
            f"{self._as_categories(labels[0])} for a dummy for each value{numbers}."
        )

    def _numbers_problem(self) -> str:
        problem = misread_numbers.describe(self._numbers) + self.genotype_advice
        if not self._perhaps_categories:
            return problem
        categories = self._as_categories(self._perhaps_categories[0])
        return f"{problem} If the values are categories, {categories}."


def _no_calls(texts: list[str]) -> list[str]:
    """NN is a failed call among genotypes, and may be a real category anywhere else."""
    # 0/0 is a failed call among letters, and the reference genotype among digits.
    real = ("0/0", "0|0") if not any(map(str.isupper, texts)) else ()
    failed = [text for text in texts if _NO_CALL.fullmatch(text) and text not in real]
    calls = [text for text in texts if text not in failed]
    return failed if failed and calls and all(map(_CALL.fullmatch, calls)) else []


def _are_dates(levels: list[Any]) -> bool:
    moments = datetime.date | datetime.time | datetime.timedelta | pd.Period | np.datetime64
    dates = sum(isinstance(v, moments) or bool(_DATE.fullmatch(str(v).strip())) for v in levels)
    return 2 * dates > len(levels)


def _is_id(levels: int, present: int, rows: int) -> bool:
    if levels == rows:
        return rows >= 4
    return levels >= 0.8 * present and (levels >= 20 or levels >= max(0.8 * rows, 8))


def text_outcome_error(name: str, values: Any) -> ValueError:
    return ValueError(
        f"The outcome {name!r} must be numeric, but holds text, dates or categories such as "
        f"{listing(values[:2])}. Convert it to numbers; for two classes, compare it with one."
    )
