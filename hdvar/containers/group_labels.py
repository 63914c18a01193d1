"""The one reader of the labels of groups: which are missing, and which may be the same."""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import listing
from hdvar.exceptions import Remarks

# What is left of a missing value once it has been turned into text.
_BLANKS = frozenset(["", "nan", "NaN", "NaT", "<NA>"])
# These may be real labels, as NA is Namibia's.
_PERHAPS_MISSING = frozenset(["NA", "N/A", "n/a", "None", "null", "NULL", "?", "-", "."])
_DECORATION = re.compile(r"[\s\x00-\x1f\u200b-\u200f\ufeff]|[.,;]\s*$")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d.*)?")
_NUMERAL = re.compile(r"[-+]?\d+(?:\.\d*)?")
# A nested group's label joins its parts by colons, and quotes any part that holds one.
_PART = re.compile(r"'([^']*)'|([^:]+)")


def _texts(labels: Any) -> list[str]:
    """The distinct labels that are text."""
    if labels.ndim > 1 or labels.dtype.kind not in "OSUT":
        return []
    with suppress(TypeError, NotImplementedError):  # Lists are refused where they are coded.
        return [each for each in pd.Series(labels).unique().tolist() if isinstance(each, str)]
    return []


def without_blanks(labels: Any) -> Any:
    """A column of labels, with blanks and "nan" made missing."""
    if blanks := [text for text in _texts(labels) if text.strip() in _BLANKS]:
        labels = pd.Series(labels)
        return labels.mask(labels.isin(blanks))
    return labels


def report_doubts(labels: Any, name: str, remarks: Remarks) -> None:
    """Warn of one group that may be two labels, and of one label that may be no group."""
    texts = [text for text in _texts(labels) if text.strip() not in _BLANKS]
    if spellings := respelt(texts):
        remarks.add(
            f"Some labels of {name} differ only in spaces, capitals or the like, and count as "
            f"different groups: see {listing(spellings)}. If they are the same, tidy them with "
            ".str.strip() and .str.lower()."
        )
    if marks := sorted(_PERHAPS_MISSING.intersection(texts)):
        remarks.add(
            f"The rows of {name} that are labelled {listing(marks)} count as one group. If that "
            f"means missing, pass na_values={marks}."
        )


def respelt(texts: list[str]) -> list[str]:
    """The first texts that differ only in spaces, capitals or the like."""
    spellings = defaultdict(list)
    for text in texts:
        spellings[_plain(text)].append(text)
    return next((group for group in spellings.values() if len(group) > 1), [])


def _plain(text: str) -> str:
    plain = _DECORATION.sub("", unicodedata.normalize("NFKC", text))
    # In short codes, such as the genotypes AA and Aa, capitals carry meaning.
    return plain.lower() if len(plain) > 2 else plain


def same_value(label: Any) -> Hashable:
    """A key that is equal for one moment or period, in any type, zone or spelling."""
    return _key(label, loosely=False)


def similar_value(label: Any) -> Hashable:
    """A key like `same_value`'s that passes over spaces, capitals, leading zeros and types."""
    return _key(label, loosely=True)


def _key(label: Any, loosely: bool) -> Hashable:
    if isinstance(label, pd.Period | datetime.time | datetime.timedelta):
        label = str(label)
    is_text = isinstance(label, str)
    if isinstance(label, datetime.date | np.datetime64) or (is_text and _ISO_DATE.fullmatch(label)):
        with suppress(ValueError):
            moment = pd.Timestamp(label)
            # The second of two equal clock times hashes as the first, and so needs UTC.
            return "moment", (moment.tz_convert("UTC") if moment.tz else moment).isoformat()
    if is_text and ":" in label:
        return tuple(_key(quoted or bare, loosely) for quoted, bare in _PART.findall(label))
    if not loosely:
        return label
    text = str(label).strip()
    if _NUMERAL.fullmatch(text):
        whole, _, fraction = text.partition(".")
        return float(text) if fraction.strip("0") else int(whole)
    return _plain(text)
