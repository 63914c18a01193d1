"""Telling numbers from categories, and both from columns that were misread."""

import datetime
import re
import unicodedata
from collections import defaultdict
from decimal import Decimal
from numbers import Complex, Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.typing import Array
from hdvar.exceptions import Remarks
from hdvar.formula.labels import quoted

_DIGITS = r"[-+−–(]?\s*[$€£¥]?\s*[.,]?\d[\d.,'’\s]*(?:[eEdD][-+]?\d+)?"
_NUMBER = re.compile(rf"['=\"]*[<>≤≥~]?=?\s*(?:{_DIGITS}|[-+]?inf)\s*[-%$€£)*\"]?", re.I)
_QUANTITY = re.compile(rf"{_DIGITS}\s*([^\d\s]+)")
_DATE = re.compile(
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4})(?:[ T]\d\d?:\d\d.*)?"
)
_DECORATION = re.compile(r"[\s\x00-\x1f\u200b-\u200f\ufeff]|[.,;]\s*$")
# "none" and "unknown" are left out: as often as not they are real categories.
_MISSING_MARKS = frozenset(
    ["", "?", "-", "--", "---", "–", "—", ".", "..", "...", "*", "na", "n/a", "n.a.", "n.a"]
) | frozenset(["nan", "null", "missing", "#n/a", "#value!", "#div/0!", "#null!", "\\n", "<na>"])


def are_numeric(dtypes: Any) -> Array:
    """For each dtype, whether its column can go straight to NumPy."""
    return np.array([dtype.kind in "biuf" for dtype in dtypes], dtype=bool)


def as_numbers(column: pd.Series, label: str) -> Array | None:
    """Return float64 values with NaN for missing ones, or None if these are not numbers."""
    kind = column.dtype.kind
    if kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    if kind == "c":
        raise complex_error(label)
    if isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype) or kind != "O":
        return None
    values = column.to_numpy(dtype=object)
    present = ~pd.isna(values)
    types = set(map(type, values[present]))
    if not all(issubclass(each, Complex | Decimal | np.bool_) for each in types):
        return None
    if not all(issubclass(each, Real | Decimal | np.bool_) for each in types):
        raise complex_error(label)
    numbers = np.full(len(values), np.nan)
    try:
        numbers[present] = values[present]
    except OverflowError:
        raise ValueError(f"{label!r} holds numbers too large for floats. Rescale it.") from None
    return numbers


def complex_error(label: str) -> TypeError:
    return TypeError(
        f"{label!r} holds complex values, and the model is for real ones. Use the real "
        "and imaginary parts, or the modulus, as columns."
    )


def factorize(column: pd.Series, label: str) -> tuple[Array, list[Any]]:
    try:
        codes, levels = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise TypeError(
            f"{label!r} holds lists or other containers, which are neither numbers nor "
            "categories. Expand it into columns, or leave it out."
        ) from error
    return codes, levels.tolist()


