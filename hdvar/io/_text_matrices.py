"""Symmetric matrices in text files, read a piece at a time into room that is known to exist."""

import csv
import gzip
import itertools
import lzma
import math
import re
import zipfile
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from pandas.io.common import get_handle

from hdvar._support import memory
from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.exceptions import DesignWarning, warn
from hdvar.formula.labels import is_number

_DAMAGED = EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, lzma.LZMAError, UnicodeError
_PAIRS_AT_ONCE = 2**18
_ABSENT = {"", "NA", "N/A", "NAN", "-NAN", "NULL"}
_FORMS = "Write it again, as with plink --make-rel or --make-grm-bin, or gcta --make-grm."


def zeros(n: int, file: Path) -> Array:
    memory.require(8 * n**2, f"The {n:,} x {n:,} matrix in {file}", "Write it for fewer samples.")
    return np.zeros((n, n))


@contextmanager
def _opened(file: Path) -> Iterator[TextIO]:
    try:
        # pandas' own opener knows each kind of compression by the suffix.
        with get_handle(file, "r", encoding="utf-8-sig", compression="infer") as opened:
            opened.handle.reconfigure(newline=None)
            yield opened.handle
    except ImportError:
        if file.suffix != ".zst":
            raise
        raise ValueError(
            f"{file} is compressed by Zstandard. Install the package zstandard, or unpack the file "
            f"with plink2 --zst-decompress {file} {file.with_suffix('')}."
        ) from None
    except _DAMAGED as error:
        raise ValueError(
            f"{file} is truncated, or is not text in UTF-8 ({error}). Copy or write it again."
        ) from error


def _lines(file: Path) -> Iterator[str]:
    with _opened(file) as stream:
        yield from (line for line in stream if line.strip(" \t\n,;"))


def _count_lines(file: Path) -> tuple[int, str]:
    """The number of lines that are not blank, and the last. There must be at least one."""
    return deque(enumerate(_lines(file), 1), maxlen=1)[0]


def _require_line_break(last: str, file: Path) -> None:
    """Warn of a cut file: PLINK, GCTA and GEMMA end every line with a line break."""
    is_theirs = {".rel", ".grm", ".cXX", ".sXX"}.intersection(file.suffixes)
    if is_theirs and not last.endswith("\n"):
        warn(
            f"{file} does not end with a line break, so it may be truncated within its last "
            "number. Copy or write it again.",
            DesignWarning,
        )


def lists_pairs(file: Path) -> bool:
    first = next(_lines(file), "").split()
    return len(first) == 4 and first[:2] == ["1", "1"]


def read_pairs(file: Path) -> tuple[Array, int]:
    """The lower triangle, and the most variants that a pair has.

    A line holds a row and a column from 1, the number of variants, and the entry.
    """
    count, last = _count_lines(file)
    n = math.isqrt(2 * count)
    if n * (n + 1) != 2 * count:
        raise ValueError(
            f"{file} has {count:,} lines, which is not one for each pair of its samples. It is "
            f"truncated, or is one part of several. {_FORMS}"
        )
    matrix = zeros(n, file)
    variants = 0.0
    lines = _lines(file)
    for start in range(0, count, _PAIRS_AT_ONCE):
        part = list(itertools.islice(lines, _PAIRS_AT_ONCE))
        try:
            i, j, counts, entries = np.loadtxt(part, ndmin=2).T
        except ValueError as error:
            raise ValueError(
                f"Each line of {file} should have four numbers, and some do not. It may be "
                f"truncated. {_FORMS}"
            ) from error
        if (j > i).any() or (i * (i - 1) / 2 + j - 1 != np.arange(start, start + len(i))).any():
            raise ValueError(f"{file} does not list each pair once, row by row. {_FORMS}")
        matrix[i.astype(int) - 1, j.astype(int) - 1] = entries
        variants = max(variants, counts.max())
    _require_line_break(last, file)
    return matrix, round(variants)


def read_rows(file: Path) -> tuple[Array, pd.Index | None]:
    """A square or a lower triangle, and its ids if the file has them on both sides."""
    start = list(itertools.islice(_lines(file), 2))
    if not start:
        raise ValueError(f"{file} is empty. {_FORMS}")
    # A decimal comma comes with semicolons or tabs.
    separator = next((each for each in ";\t," if each in start[-1].strip()), None)
    ending = separator if separator and start[0].rstrip().endswith(separator) else ""
    first, second = (_fields(line, separator, ending) for line in (start[0], start[-1]))
    count, last = _count_lines(file)
    n = count
    lines = _lines(file)
    header = None
    # R's write.table leaves no room in the header for the rows' ids.
    if len(second) == count > 2 and (
        len(first) == count - 1 or not _is_entry(first[0]) or not first[0]
    ):
        n = count - 1
        header = [label.strip() for label in first[1 - count :]]
        next(lines)
    is_triangle = header is None and len(first) == 1
    if not (is_triangle or header or len(first) == n):
        raise ValueError(
            f"{file} has {count:,} rows, and {len(first):,} fields in the first, so it is not "
            f"square. It may be truncated, or list pairs. {_FORMS}"
        )
    matrix = zeros(n, file)
    ids = []
    for i, line in enumerate(lines):
        fields = _fields(line, separator, ending)
        width = i + 1 if is_triangle else n
        if header:
            ids.append(fields.pop(0).strip())
        if len(fields) != width:
            raise ValueError(
                f"Row {i + 1:,} of {file} has {len(fields):,} numbers, and needs {width:,}. The "
                f"file may be truncated. {_FORMS}"
            )
        matrix[i, :width] = _numbers(fields, i, file)
    _require_line_break(last, file)
    if not header:
        return matrix, None
    if header != ids and list(map(_as_r_name, ids)) != header:
        if sorted(header) != sorted(set(ids)):
            raise ValueError(
                f"The rows and columns of {file} have different ids, such as "
                f"{listing(sorted(set(ids) ^ set(header)) or ids, 2)}. Give both sides the same."
            )
        order = pd.Index(header).get_indexer(ids)
        for row in matrix:
            row[:] = row[order]
    return matrix, pd.Index(ids)


def _as_r_name(label: str) -> str:
    """The name that R's data frames would give to a column of this label."""
    return ("" if label[:1].isalpha() else "X") + re.sub(r"[^\w.]", ".", label)


def _fields(line: str, separator: str | None, ending: str) -> list[str]:
    line = line.strip().removesuffix(ending)
    if '"' in line:
        return next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    return line.split(separator)


def _is_entry(field: str) -> bool:
    return is_number(field.replace(",", ".")) or field.strip().upper() in _ABSENT


def _numbers(fields: list[str], row: int, file: Path) -> Array:
    with suppress(ValueError):
        return np.array(fields, dtype=float)
    if unread := [field for field in fields if not _is_entry(field)]:
        raise ValueError(
            f"{file} is not a table of numbers: row {row + 1:,} holds {listing(unread, 2)}. Give "
            "it ids on both sides or on neither."
        )
    return np.array(
        [np.nan if each.strip().upper() in _ABSENT else each.replace(",", ".") for each in fields],
        dtype=float,
    )
