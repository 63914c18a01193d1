"""Text that is mostly numbers: what kept it from being numeric, and what mends that."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.formula.labels import is_number

_MINUS_SIGNS = "−–—‐‑﹣－"
_DIGITS = rf"[-+{_MINUS_SIGNS}(]?\s*[$€£¥]?\s*[.,]?\d[\d.,'’\s]*(?:[eEdD][-+{_MINUS_SIGNS}]?\d+)?"
_NUMBER = re.compile(rf"['=\"]*[<>≤≥~]?=?\s*(?:{_DIGITS}|[-+]?inf)\s*[-%$€£)*\"]?", re.I)
_QUANTITY = re.compile(rf"{_DIGITS}\s*([^\d\s]+)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([,.'’\s])\d{3}(?:\1\d{3})*(?:[.,]\d+)?")
_MOST_LISTED = 6


@dataclass(frozen=True)
class MisreadColumn:
    marks: list[str]  # of missing values
    words: list[str]
    decorated: list[str]  # numbers that Python cannot read
    example: str
    stray_row: int | None  # the position of the only row that holds a word
    index: pd.Index

    @classmethod
    def of(
        cls, texts: list[str], codes: Array, marks: list[str], index: pd.Index
    ) -> "MisreadColumn | None":
        """`codes` gives each row's place in `texts`. None unless most values are numbers."""
        counts = np.bincount(codes[codes >= 0], minlength=len(texts))
        numeric = np.array([bool(_NUMBER.fullmatch(text.strip())) for text in texts], dtype=bool)
        words = ~numeric & np.array([text not in marks for text in texts], dtype=bool)
        if not (numeric.sum() > words.sum() or counts[numeric].sum() > counts[words].sum()):
            units = [match[1] for text in texts if (match := _QUANTITY.fullmatch(text.strip()))]
            if len(texts) > 10 and len(units) > 0.8 * len(texts) and len(set(units)) == 1:
                return cls(marks, [], texts, texts[0], None, index)
            return None
        odd = [t for t, ok in zip(texts, numeric, strict=True) if ok and not is_number(t)]
        strange = [texts[j] for j in np.flatnonzero(words)]
        rows = np.flatnonzero(np.isin(codes, np.flatnonzero(words)))
        example = [*strange, *marks, *odd, *texts][0]
        return cls(marks, strange, odd, example, int(rows[0]) if len(rows) == 1 else None, index)


def describe(columns: dict[str, MisreadColumn]) -> str:
    label, first = next(iter(columns.items()))
    remedies = [
        *_for_words(columns),
        *_for_decorations([text for column in columns.values() for text in column.decorated]),
    ]
    remedies = remedies or ["They are numbers held as text: convert them with .astype(float)."]
    return (
        f"Text that is mostly numbers in {counted(len(columns), 'column')}: {listing(columns)}. "
        f"For example, {label!r} holds {first.example[:40]!r}. {' '.join(remedies)}"
    )


def _for_words(columns: dict[str, MisreadColumn]) -> list[str]:
    marks = {mark for column in columns.values() for mark in column.marks}
    words = {word for column in columns.values() for word in column.words}
    rows = {column.stray_row for column in columns.values() if column.words}
    remedies = []
    if len(rows) == 1 and (row := rows.pop()) is not None and (len(words) > 1 or row == 0):
        remedies.append(_for_stray_row(row, columns))
    elif len(words) > _MOST_LISTED:
        remedies.append(
            f"Correct or remove entries such as {listing(sorted(words))}. To make them all "
            'missing, convert with pd.to_numeric(column, errors="coerce").'
        )
    else:
        marks |= words
    if marks:
        remedies.append(f"If such text means missing, pass na_values={sorted(marks)}.")
    return remedies


def _for_stray_row(row: int, columns: dict[str, MisreadColumn]) -> str:
    name = next(iter(columns.values())).index[row : row + 1].tolist()[0]
    if row == 0 and isinstance(name, str) and all(map(str.isdigit, columns)):
        return (
            f"The row {name!r} holds names, as after transposing a table. Make them the index "
            f"first: table.set_index({name!r}).T."
        )
    if row == 0 and all(map(str.isdigit, columns)):
        return "The first row holds names, so a header was read as data. Read it with header=0."
    return (
        f"All the text is in row {name!r}. Leave out stray rows, such as units or a repeated "
        f"header: read the file with skiprows=[{row + 1}]."
    )


def _for_decorations(texts: list[str]) -> list[str]:
    remedies = []
    texts = [text.strip() for text in texts]
    signs = sorted({sign for text in texts for sign in _MINUS_SIGNS if sign in text})
    if signs:
        pattern = signs[0] if len(signs) == 1 else f"[{''.join(signs)}]"
        remedies.append(
            f"The minus sign is the typographic {signs[0]!r} (U+{ord(signs[0]):04X}). Convert "
            f"with .replace({pattern!r}, '-', regex=True).astype(float)."
        )
        texts = [re.sub(f"[{_MINUS_SIGNS}]", "-", text) for text in texts]
        texts = [text for text in texts if not is_number(text)]
    separated = [text for text in texts if is_number(re.sub(r"[,.'’\s]", "", text))]
    if separated:
        remedies.append(_for_separators(separated))
    if len(separated) < len(texts):
        example = next(text for text in texts if text not in separated)
        remedies.append(
            f"Remove the symbols or units from values such as {example[:40]!r}, with "
            ".str.replace, and convert with .astype(float)."
        )
    return remedies


def _for_separators(texts: list[str]) -> str:
    grouped = [match[1] for text in texts if (match := _THOUSANDS.fullmatch(text))]
    others = sorted(set(grouped) - {","})
    if others:
        decimal = ", decimal=','" if any("," in text for text in texts) else ""
        return f"Read the file with thousands={others[0]!r}{decimal}."
    if len(grouped) < len(texts):
        return "Read the file with decimal=',' for its decimal commas."
    if any("." in text or text.count(",") > 1 for text in texts):
        return "Read the file with thousands=','."
    return "Read the file with thousands=',' or with decimal=',', whichever its commas are."