class TextInspector:
    """Collects what is wrong with the non-numeric columns, to report each kind at once."""

    def __init__(self) -> None:
        self._numbers: dict[str, str] = {}  # with a value that shows the trouble
        self._marks: set[str] = set()
        self._dates: list[str] = []
        self._ids: list[str] = []
        self._marked: dict[str, str] = {}
        self._respelt: dict[str, list[str]] = {}

    def accepts(self, column: pd.Series, label: str) -> bool:
        codes, levels = factorize(column, label)
        counts = np.bincount(codes[codes >= 0], minlength=len(levels))
        declared = isinstance(column.dtype, pd.CategoricalDtype)
        texts = [str(level) for level in levels]
        marks = [text for text in texts if text.strip().lower() in _MISSING_MARKS]
        if not declared and _are_dates(levels):
            self._dates.append(label)
        elif not declared and (example := _number_example(texts, counts, marks)) is not None:
            self._numbers[label] = example
            self._marks.update(marks)
        elif _is_id(len(levels), int(counts.sum()), len(codes)):
            self._ids.append(label)
        else:
            if marks and not declared:
                self._marked[label] = marks[0]
            if not declared and (spellings := _respelt(texts)):
                self._respelt[label] = spellings
            return True
        return False

    def refuse_misread_numbers(self) -> None:
        if self._numbers:
            raise ValueError(self._numbers_problem())

    def refuse(self) -> None:
        problems = [self._numbers_problem()] if self._numbers else []
        for labels, what, instead in (
            (self._ids, "nearly one level a row, like an id", "to keep a dummy for each level"),
            (self._dates, "dates or times", "for a dummy for each, or convert to numbers"),
        ):
            if labels:
                removal = " ".join(f"- {quoted(label)}" for label in labels[:10])
                problems.append(
                    f"{listing(labels)} {'has' if len(labels) == 1 else 'have'} {what}. Leave "
                    f'out with "{removal}" in the formula, or write C({quoted(labels[0])}) '
                    f"{instead}."
                )
        if problems:
            raise ValueError("\n".join(problems))

    def report(self, remarks: Remarks) -> None:
        self.refuse()
        if self._marked:
            remarks.add(
                f"The value {listing(sorted(set(self._marked.values())))} counts as a category "
                f"in {counted(len(self._marked), 'column')} ({listing(self._marked)}). If it "
                f"means missing, read the data with na_values={sorted(set(self._marked.values()))}."
            )
        if self._respelt:
            remarks.add(
                f"Some categories of {listing(self._respelt)} differ only in spaces, "
                f"capitals or the like: see {listing(next(iter(self._respelt.values())))}. "
                "If they are the same, tidy them with .str.strip() and .str.lower()."
            )

    def _numbers_problem(self) -> str:
        label, example = next(iter(self._numbers.items()))
        marks = sorted(self._marks) or (["?"] if _NUMBER.fullmatch(example) else [example])
        return (
            f"Text that is mostly numbers in {counted(len(self._numbers), 'column')}: "
            f"{listing(self._numbers)}. For example, {label!r} holds {example[:40]!r}. Read the "
            f"file with na_values={marks} for marks of missing values, decimal=',' for decimal "
            "commas or thousands=',' for separators; or remove stray rows and symbols, and "
            f"convert with pd.to_numeric. If the values are categories, write C({quoted(label)})."
        )


def _are_dates(levels: list[Any]) -> bool:
    moments = datetime.date | datetime.time | datetime.timedelta | pd.Period | np.datetime64
    dates = sum(isinstance(v, moments) or bool(_DATE.fullmatch(str(v).strip())) for v in levels)
    return 2 * dates > len(levels)


def _number_example(texts: list[str], counts: Array, marks: list[str]) -> str | None:
    """If most values are numbers, return one that kept the column from being numeric."""
    numeric = np.array([bool(_NUMBER.fullmatch(text.strip())) for text in texts], dtype=bool)
    words = ~numeric & np.array([text not in marks for text in texts], dtype=bool)
    if numeric.sum() > words.sum() or counts[numeric].sum() > counts[words].sum():
        unreadable = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").isna()
        return texts[int(np.argmax(2 * ~numeric + unreadable.to_numpy()))]
    if len(texts) > 10:
        units = [match[1] for text in texts if (match := _QUANTITY.fullmatch(text.strip()))]
        if len(units) > 0.8 * len(texts) and len(set(units)) == 1:
            return texts[0]
    return None


def _is_id(levels: int, present: int, rows: int) -> bool:
    if levels == rows:
        return rows >= 4
    return levels >= 0.8 * present and (levels >= 20 or levels >= max(0.8 * rows, 8))


def _respelt(texts: list[str]) -> list[str]:
    spellings = defaultdict(list)
    for text in texts:
        plain = _DECORATION.sub("", unicodedata.normalize("NFKC", text))
        # In short codes, such as the genotypes AA and Aa, capitals carry meaning.
        spellings[plain.lower() if len(plain) > 2 else plain].append(text)
    return next((group for group in spellings.values() if len(group) > 1), [])


def refuse_text_outcome(column: pd.Series, label: str) -> NoReturn:
    inspector = TextInspector()
    inspector.accepts(column, label)
    inspector.refuse_misread_numbers()
    raise text_outcome_error(label, column.dropna().unique())


def text_outcome_error(name: str, values: Any) -> ValueError:
    return ValueError(
        f"The outcome {name!r} must be numeric, but holds text, dates or categories such as "
        f"{listing(values[:2])}. Convert it to numbers; for two classes, compare it with one."
    )
