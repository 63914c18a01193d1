"""Relationship matrices as GCTA, PLINK and GEMMA write them."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import memory
from hdvar._support.numerics import Array
from hdvar.containers import attrs
from hdvar.exceptions import DesignWarning, warn
from hdvar.io import _text_matrices
from hdvar.io._text_tables import read_ids

_SUFFIXES = (
    ".grm.bin .rel .rel.gz .cXX.txt .sXX.txt .rel.bin .grm.gz .grm .rel.zst .grm.zst".split()
)
_COUNTS_AT_ONCE = 2**20


def read_grm(path: Any) -> pd.DataFrame:
    """Read a relationship matrix, for :meth:`hdvar.HighDimOLS.from_kernel`.

    Parameters
    ----------
    path : path
        A file, or a prefix that finds one of the first three kinds:

        - ``.grm.bin``, ``.grm.gz`` or ``.grm``, from GCTA or PLINK
        - ``.rel``, ``.rel.gz`` or ``.rel.bin``, from PLINK, as a square or a triangle
        - ``.cXX.txt`` or ``.sXX.txt``, from GEMMA
        - any other square table of numbers, such as a CSV file with ids on both sides

    Returns
    -------
    DataFrame
        Square, and labelled from the ``.id`` file as :func:`read_plink` labels samples. GEMMA
        writes no ids: its rows are numbered, and are in the order of its input. Where the files
        give the number of variants, the frame remembers it as the default for ``n_predictors``.
    """
    file = _find(os.path.expanduser(os.fspath(path)))
    stem = re.sub(r"\.(bin|gz|zst)$", "", str(file))
    id_file = Path(stem + ".id")
    is_list = stem.endswith(".grm")
    ids = read_ids(id_file) if id_file.is_file() else None
    if ids is None and file.suffix == ".bin":
        raise FileNotFoundError(f"{id_file} names the rows of {file}, and is absent. Restore it.")
    labels = None
    with memory.guard():
        if ids is not None and file.suffix == ".bin":
            matrix = _binary(file, len(ids))
            variants = _most_variants(Path(stem + ".N.bin"), ids)
        elif is_list and _text_matrices.lists_pairs(file):
            matrix, variants = _text_matrices.read_pairs(file)
        else:
            matrix, labels = _text_matrices.read_rows(file)
            variants = None
    if ids is not None and len(ids) != len(matrix):
        raise ValueError(
            f"{id_file} has {len(ids):,} ids for the {len(matrix):,} rows of {file}. One of them "
            "is truncated, or the matrix lacks its diagonal. Write both again, as a square."
        )
    _fill_upper_triangle(matrix)
    labels = labels if ids is None else ids.index
    frame = pd.DataFrame(matrix, labels, labels, copy=False)
    if ids is not None:
        attrs.remember(frame, attrs.FAMILIES, attrs.as_lists(ids))
    if variants and variants > 1:  # Those who write other kernels in this format put 1 there.
        attrs.remember_n_predictors(frame, variants)
    return frame


def _find(name: str) -> Path:
    name = re.sub(r"(\.grm|\.rel)\.(id|N\.bin)$", r"\1", name)
    for suffix in ("", ".bin", ".gz", ".zst", *_SUFFIXES):
        if os.path.isfile(name + suffix):
            return Path(name + suffix)
    raise FileNotFoundError(
        f"There is no file {name!r}, nor one that goes on with {', '.join(_SUFFIXES)}. "
        "Check the path."
    )


def _binary(file: Path, n: int) -> Array:
    """A .grm.bin is a triangle of float32. Only its size tells what any other file holds."""
    triangle = n * (n + 1) // 2
    forms = {4 * triangle: ("<f4", False)}
    if not file.name.endswith(".grm.bin"):
        forms |= {8 * triangle: ("<f8", False), 4 * n * n: ("<f4", True), 8 * n * n: ("<f8", True)}
    if (size := file.stat().st_size) not in forms:
        raise ValueError(
            f"{file} has {size:,} bytes, but the {n:,} samples of its .id file need "
            f"{' or '.join(f'{each:,}' for each in sorted(forms))}. It is truncated, or the two "
            "are not one set. Copy or write both again."
        )
    dtype, is_square = forms[size]
    matrix = _text_matrices.zeros(n, file)
    with file.open("rb") as stream:
        for i in range(n):
            width = n if is_square else i + 1
            matrix[i, :width] = np.fromfile(stream, dtype, width)
    return matrix


def _most_variants(file: Path, ids: pd.DataFrame) -> int | None:
    """A .N.bin counts the variants that were called in both samples of each pair."""
    if not file.is_file():
        return None
    if (size := file.stat().st_size) not in (4, 2 * len(ids) * (len(ids) + 1)):
        warn(
            f"{file} is truncated, or belongs to another matrix, so the number of variants was "
            "not read from it. Write it again, or pass n_predictors to from_kernel.",
            DesignWarning,
        )
        return None
    with file.open("rb") as stream:
        parts = (
            np.fromfile(stream, "<f4", _COUNTS_AT_ONCE)
            for _ in range(0, size // 4, _COUNTS_AT_ONCE)
        )
        return round(max(float(np.nan_to_num(part, posinf=0).max()) for part in parts))


def _fill_upper_triangle(matrix: Array) -> None:
    """Mirror the lower triangle if the upper is all zeros, by rows so as to make no copy."""
    if not any(row[i + 1 :].any() for i, row in enumerate(matrix)):
        for i, row in enumerate(matrix):
            matrix[:i, i] = row[:i]
